"""Turns a draft and its schedule into a plan, with nothing in it that the switches need not do."""

from __future__ import annotations

from collections.abc import Collection

from ezsegway_core.plan.operations import Operation, Plan, Resource
from ezsegway_core.planning.draft import Draft
from ezsegway_core.planning.ordering import Schedule, scarce_resources
from ezsegway_core.planning.protection.unready import spare_unready


def assemble(draft: Draft, schedule: Schedule) -> Plan:
    problem = draft.problem
    moves = schedule.sure + schedule.ranked
    scarce = scarce_resources(moves, draft.free)
    # A sure move cannot be starved, so it can afford to yield to all that are ranked.
    ranks = {move: len(schedule.ranked) + move.urgency for move in schedule.sure}
    ranks.update({move: rank for rank, move in enumerate(schedule.ranked)})
    claims = {resource: problem.free[resource] - left for resource, left in draft.free.items()}
    operations = []
    for move in moves:
        for resource, amount in move.needs.items():
            claims[resource] += amount
        for operation in move.operations:
            operation.rank = ranks[move]
            _forget_ample(operation, scarce)
        operations += move.operations
    for resource, lack in scarce.items():
        claims[resource] -= lack
    if problem.elsewhere.leaves_unready:
        spare_unready(operations, problem)
    operations = _without_idle(operations, problem.topology.down_switches)
    kept = set(operations)
    for move in moves:
        move.operations = [operation for operation in move.operations if operation in kept]
    return Plan(
        problem.current,
        problem.target,
        problem.options,
        operations,
        moves,
        budgets={resource: draft.free[resource] for resource in scarce},
        claims={resource: amount for resource, amount in claims.items() if amount > 0},
        method="ranked" if schedule.ranked and draft.method == "segments" else draft.method,
        report=draft.report,
    )


def _forget_ample(operation: Operation, scarce: Collection[Resource]) -> None:
    switch = operation.switch
    if operation.reserve:
        operation.reserve = tuple(a for a in operation.reserve if (switch, a[0]) in scarce)
    if operation.release:
        operation.release = tuple(a for a in operation.release if (switch, a[0]) in scarce)


def _without_idle(operations: list[Operation], down: Collection[str]) -> list[Operation]:
    """Drops what has no effect, or is for a dead switch. Who waited for it inherits its wait."""
    awaited: set[int] = set()
    useful = []
    for operation in reversed(operations):
        if operation.id in awaited or _has_effect(operation):
            awaited.update(operation.after, operation.any_of)
            useful.append(operation)
    choices = {other for operation in useful for other in operation.any_of}
    stands_for: dict[int, tuple[int, ...]] = {}
    kept = []
    for operation in reversed(useful):
        if not stands_for.keys().isdisjoint(operation.after):
            waits = (i for other in operation.after for i in stands_for.get(other, (other,)))
            operation.after = tuple(dict.fromkeys(waits))
        waits_itself = operation.delay_ms or operation.any_of or operation.id in choices
        if operation.switch in down or not (waits_itself or _has_effect(operation)):
            stands_for[operation.id] = operation.after
        else:
            kept.append(operation)
    return kept


def _has_effect(operation: Operation) -> bool:
    work = operation.rule or operation.reserve or operation.release or operation.task
    return bool(work or operation.disarms)
