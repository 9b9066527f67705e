"""What a refusal says, and what a request may accept instead."""

import json

import pytest

from benchmarks.harness.congested import crowded_scenario
from benchmarks.harness.examples import example
from ezsegway_core.model.formats.units import MBIT
from ezsegway_core.planning.congestion import deadlocks
from ezsegway_core.sim.scenario import simulate
from ezsegway_core.verify import peak_loads
from tests.planning.congestion.cases import (
    flow,
    link,
    plan,
    refusal,
    run,
    scenario,
    swap,
    with_options,
)


def test_a_refusal_names_links_flows_and_the_least_remedy():
    refused = refusal(with_options(example("figure3"), splitting=False, detours=False))
    details = json.loads(json.dumps(refused.details))
    assert refused.status == "impossible"
    assert "any paths made of its old and new links, unsplit" in refused.reason
    assert "'blue' needs 4 Mbit/s on s2->s3, which has 2 Mbit/s free, and waits for 'red'" in (
        refused.reason
    )
    assert details["flows"] == ["blue", "red"]
    assert {"from": "s2", "to": "s3", "capacity": 10, "free": 2} in details["links"]
    assert {(w["flow"], *w["waits_for"]) for w in details["waits"]} == {
        ("red", "blue"),
        ("blue", "red"),
    }
    assert details["extra_capacity"] == {
        "links": [{"from": "s2", "to": "s3", "capacity": 10, "extra": 2, "peak": 12}],
        "total": 2,
        "upper_bound": False,
    }
    assert (details["slowing"]["total"], details["slowing"]["upper_bound"]) == (2, False)


def test_nothing_moves_before_a_refusal():
    result = simulate(swap(10))
    assert (result.status, result.trace, result.messages) == ("impossible", [], 0)


def test_any_slack_would_do_for_flows_that_split_so_the_remedy_is_an_upper_bound():
    refused = refusal(swap(10))
    assert refused.details["extra_capacity"]["upper_bound"] and "an upper bound" in refused.reason
    assert refused.details["extra_capacity"]["total"] < 3


def test_splitting_others_cannot_make_room_that_is_not_there():
    def around(volume):
        others = [flow("upper", volume, "sat"), flow("lower", volume, "sbt")]
        return swap(4, more_flows=others, splittable=False)

    assert refusal(around(4.5)).status == "impossible"
    run(around(4))


def test_a_search_that_runs_out_of_time_proves_nothing():
    s = swap(10, ["sc", "ct"], splittable=False)
    refused = refusal(with_options(s, search_seconds=0))
    assert refused.status == "not_found" and "within 0 s" in refused.reason
    run(s)


def test_a_large_refusal_stays_readable():
    s = with_options(crowded_scenario(1, flows=80, load=1, splittable=0), search_seconds=0)
    refused = refusal(s)
    assert refused.status == "impossible" and len(refused.reason) < 1500


def admitted(result, name):
    rules = (rule for _, rule in result.trace if rule.flow == name and rule.volume is not None)
    return [(rule.volume / MBIT, rule.metered) for rule in rules]


def test_the_flow_of_the_lowest_priority_is_throttled_for_the_duration():
    background = [flow("bulk", 3, "sat", priority=1), flow("voice", 3, "sbt", priority=9)]
    result = run(swap(6, more_flows=background, splitting=False, on_deadlock="throttle"))
    assert admitted(result, "bulk") == [(0, True), (3, False)]
    assert admitted(result, "voice") == []
    assert admitted(result, "red") == [(6, False)]
    assert admitted(result, "blue")[0] == (4, True) and admitted(result, "blue")[-1] == (6, False)
    cost = result.plan.report["cost"]
    assert (cost["kind"], cost["total"]) == ("throttle", 5)
    assert {entry["flow"]: entry["by"] for entry in cost["flows"]} == {"bulk": 3, "blue": 2}


