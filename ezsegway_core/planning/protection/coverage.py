"""Decides for which failed links each flow may turn to its backup, so that none is overloaded.

Each failure has an account of its own, so backups that are never needed together share capacity.
Important flows are booked first. The room that one flow leaves as it turns is not promised to
another, since their ingresses do not wait for each other. The cost is the sum, over the flows, of
the length of the path times that of the backup.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

from ezsegway_core.model.flows import Flow, Route, total_loads
from ezsegway_core.model.network import Hop, Topology, hops
from ezsegway_core.model.vias import is_via, reverse
from ezsegway_core.planning.routing.greedy import by_importance

NO_BACKUP = "it has no backup path"
SHARED = "its backup path needs that link too"
NO_ROOM = "its backup path would have no room"
BACKUP_DOWN = "its backup path is down"

Gaps = dict[Hop, str]
"""The links against which a flow is not protected, and why. A link is the lesser of its hops."""


def links_of(routes: Iterable[Route]) -> list[Hop]:
    used = (hop for route in routes for hop in hops(route.path) if not is_via(hop[0]))
    return sorted({min(hop, reverse(hop)) for hop in used})


def wants_backup(topology: Topology, flow: Flow) -> bool:
    return (flow.protection or topology.protection) == "backup" and not flow.stays_in_one_switch


class BackupAccounts:
    """The room on each link after each single failure, once the booked flows have turned."""

    def __init__(self, topology: Topology, flows: Iterable[Flow]) -> None:
        self._topology = topology
        self._room = Counter(topology.capacity)
        self._room.subtract(total_loads(flows))
        self._booked: dict[Hop, Counter[Hop]] = defaultdict(Counter)

    def set_aside(self, claims: Mapping[Hop, int]) -> None:
        self._room.subtract(claims)

    def fits(self, failure: Hop, hop: Hop, amount: int) -> bool:
        return amount <= 0 or amount <= self._room[hop] - self._booked[failure][hop]

    def gaps(self, flow: Flow) -> Gaps:
        links = links_of(flow.routes)
        if not flow.backup:
            return dict.fromkeys(links, NO_BACKUP)
        growth, shared = _growth(flow), links_of(flow.backup)
        if not all(map(self._topology.is_up, growth)):
            return dict.fromkeys(links, BACKUP_DOWN)
        return {
            link: SHARED if link in shared else NO_ROOM
            for link in links
            if link in shared or not all(self.fits(link, *each) for each in growth.items())
        }

    def book(self, flow: Flow) -> Gaps:
        gaps = self.gaps(flow)
        growth = +_growth(flow)
        for link in links_of(flow.routes):
            if link not in gaps:
                self._booked[link].update(growth)
        return gaps


def _growth(flow: Flow) -> Counter[Hop]:
    """What the flow adds to each hop of its backup by turning."""
    now = flow.loads()
    turned = replace(flow, routes=flow.backup).loads()
    return Counter({hop: load - now.get(hop, 0) for hop, load in turned.items()})


def protection_gaps(
    topology: Topology, flows: Collection[Flow], claims: Mapping[Hop, int] | None = None
) -> dict[str, Gaps]:
    """For each flow that is to have a backup. It may turn for any other link of its path.

    `claims` are what other updates may add to the links.
    """
    protected = by_importance(flow for flow in flows if wants_backup(topology, flow))
    if not protected:
        return {}
    accounts = BackupAccounts(topology, flows)
    accounts.set_aside(claims or {})
    return {flow.id: accounts.book(flow) for flow in protected}


def gaps_json(topology: Topology, gaps: dict[str, Gaps]) -> list[dict[str, object]]:
    return [
        {"flow": name, "link": list(topology.part(topology.link[link])), "reason": why}
        for name, found in gaps.items()
        for link, why in found.items()
    ]
