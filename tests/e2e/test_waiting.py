"""`until=moved`, the times in an update's record, and agents of the first release."""

import pytest

from benchmarks.harness.lab_rig import SQUARE, body, connect, flows
from ezsegway_cli.client import ApiError
from tests.support.first_release import released_python
from topo.lab import Lab

pytestmark = pytest.mark.ovs

NORTH, SOUTH = flows(red="abd", blue="dca"), flows(red="acd", blue="dba")
SLOW_DRAIN_MS = 1500


@pytest.fixture(scope="module", params=["new agents", "no agents", "released agents"])
def network(request, tmp_path_factory):
    older = {}
    if request.param == "released agents":
        older = dict.fromkeys("ab", released_python(tmp_path_factory.mktemp("release")))
    agents = request.param != "no agents"
    with Lab(SQUARE, agents, queue_ms=SLOW_DRAIN_MS, interpreters=older) as lab:
        yield lab, connect(lab)
        assert not any("Traceback" in app.log for app in (lab.global_app, *lab.agents.values()))


def test_the_answer_comes_when_traffic_has_moved_and_none_is_lost(network):
    lab, client = network
    assert client.apply(body(NORTH))["status"] == "completed"
    with lab.probes(NORTH, SOUTH) as probes:
        moved = client.apply(body(SOUTH), until="moved")
        assert moved["status"] == "running" and moved["accepted_to_sent_ms"] > 0
        assert f"output:{lab.topology.port('a', 'c')}" in lab.ofctl("a", "dump-flows")
        assert client.update(moved["id"], wait=30, until="moved")["status"] == "running"
        done = client.update(moved["id"], wait=30)
    assert (done["status"], done["attempts"]) == ("completed", 1)
    assert done["moved_ms"] == moved["moved_ms"] < SLOW_DRAIN_MS < done["completion_ms"]
    whole_ms = done["accepted_to_sent_ms"] + done["completion_ms"]
    assert whole_ms == pytest.approx(done["finished_ms"] - done["submitted_ms"], abs=0.01)
    total = probes.stop().total
    assert total.sent and total.lost == total.looped == 0
    assert lab.table_differences(SOUTH) == []


def test_a_change_of_volume_sends_nothing_and_the_switches_stay_ready(network):
    lab, client = network
    assert client.apply(body(SOUTH))["status"] == "completed"
    resized = flows(red={"path": list("acd"), "volume": 9}, blue={"path": list("dba"), "volume": 1})
    update = client.apply(body(resized))
    assert (update["status"], update["messages"], update["flows_changed"]) == ("completed", 0, 2)
    assert [flow["volume"] for flow in client.flows()["flows"]] == [9, 1]
    with lab.probes(resized, rate=10) as probes:
        probes.wait(35)  # longer than an agent may be silent
    assert client.status()["ready"] and "halt" not in lab.global_app.log


def test_another_until_is_refused_before_anything_is_queued(network):
    _, client = network
    count = len(client.updates())
    with pytest.raises(ApiError, match="until: expected moved or done"):
        client.apply(body(NORTH), until="soon")
    assert len(client.updates()) == count
