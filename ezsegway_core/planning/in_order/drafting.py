"""Drafts the flows whose packets could overtake each other. The rest are drafted as usual."""

from __future__ import annotations

from dataclasses import replace

from ezsegway_core.model.flows import Flow
from ezsegway_core.model.network import hops
from ezsegway_core.planning.draft import Draft
from ezsegway_core.planning.flow_moves import untag
from ezsegway_core.planning.in_order.changeover import Changeover
from ezsegway_core.planning.in_order.limits import Gates
from ezsegway_core.planning.in_order.stretches import (
    Stretch,
    moved_members,
    plain_waves,
    whole_stretch,
)
from ezsegway_core.planning.plan import Move
from ezsegway_core.planning.problem import Problem
from ezsegway_core.planning.reshape import reshape


def flows_to_keep_in_order(problem: Problem) -> dict[str, tuple[Flow, Flow]]:
    if "in-order" not in problem.options.guarantee:
        return {}
    return {
        old.id: (old, new)
        for old, new in problem.changes
        if old and new and old.routes != new.routes and moved_members(problem.topology, old, new)
    }


def draft_in_order(draft: Draft, moving: dict[str, tuple[Flow, Flow]]) -> None:
    """A flow travels light: it shrinks before it moves, and grows afterwards."""
    gates = Gates(draft.problem)
    for old, new in moving.values():
        draft.method = draft.problem.options.in_order_method
        volume = min(old.volume, new.volume)
        light_old, light_new = replace(old, volume=volume), replace(new, volume=volume)
        moves = [reshape(draft, old, light_old, "shrink")] if volume < old.volume else []
        moves = _move(draft, gates, light_old, light_new, moves)
        if volume < new.volume:
            reshape(draft, light_new, new, "grow", moves)


def _move(draft: Draft, gates: Gates, old: Flow, new: Flow, after: list[Move]) -> list[Move]:
    options = draft.problem.options
    by_stretches = "per-packet" not in options.guarantee
    waves = plain_waves(old, new, options.in_order_method == "parallel") if by_stretches else []
    if waves:
        return _move_waves(draft, gates, old, new, waves, after)
    tagged = draft.tags.tagged(new)
    stretch = whole_stretch(old, tagged, moved_members(draft.topology, old, new))
    (move,) = _move_waves(draft, gates, old, new, [[stretch]], after)
    return [untag(draft, tagged, new, move)]


def _move_waves(
    draft: Draft, gates: Gates, old: Flow, new: Flow, waves: list[list[Stretch]], after: list[Move]
) -> list[Move]:
    path = new.routes[0].path
    links = {*hops(old.routes[0].path), *hops(path)}
    burst_ms = sum(sorted(draft.topology.drain_ms[hop] for hop in links))
    drafted: dict[str, Changeover] = {}
    for wave in waves:
        for stretch in wave:
            upstream = [drafted[s] for s in path[: path.index(stretch.head)] if s in drafted]
            changeover = Changeover(draft, gates, new, stretch, after, upstream, burst_ms)
            if draft.problem.options.in_order_method == "clearance":
                changeover.by_clearance()
            else:
                changeover.by_duplication()
            drafted[stretch.head] = changeover
        after = [drafted[stretch.head].move for stretch in wave]
    return after
