"""What share of a flow's connections each link gets from Open vSwitch's select groups."""

from collections import Counter

import pytest

from benchmarks.harness.lab_rig import body, connect
from ezsegway_core.model.entries import entry_of
from ezsegway_core.model.network import hops
from ezsegway_core.model.scenario import read_scenario
from ezsegway_core.planning.planner import plan_update
from topo.lab import Lab, flow_tables

pytestmark = pytest.mark.ovs

NARROW = ("ac", "ad")
LINKS = [
    {"a": a, "b": b, "capacity": 6 if a + b in NARROW else 100}
    for a, b in ("sa", "sb", "ac", "ad", "bc", "bd", "ct", "dt")
]


def scenario(current, target):
    sides = {"current": {"flows": current}, "target": {"flows": target}}
    return read_scenario({"topology": {"links": LINKS}, **sides}).wired()


def red(**weights):
    paths = [{"path": list(path), "weight": weight} for path, weight in weights.items()]
    match = {"ipv4_dst": "10.1.0.0/16", "ip_proto": 6}  # the hash leaves out UDP's ports
    return {"id": "red", "volume": 8, "paths": paths, "match": match}


def shares(lab, configuration, connections):
    """Of each flow, by path."""
    with lab.probes(configuration, rate=1500, connections=connections) as probes:
        probes.wait(connections)
    return {
        name: {path: count / report.received for path, count in report.paths.items()}
        for name, report in probes.stop().flows.items()
    }


@pytest.fixture(scope="module")
def network():
    with Lab(scenario([], []).topology, agents=["s", "a"]) as lab:
        yield lab, connect(lab)


def test_four_equal_paths_each_carry_a_quarter(network):
    lab, client = network
    target = scenario([], [red(sact=1, sadt=1, sbct=1, sbdt=1)]).target
    assert client.apply(body(target))["status"] == "completed"
    found = shares(lab, target, 1024)["red"]
    assert list(found.values()) == pytest.approx([0.25] * 4, abs=0.06)
    assert lab.table_differences(target) == []


def test_weights_between_two_sixteenths_are_not_rounded_to_one(network):
    lab, client = network
    target = scenario([], [red(sact=3, sbdt=29)]).target
    assert client.apply(body(target))["status"] == "completed"
    assert shares(lab, target, 5000)["red"][tuple("sact")] == pytest.approx(3 / 32, abs=1 / 64)
    assert lab.table_differences(target) == []


def test_a_temporary_split_behind_another_keeps_to_its_plan():
    """Half of red trades links with blue, which leaves room for half of that half at a time."""
    blue = {"id": "blue", "volume": 4, "splittable": False}
    s = scenario(
        [red(sact=1, sbdt=1), {**blue, "path": list("adt")}],
        [red(sadt=1, sbdt=1), {**blue, "path": list("act")}],
    )
    plan = plan_update(s.topology, s.current, s.target)
    assert plan.method == "splitting"
    peaks = Counter()
    with Lab(s.topology, agents=False) as lab:
        lab.install(s.current)
        for step in plan.operations:
            if step.rule:
                flow_tables.write(lab.bridges, step.switch, [entry_of(step.rule, lab.topology)])
            if step.moves_traffic:
                loads = Counter()
                for name, paths in shares(lab, s.current, 512).items():
                    for path, share in paths.items():
                        loads.update(
                            dict.fromkeys(hops(path), share * s.current.flows[name].volume)
                        )
                peaks |= loads
    assert [peaks[tuple(link)] for link in NARROW] == pytest.approx([6e6, 6e6], rel=0.1)
