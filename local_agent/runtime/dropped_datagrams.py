"""Logs the datagrams that a wrong key or name makes a station drop, without flooding the log."""

from __future__ import annotations

import logging
import time
from math import inf

from ezsegway_core.model.formats.topology_format import format_address
from ezsegway_core.model.network import Address

LOG = logging.getLogger(__name__)

REPEAT_S = 60
MOST_SOURCES = 100
"""In that time."""


class DropLog:
    """For a transport's `on_dropped`."""

    def __init__(self) -> None:
        self._logged: set[Address] = set()
        self._forget_at = -inf

    def __call__(self, source: Address, why: str) -> None:
        if time.monotonic() > self._forget_at:
            self._logged, self._forget_at = set(), time.monotonic() + REPEAT_S
        if source not in self._logged and len(self._logged) < MOST_SOURCES:
            self._logged.add(source)
            LOG.error("dropping a datagram from %s: %s", format_address(source), why)
