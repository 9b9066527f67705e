"""Least extra table space: rules go where others have just left.

Sub-updates are ordered greedily, each time by the least rise in the sum over all tables of
exp(STEEPNESS x excess), where the excess is counted from the larger of a table's first and last
size. An order alone would let an idle switch run ahead, so new rules are also held back.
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
)

STEEPNESS = 0.05
SPARE_PERCENT = 4
"""Of a switch's new rules, so many may come early. With none, all would go one at a time."""
COMPARISONS = 100_000
"""About as many sub-updates are weighed in all, and at least 8 for each choice."""


def least_table(jobs: Sequence[WorkItem]) -> Arrangement:
    whole = extents((job.switch, job.growth) for job in jobs)
    needed = {switch: max(0, end) for switch, (_, end) in whole.items()}
    sequence = _sequence(jobs, needed)
    changes = [(index, jobs[index].switch, jobs[index].growth) for index in sequence]
    new_rules = Counter(job.switch for job in jobs if job.growth > 0)
    room = {
        switch: max(peak, needed[switch] + max(1, new_rules[switch] * SPARE_PERCENT // 100))
        for switch, (peak, _) in extents(change[1:] for change in changes).items()
    }
    position = [0] * len(jobs)
    for place, index in enumerate(sequence):
        position[index] = place
    holds = holds_for_room(changes, room)
    return Arrangement(position, sequence, {job: (removal,) for job, removal in holds.items()})


def _sequence(jobs: Sequence[WorkItem], needed: dict[str, int]) -> list[int]:
    blocks = blocks_of(jobs)
    growth = [extents((jobs[i].switch, jobs[i].growth) for i in block.jobs) for block in blocks]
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
        sequence += blocks[best].jobs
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
