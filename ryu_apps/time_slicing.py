"""Long loops in the app's own process, cut into slices so that the sockets are served between."""

from __future__ import annotations

import json
import time
from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

import eventlet

T = TypeVar("T")

SLICE_S = 0.003
_slice_ends = 0.0


def yield_if_due() -> None:
    global _slice_ends
    if time.monotonic() > _slice_ends:
        eventlet.sleep(0)
        _slice_ends = time.monotonic() + SLICE_S


def sliced(items: Iterable[T]) -> Iterator[T]:
    """Other green threads run meanwhile, so nothing may change `items`."""
    for count, item in enumerate(items, 1):
        if not count % 32:
            yield_if_due()
        yield item


def sliced_json(value: Any) -> str:
    """`json.dumps`, which takes a long list in pieces."""
    if not isinstance(value, list):
        return json.dumps(value)
    pieces = (json.dumps(value[at : at + 8])[1:-1] for at in sliced(range(0, len(value), 8)))
    return f"[{', '.join(pieces)}]"
