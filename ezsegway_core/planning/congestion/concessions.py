"""What would untie an update: more capacity on some links, or less traffic in some flows.

Both start greedily, by giving the segment that lacks least what it lacks, and then take back
whatever proves needless. The result is an upper bound, unless a proof shows that it is the least.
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
from ezsegway_core.planning.congestion.slack import inflows
from ezsegway_core.planning.congestion.splitting import Shift, Splitter
from ezsegway_core.planning.congestion.stage import Position, Stage, Transfer, Traveller

STEPS = 16
"""With more steps a flow that may be split needs ever less, so "the least" needs a limit."""

GRAINS = 64
"""How finely a concession is taken back."""

_Slowed = tuple[Stage, list[Transfer]]
_Key = TypeVar("_Key", bound=Hashable)
_Found = TypeVar("_Found")


def least_extra_capacity(stage: Stage, budget: Budget) -> tuple[dict[Hop, int], list[Transfer]]:
    def attempt(extra: Mapping[Hop, int], budget: Budget) -> list[Transfer] | None:
        start = stage.start.fork()
        for hop, amount in extra.items():
            start.room[hop] += amount
        splitter = Splitter(start, stage.end, budget)
        return splitter.position.steps if splitter.run(STEPS) else None

    def force(steps: int, budget: Budget) -> tuple[dict[Hop, int], list[Transfer]]:
        extra: Counter[Hop] = Counter()
        splitter = Splitter(stage.start, stage.end, budget)
        while not splitter.run(steps):
            offers = [_lacks(splitter, shift, steps) for shift in splitter.useful()]
            budget.spend(8 * len(offers))
            for hop, amount in min(offers, key=lambda lacks: sum(lacks.values())).items():
                extra[hop] += amount
                splitter.position.room[hop] += amount
        return dict(extra), splitter.position.steps

    def spread(budget: Budget) -> Iterator[tuple[dict[Hop, int], list[Transfer]]]:
        """Among many flows, a little on every link does more than much on a few."""
        passing = inflows(stage.start, stage.end) & inflows(stage.end, stage.start)
        for parts in (8 * STEPS, 4 * STEPS, 2 * STEPS):
            lacks = {hop: n // parts - stage.start.room[hop] for hop, n in passing.items()}
            extra = {hop: amount for hop, amount in lacks.items() if amount > 0}
            if (steps := attempt(extra, budget)) is not None:
                yield extra, steps

    found = [force(1, Budget(inf))]
    if any(traveller.divisible for traveller in stage.start.apart_from(stage.end)):
        with suppress(OutOfTime):
            found += islice(spread(budget.part(0.7)), 1)
        with suppress(OutOfTime):
            found.append(force(STEPS, budget.part(0.5)))
    extra, steps = min(found, key=lambda each: sum(each[0].values()))
    return _take_back(extra, steps, sorted(extra, key=lambda hop: -extra[hop]), attempt, budget)


def least_slowing(stage: Stage, budget: Budget) -> tuple[dict[str, int], _Slowed]:
    """A flow is slowed only where those of a lower priority cannot make the room."""

    def attempt(cuts: Mapping[str, int], budget: Budget) -> _Slowed | None:
        budget.spend(60 * len(stage.travellers))
        slowed = Stage(stage.problem, cuts)
        splitter = Splitter(slowed.start, slowed.end, budget)
        return (slowed, splitter.position.steps) if splitter.run(STEPS) else None

    def force(steps: int, budget: Budget, haste: int) -> tuple[dict[str, int], _Slowed]:
        """Each cut changes the earlier steps, so it starts anew. `haste` cuts more each time."""
        cuts: Counter[str] = Counter()
        slowed, at_once = stage, 1
        while not (splitter := Splitter(slowed.start, slowed.end, budget)).run(steps):
            budget.spend(150 * len(stage.travellers))
            users = _users(splitter.position)
            offers = [
                _victims(users, shift.traveller, _lacks(splitter, shift, steps))
                for shift in splitter.useful()
            ]
            offers.sort(key=_harm)
            more: Counter[str] = Counter()
            for offer in offers[:at_once]:
                more |= Counter({t.id: min(t.volume, amount) for t, amount in offer.items()})
            cuts += more
            slowed, at_once = Stage(stage.problem, cuts), at_once * haste
        return dict(cuts), (slowed, splitter.position.steps)

    def forced() -> tuple[dict[str, int], _Slowed]:
        for share, haste in ((0.2, 1), (0.9, 4)):
            with suppress(OutOfTime):
                return force(STEPS, budget.part(share), haste)
        return force(1, Budget(inf), haste=2)

    cuts, found = forced()
    highest_first = sorted(cuts, key=lambda name: -_priority(stage.travellers[name]))
    return _take_back(cuts, found, highest_first, attempt, budget)


def _priority(traveller: Traveller) -> int:
    return max(traveller.old.priority, traveller.new.priority)


def _harm(cuts: Mapping[Traveller, int]) -> list[tuple[int, int]]:
    """The cut at each priority, the highest first."""
    totals: Counter[int] = Counter()
    for traveller, amount in cuts.items():
        totals[_priority(traveller)] += amount
    return sorted(totals.items(), reverse=True)


def _lacks(splitter: Splitter, shift: Shift, steps: int) -> dict[Hop, int]:
    """What a segment lacks to move a sliver, or to move whole if a sliver is no help."""
    room, sliver = splitter.position.room, ceil(2 * shift.traveller.volume / steps)
    lacks = {hop: min(n, sliver) - room[hop] for hop, n in shift.needs.items()}
    lacks = {hop: amount for hop, amount in lacks.items() if amount > 0}
    return lacks if lacks and shift.traveller.divisible else splitter.lacks(shift)


def _users(position: Position) -> dict[Hop, dict[Traveller, int]]:
    users: dict[Hop, dict[Traveller, int]] = {hop: {} for hop in position.room}
    for traveller, shares in position.shares.items():
        for hop, load in traveller.loads(shares).items():
            users[hop][traveller] = load
    return users


def _victims(
    users: Mapping[Hop, Mapping[Traveller, int]], mover: Traveller, lacks: Mapping[Hop, int]
) -> dict[Traveller, int]:
    """To slow the flow that waits helps on all of its links, so it goes first among equals."""
    cuts: dict[Traveller, int] = {}
    for hop, lack in lacks.items():
        loads = {**users[hop], mover: mover.volume}
        for other in sorted(loads, key=lambda t: (_priority(t), t is not mover, -loads[t])):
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
