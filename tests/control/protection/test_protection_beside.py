"""Protection beside users' updates, silent agents, full tables and changes of topology."""

from dataclasses import replace

import pytest

from benchmarks.harness.audit import untruths
from benchmarks.harness.delivery import arrives
from benchmarks.harness.rig import LINKS
from ezsegway_core.control.store import MemoryStore, Transaction
from ezsegway_core.control.updates import Patch, Request
from ezsegway_core.model import limits
from ezsegway_core.model.flows import Route
from ezsegway_core.model.foreign_rules import ForeignRule
from ezsegway_core.planning import maintenance
from ezsegway_core.sim.simulated_switch import SwitchModel
from tests.support.protection import (
    backup,
    cut,
    flow,
    installed,
    mend,
    patch,
    running,
    silence,
    walk,
)

SAME = {"match": {"ipv4_dst": "192.0.2.1"}}


def statuses(rig):
    return {str(update.status) for update in rig.controller.state.updates.values()}


def test_a_rollback_leaves_the_flows_that_only_got_another_backup():
    rig = running({"f": flow("abd", "backup")}, {"g": flow("acd")})
    update = rig.outcome(rig.start("g"))
    assert backup(rig) == "aed"
    patch(rig, f=None)
    rig.outcome(rig.controller.roll_back(update, rig.clock.now))
    assert not rig.controller.state.installed.flows


def test_a_rollback_leaves_the_flows_that_only_got_a_tag():
    circuit = flow("bd", volume=1, match={"in_port": 20})
    rig = running({"f": flow("abd")}, {"circuit": circuit})
    update = rig.outcome(rig.start("circuit"))
    assert installed(rig).is_tagged
    patch(rig, f=None)
    rig.outcome(rig.controller.roll_back(update, rig.clock.now))
    assert not rig.controller.state.installed.flows


def test_an_update_that_goes_on_does_not_undo_one_that_it_had_passed():
    rig = running({"f": flow("abd", "backup")}, {"g": flow("acd"), "h": flow("xzy")})
    silence(rig, "z")
    flows = {"f": replace(installed(rig), volume=5_000_000), "h": rig.scenario.target.flows["h"]}
    first, second = rig.submit(Request(Patch(flows))), rig.start("g")
    rig.until(lambda: second.status == "running")
    rig.conditions.isolated.add("c")
    rig.wait(1)
    rig.conditions.isolated.clear()
    rig.start_agent("z")
    rig.start_controller()
    assert rig.outcome(first).status == rig.outcome(second).status == "completed"
    assert installed(rig).volume == 5_000_000


def test_a_backup_avoids_a_switch_that_is_silent():
    rig = running({"g": flow("xy")}, {"f": flow("abd", "backup")})
    silence(rig, "c")
    assert rig.outcome(rig.start("f")).status == "completed"
    assert backup(rig) == "aed"


def test_a_backup_that_cannot_be_written_holds_up_nothing():
    flows = {"f": flow("abd", "backup", backup_path=list("acd")), "g": flow("xy", "reroute")}
    rig = running(flows, {"h": flow("dx")})
    silence(rig, "c")
    cut(rig, "cd")
    cut(rig, "xy", 500)
    assert rig.path("g") == "xzy"
    assert rig.outcome(rig.start("h")).status == "completed"
    rig.wait(30_000)
    assert statuses(rig) == {"completed"}
    rig.start_agent("c")
    rig.wait(5_000)
    assert backup(rig) == "aed"


def test_a_backup_avoids_a_full_table():
    flows = {"g": flow("c"), "f": flow("abd", "backup")}
    rig = running(flows, models={"c": SwitchModel(table_size=1)})
    assert backup(rig) == "aed"


@pytest.mark.parametrize("obstacle", ["table", "rule"])
def test_a_detour_avoids_a_switch_that_will_not_carry_it(obstacle):
    models = {"c": SwitchModel(table_size=1)} if obstacle == "table" else {}
    rig = running({"g": flow("c"), "f": flow("abd", "reroute")}, models=models)
    if obstacle == "rule":
        rig.switches["c"].foreign.append(ForeignRule(50_000, installed(rig).match, False, "drop"))
        rig.connect("c")
        rig.wait(2_000)
    cut(rig, "bd")
    assert rig.path("f") == "aed"


def test_a_flow_that_cannot_move_does_not_hold_back_the_less_important():
    flows = {"high": flow("ab", "reroute", priority=1), "low": flow("xy", "reroute")}
    links, models = ["ab", "ac", "cb", "bx", "xy", "xz", "zy"], {"c": SwitchModel(table_size=1)}
    rig = running({**flows, "filler": flow("c")}, links=links, models=models)
    rig.set_link("a", "b", up=False)
    cut(rig, "xy")
    assert (rig.path("high"), rig.path("low")) == ("ab", "xzy")


@pytest.mark.parametrize("protection", ["backup", "reroute"])
def test_a_detour_may_pass_a_flow_with_the_same_match(protection):
    flows = {"f": flow("abd", protection, **SAME), "g": flow("ce", **SAME)}
    rig = running(flows, {"h": flow("xy")}, [*LINKS, "ce"])
    cut(rig, "bd")
    assert installed(rig).is_tagged and arrives(rig, installed(rig))
    assert rig.outcome(rig.start("h")).status == "completed"
    mend(rig, "bd")
    assert rig.path("f") == "abd" and untruths(rig) == []


