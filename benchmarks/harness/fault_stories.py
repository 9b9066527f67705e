"""One seeded story of requests and faults on a random network, and its verdict."""

from collections import Counter
from copy import deepcopy
from dataclasses import replace
from math import inf
from random import Random

from benchmarks.harness.audit import false_protection, needless_detours, untruths, violations
from benchmarks.harness.delivery import stops
from benchmarks.harness.story_scenarios import BOTH, REAL, is_protected, story_scenario
from ezsegway_core.control.controller_settings import ControllerSettings
from ezsegway_core.control.store import MemoryStore, Transaction
from ezsegway_core.control.updates import Patch, Request
from ezsegway_core.model.entries import COOKIE, Bucket, Entry, cookie_of
from ezsegway_core.model.flows import Configuration
from ezsegway_core.model.foreign_rules import ForeignRule
from ezsegway_core.model.match import match_of
from ezsegway_core.model.vias import reverse, without_vias
from ezsegway_core.protocol.wiring_frames import CATCH_RULE
from ezsegway_core.sim.simulated_switch import SwitchModel
from ezsegway_core.sim.simulation import Conditions, Simulation

LOSS = 0.2
SETTINGS = ControllerSettings(
    silence_ms=1_500,
    patience_ms=3_000,
    restart_ms=3_000,
    drift_check_ms=2_000,
    hold_ms=300,
    longest_hold_ms=1_200,
)
"""Shorter than the defaults, so that less of a story is spent on heartbeats."""
FAULTS = (
    *("kill_agent", "kill_controller", "fail_over", "drop_channel", "wipe", "drift"),
    *("cut_link", "power_off", "isolate", "refuse_rules"),
    *("foreign_rule", "delete_port", "restore_store"),
)
CHANGING_TABLES = ("wipe", "drift", "power_off", "restore_store")
"""The faults after which the tables may differ from the store."""
REQUESTS = ("cancel", "roll_back", "replace", "patch")
TIME_TO_END_MS = 300_000
LINK_FAULTS = ("cut_link", "cut_link", "flap", "cut_two_links")


