"""What would resolve a deadlock: more capacity on some links, or less traffic in some flows.

Both start greedily, by giving the segment that lacks least what it lacks, and then take back
whatever proves needless. The result is an upper bound, unless a proof shows that it is the least.
Each attempt is one run of `splitting`, and to take back needs up to eight for each link or flow.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import islice
from math import ceil, inf
from typing import TypeVar

from ezsegway_core.model.network import Hop
from ezsegway_core.planning.congestion.budget import Budget, OutOfTime
from ezsegway_core.planning.congestion.migration import Allocation, Demand, Migration, Transfer
from ezsegway_core.planning.congestion.slack import inflows
from ezsegway_core.planning.congestion.splitting import Shift, Splitter

STEPS = 16
"""With more steps a flow that may be split needs ever less, so "the least" needs a limit."""

GRAINS = 64
"""How finely a concession is taken back."""

_Overload = tuple[dict[Hop, int], list[Transfer]]
_Slowed = tuple[Migration, list[Transfer]]
_Key = TypeVar("_Key", bound=Hashable)
_Found = TypeVar("_Found")


def least_extra_capacity(migration: Migration, budget: Budget) -> _Overload:
    def attempt(extra: Mapping[Hop, int], budget: Budget) -> list[Transfer] | None:
        start = migration.start.fork()
        for hop, amount in extra.items():
            start.room[hop] += amount
        splitter = Splitter(start, migration.end, budget)
        return splitter.allocation.steps if splitter.run(STEPS) else None

    def force(steps: int, budget: Budget) -> _Overload:
        extra: Counter[Hop] = Counter()
        splitter = Splitter(migration.start, migration.end, budget)
        while not splitter.run(steps):
            offers = [_lacks(splitter, shift, steps) for shift in splitter.useful()]
            budget.spend(8 * len(offers))
            for hop, amount in min(offers, key=lambda lacks: sum(lacks.values())).items():
                extra[hop] += amount
                splitter.allocation.room[hop] += amount
        return dict(extra), splitter.allocation.steps

    def spread(budget: Budget) -> Iterator[_Overload]:
        """Among many flows, a little on every link does more than much on a few."""
        passing = inflows(migration.start, migration.end) & inflows(migration.end, migration.start)
        for parts in (8 * STEPS, 4 * STEPS, 2 * STEPS):
            lacks = {hop: n // parts - migration.start.room[hop] for hop, n in passing.items()}
            extra = {hop: amount for hop, amount in lacks.items() if amount > 0}
            if (steps := attempt(extra, budget)) is not None:
                yield extra, steps

    found = [force(1, Budget(inf))]
    if any(demand.divisible for demand in migration.start.apart_from(migration.end)):
        with suppress(OutOfTime):
            found += islice(spread(budget.part(0.7)), 1)
        with suppress(OutOfTime):
            found.append(force(STEPS, budget.part(0.5)))
    extra, steps = min(found, key=lambda each: sum(each[0].values()))
    return _take_back(extra, steps, sorted(extra, key=lambda hop: -extra[hop]), attempt, budget)


def least_slowing(migration: Migration, budget: Budget) -> tuple[dict[str, int], _Slowed]:
    """A flow is slowed only where those of a lower priority cannot make the room."""

    def attempt(cuts: Mapping[str, int], budget: Budget) -> _Slowed | None:
        budget.spend(60 * len(migration.demands))
        slowed = Migration(migration.problem, cuts)
        splitter = Splitter(slowed.start, slowed.end, budget)
        return (slowed, splitter.allocation.steps) if splitter.run(STEPS) else None

    def force(steps: int, budget: Budget, speed: int) -> tuple[dict[str, int], _Slowed]:
        """Each cut changes the earlier steps, so it starts anew, with `speed` times more cuts."""
        cuts: Counter[str] = Counter()
        slowed, at_once = migration, 1
        while not (splitter := Splitter(slowed.start, slowed.end, budget)).run(steps):
            budget.spend(150 * len(migration.demands))
            users = _users(splitter.allocation)
            offers = [
                _flows_to_slow(users, shift.demand, _lacks(splitter, shift, steps))
                for shift in splitter.useful()
            ]
            offers.sort(key=_harm)
            more: Counter[str] = Counter()
            for offer in offers[:at_once]:
                more |= Counter({d.id: min(d.volume, amount) for d, amount in offer.items()})
            cuts += more
            slowed, at_once = Migration(migration.problem, cuts), at_once * speed
        return dict(cuts), (slowed, splitter.allocation.steps)

    def forced() -> tuple[dict[str, int], _Slowed]:
        for share, speed in ((0.2, 1), (0.9, 4)):
            with suppress(OutOfTime):
                return force(STEPS, budget.part(share), speed)
        return force(1, Budget(inf), speed=2)

    cuts, found = forced()
    highest_first = sorted(cuts, key=lambda name: -_priority(migration.demands[name]))
    return _take_back(cuts, found, highest_first, attempt, budget)


def _priority(demand: Demand) -> int:
    return max(demand.old.priority, demand.new.priority)


def _harm(cuts: Mapping[Demand, int]) -> list[tuple[int, int]]:
    """The cut at each priority, the highest first."""
    totals: Counter[int] = Counter()
    for demand, amount in cuts.items():
        totals[_priority(demand)] += amount
    return sorted(totals.items(), reverse=True)


def _lacks(splitter: Splitter, shift: Shift, steps: int) -> dict[Hop, int]:
    """What a segment lacks to move a small part, or to move whole if that is no help."""
    room, least_part = splitter.allocation.room, ceil(2 * shift.demand.volume / steps)
    lacks = {hop: min(n, least_part) - room[hop] for hop, n in shift.needs.items()}
    lacks = {hop: amount for hop, amount in lacks.items() if amount > 0}
    return lacks if lacks and shift.demand.divisible else splitter.lacks(shift)


def _users(allocation: Allocation) -> dict[Hop, dict[Demand, int]]:
    users: dict[Hop, dict[Demand, int]] = {hop: {} for hop in allocation.room}
    for demand, shares in allocation.shares.items():
        for hop, load in demand.loads(shares).items():
            users[hop][demand] = load
    return users


def _flows_to_slow(
    users: Mapping[Hop, Mapping[Demand, int]], mover: Demand, lacks: Mapping[Hop, int]
) -> dict[Demand, int]:
    """To slow the flow that waits helps on all of its links, so it goes first among equals."""
    cuts: dict[Demand, int] = {}
    for hop, lack in lacks.items():
        loads = {**users[hop], mover: mover.volume}
        for other in sorted(loads, key=lambda d: (_priority(d), d is not mover, -loads[d])):
            if lack > 0 and loads[other]:
                given = min(lack, loads[other])
                cuts[other] = max(cuts.get(other, 0), -(-given * other.volume // loads[other]))
                lack -= given
    return cuts


def _take_back(
    amounts: dict[_Key, int],
    found: _Found,
    order: Iterable[_Key],
    attempt: Callable[[Mapping[_Key, int], Budget], _Found | None],
    budget: Budget,
) -> tuple[dict[_Key, int], _Found]:
    """Drops the amounts that are needless, then lowers each of the others by bisection."""
    order = list(order)
    with suppress(OutOfTime):
        for key in order:
            if (better := attempt({**amounts, key: 0}, budget)) is not None:
                amounts[key], found = 0, better
        for key in order:
            whole, low, high = amounts[key], 0, GRAINS
            while whole and high - low > 1:
                middle = high - 1 if high == GRAINS else (low + high) // 2
                less = whole * middle // GRAINS
                if (better := attempt({**amounts, key: less}, budget)) is None:
                    low = middle
                else:
                    high, amounts[key], found = middle, less, better
    return {key: amount for key, amount in amounts.items() if amount}, found
