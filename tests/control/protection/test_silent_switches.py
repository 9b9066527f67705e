"""Protected flows that are cut while a switch still forwards, but its agent does not answer."""

from dataclasses import replace

import pytest

from benchmarks.harness.audit import untruths
from benchmarks.harness.delivery import arrives
from benchmarks.harness.rig import scenario
from ezsegway_core.control.controller_settings import ControllerSettings
from ezsegway_core.control.updates import Patch, Request
from ezsegway_core.model.errors import Refusal
from ezsegway_core.model.match import match_of
from ezsegway_core.sim.simulated_switch import SwitchModel
from tests.support.protection import (
    cut,
    flow,
    installed,
    mend,
    patch,
    running,
    silence,
    walk,
    walks,
)

HOST = {"ipv4_dst": "192.0.2.1"}
MESH = ["ab", "bc", "cd", "bd", "ae", "ed"]
SLOW_DETOUR = {"c": SwitchModel(rules_per_second=20)}
GUARDED = flow("abd", "backup", backup_path=list("acd"))
BOTH_KINDS = pytest.mark.parametrize("protection", ["backup", "reroute"])
LONG = ["ab", "bc", "cd", "dx", "xy", "ae", "ed", "dz", "zy"]


@pytest.mark.parametrize("link", ["ab", "bc", "cd", "xy"])
@pytest.mark.parametrize("more", [{}, {"match": {"in_port": 20}}], ids=["plain", "tagged"])
def test_a_cut_flow_leaves_a_switch_whose_agent_is_silent(link, more):
    rig = running({"f": flow("abcdxy", "reroute", **more)}, links=LONG)
    silence(rig, "b")
    cut(rig, link)
    assert arrives(rig, installed(rig)) and "b" not in rig.path("f")
    update = rig.controller.state.updates[2]
    assert (update.status, update.result["silent_switches"]) == ("completed", ["b"])
    rig.start_agent("b")
    rig.wait(3_000)
    rig.check()
    assert not rig.switches["b"].table and not rig.notices("drift")
    mend(rig, link)
    rig.check()
    assert rig.path("f") == "abcdxy"


def test_a_flow_that_needs_a_silent_switch_does_not_hold_back_another():
    rig = running({"f": flow("bd", "reroute", volume=1, priority=1), "g": flow("abd", "reroute")})
    silence(rig, "b")
    cut(rig, "bd")
    assert (rig.path("f"), rig.path("g")) == ("bd", "acd")
    assert rig.controller.state.updates[2].result["left_behind"] == ["f"]
    rig.start_agent("b")
    rig.wait(3_000)
    assert arrives(rig, installed(rig))


def test_no_rule_is_left_that_a_prefix_would_lead_into_a_loop():
    rig = running({"f": flow("abcd", "reroute", 1, match=HOST)}, links=MESH)
    prefixes = {"192.0.2.0/24": {"a": "b", "c": "b", "b": "d", "e": "d", "d": "d"}}
    assert rig.outcome(rig.submit(Request(Patch({}, prefixes)))).status == "completed"
    silence(rig, "b")
    cut(rig, "cd")
    assert walk(rig, installed(rig).match, "c") == ("c", "dead link")
    rig.start_agent("b")
    rig.wait(3_000)
    assert [walk(rig, installed(rig).match, at)[1] for at in "ac"] == ["delivered"] * 2


@BOTH_KINDS
@pytest.mark.parametrize("change", ["removed", "rematched"])
def test_a_flow_keeps_its_packets_until_its_old_rules_are_gone(protection, change):
    flows = {
        "f": flow("abd", protection, 1, priority=2, match=HOST),
        "g": flow("abcd", "none", 1, priority=1, match={"ipv4_dst": "192.0.2.0/24"}),
    }
    rig = running(flows, links=MESH)
    packet = installed(rig).match
    silence(rig, "b")
    cut(rig, "bd")
    rig.start_controller()
    rig.wait(5_000)
    rematched = replace(installed(rig), match=match_of(ipv4_dst="198.51.100.1"))
    update = patch(rig, f=None if change == "removed" else rematched)
    assert update.status == "failed" and "switch 'b' is not ready" in update.reason
    assert walk(rig, packet, "a") == ("aed", "delivered")
    rig.start_agent("b")
    rig.wait(3_000)
    assert patch(rig, f=None).status == "completed"
    assert walk(rig, packet, "a") == ("abcd", "delivered") and not rig.controller.state.leftovers


@BOTH_KINDS
@pytest.mark.parametrize("fault", ["silent", "dead"])
def test_old_rules_are_remembered_for_longer_than_the_history(protection, fault):
    flows = {"f": flow("abd", protection), "g": flow("xy")}
    rig = running(flows, settings=ControllerSettings(history=2))
    kept = dict(rig.switches["b"].table)
    silence(rig, "b")
    cut(rig, "bd")
    if fault == "dead":
        rig.power_off("b")
        rig.wait(1_000)
        assert patch(rig, f=None).status == "completed"
    for volume in range(1, 5):
        patch(rig, g=replace(installed(rig, "g"), volume=volume))
    rig.switches["b"].table.update(kept)
    (rig.power_on if fault == "dead" else rig.start_agent)("b")
    rig.wait(1_500)
    assert not rig.switches["b"].table and not rig.controller.recovery.obstacles.unknown


@pytest.mark.parametrize("link", ["cd", "xy"], ids=["on the detour", "elsewhere"])
def test_the_reroute_outlasts_a_second_cut(link):
    rig = running({"f": flow("abd", "reroute"), "g": flow("xy", "backup")}, models=SLOW_DETOUR)
    silence(rig, "b")
    cut(rig, "bd", 20)
    cut(rig, link, 3_000)
    assert walk(rig, installed(rig).match, "a") == (rig.path("f"), "delivered")


