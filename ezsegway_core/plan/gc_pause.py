"""Keeps Python's cycle collector from making a large plan slower than linear."""

from __future__ import annotations

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_OBJECTS_BETWEEN_COLLECTIONS = 1_000_000


@contextmanager
def gc_paused() -> Iterator[None]:
    """Nearly all that a planner allocates stays alive, so each collection walks it in vain."""
    usual = gc.get_threshold()
    gc.set_threshold(usual[0] and _OBJECTS_BETWEEN_COLLECTIONS)
    try:
        yield
    finally:
        gc.set_threshold(*usual)
