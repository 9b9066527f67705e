"""The queue between us and one switch. What waits here, unlike in the switch, can be reordered."""

from __future__ import annotations

import heapq
from collections.abc import Hashable
from dataclasses import dataclass
from math import inf
from typing import Any, NamedTuple

from ezsegway_core.model.entries import Entry
from ezsegway_core.protocol import events


@dataclass(frozen=True)
class QueueSettings:
    threshold: int = 2
    """How many flow-mods may be at the switch without a barrier reply."""
    adaptive: bool = False


class Command(NamedTuple):
    entry: Entry
    cause: Any
    update: Hashable = None
    order: int = 0
    discipline: str = "small-first"
    priority: int = 0
    slice: str = "default"


class Outcome(NamedTuple):
    command: Command
    error: str | None


class SwitchQueue:
    def __init__(self, switch: str, settings: QueueSettings) -> None:
        self.messages = 0
        """Flow-mods, barriers and barrier replies so far."""
        self._switch = switch
        self._threshold = 10_000 if settings.adaptive else settings.threshold
        self._interval_ms = 0.0
        self._next_at = -inf
        self._ids = 0
        self._waiting: list[tuple[int, int, int, Command]] = []
        self._in_flight: dict[int, Command] = {}
        self._errors: dict[int, str] = {}

    def limit(self, rules_per_second: float | None, table_size: int | None) -> None:
        self._interval_ms = 1000 / rules_per_second if rules_per_second else 0.0

    def submit(self, command: Command, now: float) -> None:
        self._ids += 1
        heapq.heappush(self._waiting, (-command.priority, command.order, self._ids, command))

    def withdraw(self, update: Hashable) -> None:
        self._waiting = sorted(item for item in self._waiting if item[-1].update != update)

    def handle(self, event: events.SwitchEvent, now: float) -> list[Outcome]:
        if isinstance(event, events.WriteFailed):
            self._errors[event.id] = event.error
        elif isinstance(event, events.BarrierReplied):
            self.messages += 1
            return [
                Outcome(self._in_flight.pop(number), self._errors.pop(number, None))
                for number in list(self._in_flight)
                if number < event.id
            ]
        elif isinstance(event, (events.SwitchConnected, events.SwitchDisconnected)):
            self._in_flight.clear()
        return []

    def poll(self, now: float) -> list[events.SwitchAction]:
        actions: list[events.SwitchAction] = []
        while self.deadline <= now:
            command = heapq.heappop(self._waiting)[-1]
            self._ids += 1
            self._in_flight[self._ids] = command
            self._next_at = now + self._interval_ms
            actions.append(events.Write(self._switch, self._ids, command.entry, command.cause))
        if actions:
            self._ids += 1
            actions.append(events.Barrier(self._switch, self._ids))
        self.messages += len(actions)
        return actions

    @property
    def idle(self) -> bool:
        return not self._waiting and not self._in_flight

    @property
    def deadline(self) -> float:
        return self._next_at if self._waiting and len(self._in_flight) < self._threshold else inf
