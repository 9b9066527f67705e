"""Proofs that no safe order exists. Each gives the update more freedom than it really has.

The first is the feasibility test of lossless flow migration (section VI-B), widened to flows that
move whole and to the other guarantees. Suppose that whatever could ever leave a link has left it,
and takes no room anywhere else. If some flow still cannot enter or leave a link, it never will.
Steps can be reversed, so the same holds from the target backwards. That takes polynomial time.

The second searches all states of some flows that move whole, and supposes the same of the others.
If that leaves a way, it asks that at each step those others fit somewhere, however finely split.
That takes exponential time, within the budget.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable

from ezsegway_core.model.flows import Path
from ezsegway_core.model.network import Hop, hops
from ezsegway_core.planning.congestion.budget import Budget
from ezsegway_core.planning.congestion.migration import Allocation, Demand, Migration
from ezsegway_core.planning.congestion.multi_commodity import MultiCommodityFlow
from ezsegway_core.planning.congestion.search import PathSearch, occupants
from ezsegway_core.planning.segments import find_segments


class Relaxation:
    """The most room that each link could ever have, from an allocation, with `extra` capacity."""

    def __init__(
        self, migration: Migration, allocation: Allocation, budget: Budget, extra: int = 0
    ) -> None:
        self._migration, self._allocation, self._budget = migration, allocation, budget
        self.room = {hop: room + extra for hop, room in allocation.room.items()}
        self.pinned = {d: d.loads(shares) for d, shares in allocation.shares.items()}
        """Each flow's load on the links that it can never leave."""
        # With this much room, a link stops nothing, so it need not be known what could leave it.
        self._plenty = max((d.volume for d in allocation.shares), default=0)
        self._subflows = {d: d.subflows(shares) for d, shares in allocation.shares.items()}
        budget.spend(25 * len(self.pinned))
        while [d for d in self.pinned if self._loosen(d)]:
            pass

    def stops(self, other: Allocation) -> bool:
        """Whether `other` is out of reach."""
        for demand in self._allocation.apart_from(other):
            here, there = self._subflows[demand], demand.subflows(other.shares[demand])
            for subflow in {**here, **there}:
                hop = subflow[-2], subflow[-1]
                change = there.get(subflow, 0) - here.get(subflow, 0)
                must_leave = change <= -1 and hop in self.pinned[demand]
                if (change >= 1 or must_leave) and not self._has_room(demand, hop):
                    return True
        return False

    def _has_room(self, demand: Demand, hop: Hop) -> bool:
        moves_whole = demand.single and not demand.divisible
        return self.room[hop] >= (demand.volume if moves_whole else 1)

    def _loosen(self, demand: Demand) -> bool:
        pinned = self.pinned[demand]
        self._budget.spend(1 + len(pinned) // 4)
        doubtful = [hop for hop in pinned if self.room[hop] < self._plenty]
        left = [hop for hop in doubtful if self._can_leave(demand, hop)]
        for hop in left:
            self.room[hop] += pinned.pop(hop)
        return bool(left)

    def is_loose(self, demand: Demand, hop: Hop) -> bool:
        return hop not in self.pinned[demand] or self.room[hop] >= self._plenty

    def _can_leave(self, demand: Demand, hop: Hop) -> bool:
        topology, subflows = self._migration.topology, self._subflows[demand]
        if demand.multicast:  # trees between the old and the new one are not looked into
            return True
        if _has_two_states(demand):
            return any(
                hop not in hops(path)
                and all(
                    subflow in subflows or self._has_room(demand, (subflow[-2], subflow[-1]))
                    for subflow in demand.subflows({path: 1})
                )
                for path in (*demand.start, *demand.goal)
            )
        anywhere = self._migration.problem.options.detours and not demand.keeps_paths

        def is_open(link: Hop) -> bool:
            if link == hop or link[1] == demand.old.ingress:
                return False
            if not (link in demand.links or (anywhere and topology.is_open(link))):
                return False
            return self._has_room(demand, link) or (not demand.lossless and link in subflows)

        # In flight, the flow needs room from wherever it turns off its present way.
        beginnings: Iterable[Path] = [(demand.old.ingress,)]
        if demand.lossless:
            ways = [subflow for subflow in subflows if subflow[-2:] == hop]
            beginnings = [way[:end] for way in ways for end in range(1, len(way))]
        for waypoints in {demand.old.waypoints, demand.new.waypoints}:
            reached = [(way[-1], _passed(way, waypoints, 0)) for way in beginnings]
            seen = set(reached)
            for switch, passed in reached:  # grows as we go
                if switch in demand.ends and passed == len(waypoints):
                    return True
                if demand.ends == {switch}:
                    continue
                self._budget.spend(2 * len(topology.neighbours[switch]))
                for other in topology.neighbours[switch]:
                    state = other, _passed((other,), waypoints, passed)
                    if state not in seen and is_open((switch, other)):
                        seen.add(state)
                        reached.append(state)
        return False


def _passed(switches: Path, waypoints: Path, passed: int) -> int:
    for switch in switches:
        passed += waypoints[passed : passed + 1] == (switch,)
    return passed


def lacks_slack(migration: Migration, budget: Budget, extra: int = 0) -> bool:
    """The first proof."""
    if Relaxation(migration, migration.start, budget, extra).stops(migration.end):
        return True
    reversible = min(migration.start.room.values(), default=0) + extra >= 0
    return reversible and Relaxation(migration, migration.end, budget, extra).stops(migration.start)


def exhausts(migration: Migration, stuck: Iterable[Demand], budget: Budget, extra: int = 0) -> bool:
    """The second proof. It takes in more flows while it finds a way by leaving them out."""
    relaxation = Relaxation(migration, migration.start, budget, extra)
    search = PathSearch(migration.topology, migration.problem.options.detours, budget)
    pool = [demand for demand in stuck if _is_searchable(demand)]
    while pool:
        credit: Counter[Hop] = Counter()
        budget.spend(10 * len(migration.demands))
        for demand in migration.start.shares.keys() - pool:
            loads = demand.loads(demand.start).items()
            credit.update({hop: load for hop, load in loads if relaxation.is_loose(demand, hop)})
        room = {hop: room + extra + credit[hop] for hop, room in migration.start.room.items()}
        relaxed = Allocation(migration.start.shares, room)
        steps = search.explore(pool, relaxed, migration.end)
        if steps is None:
            return search.complete
        borrowed: set[Hop] = set()
        allocation = relaxed.fork()
        for demand, before, after, _ in steps:
            for hop, amount in demand.needs(before, after).items():
                if amount > allocation.room[hop] - credit[hop]:
                    borrowed.add(hop)
            allocation.take(demand, after)
        more = [d for d in occupants(migration.start, borrowed, pool, budget) if _is_searchable(d)]
        if not more:
            pinned = {
                d: {hop: n for hop, n in loads.items() if not relaxation.is_loose(d, hop)}
                for d, loads in relaxation.pinned.items()
                if d not in pool and not d.multicast
            }
            if not borrowed or not pinned:
                return False
            fits = MultiCommodityFlow(migration, pinned, budget).fits
            return search.explore(pool, relaxed, migration.end, fits) is None and search.complete
        pool += more
    return False


def _is_searchable(demand: Demand) -> bool:
    """Whether the search's choices are all the states that the flow can have."""
    if demand.rigid:
        return _has_two_states(demand)
    return not demand.divisible


def _has_two_states(demand: Demand) -> bool:
    """Whether each packet takes its one old path or its one new path, and never a mix."""
    if not (demand.single and demand.keeps_paths):
        return False
    if demand.per_packet:
        return True
    (old,), (new,) = demand.start, demand.goal  # in order, it may move by sub-routes
    return old[-1] == new[-1] and sum(s.old != s.new for s in find_segments(old, new)) <= 1
