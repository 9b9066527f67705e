"""The update as a linear program over several rounds, solved by HiGHS.

For each round and flow, variables share the flow among its paths; they are binary if it may not
be split. A link must hold, for each lane, the larger of what it carries before and after the
round. So the flows of a round may move in any order. The solver works in floating point: its
answer is rounded to whole bit/s, and only counts if it then passes the exact accounts.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import islice
from math import inf

from ezsegway_core.model.flows import Path
from ezsegway_core.model.network import Hop, Topology
from ezsegway_core.planning.congestion.budget import Budget, OutOfTime
from ezsegway_core.planning.congestion.paths import Paths, is_up, permitted_links
from ezsegway_core.planning.congestion.shares import Amount, Shares
from ezsegway_core.planning.congestion.solver import LinearProgram, Terms
from ezsegway_core.planning.congestion.stage import MAX_STEPS, Lane, Position, Transfer, Traveller

PATHS_PER_FLOW = 6
MARGIN = 1e-4
"""The share of a link that is left free where possible, if rounding has spoilt a solution."""


def solve_in_rounds(
    start: Position,
    end: Position,
    topology: Topology,
    budget: Budget,
    others: Iterable[Traveller] = (),
    hints: Iterable[Transfer] = (),
    detours: bool = False,
) -> list[Transfer] | None:
    """Flows may use their shortest paths, and those of the `hints`. `others` may make way."""
    paths: dict[Traveller, list[Path]] = {t: [] for t in (*start.apart_from(end), *others)}
    for step in hints:
        paths.setdefault(step.traveller, []).extend((*step.before, *step.after))
    choices: dict[Traveller, list[Shares]] = {}
    for traveller, hinted in paths.items():
        here, there = start.shares[traveller], end.shares[traveller]
        if traveller.rigid:
            choices[traveller] = [here, there]
            continue
        own = Paths(traveller, permitted_links(traveller, topology, detours), budget)
        chosen = dict.fromkeys((*here, *there, *hinted, *islice(own, PATHS_PER_FLOW)))
        choices[traveller] = [{path: traveller.volume} for path in chosen]
        if not traveller.divisible:
            choices[traveller] += [shares for shares in (here, there) if len(shares) > 1]
    rounds = 2
    while rounds <= MAX_STEPS:
        for margin in (0.0, MARGIN):
            program = _Program(start, end, choices, rounds, margin, topology, budget)
            if (states := program.solve()) is None:
                break
            position = start.fork()
            for state in states:
                position.take_all(state.items())
            if not position.apart_from(end):
                return _without_excursions(start, position.steps, budget)
        rounds *= 2
    return None


def _without_excursions(start: Position, steps: list[Transfer], budget: Budget) -> list[Transfer]:
    """The solver takes the first answer that it finds, in which flows may wander needlessly."""

    def replayed(wishes: list[Transfer]) -> list[Transfer] | None:
        position = start.fork()
        fits = all(position.take_all([(step.traveller, step.after)]) for step in wishes)
        return position.steps if fits else None

    with suppress(OutOfTime):
        for traveller in dict.fromkeys(step.traveller for step in steps):
            own = [step for step in steps if step.traveller is traveller][:-1]
            for needless in [own, *([step] for step in own if len(own) > 1)] if own else []:
                budget.spend(60 * len(steps))
                dropped = set(map(id, needless))
                fewer = [step for step in steps if id(step) not in dropped]
                steps = fewer if replayed(fewer) is not None else steps
    return replayed(steps) or []


class _Program:
    def __init__(
        self,
        start: Position,
        end: Position,
        choices: Mapping[Traveller, Sequence[Shares]],
        rounds: int,
        margin: float,
        topology: Topology,
        budget: Budget,
    ) -> None:
        self._start, self._end, self._choices = start, end, choices
        self._rounds = rounds
        self._lp = LinearProgram(budget)
        self._weights = {traveller: self._add_weights(traveller, topology) for traveller in choices}

        limits = dict(start.room)
        users: dict[Hop, list[tuple[Traveller, tuple[Amount, ...]]]] = defaultdict(list)
        for traveller, options in choices.items():
            for hop, load in traveller.loads(start.shares[traveller]).items():
                limits[hop] += load
            carried = [traveller.lanes(option) for option in options]
            lanes: dict[Lane, None] = {lane: None for each in carried for lane in each}
            for lane in lanes:
                amounts = tuple(each.get(lane, 0) for each in carried)
                users[lane[-2], lane[-1]].append((traveller, amounts))
        self._peaks: dict[tuple[Traveller, tuple[Amount, ...], int], int] = {}
        for hop, using in users.items():
            if sum(max(amounts) for _, amounts in using) > limits[hop]:
                # A link that starts overloaded may stay so: the exact accounts have the last word.
                self._add_link(using, limits[hop] - min(0, start.room[hop]), margin)

    def _add_weights(self, traveller: Traveller, topology: Topology) -> list[list[int]]:
        """For each state, from the start to the end, the columns that weigh the flow's choices."""
        options = self._choices[traveller]

        def fixed(shares: Shares) -> list[int]:
            if not traveller.divisible:
                parts = [float(i == options.index(shares)) for i in range(len(options))]
            else:
                parts = [float(shares.get(p, 0) / traveller.volume) for (p,) in options]
            return [self._lp.column(part, part) for part in parts]

        states = [fixed(self._start.shares[traveller])]
        for _ in range(self._rounds - 1):
            states.append([self._lp.column(0, 1, whole=not traveller.divisible) for _ in options])
            self._lp.row(1, 1, dict.fromkeys(states[-1], 1))
        states.append(fixed(self._end.shares[traveller]))
        for index, option in enumerate(options):
            if not all(is_up(path, topology) for path in option):  # traffic may only leave it
                for before, after in zip(states, states[1:]):
                    self._lp.row(0, inf, {before[index]: 1, after[index]: -1})
        return states

    def _add_link(
        self, using: list[tuple[Traveller, tuple[Amount, ...]]], limit: int, margin: float
    ) -> None:
        scale = max(limit, 1)
        for index in range(self._rounds):
            terms: Terms = defaultdict(float)
            for traveller, amounts in using:
                terms[self._peak(traveller, amounts, index)] += traveller.volume / scale
            if margin:
                terms[self._lp.column(0, margin, cost=-1 / margin)] = 1
            self._lp.row(-inf, limit / scale, terms)

    def _peak(self, traveller: Traveller, amounts: tuple[Amount, ...], index: int) -> int:
        """The largest part of a flow on a lane during a round. Its cost curbs needless moves."""
        key = traveller, amounts, index
        if key not in self._peaks:
            self._peaks[key] = peak = self._lp.column(0, 1, cost=1)
            for state in self._weights[traveller][index : index + 2]:
                parts = {c: -float(n / traveller.volume) for c, n in zip(state, amounts) if n}
                self._lp.row(0, inf, {peak: 1, **parts})
        return self._peaks[key]

    def solve(self) -> list[dict[Traveller, Shares]] | None:
        """Each flow's shares after each round."""
        values = self._lp.solve()
        if values is None:
            return None
        states = [
            {
                t: self._rounded(t, [values[column] for column in weights[index]])
                for t, weights in self._weights.items()
            }
            for index in range(1, self._rounds)
        ]
        return [*states, {traveller: self._end.shares[traveller] for traveller in self._choices}]

    def _rounded(self, traveller: Traveller, parts: list[float]) -> Shares:
        options = self._choices[traveller]
        largest = options[parts.index(max(parts))]
        if not traveller.divisible:
            return largest
        wanted = {path: part * traveller.volume for (path,), part in zip(options, parts)}
        for known in (self._start.shares[traveller], self._end.shares[traveller]):
            if all(abs(amount - known.get(path, 0)) < 1 for path, amount in wanted.items()):
                return known
        shares = {path: max(0, round(amount)) for path, amount in wanted.items()}
        shares[next(iter(largest))] += traveller.volume - sum(shares.values())
        return {path: amount for path, amount in shares.items() if amount}
