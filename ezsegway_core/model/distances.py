"""How long a control message takes, if it follows the quickest links."""

from __future__ import annotations

from functools import lru_cache

import networkx as nx

from ezsegway_core.model.network import Topology


@lru_cache(maxsize=4)
def _map_of(
    switches: tuple[str, ...], links: tuple[tuple[str, str, float], ...]
) -> tuple[nx.Graph, dict[str, dict[str, float]]]:
    """The graph, and a place for what is found on it. Updates come and go, but the map stays."""
    graph = nx.Graph()
    graph.add_nodes_from(switches)
    graph.add_weighted_edges_from(links)
    return graph, {}


class Distances:
    """Shortest-path latencies, each source computed when it is first asked for."""

    def __init__(self, topology: Topology) -> None:
        links = tuple([(link.a, link.b, link.latency_ms) for link in topology.links])
        self._graph, self._from = _map_of(tuple(topology.switches), links)
        self._site = topology.controller

    def from_switch(self, source: str) -> dict[str, float]:
        if source not in self._from:
            self._from[source] = nx.single_source_dijkstra_path_length(self._graph, source)
        return self._from[source]

    def between(self, a: str, b: str) -> float:
        """Islands are joined by the management network, whose delay is unknown."""
        return self.from_switch(a).get(b, 0.0)

    @property
    def controller_site(self) -> str:
        """The topology's choice, or else the centroid: the switch nearest to its farthest."""
        if self._site is None:
            self._site = min(
                self._graph,
                key=lambda name: (-len(far := self.from_switch(name)), max(far.values())),
            )
        return self._site

    def to_controller(self, switch: str) -> float:
        return self.between(self.controller_site, switch)

    @property
    def radius_ms(self) -> float:
        """From the controller to the farthest switch. No two switches are over twice as far."""
        return max(self.from_switch(self.controller_site).values())
