"""How a switch splits a flow by weight, and so what share of it a path has to be ready for.

A select group hashes each connection into a table of slots, and deals the slots out to its
buckets. Open vSwitch makes that table the least power of two, from 16 to 256, that leaves the
lightest bucket one slot, and deals by Webster's method. So it realises weights exactly if they are
whole slots, and we give it no others. Every group on every switch uses the same hash, so a second
group does not split afresh what a first has chosen.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import gcd

SLOTS = 256
FEWEST_SLOTS = 16


def most_slots(weight: int, total: int) -> int:
    """The most that a path of this weight can get, however the others are rounded."""
    return -(-weight * SLOTS // total)


def load_of(volume: int, slots: int) -> int:
    """Rounded up to a whole bit/s."""
    return -(-volume * slots // SLOTS)


def deal_slots(weights: Sequence[int]) -> list[int]:
    """Shares out all the slots among up to SLOTS weights. Each gets from 1 to its `most_slots`."""
    total = sum(weights)
    slots = [most_slots(weight, total) for weight in weights]
    for _ in range(sum(slots) - SLOTS):
        spare = (index for index, count in enumerate(slots) if count > 1)
        slots[max(spare, key=lambda index: slots[index] * total - weights[index] * SLOTS)] -= 1
    return slots


def bucket_weights(weights: Sequence[int]) -> list[tuple[int, int]]:
    """The buckets that realise `deal_slots`, each as the index of its path and its weight.

    Only a bucket of weight 1 makes the table as large as the weights' sum. Where that must be
    over FEWEST_SLOTS and no path is so light, the heaviest gets a second bucket.
    """
    slots = deal_slots(weights)
    unit = gcd(*slots)
    reduced = [count // unit for count in slots]
    if sum(reduced) <= FEWEST_SLOTS or 1 in reduced:
        return list(enumerate(reduced))
    heaviest = reduced.index(max(reduced))
    reduced[heaviest] -= 1
    return [*enumerate(reduced), (heaviest, 1)]
