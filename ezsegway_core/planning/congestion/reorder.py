"""A quick search for an order in which the drafted moves fit as they are.

It backtracks where the greedy ranking got stuck. There are 2^m sets of m moves, so a budget bounds
it.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from ezsegway_core.plan.operations import Move, Resource
from ezsegway_core.planning.congestion.budget import Budget
from ezsegway_core.planning.ordering import Schedule, perform, scarce_resources


def reorder(stuck: Schedule, free: Mapping[Resource, int], budget: Budget) -> Schedule | None:
    """Depth first over the moves that are not sure, never entering a dead end twice."""
    left = dict(free)
    for move in stuck.sure:
        perform(move, left)
    moves = stuck.ranked + stuck.stuck
    scarce = scarce_resources(moves, left)
    moves.sort(key=lambda move: scarce.keys().isdisjoint(move.frees))
    order = _search(moves, left, budget)
    return None if order is None else Schedule(stuck.sure, order, [], left)


def _search(moves: Sequence[Move], free: dict[Resource, int], budget: Budget) -> list[Move] | None:
    bit = {move: 1 << index for index, move in enumerate(moves)}
    awaited = [sum({bit.get(earlier, 0) for earlier in move.after}) for move in moves]
    done, seen = 0, set()
    taken: list[int] = []
    resume = 0
    while len(taken) < len(moves):
        for index in range(resume, len(moves)):
            move = moves[index]
            if done & bit[move] or awaited[index] & ~done or done | bit[move] in seen:
                continue
            if all(amount <= free[resource] for resource, amount in move.needs.items()):
                budget.spend(5 + index - resume)
                perform(move, free)
                done |= bit[move]
                seen.add(done)
                taken.append(index)
                resume = 0
                break
        else:
            budget.spend(5 + len(moves) - resume)
            if not taken:
                return None
            resume = taken.pop()
            perform(moves[resume], free, -1)
            done ^= bit[moves[resume]]
            resume += 1
    return [moves[index] for index in taken]
