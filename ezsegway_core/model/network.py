"""Switches and the links between them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count

Hop = tuple[str, str]
"""One direction of a link."""

Part = tuple[str, ...]
"""A switch's name, or a link's two in sorted order."""

Address = tuple[str, int]

DEFAULT_SETTLE_MS = 100.0
"""Twice the worst that Open vSwitch has shown with 10,000 connections in its cache."""
DEFAULT_QUEUE_MS = 2.0
DEFAULT_TAGS = (3072, 4094)
DEFAULT_BASE_PRIORITY = 1_000


def hops(path: Sequence[str]) -> list[Hop]:
    return list(zip(path, path[1:]))


@dataclass(frozen=True)
class Switch:
    name: str
    dpid: int | None = None
    host_port: int | None = None
    """Where a flow that ends here leaves, unless the flow names a port."""
    agent: Address | None = None
    """The UDP address of its agent. Without one, the global app drives the switch."""
    settle_ms: float = DEFAULT_SETTLE_MS
    """How long after a barrier reply packets may still follow the previous rule."""
    table_size: int | None = None
    """How many of our rules it can hold."""
    rules_per_second: float | None = None
    pipeline: Address | None = None
    """The UDP address of its management port, if it runs the P4 program."""
    drained: bool = False
    """Under maintenance: no flow is newly sent through it."""
    latitude: float | None = None
    longitude: float | None = None
    """In degrees. They only orient the page's map."""


@dataclass(frozen=True)
class Link:
    a: str
    b: str
    capacity: int
    """In each direction."""
    latency_ms: float = 0.0
    a_port: int | None = None
    b_port: int | None = None
    queue_ms: float = DEFAULT_QUEUE_MS
    """The longest that a packet waits in a switch before it is on this link."""
    weight: float | None = None
    """The routing cost, where it is not the latency."""
    drained: bool = False


@dataclass(frozen=True)
class Topology:
    switches: Mapping[str, Switch]
    links: tuple[Link, ...]
    controller: str | None = None
    """The switch beside the controller. The default is the centroid."""
    tags: tuple[int, int] = DEFAULT_TAGS
    """The first and last VLAN id that is ours to use as a version tag."""
    control_follows_links: bool = False
    """No control message is quicker than the links' latencies, so a transit may count its trip."""
    down_links: frozenset[Hop] = frozenset()
    """Failed links, in both directions."""
    down_switches: frozenset[str] = frozenset()
    base_priority: int = DEFAULT_BASE_PRIORITY
    """The OpenFlow priority of a flow that has none of its own."""

    @cached_property
    def link(self) -> Mapping[Hop, Link]:
        return {hop: link for link in self.links for hop in ((link.a, link.b), (link.b, link.a))}

    @cached_property
    def capacity(self) -> Mapping[Hop, int]:
        return {hop: link.capacity for hop, link in self.link.items()}

    @cached_property
    def transit_ms(self) -> Mapping[Hop, float]:
        """How long after a switch stops sending over a link its last packet has arrived."""
        return {hop: link.latency_ms + link.queue_ms for hop, link in self.link.items()}

    @cached_property
    def neighbours(self) -> Mapping[str, list[str]]:
        found: dict[str, list[str]] = {name: [] for name in self.switches}
        for a, b in self.link:
            found[a].append(b)
        return found

    @property
    def has_pipelines(self) -> bool:
        return any(switch.pipeline for switch in self.switches.values())

    def port(self, switch: str, towards: str) -> int | None:
        """The port to a neighbour, or to the hosts if `towards` is the switch itself."""
        if switch == towards:
            return self.switches[switch].host_port
        link = self.link[switch, towards]
        return link.a_port if link.a == switch else link.b_port

    def is_up(self, hop: Hop) -> bool:
        return hop not in self.down_links and self.down_switches.isdisjoint(hop)

    def is_open(self, hop: Hop) -> bool:
        """Traffic that has no business at either end may be sent over it."""
        parts = self.link[hop], self.switches[hop[0]], self.switches[hop[1]]
        return self.is_up(hop) and not any(part.drained for part in parts)

    @property
    def drained(self) -> list[Part]:
        links = [tuple(sorted((link.a, link.b))) for link in self.links if link.drained]
        return [*((name,) for name, switch in self.switches.items() if switch.drained), *links]

    def drained_parts(self, path: Sequence[str]) -> set[Part]:
        """What a path crosses that it should not. It may begin and end at a drained switch."""
        links = {tuple(sorted(hop)) for hop in hops(path) if self.link[hop].drained}
        return links | {(name,) for name in path[1:-1] if self.switches[name].drained}

    def marked(self, part: Part, drained: bool) -> Topology:
        if len(part) == 1:
            switch = replace(self.switches[part[0]], drained=drained)
            return replace(self, switches={**self.switches, switch.name: switch})
        link = self.link[part[0], part[1]]
        links = (replace(link, drained=drained) if each is link else each for each in self.links)
        return replace(self, links=tuple(links))

    def find(self, part: Part) -> Switch | Link | None:
        return self.switches.get(part[0]) if len(part) == 1 else self.link.get((part[0], part[1]))

    def wired(self) -> Topology:
        """A copy with every missing datapath id and port filled in, for the lab and simulator."""
        taken_ids = {switch.dpid for switch in self.switches.values()}
        free_ids = (dpid for dpid in count(1) if dpid not in taken_ids)
        taken_ports = {
            name: {self.port(name, other) for other in (name, *others)}
            for name, others in self.neighbours.items()
        }

        def port(switch: str, given: int | None) -> int:
            number = given or next(n for n in count(1) if n not in taken_ports[switch])
            taken_ports[switch].add(number)
            return number

        switches = {
            name: replace(s, dpid=s.dpid or next(free_ids), host_port=port(name, s.host_port))
            for name, s in self.switches.items()
        }
        links = tuple(
            replace(link, a_port=port(link.a, link.a_port), b_port=port(link.b, link.b_port))
            for link in self.links
        )
        return replace(self, switches=switches, links=links)
