"""What the controller knows of each switch and link."""

from __future__ import annotations

from dataclasses import replace
from math import inf

from ezsegway_core.model.network import Topology
from ezsegway_core.protocol.messages import Status


class Health:
    """A silent switch is not a dead one: it counts as dead only when all of its links are down."""

    def __init__(self, topology: Topology, silence_ms: float) -> None:
        self.topology = topology
        self.live = topology
        """The topology, with what is down, and with the table sizes that switches report."""
        self.surveyed: dict[str, int] = {}
        """The switches whose tables we know, each with the connection over which we read it."""
        self._silence_ms = silence_ms
        self._status: dict[str, Status] = {}
        self._silent_at: dict[str, float] = {}

    def hear(self, status: Status, now: float) -> None:
        switch = self.topology.switches.get(status.switch)
        known = self._status.get(status.switch)
        if switch is None or (known and known.serial > status.serial):
            return
        self._status[switch.name] = status
        if switch.agent:
            self._silent_at[switch.name] = now + self._silence_ms
        if self.surveyed.get(switch.name) != status.connection:
            self.surveyed.pop(switch.name, None)
        if known is None or known[2:] != status[2:]:
            self._refresh()

    def forget(self, name: str) -> None:
        self.surveyed.pop(name, None)
        self._silent_at.pop(name, None)
        if self._status.pop(name, None):
            self._refresh()

    def expire(self, now: float) -> None:
        for name in [name for name, at in self._silent_at.items() if at <= now]:
            self.forget(name)

    @property
    def deadline(self) -> float:
        return min(self._silent_at.values(), default=inf)

    def trouble(self, name: str) -> str | None:
        """Why the switch cannot take orders, or None if it can."""
        switch, status = self.topology.switches[name], self._status.get(name)
        if status and status.connection:
            if switch.dpid in (None, status.dpid):
                return None
            return f"its datapath id is {status.dpid:#x}, but the topology says {switch.dpid:#x}"
        if not switch.agent:
            return "it has no OpenFlow connection to the controller"
        if status is None:
            return f"its agent at {switch.agent[0]}:{switch.agent[1]} does not answer"
        return "it has no OpenFlow connection to its agent"

    @property
    def reachable(self) -> set[str]:
        return {name for name in self._status if self.trouble(name) is None}

    def is_known(self, name: str) -> bool:
        """We know its table, or no traffic can depend on it."""
        return name in self.surveyed or name in self.live.down_switches

    def _refresh(self) -> None:
        topology = self.topology
        reports = {name: self._status[name] for name in self.reachable}
        down = {
            hop
            for name, status in reports.items()
            if status.down_ports
            for other in topology.neighbours[name]
            if topology.port(name, other) in status.down_ports
            for hop in ((name, other), (other, name))
        }
        dead = {
            name
            for name, _ in down
            if name not in reports and all((name, n) in down for n in topology.neighbours[name])
        }
        sized = {
            name: replace(topology.switches[name], table_size=status.table_size)
            for name, status in reports.items()
            if status.table_size is not None and topology.switches[name].table_size is None
        }
        live = replace(
            topology,
            switches={**topology.switches, **sized},
            down_links=frozenset(down),
            down_switches=frozenset(dead),
        )
        if live != self.live:
            self.live = live
