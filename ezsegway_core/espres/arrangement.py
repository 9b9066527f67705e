"""An update as the disciplines see it, whether it came from the planner or from another app."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple, TypeVar

T = TypeVar("T")


class WorkItem(NamedTuple):
    """One step. A list of items is in an order in which they could run one at a time."""

    switch: str
    sub_update: Hashable
    after: tuple[int, ...] = ()
    """Places in that list."""
    writes: bool = True
    growth: int = 0
    """1 if it takes a place in the table, -1 if it gives one back."""
    can_wait: bool = False
    """It only cleans up: its sub-update has done its work without it."""
    pinned: bool = False
    """It takes or frees something scarce, so its order among such items prevents a deadlock."""


class Arrangement(NamedTuple):
    position: Sequence[int]
    """For each item. Of those that wait in one queue, the lowest goes first."""
    sequence: Sequence[int]
    """The items in an order in which they could still run one at a time."""
    holds: Mapping[int, tuple[int, ...]]
    """More items that an item waits for. All come earlier in `sequence`, so none can deadlock."""


class Block(NamedTuple):
    """Neighbouring items of one sub-update, which stay together when the order changes."""

    items: list[int]
    after: set[int]
    """Earlier blocks that must stay earlier."""


def blocks_of(items: Sequence[WorkItem]) -> list[Block]:
    blocks: list[Block] = []
    block_of: list[int] = []
    last_pinned = None
    for _, members in groupby(range(len(items)), lambda index: items[index].sub_update):
        number, block = len(blocks), Block(list(members), set())
        block_of += [number] * len(block.items)
        block.after.update(block_of[other] for i in block.items for other in items[i].after)
        block.after.discard(number)
        if any(items[index].pinned for index in block.items):
            block.after.update(() if last_pinned is None else (last_pinned,))
            last_pinned = number
        blocks.append(block)
    return blocks


def positions_in(sequence: Sequence[int]) -> list[int]:
    """For each item, its place in `sequence`."""
    position = [0] * len(sequence)
    for place, index in enumerate(sequence):
        position[index] = place
    return position


def extents(changes: Iterable[tuple[str, int]]) -> dict[str, tuple[int, int]]:
    """How much each table has grown at its fullest, and at the end."""
    found: dict[str, tuple[int, int]] = {}
    for switch, growth in changes:
        if growth:
            peak, level = found.get(switch, (0, 0))
            found[switch] = max(peak, level + growth), level + growth
    return found


def holds_for_room(changes: Iterable[tuple[T, str, int]], room: Mapping[str, int]) -> dict[T, T]:
    """Once a table's room is used up, each new rule waits for an earlier removal of its own.

    The table then never outgrows `room`, under any timing. `room` must cover the peak.
    """
    left = dict(room)
    removals: dict[str, deque[T]] = defaultdict(deque)
    holds = {}
    for item, switch, growth in changes:
        if growth < 0:
            removals[switch].append(item)
        elif growth and switch in left:
            left[switch] -= 1
            if left[switch] < 0:
                holds[item] = removals[switch].popleft()
    return holds
