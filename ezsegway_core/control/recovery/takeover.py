"""Plans an update beside the rules that the store does not know, and over those that it names.

A flow that the request names is taken over: it moves from where the tables have it, like any
other. The unknown rules that the request replaces go once everything else is done, from upstream
on, so that each packet finds a whole path. The rest keep their tags and their table space.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

from ezsegway_core.control.recovery.observed_flow import ObservedFlow, neighbour_at
from ezsegway_core.control.recovery.repair_plan import removal_of
from ezsegway_core.control.recovery.unknown_rules import Held, UnknownRules, tags_of
from ezsegway_core.control.updates import Patch, Request
from ezsegway_core.model.entries import cookie_of, entry_of
from ezsegway_core.model.flows import Configuration, Flow
from ezsegway_core.model.network import Hop, Topology
from ezsegway_core.model.rules import configuration_rules
from ezsegway_core.plan.operations import Operation, Plan


class Takeover:
    def __init__(
        self, topology: Topology, unknown: UnknownRules, request: Request, replaces_all: bool
    ) -> None:
        self._topology = topology
        self._held: dict[int, list[Held]] = defaultdict(list)
        for held in unknown.entries:
            self._held[held[1].cookie].append(held)
        known = self._held.keys() | map(cookie_of, unknown.doubted)
        named = {cookie_of(n) for n in (*request.change.flows, *(request.change.prefixes or ()))}
        self.cookies = frozenset(known if replaces_all else known & named)
        """Of the unknown rules that the update takes over or removes."""
        self._kept = unknown.without(self.cookies)
        self.tags = tags_of(unknown.entries)
        self.found = Patch(
            {
                name: self._found(name, request.change.flows.get(name))
                for name in (*request.change.flows, *sorted(unknown.doubted))
                if cookie_of(name) in self.cookies
            }
        )
        """What the named flows really are. None for one that the tables do not carry whole."""
        self._doubted_prefixes = {n for n in unknown.doubted if cookie_of(n) in self.cookies}

    def _found(self, name: str, like: Flow | None) -> Flow | None:
        if like is None or not like.routes or like.match is None:
            return None
        return ObservedFlow(self._topology, [like], self._held[cookie_of(name)]).carried()

    def current(self, installed: Configuration) -> Configuration:
        prefixes = {p: h for p, h in installed.prefixes.items() if p not in self._doubted_prefixes}
        return Patch(self.found.flows, prefixes).applied_to(installed)

    def with_less_room(self) -> Topology:
        """The topology, less the table space of the rules that no plan accounts for."""
        taken_over = {cookie_of(name) for name, flow in self.found.flows.items() if flow}
        used = Counter(s for c, held in self._held.items() if c not in taken_over for s, _ in held)
        switches = {
            name: replace(switch, table_size=max(0, switch.table_size - used[name]))
            for name, switch in self._topology.switches.items()
            if used[name] and switch.table_size is not None
        }
        return replace(self._topology, switches={**self._topology.switches, **switches})

    def finish(self, plan: Plan) -> Plan:
        """Adds the removals, and warns of what the plan could not take into account."""
        topology = self._topology
        rules = (*configuration_rules(plan.current), *configuration_rules(plan.target))
        planned = {(rule.switch, entry_of(rule, topology).key) for rule in rules}
        spare = {
            cookie: [held for held in self._held[cookie] if (held[0], held[1].key) not in planned]
            for cookie in sorted(self.cookies)
        }
        operations, warnings = list(plan.operations), []
        if count := sum(map(len, spare.values())):
            self._remove([held for held in spare.values() if held], operations)
            warnings.append(f"removes rules of ours that the store does not know: {count}")
        before, after = plan.current.loads(), plan.target.loads()
        unknown_load = self._links([*self._kept.entries, *(h for s in spare.values() for h in s)])
        if shared := sorted(h for h in unknown_load if after.get(h, 0) > before.get(h, 0)):
            links = ", ".join("-".join(hop) for hop in shared[:10])
            warnings.append(
                f"rules that the store does not know send traffic of unknown volume over {links}, "
                "so these links may be overloaded"
            )
        return replace(plan, operations=operations).with_warnings(warnings)

    def _links(self, entries: Collection[Held]) -> set[Hop]:
        ends = (
            (switch, neighbour_at(self._topology, switch, bucket.port))
            for switch, entry in entries
            for bucket in entry.buckets
        )
        return {(switch, other) for switch, other in ends if other}

    def _remove(self, flows: list[list[Held]], operations: list[Operation]) -> None:
        number = max((operation.id for operation in operations), default=0) + 1
        everything = tuple(operation.id for operation in operations)
        first = Operation(number, flows[0][0][0], "(unknown)", everything)
        operations.append(first)
        for entries in flows:
            links = self._links(entries)
            senders = {s: [a for a, b in links if b == s] for s, _ in entries}
            try:
                order = list(TopologicalSorter(senders).static_order())
            except CycleError:
                order = list(senders)
            done: dict[str, list[int]] = defaultdict(list)
            for switch, entry in sorted(entries, key=lambda held: order.index(held[0])):
                number += 1
                after = tuple(n for sender in senders[switch] for n in done[sender]) or (first.id,)
                inward = (
                    self._topology.transit_ms[n, switch] for n in self._topology.neighbours[switch]
                )
                rule = removal_of(switch, entry.key, number)
                delay_ms = max(inward, default=0.0)
                operations.append(
                    Operation(number, switch, rule.flow, after, (), delay_ms, (), rule)
                )
                done[switch].append(number)
