"""Sets the pace at which each gate lets its held packets go, from what later links spare."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from ezsegway_core.model.network import Hop
from ezsegway_core.plan.operations import Operation
from ezsegway_core.planning.congestion.explanation import some, warn
from ezsegway_core.planning.draft import Draft
from ezsegway_core.switch.in_order.reorder_buffer import CATCH_UP_FACTOR


class Outlet(NamedTuple):
    gate: Operation
    volume: int
    links: frozenset[Hop]
    """All that its packets may take from there on."""


def pace_outlets(draft: Draft, outlets: Sequence[Outlet]) -> None:
    """Takes only capacity that no move could want, so it adds no wait and no deadlock."""
    spare = dict(draft.free)
    for move in draft.moves:
        for resource, amount in move.needs.items():
            spare[resource] -= amount
    sharing = Counter(hop for outlet in outlets for hop in outlet.links)
    unpaced = []
    for gate, volume, links in outlets:
        if not links or not volume or not gate.task:
            continue
        extra = min(volume, *(spare[hop] // sharing[hop] for hop in links))
        if extra * CATCH_UP_FACTOR < volume:
            unpaced.append(f"{gate.flow!r} at {gate.switch}")
            continue
        gate.task = gate.task._replace(pace=volume + extra)
        for hop in links:
            draft.free[hop] -= extra
    if unpaced:
        warn(
            draft,
            "the links beyond these gates have no room to catch up in, so the held packets leave "
            f"in a burst that the switches must buffer: {some(unpaced)}",
        )
