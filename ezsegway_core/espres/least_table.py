"""Least extra table space: rules go where others have just left.

Sub-updates are ordered greedily, each time by the least rise in the sum over all tables of
exp(STEEPNESS x excess), where the excess is counted from the larger of a table's first and last
size. An order alone would let an idle switch run ahead, so new rules are also held back.

The goal is the ESPRES paper's least rule-space overhead. Each choice weighs only some of the ready
sub-updates (see COMPARISONS), so a large update takes linear time.
"""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Sequence
from math import exp

from ezsegway_core.espres.arrangement import (
    Arrangement,
    WorkItem,
    blocks_of,
    extents,
    holds_for_room,
    positions_in,
)

STEEPNESS = 0.05
SPARE_PERCENT = 4
"""Of a switch's new rules, so many may come early. With none, all would go one at a time."""
COMPARISONS = 100_000
"""About as many sub-updates are weighed in all, and at least 8 for each choice."""


def least_table(items: Sequence[WorkItem]) -> Arrangement:
    whole = extents((item.switch, item.growth) for item in items)
    needed = {switch: max(0, end) for switch, (_, end) in whole.items()}
    sequence = _sequence(items, needed)
    changes = [(index, items[index].switch, items[index].growth) for index in sequence]
    new_rules = Counter(item.switch for item in items if item.growth > 0)
    room = {
        switch: max(peak, needed[switch] + max(1, new_rules[switch] * SPARE_PERCENT // 100))
        for switch, (peak, _) in extents(change[1:] for change in changes).items()
    }
    holds = holds_for_room(changes, room)
    waits = {item: (removal,) for item, removal in holds.items()}
    return Arrangement(positions_in(sequence), sequence, waits)


def _sequence(items: Sequence[WorkItem], needed: dict[str, int]) -> list[int]:
    blocks = blocks_of(items)
    growth = [extents((items[i].switch, items[i].growth) for i in block.items) for block in blocks]
    rises = [[(s, _pressure(end) - 1) for s, (_, end) in each.items()] for each in growth]
    excess = {switch: -rules for switch, rules in needed.items()}
    pressure = {switch: _pressure(rules) for switch, rules in excess.items()}
    unmet = [len(block.after) for block in blocks]
    followers: list[list[int]] = [[] for _ in blocks]
    for number, block in enumerate(blocks):
        for earlier in block.after:
            followers[earlier].append(number)
    ready = deque(number for number, count in enumerate(unmet) if not count)
    choices = max(8, COMPARISONS // max(1, len(blocks)))
    sequence = []
    while ready:
        candidates = [ready.popleft() for _ in range(min(choices, len(ready)))]
        best = min(candidates, key=lambda n: sum([pressure[s] * rise for s, rise in rises[n]]))
        candidates.remove(best)
        ready += candidates
        sequence += blocks[best].items
        for switch, (_, end) in growth[best].items():
            excess[switch] += end
            pressure[switch] = _pressure(excess[switch])
        for follower in followers[best]:
            unmet[follower] -= 1
            if not unmet[follower]:
                ready.append(follower)
    return sequence


def _pressure(excess: int) -> float:
    return exp(min(STEEPNESS * excess, 300))
