"""Adds to a plan the rules of the backups that come and go, and says what stays unprotected."""

from __future__ import annotations

from ezsegway_core.model.rules import standby_rules
from ezsegway_core.model.vias import link_text
from ezsegway_core.planning.congestion.explanation import some, warn
from ezsegway_core.planning.draft import Draft
from ezsegway_core.planning.protection.coverage import gaps_json, protection_gaps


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
    """Lists every gap, and warns of those that the update brings."""
    problem = draft.problem
    later = protection_gaps(problem.topology, problem.target.flows.values())
    if not later:
        return
    draft.report["unprotected"] = gaps_json(problem.topology, later)
    before = protection_gaps(problem.topology, problem.current.flows.values())
    new = [
        f"{name!r} against {link_text(link)}, as {why}"
        for name, gaps in later.items()
        for link, why in gaps.items()
        if link not in before.get(name, ())
    ]
    if new:
        warn(draft, f"flows are unprotected: {some(new, '; ')}")
