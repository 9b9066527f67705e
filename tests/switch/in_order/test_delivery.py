"""Numbered packets through the real state machines, on seeded random updates."""

from collections import Counter
from dataclasses import replace

import pytest

from benchmarks.harness.examples import example
from ezsegway_core.model.formats.units import MBIT
from ezsegway_core.model.options import IN_ORDER_METHODS, Options
from ezsegway_core.sim.scenario import simulate
from tests.planning.in_order.cases import (
    in_order,
    random_ladder,
    random_paths,
    random_trees,
    with_volume,
)

SEEDS = range(6)


def faults(result):
    return [str(violation) for violation in result.violations()]


@pytest.mark.parametrize("method", IN_ORDER_METHODS)
@pytest.mark.parametrize("make", [random_paths, random_ladder, random_trees])
def test_each_packet_arrives_once_and_in_order(make, method):
    counts = Counter()
    for seed in SEEDS:
        result = simulate(make(seed, method), seed, loss=0.1 * (seed % 2))
        if result.plan:  # a link may have no room for the copies
            assert (result.status, faults(result)) == ("completed", []), seed
            counts.update(result.details.get("packets", {}), completed=1)
    assert counts["completed"] >= len(SEEDS) * 0.7
    assert counts["held"] and counts["probes" if method == "clearance" else "copies_dropped"]


@pytest.mark.parametrize("make", [random_paths, random_ladder, random_trees])
def test_without_the_guarantee_they_do_not(make):
    scenarios = (replace(make(seed, "clearance"), options=Options()) for seed in range(20))
    results = (simulate(scenario, packets=True) for scenario in scenarios)
    assert any(v.kind == "reordered" for result in results for v in result.violations())


@pytest.mark.parametrize("method", ["clearance", "parallel"])
def test_full_links_are_taken_in_turn(method):
    results = [simulate(random_paths(seed, method, slack=1), seed) for seed in range(10)]
    assert all(r.status == "completed" and not faults(r) for r in results if r.plan)
    assert any(r.plan and r.plan.budgets for r in results)


@pytest.mark.parametrize("method", IN_ORDER_METHODS)
@pytest.mark.parametrize("name", ["in-order", "multicast"])
def test_switches_without_an_agent_bear_a_slower_flow(name, method):
    scenario = with_volume(in_order(example(name), method), MBIT // 2)
    result = simulate(scenario, mode="centralized")
    assert (result.status, faults(result)) == ("completed", [])
    assert result.details["packets"]["held"]


@pytest.mark.parametrize("method", IN_ORDER_METHODS)
def test_it_combines_with_per_packet(method):
    result = simulate(in_order(example("in-order"), method, guarantee=("per-packet", "in-order")))
    assert (result.status, faults(result)) == ("completed", [])
    assert [gate["switch"] for gate in result.details["gates"]] == ["s4"]


def test_a_receiver_that_restores_the_order_gets_each_packet_once():
    scenario = with_volume(in_order(example("in-order"), in_order_at="receiver"), 10 * MBIT)
    result = simulate(scenario)
    assert (result.status, faults(result)) == ("completed", [])
    assert result.details["packets"].keys() == {"probes"}
    numbers = [number for _, number in result.packets.delivered["voice", "s4"]]
    assert numbers != sorted(numbers) == list(range(len(result.packets.sent["voice"])))


def closest_ms(result, hop):
    """The least time in which three packets enter the link."""
    times = [t_ms for t_ms, _ in result.packets.crossed["voice", hop]]
    return min(later - earlier for earlier, later in zip(times, times[2:]))


@pytest.mark.parametrize("method", IN_ORDER_METHODS)
def test_held_packets_leave_no_faster_than_the_links_beyond_can_take(method):
    result = simulate(with_volume(in_order(example("in-order"), method), 6 * MBIT))
    assert (result.status, faults(result)) == ("completed", [])
    assert result.plan.claims["s2", "s3"] == 4 * MBIT
    assert closest_ms(result, ("s2", "s3")) > 1.1  # a packet takes 1.2 ms, so none waits long


def test_on_a_full_link_they_leave_in_a_burst_and_the_plan_says_so():
    scenario = in_order(example("in-order"), in_order_limit=10 * MBIT)
    result = simulate(with_volume(scenario, 10 * MBIT))
    assert (result.status, closest_ms(result, ("s2", "s3"))) == ("completed", 0)
    assert "burst" in result.details["warnings"][0]


def test_the_trace_lists_only_the_flows_own_forwarding():
    for method in IN_ORDER_METHODS:
        trace = simulate(in_order(example("in-order"), method)).to_json()["trace"]
        assert sorted((event["switch"], *event["next"]) for event in trace) == [
            ("fast1", "s2"),
            ("s1", "fast1"),
            ("s3", "s4"),
            ("slow1",),
            ("slow2",),
        ]
        assert not any("version" in event for event in trace)


@pytest.mark.parametrize("method", IN_ORDER_METHODS)
def test_an_idle_flow_moves_too(method):
    result = simulate(with_volume(in_order(example("in-order"), method), 0))
    assert (result.status, faults(result), result.packets.sent) == ("completed", [], {})


def test_parallel_replacement_is_quicker_than_sequential():
    sequential, parallel = (
        simulate(in_order(example("in-order"), method)).moved_ms
        for method in ("sequential", "parallel")
    )
    assert parallel < 0.7 * sequential
