"""Finds switches and links with Ryu's LLDP topology service. Run it beside the global app.

It only proposes a topology, at GET /discovery: a lost LLDP packet must not change a live network.
"""

from __future__ import annotations

import re
import time
from dataclasses import replace
from typing import Any

from webob import Request, Response

from ezsegway_core.model.errors import Refusal
from ezsegway_core.model.formats.topology_format import topology_json
from ezsegway_core.model.formats.units import format_rate
from ezsegway_core.model.network import Link, Switch, Topology
from local_agent import ryu_compat
from ryu_apps import events
from ryu_apps.rest.api import BASE, json_response
from topo.discovered import overlay

LOCAL_LATENCY_MS = 10
"""Below this, LLDP's trips differ mostly by the controller's own delay. To route by them would put
all flows on whichever of several equal paths happened to measure least."""
ASSUMED_CAPACITY = 10**9

_service = ryu_compat.load("topology.switches")
ryu_compat.cfg.CONF.set_default("observe_links", True)

SwitchPort = tuple[int, int]
"""A datapath id and a port number."""

_OPERATION = {
    "operationId": "getDiscovery",
    "summary": "The `topology` that LLDP has found so far, and `warnings` about it.",
    "responses": {
        "200": {"description": "What was found.", "content": {"application/json": {"schema": {}}}},
        "default": {"$ref": "#/components/responses/Conflict"},
    },
}


class DiscoveryApp(ryu_compat.App):
    OFP_VERSIONS = (ryu_compat.ofproto.OFP_VERSION,)
    _CONTEXTS = {"switches": _service.Switches}  # noqa: RUF012

    def __init__(self, *args: Any, **named: Any) -> None:
        super().__init__(*args, **named)
        self._lldp = named["switches"]
        self._delay_ms: dict[SwitchPort, float] = {}

    def start(self) -> None:
        super().start()
        app = ryu_compat.app_manager.lookup_service_brick(events.APP_NAME)
        if app is None:
            ryu_compat.fail("ryu_apps.discovery_app runs beside ryu_apps.global_app")
        self._leadership = app.leadership
        app.api.add("GET", f"{BASE}/discovery", self._answer, operation=_OPERATION)

    @ryu_compat.set_ev_cls(ryu_compat.ofp_event.EventOFPPacketIn, ryu_compat.MAIN_DISPATCHER)
    def _time_lldp(self, event: Any) -> None:
        """The quickest trip from us, over the link and back to us. It can only overstate the
        link's latency, which makes waits longer and never too short."""
        try:
            origin = _service.LLDPPacket.lldp_parse(event.msg.data)
        except Exception:  # Ryu's parser has many ways to say that a packet is not its own
            return
        for port, data in self._lldp.ports.items():
            if (port.dpid, port.port_no) == origin and data.timestamp:
                trip_ms = (time.time() - data.timestamp) * 1000
                self._delay_ms[origin] = min(trip_ms, self._delay_ms.get(origin, trip_ms))

    def _answer(self, _: Request) -> Response:
        if duplicates := self._leadership.runtime.duplicate_dpids:
            raise Refusal(f"{'; '.join(duplicates.values())}. Give each switch its own")
        leader = self._leadership.active
        known = leader.controller.state.topology if leader else None
        ports = {
            (dpid, number): port
            for dpid, state in self._lldp.port_state.items()
            for number, port in state.items()
        }
        if not ports:
            raise Refusal("no switch has connected to the global app by OpenFlow 1.3 yet")
        seen = {
            ((k.src.dpid, k.src.port_no), (k.dst.dpid, k.dst.port_no)) for k in self._lldp.links
        }
        warnings: list[str] = []
        topology = _topology(ports, seen, self._delay_ms, _link_ports(known), warnings)
        if known:
            topology = overlay(topology, known, warnings.append, keep_switches=True)
        return json_response({"topology": topology_json(topology), "warnings": warnings})


def _link_ports(known: Topology | None) -> set[SwitchPort]:
    if known is None:
        return set()
    return {(known.switches[a].dpid or 0, known.port(a, b) or 0) for a, b in known.link}


def _topology(
    ports: dict[SwitchPort, Any],
    seen: set[tuple[SwitchPort, SwitchPort]],
    delay_ms: dict[SwitchPort, float],
    known_link_ports: set[SwitchPort],
    warnings: list[str],
) -> Topology:
    names = _names(ports)
    links: dict[tuple[int, int], Link] = {}
    pairs = sorted(pair for pair in seen if ports.keys() >= set(pair))
    # Of parallel links, the one in use comes first.
    for near, far in sorted(pairs, key=lambda pair: not known_link_ports.issuperset(pair)):
        a, b = names[near[0]], names[far[0]]
        if (far, near) not in seen:
            warnings.append(f"{a} - {b} is left out: LLDP has only come through in one direction")
        elif near[0] < far[0] and (near[0], far[0]) in links:
            warnings.append(f"{a} - {b}: only one of its parallel links is used")
        elif near[0] < far[0]:
            capacity = 1000 * min(ports[near].curr_speed, ports[far].curr_speed)
            if not capacity:
                warnings.append(
                    f"{a} - {b} tells no speed; {format_rate(ASSUMED_CAPACITY)} is assumed"
                )
            latency_ms = round(max(delay_ms.get(end, 0.0) for end in (near, far)), 3)
            link = Link(a, b, capacity or ASSUMED_CAPACITY, latency_ms, near[1], far[1])
            links[near[0], far[0]] = link
    if all(link.latency_ms < LOCAL_LATENCY_MS for link in links.values()):
        links = {ends: replace(link, weight=1) for ends, link in links.items()}
    linked = known_link_ports.union(*seen)
    edge = sorted(port for port in ports.keys() - linked if port[1] <= ryu_compat.ofproto.OFPP_MAX)
    down = [port for port in edge if _is_down(ports[port])]
    for dpid, number in down:
        warnings.append(f"port {number} of {names[dpid]} is down, so what it leads to is unknown")
    host_port = dict(port for port in reversed(edge) if port not in down)
    switches = {name: Switch(name, dpid, host_port.get(dpid)) for dpid, name in names.items()}
    return Topology(switches, tuple(links.values()))


def _is_down(port: Any) -> bool:
    of = ryu_compat.ofproto
    return bool(port.config & of.OFPPC_PORT_DOWN or port.state & of.OFPPS_LINK_DOWN)


def _names(ports: dict[SwitchPort, Any]) -> dict[int, str]:
    """Open vSwitch names its local port after the bridge."""
    dpids = sorted({dpid for dpid, _ in ports})
    local = {dpid: ports.get((dpid, ryu_compat.ofproto.OFPP_LOCAL)) for dpid in dpids}
    names = {dpid: port.name.decode("ascii", "replace") for dpid, port in local.items() if port}
    are_sound = all(re.fullmatch(r"[\w.-]+", name, re.ASCII) for name in names.values())
    if are_sound and len(set(names.values())) == len(dpids):
        return names
    return {dpid: f"s{dpid}" for dpid in dpids}
