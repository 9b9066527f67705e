"""Per-packet consistency in the simulator, asked for or chosen to keep a waypoint."""

from dataclasses import replace
from random import Random

import pytest

from benchmarks.harness.examples import example
from benchmarks.harness.random_updates import random_path, random_scenario
from ezsegway_core.model.flows import Configuration, Flow, Route
from ezsegway_core.model.options import Options
from ezsegway_core.model.scenario import Scenario
from ezsegway_core.planning.planner import plan_update
from ezsegway_core.sim.scenario import simulate
from ezsegway_core.sim.simulation import Conditions
from ezsegway_core.verify import verify
from tests.planning.destinations.random_prefixes import hostile_trace, tight_topology

PER_PACKET = Options(guarantee=("per-packet",))
ROOMY = 10**9
"""Spare capacity in Mbit/s: a hostile trace keeps no account of it."""


def hostile_faults(s, seed, promised):
    plan = plan_update(s.topology, s.current, s.target, s.options)
    trace = hostile_trace(plan, Random(seed), s.topology)
    return {fault.kind for fault in verify(s.topology, plan.current, trace, plan.target, promised)}


def test_no_timing_mixes_paths():
    for seed in range(150):
        s = random_scenario(seed, ROOMY, options=PER_PACKET)
        assert not hostile_faults(s, seed, PER_PACKET), seed


def test_without_the_guarantee_paths_do_mix():
    found = [hostile_faults(random_scenario(seed, ROOMY), seed, PER_PACKET) for seed in range(40)]
    assert set().union(*found) == {"mixed-path"}


@pytest.mark.parametrize("mode", ["decentralized", "centralized"])
def test_the_state_machines_keep_the_promise_where_links_are_full(mode):
    conditions = Conditions(loss=0.1, repeat=0.1, jitter_ms=1, speed=50)
    completed = 0
    for seed in range(25):
        options = replace(PER_PACKET, search_seconds=0.05)
        s = random_scenario(seed, slack=3, options=options)
        result = simulate(s, seed, mode=mode, conditions=conditions)
        assert not result.violations(), seed
        assert result.status == "completed" or not result.trace, seed
        completed += result.status == "completed"
    assert completed >= 15


def test_any_waypoints_are_kept_without_being_asked():
    tagged = 0
    for seed in range(150):
        random = Random(seed)
        topology = tight_topology(random, 8)
        old, new = (random_path(random, topology, "s0", "s1") for _ in "12")
        shared = [switch for switch in old[1:-1] if switch in new]
        waypoints = tuple(random.sample(shared, min(1, len(shared))))
        sides = [Configuration.of([Flow("f", 1, (Route(p),), None, waypoints)]) for p in (old, new)]
        assert not hostile_faults(Scenario(topology, *sides), seed, None), seed
        tagged += any(rule.tag for rule in plan_update(topology, *sides).rules)
    assert 0 < tagged < 75


def test_no_tag_outlives_the_update():
    result = simulate(example("waypoint-swap"))
    assert (result.status, result.violations()) == ("completed", [])
    tagged = {(rule.switch, rule.tag): rule for _, rule in result.trace if rule.tag}
    assert len(tagged) == 4
    assert not any(rule.branches for rule in tagged.values())


def test_too_few_tags_are_a_reason_to_refuse():
    s = example("waypoint-swap")
    twice = [
        Configuration.of(replace(side.flows["web"], id=name) for name in "ab")
        for side in (s.current, s.target)
    ]
    result = simulate(Scenario(replace(s.topology, tags=(100, 100)), *twice))
    assert (result.status, result.trace) == ("refused", [])
    assert "VLANs 100 to 100" in result.reason
