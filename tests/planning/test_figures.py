"""The orders that the ez-Segway paper gives for its figures, under varied timing."""

import pytest

from benchmarks.harness.examples import example
from ezsegway_core.plan.operations import Urgency
from ezsegway_core.planning.planner import plan_update
from ezsegway_core.sim.scenario import MODES, simulate
from ezsegway_core.sim.simulation import Conditions

# Each pair of (switch, flow) must take its new next hop in this order.
ORDERS = {
    "figure1": [
        (("s2", "blue"), ("s6", "red")),
        (("s6", "red"), ("s2", "red")),
        (("s7", "blue"), ("s3", "blue")),
    ],
    "figure2": [(("s2", "red"), ("s2", "blue")), (("s3", "blue"), ("s3", "red"))],
    "figure4a": [(("s6", "flow"), ("s0", "flow")), (("s7", "flow"), ("s1", "flow"))],
    "figure4b": [(("s1", "flow"), ("s2", "flow"))],
    "figure4c": [(("s1", "flow"), ("s3", "flow")), (("s4", "flow"), ("s5", "flow"))],
    "figure5": [(("s2", "red"), ("s2", "blue")), (("s2", "blue"), ("s2", "green"))],
}


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("figure", ORDERS)
def test_order(figure, mode):
    scenario = example(figure)
    for seed in range(5):
        result = simulate(scenario, seed, mode=mode, conditions=Conditions(0.1, jitter_ms=30))
        assert (result.status, result.violations()) == ("completed", [])
        assert all(len(rule.branches) <= 1 for _, rule in result.trace)
        order = [(rule.switch, rule.flow) for _, rule in result.trace if rule.branches]
        for first, second in ORDERS[figure]:
            assert order.index(first) < order.index(second)


def plan_of(figure):
    scenario = example(figure)
    return plan_update(scenario.topology, scenario.current, scenario.target)


def test_figure_5_puts_the_critical_cycle_first():
    priorities = {move.flow: move.urgency for move in plan_of("figure5").moves}
    assert priorities == {"red": Urgency.HIGH, "blue": Urgency.HIGH, "green": Urgency.MEDIUM}


def test_figure_1_has_no_cycle_and_so_needs_no_ranks():
    plan = plan_of("figure1")
    assert plan.method == "segments"
    assert {move.urgency for move in plan.moves} == {Urgency.LOW}


def test_the_segments_of_figure_4a_move_side_by_side():
    assert [move.after for move in plan_of("figure4a").moves] == [(), ()]
