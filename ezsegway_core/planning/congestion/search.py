"""Exact search for flows that move whole. The problem is NP-hard, so a budget bounds it.

A state gives each flow one path. Tags switch a flow between any two paths at once, and whatever
single rules can reach is such a path, so no order of rule changes is missed. The search starts with
the flows that are stuck, and takes in others only once they turn out to be in the way. The states
number the product of the flows' paths, with at most MAX_PATHS listed for each flow.
"""

from __future__ import annotations

import heapq
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from itertools import islice

from ezsegway_core.model.network import Hop, Topology
from ezsegway_core.planning.congestion.budget import Budget
from ezsegway_core.planning.congestion.migration import Allocation, Demand, Transfer
from ezsegway_core.planning.congestion.paths import CandidatePaths, is_up, permitted_links
from ezsegway_core.planning.congestion.shares import Shares

MAX_PATHS = 200

_Choices = tuple[int, ...]


class PathSearch:
    def __init__(self, topology: Topology, detours: bool, budget: Budget) -> None:
        self._topology = topology
        self._detours = detours
        self._budget = budget
        self._paths: dict[Demand, list[Shares]] = {}
        self.complete = True
        """Whether every flow so far has had all of its paths to choose from."""
        self.blocked: set[Hop] = set()
        """The links that have stopped a step."""

    def run(self, start: Allocation, end: Allocation) -> list[Transfer] | None:
        pool = start.apart_from(end)
        while (steps := self.explore(pool, start, end)) is None:
            more = occupants(start, self.blocked, pool, self._budget)
            if not (more := [d for d in more if len(self._options(d, start, end)) > 1]):
                return None
            # Those that the request changes come first; the others only if that is not enough.
            pool += [d for d in more if d.old != d.new] or more
        return steps

    def explore(
        self,
        pool: list[Demand],
        start: Allocation,
        end: Allocation,
        suffices: Callable[[Mapping[Hop, int]], bool] | None = None,
    ) -> list[Transfer] | None:
        """Best first through all that the flows of `pool` can reach while the others stay.

        `suffices` may turn down a step, given the room that is left while it is taken.
        """
        options = [self._options(demand, start, end) for demand in pool]
        loads = [[d.loads(option) for option in each] for d, each in zip(pool, options)]
        self._budget.spend(15 * sum(map(len, options)))
        scarce = set(start.room) if suffices else _scarce(loads, start.room)
        goal = tuple(each.index(end.shares[d]) for d, each in zip(pool, options))
        loads = [[_within(load, scarce) for load in each] for each in loads]
        targets = [self._targets(*each) for each in zip(pool, options, loads, goal)]
        empty = {hop: start.room[hop] + sum(own[0].get(hop, 0) for own in loads) for hop in scarce}
        needs: dict[tuple[int, int, int], list[tuple[Hop, int]]] = {}

        first = (0,) * len(pool)
        came_from: dict[_Choices, tuple[_Choices, int] | None] = {first: None}
        pending = [(0, 0, sum(map(bool, goal)), first)]
        while pending and goal not in came_from:
            _, depth, astray, state = heapq.heappop(pending)
            room = dict(empty)
            for own, here in zip(loads, state):
                for hop, load in own[here].items():
                    room[hop] -= load
            work = 3 + 2 * len(pool)
            for index, here in enumerate(state):
                for there in targets[index]:
                    if (key := (index, here, there)) not in needs:
                        work += 25
                        wanted = pool[index].needs(options[index][here], options[index][there])
                        needs[key] = list(_within(wanted, scarce).items())
                    work += 1
                    for hop, amount in needs[key]:
                        if amount > room[hop]:
                            self.blocked.add(hop)
                            break
                    else:
                        following = (*state[:index], there, *state[index + 1 :])
                        work += 1 + len(pool) // 16
                        if following not in came_from and (
                            not suffices
                            or suffices({**room, **{h: room[h] - n for h, n in needs[key]}})
                        ):
                            came_from[following] = state, index
                            left = astray + (here == goal[index]) - (there == goal[index])
                            heapq.heappush(pending, (depth + 3 * left, depth + 1, left, following))
            self._budget.spend(work)
        if goal not in came_from:
            return None
        steps, state = [], goal
        while origin := came_from[state]:
            earlier, index = origin
            before, after = options[index][earlier[index]], options[index][state[index]]
            steps.append(Transfer(pool[index], before, after))
            state = earlier
        return steps[::-1]

    def _options(self, demand: Demand, start: Allocation, end: Allocation) -> list[Shares]:
        """Where the flow is comes first."""
        if demand not in self._paths:
            self._paths[demand] = [demand.start, demand.goal]
            if not demand.rigid:
                links = permitted_links(demand, self._topology, self._detours)
                paths = CandidatePaths(demand, links, self._budget)
                self._paths[demand] += ({p: demand.volume} for p in islice(paths, MAX_PATHS))
                self.complete &= paths.complete
        options = (start.shares[demand], end.shares[demand], *self._paths[demand])
        return list({frozenset(option.items()): option for option in options}.values())

    def _targets(
        self, demand: Demand, options: list[Shares], loads: list[dict[Hop, int]], goal: int
    ) -> list[int]:
        """The options worth going to: not one that takes all that another takes."""
        kept = [goal]
        for index in sorted(range(len(options)), key=lambda i: len(loads[i])):
            self._budget.spend(2 + len(kept))
            if index == goal or not all(is_up(path, self._topology) for path in options[index]):
                continue
            if demand.lossless or not any(
                loads[other].items() <= loads[index].items() for other in kept
            ):
                kept.append(index)
        return kept


def occupants(
    allocation: Allocation, links: set[Hop], but: Iterable[Demand], budget: Budget
) -> list[Demand]:
    budget.spend(8 * len(allocation.shares))
    known = set(but)
    return [
        demand
        for demand, shares in allocation.shares.items()
        if demand not in known and not links.isdisjoint(demand.loads(shares))
    ]


def _scarce(loads: list[list[dict[Hop, int]]], room: Mapping[Hop, int]) -> set[Hop]:
    """The links that could lack room. Old and new packets may meet, so a flow counts twice."""
    most: Counter[Hop] = Counter()
    for own in loads:
        largest: dict[Hop, int] = {}
        for option in own:
            for hop, load in option.items():
                largest[hop] = max(load, largest.get(hop, 0))
        most.update({hop: 2 * load - own[0].get(hop, 0) for hop, load in largest.items()})
    return {hop for hop, amount in most.items() if amount > room[hop]}


def _within(amounts: Mapping[Hop, int], links: set[Hop]) -> dict[Hop, int]:
    return {hop: amount for hop, amount in amounts.items() if hop in links}
