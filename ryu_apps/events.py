"""What the global app tells other Ryu apps. docs/operations.md has an example."""

from __future__ import annotations

from typing import Any

from local_agent import ryu_compat

APP_NAME = "ezsegway"

_Event: Any = ryu_compat.load("controller.event").EventBase


class EventNotice(_Event):
    """`kind` is halt, drift, link or error. `text` is the line that the log has."""

    def __init__(self, kind: str, text: str) -> None:
        super().__init__()
        self.kind = kind
        self.text = text


class EventUpdate(_Event):
    """An update was queued, has started or is over. `update` is its entry in GET /updates."""

    def __init__(self, update: dict[str, Any]) -> None:
        super().__init__()
        self.update = update
