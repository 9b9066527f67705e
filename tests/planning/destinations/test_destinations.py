"""Destination-based updates, run by the real state machines in the simulator."""

from dataclasses import replace
from random import Random

import pytest

from benchmarks.harness.examples import example
from benchmarks.harness.random_updates import random_path, random_scenario
from ezsegway_core.espres.queue import QueueSettings
from ezsegway_core.model.flows import Configuration, Flow, Route
from ezsegway_core.model.match import match_of
from ezsegway_core.model.network import Switch
from ezsegway_core.model.scenario import Scenario
from ezsegway_core.planning.planner import plan_update
from ezsegway_core.sim.scenario import simulate
from ezsegway_core.sim.simulated_switch import SwitchModel
from ezsegway_core.sim.simulation import Conditions
from ezsegway_core.verify import Replay, verify
from ezsegway_core.verify.forwarding import Verdict
from ezsegway_core.verify.packet_journeys import RuleHistory, follow
from tests.planning.destinations.random_prefixes import (
    PREFIX,
    circular_scenario,
    hostile_trace,
    lettered_network,
    one_prefix_scenario,
    overlapping_scenario,
    random_prefixes,
    random_tree,
    tight_topology,
)

HASTY = Conditions(jitter_ms=0.01, speed=1000)
"""Control messages that outrun every packet."""


def safely(scenario, **how):
    result = simulate(scenario, **how)
    assert result.status == "completed", result.reason
    assert not result.violations()
    return result


def turned_at(result):
    return {rule.switch: t_ms for t_ms, rule in result.trace}


@pytest.mark.parametrize("draw", [one_prefix_scenario, overlapping_scenario, circular_scenario])
@pytest.mark.parametrize(
    "how",
    [{"conditions": HASTY}, {"loss": 0.2}, {"mode": "centralized"}, {"agents": ["s0", "s2"]}],
    ids=["hasty", "lossy", "centralized", "mixed"],
)
def test_random_updates_are_safe(draw, how):
    for seed in range(8):
        safely(draw(seed), seed=seed, **how)


def test_helper_rules_break_the_circle_and_are_gone_afterwards():
    s = example("destinations-overlapping")
    result = safely(s)
    helpers = [rule for _, rule in result.trace if rule.switch not in s.target.prefixes[rule.flow]]
    assert [bool(rule.branches) for rule in helpers] == [True, False]
    assert result.details["destinations"]["helper_rules"] == 1


def test_helper_rules_need_room_in_the_table():
    s = example("destinations-overlapping")

    def with_tables(size):
        switches = {name: Switch(name, table_size=size) for name in s.topology.switches}
        return replace(s, topology=replace(s.topology, switches=switches))

    safely(with_tables(3))
    refused = simulate(with_tables(2))
    assert refused.status == "refused"
    assert "needs room for 1 more" in refused.reason


def test_only_a_removal_that_no_packet_notices_is_cleanup():
    topology, current, _ = lettered_network("ab bd", "ad bd")
    inner = {"10.1.0.0/16": {"a": "d"}, "10.2.0.0/16": {"a": "b"}}
    plan = plan_update(topology, Configuration({}, {**current.prefixes, **inner}), current)
    assert {s.flow: s.cleanup for s in plan.operations} == {
        "10.1.0.0/16": False,
        "10.2.0.0/16": True,
    }


def test_a_slow_switch_holds_up_only_what_depends_on_it():
    s = Scenario(*lettered_network("ab bd pq qd", "ad ba pd qp"))
    times = turned_at(safely(s, models={"a": SwitchModel(rules_per_second=4)}))
    assert times["p"] < times["q"] < 100 < 250 <= times["a"] < times["b"]


