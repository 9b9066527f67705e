"""Many timers, of which only the earliest matters."""

from __future__ import annotations

from heapq import heapify, heappop, heappush
from math import inf


class Deadlines:
    """A time for each of some names. Each call takes logarithmic time, on average."""

    def __init__(self) -> None:
        self.earliest = inf
        self._times: dict[str, float] = {}
        self._heap: list[tuple[float, str]] = []  # also holds times that have been replaced

    def set(self, name: str, time: float) -> None:
        """`inf` takes the name out."""
        times, heap = self._times, self._heap
        if times.get(name, inf) == time:
            return
        if time == inf:
            del times[name]
        else:
            times[name] = time
            heappush(heap, (time, name))
        if len(heap) > 2 * len(times) + 32:
            heap[:] = [(at, each) for each, at in times.items()]
            heapify(heap)
        while heap and times.get(heap[0][1]) != heap[0][0]:
            heappop(heap)
        self.earliest = heap[0][0] if heap else inf

    def take_due(self, now: float) -> list[str]:
        """Takes out the names whose time has come, the earliest first."""
        due = []
        while self.earliest <= now:
            due.append(self._heap[0][1])
            self.set(due[-1], inf)
        return due
