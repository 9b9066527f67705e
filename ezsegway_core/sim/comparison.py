"""What each guarantee gives and costs, for one update."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from ezsegway_core.model.options import GUARANTEES
from ezsegway_core.model.rules import configuration_rules
from ezsegway_core.model.scenario import Scenario
from ezsegway_core.model.units import to_mbit
from ezsegway_core.sim.scenario import Result, simulate
from ezsegway_core.verify import Replay, peak_loads

PROMISES = {
    "ez-segway": "no black hole, no loop, no link over its capacity, waypoints kept",
    "lossless": "no link over its capacity, even with packets in flight",
    "per-packet": "each packet takes an old path or a new one, never a mix",
    "in-order": "each packet arrives once, and in order",
    "destination-based": "no packet to any address loops or is dropped",
}


class Cost(NamedTuple):
    moved_ms: float
    """Until all traffic is on its new paths."""
    completion_ms: float
    messages: int
    extra_rules: int
    """The most rules in all tables at once, above the larger of before and after."""
    extra_bandwidth: int
    """The most traffic on all links at once, above the larger of before and after."""
    overload: int
    """The most by which packets in flight take one link over its capacity."""


@dataclass(frozen=True)
class Offer:
    guarantee: tuple[str, ...]
    status: str
    """The simulator's, or "unsafe" if the verifier finds fault with the run."""
    reason: str | None = None
    method: str | None = None
    cost: Cost | None = None
    """None unless the update completed."""

    @property
    def gives(self) -> str:
        return "; ".join(PROMISES[name] for name in self.guarantee)

    def to_json(self) -> dict[str, Any]:
        document = {"guarantee": list(self.guarantee), "gives": self.gives, "status": self.status}
        if self.cost is None:
            return {**document, "reason": self.reason}
        rates = {key: to_mbit(getattr(self.cost, key)) for key in ("extra_bandwidth", "overload")}
        return {**document, "method": self.method, **self.cost._asdict(), **rates}


def compare_guarantees(scenario: Scenario, seed: int = 0) -> list[Offer]:
    """Simulates each guarantee, and the scenario's own combination of them. Raises InputError."""
    choices = dict.fromkeys([*((name,) for name in GUARANTEES), scenario.options.guarantee])
    return [_offer(scenario, guarantee, seed) for guarantee in choices]


def _offer(scenario: Scenario, guarantee: tuple[str, ...], seed: int) -> Offer:
    options = replace(scenario.options, guarantee=guarantee)
    result = simulate(replace(scenario, options=options), seed)
    if result.status != "completed":
        return Offer(guarantee, result.status, result.reason)
    if faults := result.faults():
        return Offer(guarantee, "unsafe", faults[0].message)
    return Offer(guarantee, result.status, None, result.details.get("method"), _cost(result))


def _cost(result: Result) -> Cost:
    topology, current = result.scenario.topology, result.scenario.current
    replay = Replay(topology, current)
    rules = Counter(rule.flow for rule in configuration_rules(current))
    sizes, traffic = [sum(rules.values())], [sum(replay.loads.values())]
    for change in result.trace:
        replay.apply(change)
        name = change.rule.flow
        sizes.append(sizes[-1] + len(replay.rules(name)) - rules[name])
        rules[name] = len(replay.rules(name))
        traffic.append(sum(replay.loads.values()))
    peaks = peak_loads(topology, current, result.trace, in_flight=True)
    return Cost(
        result.moved_ms,
        result.completion_ms,
        result.messages,
        _above_both_ends(sizes),
        _above_both_ends(traffic),
        max([0, *(load - replay.load_limits[hop] for hop, load in peaks.items())]),
    )


def _above_both_ends(series: list[int]) -> int:
    return max(series) - max(series[0], series[-1])
