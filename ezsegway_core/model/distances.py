"""How long a control message takes, if it follows the quickest links."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property, lru_cache
from heapq import heappop, heappush
from math import inf

from ezsegway_core.model.network import Topology

CENTROID_SEARCHES = 64
"""So many switches are tried as the centroid. Only a large and even network, such as a ring, can
hide a better one from these. Where drains count on the controller's place, all are tried."""
_TICKS_PER_MS = 2**60  # whole numbers add up the same from either end of a path

_Links = Mapping[str, list[tuple[str, int]]]


class _Search:
    """Dijkstra's algorithm from one switch, taken only as far as someone has asked."""

    def __init__(self, links: _Links, source: str) -> None:
        self.found: dict[str, float] = {}
        self._links = links
        self._frontier = [(0, source)]

    def reach_next(self) -> bool:
        """False if all that can be reached has been found."""
        found, frontier = self.found, self._frontier
        while frontier:
            ticks, switch = heappop(frontier)
            if switch not in found:
                found[switch] = ticks / _TICKS_PER_MS
                for other, length in self._links[switch]:
                    if other not in found:
                        heappush(frontier, (ticks + length, other))
                return True
        return False

    def complete(self) -> dict[str, float]:
        while self.reach_next():
            pass
        return self.found


class _Map(dict[str, _Search]):
    """The searches from each switch. Updates come and go, but the map stays."""

    def __init__(self, switches: tuple[str, ...], links: tuple[tuple[str, str, float], ...]):
        self._centroids: dict[int, str] = {}
        self._links: _Links = {name: [] for name in switches}
        for a, b, latency_ms in links:
            self._links[a].append((b, round(latency_ms * _TICKS_PER_MS)))
            self._links[b].append((a, round(latency_ms * _TICKS_PER_MS)))

    def __missing__(self, source: str) -> _Search:
        return self.setdefault(source, _Search(self._links, source))

    def centroid(self, searches: int) -> str:
        if searches not in self._centroids:
            self._centroids[searches] = self._find_centroid(searches)
        return self._centroids[searches]

    def _find_centroid(self, searches: int) -> str:
        """The first of the switches that are nearest to their farthest, on the largest island.

        By the triangle inequality, each search gives every other switch a least radius. That
        rules most of them out untried.
        """
        islands: list[dict[str, float]] = []
        seen: set[str] = set()
        for name in self._links:
            if name not in seen:
                islands.append(self[name].complete())
                seen.update(islands[-1])
        most = max(map(len, islands))
        names = {name for island in islands if len(island) == most for name in island}
        least = {name: (0.0, place) for place, name in enumerate(self._links) if name in names}
        best, best_name = (inf, 0), ""
        for _ in range(searches):
            name = min(least, key=least.__getitem__)
            far = self[name].complete()
            radius = max(far.values())
            if (rank := (radius, least.pop(name)[1])) < best:
                best, best_name = rank, name
            for other in least.keys() & far.keys():
                bound, place = least[other]
                least[other] = max(bound, far[other], radius - far[other] - 1e-9), place
            least = {other: rank for other, rank in least.items() if rank < best}
            if not least:
                break
        return best_name


_map_of = lru_cache(maxsize=4)(_Map)


class Distances:
    """Shortest-path latencies, each computed when it is first asked for."""

    def __init__(self, topology: Topology) -> None:
        links = tuple([(link.a, link.b, link.latency_ms) for link in topology.links])
        self._map = _map_of(tuple(topology.switches), links)
        self._site = topology.controller
        is_exact = topology.control_follows_links
        self._searches = len(topology.switches) if is_exact else CENTROID_SEARCHES

    def from_switch(self, source: str) -> dict[str, float]:
        return self._map[source].complete()

    def between(self, a: str, b: str) -> float:
        """Islands are joined by the management network, whose delay is unknown.

        It searches from both ends in turn. A switch that talks to many others thus soon knows
        them all, and they need not each search the whole network for it.
        """
        ours = self._map[a]
        if b in ours.found:
            return ours.found[b]
        theirs = self._map[b]
        while a not in theirs.found:
            if not (theirs.reach_next() and ours.reach_next()):
                return theirs.found.get(a, 0.0)
            if b in ours.found:
                return ours.found[b]
        return theirs.found[a]

    @cached_property
    def controller_site(self) -> str:
        """The topology's choice, or else the centroid: the switch nearest to its farthest."""
        return self._site or self._map.centroid(self._searches)

    @cached_property
    def _from_controller(self) -> dict[str, float]:
        return self.from_switch(self.controller_site)

    def to_controller(self, switch: str) -> float:
        return self._from_controller.get(switch, 0.0)

    @property
    def radius_ms(self) -> float:
        """From the controller to the farthest switch. No two switches are over twice as far."""
        return max(self._from_controller.values())
