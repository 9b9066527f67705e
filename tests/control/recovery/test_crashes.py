"""A process is killed, or a table loses what it held."""

import pytest

from benchmarks.harness.audit import untruths
from benchmarks.harness.examples import example
from benchmarks.harness.rig import Rig, scenario
from ezsegway_core.control.controller_settings import ControllerSettings
from ezsegway_core.control.store import MemoryStore, Transaction
from ezsegway_core.control.updates import Request
from ezsegway_core.model.entries import Bucket
from ezsegway_core.model.foreign_rules import ForeignRule
from ezsegway_core.model.match import match_of
from ezsegway_core.protocol.messages import Fenced
from ezsegway_core.sim.simulated_switch import SwitchModel

FIGURE = example("figure1").wired()
MOMENTS_MS = range(0, 100, 17)


@pytest.mark.parametrize("switch", ["s2", "s3", "s6"])
def test_an_agent_restarts_at_any_moment(switch):
    for moment in MOMENTS_MS:
        rig = Rig(FIGURE)
        update = rig.start()
        rig.wait(moment)
        rig.kill(rig.agents[switch])
        rig.wait(300)
        rig.start_agent(switch)
        assert rig.outcome(update).status == "completed"
        rig.check()


@pytest.mark.parametrize("agents", [None, (), ("s2", "s7")])
@pytest.mark.parametrize("old_one_lives", [False, True])
def test_another_controller_carries_on_from_any_moment(agents, old_one_lives):
    for moment in MOMENTS_MS:
        rig = Rig(FIGURE, agents=agents)
        update = rig.start()
        rig.wait(moment)
        if not old_one_lives:
            rig.kill(rig.global_app)
        rig.start_controller()
        assert rig.outcome(update).status == "completed"
        rig.check()


def test_an_update_that_has_begun_waits_for_an_agent_that_is_slow_to_start():
    rig = Rig(FIGURE)
    update = rig.start()
    rig.wait(1)
    rig.kill(rig.agents["s2"])
    rig.wait(30_000)
    assert "'s2' is not ready" in rig.controller.progress(update)["blocked"]
    rig.start_agent("s2")
    assert rig.outcome(update).status == "completed"


def test_agents_finish_while_the_controller_is_down():
    rig = Rig(FIGURE)
    update = rig.start()
    rig.wait(3)
    rig.kill(rig.global_app)
    rig.wait(1_000)
    changes = len(rig.trace)
    rig.start_controller()
    assert rig.outcome(update).status == "completed"
    rig.check()
    assert len(rig.trace) == changes > 0


def test_agents_tell_a_replaced_controller_so():
    rig = Rig(FIGURE)
    old = rig.controller
    rig.start_controller()
    rig.wait(2_000)
    assert old.fenced_by == rig.controller.fence


@pytest.mark.parametrize("switch", ["s1", "s2", "s3", "s7"])
def test_a_switch_comes_back_empty_at_any_moment(switch):
    for moment in MOMENTS_MS:
        rig = Rig(FIGURE)
        update = rig.start()
        rig.wait(moment)
        rig.wipe(switch)
        assert rig.outcome(update).status == "completed"
        rig.check(gaps=[switch])


def test_a_half_way_path_with_gaps_in_its_old_and_its_new_part_is_mended_where_it_is():
    rig = Rig(FIGURE)
    rig.conditions.isolated.add("s2")
    update = rig.start()
    rig.wait(200)
    rig.wipe("s6"), rig.wipe("s7")
    rig.wait(4_000)
    rig.conditions.isolated.clear()
    assert rig.outcome(update).status == "completed" and "dropped" not in update.result
    rig.check(gaps=["s6", "s7"])


@pytest.mark.parametrize("priorities", [(0, 9), (9, 0)])
@pytest.mark.parametrize("switch", "bcd")
def test_a_switch_comes_back_empty_while_a_flow_changes_its_priority(priorities, switch):
    old, new = ({"path": list(path), "priority": p} for path, p in zip(("abd", "acd"), priorities))
    for moment in MOMENTS_MS:
        rig = Rig(scenario({"red": old}, {"red": new}))
        update = rig.start(guarantee=("per-packet",))
        rig.wait(moment)
        rig.wipe(switch)
        assert rig.outcome(update).status == "completed"
        rig.check(gaps=switch)


@pytest.mark.parametrize("switch", "abcde")
def test_a_cancelled_update_of_prefixes_does_not_forget_an_emptied_switch(switch):
    rig = Rig(example("destinations").wired())
    update = rig.submit(Request.for_target(rig.scenario.target, rig.scenario.options))
    rig.until(lambda: rig.trace)
    rig.wipe(switch)
    rig.controller.cancel(update, rig.clock.now)
    rig.check(gaps=switch)
    assert [len(other.table) for other in rig.switches.values()] == [2] * 5


