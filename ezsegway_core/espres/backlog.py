"""Whose turn it is: priorities, slices, updates, and the order within an update."""

from __future__ import annotations

import heapq
from collections.abc import Hashable

from ezsegway_core.espres.commands import Command

FAIR_TURN = 8
"""One turn in this many goes to the lane that has waited longest, whatever its priority."""

_Ticket = tuple[tuple[int, ...], int, int, Hashable]


class Backlog:
    """A lane is one slice at one priority. Higher lanes go first, and equal ones take turns."""

    def __init__(self) -> None:
        self._lanes: dict[tuple[int, str], list[_Ticket]] = {}  # the longest wait first
        self._levels: dict[int, dict[str, None]] = {}  # the same, by priority
        self._tickets = 0
        self._turns = 0

    def __bool__(self) -> bool:
        return bool(self._lanes)

    def push(self, command: Command, key: Hashable) -> None:
        """The command earns a turn for its key."""
        self._tickets += 1
        ticket = command.update, command.position, self._tickets, key
        lane = self._lanes.get((command.queue_priority, command.slice))
        if lane:
            heapq.heappush(lane, ticket)
        else:
            self._open(command.queue_priority, command.slice, [ticket])

    def pop(self) -> Hashable:
        (queue_priority, name), lane = next(iter(self._lanes.items()))
        contested = len(self._lanes) > 1
        if contested:
            self._turns += 1
            if self._turns % FAIR_TURN:
                queue_priority = max(self._levels)
                name = next(iter(self._levels[queue_priority]))
                lane = self._lanes[queue_priority, name]
        key = heapq.heappop(lane)[-1]
        if contested or not lane:
            self._close(queue_priority, name)
            if lane:
                self._open(queue_priority, name, lane)
        return key

    def drop(self, update: tuple[int, ...]) -> None:
        for place, lane in list(self._lanes.items()):
            lane[:] = sorted(ticket for ticket in lane if ticket[0] != update)
            if not lane:
                self._close(*place)

    def _open(self, queue_priority: int, name: str, lane: list[_Ticket]) -> None:
        self._lanes[queue_priority, name] = lane
        self._levels.setdefault(queue_priority, {})[name] = None

    def _close(self, queue_priority: int, name: str) -> None:
        del self._lanes[queue_priority, name], self._levels[queue_priority][name]
        if not self._levels[queue_priority]:
            del self._levels[queue_priority]
