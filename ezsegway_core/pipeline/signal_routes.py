"""Finds the ports that lead a signal to another P4 switch, over the data links."""

from __future__ import annotations

from typing import NamedTuple

from ezsegway_core.model.errors import Refusal
from ezsegway_core.model.network import Topology
from ezsegway_core.pipeline.layout import PORTS, ROUTE_HOPS


class SignalRoute(NamedTuple):
    ports: tuple[int, ...]
    round_trip_ms: float
    """At the most."""

    @property
    def bits(self) -> int:
        return int.from_bytes(bytes(self.ports), "little")


class SignalRoutes:
    """From one switch, with the fewest hops, and the fastest of those."""

    def __init__(self, topology: Topology, source: str) -> None:
        self._source = source
        self._found = {source: SignalRoute((), 0.0)}
        reached = dict(self._found)
        while reached and len(next(iter(reached.values())).ports) < ROUTE_HOPS:
            ways = [
                (round_trip_ms + 2 * topology.transit_ms[near, far], (*ports, port), far)
                for near, (ports, round_trip_ms) in reached.items()
                for far in topology.neighbours[near]
                if far not in self._found and topology.is_up((near, far))
                if (port := topology.port(near, far)) and port < PORTS
            ]
            reached = {far: SignalRoute(ports, ms) for ms, ports, far in sorted(ways, reverse=True)}
            self._found.update(reached)

    def to(self, switch: str) -> SignalRoute:
        if switch not in self._found:
            raise Refusal(
                f"switch {self._source!r} must signal {switch!r}, but no route of at most "
                f"{ROUTE_HOPS} links leads there"
            )
        return self._found[switch]
