"""What the controller tells the log, the metrics and other apps as it happens."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Callable, Literal, NamedTuple

from ezsegway_core.control.updates import Update


class Notice(NamedTuple):
    kind: Literal["update", "halt", "drift", "link", "error"]
    text: str
    update: Update | None = None


Notify = Callable[[Notice], None]


def latest(notices: Sequence[Notice]) -> list[Notice]:
    """Leaves out those that a later notice about the same update has overtaken."""
    last = {notice.update: notice for notice in notices}
    return [notice for notice in notices if not notice.update or last[notice.update] is notice]
