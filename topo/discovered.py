"""Lays a file's figures over the wiring that LLDP found."""

from __future__ import annotations

from dataclasses import replace

from ezsegway_core.model.errors import InputError
from ezsegway_core.model.network import Topology
from topo.importers import Warn


def overlay(found: Topology, written: Topology, warn: Warn) -> Topology:
    """Datapath ids and ports come from `found`; all else from `written`, where it has the part.

    A switch is recognised by its datapath id, or else by its name.
    """
    by_dpid = {switch.dpid: name for name, switch in written.switches.items()}
    names = {name: by_dpid.get(switch.dpid, name) for name, switch in found.switches.items()}
    if len(set(names.values())) < len(names):
        raise InputError("the file gives one switch the name that another switch calls itself")
    switches = {}
    for name, switch in found.switches.items():
        known = written.switches.get(names[name], switch)
        port = known.host_port or switch.host_port
        switches[names[name]] = replace(known, dpid=switch.dpid, host_port=port)
    links = []
    for link in found.links:
        a, b = names[link.a], names[link.b]
        figures = written.link.get((a, b), link)
        links.append(replace(figures, a=a, b=b, a_port=link.a_port, b_port=link.b_port))
    controller = written.controller if written.controller in switches else None
    topology = replace(written, switches=switches, links=tuple(links), controller=controller)
    for name in written.switches.keys() - switches.keys():
        warn(f"switch {name!r} was not found, and is left out")
    for link in written.links:
        if (link.a, link.b) not in topology.link:
            warn(f"the link {link.a} - {link.b} was not found, and is left out")
    return topology
