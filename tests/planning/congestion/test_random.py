"""A sample of what `python -m benchmarks.congestion` runs by the ten thousand."""

from collections import Counter

from benchmarks.harness.brute_force import has_safe_order
from benchmarks.harness.congested import mixed_scenario, small_scenario
from ezsegway_core.model.errors import Refusal
from ezsegway_core.sim.scenario import simulate
from tests.planning.congestion.cases import plan, swap


def test_no_update_has_a_violation_or_hangs():
    outcomes = Counter()
    for seed in range(150):
        result = simulate(mixed_scenario(seed), seed, loss=0.1)
        assert result.violations() == [], seed
        if result.status != "completed":
            assert result.status in ("impossible", "not_found") and not result.trace, seed
        outcomes[result.plan.method if result.plan else result.status] += 1
    assert {"ranked", "splitting", "search", "slack", "throttle", "impossible"} <= set(outcomes)


def test_brute_force_agrees_with_every_verdict():
    verdicts = Counter()
    for seed in range(120):
        s = small_scenario(seed)
        try:
            plan(s)
            status = "planned"
        except Refusal as refusal:
            status = refusal.status
        flows = [*s.current.flows.values(), *s.target.flows.values()]
        all_whole = not s.options.splitting or not any(flow.splittable for flow in flows)
        if all_whole or status == "impossible":
            assert status == ("planned" if has_safe_order(s) else "impossible"), seed
            verdicts[status] += 1
    assert min(verdicts["planned"], verdicts["impossible"]) >= 20


def test_brute_force_tells_possible_from_impossible():
    assert has_safe_order(swap(6)) and has_safe_order(swap(10, ["sc", "ct"], splittable=False))
    assert not has_safe_order(swap(6, splittable=False)) and not has_safe_order(swap(10))
