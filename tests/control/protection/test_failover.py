"""Protected flows in the simulator, through cuts, flaps and crashes."""

from dataclasses import replace

import pytest

from benchmarks.harness.audit import untruths
from benchmarks.harness.delivery import arrives
from benchmarks.harness.rig import Rig, scenario
from ezsegway_core.control.updates import Patch, Request
from ezsegway_core.model.flows import Route
from ezsegway_core.model.formats.flow_format import flow_json, read_flow
from ezsegway_core.model.formats.reader import Field
from ezsegway_core.sim.simulated_switch import SwitchModel
from tests.support.protection import flow, installed

AGENTS = pytest.mark.parametrize("agents", [None, (), "ad", "bc"], ids=str)
PORT = {"in_port": 20}


def running(flows, later=None, **arguments):
    rig = Rig(scenario({}, flows), **arguments)
    assert rig.outcome(rig.start()).status == "completed"
    rig.scenario = replace(rig.scenario, current=rig.controller.state.installed)
    if later:
        rig.scenario = replace(rig.scenario, target=scenario({}, later).target)
    return rig


def own_updates(rig, purpose):
    updates = rig.controller.state.updates.values()
    return [update for update in updates if update.result.get("protection") == purpose]


def outage_ms(rig, cut, name="f"):
    known, began = installed(rig, name), rig.clock.now
    rig.set_link(*cut, up=False)
    assert not arrives(rig, known)
    assert rig.clock.run(lambda: arrives(rig, known), 5_000)
    return rig.clock.now - began


def turns_at_ingress(rig, since):
    hops = [rule.branches[0].hop for _, rule in rig.trace[since:] if rule.volume is not None]
    return [hop for place, hop in enumerate(hops) if hops[place - 1 : place] != [hop]]


@AGENTS
def test_a_cut_flow_is_rerouted_and_returns(agents):
    rig = running(
        {"f": flow("abd", "reroute"), "bare": {"path": list("bd"), "volume": 1}}, agents=agents
    )
    assert outage_ms(rig, "bd") < 150
    rig.check()
    assert (rig.path("f"), rig.path("bare")) == ("acd", "bd")
    assert [update.status for update in own_updates(rig, "reroute")] == ["completed"]
    rig.set_link("b", "d", up=True)
    rig.wait(1_500)
    assert rig.path("f") == "acd"
    rig.wait(1_000)
    rig.check()
    assert (rig.path("f"), installed(rig).home) == ("abd", ())


def test_the_important_flow_gets_the_room_and_the_other_waits_for_more():
    flows = {
        "low": flow("abd", "reroute", volume=5),
        "high": flow("abd", "reroute", volume=5, priority=1),
        "c": {"path": list("acd"), "volume": 5},
        "e": {"path": list("aed"), "volume": 6},
    }
    rig = running(flows)
    rig.set_link("b", "d", up=False)
    rig.wait(5_000)
    (update,) = own_updates(rig, "reroute")
    assert (rig.path("high"), rig.path("low"), update.result["left_behind"]) == (
        "acd",
        "abd",
        ["low"],
    )
    rig.outcome(rig.submit(Request(Patch({"e": None}))))
    rig.wait(500)
    assert rig.path("low") == "aed"


@AGENTS
@pytest.mark.parametrize("cut", ["ab", "bd"])
def test_the_switches_fail_over_and_the_controller_follows(agents, cut):
    rig = running({"f": flow("abd", "backup", backup_path=list("aed"))}, agents=agents)
    assert outage_ms(rig, cut) < 45
    rig.wait(1_000)
    rig.check()
    assert (rig.path("f"), installed(rig).home) == ("aed", (Route(tuple("abd")),))
    assert not own_updates(rig, "reroute") and not rig.notices("drift")
    rig.set_link(*cut, up=True)
    rig.wait(3_000)
    rig.check()
    assert (rig.path("f"), installed(rig).backup[0].path) == ("abd", tuple("aed"))
    assert outage_ms(rig, cut) < 45


def test_a_failover_needs_no_controller_and_is_not_undone_by_the_next():
    rig = running({"f": flow("abd", "backup")})
    rig.kill(rig.global_app)
    assert outage_ms(rig, "bd") < 20
    rig.wait(60_000)
    seen = len(rig.trace)
    rig.start_controller()
    rig.wait(40_000)
    rig.check()
    assert rig.path("f") == "acd" and turns_at_ingress(rig, seen) == [] == rig.notices("drift")


def test_a_second_cut_finds_a_second_backup():
    rig = running({"f": flow("abd", "backup")})
    outage_ms(rig, "bd")
    rig.wait(3_000)
    assert outage_ms(rig, "cd") < 20
    rig.wait(1_000)
    assert (rig.path("f"), installed(rig).home) == ("aed", (Route(tuple("abd")),))


@pytest.mark.parametrize("protection", ["backup", "reroute"])
def test_a_dead_switch_is_left(protection):
    rig = running({"f": flow("abd", protection)})
    known = installed(rig)
    rig.power_off("b")
    assert rig.clock.run(lambda: arrives(rig, known), 500)
    rig.wait(15_000)
    assert rig.path("f") == "acd"
    rig.power_on("b")
    rig.wait(10_000)
    rig.check(gaps="b")
    assert rig.path("f") == "abd"


