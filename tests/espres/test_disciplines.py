"""The disciplines and the table limit, on ez-Segway's own updates."""

from collections import Counter
from dataclasses import replace
from statistics import mean

import pytest

from benchmarks import espres_cases as cases
from benchmarks.harness.random_updates import random_scenario
from ezsegway_core.espres.queue import QueueSettings
from ezsegway_core.model.flows import Configuration
from ezsegway_core.model.match import match_of
from ezsegway_core.model.options import DISCIPLINES, Options
from ezsegway_core.model.rules import configuration_rules
from ezsegway_core.sim.scenario import MODES, simulate
from ezsegway_core.sim.simulated_switch import SwitchModel


def run(scenario, discipline, mode, **model):
    scenario = replace(scenario, options=replace(scenario.options, discipline=discipline))
    models = dict.fromkeys(scenario.topology.switches, SwitchModel(40, 0.25, **model))
    result = simulate(scenario, mode=mode, models=models, queue=QueueSettings(threshold=2))
    assert (result.status, result.violations()) == ("completed", [])
    return cases.writes_of(result.trace)


def with_tables(scenario, spare):
    first, last = (
        Counter(rule.switch for rule in configuration_rules(side))
        for side in (scenario.current, scenario.target)
    )
    switches = {
        name: replace(switch, table_size=max(0, max(first[name], last[name]) + spare))
        for name, switch in scenario.topology.switches.items()
    }
    return replace(scenario, topology=replace(scenario.topology, switches=switches))


@pytest.mark.parametrize("mode", MODES)
def test_each_discipline_is_best_at_what_it_is_for(mode):
    scenario = cases.ibm(150, 0)
    spans = {name: cases.spans_ms(run(scenario, name, mode)) for name in DISCIPLINES}
    finish = {name: mean(end for _, end in each) for name, each in spans.items()}
    transient = {name: mean(end - start for start, end in each) for name, each in spans.items()}
    assert finish["small-first"] < finish["started-first"] < 0.9 * finish["fifo"]
    assert transient["shortest-transient"] < 0.4 * transient["fifo"]
    assert min(transient, key=transient.get) == "shortest-transient"


@pytest.mark.parametrize("mode", MODES)
def test_least_table_needs_a_rule_or_two_where_fifo_needs_many(mode):
    scenario = cases.fat_tree(100, 0)
    _, least = cases.overhead(scenario, run(scenario, "least-table", mode))
    _, plain = cases.overhead(scenario, run(scenario, "fifo", mode))
    assert least <= 2 and plain > 10


@pytest.mark.parametrize("discipline", DISCIPLINES)
def test_no_discipline_deadlocks_or_harms_an_update_on_full_links_and_tables(discipline):
    ran = 0
    for seed in range(16):
        options = Options(discipline=discipline, search_seconds=0, splitting=False, detours=False)
        scenario = random_scenario(seed, slack=3, flows=12, options=options)
        scenario = with_tables(scenario, 3) if seed % 2 else scenario
        result = simulate(scenario, seed, mode=MODES[seed // 2 % 2])
        if result.plan:
            ran += 1
            assert (result.status, result.violations()) == ("completed", []), seed
    assert ran >= 8


@pytest.mark.parametrize("mode", MODES)
def test_a_table_with_two_spare_places_is_never_overfilled(mode):
    scenario = with_tables(cases.fat_tree(60, 1), 2)
    result = simulate(scenario, mode=mode)  # these switches refuse what does not fit
    assert (result.status, result.violations()) == ("completed", [])
    assert cases.overhead(scenario, cases.writes_of(result.trace))[1] <= 2


def test_a_target_that_does_not_fit_is_refused_ahead():
    result = simulate(with_tables(cases.ibm(20, 0), -1))
    assert (result.status, result.trace) == ("impossible", [])
    assert "whose table holds" in result.reason


def test_an_update_with_no_room_to_move_is_refused_ahead():
    scenario = cases.fat_tree(1, 0)
    there, back = (next(iter(side.flows.values())) for side in (scenario.current, scenario.target))
    twins = [
        replace(flow, id="twin", match=match_of(ipv4_dst="10.9.9.9")) for flow in (back, there)
    ]
    sides = [Configuration.of(pair) for pair in zip((there, back), twins)]
    result = simulate(with_tables(replace(scenario, current=sides[0], target=sides[1]), 0))
    assert result.status in ("impossible", "not_found") and result.trace == []


@pytest.mark.parametrize("configured", [None, 1000])
def test_the_size_that_a_switch_reports_is_a_limit_too(configured):
    scenario = cases.ibm(20, 0)
    topology = scenario.topology
    switches = {name: replace(s, table_size=configured) for name, s in topology.switches.items()}
    scenario = replace(scenario, topology=replace(topology, switches=switches))
    result = simulate(scenario, models=dict.fromkeys(switches, SwitchModel(table_size=2)))
    assert (result.status, result.trace) == ("impossible", [])
