"""Asks a pipeline until it answers. Every request is harmless to repeat."""

from __future__ import annotations

from itertools import islice
from math import inf

from ezsegway_core.pipeline.layout import Kind

WINDOW = 128
"""How many may be under way, so that a burst does not overrun the switch's port."""

Topic = tuple[Kind, int]
"""A request's kind and index."""


class PendingRequests:
    def __init__(self) -> None:
        self._due: dict[Topic, float] = {}

    def __bool__(self) -> bool:
        return bool(self._due)

    def __contains__(self, topic: Topic) -> bool:
        return topic in self._due

    def ask(self, topic: Topic) -> None:
        self._due.setdefault(topic, -inf)

    def answered(self, topic: Topic) -> None:
        self._due.pop(topic, None)

    def take_due(self, now: float, retry_ms: float) -> list[Topic]:
        topics = [topic for topic, at in islice(self._due.items(), WINDOW) if at <= now]
        self._due.update(dict.fromkeys(topics, now + retry_ms))
        return topics

    @property
    def deadline(self) -> float:
        return min(islice(self._due.values(), WINDOW), default=inf)
