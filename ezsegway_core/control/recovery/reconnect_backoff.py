"""How soon to halt everything for a switch that has connected, and whose table is unread."""

from __future__ import annotations

from collections.abc import Collection
from math import inf

PAUSE_MS = 200.0
"""Since the last survey, so that switches which connect together are read together."""
LONGEST_PAUSE_MS = 60_000.0
_GROWTH = 4


class ReconnectBackoff:
    """A switch that keeps coming back waits ever longer for updates that do not need it."""

    def __init__(self) -> None:
        self._pauses: dict[str, tuple[float, float]] = {}  # each with the time when it was set
        self._waiting: set[str] = set()

    def pause_ms(self, unread: Collection[str], is_busy: bool) -> float:
        self._waiting.update(unread)
        pauses = (self._pauses[n][0] if is_busy and n in self._pauses else PAUSE_MS for n in unread)
        return min(pauses, default=inf)

    def on_rest(self, now: float) -> None:
        recent = {n: p for n, p in self._pauses.items() if now - p[1] < 2 * LONGEST_PAUSE_MS}
        for name in self._waiting:
            pause_ms = recent[name][0] * _GROWTH if name in recent else PAUSE_MS
            recent[name] = min(pause_ms, LONGEST_PAUSE_MS), now
        self._pauses, self._waiting = recent, set()
