"""Tries the methods that can resolve a deadlock, from the cheapest and least disruptive on."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

from ezsegway_core.model.splits import FEWEST_SLOTS, SLOTS
from ezsegway_core.planning.congestion.budget import Budget, OutOfTime
from ezsegway_core.planning.congestion.linear_rounds import solve_in_rounds
from ezsegway_core.planning.congestion.migration import (
    MAX_STEPS,
    Allocation,
    Migration,
    Transfer,
    backwards,
)
from ezsegway_core.planning.congestion.proof import exhausts, lacks_slack
from ezsegway_core.planning.congestion.search import PathSearch, occupants
from ezsegway_core.planning.congestion.slack import create_slack, inflows, slack_method
from ezsegway_core.planning.congestion.splitting import Splitter

QUICK_SECONDS = 1.0
"""The methods that are no search get this much, whatever the request allows for searching."""


class Solution(NamedTuple):
    method: str
    steps: list[Transfer]


class Methods:
    """All work on the flows that are left once the uncontended moves are made, at both ends."""

    def __init__(self, migration: Migration, budget: Budget) -> None:
        self._migration = migration
        self._budget = budget
        self._topology = migration.topology
        unlimited = Budget(float("inf"))
        self._start = Splitter(migration.start, migration.end, unlimited).move_uncontended()
        self._end = Splitter(migration.end, self._start, unlimited).move_uncontended()
        self._deadlocked = self._start.apart_from(self._end)
        self._hints: list[Transfer] = []
        self.proof = False
        """Whether it is proven that there is no solution."""

    def quick_solutions(self) -> Iterator[Solution]:
        """Only flows that change, and only from their old paths to their new ones."""
        budget = self._budget.part(0.4, at_least=QUICK_SECONDS)
        yield from self._try("splitting", lambda b: _split(self._start, self._end, b), budget)

    def exact_solutions(self) -> Iterator[Solution]:
        migration, budget = self._migration, self._budget
        if not self._deadlocked:
            return
        with suppress(OutOfTime):
            if lacks_slack(migration, budget.part(0.4, at_least=QUICK_SECONDS)):
                self.proof = True
                return
        some_whole = not all(demand.divisible for demand in self._deadlocked)
        some_divisible = any(demand.divisible for demand in migration.demands.values())
        if "in-order" not in migration.problem.options.guarantee:
            if some_whole:
                yield from self._try("search", lambda b: self._search(False, b), budget.part(0.2))
            if self._is_exhausted(budget.part(0.1)):
                return
            if some_divisible:
                yield from self._try("linear-program", self._solve, budget.part(0.3))
                yield from self._try("slack", self._use_slack, budget.part(0.3))
            if migration.problem.options.detours:
                yield from self._try("search", lambda b: self._search(True, b), budget.part(0.4))
            if some_divisible:
                yield from self._try("linear-program", self._solve_widely, budget.part(0.5))
        self._is_exhausted(budget)

    def _try(
        self, method: str, find: Callable[[Budget], list[Transfer] | None], budget: Budget
    ) -> Iterator[Solution]:
        try:
            steps = find(budget)
        except OutOfTime:
            return
        if steps is not None:
            yield Solution(method, self._start.steps + steps + backwards(self._end.steps))

    def _is_exhausted(self, budget: Budget) -> bool:
        with suppress(OutOfTime):
            self.proof = exhausts(self._migration, self._deadlocked, budget)
        return self.proof

    def _search(self, detours: bool, budget: Budget) -> list[Transfer] | None:
        return PathSearch(self._topology, detours, budget).run(self._start, self._end)

    def _solve(self, budget: Budget) -> list[Transfer] | None:
        return solve_in_rounds(self._start, self._end, self._topology, budget)

    def _solve_widely(self, budget: Budget) -> list[Transfer] | None:
        """With detours if they are allowed, and with the flows that are in the way."""
        start, detours = self._start, self._migration.problem.options.detours
        others = occupants(start, set(inflows(start, self._end)), self._deadlocked, budget)
        return solve_in_rounds(
            start, self._end, self._topology, budget, others, self._hints, detours
        )

    def _use_slack(self, budget: Budget) -> list[Transfer] | None:
        """Algorithm 2. Where it fails, the paths that it has found may still serve the solver."""
        detours = self._migration.problem.options.detours
        start = create_slack(self._start, self._end, self._topology, detours, budget)
        end = create_slack(self._end, start, self._topology, detours, budget)
        self._hints = start.steps + end.steps
        middle = _split(start, end, budget) if self._hints else None
        if middle is None:
            middle = slack_method(start, end, budget)
        return None if middle is None else start.steps + middle + backwards(end.steps)

    def is_too_little(self, extra: int, budget: Budget) -> bool:
        """Whether it is proven that this much more room, even on every link, would not help."""
        whole, stuck = self._migration, self._deadlocked
        with suppress(OutOfTime):
            return lacks_slack(whole, budget, extra) or exhausts(whole, stuck, budget, extra)
        return False


def _split(start: Allocation, end: Allocation, budget: Budget) -> list[Transfer] | None:
    """Greed may fill the wrong link. From the other end, or with more care, it often does not.

    Coarse splits come first: they need fewer buckets, and the smallest table of slots.
    """
    for steps, parts, sparing in (
        (1, SLOTS, False),
        (MAX_STEPS, FEWEST_SLOTS, False),
        (MAX_STEPS, SLOTS, False),
        (MAX_STEPS, SLOTS, True),
    ):
        for source, destination in ((start, end), (end, start)):
            splitter = Splitter(source, destination, budget, parts)
            if splitter.run(steps, sparing):
                taken = splitter.allocation.steps
                return taken if source is start else backwards(taken)
    return None
