"""Finds out whether the switches could deadlock on capacity, and an order in which they cannot.

Moves that can never lack room are peeled off first, in linear time. The rest are ranked greedily by
ez-Schedule's urgency (ez-Segway, section 4.2). A move that does not fit waits at the resource that
it lacks, and is tried again when some of that is freed. So m moves take O(m log m) heap work if few
are tried again, and O(m^2 log m) at worst. Moves that never fit are reported as stuck.
"""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ezsegway_core.plan.operations import Move, Resource
from ezsegway_core.planning.urgency import assign_urgencies


@dataclass
class Schedule:
    sure: list[Move] = field(default_factory=list)
    """These finish in whatever order the switches take them, and whatever else has reserved."""
    ranked: list[Move] = field(default_factory=list)
    """After the sure ones, these fit one at a time, in this order."""
    stuck: list[Move] = field(default_factory=list)
    free: dict[Resource, int] = field(default_factory=dict)
    """What is free once the sure and the ranked moves are done."""


def scarce_resources(moves: Sequence[Move], free: Mapping[Resource, int]) -> dict[Resource, int]:
    """For each resource that cannot serve all of its moves at once, how much it lacks."""
    wanted: dict[Resource, int] = defaultdict(int)
    for move in moves:
        for resource, amount in move.needs.items():
            wanted[resource] += amount
    return {r: amount - free[r] for r, amount in wanted.items() if amount > free[r]}


def find_schedule(
    moves: Sequence[Move], free: Mapping[Resource, int], keep_order: bool = False
) -> Schedule:
    """`moves` lists each move after those that it waits for.

    With `keep_order`, their order counts for more than their urgency.
    """
    lacking = scarce_resources(moves, free)
    if lacking:
        assign_urgencies(moves, {resource: free[resource] for resource in lacking})
    schedule = Schedule(sure=_sure_moves(moves, lacking), free=dict(free))
    for move in schedule.sure:
        perform(move, schedule.free)
    sure = set(schedule.sure)
    _rank_greedily([move for move in moves if move not in sure], schedule, keep_order)
    return schedule


def perform(move: Move, free: dict[Resource, int], sign: int = 1) -> None:
    """Books a move in `free`. A `sign` of -1 takes it back."""
    for resource, amount in move.needs.items():
        free[resource] -= sign * amount
    for resource, amount in move.frees.items():
        free[resource] += sign * amount


def _sure_moves(moves: Sequence[Move], lacking: Mapping[Resource, int]) -> list[Move]:
    """Peels off the moves that need nothing scarce; what they free makes more resources ample."""
    if not lacking:
        return list(moves)
    lacks = dict(lacking)
    waiting: dict[Move | Resource, list[Move]] = defaultdict(list)
    obstacles = {}
    for move in moves:
        awaited: list[Move | Resource] = [*move.after, *(r for r in move.needs if r in lacks)]
        obstacles[move] = len(awaited)
        for obstacle in awaited:
            waiting[obstacle].append(move)
    sure = [move for move in moves if not obstacles[move]]
    for move in sure:  # grows as we go
        gone: list[Move | Resource] = [move]
        for resource, amount in move.frees.items():
            if lacks.get(resource, 0) > 0:
                lacks[resource] -= amount
                gone += [resource] if lacks[resource] <= 0 else []
        for other in (other for obstacle in gone for other in waiting[obstacle]):
            obstacles[other] -= 1
            if not obstacles[other]:
                sure.append(other)
    return sure


def _rank_greedily(moves: list[Move], schedule: Schedule, keep_order: bool) -> None:
    """Always takes the most urgent move that fits. One that frees nothing wanted goes late,
    and a flow that only grows goes last.
    """
    free = schedule.free
    wanted = scarce_resources(moves, free)
    urgency = {
        move: (False, False, 0, index)
        if keep_order
        else (move.kind == "grow", wanted.keys().isdisjoint(move.frees), move.urgency, index)
        for index, move in enumerate(moves)
    }
    followers: dict[Move, list[Move]] = defaultdict(list)
    unmet = dict.fromkeys(moves, 0)
    for move in moves:
        for earlier in move.after:
            if earlier in unmet:
                unmet[move] += 1
                followers[earlier].append(move)
    ready = sorted((urgency[move], move) for move in moves if not unmet[move])
    parked: dict[Resource, list[tuple[int, int, Move]]] = defaultdict(list)
    while ready:
        _, move = heapq.heappop(ready)
        short = next((r for r, amount in move.needs.items() if amount > free[r]), None)
        if short:
            heapq.heappush(parked[short], (move.needs[short], urgency[move][-1], move))
            continue
        perform(move, free)
        schedule.ranked.append(move)
        woken = []
        for follower in followers[move]:
            unmet[follower] -= 1
            woken += [] if unmet[follower] else [follower]
        for resource in move.frees:
            while parked[resource] and parked[resource][0][0] <= free[resource]:
                woken.append(heapq.heappop(parked[resource])[-1])
        for other in woken:
            heapq.heappush(ready, (urgency[other], other))
    ranked = set(schedule.ranked)
    schedule.stuck = [move for move in moves if move not in ranked]
