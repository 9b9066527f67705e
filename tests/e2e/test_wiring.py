"""Ports and cables that are not as the topology or a flow says."""

import pytest

from tests.support.diamond import completed, diamond, flows, port
from topo.lab.namespace import wait_until

pytestmark = pytest.mark.ovs

OLD, NEW = flows(red="sat"), flows(red="sbt")


@pytest.fixture(scope="module", params=[True, False], ids=["agents", "centralized"])
def shared(request):
    with diamond(request.param) as network:
        yield network


@pytest.fixture
def network(shared):
    shared.set_topology(shared.topology())
    shared.install(OLD)
    return shared


def rewired(network, switch, **ports):
    """The topology, with these numbers for the switch's ports towards its neighbours."""
    document = network.topology()
    for link in document["links"]:
        for near, far in ("ab", "ba"):
            if link[near] == switch and link[far] in ports:
                link[f"{near}_port"] = ports[link[far]]
    return document


def delete_port(lab, end):
    lab.bridges.vsctl("del-port", lab.bridges.devices.pop(end))


def refusal(network, target):
    """Why the update does not happen. Red stays on a, and loses nothing."""
    with network.losing_nothing(OLD):
        update = network.apply(target)
    assert update["status"] == "refused", update
    assert update["attempts"] == 0 and network.paths() == {"red": "sat"}
    return update["reason"]


def assert_heals(network):
    network.wait_healthy()
    with network.losing_nothing(OLD, NEW):
        network.install(NEW)
    assert network.lab.table_differences(NEW) == []


def test_no_rule_of_the_check_is_left_once_the_network_is_ready(network):
    network.install(flows())
    for number in range(3):
        document = network.topology()
        document["links"][0]["capacity"] += 1 + number  # any new topology is checked again
        network.set_topology(document)
        assert not any(network.tables().values())


def test_a_port_number_that_the_switch_lacks(network):
    network.set_topology(rewired(network, "b", t=77))
    assert "the link b-t, which is down" in refusal(network, NEW)
    network.wait_for_doctor("link b - t: port 77 of 'b' does not exist")
    network.set_topology(network.topology())
    assert_heals(network)


def test_a_port_that_was_deleted_while_nothing_watched_the_switch(network):
    lab, end = network.lab, ("b", port("b", "t"))
    app = lab.agents.get("b") or lab.global_app
    app.kill()
    delete_port(lab, end)
    try:
        network.restart(app)
        network.wait_for_doctor(f"link b - t: port {end[1]} of 'b' does not exist")
        network.client.wait_ready(60)
        assert "down" in refusal(network, NEW)
    finally:
        lab.add_ports([end])
    assert_heals(network)


def test_a_port_that_does_not_forward(network):
    def modify(word):
        network.lab.ofctl("b", "mod-port", str(port("b", "t")), word)

    modify("no-forward")
    try:
        network.wait_for_doctor(f"link b - t: port {port('b', 't')} of 'b'")
        assert "down" in refusal(network, NEW)
    finally:
        modify("forward")
    assert_heals(network)


def test_two_swapped_port_numbers(network):
    to_s, to_t = port("b", "s"), port("b", "t")
    network.client.set_topology(rewired(network, "b", s=to_t, t=to_s))
    assert "down" in refusal(network, NEW)  # it is asked for while the check still runs
    network.client.wait_ready(60)
    said = network.wait_for_doctor(f"link s - b: a packet sent out of port {to_t} of 'b'")
    assert f"link b - t: a packet sent out of port {to_s} of 'b'" in said
    assert "link s - a" not in said and "link a - t" not in said
    assert "the link b-t is down: a packet sent out of" in network.lab.global_app.log
    assert network.lab.table_differences(OLD) == []
    network.set_topology(network.topology())
    assert_heals(network)


@pytest.mark.parametrize(
    ("egress_port", "cause"),
    [(77, "port 77 of 't', which that switch does not have"), (port("t", "a"), "the link to 'a'")],
    ids=["mistyped", "a link"],
)
def test_a_wrong_egress_port(network, egress_port, cause):
    assert cause in refusal(network, flows(red={"path": list("sbt"), "egress_port": egress_port}))


def test_an_egress_port_that_goes_is_reported_on_its_flow(network):
    lab = network.lab
    lab.add_ports([("t", 50)])
    target = flows(red="sat", blue={"path": list("sbt"), "egress_port": 50})
    wait_until(lambda: not network.is_blocked(target), "the new port to be known")
    completed(network.apply(target))
    delete_port(lab, ("t", 50))
    network.wait_for_doctor("flow blue: it leaves by port 50 of 't'")
    network.install(OLD)
    assert network.command("doctor")[0] == 0
