"""Destination-based forwarding, checked under longest-prefix match.

Addresses that match the same prefixes are forwarded alike, so each such class is checked once.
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
from ezsegway_core.verify.forwarding import Decision, Fate, forward, loss
from ezsegway_core.verify.violation import Fault, Violation

Chain = tuple[str, ...]
"""A class of addresses: the prefixes that match it, longest first."""

PrefixTables = Callable[[str], Mapping[Node, Rule]]
"""Gives a prefix's rules."""


class _Block(NamedTuple):
    """In sorted order, a block is followed by all those within it."""

    bits: int
    first: int
    length: int
    prefix: str

    @property
    def end(self) -> int:
        return self.first + (1 << (self.bits - self.length))


@lru_cache(maxsize=1 << 16)
def _block(prefix: str) -> _Block:
    network = ipaddress.ip_network(prefix)
    return _Block(network.max_prefixlen, int(network.network_address), network.prefixlen, prefix)


def is_prefix(name: str) -> bool:
    try:
        _block(name)
    except ValueError:
        return False
    return "/" in name


def longest_match(rules: Iterable[Rule | None]) -> Rule | None:
    """The rule that applies, of those that a switch has for the prefixes of a chain."""
    return next(filter(None, rules), None)


class Destinations:
    """Knows every prefix seen so far. One more only refines the classes, so replays share this."""

    def __init__(
        self, topology: Topology, current: Configuration, target: Configuration | None
    ) -> None:
        self._topology = topology
        self._steady = [_tables(side) for side in (current, target) if side is not None]
        self._blocks: list[_Block] = []
        self._named: dict[tuple[int, int, int], str] = {}
        self._outcomes: dict[Chain, list[dict[str, Decision]]] = {}
        self.learn([*current.prefixes, *(target or current).prefixes])

    def learn(self, prefixes: Iterable[str]) -> None:
        for block in map(_block, prefixes):
            if block[:3] not in self._named:
                self._named[block[:3]] = block.prefix
                insort(self._blocks, block)

    def classes(self, prefix: str) -> Iterator[Chain]:
        """The classes that have an address within `prefix`."""
        self.learn([prefix])
        for block in (_block(prefix), *self._within(_block(prefix))):
            if self._has_own_address(block):
                yield self._chain(block)

    def check(self, change: Change, tables: PrefixTables) -> Iterator[Violation]:
        """What `change` broke. Only packets that pass its switch can fare otherwise than before."""
        switch, prefix = change.rule.switch, change.rule.flow
        for chain in self.classes(prefix):
            if any((switch, 0) in tables(longer) for longer in chain[: chain.index(prefix)]):
                continue
            fate, path, _, _ = self._follow(chain, tables, switch)
            if fate is Fate.DELIVERED and self._is_egress(chain, path[-1]):
                continue
            for start in dict.fromkeys((switch, *self._topology.switches)):
                fate, path, _, _ = self._follow(chain, tables, start)
                if switch in path and (fault := self.judge(chain, fate, path)):
                    yield describe(fault, chain, start, change.t_ms)
                    break

    def judge(self, chain: Chain, fate: Fate, path: Path) -> Fault | None:
        """The fault of a packet whose way has ended, if it has one."""
        last = path[-1]
        if path[0] in self._topology.down_switches:
            return None
        if fate is Fate.DELIVERED and self._is_egress(chain, last):
            return None
        steady = [outcomes[path[0]][0] for outcomes in self._steady_outcomes(chain)]
        if fate is Fate.LOOPED:
            return None if steady[0] is Fate.LOOPED else loss(fate, path)
        if any(outcome is not Fate.DELIVERED for outcome in steady):
            return None
        if fate is Fate.DELIVERED:
            return Fault("black-hole", last, f"is delivered at {last}, where it does not end")
        return loss(fate, path)

    def _is_egress(self, chain: Chain, switch: str) -> bool:
        """Without a target, any switch may be the new egress."""
        rules = [longest_match(t(p).get((switch, 0)) for p in chain) for t in self._steady]
        return len(rules) == 1 or any(rule and rule.branches[0].hop == switch for rule in rules)

    def _steady_outcomes(self, chain: Chain) -> list[dict[str, Decision]]:
        if chain not in self._outcomes:
            self._outcomes[chain] = [
                {start: self._follow(chain, tables, start) for start in self._topology.switches}
                for tables in self._steady
            ]
        return self._outcomes[chain]

    def _follow(self, chain: Chain, tables: PrefixTables, start: str) -> Decision:
        matching = [tables(prefix) for prefix in chain]
        step: Decision = (Fate.ARRIVED, (start,), 0, 1)
        while step[0] is Fate.ARRIVED:
            path = step[1]
            rule = longest_match(rules.get((path[-1], 0)) for rules in matching)
            step = forward(self._topology, rule, path, 0, 1)[0]
        return step

    def _within(self, block: _Block) -> list[_Block]:
        after = bisect_left(self._blocks, block) + 1
        return self._blocks[after : bisect_left(self._blocks, (block.bits, block.end))]

    def _has_own_address(self, block: _Block) -> bool:
        covered_to = block.first
        for inner in self._within(block):
            if inner.first > covered_to:
                break
            covered_to = max(covered_to, inner.end)
        return covered_to < block.end

    def _chain(self, block: _Block) -> Chain:
        bits, first, length, _ = block
        keys = ((bits, first >> (bits - n) << (bits - n), n) for n in range(length, -1, -1))
        return tuple(self._named[key] for key in keys if key in self._named)


def describe(
    fault: Fault, chain: Chain, start: str, t_ms: float, in_flight: bool = False
) -> Violation:
    subject = "a packet in flight" if in_flight else "traffic"
    message = f"{subject} from {start} to {chain[0]} {fault.predicate}"
    return Violation(fault.kind, t_ms, message, chain[0], None, fault.switch, in_flight)


def _tables(configuration: Configuration) -> PrefixTables:
    tables: dict[str, dict[Node, Rule]] = {}
    for rule in prefix_rules(configuration.prefixes):
        tables.setdefault(rule.flow, {})[rule.switch, 0] = rule
    return lambda prefix: tables.get(prefix, {})
