"""Algorithms 1 and 2 of lossless flow migration, by Foerster, Vanbever and Wattenhofer.

Algorithm 1 makes room on a full link by sending a little of its traffic along links that have
room, and never fills those. Algorithm 2 does so at both ends of the update, and crosses between
them in equal steps. Its feasibility test is in proof.py. They count by lanes, so they serve the
other guarantees too.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping

from ezsegway_core.model.flows import Path
from ezsegway_core.model.network import Hop, Topology, hops
from ezsegway_core.planning.congestion.budget import Budget
from ezsegway_core.planning.congestion.paths import Paths, permitted_links
from ezsegway_core.planning.congestion.shares import shifted
from ezsegway_core.planning.congestion.splitting import find_shifts
from ezsegway_core.planning.congestion.stage import MAX_STEPS, Position, Transfer, Traveller

ROUNDS_HOPED_FOR = 4
ROUNDS_BORNE = MAX_STEPS // 4


def inflows(start: Position, end: Position) -> Counter[Hop]:
    """How much traffic has to enter each link."""
    found: Counter[Hop] = Counter()
    for traveller in start.apart_from(end):
        found.update(traveller.needs(start.shares[traveller], end.shares[traveller]))
    return found


def create_slack(
    start: Position, end: Position, topology: Topology, detours: bool, budget: Budget
) -> Position:
    """Algorithm 1, for the links that traffic has to enter or leave on its way to `end`.

    The paper frees every link that it can. Here, other links are freed only as a last resort.
    """
    position = start.fork()
    passing = inflows(start, end) & inflows(end, start)
    tight = {hop: amount for hop, amount in passing.items() if _is_tight(start, hop, amount)}
    maker = _SlackMaker(position, topology, detours, budget)
    while tight := {hop: n for hop, n in tight.items() if _is_tight(position, hop, n)}:
        if [hop for hop, amount in tight.items() if maker.relieve(hop, amount)]:
            continue
        largest = max(tight.values())
        others = (hop for hop in position.room if _is_tight(position, hop, largest))
        if not any(maker.relieve(hop, largest) for hop in others if hop not in tight):
            break
    return position


def _is_tight(position: Position, hop: Hop, passing: int) -> bool:
    return position.room[hop] * ROUNDS_BORNE < passing


class _SlackMaker:
    def __init__(
        self, position: Position, topology: Topology, detours: bool, budget: Budget
    ) -> None:
        self._position = position
        self._topology = topology
        self._redirects = detours
        self._budget = budget
        self._tries: Counter[Hop] = Counter()
        self._users: dict[Hop, list[Traveller]] = defaultdict(list)
        # Flows that the request changes are the first to be sent on a detour.
        for traveller in sorted(position.shares, key=lambda t: (t.old == t.new, -t.volume)):
            for hop in traveller.loads(position.shares[traveller]) if traveller.divisible else ():
                self._users[hop].append(traveller)
        budget.spend(10 * len(position.shares))

    def relieve(self, hop: Hop, passing: int) -> bool:
        """Moves some traffic off a link, if enough can go to be worth a step."""
        position = self._position
        wish = -(-passing // ROUNDS_HOPED_FOR)
        if self._tries[hop] >= ROUNDS_BORNE:
            return False
        for least in (wish, -(-passing // ROUNDS_BORNE), -(-passing // MAX_STEPS**2)):
            for traveller in self._users[hop]:
                shares = position.shares[traveller]
                for path, held in shares.items():
                    if held < least or hop not in hops(path):
                        continue
                    if detour := self._find_detour(traveller, path, hop, 2 * least):
                        entered = traveller.needs({path: 1}, {detour: 1})
                        amount = min(held, wish, *(position.room[link] // 2 for link in entered))
                        position.take(traveller, shifted(shares, path, detour, amount))
                        self._tries[hop] += 1
                        return True
        return False

    def _find_detour(self, traveller: Traveller, path: Path, hop: Hop, width: int) -> Path | None:
        room, own, lanes = self._position.room, set(hops(path)), traveller.lanes({path: 1})
        links = permitted_links(traveller, self._topology, self._redirects)
        self._budget.spend(len(links))

        def admits(start: Path) -> bool:
            return room[start[-2], start[-1]] >= width or traveller.lane(start) in lanes

        usable = (link for link in links if link != hop and (link in own or room[link] >= width))
        return next(iter(Paths(traveller, usable, self._budget, admits)), None)


def slack_method(start: Position, end: Position, budget: Budget) -> list[Transfer] | None:
    """All flows move the same part of their way in each round.

    Room on a link then changes linearly, so it is never less than at one of the two ends.
    """
    movers = start.apart_from(end)
    rounds = _rounds(inflows(start, end), start, end)
    if rounds > MAX_STEPS or not all(traveller.divisible for traveller in movers):
        return None
    position = start.fork()
    shifts = {t: list(find_shifts(t, start.shares[t], end.shares[t])) for t in movers}
    for done in range(1, rounds + 1):
        budget.spend(150 * len(movers))
        wishes = dict(end.shares)
        for traveller in movers if done < rounds else ():
            wishes[traveller] = start.shares[traveller]
            for shift in shifts[traveller]:
                wishes[traveller] = shift.apply(wishes[traveller], shift.left * done // rounds)
        arrived = position.take_all((traveller, wishes[traveller]) for traveller in movers)
    return position.steps if arrived else None


def _rounds(entering: Mapping[Hop, int], start: Position, end: Position) -> int:
    """The first round needs room for what enters, and the last for what has yet to leave."""
    sides = ((entering, start.room), (inflows(end, start), end.room))
    needed = (n // max(room[hop], 1) + 1 for passing, room in sides for hop, n in passing.items())
    return max(needed, default=1)
