"""Holds GoodToMove and Removing signals for a moment, so that several share one message.

Each signal has a time by which it must leave. When the first for a receiver is due, all that wait
for that receiver go with it. The executor sends by this rule, and the timeline replays it.
"""

from __future__ import annotations

from math import inf

from ezsegway_core.protocol.messages import CONTROLLER, GoodToMove, Removing, Signal, Step

Batch = dict[type[Signal], list[int]]
"""The steps to tell one receiver of, by the kind of message."""


class SignalBatches:
    def __init__(self, linger_ms: float) -> None:
        self.due_at: dict[str, float] = {}
        """For each receiver that has signals waiting."""
        self._linger_ms = linger_ms
        self._waiting: dict[str, Batch] = {}

    def add(self, step: Step, done_at: float) -> None:
        due = done_at + self._linger_ms
        for receiver in step.good_to_move:
            if receiver != CONTROLLER:
                self._hold(receiver, GoodToMove, step.id, due)
        for receiver in step.removing:
            self._hold(receiver, Removing, step.id, due + step.patience_ms)

    def _hold(self, receiver: str, kind: type[Signal], number: int, due: float) -> None:
        self._waiting.setdefault(receiver, {}).setdefault(kind, []).append(number)
        self.due_at[receiver] = min(self.due_at.get(receiver, inf), due)

    def take_due(self, until: float) -> list[tuple[str, float, Batch]]:
        """Each receiver whose batch is due by then, when it was due, and the batch."""
        due = [receiver for receiver, at in self.due_at.items() if at <= until]
        return [(name, self.due_at.pop(name), self._waiting.pop(name)) for name in due]