def test_a_refill_writes_downstream_first_and_the_higher_priority_first():
    flows = {
        "bulk": {"path": list("abd"), "match": {"ipv4_dst": "10.0.0.0/8"}},
        "guarded": {"path": list("acd"), "match": {"ipv4_dst": "10.1.0.0/16"}, "priority": 5},
    }
    rig = Rig(scenario(flows, flows))
    for switch in "acd":
        rig.wipe(switch)
    rig.check(gaps="acd")
    written = [(rule.flow, rule.switch) for _, rule in rig.trace if rule.branches]
    assert written == [*(("guarded", s) for s in "dca"), *(("bulk", s) for s in "da")]


def test_drift_is_found_reported_and_repaired():
    flows = {"red": "abd"}
    rig = Rig(scenario(flows, flows), settings=ControllerSettings(drift_check_ms=2_000))
    (missing,), (altered,) = rig.switches["a"].table, rig.switches["b"].table.values()
    stray = altered._replace(buckets=(Bucket(2),))  # nothing leads to it
    rig.lose_rule("a", missing)
    rig.switches["b"].table[altered.key] = altered._replace(buckets=(Bucket(0),))
    rig.switches["e"].table[stray.key] = stray
    rig.wait(2_000)
    rig.check(gaps="a")
    assert rig.controller.recovery.drift == [
        {"switch": "a", "flow": "red", "rule": "missing"},
        {"switch": "b", "flow": "red", "rule": "altered"},
        {"switch": "e", "rule": "stray"},
    ]
    assert rig.notices("drift") == ["3 rules differ from ours in a, b, e"]


def test_a_controller_that_has_lost_its_store_leaves_live_rules_until_a_whole_target():
    rig = Rig(scenario({"f": "abd", "g": "xy"}, {"f": "abd"}))
    tables = {name: dict(switch.table) for name, switch in rig.switches.items()}
    rig.kill(rig.global_app)
    rig.store = MemoryStore()
    rig.store.commit(Transaction(0, topology=rig.topology))
    rig.start_controller()
    rig.wait(70_000)
    assert len(rig.controller.recovery.obstacles.unknown.entries) == 5
    assert {name: switch.table for name, switch in rig.switches.items()} == tables
    assert rig.outcome(rig.start()).status == "completed"
    rig.wait(40_000)
    assert untruths(rig) == [] and rig.switches["b"].table == tables["b"]


def test_a_controller_that_is_fenced_while_it_plans_drops_the_job():
    rig = Rig(scenario({"f": "abd"}, {"f": "acd"}))
    rig.global_app.planning_ms = 100
    rig.start()
    rig.until(lambda: rig.controller.job)
    rig.controller.receive(Fenced(rig.controller.fence + 1), rig.clock.now)
    assert rig.controller.job is None


def check_red_outlasts_a_restart_without_its_ingress(rig, update):
    """The first attempt has moved red, and the second is under way."""
    rig.until(lambda: update.attempts == 2)
    assert (rig.path("red"), rig.path("blue")) == ("acd", "xy")
    rig.kill(rig.agents["a"])
    rig.start_controller()
    rig.wait(10_000)
    assert rig.path("red") == "acd" and rig.switches["c"].table


def test_a_flow_that_an_earlier_attempt_has_moved_is_not_judged_without_its_tables():
    both = scenario({"red": "abd", "blue": "xy"}, {"red": "acd", "blue": "xzy"})
    rig = Rig(both, models={"z": SwitchModel(rules_per_second=0.5)})
    update = rig.start()
    rig.until(lambda: not rig.switches["b"].table)
    rig.switches["z"].forget_queue()
    rig.connect("z")
    check_red_outlasts_a_restart_without_its_ingress(rig, update)
    rig.start_agent("a")
    assert rig.outcome(update).status == "completed"
    rig.check()


def test_nor_is_it_while_the_update_takes_a_blocked_flow_back():
    both = scenario({"red": "abd", "blue": "xzy"}, {"red": "acd", "blue": "xy"})
    rig = Rig(both, models={"z": SwitchModel(rules_per_second=2)})
    update = rig.start()
    rig.until(lambda: not rig.switches["b"].table)
    from_x = match_of(in_port=both.topology.port("y", "x"))
    rig.switches["y"].foreign.append(ForeignRule(50_000, from_x, False, "drop"))
    rig.controller.recovery.want("of some other disturbance")
    check_red_outlasts_a_restart_without_its_ingress(rig, update)
