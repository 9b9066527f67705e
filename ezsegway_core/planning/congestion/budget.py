"""A limit on searching that needs no clock: it counts work, and the solver counts its own time."""

from __future__ import annotations

UNITS_PER_SECOND = 1_000_000
"""A unit is about a microsecond: one look at one link. `benchmarks.congestion budget` checks it."""


class OutOfTime(Exception):
    pass


class Budget:
    def __init__(self, seconds: float, parent: Budget | None = None) -> None:
        self._left = seconds * UNITS_PER_SECOND
        self._parent = parent
        self.ran_out = False
        """Whether this budget, or a part of it, has cut a search short."""

    @property
    def seconds(self) -> float:
        return max(0.0, self._left / UNITS_PER_SECOND)

    def part(self, share: float, at_least: float = 0.0) -> Budget:
        """A share of what is left. What the part does not spend stays here."""
        return Budget(max(self.seconds * share, at_least), self)

    def spend(self, units: float) -> None:
        overdrawn = units > self._left
        budget: Budget | None = self
        while budget:
            budget._left -= units
            budget.ran_out |= overdrawn
            budget = budget._parent
        if overdrawn:
            raise OutOfTime
