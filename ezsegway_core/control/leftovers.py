"""Keeps track of the old rules that stay in a switch because it could not be told to remove them.

That happens when a flow leaves a switch that is dead, or a protected flow one that is silent.
Recovery removes them once it has read the switch. Until then they are stored, so that they are not
mistaken for rules that the store has lost track of.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping

from ezsegway_core.control.updates import Patch, Update
from ezsegway_core.model.flows import Flow
from ezsegway_core.model.match import MatchIndex, without_in_port

Leftovers = Mapping[str, frozenset[str]]
"""By flow or prefix: the switches that may still hold such rules of it."""


def merged(*parts: Leftovers) -> Leftovers:
    found: dict[str, frozenset[str]] = {}
    for part in parts:
        for name, switches in part.items():
            found[name] = found.get(name, frozenset()) | switches
    return {name: switches for name, switches in found.items() if switches}


def at_dead_switches(update: Update, dead: frozenset[str]) -> Leftovers:
    own = dead & update.switches
    if not own or update.request.adoption:
        return {}
    patches = filter(None, (update.before, update.after))
    return {name: own for patch in patches for name in patch.names}


def on_old_paths(old: Patch, among: Collection[str]) -> Leftovers:
    """An ingress has none: its rule is the one that is replaced."""
    return {
        name: frozenset(flow.switches | flow.backup_switches).intersection(among) - {flow.ingress}
        for name, flow in old.flows.items()
        if flow
    }


def without_cleared(known: Leftovers, cleared: Collection[str], kept: Collection[str]) -> Leftovers:
    """The switches `cleared` have none any more, except of the flows and prefixes `kept`."""
    return merged({n: own if n in kept else own.difference(cleared) for n, own in known.items()})


def in_the_way(known: Leftovers, old: Patch, new: Patch) -> set[str]:
    """The switches that must be cleared before this change.

    Packets that a flow gives up go on by other rules, which may lead them into its leftovers.
    """

    def claim(flow: Flow | None) -> object:
        return flow and (flow.ingress, flow.match, flow.priority)

    named = (name for name in known.keys() & new.flows.keys() if old.flows.get(name))
    changed = (name for name in named if claim(old.flows[name]) != claim(new.flows[name]))
    return {switch for name in changed for switch in known[name]}


def leads_into(known: Leftovers, new: Patch, unsettled: Update) -> bool:
    """Whether new paths meet the leftovers of an update's flows, which stay until it is settled."""
    old = unsettled.before.flows if unsettled.before else {}
    for flow in filter(None, map(old.get, known)):
        index = MatchIndex([without_in_port(flow.match or ())])
        passing = (each for each in new.flows.values() if each and each.switches & known[flow.id])
        if any(index.overlapping(each.match or ()) for each in passing):
            return True
    return False
