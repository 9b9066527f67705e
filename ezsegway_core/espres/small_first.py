"""Small first: the sub-updates that cost the busiest switches least go first.

A rule costs more on a switch that has much to do, and more still on one that the sub-updates before
it have kept busy. So the prices are set afresh after every few choices. The powers in the price
were chosen by trial, on the IBM case of benchmarks.espres. It refines the ESPRES paper's order by
the number of rules. Each pricing sorts the sub-updates that are left, and PRICINGS bounds how often
that happens.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Sequence
from math import sqrt

from ezsegway_core.espres.arrangement import WorkItem

HEAD_START = 50
"""Prices begin as if so many average sub-updates had gone."""
PRICINGS = 100_000
"""About as many sub-updates are priced in all, however large the update."""


def small_first_ranks(items: Sequence[WorkItem]) -> dict[Hashable, int]:
    switches: dict[Hashable, list[str]] = {item.sub_update: [] for item in items}
    for item in items:
        if item.writes and not item.can_wait:
            switches[item.sub_update].append(item.switch)
    load = Counter(item.switch for item in items if item.writes)
    booked = {switch: HEAD_START * rules / len(switches) for switch, rules in load.items()}
    ranks: dict[Hashable, int] = {}
    rest = list(switches)
    while rest:
        price = {switch: booked[switch] ** 4 * sqrt(rules) for switch, rules in load.items()}
        costs = {name: sum(map(price.__getitem__, switches[name])) for name in rest}
        rest.sort(key=costs.__getitem__)
        count = max(8, len(ranks) // 20, len(switches) ** 2 // PRICINGS)
        for name in rest[:count]:
            ranks[name] = len(ranks)
            for switch in switches[name]:
                booked[switch] += 1
        del rest[:count]
    return ranks
