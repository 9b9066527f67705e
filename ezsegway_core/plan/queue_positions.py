"""Applies an update's discipline to its plan. Each flow is a sub-update."""

from __future__ import annotations

from dataclasses import replace

from ezsegway_core.espres.arrangement import WorkItem
from ezsegway_core.espres.disciplines import arrange
from ezsegway_core.model.rules import configuration_rules
from ezsegway_core.plan.operations import Operation, Plan


def scheduled_operations(plan: Plan) -> list[tuple[Operation, int]]:
    """Each operation, with any waits that the discipline adds, and its order in the queue.

    As in the plan, each comes after all that it waits for.
    """
    position, sequence, holds = arrange(plan.options.discipline, _items(plan))
    operations = list(plan.operations)
    for index, awaited in holds.items():
        waits = (*operations[index].after, *(operations[other].id for other in awaited))
        operations[index] = replace(operations[index], after=tuple(dict.fromkeys(waits)))
    return [(operations[index], position[index]) for index in sequence]


def _items(plan: Plan) -> list[WorkItem]:
    counts_rules = plan.options.discipline == "least-table"
    held = {rule[:3] for rule in configuration_rules(plan.current)} if counts_rules else set()
    places: dict[int, int] = {}
    items: list[WorkItem] = []
    for operation in plan.operations:
        rule, growth = operation.rule, 0
        if rule and counts_rules:
            growth = bool(rule.branches) - (rule[:3] in held)
            (held.add if rule.branches else held.discard)(rule[:3])
        after = tuple([places[o] for o in operation.after + operation.any_of if o in places])
        pinned = bool(operation.reserve or operation.release)
        can_wait = operation.cleanup and not pinned
        places[operation.id] = len(items)
        items.append(
            WorkItem(operation.switch, operation.flow, after, bool(rule), growth, can_wait, pinned)
        )
    return items
