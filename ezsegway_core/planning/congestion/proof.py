"""Proofs that no safe order exists. Each gives the update more freedom than it really has.

The first is the feasibility test of lossless flow migration, widened to flows that move whole
and to the other guarantees. Suppose that whatever could ever leave a link has left it, and takes
no room anywhere else. If some flow still cannot enter or leave a link, it never will. Steps can be
reversed, so the same holds from the target backwards. That takes polynomial time.

The second searches all states of some flows that move whole, and supposes the same of the others.
If that leaves a way, it asks that at each step those others fit somewhere, however finely split.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable

from ezsegway_core.model.flows import Path
from ezsegway_core.model.network import Hop, hops
from ezsegway_core.planning.congestion.budget import Budget
from ezsegway_core.planning.congestion.fluid import Fluid
from ezsegway_core.planning.congestion.search import Search, occupants
from ezsegway_core.planning.congestion.stage import Position, Stage, Traveller
from ezsegway_core.planning.segments import find_segments


class Relaxation:
    """The most room that each link could ever have, from a position and with `extra` capacity."""

    def __init__(self, stage: Stage, position: Position, budget: Budget, extra: int = 0) -> None:
        self._stage, self._position, self._budget = stage, position, budget
        self.room = {hop: room + extra for hop, room in position.room.items()}
        self.pinned = {t: t.loads(shares) for t, shares in position.shares.items()}
        """Each flow's load on the links that it can never leave."""
        # With this much room, a link stops nothing, so it need not be known what could leave it.
        self._plenty = max((t.volume for t in position.shares), default=0)
        self._lanes = {t: t.lanes(shares) for t, shares in position.shares.items()}
        budget.spend(25 * len(self.pinned))
        while [t for t in self.pinned if self._loosen(t)]:
            pass

    def stops(self, other: Position) -> bool:
        """Whether `other` is out of reach."""
        for traveller in self._position.apart_from(other):
            here, there = self._lanes[traveller], traveller.lanes(other.shares[traveller])
            for lane in {**here, **there}:
                hop = lane[-2], lane[-1]
                change = there.get(lane, 0) - here.get(lane, 0)
                must_leave = change <= -1 and hop in self.pinned[traveller]
                if (change >= 1 or must_leave) and not self._has_room(traveller, hop):
                    return True
        return False

    def _has_room(self, traveller: Traveller, hop: Hop) -> bool:
        moves_whole = traveller.single and not traveller.divisible
        return self.room[hop] >= (traveller.volume if moves_whole else 1)

    def _loosen(self, traveller: Traveller) -> bool:
        pinned = self.pinned[traveller]
        self._budget.spend(1 + len(pinned) // 4)
        doubtful = [hop for hop in pinned if self.room[hop] < self._plenty]
        left = [hop for hop in doubtful if self._can_leave(traveller, hop)]
        for hop in left:
            self.room[hop] += pinned.pop(hop)
        return bool(left)

    def is_loose(self, traveller: Traveller, hop: Hop) -> bool:
        return hop not in self.pinned[traveller] or self.room[hop] >= self._plenty

    def _can_leave(self, traveller: Traveller, hop: Hop) -> bool:
        topology, lanes = self._stage.topology, self._lanes[traveller]
        if traveller.multicast:  # trees between the old and the new one are not looked into
            return True
        if _has_two_states(traveller):
            return any(
                hop not in hops(path)
                and all(
                    lane in lanes or self._has_room(traveller, (lane[-2], lane[-1]))
                    for lane in traveller.lanes({path: 1})
                )
                for path in (*traveller.start, *traveller.goal)
            )
        anywhere = self._stage.problem.options.detours and not traveller.keeps_paths

        def is_open(link: Hop) -> bool:
            if link == hop or link[1] == traveller.old.ingress:
                return False
            if not (link in traveller.links or (anywhere and topology.is_open(link))):
                return False
            return self._has_room(traveller, link) or (not traveller.lossless and link in lanes)

        # In flight, the flow needs room from wherever it turns off its present way.
        beginnings: Iterable[Path] = [(traveller.old.ingress,)]
        if traveller.lossless:
            ways = [lane for lane in lanes if lane[-2:] == hop]
            beginnings = [way[:end] for way in ways for end in range(1, len(way))]
        for waypoints in {traveller.old.waypoints, traveller.new.waypoints}:
            reached = [(way[-1], _passed(way, waypoints, 0)) for way in beginnings]
            seen = set(reached)
            for switch, passed in reached:  # grows as we go
                if switch in traveller.ends and passed == len(waypoints):
                    return True
                if traveller.ends == {switch}:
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


def lacks_slack(stage: Stage, budget: Budget, extra: int = 0) -> bool:
    """The first proof."""
    if Relaxation(stage, stage.start, budget, extra).stops(stage.end):
        return True
    reversible = min(stage.start.room.values(), default=0) + extra >= 0
    return reversible and Relaxation(stage, stage.end, budget, extra).stops(stage.start)


def exhausts(stage: Stage, stuck: Iterable[Traveller], budget: Budget, extra: int = 0) -> bool:
    """The second proof. It takes in more flows while it finds a way by leaving them out."""
    outlook = Relaxation(stage, stage.start, budget, extra)
    search = Search(stage.topology, stage.problem.options.detours, budget)
    pool = [traveller for traveller in stuck if _is_searchable(traveller)]
    while pool:
        credit: Counter[Hop] = Counter()
        budget.spend(10 * len(stage.travellers))
        for traveller in stage.start.shares.keys() - pool:
            loads = traveller.loads(traveller.start).items()
            credit.update({hop: load for hop, load in loads if outlook.is_loose(traveller, hop)})
        room = {hop: room + extra + credit[hop] for hop, room in stage.start.room.items()}
        relaxed = Position(stage.start.shares, room)
        steps = search.explore(pool, relaxed, stage.end)
        if steps is None:
            return search.complete
        borrowed: set[Hop] = set()
        position = relaxed.fork()
        for traveller, before, after, _ in steps:
            for hop, amount in traveller.needs(before, after).items():
                if amount > position.room[hop] - credit[hop]:
                    borrowed.add(hop)
            position.take(traveller, after)
        more = [t for t in occupants(stage.start, borrowed, pool, budget) if _is_searchable(t)]
        if not more:
            pinned = {
                t: {hop: n for hop, n in loads.items() if not outlook.is_loose(t, hop)}
                for t, loads in outlook.pinned.items()
                if t not in pool and not t.multicast
            }
            if not borrowed or not pinned:
                return False
            fits = Fluid(stage, pinned, budget).fits
            return search.explore(pool, relaxed, stage.end, fits) is None and search.complete
        pool += more
    return False


def _is_searchable(traveller: Traveller) -> bool:
    """Whether the search's choices are all the states that the flow can have."""
    if traveller.rigid:
        return _has_two_states(traveller)
    return not traveller.divisible


def _has_two_states(traveller: Traveller) -> bool:
    """Whether each packet takes its one old path or its one new path, and never a mix."""
    if not (traveller.single and traveller.keeps_paths):
        return False
    if traveller.per_packet:
        return True
    (old,), (new,) = traveller.start, traveller.goal  # in order, it may move stretch by stretch
    return old[-1] == new[-1] and sum(s.old != s.new for s in find_segments(old, new)) <= 1
