"""Agents and a global app of which one is from the first release."""

import pytest

from ezsegway_cli.client import ApiError
from tests.support.diamond import completed, diamond, flows
from tests.support.first_release import released_python
from topo.lab.namespace import wait_until

pytestmark = pytest.mark.ovs

OLD, NEW = flows(red="sat"), flows(red="sbt")


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    return released_python(tmp_path_factory.mktemp("release"))


@pytest.fixture(scope="module")
def network(released):
    with diamond(True, interpreters=dict.fromkeys("bt", released)) as network:
        yield network


def test_released_agents_work_and_the_update_warns_that_they_cannot_be_checked(network):
    network.install(OLD)
    with network.losing_nothing(OLD, NEW):
        update = completed(network.apply(NEW))
    assert any("the agents of b, t are too old" in warning for warning in update["warnings"])
    assert network.lab.table_differences(NEW) == []
    network.wait_for_doctor("not checked: the agents of b, t are too old")

    network.lab.ofctl("a", "add-flow", "ip,nw_dst=10.0.1.0/24,actions=drop")
    with network.losing_nothing(OLD, NEW):
        assert "on switch 'a'" in network.apply(OLD)["reason"]


def test_released_agents_carry_circuits_but_are_sent_no_rewrite_or_queue(network):
    lab, match = network.lab, {"in_port": 21, "vlan_vid": 100}
    lab.ofctl("a", "del-flows", "cookie=0/-1")
    circuit = {"path": list("sbt"), "match": match, "egress_port": 22, "rewrite": {"vlan_vid": 200}}
    hairpin = {"path": ["t"], "match": {"in_port": 23, "ipv4_dst": "10.0.2.1"}, "egress_port": 23}
    carried = flows(red=circuit, blue=hairpin)
    lab.add_ports_of(carried)
    network.wait_until_free(carried)
    network.install(carried)
    assert lab.table_differences(carried) == []
    tables = network.tables()
    assert "IN_PORT" in str(tables["t"])
    update = network.apply(flows(red=circuit | {"queue": 1}, blue=hairpin))
    assert update["status"] == "refused" and "'b', whose agent is too old" in update["reason"]
    assert update["attempts"] == 0 and network.tables() == tables
    network.install(flows())


def test_a_flow_that_released_agents_cannot_turn_is_listed_and_rerouted(network):
    lab = network.lab
    protected = flows(
        red={"path": list("sbt"), "protection": "backup"},
        blue={"path": list("tbs"), "protection": "backup"},
    )
    network.install(protected)
    gaps = network.client.flows()["conditions"]["unprotected"]
    assert all("too old" in gap["reason"] for gap in gaps)
    found = {(gap["flow"], "".join(sorted(gap["link"]))) for gap in gaps}
    assert found == {("red", "bt"), ("blue", "bt"), ("blue", "bs")}
    lab.cut_link("b", "t")
    wait_until(lambda: network.paths() == {"red": "sat", "blue": "tas"}, "the detours")
    with network.losing_nothing(protected):
        lab.mend_link("b", "t")
        wait_until(lambda: network.paths() == {"red": "sbt", "blue": "tbs"}, "the return")
    loads = network.client.loads()["flows"]
    assert loads["red"]["measured_bps"] is not None and "too old" in loads["blue"]["reason"]
    network.install(flows())


def test_a_released_agent_cannot_use_another_table(network):
    topology = network.topology()
    next(each for each in topology["switches"] if each["name"] == "b")["table"] = 60
    network.client.set_topology(topology)
    network.wait_for_doctor("its agent is too old to use table 60")
    network.set_topology(network.topology())


def test_a_released_agent_cannot_answer_arp(network):
    topology = network.topology()
    port = network.lab.topology.switches["t"].host_port
    topology["hosts"] = [{"name": "h1", "switch": "t", "port": port, "ip": "10.0.0.1"}]
    network.set_topology(topology)
    network.wait_for_doctor("the hosts on 't' get no answer to ARP, since its agent is too old")
    network.set_topology(network.topology())


def test_released_agents_cannot_list_rules_to_adopt(network):
    for ask in (network.client.plan_adopt, network.client.adopt):
        with pytest.raises(ApiError, match=r"the agent of '[bt]' is of the first release"):
            ask()


def test_new_agents_and_the_new_command_work_under_the_released_global_app(network, released):
    lab, app = network.lab, network.lab.global_app
    app.interpreter = released
    app.env = {**app.env, "EZSEGWAY_DATABASE": str(lab.directory / "released.sqlite")}
    app.kill()
    for name in lab.topology.switches:
        lab.empty(name)
    lab.ofctl("a", "add-flow", "dl_type=0x88cc,actions=controller")
    network.restart(app)
    network.set_topology(network.topology())
    assert "unchecked" not in network.client.status()
    network.install(OLD)
    with network.losing_nothing(OLD, NEW):  # s and a have served a new global app before
        network.install(NEW)
        network.restart(lab.agents["a"])
        network.install(OLD, guarantee="per-packet")
    assert lab.table_differences(OLD, only_ours=True) == []
    assert network.command("drain", "a", "--yes")[0] == 0 and network.paths() == {"red": "sbt"}
