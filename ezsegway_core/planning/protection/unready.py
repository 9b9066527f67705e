"""Plans beside switches that still forward, but take no instructions.

A cut flow may leave such a switch, and its old rule stays there. No packet reaches that rule, as
long as no prefix leads to it and the flow keeps its packets. This module sees to the first, and
`control.leftovers` to the second.
"""

from __future__ import annotations

from dataclasses import replace

from ezsegway_core.model.match import MatchIndex
from ezsegway_core.model.rules import prefix_rule
from ezsegway_core.plan.operations import Operation
from ezsegway_core.planning.draft import Draft
from ezsegway_core.planning.problem import Problem
from ezsegway_core.planning.protection.coverage import NO_ROOM, protection_gaps


def await_armed_ingresses(draft: Draft) -> None:
    """An unready ingress would still turn a flow whose backup loses its room, so the plan gets a
    step there, and must wait. Links that are down count as up, since they may return first.
    """
    problem, flows = draft.problem, draft.problem.target.flows
    unready = problem.elsewhere.unready
    if not unready or not any(flow.backup and flow.ingress in unready for flow in flows.values()):
        return
    whole = replace(problem.topology, down_links=frozenset(), down_switches=frozenset())
    before = protection_gaps(whole, problem.current.flows.values())
    for name, gaps in protection_gaps(whole, flows.values(), problem.elsewhere.claims).items():
        crowded = {link for link, why in gaps.items() if why == NO_ROOM}
        if flows[name].ingress in unready and crowded.difference(before.get(name, ())):
            draft.add(draft.move(name, "disarm"), flows[name].ingress).disarms = True


def spare_unready(operations: list[Operation], problem: Problem) -> None:
    """Takes its operations from each unready switch at which they only remove such rules.

    Packets may still be passing it, so the ingress does the waiting for them in its place.
    """
    own = [operation for operation in operations if operation.switch in problem.elsewhere.unready]
    if not own:
        return
    prefixes = MatchIndex([prefix_rule("", p, "").match or () for p in problem.current.prefixes])
    needed = {each.switch for each in own if not _can_be_spared(each, problem, prefixes)}
    for operation in own:
        if operation.switch not in needed:
            operation.switch, operation.rule = problem.target.flows[operation.flow].ingress, None


def _can_be_spared(operation: Operation, problem: Problem, prefixes: MatchIndex) -> bool:
    flow, rule = problem.target.flows.get(operation.flow), operation.rule
    if not flow or operation.switch in flow.switches:
        return False
    if rule and (rule.branches or (not rule.tag and prefixes.overlapping(rule.match or ()))):
        return False
    return not (operation.reserve or operation.release or operation.task)
