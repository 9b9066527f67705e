"""Chooses which waiting command a switch's queue sends next.

Commands go by queue priority, then by slice in rotation, then by update and by the position that
the discipline gave them. This is the ESPRES paper's inter-update scheduling. A push or pop costs
one heap operation, and a pop also looks at each priority that is in use.
"""

from __future__ import annotations

import heapq
from collections.abc import Hashable

from ezsegway_core.espres.commands import Command

FAIR_TURN = 8
"""One turn in this many goes to the subqueue that has waited longest, whatever its priority."""

_Turn = tuple[tuple[int, ...], int, int, Hashable]


class Backlog:
    """A subqueue is one slice at one priority. Higher ones go first, and equal ones take turns."""

    def __init__(self) -> None:
        self._subqueues: dict[tuple[int, str], list[_Turn]] = {}  # the longest wait first
        self._levels: dict[int, dict[str, None]] = {}  # the same, by priority
        self._serial = 0
        self._turns = 0

    def __bool__(self) -> bool:
        return bool(self._subqueues)

    def push(self, command: Command, key: Hashable) -> None:
        """The command earns a turn for its key."""
        self._serial += 1
        turn = command.update, command.position, self._serial, key
        subqueue = self._subqueues.get((command.queue_priority, command.slice))
        if subqueue:
            heapq.heappush(subqueue, turn)
        else:
            self._open(command.queue_priority, command.slice, [turn])

    def pop(self) -> Hashable:
        (queue_priority, name), subqueue = next(iter(self._subqueues.items()))
        contested = len(self._subqueues) > 1
        if contested:
            self._turns += 1
            if self._turns % FAIR_TURN:
                queue_priority = max(self._levels)
                name = next(iter(self._levels[queue_priority]))
                subqueue = self._subqueues[queue_priority, name]
        key = heapq.heappop(subqueue)[-1]
        if contested or not subqueue:
            self._close(queue_priority, name)
            if subqueue:
                self._open(queue_priority, name, subqueue)
        return key

    def drop(self, update: tuple[int, ...]) -> None:
        for place, subqueue in list(self._subqueues.items()):
            subqueue[:] = sorted(turn for turn in subqueue if turn[0] != update)
            if not subqueue:
                self._close(*place)

    def _open(self, queue_priority: int, name: str, subqueue: list[_Turn]) -> None:
        self._subqueues[queue_priority, name] = subqueue
        self._levels.setdefault(queue_priority, {})[name] = None

    def _close(self, queue_priority: int, name: str) -> None:
        del self._subqueues[queue_priority, name], self._levels[queue_priority][name]
        if not self._levels[queue_priority]:
            del self._levels[queue_priority]
