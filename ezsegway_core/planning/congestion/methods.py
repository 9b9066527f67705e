"""The ways across the middle of an update, from the cheapest and gentlest on."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

from ezsegway_core.planning.congestion.budget import Budget, OutOfTime
from ezsegway_core.planning.congestion.linear_rounds import solve_in_rounds
from ezsegway_core.planning.congestion.proof import exhausts, lacks_slack
from ezsegway_core.planning.congestion.search import Search, occupants
from ezsegway_core.planning.congestion.slack import create_slack, inflows, slack_method
from ezsegway_core.planning.congestion.splitting import Splitter
from ezsegway_core.planning.congestion.stage import MAX_STEPS, Position, Stage, Transfer, backwards

QUICK_SECONDS = 1.0
"""The methods that are no search get this much, whatever the request allows for searching."""


class Way(NamedTuple):
    method: str
    steps: list[Transfer]


class Methods:
    """All of them work on the knot: what is left once the harmless moves are made, at both ends."""

    def __init__(self, stage: Stage, budget: Budget) -> None:
        self._stage = stage
        self._budget = budget
        self._topology = stage.topology
        unlimited = Budget(float("inf"))
        self._start = Splitter(stage.start, stage.end, unlimited).move_the_harmless()
        self._end = Splitter(stage.end, self._start, unlimited).move_the_harmless()
        self._knot = self._start.apart_from(self._end)
        self._hints: list[Transfer] = []
        self.proof = False
        """Whether it is proven that there is no way."""

    def quick_ways(self) -> Iterator[Way]:
        """Only flows that change, and only from their old paths to their new ones."""
        budget = self._budget.part(0.4, at_least=QUICK_SECONDS)
        yield from self._try("splitting", lambda b: _split(self._start, self._end, b), budget)

    def exact_ways(self) -> Iterator[Way]:
        stage, budget = self._stage, self._budget
        if not self._knot:
            return
        with suppress(OutOfTime):
            if lacks_slack(stage, budget.part(0.4, at_least=QUICK_SECONDS)):
                self.proof = True
                return
        some_whole = not all(traveller.divisible for traveller in self._knot)
        some_divisible = any(traveller.divisible for traveller in stage.travellers.values())
        if "in-order" not in stage.problem.options.guarantee:
            if some_whole:
                yield from self._try("search", lambda b: self._search(False, b), budget.part(0.2))
            if self._is_exhausted(budget.part(0.1)):
                return
            if some_divisible:
                yield from self._try("linear-program", self._solve, budget.part(0.3))
                yield from self._try("slack", self._migrate, budget.part(0.3))
            if stage.problem.options.detours:
                yield from self._try("search", lambda b: self._search(True, b), budget.part(0.4))
            if some_divisible:
                yield from self._try("linear-program", self._solve_widely, budget.part(0.5))
        self._is_exhausted(budget)

    def _try(
        self, method: str, find: Callable[[Budget], list[Transfer] | None], budget: Budget
    ) -> Iterator[Way]:
        try:
            steps = find(budget)
        except OutOfTime:
            return
        if steps is not None:
            yield Way(method, self._start.steps + steps + backwards(self._end.steps))

    def _is_exhausted(self, budget: Budget) -> bool:
        with suppress(OutOfTime):
            self.proof = exhausts(self._stage, self._knot, budget)
        return self.proof

    def _search(self, detours: bool, budget: Budget) -> list[Transfer] | None:
        return Search(self._topology, detours, budget).run(self._start, self._end)

    def _solve(self, budget: Budget) -> list[Transfer] | None:
        return solve_in_rounds(self._start, self._end, self._topology, budget)

    def _solve_widely(self, budget: Budget) -> list[Transfer] | None:
        """With detours if they are allowed, and with the flows that are in the knot's way."""
        start, detours = self._start, self._stage.problem.options.detours
        others = occupants(start, set(inflows(start, self._end)), self._knot, budget)
        return solve_in_rounds(
            start, self._end, self._topology, budget, others, self._hints, detours
        )

    def _migrate(self, budget: Budget) -> list[Transfer] | None:
        """Algorithm 2. Where it fails, the paths that it has found may still serve the solver."""
        detours = self._stage.problem.options.detours
        start = create_slack(self._start, self._end, self._topology, detours, budget)
        end = create_slack(self._end, start, self._topology, detours, budget)
        self._hints = start.steps + end.steps
        middle = _split(start, end, budget) if self._hints else None
        if middle is None:
            middle = slack_method(start, end, budget)
        return None if middle is None else start.steps + middle + backwards(end.steps)

    def is_too_little(self, extra: int, budget: Budget) -> bool:
        """Whether it is proven that this much more room, even on every link, would not help."""
        stage = self._stage
        with suppress(OutOfTime):
            return lacks_slack(stage, budget, extra) or exhausts(stage, self._knot, budget, extra)
        return False


def _split(start: Position, end: Position, budget: Budget) -> list[Transfer] | None:
    """Greed may fill the wrong link. From the other end, or with more care, it often does not."""
    for steps, sparing in ((1, False), (MAX_STEPS, False), (MAX_STEPS, True)):
        for source, destination in ((start, end), (end, start)):
            splitter = Splitter(source, destination, budget)
            if splitter.run(steps, sparing):
                taken = splitter.position.steps
                return taken if source is start else backwards(taken)
    return None
