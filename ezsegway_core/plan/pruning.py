"""Leaves out of a plan what no switch needs to do.

A plan changes a flow's volume by writing its ingress rule, but no table entry holds a volume. A
sender slows down before it asks for less, and speeds up only once the update is completed. A plan
is safe under any timing, so we pick the timing that matches this:

- A change of volume alone that waits for nothing happens as the run begins.
- One that nothing waits for happens as the run ends. So do the reservations that only it needs.

Most links then have room for all that is still reserved on them, and need no account. What a slowed
flow frees counts only once its faster packets have passed, as in the plan. The run lasts until
enough has been freed for the flows that grow. It takes a few passes over the operations, and one
sort of those that only release capacity.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from ezsegway_core.model.flows import Flow
from ezsegway_core.model.rules import Rule, flow_rules, path_rule
from ezsegway_core.plan.operations import Operation, Plan, Resource


@dataclass(frozen=True)
class PrunedPlan:
    operations: list[Operation]
    """For the switches. Each has the id of the plan's operation that it stands for."""
    budgets: Mapping[Resource, int]
    at_start: tuple[int, ...] = ()
    at_end: tuple[int, ...] = ()
    """The plan's changes of volume that take effect as the run begins, and as it ends."""
    least_ms: float = 0.0
    """Until the changes `at_start` have reached the links that those `at_end` need."""


def prune(plan: Plan) -> PrunedPlan:
    volume_only = _volume_only(plan)
    if not volume_only:
        return PrunedPlan(plan.operations, plan.budgets)
    budgets = dict(plan.budgets)
    choices = {other for operation in plan.operations for other in operation.any_of}
    at_start: dict[int, None] = {}
    for each in plan.operations:
        waits = each.any_of or each.delay_ms or each.reserve or each.id in choices
        if each.id in volume_only and not waits and all(n in at_start for n in each.after):
            at_start[each.id] = None
            for towards, amount in each.release:
                budgets[each.switch, towards] += amount

    needed, at_end = _without_last(plan.operations, volume_only, at_start)
    wanted = _reserved(needed)
    delays = _needed_delays(plan.operations, needed, budgets, wanted, at_start)
    budgets = {r: free for r, free in budgets.items() if wanted.get(r, free) > free}

    kept: list[Operation] = []
    awaited: set[int] = set()
    least_ms = 0.0
    for each in reversed(needed):
        if not delays.get(each.id, True):
            continue
        each = _trimmed(each, budgets, at_start)
        is_used = each.rule or each.task or each.reserve or each.release or each.id in awaited
        if is_used or (each.delay_ms and (each.after or each.any_of)):
            awaited.update(each.after, each.any_of)
            kept.append(each)
        else:
            least_ms = max(least_ms, each.delay_ms)
    return PrunedPlan(kept[::-1], budgets, tuple(at_start), tuple(at_end), least_ms)


def _reserved(operations: list[Operation]) -> dict[Resource, int]:
    total: dict[Resource, int] = {}
    for each in operations:
        for towards, amount in each.reserve:
            total[each.switch, towards] = total.get((each.switch, towards), 0) + amount
    return total


def _needed_delays(
    planned: list[Operation],
    needed: list[Operation],
    budgets: Mapping[Resource, int],
    wanted: Mapping[Resource, int],
    at_start: Collection[int],
) -> dict[int, bool]:
    """For each operation that does no more than release capacity after a delay: is it needed?

    The quickest go first. The rest are not needed once all releases so far cover what the plan
    reserves, and those that wait for time alone cover what the switches reserve: any other could
    be waiting for that very capacity. Nobody counts on the rest, as on a link with room to spare.
    """
    awaited = {other for each in needed for other in each.after + each.any_of}
    delays: list[Operation] = []
    lacking = {
        resource: amount - budgets[resource] for resource, amount in _reserved(planned).items()
    }
    for each in needed:
        does_more = each.rule or each.task or each.reserve or each.any_of or each.id in awaited
        if not does_more and len(each.release) == 1:
            delays.append(each)
        else:
            for towards, amount in each.release:
                lacking[each.switch, towards] -= amount
    unsure = {resource: amount - budgets[resource] for resource, amount in wanted.items()}
    found = {}
    for each in sorted(delays, key=lambda delay: delay.delay_ms):
        ((towards, amount),) = each.release
        resource = each.switch, towards
        found[each.id] = lacking[resource] > 0 or unsure.get(resource, 0) > 0
        lacking[resource] -= amount
        if resource in unsure and all(other in at_start for other in each.after):
            unsure[resource] -= amount
    return found


def _volume_only(plan: Plan) -> set[int]:
    """The operations whose rule differs from the one before it in nothing that a switch sees."""
    if plan.method == "tidy":  # it starts from tables that are not as they should be
        return set()
    with_tasks = {operation.flow for operation in plan.operations if operation.task}
    latest: dict[str, Rule] = {}
    found = set()
    for operation in plan.operations:
        rule = operation.rule
        if rule is None or rule.volume is None or rule.flow in with_tasks:
            continue
        before = latest.get(rule.flow) or _ingress_rule(plan.current.flows.get(rule.flow))
        latest[rule.flow] = rule
        # The slices leave out the volume.
        is_same = before and (before[:6], before[7:]) == (rule[:6], rule[7:])
        if is_same and rule.branches and not rule.metered:
            found.add(operation.id)
    return found


def _ingress_rule(flow: Flow | None) -> Rule | None:
    if flow is None:
        return None
    is_plain = len(flow.routes) == 1 and not flow.routes[0].tag
    return path_rule(flow, 0) if is_plain else flow_rules(flow)[flow.ingress, 0]


def _without_last(
    operations: list[Operation], volume_only: Collection[int], at_start: Collection[int]
) -> tuple[list[Operation], list[int]]:
    """What is left once the changes that can come last are taken out, and those changes."""
    needed, at_end = [], []
    awaited: set[int] = set()
    for each in reversed(operations):
        if each.id in at_start:
            continue
        if each.id not in awaited and not each.release:
            if each.id in volume_only:
                at_end.append(each.id)
                each = _changed(each, rule=None, reserve=(), moves_traffic=False)
            if not (each.rule or each.task or each.delay_ms):
                continue
        awaited.update(each.after, each.any_of)
        needed.append(each)
    return needed[::-1], at_end[::-1]


def _trimmed(each: Operation, scarce: Collection[Resource], done: Collection[int]) -> Operation:
    if not (each.reserve or each.release or each.after):
        return each
    switch = each.switch
    after = tuple([other for other in each.after if other not in done])
    reserve = each.reserve and tuple([a for a in each.reserve if (switch, a[0]) in scarce])
    release = each.release and tuple([a for a in each.release if (switch, a[0]) in scarce])
    if (after, reserve, release) == (each.after, each.reserve, each.release):
        return each
    return _changed(each, after=after, reserve=reserve, release=release)


def _changed(operation: Operation, **fields: Any) -> Operation:
    """`dataclasses.replace`, at a fifth of its cost."""
    return Operation(**{**vars(operation), **fields})
