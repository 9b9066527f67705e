from dataclasses import replace

import pytest

from ezsegway_core.model.errors import Refusal
from ezsegway_core.model.flows import Configuration, Flow, Route
from ezsegway_core.model.formats.prefix_format import shortest_next_hops
from ezsegway_core.model.scenario import Scenario
from ezsegway_core.planning.maintenance import drain, undrain
from ezsegway_core.planning.planner import plan_update
from ezsegway_core.sim.scenario import simulate
from topo.builtin import builtin_topology
from topo.traffic import gravity_sequence

B4 = builtin_topology("b4")
LIGHT = next(gravity_sequence(B4, flows=60, peak_load=0.3))


def crossing(configuration, topology):
    flows = configuration.flows.values()
    return {f.id for f in flows for route in f.routes if topology.drained_parts(route.path)}


@pytest.mark.parametrize("part", [("s4", "s8"), ("s10", "s11"), ("s6",)])
def test_a_drain_empties_the_part_and_an_undrain_restores_it(part):
    marked = B4.marked(part, True)
    target, stranded, _ = drain(B4, LIGHT, part)
    moved = {name for name, flow in target.flows.items() if flow != LIGHT.flows[name]}
    assert moved == crossing(LIGHT, marked) != set()
    assert not stranded and not crossing(target, marked)
    result = simulate(Scenario(marked, LIGHT, target))
    assert (result.status, result.violations()) == ("completed", [])
    assert undrain(B4, target, LIGHT.flows, target.flows) == LIGHT


def flow(name, volume, *path):
    return Flow(name, volume * 10**6, (Route(path),))


def test_flows_that_find_no_room_are_named_and_stay():
    current = Configuration.of([flow("big", 600, "s1", "s2"), flow("other", 600, "s1", "s3")])
    assert drain(B4, current, ("s1", "s2"))[:2] == (current, ["big"])


def test_a_switchs_own_flows_stay_and_are_named():
    current = Configuration.of([flow("own", 1, "s4", "s5"), flow("transit", 1, "s3", "s4", "s5")])
    target, stranded, attached = drain(B4, current, ("s4",))
    assert (stranded, attached) == ([], ["own"])
    assert [f.routes[0].path for f in target.flows.values()] == [("s4", "s5"), ("s3", "s6", "s5")]


def test_prefixes_are_routed_around():
    current = Configuration({}, {"10.0.0.0/8": shortest_next_hops(B4, "s5", {})})
    hops = drain(B4, current, ("s4",)).target.prefixes["10.0.0.0/8"]
    assert "s4" in current.prefixes["10.0.0.0/8"].values()
    assert "s4" in hops and "s4" not in hops.values()


def test_an_undrain_leaves_flows_that_have_moved_on_or_have_no_room():
    before = {name: flow(name, 600, "s4", "s8") for name in "abc"}
    after = {name: flow(name, 600, "s4", "s7", "s8") for name in "abc"}
    now = {**after, "a": flow("a", 600, "s4", "s5", "s6", "s8"), "b": replace(after["b"], volume=5)}
    now["new"] = flow("new", 600, "s4", "s8")
    target = undrain(B4, Configuration(now), before, after)
    assert target.flows == {**now, "b": replace(before["b"], volume=5)}


def test_no_flow_may_newly_cross_a_drained_part():
    marked = B4.marked(("s4", "s8"), True)
    on, off = (Configuration.of([flow("f", 1, *p)]) for p in (["s4", "s8"], ["s4", "s7", "s8"]))
    with pytest.raises(Refusal, match="s4 - s8, which is drained"):
        plan_update(marked, off, on)
    assert plan_update(marked, on, off).operations


def test_an_undrain_leaves_a_flow_whose_old_link_has_been_taken_away():
    before = Configuration.of([flow("transit", 1, "s3", "s4", "s5")])
    drained = drain(B4, before, ("s4",)).target
    links = tuple(link for link in B4.links if link is not B4.link["s3", "s4"])
    assert undrain(replace(B4, links=links), drained, before.flows, drained.flows) == drained
