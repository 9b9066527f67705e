"""A switch's account of its links' free capacity, and its table's, during one run."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

from ezsegway_core.protocol.messages import Amounts, Shortage, Step


class CapacityAccount:
    """Grants a step its reservation only if enough is left for every step of an earlier rank.

    That is ez-Schedule's rule. It also keeps the planner's promise: the earliest unfinished step
    never finds less than it would if all steps ran one at a time, in the order of their ranks.
    """

    def __init__(self, budgets: Amounts, steps: Iterable[Step]) -> None:
        self._free: dict[str, int] = defaultdict(int, budgets)
        self._wanted: dict[str, dict[int, int]] = defaultdict(dict)  # in the order of rank
        self._asking: dict[int, Step] = {}
        self._changed: dict[str, None] = {}
        for step in sorted((s for s in steps if s.reserve), key=lambda s: (s.rank, s.id)):
            for resource, amount in step.reserve:
                self._wanted[resource][step.id] = amount

    def ask(self, step: Step) -> None:
        self._asking[step.id] = step
        self._changed[step.reserve[0][0]] = None

    def release(self, amounts: Amounts) -> None:
        for resource, amount in amounts:
            self._free[resource] += amount
            self._changed[resource] = None

    def grant(self) -> list[Step]:
        """Takes the capacity for each asking step that may go now, and returns those steps."""
        granted: list[Step] = []
        if not self._changed:
            return granted
        changed, self._changed = self._changed, {}
        for resource in changed:
            left = self._free[resource]
            for number, amount in list(self._wanted[resource].items()):
                left -= amount
                if left < 0:
                    break
                step = self._asking.get(number)
                if step and (len(step.reserve) == 1 or not self.shortages_of(step)):
                    self._take(step)
                    granted.append(step)
        return granted

    def _take(self, step: Step) -> None:
        del self._asking[step.id]
        for resource, _ in step.reserve:
            self._free[resource] -= self._wanted[resource].pop(step.id, 0)

    def shortages_of(self, step: Step) -> list[Shortage]:
        shortages = []
        for resource, needed in step.reserve:
            available = self._free[resource]
            for number, amount in self._wanted[resource].items():
                if number == step.id:
                    break
                available -= amount
            if needed > available:
                shortages.append(Shortage(step.id, resource, needed, available))
        return shortages

    def shortages(self) -> tuple[Shortage, ...]:
        return tuple(s for step in self._asking.values() for s in self.shortages_of(step))
