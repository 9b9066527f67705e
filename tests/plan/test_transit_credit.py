"""Drains that count their signal's trip, and Removing messages that wait for company."""

from dataclasses import replace
from random import Random

import pytest

from benchmarks.harness.examples import example
from benchmarks.harness.random_updates import random_scenario
from ezsegway_core.model.options import SIGNALLING, Options
from ezsegway_core.sim.scenario import MODES, simulate
from ezsegway_core.sim.simulation import Conditions


def with_tight_timing(scenario, control_follows_links=True):
    """No margin is left that could hide a drain which is too short."""
    topology = scenario.topology
    topology = replace(
        topology,
        switches={name: replace(s, settle_ms=0) for name, s in topology.switches.items()},
        links=tuple(replace(link, queue_ms=0) for link in topology.links),
        control_follows_links=control_follows_links,
    )
    return replace(scenario, topology=topology)


@pytest.mark.parametrize("signalling", SIGNALLING)
def test_trimmed_drains_lose_no_packet(signalling):
    completed = 0
    for seed in range(120):
        options = Options(signalling=signalling, search_seconds=0.05)
        scenario = with_tight_timing(random_scenario(seed, size=8, options=options))
        agents = [
            name for name in scenario.topology.switches if Random(f"{seed}{name}").random() < 0.6
        ]
        result = simulate(scenario, seed, agents=agents, conditions=Conditions())
        assert (seed, result.violations()) == (seed, [])
        completed += result.status == "completed"
    assert completed > 100


@pytest.mark.parametrize("mode", MODES)
def test_the_promise_saves_time(mode):
    trimmed, full = (
        simulate(with_tight_timing(example("figure4a"), promise), mode=mode)
        for promise in (True, False)
    )
    assert trimmed.trace[-1].t_ms < full.trace[-1].t_ms - 4


def test_only_a_broken_promise_loses_packets():
    def kinds(promise):
        scenario = with_tight_timing(example("figure4a"), promise)
        return {v.kind for v in simulate(scenario, conditions=Conditions(speed=100)).violations()}

    assert (kinds(True), kinds(False)) == ({"black-hole"}, set())
