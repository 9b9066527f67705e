"""Adds to a plan the rules of the backups that come and go, and says what stays unprotected."""

from __future__ import annotations

from ezsegway_core.model.rules import standby_rules
from ezsegway_core.model.vias import link_text
from ezsegway_core.planning.congestion.explanation import some, warn
from ezsegway_core.planning.draft import Draft
from ezsegway_core.planning.protection.coverage import NO_ROOM, gaps_json, protection_gaps


def draft_backups(draft: Draft) -> None:
    """No packet is on a backup, so its rules wait only for the ingress to promise not to turn."""
    for old, new in draft.problem.changes:
        if (old.backup if old else ()) == (new.backup if new else ()):
            continue
        if old and old.backup:
            move = draft.move(old.id, "remove backup")
            disarmed = draft.add(move, old.ingress)
            disarmed.disarms = True
            for rule in standby_rules(old).values():
                draft.add(move, rule.switch, rule.removal(), [disarmed], cleanup=True)
        if new and new.backup:
            move = draft.move(new.id, "add backup")
            for rule in standby_rules(new).values():
                draft.add(move, rule.switch, rule, is_new=True)


def report_protection(draft: Draft) -> None:
    """Lists every gap, and warns of those that the update brings.

    An ingress that cannot be reached would still turn a flow whose room is gone, so the plan gets
    a step there, and waits for it.
    """
    problem = draft.problem
    later = protection_gaps(problem.topology, problem.target.flows.values())
    if not later:
        return
    draft.report["unprotected"] = gaps_json(problem.topology, later)
    before = protection_gaps(problem.topology, problem.current.flows.values())
    new = [
        (problem.target.flows[name], link, why)
        for name, gaps in later.items()
        for link, why in gaps.items()
        if link not in before.get(name, ())
    ]
    for flow in dict.fromkeys(flow for flow, _, why in new if why == NO_ROOM):
        if flow.ingress in problem.elsewhere.unready:
            draft.add(draft.move(flow.id, "disarm"), flow.ingress).disarms = True
    if new:
        words = [f"{flow.id!r} against {link_text(link)}, as {why}" for flow, link, why in new]
        warn(draft, f"flows are unprotected: {some(words, '; ')}")
