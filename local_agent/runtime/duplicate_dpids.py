"""Tells a second switch with the same datapath id from a switch that connects again."""

from __future__ import annotations

import logging
from typing import Any, NamedTuple

LOG = logging.getLogger(__name__)

REMEMBERED_MS = 20_000
"""Longer than the 8 s that Open vSwitch waits at most before it connects again."""


class _Conflict(NamedTuple):
    owner: frozenset[str]
    """The port addresses of the switch that had the id first."""
    description: str
    seen_ms: float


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

        The first switch keeps the id through a short absence, because Ryu's LLDP service
        disconnects it whenever the second one calls.
        """
        is_known = datapath.id in self.current(now)
        if connected is None:
            return not is_known or _is_same(self._conflicts[datapath.id].owner, datapath)
        owner = _addresses(connected)
        if _is_same(owner, datapath):
            return True
        description = (
            f"{_describe(connected)} and {_describe(datapath)} both have the datapath id "
            f"{datapath.id:#x}"
        )
        if not is_known:
            LOG.error("%s; the second is refused", description)
        self._conflicts[datapath.id] = _Conflict(owner, description, now)
        return False


def _ports(datapath: Any) -> dict[int, Any]:
    return getattr(datapath, "ports", None) or {}


def _addresses(datapath: Any) -> frozenset[str]:
    return frozenset(port.hw_addr for port in _ports(datapath).values()) - {"00:00:00:00:00:00"}


def _is_same(owner: frozenset[str], datapath: Any) -> bool:
    addresses = _addresses(datapath)
    return not owner or not addresses or not owner.isdisjoint(addresses)


def _describe(datapath: Any) -> str:
    """The highest port is the local one, which Open vSwitch names after the bridge."""
    port = _ports(datapath)[max(_ports(datapath))]
    name = port.name.decode("ascii", "replace")
    return f"the switch at {datapath.address[0]} with the port {name!r} ({port.hw_addr})"
