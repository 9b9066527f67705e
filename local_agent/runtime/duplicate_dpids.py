"""Tells a second switch with the same datapath id from one that connects again, or is replaced."""

from __future__ import annotations

import logging
from dataclasses import dataclass
from typing import Any

from local_agent.ryu_compat import hub
from local_agent.ryu_compat import ofproto as of

LOG = logging.getLogger(__name__)

REMEMBERED_MS = 20_000
"""Longer than the 8 s that Open vSwitch waits at most before it connects again."""
ECHO_S = 5


@dataclass
class _Conflict:
    owner: Any
    """The datapath that had the id first."""
    description: str
    seen_ms: float
    owner_is_alive: bool = False
    """It has spoken since the other one came, so that one is no replacement."""


class DuplicateDpids:
    """Two connections are of different switches if none of their ports share an address."""

    def __init__(self) -> None:
        self._conflicts: dict[int, _Conflict] = {}

    def current(self, now: float) -> dict[int, str]:
        """Each id that two switches have lately claimed at once, with words that name the two."""
        return {
            dpid: conflict.description
            for dpid, conflict in self._conflicts.items()
            if now - conflict.seen_ms < REMEMBERED_MS
        }

    def admits(self, datapath: Any, connected: Any | None, now: float) -> bool:
        """`connected` is the datapath that has this id already.

        The first switch keeps the id while it is away, since it may only be restarting, and Ryu's
        LLDP service disconnects it whenever the second one calls.
        """
        if datapath.id in self.current(now):
            conflict = self._conflicts[datapath.id]
            if _is_same(conflict.owner, datapath):
                conflict.owner_is_alive = True
                return True
            if conflict.owner_is_alive:
                conflict.seen_ms = now
            return False
        if connected is None or _is_same(connected, datapath):
            return True
        description = (
            f"{_describe(connected)} and {_describe(datapath)} both have the datapath id "
            f"{datapath.id:#x}"
        )
        LOG.error("%s; the second is refused", description)
        conflict = self._conflicts[datapath.id] = _Conflict(connected, description, now)
        hub.spawn(_ask_owner, conflict)
        return False


def _ask_owner(conflict: _Conflict) -> None:
    """The framework sends no echo by default, so it would never notice that a switch has died."""
    owner = conflict.owner
    echo = owner.ofproto_parser.OFPEchoRequest(owner)
    xid = owner.set_xid(echo)
    owner.unreplied_echo_requests.append(xid)
    owner.send_msg(echo)
    hub.sleep(ECHO_S)
    if xid in owner.unreplied_echo_requests:
        owner.close()
    else:
        conflict.owner_is_alive = True


def _addresses(datapath: Any) -> dict[int, str]:
    ports = getattr(datapath, "ports", None) or {}
    return {n: port.hw_addr for n, port in ports.items() if port.hw_addr != "00:00:00:00:00:00"}


def _is_same(one: Any, other: Any) -> bool:
    first, second = _addresses(one), _addresses(other)
    if first.keys() - {of.OFPP_LOCAL} and second.keys() - {of.OFPP_LOCAL}:
        first.pop(of.OFPP_LOCAL, None)  # a copied configuration can give two bridges that address
    return not first or not second or not set(first.values()).isdisjoint(second.values())


def _describe(datapath: Any) -> str:
    """The highest port is the local one, which Open vSwitch names after the bridge."""
    port = datapath.ports[max(datapath.ports)]
    name = port.name.decode("ascii", "replace")
    return f"the switch at {datapath.address[0]} with the port {name!r} ({port.hw_addr})"
