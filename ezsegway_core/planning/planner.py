"""From a request to a plan."""

from __future__ import annotations

from collections.abc import Collection

from ezsegway_core.model.flows import Configuration
from ezsegway_core.model.network import Topology
from ezsegway_core.model.options import Options
from ezsegway_core.pipeline.capabilities import check_plan, naming_limits, options_for
from ezsegway_core.plan.gc_pause import gc_paused
from ezsegway_core.plan.operations import Plan
from ezsegway_core.planning.admission import check_update
from ezsegway_core.planning.assembly import assemble
from ezsegway_core.planning.congestion.deadlocks import schedule_update
from ezsegway_core.planning.destinations.beside_flows import with_prefix_shadows
from ezsegway_core.planning.destinations.prefix_admission import check_prefixes
from ezsegway_core.planning.destinations.prefix_moves import draft_prefixes
from ezsegway_core.planning.draft import Draft
from ezsegway_core.planning.flow_moves import draft_flows
from ezsegway_core.planning.in_order.in_order_moves import draft_in_order, flows_to_keep_in_order
from ezsegway_core.planning.in_order.restrictions import check_in_order
from ezsegway_core.planning.overlaps import find_shadows
from ezsegway_core.planning.problem import OtherActivity, Problem
from ezsegway_core.planning.protection.backup_moves import draft_backups, report_protection
from ezsegway_core.planning.protection.backups import (
    uses_backups,
    with_backups,
    with_disjoint_pairs,
)
from ezsegway_core.planning.protection.unready import await_armed_ingresses
from ezsegway_core.planning.routing.target_paths import with_paths
from ezsegway_core.planning.steady_tags import with_steady_tags


@gc_paused()
def plan_update(
    topology: Topology,
    current: Configuration,
    target: Configuration,
    options: Options | None = None,
    elsewhere: OtherActivity | None = None,
) -> Plan:
    """A plan that is safe under any timing and cannot deadlock. Raises InputError or Refusal."""
    options, elsewhere = options or Options(), elsewhere or OtherActivity()
    return plan_admitted(admit(topology, current, target, options, elsewhere, from_file=True))


def plan_admitted(problem: Problem) -> Plan:
    with naming_limits(problem.topology):
        plan = assemble(*schedule_update(problem, draft_update))
    check_plan(problem.topology, plan)
    return plan


def draft_update(problem: Problem, apart: Collection[str] = ()) -> Draft:
    """The flows `apart` are left to the caller."""
    draft = Draft(problem)
    in_order = flows_to_keep_in_order(problem)
    draft_flows(draft, {*apart, *in_order})
    draft_in_order(draft, in_order)
    draft_prefixes(draft)
    draft_backups(draft)
    await_armed_ingresses(draft)
    report_protection(draft)
    return draft


def admit(
    topology: Topology,
    current: Configuration,
    target: Configuration,
    options: Options,
    elsewhere: OtherActivity,
    from_file: bool = False,
) -> Problem:
    """Unless it is `from_file`, `current` is what the switches hold, tags included."""
    options = options_for(topology, options.checked())
    seconds = options.search_seconds
    current = with_paths(topology, Configuration(), current, "current", seconds)
    wanted, target = target, with_paths(topology, current, target, "target", seconds)
    if has_backups := uses_backups(topology, current, target):
        new = (n for n, flow in wanted.flows.items() if not flow.routes and n not in current.flows)
        target = with_disjoint_pairs(topology, target, new)
    if has_backups and from_file:
        current, _ = with_steady_tags(topology, current, Configuration(), elsewhere.tags, True)
        current = with_backups(topology, Configuration(), current, elsewhere)
    current, target = with_steady_tags(topology, current, target, elsewhere.tags, from_file)
    if has_backups:
        target = with_backups(topology, current, target, elsewhere)
    shadows = find_shadows(topology, current, target)
    problem = Problem(topology, current, target, options, elsewhere, shadows)
    check_prefixes(problem)
    check_update(problem)
    problem = with_prefix_shadows(problem)
    if "in-order" in options.guarantee:
        check_in_order(problem)
    return problem