class Story:
    def __init__(self, seed):
        self.random = random = Random(seed)
        self._is_protected = is_protected(seed)
        self._events = FAULTS + REQUESTS + LINK_FAULTS * 3 * self._is_protected
        self._events += ("cut_beside_silence",) * 8 * (seed >= BOTH)
        self.scenario = scenario = story_scenario(random, seed)
        switches = scenario.topology.switches
        share = random.choice([1, 1, 0.5, 0])
        agents = [name for name in switches if random.random() < share]
        models = {
            name: SwitchModel(
                random.choice([10_000, 200]), 0.25, None, switch.settle_ms, random.random() < 0.3
            )
            for name, switch in switches.items()
        }
        ports = range(1, 128) if seed >= REAL else ()
        self.simulation = Simulation(
            scenario.topology,
            scenario.current,
            agents,
            seed,
            models,
            settings=SETTINGS,
            ports=ports,
        )
        self.clock = self.simulation.clock
        self.log = []
        self.happened = Counter()
        self.accepted = []
        self._gaps = []
        self._outages = []
        self._pending = 0
        self._off = set()
        self._cuts = []  # for each, whether it met a network with no update and no other cut
        self._obstacles = {}  # in the form that `stops` gives, each with the time when it came
        self._judged = set()
        self._homes = {}  # by flow and detour
        self._false_completions = []
        self._backup = deepcopy(self.simulation.store)
        self._carried = {}  # the flows that must outlast a restored store
        self._removed = set()  # by any request
        self._is_restored = False

    def run(self):
        """What is wrong; nothing, if all ended safely and the controller tells the truth."""
        simulation, random = self.simulation, self.random
        simulation.run_until_quiet()
        simulation.conditions = Conditions(
            LOSS, 0.05, random.choice([0.2, 20]), random.choice([1, 9])
        )
        simulation.global_app.planning_ms = random.choice([0, 30])
        if random.random() < 0.2:  # too late for the controller to know of it
            self._happen(random.choice(["foreign_rule", "delete_port"]))
        if random.random() < 0.3:
            for _ in range(3):
                self.patch()
        self._submit(Request.for_target(self.scenario.target, self.scenario.options))
        at_ms = 0
        for _ in range(random.randint(1, 4)):
            at_ms += random.uniform(0, random.choice([60, 400, 400, 1_500]))
            self._after(at_ms, self._happen, random.choice(self._events))
        self.clock.run(lambda: self._judge_completions() or not self._pending)
        self.clock.run(lambda: self._judge_completions() or self._is_over(), TIME_TO_END_MS)
        ended = simulation.run_until_quiet(TIME_TO_END_MS)
        simulation.conditions.loss = 0
        if not self._is_right():  # some faults show only at the next check for drift
            self.clock.run(limit_ms=SETTINGS.drift_check_ms + 1_000)
            ended = ended and simulation.run_until_quiet(TIME_TO_END_MS)
        self.clock.run(limit_ms=500 + 6_000 * self._is_protected)
        ended = ended and simulation.run_until_quiet(TIME_TO_END_MS)
        return ["it did not end"] * (not ended) + self._verdict()

    def _is_over(self):
        return not self.simulation.controller.state.open_updates

    def _judge_completions(self):
        """No obstacle that is older than an update may stop a flow that it has moved."""
        self._note_detours()
        for update in self.simulation.controller.state.updates.values():
            if update.status == "completed" and update.id not in self._judged:
                self._judged.add(update.id)
                if _is_unsure(update):
                    continue
                for name, flow in update.after.flows.items():
                    old = update.before.flows.get(name)
                    if flow and (not old or old.routes != flow.routes):
                        self._false_completions += [
                            f"update {update.id} is completed, but {name} stops at {stop}"
                            for stop in stops(self.simulation, flow)
                            if self._obstacles.get(stop, inf) <= update.submitted_ms
                        ]

    def _is_right(self):
        simulation = self.simulation
        return not simulation.controller.state.unsettled_updates and not untruths(simulation)

    def _verdict(self):
        state, wrong = self.simulation.controller.state, untruths(self.simulation)
        wrong += violations(self.simulation, self.scenario, self._gaps, self._outages)
        if self._is_restored:  # it has lost the volumes, and brings back flows that had gone
            excused = ["overload", "meter", *(f"flow {n!r} finds no" for n in self._removed)]
            excused += [f"flow {name!r} in flight finds no" for name in self._removed]
            wrong = [text for text in wrong if not any(words in text for words in excused)]
        if self._is_protected:
            wrong = [text for text in wrong if not self._is_failovers_doing(text)]
            wrong += needless_detours(self.simulation)
            wrong += false_protection(self.simulation, self.random)
        if not any(self.happened[event] for event in CHANGING_TABLES):
            notices = self.simulation.controller.notices
            wrong += [f"false alarm: {each.text}" for each in notices if each.kind == "drift"]
        wrong += self._false_completions
        wrong += [
            f"{name} was removed unasked"
            for name, flow in self._carried.items()
            if not self._gaps and any(stop[0] == "rule" for stop in stops(self.simulation, flow))
        ]
        wrong += [f"update {n} was lost" for n in self.accepted if n not in state.updates]
        wrong += [f"update {n} is not at rest" for n, u in state.updates.items() if u.unsettled]
        last = state.updates[self.accepted[-1]] if self.accepted else None
        if (
            last
            and last.status == "completed"
            and "rerouted" not in last.result
            and not (self._is_restored and _is_unsure(last))
        ):
            wrong += [
                f"update {last.id} is completed, but {name} is not as it asked"
                for name, flow in last.request.change.flows.items()
                if _plain(state.installed.flows.get(name)) != _plain(flow)
                and not self._was_sent_back(name, flow)
            ]
        return wrong

    def _was_sent_back(self, name, flow):
        """A request for the very path that a flow has failed over to does not stop its return."""
        home = self._homes.get((name, frozenset(flow.untagged().routes))) if flow else None
        installed = self.simulation.controller.state.installed.flows.get(name)
        return bool(home) and _plain(installed) == _plain(replace(flow, home=home))

    def _note_detours(self):
        flows = self.simulation.controller.state.installed.flows if self._is_protected else {}
        for name, flow in flows.items():
            if flow.home:
                self._homes[name, frozenset(flow.untagged().routes)] = flow.home

    def _is_failovers_doing(self, fault):
        """Capacity is promised for one failure, while nothing else changes. Nor is a backup one of
        the two paths that the per-packet guarantee speaks of.
        """
        return fault.startswith("mixed-path") or (
            "overload" in fault and any(not is_alone for is_alone in self._cuts)
        )

    def _after(self, delay_ms, call, *arguments):
        def make():
            self._pending -= 1
            call(*arguments)

        self._pending += 1
        self.clock.after(delay_ms, make)

    def _happen(self, event):
        if event in REQUESTS and not self.simulation.global_app.is_alive:
            return
        if event in ("cancel", "roll_back") and not self.accepted:
            return
        subject = getattr(self, event)()
        self.happened[event] += 1
        self.happened["mid-update"] += bool(self.simulation.controller.state.open_updates)
        self.log.append(f"{self.clock.now:10.1f} ms  {event} {subject or ''}")

    def _for_a_while(self, undo, *arguments):
        """Some faults are over before they are noticed, and some outlast all patience."""
        self._after(
            self.random.uniform(0, self.random.choice([50, 1_000, 6_000])), undo, *arguments
        )

    def _switch(self):
        return self.random.choice(sorted(self.simulation.switches.keys() - self._off) or [None])

    def _gap(self, name):
        """Packets may find no rule here, until the tables are next seen to be right."""
        gap = [name, self.clock.now, inf]
        self._gaps.append(gap)
        self.clock.after(100, self._close, gap)

    def _close(self, gap):
        if gap[0] in self._off or not self._is_right():
            self.clock.after(100, self._close, gap)
        else:
            gap[2] = self.clock.now + 50

    def kill_agent(self):
        name, simulation = self._switch(), self.simulation
        if (agent := simulation.agents.get(name)) and agent.is_alive:
            simulation.kill(agent)
            self._for_a_while(self._restart_agent, name)
        return name

    def _restart_agent(self, name):
        if name not in self._off and not self.simulation.agents[name].is_alive:
            self.simulation.start_agent(name)

    def kill_controller(self):
        self.simulation.kill(self.simulation.global_app)
        self._for_a_while(self.simulation.start_controller)

    def fail_over(self):
        self.simulation.start_controller()

    def drop_channel(self):
        if name := self._switch():
            self.simulation.disconnect(name)
            self._for_a_while(self.simulation.connect, name)
        return name

    def wipe(self):
        if name := self._switch():
            self._gap(name)
            self.simulation.wipe(name)
        return name

    def drift(self):
        if name := self._switch():
            table = self.simulation.switches[name].table
            stray = Entry(COOKIE | 1, 7, match_of(ipv4_dst="192.0.2.1"), (Bucket(1),))
            if keys := sorted(table.keys() - {CATCH_RULE.key}):
                entry = table[self.random.choice(keys)]
                self._gap(name)
                self.simulation.lose_rule(name, entry.key)
                if self.random.random() < 0.5:
                    table[entry.key] = entry._replace(buckets=(Bucket(0),))
            table[stray.key] = stray
        return name

    def cut_link(self):
        link = self.random.choice(self.scenario.topology.links)
        self._cut(link)
        self._for_a_while(self._mend, link)
        return f"{link.a}-{link.b}"

    def cut_two_links(self):
        return f"{self.cut_link()} and {self.cut_link()}"

    def cut_beside_silence(self):
        """The link fails once the controller has given up on an agent, which returns later."""
        name, simulation = self._switch(), self.simulation
        silence_ms = SETTINGS.silence_ms + self.random.uniform(0, 1_000)
        if (agent := simulation.agents.get(name)) and agent.is_alive:
            simulation.kill(agent)
            self._after(silence_ms, self._for_a_while, self._restart_agent, name)
        self._after(silence_ms, self._happen, self.random.choice(LINK_FAULTS))
        return name

    def flap(self):
        link, at_ms = self.random.choice(self.scenario.topology.links), 0
        for act in (self._cut, self._mend) * self.random.randint(2, 6):
            self._after(at_ms, act, link)
            at_ms += self.random.uniform(0, self.random.choice([20, 400]))
        return f"{link.a}-{link.b}"

    def _cut(self, link):
        self._cuts.append(not self._cuts and self._is_over() and self._is_right())
        self.simulation.set_link(link.a, self.scenario.topology.towards(link.a, link), up=False)
        self._note_outages()

    def _mend(self, link):
        towards = self.scenario.topology.towards(link.a, link)
        self.simulation.set_link(link.a, towards, up=self._off.isdisjoint((link.a, link.b)))
        self._note_outages()

    def _note_outages(self):
        """Keeps the times in which a switch had no link at all."""
        topology, now = self.scenario.topology, self.clock.now
        for name in topology.switches:
            ports = {topology.port(name, other) for other in topology.neighbours[name]}
            deleted = {
                topology.port(name, other)
                for other in topology.neighbours[name]
                if self._lacks_port(name, other) or self._lacks_port(*reverse((name, other)))
            }
            is_cut_off = ports <= self.simulation.switches[name].down_ports | deleted
            ongoing = [each for each in self._outages if each[0] == name and each[2] == inf]
            if is_cut_off and not ongoing:
                self._outages.append([name, now, inf])
            elif ongoing and not is_cut_off:
                ongoing[0][2] = now

    def _lacks_port(self, name, other):
        return ("port", name, self.scenario.topology.port(name, other)) in self._obstacles

    def power_off(self):
        if name := self._switch():
            self._gap(name)
            self._off.add(name)
            self._cuts.append(False)
            self.simulation.power_off(name)
            self._for_a_while(self._power_on, name)
        return name

    def _power_on(self, name):
        self._off.remove(name)
        self.simulation.power_on(name)
        self._note_outages()

    def isolate(self):
        name, isolated = self._switch(), self.simulation.conditions.isolated
        isolated.add(name)
        self._for_a_while(isolated.discard, name)
        return name

    def refuse_rules(self):
        if name := self._switch():
            switch = self.simulation.switches[name]
            names = [*self.scenario.target.flows, *self.scenario.target.prefixes]
            cookies = {cookie_of(name) for name in names if self.random.random() < 0.7}
            switch.refuses = lambda entry: "OFPBMC_BAD_FIELD" if entry.cookie in cookies else None
            self._for_a_while(setattr, switch, "refuses", lambda entry: None)
        return name

    def foreign_rule(self):
        flows = [flow for flow in self.scenario.target.flows.values() if flow.routes]
        if not flows:
            return None
        flow = self.random.choice(flows)
        name = self.random.choice(without_vias(self.random.choice(flow.routes).path))
        rule = ForeignRule(self.random.choice([500, 32768, 50000]), flow.match, False, "drop")
        if rule not in self.simulation.switches[name].foreign:
            self.simulation.switches[name].foreign.append(rule)
            self._obstacles["foreign", name, rule] = self.clock.now
            self._for_a_while(self._remove_foreign_rule, name, rule)
        return f"{flow.id} at {name}"

    def _remove_foreign_rule(self, name, rule):
        self.simulation.switches[name].foreign.remove(rule)
        del self._obstacles["foreign", name, rule]

    def delete_port(self):
        topology = self.scenario.topology
        name = self.random.choice(sorted(topology.switches))
        port = topology.port(name, self.random.choice([name, *topology.neighbours[name]]))
        if port in self.simulation.switches[name].ports:
            self.simulation.set_port(name, port, exists=False)
            self._cuts.append(False)
            self._obstacles["port", name, port] = self.clock.now
            self._note_outages()
            self._for_a_while(self._add_port, name, port)
        return f"{port} of {name}"

    def _add_port(self, name, port):
        self.simulation.set_port(name, port, exists=True)
        del self._obstacles["port", name, port]
        self._note_outages()

    def restore_store(self):
        """The controller starts again on the store from before the story, or on an empty one."""
        simulation, is_empty = self.simulation, self.random.random() < 0.4
        state = simulation.store.load()
        if not self._is_restored:  # a restored store says nothing of what the switches carry
            self._carried = dict(state.installed.flows)
        for update in (*state.open_updates, *state.unsettled_updates):
            self._on_request(update.request)  # the agents may yet carry it out
        simulation.kill(simulation.global_app)
        simulation.store = MemoryStore() if is_empty else deepcopy(self._backup)
        simulation.store.commit(Transaction(0, topology=simulation.topology))
        simulation.start_controller()
        self.accepted, self._judged, self._is_restored = [], set(), True
        return "empty" * is_empty

    def _on_request(self, request):
        known = {**self.scenario.current.flows, **self.scenario.target.flows}
        self._removed |= known.keys() - request.target(Configuration(known)).flows.keys()
        kept = request.target(Configuration(self._carried)).flows
        self._carried = {name: flow for name, flow in self._carried.items() if name in kept}

    def _submit(self, request):
        self._on_request(request)
        self.accepted.append(self.simulation.submit(request).id)

    def _some_update(self):
        self.simulation.global_app.wake(self.clock.now)
        return self.simulation.controller.state.updates[self.random.choice(self.accepted)]

    def cancel(self):
        update = self._some_update()
        if update.is_open:
            self.simulation.controller.cancel(update, self.clock.now)
        return update.id

    def roll_back(self):
        update = self._some_update()
        if update.before:
            rollback = self.simulation.controller.roll_back(update, self.clock.now)
            self._on_request(rollback.request)
            self.accepted.append(rollback.id)
        return update.id

    def replace(self):
        side = self.random.choice([self.scenario.current, self.scenario.target])
        self._submit(Request.for_target(side, self.scenario.options, replace=True))

    def patch(self):
        scenario = self.scenario
        name = self.random.choice(sorted({*scenario.current.flows, *scenario.target.flows}) or "-")
        side = self.random.choice([scenario.current, scenario.target, scenario.target])
        self._submit(Request(Patch({name: side.flows.get(name)}), scenario.options))
        return name


def _is_unsure(update):
    return any("could not be read" in text for text in update.result.get("warnings", ()))


def _plain(flow):
    routes = flow and sorted(flow.home or flow.untagged().routes)
    return flow and replace(flow, routes=routes, backup=(), home=())
