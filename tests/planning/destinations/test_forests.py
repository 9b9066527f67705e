"""The dependency forest is safe under any timing, and none of its waits can go."""

from dataclasses import replace
from itertools import combinations
from random import Random

import pytest

from ezsegway_core.model.flows import Configuration
from ezsegway_core.model.network import Switch
from ezsegway_core.planning.destinations import forest
from ezsegway_core.planning.destinations.addresses import outermost_destinations
from ezsegway_core.planning.planner import plan_update
from ezsegway_core.planning.problem import OtherActivity
from ezsegway_core.verify import verify
from tests.planning.destinations.random_prefixes import (
    PREFIX,
    circular_scenario,
    hostile_trace,
    lettered_network,
    one_prefix_scenario,
    overlapping_scenario,
    prefixes_after,
)


def waits(plan):
    """For each switch, its all-of and its any-of."""
    switch = {step.id: step.switch for step in plan.operations}
    return {
        step.switch: tuple(
            {switch[other] for other in group} for group in (step.after, step.any_of)
        )
        for step in plan.operations
    }


def spelled(plan):
    return {
        switch: " ".join(filter(None, ["&".join(sorted(all_of)), "|".join(sorted(any_of))]))
        for switch, (all_of, any_of) in waits(plan).items()
    }


def can_loop(old, new, waiting):
    """Tries every set of switches that could have turned."""
    for size in range(len(waiting) + 1):
        for turned in map(set, combinations(waiting, size)):
            rules = (waiting[switch] for switch in turned)
            if all(
                all_of <= turned and (not any_of or any_of & turned) for all_of, any_of in rules
            ):
                hops = {**old, **{switch: new[switch] for switch in turned}}
                ends = set(hops)
                for _ in hops:
                    ends = {hops[switch] for switch in ends}
                if any(hops[switch] != switch for switch in ends):
                    return True
    return False


def violations(topology, plan, random):
    trace = hostile_trace(plan, random, topology)
    return [str(v) for v in verify(topology, plan.current, trace, plan.target)]


def test_the_forest_is_shallower_than_the_tree():
    topology, current, target = lettered_network("vy yx xd", "vx xy yd")
    [destination] = outermost_destinations(current.prefixes, target.prefixes)
    assert forest.dependency_tree(topology, destination) == {"v": "x", "x": "y", "y": None}
    plan = plan_update(topology, current, target)
    assert spelled(plan) == {"v": "", "y": "", "x": "y"}
    assert plan.report["destinations"]["rules_by_depth"] == [2, 1]


def test_a_child_waits_for_the_packets_that_its_parent_has_sent():
    plan = plan_update(*lettered_network("yx xd", "xy yd"))
    assert {step.switch: step.delay_ms for step in plan.operations} == {"y": 0, "x": 5 + 2}


def test_reversing_a_ring_drains_one_link_for_each_switch():
    plan = plan_update(*lettered_network("ab bc ce ef fd", "fe ec cb ba ad"))
    assert spelled(plan) == {"a": "", "b": "a", "c": "b", "e": "c", "f": "e"}
    assert [step.delay_ms for step in plan.operations] == [0, 7, 7, 7, 7]


def test_either_of_two_switches_will_do():
    plan = plan_update(*lettered_network("uw wv vd", "ud wd vu"))
    assert spelled(plan) == {"u": "", "w": "", "v": "u|w"}


def test_one_parent_is_not_always_enough():
    """The paper gives v the one parent that it considered last, p or q. Either choice can loop."""
    topology, current, target = lettered_network("vd pv qv xp", "vx xq pd qd")
    old, new = current.prefixes[PREFIX], target.prefixes[PREFIX]
    for parent in "pqx":
        roots = dict.fromkeys("pqx", (set(), set()))
        assert can_loop(old, new, {**roots, "v": ({parent}, set())})
    assert not can_loop(old, new, waits(plan_update(topology, current, target)))


def test_no_state_loops_and_no_wait_can_go():
    shapes = set()
    for seed in range(300):
        s = one_prefix_scenario(seed)
        old, new = s.current.prefixes[PREFIX], s.target.prefixes[PREFIX]
        waiting = waits(plan_update(s.topology, s.current, s.target))
        assert not can_loop(old, new, waiting), seed
        for switch, (all_of, any_of) in waiting.items():
            shapes.add((len(all_of), len(any_of)))
            weaker = [(all_of, set())] if any_of else []
            # Waiting for a parent's own parents instead must not do either.
            weaker += [(all_of - {p} | waiting[p][0], any_of) for p in all_of]
            assert all(can_loop(old, new, {**waiting, switch: w}) for w in weaker), (seed, switch)
    assert {(1, 0), (2, 0), (0, 2)} <= shapes


