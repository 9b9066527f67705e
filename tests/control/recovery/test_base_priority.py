"""A network whose base priority is not the default, or changes while it carries traffic."""

from dataclasses import replace
from functools import partial
from itertools import permutations

import pytest

from benchmarks.harness.audit import untruths
from benchmarks.harness.examples import example
from benchmarks.harness.rig import Rig, scenario
from ezsegway_core.model.entries import cookie_of
from ezsegway_core.model.errors import InputError, Refusal
from ezsegway_core.model.options import IN_ORDER_METHODS, Options
from ezsegway_core.planning.planner import plan_update
from ezsegway_core.planning.problem import OtherActivity
from ezsegway_core.sim.scenario import simulate

NESTED = {
    "wide": {"path": list("abd"), "volume": 1, "match": {"ipv4_dst": "10.0.0.0/8"}},
    "middle": {
        "path": list("acd"),
        "volume": 1,
        "match": {"ipv4_dst": "10.1.0.0/16"},
        "priority": 1,
    },
    "narrow": {
        "path": list("aed"),
        "volume": 1,
        "match": {"ipv4_dst": "10.1.1.0/24"},
        "priority": 2,
    },
}


def at_base(s, base):
    return replace(s, topology=replace(s.topology, base_priority=base))


def rebase(rig, base):
    rig.topology = replace(rig.topology, base_priority=base)
    rig.controller.set_topology(rig.topology)


@pytest.mark.parametrize(("old", "new"), list(permutations([130, 1000, 1001, 40_000], 2)))
def test_each_packet_stays_with_its_own_flow_while_the_base_changes(old, new):
    rig = Rig(at_base(scenario(NESTED, NESTED), old))
    obeyed = {name: dict(switch.table) for name, switch in rig.switches.items()}
    names, astray = list(NESTED), []

    def obey(switch, entry):
        obeyed[switch][entry.key] = entry
        for index, name in enumerate(names):
            matching = set(map(cookie_of, names[: index + 1]))
            for place in NESTED[name]["path"]:
                found = [e for e in obeyed[place].values() if e.buckets and e.cookie in matching]
                best = max((e.priority for e in found), default=None)
                if {e.cookie for e in found if e.priority == best} != {cookie_of(name)}:
                    astray.append((name, place))

    for name, switch in rig.switches.items():
        switch.on_obeyed = partial(obey, name)
    rebase(rig, new)
    rig.check()
    assert {entry.priority for entry in rig.switches["a"].table.values()} == {new, new + 1, new + 2}
    assert astray == []


@pytest.mark.parametrize("guarantee", ["ez-segway", "per-packet"])
def test_a_cancelled_update_is_read_back_at_another_base(guarantee):
    rig = Rig(at_base(scenario({"f": "abd"}, {"f": "acd"}), 40_000))
    update = rig.start(guarantee=(guarantee,))
    rig.until_rule_at("a")
    rig.controller.cancel(update, rig.clock.now)
    rig.check()
    assert rig.path("f") == "acd" and not rig.notices("drift")


def test_a_base_that_leaves_no_room_for_a_flow_is_refused():
    flows = {"f": {"path": list("abd"), "priority": 5000}}
    rig = Rig(scenario(flows, flows))
    with pytest.raises(InputError, match=r"flow 'f'.*at most 4998"):
        rig.controller.set_topology(replace(rig.topology, base_priority=40_000))
    assert rig.controller.state.topology.base_priority == 1000 and not untruths(rig)


def test_the_base_stays_if_a_table_cannot_hold_each_rule_twice():
    rig = Rig(scenario(NESTED, NESTED))
    switches = {**rig.topology.switches, "a": replace(rig.topology.switches["a"], table_size=5)}
    with pytest.raises(Refusal, match="'a' must hold each of its 3 rules twice"):
        rig.controller.set_topology(replace(rig.topology, switches=switches, base_priority=2000))


@pytest.mark.parametrize("method", IN_ORDER_METHODS)
@pytest.mark.parametrize("guarantee", [("in-order",), ("per-packet", "in-order")])
def test_flows_move_in_order_above_ovs_ofctls_priority(method, guarantee):
    options = Options(guarantee, in_order_method=method)
    result = simulate(replace(at_base(example("in-order"), 40_000), options=options))
    assert result.status == "completed" and not result.violations()
    assert result.details["packets"]["held"] > 0


def test_no_flow_moves_through_an_agent_above_the_redirects():
    s = at_base(example("in-order"), 50_000)
    assert "base_priority 50000" in simulate(s).reason
    at_receiver = replace(s.options, in_order_at="receiver", in_order_method="clearance")
    assert simulate(replace(s, options=at_receiver)).status == "completed"


def test_a_redirect_that_outranks_tags_waits_for_the_tags_of_other_updates():
    s, elsewhere = example("in-order"), OtherActivity(tags=frozenset({("s2", 3072)}))
    plan_update(s.topology, s.current, s.target, s.options, elsewhere)
    with pytest.raises(Refusal, match="other updates"):
        plan_update(at_base(s, 40_000).topology, s.current, s.target, s.options, elsewhere)
