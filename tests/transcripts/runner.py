"""Runs a transcript through the real planner and one real state machine for each switch.

A transcript is a series of blocks: a command, a line `----`, and what it causes, up to an empty
line. Lines that start with `#` are comments. Nothing happens unless a command makes it happen.

    plan FIGURE         plans examples/FIGURE.yaml, and lists each switch's steps
    install SWITCH...   the controller's InstallUpdate reaches these switches
    confirm SWITCH...   they carry out the rules that they were sent, and answer the barrier
    deliver FROM TO     the messages from one switch reach the other
    wait MS             time passes
    finish              confirms, delivers and waits, in this order, until the update is over
    paths               where the tables send each flow, from its ingress

Each switch has an agent, and a `settle_ms` of 0: packets obey a rule once it is confirmed.
"""

import re
from collections import defaultdict
from dataclasses import replace

from benchmarks.harness.examples import example
from ezsegway_core import plan_update
from ezsegway_core.espres.queue import QueueSettings
from ezsegway_core.model.entries import cookie_of, entry_of
from ezsegway_core.model.rules import configuration_rules
from ezsegway_core.plan.install_updates import install_updates
from ezsegway_core.protocol import events
from ezsegway_core.protocol.messages import Failed, GoodToMove, Removing, Report
from ezsegway_core.switch.machine import SwitchMachine

SETTLE_MS = 0.0
_LONGEST_UPDATE_MS = 1000
_BLOCK = re.compile(r"^([^#\n].*)\n----\n(?:.+\n)*", re.M)


def rerun(transcript):
    """The same comments and commands, with the output that they cause."""
    network = Network()
    return _BLOCK.sub(lambda block: f"{block[1]}\n----\n{network.run(block[1])}", transcript)


