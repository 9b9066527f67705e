"""Whether a pipeline, or one of its links, still answers."""

from __future__ import annotations

from math import inf

HURRY_MS = 50.0


class Liveness:
    """Asks once per heartbeat, and often while an answer is overdue, so that loss is no outage."""

    def __init__(self, heartbeat_ms: float, silence_ms: float, now: float) -> None:
        self.is_silent = False
        self._heartbeat_ms = heartbeat_ms
        self._silence_ms = silence_ms
        self._ask_at = now
        self._heard_at = now

    def hear(self, now: float) -> None:
        self.is_silent, self._heard_at = False, now

    def is_overdue(self, now: float) -> bool:
        return now > self._heard_at + 2 * self._heartbeat_ms

    def is_due(self, now: float) -> bool:
        self.is_silent = now >= self._heard_at + self._silence_ms
        if now < self._ask_at:
            return False
        hurries = self.is_overdue(now) and not self.is_silent
        self._ask_at = now + (HURRY_MS if hurries else self._heartbeat_ms)
        return True

    @property
    def deadline(self) -> float:
        return min(self._ask_at, inf if self.is_silent else self._heard_at + self._silence_ms)
