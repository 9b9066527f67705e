"""What one attempt at an update needs, and what it writes in the update's record.

An attempt is one plan and its run. An update that is stopped goes on with another.
"""

from __future__ import annotations

from ezsegway_core.control.health import Health
from ezsegway_core.control.leftovers import (
    Leftovers,
    at_dead_switches,
    in_the_way,
    merged,
    on_old_paths,
)
from ezsegway_core.control.prepared_plan import PreparedPlan
from ezsegway_core.control.updates import Patch, Update
from ezsegway_core.model.update_status import UpdateStatus


def needed_switches(
    update: Update, prepared: PreparedPlan, health: Health, leftovers: Leftovers
) -> set[str]:
    """Those that it waits for. A silent one that it only passes gets a warning."""
    uncleared = in_the_way(leftovers, prepared.undo, prepared.change) & health.states.keys()
    needed, passes = {*prepared.installs, *uncleared}, prepared.passes
    if update.attempts:
        return needed | passes
    concerned = health.states if update.request.replaces_unknown else passes
    entered = () if update.request.options.allow_blocked else prepared.enters
    return {*needed, *entered, *health.about_to_be_read(concerned)}


def begin_attempt(
    update: Update, prepared: PreparedPlan, health: Health, unready: frozenset[str]
) -> Leftovers:
    """Returns where the attempt will leave old rules."""
    _note_flows(update, prepared)
    update.move_to(UpdateStatus.RUNNING)
    update.unsettled = True
    # Recovery reads all of its flows, also those that an earlier attempt has finished.
    update.switches = prepared.switches.union(prepared.passes if update.attempts else ())
    update.claims, update.tags = prepared.claims, prepared.tags
    update.attempts += 1
    result = update.result
    result.update(prepared.report, method=prepared.method)
    if unchecked := health.unchecked_words(prepared.switches | prepared.passes):
        result["warnings"] = [*prepared.report.get("warnings", ()), *unchecked]
    if prepared.rerouted:
        result["rerouted"] = sorted({*result.get("rerouted", ()), *prepared.rerouted})
    dead, silent = health.live.down_switches, unready if update.request.protects else frozenset()
    update.note_dead(dead)
    update.note_silent(silent)
    left = on_old_paths(prepared.undo, silent) if silent else {}
    return merged(left, at_dead_switches(update, dead))


def _note_flows(update: Update, prepared: PreparedPlan) -> None:
    change = prepared.change
    if update.request.adoption:  # no earlier attempt has stored a flow
        update.before = update.after = None
    before, after = update.before or prepared.undo, update.after or change
    update.before = Patch({**prepared.undo.flows, **before.flows}, before.prefixes)
    # A flow that is stranded keeps its wanted path here, in case the link comes back.
    moved = {n: f for n, f in change.flows.items() if n not in prepared.stranded}
    update.after = Patch({**change.flows, **after.flows, **moved}, after.prefixes)


def end_attempt(update: Update, prepared: PreparedPlan) -> str | None:
    """For one that has run to its end. Says why the update has failed all the same, if it has."""
    update.settle()
    target = prepared.plan.target.flows if prepared.stranded else {}
    others = target.keys() - (update.after or Patch()).flows.keys()
    missed = [name for name in prepared.stranded if name not in others]
    reason = f"a link is down on the target path of: {', '.join(missed[:20])}" if missed else None
    if prepared.refusal:
        reason = prepared.refusal.reason
        update.result.update(prepared.refusal.details)
    if (before := update.before) and (after := update.after):
        # Flows that only made way are back, and no business of a rollback.
        back = {name for name, flow in after.flows.items() if before.flows.get(name) == flow}
        update.before, update.after = (
            Patch({n: flow for n, flow in patch.flows.items() if n not in back}, patch.prefixes)
            for patch in (before, after)
        )
    return reason
