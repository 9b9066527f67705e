"""Drafts the flows whose packets could overtake each other. The rest are drafted as usual."""

from __future__ import annotations

from dataclasses import replace

from ezsegway_core.model.flows import Flow
from ezsegway_core.model.network import Hop, hops
from ezsegway_core.plan.operations import Move
from ezsegway_core.planning.draft import Draft
from ezsegway_core.planning.flow_moves import untag
from ezsegway_core.planning.in_order.catch_up import Outlet, pace_outlets
from ezsegway_core.planning.in_order.changeover import Changeover
from ezsegway_core.planning.in_order.restrictions import Gates
from ezsegway_core.planning.in_order.stretches import (
    Stretch,
    moved_members,
    plain_waves,
    whole_stretch,
)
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
    """Comes after the other flows, since it shares out the capacity that they leave."""
    if moving:
        draft.method = draft.problem.options.in_order_method
        drafter = _Drafter(draft)
        for old, new in moving.values():
            drafter.draft(old, new)
        pace_outlets(draft, drafter.outlets)


class _Drafter:
    def __init__(self, draft: Draft) -> None:
        self.outlets: list[Outlet] = []
        self._draft = draft
        self._options = draft.problem.options
        self._gates = Gates(draft.problem)

    def draft(self, old: Flow, new: Flow) -> None:
        """A flow travels light: it shrinks before it moves, and grows afterwards."""
        volume = min(old.volume, new.volume)
        light_old, light_new = replace(old, volume=volume), replace(new, volume=volume)
        moves = [reshape(self._draft, old, light_old, "shrink")] if volume < old.volume else []
        moves = self._move(light_old, light_new, moves)
        if volume < new.volume:
            reshape(self._draft, light_new, new, "grow", moves)

    def _move(self, old: Flow, new: Flow, after: list[Move]) -> list[Move]:
        draft, options = self._draft, self._options
        if "per-packet" not in options.guarantee and (
            waves := plain_waves(old, new, options.in_order_method == "parallel")
        ):
            return self._move_waves(old, new, waves, after)
        tagged = draft.tags.tagged(new)
        stretch = whole_stretch(old, tagged, moved_members(draft.topology, old, new))
        move = self._change_over(Changeover(draft, self._gates, new, stretch, after))
        return [untag(draft, tagged, new, move)]

    def _move_waves(
        self, old: Flow, new: Flow, waves: list[list[Stretch]], after: list[Move]
    ) -> list[Move]:
        draft, path = self._draft, new.routes[0].path
        burst_ms = sum(sorted(draft.topology.transit_ms[h] for h in _beyond(path[0], old, new)))
        drafted: dict[str, Changeover] = {}
        for wave in waves:
            moves = []
            for stretch in wave:
                upstream = [drafted[s] for s in path[: path.index(stretch.head)] if s in drafted]
                changeover = Changeover(draft, self._gates, new, stretch, after, upstream, burst_ms)
                drafted[stretch.head] = changeover
                moves.append(self._change_over(changeover))
                self.outlets += (
                    Outlet(gate, new.volume, _beyond(gate.switch, old, new))
                    for gate in changeover.opened
                )
            after = moves
        return after

    def _change_over(self, changeover: Changeover) -> Move:
        if self._options.in_order_method == "clearance":
            changeover.by_clearance()
        else:
            changeover.by_duplication()
        return changeover.move


def _beyond(switch: str, old: Flow, new: Flow) -> frozenset[Hop]:
    paths = (flow.routes[0].path for flow in (old, new))
    return frozenset(hop for path in paths for hop in hops(path[path.index(switch) :]))
