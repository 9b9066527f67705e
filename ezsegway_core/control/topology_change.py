"""Refuses a new topology that the installed flows or an unfinished update could not live with."""

from __future__ import annotations

from ezsegway_core.control.recovery.repair_plan import check_room_for_two
from ezsegway_core.control.store import StoredState
from ezsegway_core.model.entries import entry_of
from ezsegway_core.model.errors import InputError, Refusal
from ezsegway_core.model.network import Topology
from ezsegway_core.model.rules import configuration_rules

_AFRESH = "If the old network is gone, stop the global app and run `ezsegway reset`"


def check_topology_change(state: StoredState, topology: Topology) -> None:
    """Raises InputError or Refusal."""
    old = state.topology or Topology({}, ())
    if busy := state.open_updates:
        raise Refusal(f"update {busy[0].id} is not over; wait for it, or cancel it. {_AFRESH}")
    is_rebased = topology.base_priority != old.base_priority
    for update in state.unsettled_updates:
        if is_rebased:
            raise Refusal(f"base_priority cannot change until update {update.id} is at rest")
        if not _keeps_wiring(old, topology, update.switches):
            raise Refusal(
                f"update {update.id} has not come to rest, and may be using a switch or link "
                f"that this topology drops or rewires. {_AFRESH}"
            )
    for rule in configuration_rules(state.installed):
        try:
            entry_of(rule, topology)
        except KeyError:
            cause = f"lacks a switch or link that {rule.flow!r} uses at {rule.switch!r}"
            raise InputError(f"{cause}; move that first. {_AFRESH}", ("links",)) from None
    if is_rebased:
        check_room_for_two(topology, state.installed)


def _keeps_wiring(old: Topology, new: Topology, switches: set[str]) -> bool:
    return switches <= new.switches.keys() and all(
        hop in new.link and new.port(*hop) == old.port(*hop)
        for hop in old.link
        if switches.issuperset(hop)
    )
