"""Describes a flow as the rate on each of its paths, and converts that to weighted routes."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction
from math import gcd, lcm
from typing import Union

from ezsegway_core.model.flows import Flow, Path, Route
from ezsegway_core.model.splits import SLOTS

Rate = Union[int, Fraction]
"""Bit/s. Weights and slots make fractions."""

Shares = Mapping[Path, Rate]
"""No amount is 0, unless the flow's whole volume is."""


def _exact(amount: Fraction) -> Rate:
    return amount.numerator if amount.denominator == 1 else amount


def stated_shares(flow: Flow) -> Shares:
    """Each path of a multicast flow carries all of it."""
    if len(flow.routes) == 1 or flow.multicast:
        return {route.path: flow.volume for route in flow.routes}
    total = sum(route.weight for route in flow.routes)
    shares: dict[Path, Rate] = {}
    for path, weight, _ in flow.routes:
        shares[path] = _exact(shares.get(path, 0) + Fraction(flow.volume * weight, total))
    return shares


def part_of(volume: int, count: int, parts: int = SLOTS) -> Rate:
    return _exact(Fraction(volume * count, parts))


def routes_of(shares: Shares) -> tuple[Route, ...]:
    scale = lcm(*(amount.denominator for amount in shares.values()))
    weights = {path: int(amount * scale) or 1 for path, amount in shares.items()}
    unit = gcd(*weights.values())
    return tuple(Route(path, weight // unit) for path, weight in weights.items())


def shifted(shares: Shares, old: Path, new: Path, amount: Rate, whole: bool = True) -> Shares:
    """Moves `amount` from the path `old` to `new`. Unless `whole`, the two are parts of paths."""
    result = dict(shares)
    for path, held in shares.items():
        start = path.index(old[0]) if old[0] in path else 0
        end = len(path) if whole else start + len(old)
        if amount and path[start:end] == old:
            moved = min(held, amount)
            amount -= moved
            other = path[:start] + new + path[end:]
            result[path] -= moved
            result[other] = result.get(other, 0) + moved
    return {path: held for path, held in result.items() if held}
