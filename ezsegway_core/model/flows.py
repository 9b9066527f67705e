"""Flows, and configurations of them."""

from __future__ import annotations

import ipaddress
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import count
from typing import NamedTuple

from ezsegway_core.model.match import Match, in_port_of, match_of
from ezsegway_core.model.network import Hop
from ezsegway_core.model.splits import SLOTS, load_of, most_slots
from ezsegway_core.model.vias import without_vias

Path = tuple[str, ...]
"""Switches, with a via between two that have several links."""


class Route(NamedTuple):
    """One of a flow's paths, and its share of the traffic."""

    path: Path
    weight: int = 1
    tag: int = 0
    """The VLAN id that keeps packets on this path. Untagged routes share their rules."""


@dataclass(frozen=True)
class Flow:
    id: str
    volume: int
    routes: tuple[Route, ...]
    """Empty only while a flow that gave its `ends` waits for a path."""
    match: Match | None = None
    waypoints: tuple[str, ...] = ()
    priority: int = 0
    """The higher flow wins where matches overlap, and is the last to be slowed."""
    splittable: bool = True
    multicast: bool = False
    """Each route leads to one member and carries all of the traffic."""
    egress_port: int | None = None
    ends: tuple[str, str] | None = None
    """Set while its path is the planner's to choose. Any `routes` are then a search's proposal."""
    metered: bool = False
    """The ingress holds the flow to its volume. Only ever set during an update."""
    rewrite: Match = ()
    """The header fields that its packets leave the network with."""
    queue: int | None = None
    """The queue that it takes on each port that it leaves by."""
    source_host: str | None = None
    destination_host: str | None = None
    """As its owner named them. They have already given it its ends, its match and its port."""
    protection: str | None = None
    """What happens when its path fails. None leaves that to the topology."""
    backup_path: Path = ()
    """The backup that its owner wants."""
    backup: tuple[Route, ...] = ()
    """The tagged path, or tree, whose rules stand by."""
    home: tuple[Route, ...] = ()
    """While a failure keeps it elsewhere: the paths that it is to return to."""

    @property
    def ingress(self) -> str:
        return self.routes[0].path[0]

    @property
    def egresses(self) -> set[str]:
        return {route.path[-1] for route in self.routes}

    @property
    def switches(self) -> set[str]:
        return {switch for route in self.routes for switch in without_vias(route.path)}

    @property
    def is_tagged(self) -> bool:
        return bool(self.routes and self.routes[0].tag)

    @property
    def stays_in_one_switch(self) -> bool:
        return all(len(route.path) == 1 for route in self.routes)

    @property
    def is_circuit(self) -> bool:
        """Past its ingress, its match does not tell its packets from others."""
        return bool(self.rewrite) or in_port_of(self.match) is not None

    def loads(self) -> dict[Hop, int]:
        """The most traffic on each link. A weighted path counts as a whole number of slots."""
        if len(self.routes) == 1:
            path = self.routes[0].path
            return dict.fromkeys(zip(path, path[1:]), self.volume)
        if self.multicast:
            return {hop: self.volume for path, _, _ in self.routes for hop in zip(path, path[1:])}
        total = sum(route.weight for route in self.routes)
        slots: dict[Hop, int] = defaultdict(int)
        for path, weight, _ in self.routes:
            for hop in zip(path, path[1:]):
                slots[hop] += most_slots(weight, total)
        return {hop: load_of(self.volume, min(count, SLOTS)) for hop, count in slots.items()}

    @property
    def split_switches(self) -> set[str]:
        """Where a select group splits it. With tags, that is the ingress alone."""
        if len(self.routes) == 1 or self.multicast:
            return set()
        if self.routes[0].tag:
            return {self.ingress}
        onward: dict[str, set[str]] = defaultdict(set)
        for path, _, _ in self.routes:
            for switch, hop in zip(path, (*path[1:], path[-1])):
                onward[switch].add(hop)
        return {switch for switch, following in onward.items() if len(following) > 1}

    @property
    def splits_in_a_row(self) -> bool:
        """Some packets meet a second select group, so its paths do not get their shares."""
        return len(self.routes) > 1 and len(self.split_switches) > 1

    @property
    def backup_switches(self) -> set[str]:
        return {switch for route in self.backup for switch in without_vias(route.path)}

    def detoured(self, routes: tuple[Route, ...]) -> Flow:
        """On other paths until its own work again."""
        home, moved = self.home or self.untagged().routes, replace(self, routes=routes)
        return replace(moved, home=() if set(moved.untagged().routes) == set(home) else home)

    def failed_over(self) -> Flow:
        return replace(self.detoured(self.backup), backup=())

    def untagged(self) -> Flow:
        """The flow as its owner described it, without the tags that the planner chose."""
        for route in self.routes:
            if route.tag:
                return replace(self, routes=tuple(each._replace(tag=0) for each in self.routes))
        return self


@dataclass(frozen=True)
class Configuration:
    """All that a network forwards."""

    flows: Mapping[str, Flow] = field(default_factory=dict)
    prefixes: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """Destination-based forwarding: prefix, then switch, then next hop (itself, to deliver)."""

    @classmethod
    def of(cls, flows: Iterable[Flow]) -> Configuration:
        return cls({flow.id: flow for flow in flows})

    def loads(self) -> dict[Hop, int]:
        return total_loads(self.flows.values())


def total_loads(flows: Iterable[Flow]) -> dict[Hop, int]:
    """The traffic of all these flows on each link that they use."""
    total: dict[Hop, int] = defaultdict(int)
    for flow in flows:
        if len(flow.routes) == 1:  # as most do, which spares them a dictionary
            path, volume = flow.routes[0].path, flow.volume
            for hop in zip(path, path[1:]):
                total[hop] += volume
        else:
            for hop, volume in flow.loads().items():
                total[hop] += volume
    return dict(total)


class MatchAssigner:
    """Gives each flow without a match an address of its own, the same in every configuration."""

    FIRST_ADDRESS = ipaddress.IPv4Address("10.128.0.1")

    def __init__(self) -> None:
        self._matches: dict[str, Match] = {}
        self._offsets = count()

    def __call__(self, configuration: Configuration) -> Configuration:
        flows = {}
        for name, flow in configuration.flows.items():
            if flow.match is not None:
                self._matches[name] = flow.match
            elif name not in self._matches:
                address = self.FIRST_ADDRESS + next(self._offsets)
                self._matches[name] = match_of(ipv4_dst=str(address))
            flows[name] = replace(flow, match=self._matches[name])
        return replace(configuration, flows=flows)
