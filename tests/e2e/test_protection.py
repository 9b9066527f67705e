"""Cut links under protected flows, on real switches, under probes."""

import time
from dataclasses import replace

import pytest

from benchmarks.harness.lab_rig import SQUARE, body, connect, flows
from ezsegway_cli.trials.cut import cut_link, protect
from topo.lab import Lab
from topo.lab.namespace import wait_until

pytestmark = pytest.mark.ovs

CIRCUIT = {"match": {"in_port": 7, "vlan_vid": 100}, "rewrite": {"vlan_vid": 200}, "egress_port": 8}
FLOWS = flows(
    voice={"path": list("abd"), "volume": 1, "protection": "backup"},
    circuit={"path": list("bd"), "volume": 1, "protection": "backup", **CIRCUIT},
    hosted={"path": list("dba"), "volume": 1, "protection": "backup"},
    web={"path": list("abd"), "volume": 1, "protection": "reroute"},
    aside={"path": list("acd"), "volume": 1},
)
ON_BACKUP = ["circuit", "hosted", "voice"]


@pytest.fixture(scope="module")
def network():
    with Lab(SQUARE, agents="abc", env={"EZSEGWAY_LONGEST_HOLD_MS": "4000"}) as lab:
        lab.add_ports_of(FLOWS)
        client = connect(lab)
        assert client.apply(body(FLOWS))["status"] == "completed"
        yield lab, client


def away(client):
    conditions = client.flows()["conditions"]
    return sorted(conditions["on_backup"]), conditions.get("rerouted", []), conditions["cut"]


def faults(lab, only):
    with lab.probes(FLOWS, rate=100, only=only) as probes:
        probes.wait(10)
    return probes.stop().faults()


def test_flows_fail_over_without_the_global_app_and_return_without_loss(network):
    lab, client = network
    lab.global_app.kill()
    with lab.probes(FLOWS, rate=100, only=["aside"]) as aside:
        lab.cut_link("b", "d")
        wait_until(lambda: not faults(lab, ["voice", "circuit"]), "the failover")
        assert faults(lab, ["web"])
        with lab.probes(FLOWS, rate=100, only=["voice", "circuit"]) as turned:
            lab.isolate("d")  # it keeps the rules of the old paths until after the first reading
            lab.global_app.start(wait=False)
            lab.global_app.wait_listening()
            wait_until(lambda: "voice" in away(client)[0], "the first reading", 60)
            lab.isolate()
            wait_until(lambda: away(client) == (ON_BACKUP, ["web"], []), "the other flows", 60)
            assert client.status()["drift"] == []
            metrics = lab.global_app.request("GET", "/metrics")[1]
            for name, count in {"cut": 0, "detoured": 4, "unprotected": 3}.items():
                assert f"ezsegway_{name}_flows {count}.0" in metrics
            with lab.probes(FLOWS, rate=100) as everything:
                lab.mend_link("b", "d")
                wait_until(lambda: away(client) == ([], [], []), "the return", 60)
    assert [each.stop().faults() for each in (aside, turned, everything)] == [{}] * 3
    assert {tuple("abd"), tuple("acd")} == set(everything.stop().flows["voice"].paths)


def test_a_link_that_flaps_ten_times_moves_its_flows_away_once_and_back_once(network):
    lab, client = network
    wait_until(lambda: not client.status()["open_updates"], "rest")
    seen = len(client.updates())
    lab.cut_link("a", "b")
    wait_until(lambda: away(client) == (["hosted", "voice"], ["web"], []), "the failover", 60)
    with lab.probes(FLOWS, rate=100) as flapping:
        for _ in range(9):
            lab.mend_link("a", "b")
            time.sleep(0.4)
            lab.cut_link("a", "b")
            time.sleep(0.4)
    assert flapping.stop().faults() == {}
    assert set(flapping.stop().flows["voice"].paths) == {tuple("acd")}
    lab.mend_link("a", "b")
    with lab.probes(FLOWS, rate=100) as probes:
        wait_until(lambda: away(client) == ([], [], []), "the return", 60)
    purposes = [update["protection"] for update in client.updates()[seen:]]
    assert (purposes.count("reroute"), purposes.count("return")) == (1, 1)
    assert probes.stop().faults() == {}


def test_cut_flows_leave_a_switch_whose_agent_has_died(network):
    lab, client = network
    wait_until(lambda: not client.status()["open_updates"], "rest")
    lab.agents["b"].kill()
    wait_until(lambda: any(s["trouble"] for s in client.status()["switches"]), "the silence")
    lab.cut_link("a", "b")
    wait_until(lambda: away(client) == (["hosted", "voice"], ["web"], []), "the failover", 60)
    with lab.probes(FLOWS, rate=100) as probes:
        lab.agents["b"].start()
        lab.mend_link("a", "b")
        wait_until(lambda: away(client) == ([], [], []), "the return", 60)
    assert probes.stop().faults() == {} and client.status()["drift"] == []


def test_a_measured_outage_includes_the_probes_that_were_under_way():
    topology = replace(SQUARE, links=tuple(replace(k, latency_ms=100) for k in SQUARE.links))
    with Lab(topology) as lab:
        client = connect(lab)
        protect(client, flows(far="abd", aside="dca"), "backup")
        cut = cut_link(lab, client, lab.topology.link["b", "d"])
    assert cut.round_trips_ms == {"far": 300}
    # The delays of the links alone cost 300. A cut before the path is full would cost 100.
    assert cut.outages_ms["far"] > 200 and cut.others_lost == 0
