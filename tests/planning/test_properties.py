"""Random networks, paths and message orders, through the real state machines."""

from dataclasses import replace
from random import Random

import pytest

from benchmarks.harness.examples import example
from benchmarks.harness.random_updates import random_scenario
from ezsegway_core.model.options import SIGNALLING, Options
from ezsegway_core.model.rules import Change, changed_rules
from ezsegway_core.planning.planner import plan_update
from ezsegway_core.sim.scenario import simulate
from ezsegway_core.sim.simulation import Conditions
from ezsegway_core.verify import verify


@pytest.mark.parametrize("signalling", SIGNALLING)
def test_every_update_with_room_is_safe_and_finishes(signalling):
    for seed in range(150):
        random = Random(seed)
        scenario = random_scenario(seed, size=9, options=Options(signalling=signalling))
        links = tuple(replace(link, capacity=10**9) for link in scenario.topology.links)
        scenario = replace(scenario, topology=replace(scenario.topology, links=links))
        agents = [name for name in scenario.topology.switches if random.random() < 0.7]
        conditions = Conditions(0.1, 0.1, random.choice([0, 20]), speed=random.choice([1, 100]))
        result = simulate(scenario, seed, agents=agents, conditions=conditions)
        assert (seed, result.status, result.violations()) == (seed, "completed", [])
        assert "interruptions" not in result.details


def test_the_verifier_faults_the_same_updates_when_they_are_unordered():
    kinds = set()
    for seed in range(60):
        scenario = random_scenario(seed, slack=0, weighted=0).wired()
        rules = changed_rules(scenario.current, scenario.target)
        Random(seed).shuffle(rules)
        trace = [Change(float(place), rule) for place, rule in enumerate(rules)]
        kinds |= {v.kind for v in verify(scenario.topology, scenario.current, trace)}
    assert {"black-hole", "loop", "overload"} <= kinds


def test_hop_by_hop_signals_go_to_neighbours_only():
    scenario = example("figure4c")
    options = Options(signalling="hop-by-hop")
    steps = plan_update(scenario.topology, scenario.current, scenario.target, options).operations
    switch_of = {step.id: step.switch for step in steps}
    signals = {(switch_of[other], step.switch) for step in steps for other in step.after}
    remote = {(a, b) for a, b in signals if a != b}
    assert remote and remote <= scenario.topology.link.keys()


def test_a_seed_fixes_the_run_and_another_varies_it():
    scenario = example("figure1")
    first, again, other = (simulate(scenario, seed, loss=0.2).to_json() for seed in (1, 1, 2))
    assert first == again != other
