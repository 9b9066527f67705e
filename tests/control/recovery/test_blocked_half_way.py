"""Another program's rule is found only after an update has begun."""

import pytest

from benchmarks.harness.delivery import stops
from benchmarks.harness.rig import Rig, scenario
from ezsegway_core.control.updates import Patch, Request
from ezsegway_core.model.foreign_rules import ForeignRule
from ezsegway_core.model.match import match_of

MOVE = scenario({"red": "abd"}, {"red": "acd"})


def add_rule(rig, switch, match):
    rig.switches[switch].foreign.append(ForeignRule(50_000, match, False, "drop"))


def test_a_flow_goes_back_from_a_rule_at_a_switch_that_it_only_passes():
    rig = Rig(scenario({"red": "abd"}, {"red": "ad"}, links=["ab", "bd", "ad"]))
    add_rule(rig, "d", match_of(in_port=rig.scenario.topology.port("d", "a")))
    update = rig.outcome(rig.start())
    assert update.status == "failed" and "flow 'red' is blocked" in update.reason
    assert update.result["stranded"] == list(update.result["blocked"]) == ["red"]
    assert rig.path("red") == "abd"
    rig.check()


@pytest.mark.parametrize("agents", [None, ()])
@pytest.mark.parametrize("guarantee", ["ez-segway", "per-packet"])
def test_an_update_that_is_stopped_by_a_rule_leaves_no_flow_under_it(agents, guarantee):
    ends = set()
    for moment in range(0, 100, 7):
        rig = Rig(MOVE, agents=agents)
        update = rig.start("red", guarantee=(guarantee,))
        rig.wait(moment)
        add_rule(rig, "c", MOVE.target.flows["red"].match)
        rig.controller.recovery.want("some other disturbance")
        update = rig.outcome(update)
        rig.check()
        ends.add(update.status)
        if update.status != "completed":
            assert rig.path("red") == "abd"
            assert not stops(rig, rig.controller.state.installed.flows["red"])
    assert {"refused", "failed"} <= ends


def test_a_prefix_goes_back():
    rig, prefix = Rig(MOVE), "10.9.0.0/16"

    def send(via):
        hops = {"a": via, "b": "d", "c": "d", "d": "d"}
        return rig.outcome(rig.submit(Request(Patch({}, {prefix: hops}))))

    assert send("b").status == "completed"
    add_rule(rig, "c", match_of(eth_type=0x800, ipv4_dst=prefix))
    update = send("c")
    assert update.status == "failed" and update.result["stranded"] == [prefix]
    assert rig.controller.state.installed.prefixes[prefix]["a"] == "b"
    rig.check()
