"""Each way of untying an update, on a case that needs it."""

from dataclasses import replace

import pytest

from benchmarks.harness.congested import crowded_scenario
from benchmarks.harness.examples import example
from ezsegway_core.model.errors import Refusal
from ezsegway_core.model.formats.units import MBIT
from ezsegway_core.planning.congestion.budget import Budget
from ezsegway_core.planning.congestion.linear_rounds import solve_in_rounds
from ezsegway_core.planning.congestion.migration import MAX_STEPS, Migration
from ezsegway_core.planning.congestion.slack import slack_method
from ezsegway_core.planning.planner import admit, plan_update
from ezsegway_core.planning.problem import OtherActivity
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

THIRD_WAY = ("sc", "ct")


def splits(result):
    return [change.rule for change in result.trace if len(change.rule.branches) > 1]


def passes(result, switch):
    return {change.rule.flow for change in result.trace if change.rule.switch == switch}


def test_figure_3_moves_half_of_one_flow_in_place():
    result = run(example("figure3"))
    (split,) = splits(result)
    assert (split.switch, [b[:2] for b in split.branches]) == ("s2", [("s3", 1), ("s6", 1)])
    assert not any(branch.tag for change in result.trace for branch in change.rule.branches)
    at_head = [change.rule.flow for change in result.trace if change.rule.switch == "s2"]
    assert at_head[0] == at_head[2] == split.flow != at_head[1] and len(at_head) == 3
    assert result.plan.report["splits"] == [{"flow": split.flow, "steps": 2}]


@pytest.mark.parametrize("name", ["figure2", "figure5"])
def test_no_flow_is_split_where_an_order_will_do(name):
    assert splits(run(example(name))) == []


def test_only_the_flow_that_allows_it_is_split():
    flows = [flow("red", 6, "sat", "sbt", splittable=False), flow("blue", 6, "sbt", "sat")]
    assert {r.flow for r in splits(run(scenario(["sa", "at", "sb", "bt"], flows)))} == {"blue"}


def test_a_split_under_per_packet_consistency_is_by_tags():
    rules = splits(run(swap(6, guarantee="per-packet")))
    assert rules and all(branch.tag for rule in rules for branch in rule.branches)


def test_weighted_paths_are_reweighed_in_steps():
    def weighted(name, *weights):
        sides = [
            [{"path": list(p), "weight": w} for p, w in zip(("sat", "sbt"), ws)] for ws in weights
        ]
        return [{"id": name, "volume": 9, "paths": paths} for paths in sides]

    flows = [weighted("red", (6, 1), (1, 6)), weighted("blue", (1, 6), (6, 1))]
    assert run(scenario(["sa", "at", "sb", "bt"], flows)).plan.method == "splitting"


def test_many_steps_come_with_a_warning_and_too_many_are_refused():
    assert "many steps" in run(swap(9.8)).plan.report["warnings"][0]
    refused = refusal(swap(9.999))
    assert refused.status == "not_found" and f"at most {MAX_STEPS} steps" in refused.reason


def test_full_links_get_slack_from_a_narrow_detour():
    result = run(swap(10, [link("sc", 2), link("ct", 2)]))
    assert result.plan.method == "slack"
    assert all(change.rule.tag for change in result.trace if change.rule.switch == "c")


def test_a_flow_that_moves_whole_waits_on_a_detour():
    result = run(swap(10, THIRD_WAY, splittable=False))
    assert result.plan.method == "search" and splits(result) == []
    assert [entry["flow"] for entry in result.plan.report["detours"]] == list(passes(result, "c"))


@pytest.mark.parametrize("splittable", [True, False])
def test_no_detour_is_taken_that_is_forbidden_down_or_past_a_waypoint(splittable):
    s = swap(10, THIRD_WAY, splittable=splittable)
    assert refusal(with_options(s, detours=False)).status == "impossible"
    assert refusal(with_options(s, guarantee=("per-packet",))).status == "impossible"
    down = replace(s.topology, down_links=frozenset({("s", "c"), ("c", "s")}))
    assert refusal(replace(s, topology=down)).status == "impossible"

    def guarded(*more_links):
        flows = [
            flow(name, 10, old, new, splittable=splittable, waypoints=["w"])
            for name, old, new in (("red", "sawt", "sbwt"), ("blue", "sbwt", "sawt"))
        ]
        return scenario(["sa", "aw", "sb", "bw", link("wt", 20), *THIRD_WAY, *more_links], flows)

    assert refusal(guarded()).status == "impossible"
    assert passes(run(guarded("cw")), "c")


def test_a_flow_that_stays_makes_way_and_returns():
    flows = [
        flow("red", 6, "sat", "sbt", splittable=False),
        flow("blue", 6, "sbt", "sat", splittable=False),
        flow("local", 4, "sa", splittable=False),
    ]
    links = [link("sa", 12), link("at", 12), "sb", "bt", link("sc", 4), link("ca", 4)]
    result = run(scenario(links, flows))
    assert passes(result, "c") == {"local"}
    assert "does not change make way for a while: 'local'" in result.plan.report["warnings"][0]


