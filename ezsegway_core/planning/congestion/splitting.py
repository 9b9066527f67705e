"""Resolves a deadlock by splitting a flow's volume (ez-Segway, sections 3.2 and 4.2).

Segments move whole while any can. In a deadlock, part of one moves: as much as lets another move
whole, or else as much as fits. A round looks at each segment that still waits. To choose a split,
it also pairs those that free a link with those that lack it, which is quadratic at worst.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator

from ezsegway_core.model.flows import Path
from ezsegway_core.model.network import Hop
from ezsegway_core.model.splits import SLOTS
from ezsegway_core.planning.congestion.budget import Budget
from ezsegway_core.planning.congestion.migration import MAX_STEPS, Allocation, Demand
from ezsegway_core.planning.congestion.shares import Rate, Shares, part_of, shifted
from ezsegway_core.planning.segments import unavoidable_switches


class Shift:
    """Traffic that has yet to go from one path to another, or from one segment to another.

    Without paths, it stands for all of a flow that can only move at once.
    """

    def __init__(
        self, demand: Demand, old: Path, new: Path, amount: Rate, whole: bool = True
    ) -> None:
        self.demand = demand
        self.old, self.new, self.left, self._whole = old, new, amount, whole
        self.needs: dict[Hop, int] = {}
        self.gives: list[Hop] = []

    def apply(self, shares: Shares, amount: Rate) -> Shares:
        return shifted(shares, self.old, self.new, amount, self._whole)


def find_shifts(demand: Demand, here: Shares, there: Shares) -> Iterator[Shift]:
    if demand.rigid or not (demand.divisible or len(here) == len(there) == 1):
        yield Shift(demand, (), (), demand.volume)
    elif len(here) == len(there) == 1 and _has_segments(demand):
        (old,), (new,) = here, there
        joints = unavoidable_switches(old, new)
        cuts = [(i, new.index(switch)) for i, switch in enumerate(old) if switch in joints]
        for (i, j), (k, m) in zip(cuts, cuts[1:]):
            if old[i:k] != new[j:m]:
                yield Shift(demand, old[i : k + 1], new[j : m + 1], demand.volume, False)
    else:
        excess = {path: here.get(path, 0) - there.get(path, 0) for path in {**here, **there}}
        # The most alike go together, since what two paths share needs no room.
        pairs = [(a, b) for a in here if excess[a] > 0 for b in there if excess[b] < 0]
        for old, new in sorted(pairs, key=lambda pair: len({*pair[0]} ^ {*pair[1]})):
            if amount := min(excess[old], -excess[new]):
                excess[old] -= amount
                excess[new] += amount
                yield Shift(demand, old, new, amount)


def _has_segments(demand: Demand) -> bool:
    same_stops = len(demand.ends) == 1 and demand.old.waypoints == demand.new.waypoints
    return same_stops and not demand.keeps_paths and not demand.lossless


class Splitter:
    """Brings `allocation`, a fork of `start`, as near to `end` as it can.

    A split moves a whole number of the flow's `parts`, which a switch can deliver exactly.
    """

    def __init__(
        self, start: Allocation, end: Allocation, budget: Budget, parts: int = SLOTS
    ) -> None:
        self._parts = parts
        self.allocation = start.fork()
        self._end = end
        self._budget = budget
        self._splits: Counter[Demand] = Counter()
        self._wanted: Counter[Hop] = Counter()
        self._shifts = {
            demand: list(find_shifts(demand, start.shares[demand], end.shares[demand]))
            for demand in start.apart_from(end)
        }
        self.waiting = {shift: None for shifts in self._shifts.values() for shift in shifts}
        for shift in self.waiting:
            self._measure(shift)

    def move_uncontended(self) -> Allocation:
        """Moves only what needs no scarce link, and so cannot be in the way of anything."""
        while True:
            scarce = self._scarce()
            uncontended = [shift for shift in self.waiting if scarce.isdisjoint(shift.needs)]
            if not self._move_whole(uncontended):
                return self.allocation

    def run(self, steps: int = MAX_STEPS, sparing: bool = False) -> bool:
        """Whether it arrives, with no flow split into more than so many steps.

        A `sparing` run takes the last room on a link only if no other segment waits for it.
        """
        while self.waiting:
            shifts = self.useful()
            if not self._move_whole(shifts, sparing) and not self._split(shifts, steps, sparing):
                return False
        return True

    def useful(self) -> list[Shift]:
        """Those that free a scarce link. The others lose nothing by waiting until the end."""
        scarce = self._scarce()
        giving = [shift for shift in self.waiting if not scarce.isdisjoint(shift.gives)]
        return giving or list(self.waiting)

    def _scarce(self) -> set[Hop]:
        self._budget.spend(len(self._wanted) // 4 + 4 * len(self.waiting))
        room = self.allocation.room
        return {hop for hop, amount in self._wanted.items() if amount and amount > room[hop]}

    def _room(self, shift: Shift, hop: Hop, sparing: bool) -> int:
        room = self.allocation.room[hop]
        contested = sparing and self._wanted[hop] > max(room, shift.needs[hop])
        return room // 2 if contested else room

    def _move_whole(self, shifts: list[Shift], sparing: bool = False) -> bool:
        before = len(self.waiting)
        for shift in shifts:
            if self.allocation.fits(shift.needs) and not (
                sparing
                and shift.demand.divisible
                and any(n > self._room(shift, hop, True) for hop, n in shift.needs.items())
            ):
                self._move(shift, shift.left)
        return len(self.waiting) < before

    def _split(self, shifts: list[Shift], steps: int, sparing: bool) -> bool:
        self._budget.spend(10 * len(shifts))
        lacking: dict[Hop, list[tuple[Shift, dict[Hop, int]]]] = defaultdict(list)
        for shift in shifts:
            if lacks := self.lacks(shift):
                lacking[next(iter(lacks))].append((shift, lacks))
        offers = []
        for shift in shifts:
            taken = self._splits[shift.demand]
            if not shift.demand.divisible or taken >= steps - 1:
                continue
            most = min(self._room(shift, hop, sparing) for hop in shift.needs)
            volume = shift.demand.volume
            count = min(most, shift.left) * self._parts // volume
            most = volume * count // self._parts
            if most * 4 * steps < shift.left:  # at this rate it would never arrive
                continue
            enough = [
                max(lacks.values())
                for hop in shift.gives
                for other, lacks in lacking[hop]
                if other is not shift and lacks[hop] <= most
                if max(lacks.values()) <= most and all(link in shift.gives for link in lacks)
            ]
            if enough and not sparing:
                count = -(-max(enough) * self._parts // volume)
            offers.append(((bool(enough), most, taken), count, shift))
        if offers:
            _, count, shift = max(offers, key=lambda offer: offer[0])
            self._splits[shift.demand] += 1
            self._move(shift, part_of(shift.demand.volume, count, self._parts))
        return bool(offers)

    def lacks(self, shift: Shift) -> dict[Hop, int]:
        room = self.allocation.room
        return {hop: need - room[hop] for hop, need in shift.needs.items() if need > room[hop]}

    def _after(self, shift: Shift, amount: Rate) -> Shares:
        if not shift.old:
            return self._end.shares[shift.demand]
        return shift.apply(self.allocation.shares[shift.demand], amount)

    def _move(self, shift: Shift, amount: Rate) -> None:
        demand = shift.demand
        self._budget.spend(40)
        self.allocation.take(demand, self._after(shift, amount), direct=amount == shift.left)
        shift.left -= amount
        if not shift.left:
            self._wanted.subtract(shift.needs)
            self._shifts[demand].remove(shift)
            del self.waiting[shift]
        for other in self._shifts[demand]:
            self._measure(other)

    def _measure(self, shift: Shift) -> None:
        demand, before = shift.demand, self.allocation.shares[shift.demand]
        self._budget.spend(60 * len(before))
        after = self._after(shift, shift.left)
        self._wanted.subtract(shift.needs)
        shift.needs = demand.needs(before, after)
        shift.gives = [hop for hop in demand.needs(after, before) if hop not in shift.needs]
        self._wanted.update(shift.needs)
