"""The app on Open vSwitch, under probes."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from jsonschema import Draft202012Validator

from benchmarks.harness.global_app import etcd_command, eventually, needs_etcd
from ezsegway_cli.client import ApiError, Client
from ezsegway_core.model.formats.topology_format import topology_json
from ezsegway_core.model.network import Switch, Topology
from ezsegway_core.model.scenario import configuration_json
from tests.support.bodies import paths
from tests.support.networks import SQUARE, flows
from topo.lab import Lab

pytestmark = pytest.mark.ovs

NORTH, SOUTH = flows(red="abd", blue="dca"), flows(red="acd", blue="dba")
WINDING = flows(red="abcd", blue="dbca")


@pytest.fixture(scope="module")
def lab():
    with Lab(SQUARE, agents=["a"]) as running:
        running.start_agents()
        running.start_global_app("tests.support.listener_app")
        yield running


@pytest.fixture
def client(lab):
    client = Client(lab.api_url)
    client.set_topology(topology_json(lab.topology))
    client.wait_ready()
    for body in ({"flows": []}, configuration_json(NORTH)):
        assert client.apply(body)["status"] == "completed"
    yield client
    assert "Traceback" not in lab.global_app.log


def test_updates_posted_together_run_one_after_another(lab, client):
    targets = [SOUTH, WINDING, NORTH, SOUTH]
    with lab.probes(NORTH, SOUTH, WINDING) as probes, ThreadPoolExecutor(4) as pool:
        updates = list(pool.map(lambda t: client.apply(configuration_json(t)), targets))
    assert {update["status"] for update in updates} == {"completed"}
    assert probes.stop().total.lost == probes.stop().total.looped == 0
    expected = {name: flow.routes[0].path for name, flow in NORTH.flows.items()}
    for update, wanted in sorted(zip(updates, targets), key=lambda pair: pair[0]["id"]):
        for change in client.timeline(update["id"])["changes"]:
            assert tuple(change["before"]["path"]) == expected[change["flow"]]
            expected[change["flow"]] = tuple(change["after"]["path"])
        assert expected == {name: flow.routes[0].path for name, flow in wanted.flows.items()}
    assert lab.table_differences(wanted) == []


def test_a_patch_and_its_rollback_are_answered_as_documented(lab, client):
    components = client.request("GET", "/openapi.json")["components"]

    def checked(name, answer):
        schema = {"$ref": f"#/components/schemas/{name}", "components": components}
        Draft202012Validator(schema).validate(answer)
        return answer

    patch = {**configuration_json(flows(red="acd")), "remove": ["blue"]}
    checked("Plan", client.plan(patch, patch=True))
    update = checked("Update", client.patch(patch))
    assert (update["changes"]["changed"], update["changes"]["removed"]) == (["red"], ["blue"])
    assert 0 < update["moved_ms"] <= update["completion_ms"] and update["messages"]
    assert checked("Timeline", client.timeline(update["id"]))["timeline"]
    assert paths(client) == {"red": "acd"}
    links = checked("Status", client.status())["links"]
    assert {link["a"] + link["b"] for link in links if link["load_ab"]} == {"ac", "cd"}
    assert client.rollback(update["id"])["rolls_back"] == update["id"]
    assert lab.table_differences(NORTH) == []
    assert client.apply(checked("Flows", client.flows()))["flows_changed"] == 0


def test_a_cut_link_shows_and_an_update_that_needs_it_is_refused_at_once(lab, client):
    lab.cut_link("a", "b")
    try:
        eventually(lambda: client.flows()["conditions"]["cut"] == ["red"])
        assert [(k["a"], k["b"]) for k in client.status()["links"] if not k["up"]] == [("a", "b")]
        eventually(lambda: "heard link: the link a-b is down" in lab.global_app.log)
        with pytest.raises(ApiError, match="which is down") as error:
            client.apply(configuration_json(SOUTH), wait=0)
        assert error.value.status == 409 and error.value.problem["refusal"]["flows"] == ["blue"]
    finally:
        lab.mend_link("a", "b")
        eventually(lambda: all(link["up"] for link in client.status()["links"]))


@needs_etcd
def test_a_standby_finishes_the_update_of_a_leader_that_dies_in_the_middle():
    # The long drain keeps the update running while the leader is killed.
    with Lab(SQUARE, agents=["a", "c"], queue_ms=400) as lab:
        url = "http://127.0.0.1:2379"  # in the lab's own namespace
        lab.namespace.spawn_logged(
            lab.directory / "etcd.log", *etcd_command(lab.directory, url, 2380)
        )
        env = {"EZSEGWAY_ETCD": url, "EZSEGWAY_ETCD_LEASE_SECONDS": "3"}
        lab.start_agents()
        leader = lab.start_global_app(env=env)
        first = Client(leader.api_url)
        eventually(lambda: first.status()["role"] == "leader")
        second = Client(lab.start_global_app(env=env).api_url)
        first.set_topology(topology_json(lab.topology))
        fence = first.wait_ready()["fence"]
        assert first.apply(configuration_json(NORTH))["status"] == "completed"
        with lab.probes(NORTH, SOUTH, WINDING) as probes:
            running, queued = (first.apply(configuration_json(t), wait=0) for t in (SOUTH, WINDING))
            eventually(lambda: first.update(running["id"])["progress"].get("steps_done"))
            changing = first.flows()["conditions"]["changing"]
            leader.kill()
            assert changing == {"red": running["id"], "blue": running["id"]}
            assert second.wait_ready()["fence"] > fence
            assert second.update(queued["id"], wait=30)["status"] == "completed"
            probes.wait(5)
        resumed = second.update(running["id"])
        assert (resumed["status"], resumed["attempts"]) == ("completed", 2)
        total = probes.stop().total
        assert total.sent and total.lost == total.looped == 0
        assert lab.table_differences(WINDING) == []


def test_a_controller_stops_once_the_agents_obey_a_later_one():
    with Lab(Topology({"a": Switch("a")}, ())) as lab:
        first = Client(lab.start().api_url)
        first.wait_ready()
        second = Client(lab.start_global_app().api_url)
        second.set_topology(first.topology())
        eventually(lambda: first.status()["role"] == "stopped")
        assert lab.global_app.request("GET", "/healthz")[0] == 503
        with pytest.raises(ApiError, match="started later"):
            first.apply({"flows": []})
        second.wait_ready()
