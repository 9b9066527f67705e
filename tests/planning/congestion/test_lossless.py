"""Flows that meet their own old packets."""

import pytest

from benchmarks.harness.examples import example
from ezsegway_core.verify import verify
from tests.planning.congestion.cases import flow, link, plan, refusal, run, scenario, with_options


def in_flight(result):
    s = result.scenario
    return verify(s.topology, s.current, result.trace, s.target, guarantee=["lossless"])


@pytest.mark.parametrize("name", ["lossless", "lossless-detour"])
def test_the_papers_example_overloads_its_link_only_without_the_guarantee(name):
    careless = run(with_options(example(name), guarantee=("ez-segway",)))
    (overload,) = in_flight(careless)
    (estimate,) = careless.plan.report["in_flight"]
    assert overload.link == (estimate["from"], estimate["to"]) == ("v", "t")
    assert overload.details["buffer_bits"] == pytest.approx(estimate["buffer_bits"], abs=1)
    assert overload.details["duration_ms"] == pytest.approx(estimate["overlap_ms"])
    assert "lossless guarantee" in careless.plan.report["warnings"][0]

    assert in_flight(run(example(name))) == []


def test_the_estimates_are_the_papers_terms():
    (estimate,) = plan(example("lossless")).report["in_flight"]
    # 750 + 750 - 1000 Mbit/s for 20 ms, which then drain at 1000 - 750 Mbit/s.
    assert (estimate["buffer_bits"], estimate["drain_ms"]) == (10_000_000, 40)
    (estimate,) = plan(example("lossless-detour")).report["in_flight"]
    assert estimate["drain_ms"] is None and estimate["prevented"]


def test_a_move_to_a_slower_path_has_nothing_to_report():
    links = ["sa", link("at", latency_ms=20), "st", "tz"]
    assert plan(scenario(links, [flow("f", 10, "stz", "satz")])).report == {"in_flight": []}


def test_a_full_link_past_the_divergence_makes_it_impossible():
    refused = refusal(with_options(example("lossless-detour"), detours=False))
    assert refused.status == "impossible"
    assert "on v->t" in refused.reason and "its own old traffic" in refused.reason


def test_a_full_link_before_the_divergence_needs_no_slack():
    s = scenario(
        ["su", "uv", "va", "at", "vt"], [flow("f", 10, "suvat", "suvt")], guarantee="lossless"
    )
    assert [move.kind for move in run(s).plan.moves] == ["reroute"]


@pytest.mark.parametrize("guarantee", [["lossless"], ["lossless", "per-packet"]])
def test_two_shortcuts_in_a_row_do_not_multiply_the_traffic(guarantee):
    slow = [link(name, latency_ms=20) for name in ("sa", "am", "mb", "bt")]
    links = [*slow, "sm", "mt", link("tz", 15)]
    s = scenario(links, [flow("f", 10, "sambtz", "smtz", waypoints=["m"])], guarantee=guarantee)
    for seed in range(3):
        assert run(s, seed).plan.report["splits"] == [{"flow": "f", "steps": 2}]
