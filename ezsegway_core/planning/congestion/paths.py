"""Lists the paths on which a flow's traffic may wait, by A* in at most MAX_TRIES steps."""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator

from ezsegway_core.model.flows import Path
from ezsegway_core.model.network import Hop, Topology, hops
from ezsegway_core.planning.congestion.budget import Budget
from ezsegway_core.planning.congestion.migration import Demand

MAX_TRIES = 3000
"""How many beginnings of paths one enumeration looks at."""


def is_up(path: Path, topology: Topology) -> bool:
    return all(map(topology.is_up, hops(path)))


def permitted_links(demand: Demand, topology: Topology, detours: bool) -> list[Hop]:
    anywhere = detours and not demand.keeps_paths
    links = topology.link if anywhere else sorted(demand.links)
    own = demand.links
    return [hop for hop in links if (topology.is_up if hop in own else topology.is_open)(hop)]


class CandidatePaths:
    """A flow's loop-free paths over some links that keep its waypoints, shortest first.

    `admits` may turn down the beginning of a path.
    """

    def __init__(
        self,
        demand: Demand,
        links: Iterable[Hop],
        budget: Budget,
        admits: Callable[[Path], bool] = lambda _: True,
    ) -> None:
        self._traveller = demand
        self._budget = budget
        self._admits = admits
        self._links = list(links)
        self.complete = False
        """Whether iteration has gone through all of them."""

    def __iter__(self) -> Iterator[Path]:
        demand = self._traveller
        self._budget.spend(2 * len(self._links))
        distance = _distances(self._links, demand.ends)
        onward: dict[str, list[str]] = defaultdict(list)
        for a, b in self._links:
            onward[a] += [b] if b in distance else []
        own = {*demand.start, *demand.goal}
        pending: list[tuple[int, int, Path]] = [(0, 0, (demand.old.ingress,))]
        for _ in range(MAX_TRIES):
            if not pending:
                self.complete = True
                return
            path = heapq.heappop(pending)[-1]
            self._budget.spend(3 + 2 * len(onward[path[-1]]))
            if path[-1] in demand.ends:
                if path in own or (not demand.keeps_paths and self._keeps_waypoints(path)):
                    yield path
                if len(demand.ends) == 1:
                    continue
            for switch in onward[path[-1]]:
                if switch not in path and self._admits(longer := (*path, switch)):
                    heapq.heappush(pending, (len(path) + distance[switch], -len(path), longer))

    def _keeps_waypoints(self, path: Path) -> bool:
        """Those of the flow, old or new, that is delivered where this path ends."""
        for flow in (self._traveller.old, self._traveller.new):
            ahead = iter(path)
            ends_here = any(route.path[-1] == path[-1] for route in flow.routes)
            if ends_here and all(waypoint in ahead for waypoint in flow.waypoints):
                return True
        return False


def _distances(links: Iterable[Hop], ends: Iterable[str]) -> dict[str, int]:
    behind: dict[str, list[str]] = defaultdict(list)
    for a, b in links:
        behind[b].append(a)
    distance = dict.fromkeys(sorted(ends), 0)
    reached = list(distance)
    for switch in reached:  # grows as we go
        for other in behind[switch]:
            if other not in distance:
                distance[other] = distance[switch] + 1
                reached.append(other)
    return distance
