"""Moves flows that may be split across full links (lossless flow migration, section VI-B).

Algorithm 1 makes room on a full link by sending a little of its traffic along links that have room,
and never fills those. Algorithm 2 does so at both ends of the update, and crosses between them in
equal steps. Its feasibility test is in proof.py. They count by subflows, so they serve the other
guarantees too. Algorithm 1 relieves a link at most MOST_ROUNDS times, each with up to three path
searches for each path over it. Algorithm 2 takes at most MAX_STEPS rounds.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping

from ezsegway_core.model.flows import Path
from ezsegway_core.model.network import Hop, Topology, hops
from ezsegway_core.model.splits import SLOTS, load_of, most_slots
from ezsegway_core.planning.congestion.budget import Budget
from ezsegway_core.planning.congestion.migration import MAX_STEPS, Allocation, Demand, Transfer
from ezsegway_core.planning.congestion.paths import CandidatePaths, permitted_links
from ezsegway_core.planning.congestion.shares import part_of, shifted
from ezsegway_core.planning.congestion.splitting import find_shifts

ROUNDS_HOPED_FOR = 4
MOST_ROUNDS = MAX_STEPS // 4


def inflows(start: Allocation, end: Allocation) -> Counter[Hop]:
    """How much traffic has to enter each link."""
    found: Counter[Hop] = Counter()
    for demand in start.apart_from(end):
        found.update(demand.needs(start.shares[demand], end.shares[demand]))
    return found


def create_slack(
    start: Allocation, end: Allocation, topology: Topology, detours: bool, budget: Budget
) -> Allocation:
    """Algorithm 1, for the links that traffic has to enter or leave on its way to `end`.

    The paper frees every link that it can. Here, other links are freed only as a last resort.
    """
    allocation = start.fork()
    passing = inflows(start, end) & inflows(end, start)
    tight = {hop: amount for hop, amount in passing.items() if _is_tight(start, hop, amount)}
    maker = _SlackMaker(allocation, topology, detours, budget)
    while tight := {hop: n for hop, n in tight.items() if _is_tight(allocation, hop, n)}:
        if [hop for hop, amount in tight.items() if maker.relieve(hop, amount)]:
            continue
        largest = max(tight.values())
        others = (hop for hop in allocation.room if _is_tight(allocation, hop, largest))
        if not any(maker.relieve(hop, largest) for hop in others if hop not in tight):
            break
    return allocation


def _is_tight(allocation: Allocation, hop: Hop, passing: int) -> bool:
    return allocation.room[hop] * MOST_ROUNDS < passing


class _SlackMaker:
    def __init__(
        self, allocation: Allocation, topology: Topology, detours: bool, budget: Budget
    ) -> None:
        self._allocation = allocation
        self._topology = topology
        self._detours = detours
        self._budget = budget
        self._tries: Counter[Hop] = Counter()
        self._users: dict[Hop, list[Demand]] = defaultdict(list)
        # Flows that the request changes are the first to be sent on a detour.
        for demand in sorted(allocation.shares, key=lambda d: (d.old == d.new, -d.volume)):
            for hop in demand.loads(allocation.shares[demand]) if demand.divisible else ():
                self._users[hop].append(demand)
        budget.spend(10 * len(allocation.shares))

    def relieve(self, hop: Hop, passing: int) -> bool:
        """Moves some traffic off a link, if enough can go to be worth a step."""
        allocation = self._allocation
        wish = -(-passing // ROUNDS_HOPED_FOR)
        if self._tries[hop] >= MOST_ROUNDS:
            return False
        for least in (wish, -(-passing // MOST_ROUNDS), -(-passing // MAX_STEPS**2)):
            for demand in self._users[hop]:
                shares = allocation.shares[demand]
                for path, held in shares.items():
                    if held < least or hop not in hops(path):
                        continue
                    volume = demand.volume
                    width = 2 * load_of(volume, most_slots(least, volume))
                    if detour := self._find_detour(demand, path, hop, width):
                        entered = demand.needs({path: 1}, {detour: 1})
                        halves = (allocation.room[link] // 2 * SLOTS // volume for link in entered)
                        amount = min(
                            held, part_of(volume, min([most_slots(wish, volume), *halves]))
                        )
                        allocation.take(demand, shifted(shares, path, detour, amount))
                        self._tries[hop] += 1
                        return True
        return False

    def _find_detour(self, demand: Demand, path: Path, hop: Hop, width: int) -> Path | None:
        room, own, subflows = self._allocation.room, set(hops(path)), demand.subflows({path: 1})
        links = permitted_links(demand, self._topology, self._detours)
        self._budget.spend(len(links))

        def admits(start: Path) -> bool:
            return room[start[-2], start[-1]] >= width or demand.subflow(start) in subflows

        usable = (link for link in links if link != hop and (link in own or room[link] >= width))
        return next(iter(CandidatePaths(demand, usable, self._budget, admits)), None)


def slack_method(start: Allocation, end: Allocation, budget: Budget) -> list[Transfer] | None:
    """All flows move the same part of their way in each round.

    Room on a link then changes linearly, so it is never less than at one of the two ends.
    """
    movers = start.apart_from(end)
    if not all(demand.divisible for demand in movers):
        return None
    shifts = {d: list(find_shifts(d, start.shares[d], end.shares[d])) for d in movers}
    rounds = _rounds(inflows(start, end), start, end)
    while rounds <= MAX_STEPS:
        allocation = start.fork()
        for done in range(1, rounds + 1):
            budget.spend(150 * len(movers))
            wishes = dict(end.shares)
            for demand in movers if done < rounds else ():
                wishes[demand] = start.shares[demand]
                for shift in shifts[demand]:
                    slots = shift.left * SLOTS * done // (rounds * demand.volume)
                    wishes[demand] = shift.apply(wishes[demand], part_of(demand.volume, slots))
            arrived = allocation.take_all((demand, wishes[demand]) for demand in movers)
        if arrived:
            return allocation.steps
        rounds = 1 << rounds.bit_length()  # whole slots made the steps unequal
    return None


def _rounds(entering: Mapping[Hop, int], start: Allocation, end: Allocation) -> int:
    """The first round needs room for what enters, and the last for what has yet to leave."""
    sides = ((entering, start.room), (inflows(end, start), end.room))
    needed = (n // max(room[hop], 1) + 1 for passing, room in sides for hop, n in passing.items())
    return max(needed, default=1)