def test_the_reroute_outlasts_the_global_app():
    rig = running({"f": flow("abd", "reroute")}, models=SLOW_DETOUR)
    silence(rig, "b")
    cut(rig, "bd", 20)
    rig.kill(rig.global_app)
    rig.start_controller()
    rig.wait(10_000)
    assert walk(rig, installed(rig).match, "a") == (rig.path("f"), "delivered")


def test_the_rules_of_an_earlier_detour_are_no_drift():
    rig = running({"f": flow("abd", "reroute")})
    cut(rig, "bd")
    silence(rig, "c")
    cut(rig, "cd")
    mend(rig, "bd")
    assert rig.path("f") == "abd"
    rig.start_agent("c")
    rig.wait(3_000)
    assert rig.notices("drift") == [] == untruths(rig)


@pytest.mark.parametrize("is_cut_first", [False, True])
def test_an_ingress_that_cannot_be_disarmed_keeps_the_room_of_its_backup(is_cut_first):
    rig = running({"f": GUARDED}, {"g": flow("cd")})
    rig.conditions.isolated.add("a")
    rig.wait(5_000)
    assert {gap["flow"] for gap in rig.controller.protector.arming.unprotected()} == {"f"}
    if is_cut_first:
        cut(rig, "ab")
    assert "switch 'a' is not ready" in rig.outcome(rig.start("g")).reason
    cut(rig, "ab")
    assert walk(rig, installed(rig).match, "a") == ("acd", "delivered")
    rig.conditions.isolated.clear()
    rig.wait(10_000)
    assert untruths(rig) == []


def test_two_updates_side_by_side_do_not_share_out_that_room():
    rig = running({"f": GUARDED}, {"g": flow("cd", volume=3), "h": flow("cd", volume=3)})
    rig.conditions.isolated.add("a")
    rig.wait(5_000)
    updates = [rig.start("g"), rig.start("h")]
    assert [rig.outcome(update).status for update in updates] == ["completed", "failed"]


def test_a_backup_that_is_down_for_a_while_keeps_that_room():
    guarded = flow("abd", "backup", backup_path=list("aced"))
    rig = running({"f": guarded}, {"g": flow("ce")}, links=["ab", "bd", "ac", "ce", "ed"])
    rig.conditions.isolated.add("a")
    rig.wait(5_000)
    cut(rig, "ed")
    assert "switch 'a' is not ready" in rig.outcome(rig.start("g")).reason


def test_no_new_flow_is_led_into_the_old_rules_of_one_that_cannot_be_tidied():
    links = ["ab", "bd", "ac", "cd", "xb", "by"]
    f = flow("abd", "reroute", 1, priority=2, match=HOST)
    g = scenario({}, {"g": flow("xby", "none", 1, priority=1, match=HOST)}, links).target.flows["g"]
    rig = running({"f": f}, links=links, models={"c": SwitchModel(rules_per_second=2)})
    silence(rig, "b")
    cut(rig, "bd", 3_000)
    rig.submit(Request(Patch({"f": replace(installed(rig), queue=1)})))
    rig.wait(200)
    silence(rig, "c")  # in the middle of that update
    rig.start_agent("b")
    rig.wait(3_000)
    assert "have yet to be checked and repaired" in patch(rig, g=g).reason
    rig.start_agent("c")
    rig.wait(10_000)
    assert patch(rig, g=g).status == "completed"
    assert walk(rig, g.match, "x") == ("xby", "delivered")


@pytest.mark.parametrize("kind", ["tree", "paths"])
@pytest.mark.parametrize("fault", ["restart", "refusal"])
def test_a_reroute_that_is_stopped_spares_the_branch_that_still_works(kind, fault):
    ways = {
        "tree": [list("abcd"), list("ae")],
        "paths": [{"path": list("abcd"), "weight": 1}, {"path": list("aed"), "weight": 1}],
    }
    links = ["ab", "bc", "cd", "ae", "ed", "az", "zd", "ze"]
    spec, slow = {kind: ways[kind], "protection": "reroute"}, SwitchModel(rules_per_second=2)
    rig = running({"f": spec}, links=links, models={"z": slow})
    silence(rig, "b")
    if fault == "refusal":
        rig.switches["z"].refuses = lambda entry: "OFPFMFC_TABLE_FULL"
    cut(rig, "ae", 50)
    if fault == "restart":
        rig.kill(rig.global_app)
        rig.start_controller()
        rig.switches["z"].forget_queue()
        rig.connect("z")

    def misses_a_rule():
        return any(end == "no rule" for _, end in walks(rig, installed(rig).match, "a"))

    assert not rig.clock.run(misses_a_rule, 10_000)


def test_a_failover_through_a_silent_switch_is_not_undone():
    flows = {"f": GUARDED, "g": flow("xyd", "backup", backup_path=list("xcd"))}
    rig = running(flows, links=["ab", "bd", "ac", "cd", "xy", "yd", "xc"])
    silence(rig, "c")
    cut(rig, "ab", 0)
    cut(rig, "xy", 10_000)
    ways = [walk(rig, installed(rig, name).match, at) for name, at in ("fa", "gx")]
    assert ways == [("acd", "delivered"), ("xcd", "delivered")]


def test_a_switch_keeps_its_table_while_old_rules_are_in_it():
    rig = running({"f": flow("abd", "reroute")})
    silence(rig, "b")
    cut(rig, "bd")
    switches = {**rig.topology.switches, "b": replace(rig.topology.switches["b"], table=9)}
    with pytest.raises(Refusal, match="'b' may have old rules of ours in table 0"):
        rig.controller.set_topology(replace(rig.topology, switches=switches))
