"""Long loops in the app's own process, cut into slices so that the sockets are served between."""

from __future__ import annotations

import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

import eventlet

T = TypeVar("T")

SLICE_S = 0.003
_slice_ends = 0.0


def breathe() -> None:
    global _slice_ends
    if time.monotonic() > _slice_ends:
        eventlet.sleep(0)
        _slice_ends = time.monotonic() + SLICE_S


def paced(items: Iterable[T]) -> Iterator[T]:
    """Other green threads run meanwhile, so nothing may change `items`."""
    for count, item in enumerate(items, 1):
        if not count % 32:
            breathe()
        yield item
