"""Rules that other programs keep in the table that we write to."""

from __future__ import annotations

from typing import NamedTuple

from ezsegway_core.model.match import Match

WIRING_PRIORITY = 65535
"""Of the rules that catch the packets with which the wiring is checked."""
WIRING_TIMEOUT_S = 5
"""Their hard timeout, so that none outlives its agent."""
MAX_TEXT = 200


class ForeignRule(NamedTuple):
    priority: int
    match: Match
    """Only the fields that we know. It may have masks that our own matches cannot."""
    narrower: bool
    """It has further conditions, so it may catch only some of the packets that `match` does."""
    text: str
    """Names it in a message, in the style of ovs-ofctl. At most MAX_TEXT characters."""
