"""Carries the installed flows and the drains over to a new topology, or refuses it."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

from ezsegway_core.control.host_changes import with_new_hosts
from ezsegway_core.control.recovery.repair_plan import check_room_for_two
from ezsegway_core.control.recovery.unknown_rules import UnknownRules
from ezsegway_core.control.store import StoredState
from ezsegway_core.model.entries import entry_of
from ezsegway_core.model.errors import InputError, Refusal
from ezsegway_core.model.flows import Configuration, Path, Route
from ezsegway_core.model.network import Part, Topology, hops
from ezsegway_core.model.rules import configuration_rules
from ezsegway_core.model.vias import ends, is_via, switch_at
from ezsegway_core.planning.protection.detours import without_absent_paths

_AFRESH = "If the old network is gone, stop the global app and run `ezsegway reset`"


def with_drains(old: Topology, new: Topology, undrained: Collection[Part]) -> Topology:
    """What is drained stays so, unless it is among the `undrained`."""
    links = (new.counterpart(link) for link in old.links if link.drained)
    switches = ((name,) for name, switch in old.switches.items() if switch.drained)
    for part in (*switches, *(new.part(link) for link in links if link)):
        if part not in undrained and new.find(part):
            new = new.marked(part, True)
    return new


def relinked(installed: Configuration, old: Topology, new: Topology) -> Configuration:
    """The same forwarding, in the terms of a topology where links have gained or lost siblings."""
    if not old.has_parallel_links and not new.has_parallel_links:
        return installed

    def towards(switch: str, hop: str) -> str:
        link = new.counterpart(old.link[switch, hop]) if (switch, hop) in old.link else None
        return new.towards(switch, link) if link else hop

    def path_of(path: Path) -> Path:
        steps = (towards(a, b) for a, b in hops(path) if not is_via(a))
        return tuple(dict.fromkeys((path[0], *(n for hop in steps for n in (hop, switch_at(hop))))))

    def routes_of(routes: tuple[Route, ...]) -> tuple[Route, ...]:
        return tuple(route._replace(path=path_of(route.path)) for route in routes)

    return Configuration(
        {
            name: replace(
                flow,
                routes=routes_of(flow.routes),
                backup=routes_of(flow.backup),
                backup_path=flow.backup_path and path_of(flow.backup_path),
                home=routes_of(flow.home),
            )
            for name, flow in installed.flows.items()
        },
        {
            prefix: {switch: towards(switch, hop) for switch, hop in next_hops.items()}
            for prefix, next_hops in installed.prefixes.items()
        },
    )


def check_topology_change(state: StoredState, topology: Topology) -> Configuration:
    """Returns what is installed, `relinked`. Raises InputError or Refusal."""
    old = state.topology or Topology({}, ())
    if busy := state.open_updates:
        raise Refusal(f"update {busy[0].id} is not over; wait for it, or cancel it. {_AFRESH}")
    is_rebased = topology.base_priority != old.base_priority
    for update in state.unsettled_updates:
        if is_rebased:
            raise Refusal(
                f"base_priority cannot change until the rules of update {update.id} have been "
                "checked and repaired; `ezsegway doctor` says what holds that up"
            )
        if not _keeps_wiring(old, topology, update.switches):
            raise Refusal(
                f"the rules of update {update.id} have yet to be checked and repaired, and may use "
                f"a switch or link that this topology drops or rewires. {_AFRESH}"
            )
    installed = with_new_hosts(relinked(state.installed, old, topology), old, topology)
    flows = {name: without_absent_paths(flow, topology) for name, flow in installed.flows.items()}
    installed = replace(installed, flows=flows)
    for rule in configuration_rules(installed):
        try:
            entry_of(rule, topology)
        except KeyError:
            cause = f"lacks a switch or link that {rule.flow!r} uses at {rule.switch!r}"
            raise InputError(f"{cause}; move that first. {_AFRESH}", ("links",)) from None
    _check_tables(state, old, topology, installed)
    if is_rebased:
        check_room_for_two(topology, installed)
    return installed


def _check_tables(
    state: StoredState, old: Topology, new: Topology, installed: Configuration
) -> None:
    """Rules cannot move to another table without loss: only other programs' rules lead there."""
    both = old.switches.keys() & new.switches.keys()
    changed = {name for name in both if old.switches[name].table != new.switches[name].table}
    if not changed:
        return
    for name in sorted(changed & set().union(*state.leftovers.values())):
        raise Refusal(
            f"switch {name!r} may have old rules of ours in table {old.switches[name].table}, so "
            f"its table cannot change until it has answered. {_AFRESH}"
        )
    in_use = {rule.switch for rule in configuration_rules(installed)}
    for name in sorted(changed & in_use.union(*(u.switches for u in state.unsettled_updates))):
        raise Refusal(
            f"switch {name!r} has rules of ours in table {old.switches[name].table}, so its table "
            "cannot change; first drain it, and remove the flows and prefixes that begin or end "
            f"there. {_AFRESH}"
        )


def check_unknown_rules(old: Topology, new: Topology, unknown: UnknownRules) -> None:
    """Nobody would look for them in the old table again."""
    for name, _ in unknown.entries:
        before, after = old.switches.get(name), new.switches.get(name)
        if before and after and before.table != after.table:
            raise Refusal(
                f"switch {name!r} has rules of ours in table {before.table} that the store does "
                "not know, so its table cannot change; `ezsegway doctor` says how to remove them"
            )


def _keeps_wiring(old: Topology, new: Topology, switches: set[str]) -> bool:
    return switches <= new.switches.keys() and all(
        hop in new.link and new.port(*hop) == old.port(*hop)
        for hop in old.directions
        if switches.issuperset(ends(hop))
    )
