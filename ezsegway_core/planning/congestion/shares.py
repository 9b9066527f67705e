"""Describes a flow as the rate on each of its paths, and converts that to weighted routes."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction
from math import gcd, lcm
from typing import Union

from ezsegway_core.model.errors import Refusal
from ezsegway_core.model.flows import Flow, Path, Route
from ezsegway_core.model.rules import flow_rules

MAX_MIXED_PATHS = 256

Rate = Union[int, Fraction]
"""Bit/s. Only the weights of a request make fractions."""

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


def actual_shares(flow: Flow) -> Shares:
    """The paths that packets take: where untagged paths cross, a packet may change between them."""
    if len(flow.routes) == 1 or flow.multicast:
        return stated_shares(flow)
    rules = flow_rules(flow)
    shares: dict[Path, Rate] = {}
    pending: list[tuple[Path, int, Fraction]] = [((flow.ingress,), 0, Fraction(flow.volume))]
    while pending:
        path, rule_tag, amount = pending.pop()
        branches = rules[path[-1], rule_tag].branches
        for hop, weight, tag in branches:
            part = amount * weight / sum(branch.weight for branch in branches)
            if hop == path[-1]:
                shares[path] = _exact(shares.get(path, 0) + part)
            else:
                pending.append(((*path, hop), tag, part))
        if len(shares) > MAX_MIXED_PATHS:
            raise Refusal(
                f"the paths of flow {flow.id!r} cross so often that its packets take over "
                f"{MAX_MIXED_PATHS} ways, too many to move losslessly",
                details={"flows": [flow.id]},
            )
    return shares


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
