"""One seeded story of requests and faults on a random network, and its verdict."""

from collections import Counter
from dataclasses import replace
from math import inf
from random import Random

from benchmarks.harness.audit import untruths, violations
from benchmarks.harness.examples import example
from benchmarks.harness.random_updates import random_scenario
from ezsegway_core.control.controller_settings import ControllerSettings
from ezsegway_core.control.updates import Patch, Request
from ezsegway_core.model.entries import COOKIE, Bucket, Entry, cookie_of
from ezsegway_core.model.errors import InputError, Refusal
from ezsegway_core.model.match import match_of
from ezsegway_core.model.options import Options
from ezsegway_core.planning.planner import admit
from ezsegway_core.planning.problem import OtherActivity
from ezsegway_core.sim.simulated_switch import SwitchModel
from ezsegway_core.sim.simulation import Conditions, Simulation

LOSS = 0.2
SETTINGS = ControllerSettings(
    silence_ms=1_500, patience_ms=3_000, restart_ms=3_000, drift_check_ms=2_000
)
"""Shorter than the defaults, so that less of a story is spent on heartbeats."""
FAULTS = (
    *("kill_agent", "kill_controller", "fail_over", "drop_channel", "wipe", "drift"),
    *("cut_link", "power_off", "isolate", "refuse_rules"),
)
REQUESTS = ("cancel", "roll_back", "replace", "patch")
EXAMPLES = ("figure2", "figure3", "figure3", "figure4c", "figure5", "destinations")
TIME_TO_END_MS = 300_000


class Story:
    def __init__(self, seed):
        self.random = random = Random(seed)
        self.scenario = scenario = _scenario(random, seed)
        switches = scenario.topology.switches
        share = random.choice([1, 1, 0.5, 0])
        agents = [name for name in switches if random.random() < share]
        models = {
            name: SwitchModel(random.choice([10_000, 200]), 0.25, lag_ms=switch.settle_ms)
            for name, switch in switches.items()
        }
        self.simulation = Simulation(
            scenario.topology, scenario.current, agents, seed, models, settings=SETTINGS
        )
        self.clock = self.simulation.clock
        self.log = []
        self.happened = Counter()
        self.accepted = []
        self._gaps = []
        self._outages = []
        self._pending = 0
        self._off = set()

    def run(self):
        """What is wrong; nothing, if all ended safely and the controller tells the truth."""
        simulation, random = self.simulation, self.random
        simulation.run_until_quiet()
        simulation.conditions = Conditions(
            LOSS, 0.05, random.choice([0.2, 20]), random.choice([1, 9])
        )
        simulation.global_app.planning_ms = random.choice([0, 30])
        if random.random() < 0.3:
            for _ in range(3):
                self.patch()
        self._submit(Request.for_target(self.scenario.target, self.scenario.options))
        at_ms = 0
        for _ in range(random.randint(1, 4)):
            at_ms += random.uniform(0, random.choice([30, 150, 150, 600]))
            self._after(at_ms, self._happen, random.choice(FAULTS + REQUESTS))
        self.clock.run(lambda: not self._pending)
        ended = simulation.run_until_quiet(TIME_TO_END_MS)
        simulation.conditions.loss = 0
        if not self._is_right():  # some faults show only at the next check for drift
            self.clock.run(limit_ms=SETTINGS.drift_check_ms + 1_000)
            ended = ended and simulation.run_until_quiet(TIME_TO_END_MS)
        self.clock.run(limit_ms=500)
        ended = ended and simulation.run_until_quiet(TIME_TO_END_MS)
        return ["it did not end"] * (not ended) + self._verdict()

    def _is_right(self):
        simulation = self.simulation
        return not simulation.controller.state.unsettled_updates and not untruths(simulation)

    def _verdict(self):
        state, wrong = self.simulation.controller.state, untruths(self.simulation)
        wrong += violations(self.simulation, self.scenario, self._gaps, self._outages)
        wrong += [f"update {n} was lost" for n in self.accepted if n not in state.updates]
        wrong += [f"update {n} is not at rest" for n, u in state.updates.items() if u.unsettled]
        last = state.updates[self.accepted[-1]]
        if last.status == "completed" and "rerouted" not in last.result:
            wrong += [
                f"update {last.id} is completed, but {name} is not as it asked"
                for name, flow in last.request.change.flows.items()
                if _plain(state.installed.flows.get(name)) != _plain(flow)
            ]
        return wrong

    def _after(self, delay_ms, call, *arguments):
        def make():
            self._pending -= 1
            call(*arguments)

        self._pending += 1
        self.clock.after(delay_ms, make)

    def _happen(self, event):
        if event in REQUESTS and not self.simulation.global_app.is_alive:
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
            if table:
                entry = table[self.random.choice(sorted(table))]
                self._gap(name)
                self.simulation.lose_rule(name, entry.key)
                if self.random.random() < 0.5:
                    table[entry.key] = entry._replace(buckets=(Bucket(0),))
            table[stray.key] = stray
        return name

    def cut_link(self):
        link = self.random.choice(self.scenario.topology.links)
        self.simulation.set_link(link.a, link.b, up=False)
        self._note_outages()
        self._for_a_while(self._mend, link)
        return f"{link.a}-{link.b}"

    def _mend(self, link):
        self.simulation.set_link(link.a, link.b, up=self._off.isdisjoint((link.a, link.b)))
        self._note_outages()

    def _note_outages(self):
        """Keeps the times in which a switch had no link at all."""
        topology, now = self.scenario.topology, self.clock.now
        for name, others in topology.neighbours.items():
            ports = {topology.port(name, other) for other in others}
            is_cut_off = ports <= self.simulation.switches[name].down_ports
            ongoing = [each for each in self._outages if each[0] == name and each[2] == inf]
            if is_cut_off and not ongoing:
                self._outages.append([name, now, inf])
            elif ongoing and not is_cut_off:
                ongoing[0][2] = now

    def power_off(self):
        if name := self._switch():
            self._gap(name)
            self._off.add(name)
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

    def _submit(self, request):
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
            self.accepted.append(self.simulation.controller.roll_back(update, self.clock.now).id)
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


def _plain(flow):
    return flow and replace(flow, routes=sorted(flow.untagged().routes))


def _scenario(random, seed):
    per_packet = random.random() < 0.2
    options = Options(
        guarantee=("per-packet",) if per_packet else ("ez-segway",),
        reroute=not per_packet and random.random() < 0.5,
        detours=not per_packet,
        on_deadlock=random.choice(["refuse", "throttle"]),
        signalling=random.choice(["direct", "direct", "hop-by-hop"]),
        search_seconds=2,
    )
    slack = random.choice([0, 2, 10])
    scenario = random_scenario(seed, slack, splittable=0.8, options=options)
    if random.random() < 0.2:  # random updates seldom deadlock, and have no prefixes
        scenario = example(random.choice(EXAMPLES))
        if scenario.target.prefixes:
            return scenario.wired()
        options = replace(options, splitting=random.random() < 0.5, detours=False)
    scenario = replace(scenario, options=options).wired()
    try:
        problem = admit(
            scenario.topology, scenario.current, scenario.target, options, OtherActivity()
        )
    except (InputError, Refusal):
        return scenario
    return replace(scenario, current=problem.current, target=problem.target)
