"""What would untie an update: more capacity on some links, or less traffic in some flows.

Both start greedily, by giving the segment that lacks least what it lacks, and then take back
whatever proves needless. The result is an upper bound, unless a proof shows that it is the least.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping
from contextlib import suppress
from math import ceil, inf
from typing import TypeVar

from ezsegway_core.model.network import Hop
from ezsegway_core.planning.congestion.budget import Budget, OutOfTime
from ezsegway_core.planning.congestion.splitting import Shift, Splitter
from ezsegway_core.planning.congestion.stage import Position, Stage, Step, Traveller

STEPS = 16
"""With more steps a flow that may be split needs ever less, so "the least" needs a limit."""

GRAINS = 64
"""How finely a concession is taken back."""

_Key = TypeVar("_Key", bound=Hashable)
_Found = TypeVar("_Found")


def least_extra_capacity(stage: Stage, budget: Budget) -> tuple[dict[Hop, int], list[Step]]:
    def attempt(extra: Mapping[Hop, int], budget: Budget) -> list[Step] | None:
        start = stage.start.fork()
        for hop, amount in extra.items():
            start.room[hop] += amount
        splitter = Splitter(start, stage.end, budget)
        return splitter.position.steps if splitter.run(STEPS) else None

    extra: Counter[Hop] = Counter()
    splitter = Splitter(stage.start, stage.end, Budget(inf))
    while not splitter.run(STEPS):
        lacks = min((_lacks(splitter, s) for s in splitter.useful()), key=lambda x: sum(x.values()))
        extra.update(lacks)
        for hop, amount in lacks.items():
            splitter.position.room[hop] += amount
    largest_first = sorted(extra, key=lambda hop: -extra[hop])
    return _take_back(dict(extra), splitter.position.steps, largest_first, attempt, budget)


def least_slowing(stage: Stage, budget: Budget) -> tuple[dict[str, int], tuple[Stage, list[Step]]]:
    """A flow is slowed only where those of a lower priority cannot make the room."""

    def attempt(cuts: Mapping[str, int], budget: Budget) -> tuple[Stage, list[Step]] | None:
        budget.spend(60 * len(stage.travellers))
        slowed = Stage(stage.problem, cuts)
        splitter = Splitter(slowed.start, slowed.end, budget)
        return (slowed, splitter.position.steps) if splitter.run(STEPS) else None

    cuts: Counter[str] = Counter()
    slowed, haste = stage, 1.0
    while not (splitter := Splitter(slowed.start, slowed.end, Budget(inf))).run(STEPS):
        users = _users(splitter.position)
        offers = [_victims(users, s.traveller, _lacks(splitter, s)) for s in splitter.useful()]
        cheapest = min(offers, key=lambda cut: (max(map(_priority, cut)), sum(cut.values())))
        for traveller, amount in cheapest.items():
            cuts[traveller.id] += min(traveller.volume, ceil(amount * haste))
        try:
            budget.spend(100 * len(stage.travellers))
        except OutOfTime:
            haste *= 2
        slowed = Stage(stage.problem, cuts)
    highest_first = sorted(cuts, key=lambda name: -_priority(stage.travellers[name]))
    return _take_back(dict(cuts), (slowed, splitter.position.steps), highest_first, attempt, budget)


def _priority(traveller: Traveller) -> int:
    return max(traveller.old.priority, traveller.new.priority)


def _lacks(splitter: Splitter, shift: Shift) -> dict[Hop, int]:
    """What a segment lacks to move a sliver, or to move whole if a sliver is no help."""
    room, sliver = splitter.position.room, ceil(2 * shift.traveller.volume / STEPS)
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