def test_a_full_link_that_both_paths_share_needs_no_slack():
    flows = [flow("red", 6, "satz", "sbtz"), flow("blue", 6, "sbtz", "satz")]
    assert run(scenario(["sa", "at", "sb", "bt", link("tz", 12)], flows)).plan.method == "splitting"


@pytest.mark.parametrize("guarantee", ["ez-segway", "lossless"])
@pytest.mark.parametrize("method", ["program", "slack"])
def test_rounds_pass_the_exact_accounts(method, guarantee):
    s = swap(8.333333, guarantee=guarantee)
    migration = Migration(admit(s.topology, s.current, s.target, s.options, OtherActivity()))
    if method == "program":
        steps = solve_in_rounds(migration.start, migration.end, s.topology, Budget(5))
    else:
        steps = slack_method(migration.start, migration.end, Budget(5))
    allocation = migration.start.fork()
    for demand, before, after, _ in steps:
        assert allocation.shares[demand] == before and sum(after.values()) == demand.volume
        assert allocation.fits(demand.needs(before, after))
        allocation.take(demand, after)
    assert allocation.shares == migration.end.shares


def test_hundreds_of_flows_on_nearly_full_links():
    result = run(crowded_scenario(1, flows=120, load=0.97))
    assert result.plan.method == "splitting"


def test_room_that_another_update_holds_is_not_used():
    s = swap(6)
    held = OtherActivity({("s", "a"): 4 * MBIT, ("s", "b"): 4 * MBIT})
    with pytest.raises(Refusal, match="beside the updates that are running") as caught:
        plan_update(
            s.topology, s.current, s.target, with_options(s, on_deadlock="overload").options, held
        )
    assert caught.value.status == "refused"


def test_a_new_priority_takes_table_space_for_a_moment():
    flows = [flow("red", 1, "st"), [flow("gone", 1, "st")[0], None]]
    flows[0][1]["priority"] = 9
    switches = {"s": {"table_size": 2}, "t": {"table_size": 2}}
    run(scenario(["st"], flows, switches))
    refused = refusal(scenario(["st"], flows[:1], {"s": {"table_size": 1}, "t": {}}))
    assert refused.status == "not_found" and refused.details["tables"][0]["switch"] == "s"


def test_only_the_papers_protocol_waits_for_the_timeout():
    def first_split_ms(**options):
        result = run(with_options(example("figure3"), **options))
        return next(t_ms for t_ms, rule in result.trace if len(rule.branches) > 1)

    assert first_split_ms(signalling="hop-by-hop", deadlock_timeout_ms=5000) > 5000
    assert first_split_ms(signalling="hop-by-hop") < 5000
    assert first_split_ms(deadlock_timeout_ms=5000) < 5000


def test_an_overloaded_link_drains_before_anything_enters():
    flows = [flow("big", 9, "sat", "sbt"), flow("stays", 4, "sat"), flow("small", 1, "sbt", "sat")]
    result = run(scenario(["sa", "at", "sb", "bt"], flows))
    assert "overloaded" not in result.plan.report
    assert [rule.flow for _, rule in result.trace if rule.switch == "s"] == ["big", "small"]


def test_traffic_enters_an_overloaded_link_only_up_to_its_starting_load():
    flows = [
        flow(name, volume, old, new, splittable=False)
        for name, volume, old, new in [
            ("first", 2, "sat", "sct"),
            ("big", 10, "sat", "sbt"),
            ("small", 2, "sbt", "sat"),
        ]
    ]
    s = scenario(["sa", "at", "sb", "bt", link("sc", 2), link("ct", 2)], flows, detours=False)
    result = run(s)
    assert peak_loads(s.topology, s.current, result.trace)["s", "a"] == 12 * MBIT
    listed = result.plan.report["overloaded"]
    assert {"from": "s", "to": "a", "capacity": 10, "peak": 12} in listed


def test_a_link_that_stays_overloaded_is_named():
    flows = [flow("big", 12, "sat"), flow("small", 2, "sat", "sbt")]
    (warning,) = plan(scenario(["sa", "at", "sb", "bt"], flows)).report["warnings"]
    assert "stay overloaded: s->a by 2 Mbit/s" in warning


def test_old_and_new_rules_never_add_up_to_a_split_that_is_not_allowed():
    # With the old rule at b and the new ones at s and a, packets would take four ways.
    old, new = flow("f", 3, "sbat", splittable=False)
    del new["path"]
    new["paths"] = [{"path": list(path), "weight": 1} for path in ("sbt", "sat", "sact")]
    s = scenario(["sa", "sb", "ba", "at", "bt", "ac", "ct"], [[old, new]])
    assert run(s).plan.moves[0].kind == "switch version"
