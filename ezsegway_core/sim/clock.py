"""Simulated time."""

from __future__ import annotations

import heapq
from collections.abc import Callable
from math import inf
from typing import Any


class Clock:
    def __init__(self) -> None:
        self.now = 0.0
        self._agenda: list[tuple[float, int, Callable[..., Any], tuple[Any, ...]]] = []
        self._count = 0

    def at(self, time: float, call: Callable[..., Any], *arguments: Any) -> None:
        """Calls that are due at the same time are made in the order of their booking."""
        self._count += 1
        heapq.heappush(self._agenda, (max(time, self.now), self._count, call, arguments))

    def after(self, delay_ms: float, call: Callable[..., Any], *arguments: Any) -> None:
        self.at(self.now + delay_ms, call, *arguments)

    def run(self, until: Callable[[], object] = lambda: False, limit_ms: float = inf) -> bool:
        """Runs until the condition holds, and says whether it does."""
        end = self.now + limit_ms
        while not until():
            if not self._agenda or self._agenda[0][0] > end:
                self.now = end if end < inf else self.now
                return False
            self.now, _, call, arguments = heapq.heappop(self._agenda)
            call(*arguments)
        return True
