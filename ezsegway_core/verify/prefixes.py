"""Destination-based forwarding, checked under longest-prefix match.

Addresses that match the same prefixes are forwarded alike, so each such class is checked once. A
change costs one walk from its switch for each class within its prefix, and a walk from every switch
only if that one does not end at an egress.
"""

from __future__ import annotations

import ipaddress
from bisect import bisect_left, insort
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import lru_cache
from typing import NamedTuple

from ezsegway_core.model.flows import Configuration, Path
from ezsegway_core.model.network import Topology
from ezsegway_core.model.rules import Change, Node, Rule, prefix_rules
from ezsegway_core.verify.forwarding import Decision, Verdict, forward, loss
from ezsegway_core.verify.violation import Fault, Violation

AddressClass = tuple[str, ...]
"""A class of addresses: the prefixes that match it, longest first."""

PrefixTables = Callable[[str], Mapping[Node, Rule]]
"""Gives a prefix's rules."""


class _Subnet(NamedTuple):
    """In sorted order, a block is followed by all those within it."""

    bits: int
    first: int
    length: int
    prefix: str

    @property
    def end(self) -> int:
        return self.first + (1 << (self.bits - self.length))


@lru_cache(maxsize=1 << 16)
def _subnet(prefix: str) -> _Subnet:
    network = ipaddress.ip_network(prefix)
    return _Subnet(network.max_prefixlen, int(network.network_address), network.prefixlen, prefix)


def is_prefix(name: str) -> bool:
    try:
        _subnet(name)
    except ValueError:
        return False
    return "/" in name


def longest_match(rules: Iterable[Rule | None]) -> Rule | None:
    """The rule that applies, of those that a switch has for the prefixes of a class."""
    return next(filter(None, rules), None)


class PrefixVerifier:
    """Knows every prefix seen so far. One more only refines the classes, so replays share this."""

    def __init__(
        self, topology: Topology, current: Configuration, target: Configuration | None
    ) -> None:
        self._topology = topology
        self._steady = [_tables(side) for side in (current, target) if side is not None]
        self._blocks: list[_Subnet] = []
        self._named: dict[tuple[int, int, int], str] = {}
        self._outcomes: dict[AddressClass, list[dict[str, Decision]]] = {}
        self.learn([*current.prefixes, *(target or current).prefixes])

    def learn(self, prefixes: Iterable[str]) -> None:
        for block in map(_subnet, prefixes):
            if block[:3] not in self._named:
                self._named[block[:3]] = block.prefix
                insort(self._blocks, block)

    def classes(self, prefix: str) -> Iterator[AddressClass]:
        """The classes that have an address within `prefix`."""
        self.learn([prefix])
        for block in (_subnet(prefix), *self._within(_subnet(prefix))):
            if self._has_own_address(block):
                yield self._class_of(block)

    def check(self, change: Change, tables: PrefixTables) -> Iterator[Violation]:
        """What `change` broke. Only packets that pass its switch can fare otherwise than before."""
        switch, prefix = change.rule.switch, change.rule.flow
        for matching in self.classes(prefix):
            if any((switch, 0) in tables(longer) for longer in matching[: matching.index(prefix)]):
                continue
            verdict, path, _, _ = self._follow(matching, tables, switch)
            if verdict is Verdict.DELIVERED and self._is_egress(matching, path[-1]):
                continue
            for start in dict.fromkeys((switch, *self._topology.switches)):
                verdict, path, _, _ = self._follow(matching, tables, start)
                if switch in path and (fault := self.judge(matching, verdict, path)):
                    yield describe(fault, matching, start, change.t_ms)
                    break

    def judge(self, matching: AddressClass, verdict: Verdict, path: Path) -> Fault | None:
        """The fault of a packet whose way has ended, if it has one."""
        last = path[-1]
        if path[0] in self._topology.down_switches:
            return None
        if verdict is Verdict.DELIVERED and self._is_egress(matching, last):
            return None
        steady = [outcomes[path[0]][0] for outcomes in self._steady_outcomes(matching)]
        if verdict is Verdict.LOOPED:
            return None if steady[0] is Verdict.LOOPED else loss(verdict, path)
        if any(outcome is not Verdict.DELIVERED for outcome in steady):
            return None
        if verdict is Verdict.DELIVERED:
            return Fault("black-hole", last, f"is delivered at {last}, where it does not end")
        return loss(verdict, path)

    def _is_egress(self, matching: AddressClass, switch: str) -> bool:
        """Without a target, any switch may be the new egress."""
        rules = [longest_match(t(p).get((switch, 0)) for p in matching) for t in self._steady]
        return len(rules) == 1 or any(rule and rule.branches[0].hop == switch for rule in rules)

    def _steady_outcomes(self, matching: AddressClass) -> list[dict[str, Decision]]:
        if matching not in self._outcomes:
            self._outcomes[matching] = [
                {start: self._follow(matching, tables, start) for start in self._topology.switches}
                for tables in self._steady
            ]
        return self._outcomes[matching]

    def _follow(self, matching: AddressClass, tables: PrefixTables, start: str) -> Decision:
        by_prefix = [tables(prefix) for prefix in matching]
        step: Decision = (Verdict.ARRIVED, (start,), 0, 1)
        while step[0] is Verdict.ARRIVED:
            path = step[1]
            rule = longest_match(rules.get((path[-1], 0)) for rules in by_prefix)
            step = forward(self._topology, rule, path, 0, 1)[0]
        return step

    def _within(self, block: _Subnet) -> list[_Subnet]:
        after = bisect_left(self._blocks, block) + 1
        return self._blocks[after : bisect_left(self._blocks, (block.bits, block.end))]

    def _has_own_address(self, block: _Subnet) -> bool:
        covered_to = block.first
        for inner in self._within(block):
            if inner.first > covered_to:
                break
            covered_to = max(covered_to, inner.end)
        return covered_to < block.end

    def _class_of(self, block: _Subnet) -> AddressClass:
        bits, first, length, _ = block
        keys = ((bits, first >> (bits - n) << (bits - n), n) for n in range(length, -1, -1))
        return tuple(self._named[key] for key in keys if key in self._named)


def describe(
    fault: Fault, matching: AddressClass, start: str, t_ms: float, in_flight: bool = False
) -> Violation:
    subject = "a packet in flight" if in_flight else "traffic"
    message = f"{subject} from {start} to {matching[0]} {fault.predicate}"
    return Violation(fault.kind, t_ms, message, matching[0], None, fault.switch, in_flight)


def _tables(configuration: Configuration) -> PrefixTables:
    tables: dict[str, dict[Node, Rule]] = {}
    for rule in prefix_rules(configuration.prefixes):
        tables.setdefault(rule.flow, {})[rule.switch, 0] = rule
    return lambda prefix: tables.get(prefix, {})