def test_backups_that_two_failures_have_crowded_onto_one_link_are_spread_out():
    flows = {
        "f": flow("abd", "backup", backup_path=list("acd"), priority=1),
        "g": flow("aed", "backup", backup_path=list("acd")),
    }
    rig = running(flows, links=[*LINKS, "ax"])
    rig.set_link("b", "d", up=False)
    cut(rig, "ed", 50)
    assert [walk(rig, installed(rig, name).match, "a")[0] for name in "fg"] == ["acd", "acd"]
    rig.wait(3_000)
    assert (rig.path("f"), rig.path("g")) == ("acd", "axd") and untruths(rig) == []
    rig.set_link("b", "d", up=True)
    mend(rig, "ed")
    assert (rig.path("f"), rig.path("g")) == ("abd", "aed")


def test_flows_that_are_on_each_others_paths_return():
    rig = running({"f": flow("abd", "reroute"), "g": flow("acd", "reroute")})
    f, g = installed(rig), installed(rig, "g")
    assert patch(rig, f=f.detoured(g.routes), g=g.detoured(f.routes)).status == "completed"
    rig.wait(5_000)
    assert (rig.path("f"), rig.path("g")) == ("abd", "acd")


def test_a_flow_whose_own_link_is_removed_stays_where_it_is():
    rig = running({"f": flow("abd", "reroute")})
    cut(rig, "bd")
    links = tuple(link for link in rig.topology.links if (link.a, link.b) != ("b", "d"))
    rig.controller.set_topology(replace(rig.topology, links=links))
    assert (rig.path("f"), installed(rig).home) == ("acd", ())


def test_a_flow_that_is_sent_again_by_its_ends_still_returns():
    rig = running({"f": flow("abd", "reroute")})
    cut(rig, "bd")
    assert patch(rig, f=replace(installed(rig), routes=(), home=(), ends=("a", "d"))).before
    mend(rig, "bd")
    assert rig.path("f") == "abd"


def test_an_undrain_finds_a_flow_that_a_failure_has_moved_since():
    rig = running({"f": flow("acd", "reroute")})
    drained = installed(rig)
    cut(rig, "cd")
    before = {"f": replace(drained, routes=(Route(tuple("aed")),))}
    live, now = rig.controller.health.live, rig.controller.state.installed
    back = maintenance.undrain(live, now, before, {"f": drained}).flows["f"]
    assert (back.routes, back.home) == (before["f"].routes, ())


def test_an_undrain_does_not_send_a_flow_back_to_its_detour():
    rig = running({"f": flow("abd", "reroute")})
    home = installed(rig)
    before = {"f": home.detoured((Route(tuple("acd")),))}
    after = {"f": replace(before["f"], routes=home.routes)}
    now = rig.controller.state.installed
    assert maintenance.undrain(rig.topology, now, before, after) == now


def test_a_full_queue_does_not_keep_a_flow_cut(monkeypatch):
    rig = running({"f": flow("abd", "reroute")}, {"g": flow("xzy")})
    silence(rig, "z")
    rig.start("g")
    monkeypatch.setattr(limits, "QUEUED_UPDATES", 1)
    cut(rig, "bd")
    assert rig.path("f") == "acd"


def test_a_flow_is_rerouted_once_the_update_that_held_it_has_failed():
    slow = dict.fromkeys("ez", SwitchModel(rules_per_second=5))
    rig = running({"f": flow("abd", "reroute"), "g": flow("xy")}, models=slow)
    paths = {"f": "aed", "g": "xzy"}
    flows = {n: replace(installed(rig, n), routes=(Route(tuple(p)),)) for n, p in paths.items()}
    update = rig.submit(Request(Patch(flows)))
    rig.until(lambda: update.status == "running")
    rig.switches["z"].foreign.append(ForeignRule(50_000, installed(rig, "g").match, False, "drop"))
    rig.connect("z")
    cut(rig, "bd", 2_000)
    assert not update.is_open and rig.path("f") == "acd"


@pytest.mark.parametrize("protection", ["backup", "reroute"])
def test_a_flow_that_the_store_has_lost_track_of_is_left_alone(protection):
    rig = running({"f": flow("abd", protection)})
    stale = rig.controller.state.installed
    patch(rig, f=replace(installed(rig), egress_port=20))
    rig.kill(rig.global_app)
    rig.store = MemoryStore()
    rig.store.commit(Transaction(0, installed=Patch(stale.flows), topology=rig.topology))
    rig.start_controller()
    rig.wait(3_000)
    seen, gaps = len(rig.trace), rig.controller.protector.arming.unprotected()
    links = ["".join(gap["link"]) for gap in gaps if "store" in gap["reason"]]
    assert links == ["ab", "bd"] * (protection == "backup")
    cut(rig, "bd")
    assert rig.controller.recovery.obstacles.unknown.doubted == {"f"}
    # Its ingress still turns as the last controller told it, to the backup that is really there.
    assert len(rig.trace) - seen == arrives(rig, stale.flows["f"]) == (protection == "backup")


def test_a_return_that_is_cancelled_half_way_is_not_forgotten():
    links = ["ab", "bd", "ac", "cd", "dx", "xy", "dz", "zy"]
    rig = running({"f": flow("abdxy", "reroute")}, links=links)
    f = installed(rig)
    rig.wait(3_000)
    patch(rig, f=f.detoured((Route(tuple("acdzy")),)))
    rig.switches["x"].refuses = lambda entry: "OFPBMC_BAD_FIELD"
    rig.switches["x"].model = replace(rig.switches["x"].model, rules_per_second=5)
    rig.until(lambda: rig.path("f") == "abdzy", 5_000)
    rig.switches["x"].refuses = lambda entry: None
    rig.wait(10_000)
    assert rig.path("f") == "abdxy"