def test_a_switch_that_turns_out_slow_is_planned_around():
    """At first b must wait for w. Once a and c have turned it need not, as a new plan finds."""
    topology, *sides = lettered_network("ed be cb wc aw", "wd bw eb ae ca")
    prefixes = [f"10.{number}.0.0/16" for number in range(20)]
    s = Scenario(
        topology, *(Configuration({}, dict.fromkeys(prefixes, s.prefixes[PREFIX])) for s in sides)
    )
    how = {"models": {"w": SwitchModel(rules_per_second=5)}, "queue": QueueSettings(threshold=2)}
    result = safely(s, **how)
    assert all(step.after for step in result.plan.operations if step.switch == "b")
    assert result.details["destinations"]["slow_switches"] == ["w"]
    assert turned_at(result)["b"] < turned_at(result)["w"] / 2


def test_a_new_plan_waits_for_the_packets_of_the_one_that_it_replaces():
    """The halt comes just before y turns. Its last packets to x are then still on a long link."""
    topology, current, target = lettered_network("yx xd", "xy yd")
    topology = replace(topology, links=tuple(replace(n, latency_ms=30) for n in topology.links))
    models = {"y": SwitchModel(rules_per_second=1)}
    result = safely(Scenario(topology, current, target), models=models, conditions=HASTY)
    assert result.details["interruptions"]


ADDRESS = match_of(ipv4_dst="10.0.0.1")


def delivery_faults(topology, plan, trace, ingress):
    """Follows the packets to ADDRESS from `ingress`, by flow rules and prefix rules alike."""
    start = Replay(topology, plan.current)
    timelines = [
        RuleHistory(start.rules(name), (change for change in trace if change.rule.flow == name))
        for name in ("f", PREFIX)
    ]
    trains = follow(topology, RuleHistory.first_of(timelines), ingress)
    return [p for p in trains if p.verdict not in (Verdict.ARRIVED, Verdict.DELIVERED)]


@pytest.mark.parametrize("prefix", ["stays", "moves", "is exchanged"])
@pytest.mark.parametrize("flow_is_added", [True, False])
def test_packets_pass_between_a_prefix_and_a_flow_unharmed(flow_is_added, prefix):
    for seed in range(25):
        random = Random(seed)
        topology = tight_topology(random, 7)
        trees = [{PREFIX: random_tree(random, topology, "s0")} for _ in "12"]
        flow = Flow("f", 1, (Route(random_path(random, topology, "s1", "s0")),), ADDRESS)
        beside_flow = {"stays": trees[0], "moves": trees[1], "is exchanged": {}}[prefix]
        sides = [Configuration({}, trees[0]), Configuration({"f": flow}, beside_flow)]
        plan = plan_update(topology, *(sides if flow_is_added else sides[::-1]))
        for _ in range(3):
            trace = hostile_trace(plan, random, topology)
            assert not delivery_faults(topology, plan, trace, "s1"), seed
            assert not verify(topology, plan.current, trace, plan.target), seed


def test_a_flow_that_takes_packets_from_any_sender_brings_a_warning():
    topology, routed, _ = lettered_network("ab bd", "ad bd")

    def warnings(match):
        flow = Flow("f", 1, (Route(("a", "d")),), match)
        return plan_update(topology, routed, replace(routed, flows={"f": flow})).report.get(
            "warnings"
        )

    assert "from any switch to the rules of f;" in warnings(ADDRESS)[0]
    assert not warnings(match_of(ipv4_src="192.0.2.1", ipv4_dst="10.0.0.1"))
    assert not warnings(match_of(ipv4_dst="192.0.2.1"))


def test_prefixes_change_in_one_update_with_flows_that_compete_for_links():
    methods = set()
    for seed in range(30):
        s, random = random_scenario(seed, slack=1, flows=8), Random(seed)
        current, target = (
            replace(side, prefixes=random_prefixes(random, s.topology))
            for side in (s.current, s.target)
        )
        methods.add(safely(Scenario(s.topology, current, target), seed=seed).details["method"])
    assert {"segments", "splitting"} <= methods