@pytest.mark.parametrize("splittable, most", [(False, 20), (True, 11)])
def test_an_accepted_overload_stays_within_its_reported_cost(splittable, most):
    s = swap(10, splittable=splittable, on_deadlock="overload")
    result = simulate(s, loss=0.1)
    assert result.status == "completed"
    assert {violation.kind for violation in result.violations()} == {"overload"}
    reported = {(k["from"], k["to"]): k["peak"] for k in result.details["cost"]["links"]}
    peaks = peak_loads(s.topology, s.current, result.trace)
    assert all(peak <= reported.get(hop, 10) * MBIT for hop, peak in peaks.items())
    assert max(reported.values()) <= most


@pytest.mark.parametrize("on_deadlock", ["throttle", "overload"])
def test_nothing_is_conceded_where_there_is_a_safe_order(on_deadlock):
    assert "cost" not in run(swap(7, on_deadlock=on_deadlock)).plan.report


def test_trees_wait_for_each_other_and_are_never_split():
    def tree(name, old, new):
        return [
            {"id": name, "volume": 6, "tree": [list(via + "t"), list(via + "u")]}
            for via in (old, new)
        ]

    links = ["sa", "at", "au", "sb", "bt", "bu"]
    s = scenario(links, [tree("red", "sa", "sb"), tree("blue", "sb", "sa")])
    assert refusal(s).details["flows"] == ["blue", "red"]
    assert run(with_options(s, on_deadlock="throttle")).plan.report["cost"]["total"] == 2


def test_what_another_order_of_sub_routes_would_resolve_is_not_impossible():
    links = [link(name, 5) for name in ("sa", "am", "sb", "bm", "xc", "ct", "xd", "dt", "xs", "mt")]
    flows = [flow("long", 3, "samxct", "sbmxdt"), flow("back", 3, "xdt", "xsamt")]
    s = scenario([*links, "mx"], flows, guarantee="in-order")
    assert refusal(s).status == "not_found"
    assert plan(with_options(s, in_order_method="parallel"))
    assert refusal(with_options(s, guarantee=("per-packet", "in-order"))).status == "impossible"


def test_slowing_a_flow_that_meets_its_own_packets_counts_twice():
    def slowing(priority):
        fast = flow("fast", 6, "samt", "smt", splittable=False, priority=priority)
        flows = [fast, flow("bulk", 4, "mt", splittable=False, priority=1)]
        s = scenario(["sa", "am", "sm", link("mt", 14)], flows, guarantee="lossless")
        found = refusal(s).details["slowing"]
        return found["flows"][0]["flow"], found["total"], found["upper_bound"]

    assert slowing(priority=0) == ("fast", 1, False)
    assert slowing(priority=5) == ("bulk", 2, True)


def test_a_quick_proof_leaves_as_long_to_find_the_slowing_as_throttling_has(monkeypatch):
    seconds, least_slowing = [], deadlocks.least_slowing

    def timed(migration, budget):
        seconds.append(budget.seconds)
        return least_slowing(migration, budget)

    monkeypatch.setattr(deadlocks, "least_slowing", timed)
    refusal(swap(10))
    plan(swap(10, on_deadlock="throttle"))
    assert seconds == [11, 11]


def test_an_overloaded_link_that_nothing_enters_is_no_part_of_a_concession():
    relieved = [flow("stays", 6, "xy"), flow("leaves", 6, "xy", "xzy")]
    s = swap(6, ["xy", "xz", "zy"], relieved, splitting=False, on_deadlock="throttle")
    report = plan(s).report
    assert "overloaded" not in report and len(report["warnings"]) == 1


def test_an_accepted_overload_does_not_promise_the_starting_load():
    others = [flow("upper", 5, "sat"), flow("lower", 5, "sbt")]
    leaving = [[flow(f"goes {via}", 0.5, f"s{via}t")[0], None] for via in "ab"]
    flows = [flow("red", 6, "sat", "sbt"), flow("blue", 6, "sbt", "sat"), *others, *leaving]
    links = [link(name, 11) for name in ("sa", "at", "sb", "bt")]
    report = plan(scenario(links, flows, splitting=False, on_deadlock="overload")).report
    worse, capped = (
        {(k["from"], k["to"]) for k in listed}
        for listed in (report["cost"]["links"], report["overloaded"])
    )
    assert worse and capped and worse.isdisjoint(capped)
