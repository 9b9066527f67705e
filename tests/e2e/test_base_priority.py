"""The topology's base priority, on real switches that another program shares."""

from dataclasses import replace

import pytest

from benchmarks.harness.lab_rig import SQUARE, body, connect, flows
from ezsegway_core.model.formats.topology_format import topology_json
from ezsegway_core.model.scenario import read_scenario
from topo.lab import Lab
from topo.lab.namespace import wait_until

pytestmark = pytest.mark.ovs


@pytest.fixture(scope="module")
def network():
    with Lab(SQUARE, agents=["a", "c"]) as lab:
        yield lab, connect(lab)


def rebase(lab, client, base, configuration):
    client.set_topology({**topology_json(lab.topology), "base_priority": base})
    lab.topology = replace(lab.topology, base_priority=base)
    wait_until(lambda: not lab.table_differences(configuration, only_ours=True), "the new entries")


def nested():
    """Each match lies within the one before, and leaves at another switch."""
    prefixes = [
        {"prefix": "10.0.0.0/8", "next": {"a": "b", "b": "b"}},
        {"prefix": "10.1.0.0/16", "next": {"a": "c", "c": "c"}},
    ]
    wide = {"id": "wide", "path": list("abd"), "match": {"ipv4_dst": "10.1.1.0/24"}}
    narrow = {"id": "narrow", "path": list("ac"), "match": {"ipv4_dst": "10.1.1.0/28"}}
    split = {
        "id": "split",
        "paths": [list("abd"), list("acd")],
        "match": {"ipv4_dst": "10.2.0.0/16"},
    }
    listed = [{**flow, "volume": 1} for flow in (wide, {**narrow, "priority": 5}, split)]
    return read_scenario({"target": {"flows": listed, "prefixes": prefixes}}, SQUARE).target


def test_the_base_of_a_live_network_changes_without_loss(network):
    lab, client = network
    configuration = nested()
    assert client.apply(body(configuration))["status"] == "completed"
    with lab.probes(configuration, rate=300, connections=16) as probes:
        for base in (40_000, 200, 60_000, 1000):
            probes.wait(10)
            rebase(lab, client, base, configuration)
            assert any(f"priority={base + 5}," in line for line in lab.dump("a").flows)
        probes.wait(10)
    total = probes.stop().total
    assert total.sent > 0 and total.faults() == {}


def test_a_raised_base_outranks_a_rule_from_ovs_ofctl(network):
    lab, client = network
    match = {"ipv4_dst": "10.0.1.0/24"}
    old, new = (flows(red={"path": list(path), "match": match}) for path in ("abd", "acd"))
    assert client.apply({"flows": [], "prefixes": []})["status"] == "completed"
    assert client.apply(body(old))["status"] == "completed"
    rebase(lab, client, 40_000, old)
    lab.ofctl("c", "add-flow", "ip,nw_dst=10.0.1.0/24,actions=drop")
    with lab.probes(old, new, rate=200) as probes:
        probes.wait(10)
        assert client.apply(body(new, guarantee="per-packet"))["status"] == "completed"
        probes.wait(20)
    total = probes.stop().total
    assert total.faults() == {} and total.paths[tuple("acd")] > 0