@pytest.mark.parametrize("search_steps", [forest.SEARCH_STEPS, 12])
def test_packets_in_flight_are_safe_under_any_timing(search_steps, monkeypatch):
    monkeypatch.setattr(forest, "SEARCH_STEPS", search_steps)
    for seed in range(100):
        s, random = one_prefix_scenario(seed, size=10), Random(seed)
        plan = plan_update(s.topology, s.current, s.target)
        for _ in range(3):
            assert not violations(s.topology, plan, random), seed


def test_without_its_drains_a_plan_does_loop():
    topology, current, target = lettered_network("yx xd", "xy yd")
    plan = plan_update(topology, current, target)
    for step in plan.operations:
        step.delay_ms = 0
    found = [v for seed in range(5) for v in violations(topology, plan, Random(seed))]
    assert any("loop" in v and "in flight" in v for v in found)


@pytest.mark.parametrize(
    ("draw", "with_helpers"), [(overlapping_scenario, 0), (circular_scenario, 10)]
)
def test_overlapping_prefixes_are_safe_from_the_start_and_from_half_way(draw, with_helpers):
    helped = 0
    for seed in range(60):
        s, random = draw(seed), Random(seed)
        slow = OtherActivity(slow=frozenset(random.sample(sorted(s.topology.switches), seed % 2)))
        plan = plan_update(s.topology, s.current, s.target, elsewhere=slow)
        helped += bool(plan.operations and plan.report["destinations"]["helper_rules"])
        assert not violations(s.topology, plan, random), seed

        trace = hostile_trace(plan, random, s.topology)
        half_way = Configuration({}, prefixes_after(s.current.prefixes, trace[: len(trace) // 2]))
        again = plan_update(s.topology, half_way, s.target)
        assert not violations(s.topology, again, random), seed
    assert helped >= with_helpers


def test_any_tables_can_be_mended_even_those_that_loop_or_drop():
    for seed in range(60):
        s, random = overlapping_scenario(seed), Random(seed)
        damaged = {
            prefix: {
                switch: random.choice([hop, hop, hop, random.choice(s.topology.neighbours[switch])])
                for switch, hop in hops.items()
                if random.random() < 0.9
            }
            for prefix, hops in s.current.prefixes.items()
        }
        plan = plan_update(s.topology, Configuration({}, damaged), s.target)
        assert not violations(s.topology, plan, random), seed


def test_few_wait_for_a_slow_switch():
    """In Figure 2 of the paper, either u or v must wait. The slow one is chosen for that."""
    topology, current, target = lettered_network("ud vd wu", "uv vw wd")
    assert spelled(plan_update(topology, current, target)) == {"u": "", "w": "", "v": "w"}
    told = plan_update(topology, current, target, elsewhere=OtherActivity(slow=frozenset("u")))
    assert spelled(told) == {"v": "", "w": "", "u": "w"}
    for hint in ({"rules_per_second": 5}, {"settle_ms": 200}):
        hinted = replace(topology, switches={**topology.switches, "u": Switch("u", **hint)})
        assert spelled(plan_update(hinted, current, target)) == spelled(told)


def test_knowing_the_slow_switch_frees_others_from_it():
    def held_up(plan, slow):
        held = {slow}
        for switch, (all_of, any_of) in waits(plan).items():
            if all_of & held or (any_of and any_of <= held):
                held.add(switch)
        return len(held)

    unaware = aware = 0
    for seed in range(200):
        s = one_prefix_scenario(seed)
        told = OtherActivity(slow=frozenset({"s1"}))
        unaware += held_up(plan_update(s.topology, s.current, s.target), "s1") - 1
        aware += held_up(plan_update(s.topology, s.current, s.target, elsewhere=told), "s1") - 1
    assert aware < unaware


def test_a_rule_with_a_choice_for_each_of_two_destinations_keeps_both():
    s = overlapping_scenario(307)
    plan = plan_update(s.topology, s.current, s.target)
    [gate] = [step for step in plan.operations if not step.rule]
    [write] = [step for step in plan.operations if gate.id in step.after]
    assert len(gate.any_of) > 1
    assert len(write.any_of) > 1
    assert not any(violations(s.topology, plan, Random(seed)) for seed in range(20))
