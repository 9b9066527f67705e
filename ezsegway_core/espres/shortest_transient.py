"""Shortest transient phase: a sub-update starts only when all of its switches are about to be free.

That is the ESPRES paper's rule for starting a sub-update, put as dependencies so that agents can
follow it. Each sub-update is booked into the first slots, one rule long, that all of its switches
have free. It starts when each of them has done the rule booked LEAD slots or more before. Each rule
costs a few operations on a bit set with a bit for each slot, which is quadratic at worst.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence

from ezsegway_core.espres.arrangement import Arrangement, WorkItem, blocks_of

LEAD = 5
"""With less, switches stand idle while the signals travel."""


def shortest_transient(items: Sequence[WorkItem]) -> Arrangement:
    blocks = blocks_of(items)
    taken: dict[str, int] = defaultdict(int)  # one bit for each slot
    booked: dict[tuple[str, int], int] = {}
    slots = [0] * len(items)
    starts: list[int] = []
    for block in blocks:
        offsets = _offsets(items, block.items)
        earliest = max((starts[other] for other in block.after), default=0)
        clashes = (1 << earliest) - 1
        for index, offset in offsets.items():
            clashes |= taken[items[index].switch] >> offset
        starts.append((~clashes & (clashes + 1)).bit_length() - 1)
        for index, offset in offsets.items():
            slots[index] = starts[-1] + offset
            taken[items[index].switch] |= 1 << slots[index]
            booked[items[index].switch, slots[index]] = index

    holds = {}
    started: set[Hashable] = set()
    for block, start in zip(blocks, starts):
        writes = [items[index] for index in block.items if items[index].writes]
        if len(writes) > 1 and start >= LEAD and writes[0].sub_update not in started:
            switches = dict.fromkeys(item.switch for item in writes)
            latest = {s: (taken[s] & (2 << start - LEAD) - 1).bit_length() - 1 for s in switches}
            awaited = tuple(booked[place] for place in latest.items() if place in booked)
            firsts = (i for i in block.items if all(o < block.items[0] for o in items[i].after))
            holds.update(dict.fromkeys(firsts, awaited))
        started.update(item.sub_update for item in writes)
    by_start = sorted(range(len(blocks)), key=starts.__getitem__)
    return Arrangement(slots, [index for n in by_start for index in blocks[n].items], holds)


def _offsets(items: Sequence[WorkItem], members: list[int]) -> dict[int, int]:
    """The slot of each write, if its sub-update had the switches to itself."""
    done_at: dict[int, int] = {}
    free_at: dict[str, int] = defaultdict(int)
    offsets = {}
    for index in members:
        item = items[index]
        done_at[index] = max((done_at.get(other, 0) for other in item.after), default=0)
        if item.writes:
            offsets[index] = max(done_at[index], free_at[item.switch])
            done_at[index] = free_at[item.switch] = offsets[index] + 1
    return offsets
