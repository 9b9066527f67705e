"""How long packets stay under way while prefixes change."""

from __future__ import annotations

import networkx as nx

from ezsegway_core.model.network import Topology
from ezsegway_core.planning.destinations.addresses import Destination, Prefixes, all_destinations


def longest_transit_ms(topology: Topology, current: Prefixes, target: Prefixes) -> float:
    """A bound for any packet, whichever switches have turned.

    A plan takes the tables that it starts from to have been at rest. So one that takes over from
    a halted update must wait this long, for the packets that earlier rules have sent.
    """
    changing = (each for each in all_destinations(current, target) if each.changing)
    return max((_transit_ms(topology, destination) for destination in changing), default=0.0)


def _transit_ms(topology: Topology, destination: Destination) -> float:
    """The longest path over old and new hops. In a cycle, a packet may pass each switch once."""
    transit_ms = topology.transit_ms
    links = (*destination.old.items(), *destination.new.items())
    graph = nx.DiGraph([link for link in links if link in transit_ms])
    components = nx.condensation(graph)
    remaining_ms: dict[int, float] = {}
    for component in reversed(list(nx.topological_sort(components))):
        members = sorted(components.nodes[component]["members"])
        inside = sum(max((transit_ms[s, hop] for hop in graph[s]), default=0.0) for s in members)
        beyond = max(map(remaining_ms.__getitem__, components[component]), default=0.0)
        remaining_ms[component] = inside + beyond
    return max(remaining_ms.values(), default=0.0)
