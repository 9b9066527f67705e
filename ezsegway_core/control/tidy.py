"""The plan that makes the tables hold a configuration's rules and nothing else."""

from __future__ import annotations

import ipaddress
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

from ezsegway_core.control.held import HeldFlow
from ezsegway_core.model.entries import Entry, EntryKey, cookie_of, entry_of
from ezsegway_core.model.flows import Configuration, Flow
from ezsegway_core.model.match import VLAN_PRESENT
from ezsegway_core.model.network import Topology
from ezsegway_core.model.options import Options
from ezsegway_core.model.rules import (
    TAG_PRIORITY,
    Node,
    Rule,
    configuration_rules,
    flow_rules,
    prefix_rule,
)
from ezsegway_core.planning.draft import Draft
from ezsegway_core.planning.plan import Move, Operation, Plan
from ezsegway_core.planning.problem import Elsewhere, Problem

STRAY = "(stray)"
"""The flow of a rule that has our cookie but is none of our flows'."""


class Tidier:
    """Writes what is missing from the egress backwards, so that traffic only meets whole paths.

    Packets from before the halt may still be on rules that nothing leads to any more, so each
    flow first waits for as long as a packet could take over all of its rules.
    """

    def __init__(
        self,
        topology: Topology,
        carried: Configuration,
        tables: Mapping[str, Sequence[Entry]],
        by_cookie: Mapping[int, list[tuple[str, Entry]]],
        readings: Mapping[str, HeldFlow],
    ) -> None:
        tags = frozenset(
            (switch, value & ~VLAN_PRESENT)
            for held in by_cookie.values()
            for switch, entry in held
            if entry.priority == TAG_PRIORITY
            for name, value, _ in entry.match
            if name == "vlan_vid"
        )
        self._topology = topology
        self._carried = carried
        self._draft = Draft(Problem(topology, carried, carried, Options(), Elsewhere(tags=tags)))
        self._surveyed = tables.keys()
        self._table = {(s, entry.key): entry for s, entries in tables.items() for entry in entries}
        self._by_cookie = by_cookie
        self._keep: set[tuple[str, EntryKey]] = set()
        self._readings = readings
        flows = {name: self._at_rest(flow) for name, flow in carried.flows.items()}
        self.steady = replace(carried, flows=flows)

    def _at_rest(self, flow: Flow) -> Flow:
        if flow.id not in self._readings:
            return flow
        weights: dict[tuple[str, ...], int] = defaultdict(int)
        for path, weight, _ in flow.routes:
            weights[path] += weight
        if len(weights) < len(flow.routes):  # one path under two tags
            routes = tuple(
                flow.routes[0]._replace(path=p, weight=w, tag=0) for p, w in weights.items()
            )
            flow = replace(flow, routes=routes)
        return self._draft.tags.steady(flow)

    def hold(self, switch: str, delay_ms: float) -> None:
        """Makes the plan last this long, so that the next one meets no packet from before."""
        self._draft.add(self._draft.move(STRAY, "drain"), switch, delay_ms=delay_ms)

    def plan(self, wanted: Configuration, cookies: Collection[int]) -> Plan:
        """Only flows and prefixes with one of the `cookies` need work."""
        if cookies:
            rules = configuration_rules(wanted)
            self._keep = {(r.switch, entry_of(r, self._topology).key) for r in rules}
        names = {cookie_of(name): name for name in (*wanted.flows, *self._readings)}
        prefixes_done = self._restore_prefixes(wanted, cookies)
        for cookie in cookies:
            move = self._draft.move(names.get(cookie, STRAY), "tidy")
            flow = wanted.flows.get(move.flow)
            done = self._restore_flow(move, flow) if flow else prefixes_done
            self._remove_spare(move, cookie, done, flow_rules(flow) if flow else {})
        operations = [step for move in self._draft.moves for step in move.operations]
        for operation in operations:
            operation.reserve = operation.release = ()
        return Plan(self.steady, self.steady, Options(), operations, method="tidy")

    def _restore_flow(self, move: Move, flow: Flow) -> list[Operation]:
        tags = {bool(route.tag) for route in self._carried.flows[flow.id].routes}
        drain_ms = self._drain_ms(cookie_of(flow.id))
        if flow.id not in self._readings:  # drift: packets are being lost, so do not wait
            return self._write(move, flow_rules(flow), [], 0.0)
        if tags != {True, False} or any(route.tag for route in flow.routes):
            return self._write(move, flow_rules(flow), [], drain_ms)
        # Untagged rules carry a part of it. To change those would shift traffic between links,
        # so all of it first moves under tags.
        parked = flow_rules(self._draft.tags.tagged(flow))
        done = self._write(move, flow_rules(flow), self._write(move, parked, [], 0.0), drain_ms)
        for rule in parked.values():
            if rule.version and rule.switch in self._surveyed:
                self._draft.add(move, rule.switch, rule.removal(), done, delay_ms=drain_ms)
        return done

    def _restore_prefixes(self, wanted: Configuration, cookies: Collection[int]) -> list[Operation]:
        """Longest first: a short prefix alone would send the longer ones' packets astray."""
        by_length = defaultdict(list)
        for prefix in wanted.prefixes:
            if cookie_of(prefix) in cookies:
                by_length[ipaddress.ip_network(prefix).prefixlen].append(prefix)
        done: list[Operation] = []
        for length in sorted(by_length, reverse=True):
            longer, done = done, []
            for prefix in by_length[length]:
                hops = wanted.prefixes[prefix]
                rules = {(switch, 0): prefix_rule(switch, prefix, hops[switch]) for switch in hops}
                done += self._write(self._draft.move(prefix, "tidy"), rules, longer, 0.0)
        return done

    def _write(
        self, move: Move, rules: Mapping[Node, Rule], after: list[Operation], delay_ms: float
    ) -> list[Operation]:
        """Writes the rules that differ, each after those downstream. Returns what to wait for."""
        following = {
            node: [other for other in rule.successors() if other in rules]
            for node, rule in rules.items()
        }
        try:
            order = list(TopologicalSorter(following).static_order())
        except CycleError:  # a prefix may go in a circle, if longer ones take every packet out
            order = list(rules)
        ready: dict[Node, list[Operation]] = {}
        written = []
        for node in order:
            rule = rules[node]
            ready[node] = list({s: 0 for n in following[node] for s in ready.get(n, ())})
            entry = entry_of(rule, self._topology)
            held = self._table.get((rule.switch, entry.key))
            if rule.switch in self._surveyed and held != entry:
                waits = ready[node] or after
                wait_ms = 0.0 if ready[node] else delay_ms
                step = self._draft.add(move, rule.switch, rule, waits, delay_ms=wait_ms)
                self._table[rule.switch, entry.key] = entry
                ready[node] = [step]
                written.append(step)
        return written or after

    def _remove_spare(
        self, move: Move, cookie: int, after: list[Operation], wanted: Collection[Node]
    ) -> None:
        reading = self._readings.get(move.flow)
        nodes = {(n[0], e.key): n for n, e in reading.entries.items()} if reading else {}
        for switch, entry in self._by_cookie.get(cookie, ()):
            place = switch, entry.key
            if place in self._keep:
                continue
            rule = Rule(switch, STRAY, 0, (), entry.match, entry.priority)
            if reading and place in nodes and nodes[place] not in wanted:
                rule = reading.rules[nodes[place]].removal()
            self._draft.add(move, switch, rule, after, delay_ms=self._drain_ms(cookie))

    def _drain_ms(self, cookie: int) -> float:
        """For as long as a packet could be on its way to any of these entries."""
        drain_ms, topology = self._topology.drain_ms, self._topology
        switches = {switch for switch, _ in self._by_cookie.get(cookie, ())}
        return sum(
            sorted(
                max((drain_ms[other, switch] for other in topology.neighbours[switch]), default=0)
                for switch in switches
            )
        )
