"""Lays what is known of a network over the wiring that LLDP found."""

from __future__ import annotations

from dataclasses import replace

from ezsegway_core.model.errors import InputError
from ezsegway_core.model.network import Link, Topology
from topo.importers import Warn


def overlay(
    found: Topology, written: Topology, warn: Warn, keep_switches: bool = False
) -> Topology:
    """Datapath ids and ports come from `found`; all else from `written`, where it has the part.

    A switch is recognised by its datapath id, or else by its name. LLDP does not cross a link that
    is down, so a written link stays unless one of its ports now leads elsewhere. A written switch
    that was not found stays only with `keep_switches`, and then no other takes its name.
    """
    by_dpid = {switch.dpid: name for name, switch in written.switches.items()}
    names = {name: by_dpid.get(switch.dpid, name) for name, switch in found.switches.items()}
    for name, switch in found.switches.items():
        namesake = written.switches.get(names[name], switch)
        if keep_switches and namesake.dpid not in (None, switch.dpid):
            raise InputError(
                f"the switch with the datapath id {switch.dpid:#x} calls itself {name!r}, which "
                f"the topology has as {namesake.dpid:#x}; rename it, or correct the topology"
            )
    if len(set(names.values())) < len(names):
        raise InputError("the topology gives one switch the name that another switch calls itself")
    switches = dict(written.switches) if keep_switches else {}
    for name, switch in found.switches.items():
        switches[names[name]] = replace(written.switches.get(names[name], switch), dpid=switch.dpid)
    for name in sorted(written.switches.keys() - names.values()):
        warn(f"switch {name!r} was not found, and is {'kept' if keep_switches else 'left out'}")

    links = []
    for link in found.links:
        a, b = names[link.a], names[link.b]
        known = written.link.get((a, b), link)
        is_as_known = _ends(known) == {(a, link.a_port), (b, link.b_port)}
        moved = replace(known, a=a, b=b, a_port=link.a_port, b_port=link.b_port)
        links.append(known if is_as_known else moved)
    pairs = {frozenset((link.a, link.b)) for link in links}
    linked = {end for link in links for end in _ends(link)}
    for link in written.links:
        if frozenset((link.a, link.b)) not in pairs:
            ends = _ends(link)
            stays = linked.isdisjoint(ends) and all(s in switches and port for s, port in ends)
            if stays:
                links.append(link)
                linked |= ends
            fate = "kept, since it may only be down" if stays else "left out"
            warn(f"the link {link.a} - {link.b} was not found, and is {fate}")

    for name, switch in found.switches.items():
        known_switch = switches[names[name]]
        choices = (known_switch.host_port, switch.host_port)
        port = next((p for p in choices if p and (names[name], p) not in linked), None)
        switches[names[name]] = replace(known_switch, host_port=port)
    controller = written.controller if written.controller in switches else None
    return replace(written, switches=switches, links=tuple(links), controller=controller)


def _ends(link: Link) -> set[tuple[str, int | None]]:
    return {(link.a, link.a_port), (link.b, link.b_port)}