@pytest.mark.parametrize("protection", ["backup", "reroute"])
@pytest.mark.parametrize("down_ms", [30, 500, 950])
def test_a_flapping_link_moves_its_flows_away_once_and_back_once(protection, down_ms):
    rig = running({"f": flow("abd", protection)})
    seen = len(rig.trace)
    for _ in range(10):
        rig.set_link("b", "d", up=False)
        rig.wait(down_ms)
        rig.set_link("b", "d", up=True)
        rig.wait(1_000 - down_ms)
    rig.wait(25_000)
    assert turns_at_ingress(rig, seen) == ["c"]
    rig.wait(7_000)
    rig.check()
    assert turns_at_ingress(rig, seen) == ["c", "b"]


def test_a_flow_is_protected_as_soon_as_its_update_is_completed():
    rig = running({"f": flow("abd", "backup")}, {"f": flow("acd", "backup")})
    assert rig.outcome(rig.start()).status == "completed"
    rig.kill(rig.global_app)
    assert outage_ms(rig, "cd") < 20


@pytest.mark.parametrize("cut", ["ab", "bd", "cd", "ed"])
def test_a_cut_at_any_moment_of_an_update_is_safe(cut):
    before = {"f": flow("abd", "backup", backup_path=list("acd"))}
    later = {"f": flow("acd", "backup", backup_path=list("aed"))}
    for delay_ms in range(0, 120, 8):
        rig = running(before, later, models={"c": SwitchModel(rules_per_second=50)})
        rig.start()
        rig.wait(delay_ms)
        rig.set_link(*cut, up=False)
        rig.wait(4_000)
        rig.check()
        assert arrives(rig, installed(rig)), delay_ms


def test_the_same_target_is_accepted_while_a_flow_is_away():
    rig = running({"f": flow("abd", "backup")})
    outage_ms(rig, "bd")
    rig.wait(3_000)
    seen = len(rig.trace)
    assert rig.outcome(rig.start()).status == "completed"
    assert rig.path("f") == "acd" and installed(rig).home and turns_at_ingress(rig, seen) == []


def test_a_flow_that_is_sent_back_as_it_is_shown_still_returns():
    rig = running({"f": flow("abd", "backup", backup_path=list("aed"))})
    outage_ms(rig, "bd")
    rig.wait(3_000)
    shown = read_flow(Field({**flow_json(installed(rig)), "volume": 2}), rig.topology)
    assert rig.outcome(rig.submit(Request(Patch({"f": shown})))).status == "completed"
    rig.set_link("b", "d", up=True)
    rig.wait(4_000)
    assert (rig.path("f"), installed(rig).backup[0].path) == ("abd", tuple("aed"))


def test_a_restarted_agent_is_armed_again():
    rig = running({"f": flow("abd", "backup")})
    rig.kill(rig.agents["a"])
    rig.start_agent("a")
    rig.wait(4_000)
    rig.kill(rig.global_app)
    assert outage_ms(rig, "bd") < 20


def test_the_topology_protects_the_flows_that_are_already_there():
    rig = running({"f": "abd", "bare": flow("xy", "none")})
    rig.controller.set_topology(replace(rig.topology, protection="backup"))
    rig.wait(4_000)
    assert installed(rig).backup and not installed(rig, "bare").backup
    rig.controller.set_topology(rig.topology)
    rig.wait(4_000)
    assert not installed(rig).backup and untruths(rig) == []
    rig.set_link("b", "d", up=False)
    rig.wait(2_000)
    assert not arrives(rig, installed(rig)) and untruths(rig) == []


def test_a_flow_does_not_turn_onto_a_link_without_room():
    flows = {name: flow("abd", "backup", volume=4, backup_path=list("acd")) for name in "fg"}
    rig = running({**flows, "c": {"path": list("cd"), "volume": 4}})
    rig.kill(rig.global_app)
    outage_ms(rig, "bd")
    rig.wait(500)
    assert not arrives(rig, installed(rig, "g"))
    rig.start_controller()
    rig.wait(2_000)
    assert (rig.path("f"), rig.path("g")) == ("acd", "aed")


def test_a_lost_rule_of_a_backup_is_restored():
    rig = running({"f": flow("abd", "backup")})
    rig.lose_rule("c", min(rig.switches["c"].table))
    rig.wait(35_000)
    assert untruths(rig) == [] and outage_ms(rig, "bd") < 20


@pytest.mark.parametrize("late", ["b", "d"])
def test_the_old_path_of_a_failover_is_no_drift_at_a_switch_that_is_read_late(late):
    rig = running({"f": flow("abd", "backup"), "g": flow("bd", "backup", volume=1, match=PORT)})
    rig.kill(rig.global_app)
    outage_ms(rig, "bd")
    rig.disconnect(late)
    rig.start_controller()
    rig.wait(10_000)
    assert rig.path("f") == "acd"
    rig.connect(late)
    rig.wait(2_000)
    rig.check()
    assert rig.notices("drift") == []
