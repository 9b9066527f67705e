"""No packet meets two select groups, at rest or during an update."""

from dataclasses import replace

import pytest

from benchmarks.harness.rig import Rig, scenario
from ezsegway_core.model.errors import Refusal
from ezsegway_core.model.rules import configuration_rules
from ezsegway_core.planning.planner import plan_update
from ezsegway_core.sim.scenario import simulate

LINKS = ["sa", "sb", "ac", "ad", "bc", "bd", "ct", "dt", "xy", "ts"]


def over(*paths):
    return {"paths": [list(path) for path in paths]}


FOUR = over("sact", "sadt", "sbct", "sbdt")


def splitting_switches(rules):
    return {rule.switch for rule in rules if rule.is_split}


@pytest.mark.parametrize(
    ("flow", "splits_at", "is_tagged"),
    [
        (FOUR, "s", True),
        (over("sact", "sadt", "sbdt"), "s", True),
        (over("sact", "sbdt", "st"), "s", False),
        (over("sact", "sadt"), "a", False),
    ],
)
def test_a_flow_at_rest_splits_once(flow, splits_at, is_tagged):
    s = scenario({}, {"f": flow}, LINKS)
    rules = list(configuration_rules(plan_update(s.topology, s.current, s.target).target))
    assert splitting_switches(rules) == {splits_at}
    assert any(rule.tag for rule in rules) == is_tagged


def test_without_enough_tags_it_is_refused():
    s = scenario({}, {"f": FOUR}, LINKS)
    with pytest.raises(Refusal, match=r"'f' part at more than one switch.*widen topology\.tags"):
        plan_update(replace(s.topology, tags=(10, 12)), s.current, s.target)


@pytest.mark.parametrize("seed", range(5))
def test_a_split_moves_to_another_switch_without_being_at_both(seed):
    result = simulate(
        scenario({"f": over("sact", "sbdt")}, {"f": over("sact", "sadt")}, LINKS), seed
    )
    assert result.status == "completed" and not result.violations()
    assert any(rule.tag for _, rule in result.trace)


class TestAFlowThatAnEarlierReleaseInstalledWithoutTags:
    @pytest.fixture
    def rig(self):
        return Rig(scenario({"f": FOUR}, {"f": FOUR, "g": "xy"}, LINKS))

    def test_it_is_reported_and_left_as_it_is(self, rig):
        update = rig.outcome(rig.start("g"))
        rig.check()
        assert {rule.flow for _, rule in rig.trace} == {"g"}
        for warning in (*update.result["warnings"], *rig.notices("error")):
            assert "split at several switches in a row" in warning and "'f'" in warning
        assert len(update.result["warnings"]) == len(rig.notices("error")) == 1

    def test_it_gets_its_tags_when_it_is_sent_again(self, rig):
        update = rig.outcome(rig.start("f"))
        rig.check()
        assert update.status == "completed" and not update.result.get("warnings")
        assert splitting_switches(configuration_rules(rig.controller.state.installed)) == {"s"}

    @pytest.mark.parametrize("switch", "sat")
    def test_that_update_may_be_cancelled(self, rig, switch):
        update = rig.start("f")
        rig.until_rule_at(switch)
        rig.controller.cancel(update, rig.clock.now)
        rig.check()
