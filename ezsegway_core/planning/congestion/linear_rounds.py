"""The update as a linear program over several rounds, solved by HiGHS.

For each round and flow, variables share the flow among its paths; they are binary if it may not be
split. A link must hold, for each subflow, the larger of what it carries before and after the round.
So the flows of a round may move in any order. The solver works in floating point: its answer is
rounded to whole slots, and only counts if it then passes the exact accounts. It tries 2, 4 and up
to 64 rounds, and the program grows with rounds times paths and subflows. With binary variables the
time can be exponential, so the budget is the solver's time limit.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import islice
from math import inf

from ezsegway_core.model.flows import Path
from ezsegway_core.model.network import Hop, Topology
from ezsegway_core.model.splits import SLOTS, load_of
from ezsegway_core.planning.congestion.budget import Budget, OutOfTime
from ezsegway_core.planning.congestion.migration import (
    MAX_STEPS,
    Allocation,
    Demand,
    Subflow,
    Transfer,
)
from ezsegway_core.planning.congestion.paths import CandidatePaths, is_up, permitted_links
from ezsegway_core.planning.congestion.shares import Shares, part_of
from ezsegway_core.planning.congestion.solver import LinearProgram, Terms

PATHS_PER_FLOW = 6


def solve_in_rounds(
    start: Allocation,
    end: Allocation,
    topology: Topology,
    budget: Budget,
    others: Iterable[Demand] = (),
    hints: Iterable[Transfer] = (),
    detours: bool = False,
) -> list[Transfer] | None:
    """Flows may use their shortest paths, and those of the `hints`. `others` may make way."""
    paths: dict[Demand, list[Path]] = {d: [] for d in (*start.apart_from(end), *others)}
    for step in hints:
        paths.setdefault(step.demand, []).extend((*step.before, *step.after))
    choices: dict[Demand, list[Shares]] = {}
    for demand, hinted in paths.items():
        here, there = start.shares[demand], end.shares[demand]
        if demand.rigid:
            choices[demand] = [here, there]
            continue
        own = CandidatePaths(demand, permitted_links(demand, topology, detours), budget)
        chosen = dict.fromkeys((*here, *there, *hinted, *islice(own, PATHS_PER_FLOW)))
        choices[demand] = [{path: demand.volume} for path in chosen]
        if not demand.divisible:
            choices[demand] += [shares for shares in (here, there) if len(shares) > 1]
    rounds = 2
    while rounds <= MAX_STEPS:
        for margin in (False, True):
            program = _RoundsProgram(start, end, choices, rounds, margin, topology, budget)
            if (states := program.solve()) is None:
                break
            allocation = start.fork()
            for state in states:
                allocation.take_all(state.items())
            if not allocation.apart_from(end):
                return _shortened(start, allocation.steps, budget)
        rounds *= 2
    return None


def _shortened(start: Allocation, steps: list[Transfer], budget: Budget) -> list[Transfer]:
    """The solver takes the first answer that it finds, in which flows may wander needlessly."""

    def replayed(wishes: list[Transfer]) -> list[Transfer] | None:
        allocation = start.fork()
        fits = all(allocation.take_all([(step.demand, step.after)]) for step in wishes)
        return allocation.steps if fits else None

    with suppress(OutOfTime):
        for demand in dict.fromkeys(step.demand for step in steps):
            own = [step for step in steps if step.demand is demand][:-1]
            for needless in [own, *([step] for step in own if len(own) > 1)] if own else []:
                budget.spend(60 * len(steps))
                dropped = set(map(id, needless))
                fewer = [step for step in steps if id(step) not in dropped]
                steps = fewer if replayed(fewer) is not None else steps
    return replayed(steps) or []


class _RoundsProgram:
    def __init__(
        self,
        start: Allocation,
        end: Allocation,
        choices: Mapping[Demand, Sequence[Shares]],
        rounds: int,
        margin: bool,
        topology: Topology,
        budget: Budget,
    ) -> None:
        self._start, self._end, self._choices = start, end, choices
        self._rounds = rounds
        self._lp = LinearProgram(budget)
        self._weights = {demand: self._add_weights(demand, topology) for demand in choices}

        limits = dict(start.room)
        users: dict[Hop, list[tuple[Demand, tuple[int, ...]]]] = defaultdict(list)
        for demand, options in choices.items():
            for hop, load in demand.loads(start.shares[demand]).items():
                limits[hop] += load
            carried = [demand.subflows(option) for option in options]
            subflows: dict[Subflow, None] = {subflow: None for each in carried for subflow in each}
            for subflow in subflows:
                amounts = tuple(each.get(subflow, 0) for each in carried)
                users[subflow[-2], subflow[-1]].append((demand, amounts))
        self._peaks: dict[tuple[Demand, tuple[int, ...], int], int] = {}
        for hop, using in users.items():
            if sum(load_of(d.volume, max(amounts)) for d, amounts in using) > limits[hop]:
                # A link that starts overloaded may stay so: the exact accounts have the last word.
                self._add_link(using, limits[hop] - min(0, start.room[hop]), margin)

    def _add_weights(self, demand: Demand, topology: Topology) -> list[list[int]]:
        """For each state, from the start to the end, the columns that weigh the flow's choices."""
        options = self._choices[demand]

        def fixed(shares: Shares) -> list[int]:
            if not demand.divisible:
                parts = [float(i == options.index(shares)) for i in range(len(options))]
            else:
                parts = [float(shares.get(p, 0) / demand.volume) for (p,) in options]
            return [self._lp.column(part, part) for part in parts]

        states = [fixed(self._start.shares[demand])]
        for _ in range(self._rounds - 1):
            states.append([self._lp.column(0, 1, whole=not demand.divisible) for _ in options])
            self._lp.row(1, 1, dict.fromkeys(states[-1], 1))
        states.append(fixed(self._end.shares[demand]))
        for index, option in enumerate(options):
            if not all(is_up(path, topology) for path in option):  # traffic may only leave it
                for before, after in zip(states, states[1:]):
                    self._lp.row(0, inf, {before[index]: 1, after[index]: -1})
        return states

    def _add_link(
        self, using: list[tuple[Demand, tuple[int, ...]]], limit: int, margin: bool
    ) -> None:
        """With a `margin`, as much as rounding may add is left free where possible."""
        scale = max(limit, 1)
        rounding = sum(load_of(d.volume, 1) for d, _ in using if d.divisible) / scale
        for index in range(self._rounds):
            terms: Terms = defaultdict(float)
            for demand, amounts in using:
                terms[self._peak(demand, amounts, index)] += demand.volume / scale
            if margin and rounding:
                terms[self._lp.column(0, rounding, cost=-1 / rounding)] = 1
            self._lp.row(-inf, limit / scale, terms)

    def _peak(self, demand: Demand, amounts: tuple[int, ...], index: int) -> int:
        """The largest part of a flow on a subflow during a round. Its cost curbs needless moves."""
        key = demand, amounts, index
        if key not in self._peaks:
            self._peaks[key] = peak = self._lp.column(0, 1, cost=1)
            for state in self._weights[demand][index : index + 2]:
                parts = {c: -n / SLOTS for c, n in zip(state, amounts) if n}
                self._lp.row(0, inf, {peak: 1, **parts})
        return self._peaks[key]

    def solve(self) -> list[dict[Demand, Shares]] | None:
        """Each flow's shares after each round."""
        values = self._lp.solve()
        if values is None:
            return None
        states = [
            {
                d: self._rounded(d, [values[column] for column in weights[index]])
                for d, weights in self._weights.items()
            }
            for index in range(1, self._rounds)
        ]
        return [*states, {demand: self._end.shares[demand] for demand in self._choices}]

    def _rounded(self, demand: Demand, parts: list[float]) -> Shares:
        options = self._choices[demand]
        largest = options[parts.index(max(parts))]
        if not demand.divisible:
            return largest
        wanted = {path: part * demand.volume for (path,), part in zip(options, parts)}
        for known in (self._start.shares[demand], self._end.shares[demand]):
            if all(abs(amount - known.get(path, 0)) < 1 for path, amount in wanted.items()):
                return known
        slots = [max(0, round(part * SLOTS)) for part in parts]
        slots[parts.index(max(parts))] += SLOTS - sum(slots)
        return {path: part_of(demand.volume, n) for path, n in zip(wanted, slots) if n}