class Network:
    def run(self, command):
        self._lines = []
        name, *arguments = command.split()
        getattr(self, f"do_{name}")(*arguments)
        return "".join(f"{line}\n" for line in self._lines or ["(nothing)"])

    def do_plan(self, figure):
        scenario = example(figure).wired()
        switches = {
            name: replace(switch, settle_ms=SETTLE_MS, agent=("192.0.2.1", 6700 + switch.dpid))
            for name, switch in scenario.topology.switches.items()
        }
        self._topology = topology = replace(scenario.topology, switches=switches)
        self._plan = plan = plan_update(topology, scenario.current, scenario.target)
        self._operations = {operation.id: operation for operation in plan.operations}
        self._flows = {cookie_of(name): name for name in plan.current.flows}
        self._installs = install_updates(plan, topology)
        self._unfinished = set(self._installs)
        self._now = 0.0
        self._in_transit = defaultdict(list)
        self._unconfirmed = {name: [] for name in switches}
        self._tables = {name: {} for name in switches}
        for rule in configuration_rules(plan.current):
            entry = entry_of(rule, topology)
            self._tables[rule.switch][entry.cookie] = entry
        self._machines = {name: SwitchMachine(name, QueueSettings()) for name in sorted(switches)}
        for name, machine in self._machines.items():
            ours = tuple(entry.key for entry in self._tables[name].values())
            machine.handle(events.SwitchConnected(name, switches[name].dpid, ours=ours), self._now)
            self._poll(name)
        for name, install in sorted(self._installs.items()):
            self._lines += [f"{name}: {self._step(name, step)}" for step in install.steps]

    def do_install(self, *names):
        for name in names:
            install = self._installs.pop(name)._replace(fence=1, run=1, oldest_run=1)
            self._machines[name].receive(install, self._now)
            self._poll(name)

    def do_confirm(self, *names):
        for name in names:
            actions, self._unconfirmed[name] = self._unconfirmed[name], []
            assert actions, f"{name} has no rule to confirm"
            for action in actions:
                if isinstance(action, events.Barrier):
                    self._machines[name].handle(events.BarrierReplied(name, action.id), self._now)
                else:
                    self._tables[name][action.entry.cookie] = action.entry
            self._poll(name)

    def do_deliver(self, sender, receiver):
        messages = self._in_transit.pop((sender, receiver), None)
        assert messages, f"no message is on its way from {sender} to {receiver}"
        for message in messages:
            self._machines[receiver].receive(message, self._now)
        self._poll(receiver)

    def do_wait(self, ms):
        until = self._now + float(ms)
        while self._next_deadline() <= until:
            self._wake()
        self._now = until

    def do_finish(self):
        while self._unfinished:
            assert self._now < _LONGEST_UPDATE_MS, f"stuck at {sorted(self._unfinished)}"
            if busy := [name for name in self._machines if self._unconfirmed[name]]:
                self.do_confirm(*busy)
            elif self._in_transit:
                self.do_deliver(*next(iter(self._in_transit)))
            else:
                self._wake()

    def do_paths(self):
        for name, flow in self._plan.current.flows.items():
            paths = self._paths(cookie_of(name), (flow.ingress,))
            self._lines.append(f"{name}: " + " | ".join(" ".join(path) for path in paths))

    def _paths(self, cookie, path):
        entry = self._tables[path[-1]].get(cookie)
        if not entry or not entry.buckets:
            yield (*path, "(black hole)")
            return
        for bucket in entry.buckets:
            hop = self._neighbour(path[-1], bucket.port)
            if hop is None:
                yield path
            elif hop in path:
                yield (*path, hop, "(loop)")
            else:
                yield from self._paths(cookie, (*path, hop))

    def _next_deadline(self):
        return min(machine.deadline for machine in self._machines.values())

    def _wake(self):
        self._now = max(self._now, self._next_deadline())
        for name, machine in self._machines.items():
            if machine.deadline <= self._now:
                self._poll(name)

    def _poll(self, name):
        """What the paper does not know of, such as a Status, is left out."""
        envelopes, actions = self._machines[name].poll(self._now)
        unconfirmed = self._unconfirmed[name]
        for to, message in envelopes:
            if isinstance(message, (GoodToMove, Removing)):
                self._in_transit[name, to].append(message)
                flows = ", ".join(self._operations[step].flow for step in message.steps)
                self._say(f"{name} -> {to}: {type(message).__name__} {flows}")
            elif isinstance(message, Report) and message.finished:
                self._unfinished.remove(name)
                self._say(f"{name} -> controller: finished")
            elif isinstance(message, Failed):
                self._say(f"{name} -> controller: failed, {message.reason}")
        for action in actions:
            if isinstance(action, events.Write):
                unconfirmed.append(action)
                self._say(f"{name} writes: {self._entry(name, action.entry)}")
            elif isinstance(action, events.Barrier) and unconfirmed:
                unconfirmed.append(action)
            elif isinstance(action, events.Barrier):  # it follows no rule, so it is no event
                self._machines[name].handle(events.BarrierReplied(name, action.id), self._now)
                self._poll(name)

    def _say(self, text):
        self._lines.append(f"{self._now:3g} ms  {text}")

    def _neighbour(self, switch, port):
        others = self._topology.neighbours[switch]
        return next((hop for hop in others if self._topology.port(switch, hop) == port), None)

    def _entry(self, switch, entry):
        flow = self._flows[entry.cookie]
        shares = {self._neighbour(switch, b.port): b.weight for b in entry.buckets}
        if len(shares) > 1:
            total = sum(shares.values())
            return f"{flow} " + ", ".join(f"{n}/{total} to {hop}" for hop, n in shares.items())
        return f"{flow} to {next(iter(shares))}" if shares else f"remove {flow}"

    def _step(self, switch, step):
        earlier = [self._operations[number] for number in (*step.after, *step.any_of)]
        waits = list(dict.fromkeys(f"{other.flow} at {other.switch}" for other in earlier))
        waits += [f"{step.delay_ms:g} ms of transit"] if step.delay_ms else []
        waits += [f"room for {rate / 1e6:g} to {hop}" for hop, rate in step.reserve]
        deeds = [self._entry(switch, entry) for entry in step.entries]
        deeds = deeds or [f"no rule for {self._operations[step.id].flow}"]
        deeds += [f"free {rate / 1e6:g} to {hop}" for hop, rate in step.release]
        needs = f"  [needs {', '.join(waits)}]" if waits else ""
        return "; ".join(deeds) + needs
