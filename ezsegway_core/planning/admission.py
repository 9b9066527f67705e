"""Refuses an update that is wrong as a whole, although each of its flows reads well."""

from __future__ import annotations

from collections import defaultdict
from typing import NoReturn

from ezsegway_core.model.errors import InputError, Refusal
from ezsegway_core.model.flows import Configuration, Flow
from ezsegway_core.model.formats.units import format_rate
from ezsegway_core.model.match import overlapping_pairs, without_in_port
from ezsegway_core.model.network import Part, hops
from ezsegway_core.model.splits import SLOTS
from ezsegway_core.model.update_status import UpdateStatus
from ezsegway_core.plan.operations import TABLE
from ezsegway_core.planning.problem import Problem


def check_update(problem: Problem) -> None:
    for old, new in problem.changes:
        if old and new:
            _check_identity(problem.target, old, new)
    _check_paths_are_up(problem)
    _check_drained(problem)
    _check_capacity(problem)


def _fail(configuration: Configuration, flow: Flow, key: str, cause: str) -> NoReturn:
    side = "target" if configuration.flows.get(flow.id) is flow else "current"
    index = list(configuration.flows).index(flow.id) if side == "target" else None
    place = (side, "flows") if index is None else (side, "flows", index, key)
    raise InputError(cause, place, f"flow {flow.id!r}")


def _path_key(flow: Flow) -> str:
    return "tree" if flow.multicast else "path" if len(flow.routes) == 1 else "paths"


def _check_identity(target: Configuration, old: Flow, new: Flow) -> None:
    advice = "remove the flow, and add one with another id"
    if old.ingress != new.ingress:
        cause = f"its traffic enters at {old.ingress!r}, which no rule can change; {advice}"
        _fail(target, new, _path_key(new), cause)
    if old.match != new.match and None not in (old.match, new.match):
        _fail(target, new, "match", f"a flow's match cannot change; {advice}")


def _check_paths_are_up(problem: Problem) -> None:
    topology = problem.topology
    if not topology.down_links and not topology.down_switches:
        return
    for old, new in problem.changes:
        for route in new.routes if new else ():
            for hop in hops(route.path) or [(route.path[0],) * 2]:
                if new and not topology.is_up(hop) and not (old and old.routes == new.routes):
                    raise Refusal(
                        f"flow {new.id!r} would need the link {hop[0]}-{hop[1]}, which is down",
                        details={"flows": [new.id]},
                    )


def _check_drained(problem: Problem) -> None:
    topology = problem.topology
    switches = topology.switches.values()
    if not any(link.drained for link in topology.links) and not any(s.drained for s in switches):
        return

    def crossed(flow: Flow | None) -> set[Part]:
        return {p for r in (flow.routes if flow else ()) for p in topology.drained_parts(r.path)}

    for old, new in problem.changes:
        if new and (entered := crossed(new) - crossed(old)):
            raise Refusal(
                f"flow {new.id!r} would cross {' - '.join(min(entered))}, which is drained",
                details={"flows": [new.id]},
            )


def _check_capacity(problem: Problem) -> None:
    """A link that is overloaded already may stay so, if the target does not add to it."""
    for (switch, towards), load in problem.target_use.items():
        size = problem.capacity.get((switch, towards), load)
        if load <= max(size, problem.current_use.get((switch, towards), 0)):
            continue
        if towards == TABLE:
            raise Refusal(
                f"the target needs {load} rules in switch {switch!r}, whose table holds {size}",
                UpdateStatus.IMPOSSIBLE,
                {"tables": [{"switch": switch, "size": size, "needed": load}]},
            )
        users = [f for f in problem.target.flows.values() if (switch, towards) in f.loads()]
        changed = next(f for f in reversed(users) if problem.current.flows.get(f.id) != f)
        names = ", ".join(repr(flow.id) for flow in users[:8]) + ", ..." * (len(users) > 8)
        cause = (
            f"the target puts {format_rate(load)} on the link {switch}->{towards}, "
            f"over its capacity of {format_rate(size)} (flows {names})"
        )
        if any(len(flow.routes) > 1 and not flow.multicast for flow in users):
            cause += f"; each weighted path counts as its share rounded up to {SLOTS}ths"
        _fail(problem.target, changed, "volume", cause)


def find_shadows(current: Configuration, target: Configuration) -> dict[str, list[Flow]]:
    """Checks that no packet can be claimed by two flows, and maps each winner to its losers.

    Old and new rules are in the tables together, so both configurations are checked as one.
    """
    stay = target.flows
    flows = [*stay.values(), *(f for name, f in current.flows.items() if stay.get(name) != f)]
    by_id = defaultdict(list)
    for flow in flows:
        if flow.match is not None:
            by_id[flow.id].append(flow)
    forms = list(by_id.values())
    shadows: dict[str, list[Flow]] = defaultdict(list)
    for i, j in overlapping_pairs([without_in_port(form[0].match or ()) for form in forms]):
        earlier, later = forms[min(i, j)], forms[max(i, j)]
        shared = _switches(earlier) & _switches(later)
        if not shared:
            continue
        winner, loser = sorted((earlier, later), key=lambda form: -form[0].priority)
        blamed, other = (later, earlier) if later[0].id in stay else (earlier, later)
        overlap = f"its match overlaps that of flow {other[0].id!r} at switch {min(shared)!r}"
        if earlier[0].ingress != later[0].ingress:
            cause = f"{overlap}, which enters elsewhere; let the matches tell them apart"
        elif min(flow.priority for flow in winner) > max(flow.priority for flow in loser):
            if _in_port(winner[0]) in (None, _in_port(loser[0])):
                shadows[winner[0].id] += loser
                continue
            cause = f"{overlap}; in_port cannot tell them apart past the ingress"
        elif other[0].id in stay:
            cause = f"{overlap}; give one of them a higher priority, before and after the update"
        else:
            cause = f"{overlap}, which is being removed; keep that id, or remove it first"
        _fail(target, blamed[0], "match", cause)
    return dict(shadows)


def _switches(forms: list[Flow]) -> set[str]:
    return {switch for flow in forms for switch in flow.switches}


def _in_port(flow: Flow) -> int | None:
    return next((value for name, value, _ in flow.match or () if name == "in_port"), None)
