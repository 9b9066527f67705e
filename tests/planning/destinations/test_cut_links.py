"""A link that the target needs fails in the middle of an update of prefixes."""

from dataclasses import replace

import pytest

from benchmarks.harness.examples import example
from benchmarks.harness.rig import Rig
from ezsegway_core.model.scenario import Scenario
from tests.planning.destinations.random_prefixes import PREFIX, lettered_network


def cut_after_a_rule_at(scenario, switch, link):
    rig = Rig(scenario.wired())
    update = rig.start()
    rig.until_rule_at(switch)
    rig.set_link(*link, up=False)
    assert rig.outcome(update).status == "failed"
    rig.check()
    return rig, update


def two_chains():
    """b waits for a, and q for p."""
    return Scenario(*lettered_network("ab bd pq qd", "ad ba pd qp"))


def test_no_further_switch_turns_towards_the_cut_and_a_rollback_delivers_again():
    rig, update = cut_after_a_rule_at(two_chains(), "a", "ad")
    assert "a-d, which is down" in update.reason
    assert "half-way" in update.result["warnings"][-1]
    assert rig.controller.state.installed.prefixes[PREFIX]["b"] == "d"
    assert rig.outcome(rig.controller.roll_back(update, rig.clock.now)).status == "completed"
    assert rig.controller.state.installed == rig.scenario.current
    rig.check()


def test_the_rest_is_finished_but_the_update_fails_if_what_has_turned_is_cut():
    topology, current, target = lettered_network("ab bd pq qd", "ad bd pd qp")
    links = (replace(k, queue_ms=500) if (k.a, k.b) == ("p", "q") else k for k in topology.links)
    s = Scenario(replace(topology, links=tuple(links)), current, target)
    rig, update = cut_after_a_rule_at(s, "a", "ad")
    assert update.result["stranded"] == [PREFIX] and PREFIX in update.reason
    assert rig.controller.state.installed == rig.scenario.target


@pytest.mark.parametrize("switch", "abc")
def test_helper_rules_that_are_left_go_with_the_next_request(switch):
    rig, _ = cut_after_a_rule_at(example("destinations-overlapping"), switch, "ab")
    rig.set_link("a", "b", up=True)
    rig.wait(100)
    assert rig.outcome(rig.start()).status == "completed"
    assert rig.controller.state.installed == rig.scenario.target
    rig.check()
