"""Numbered probes on real switches, on a move to a quicker path."""

import signal
from dataclasses import replace

import pytest

from benchmarks.harness.examples import example
from ezsegway_cli.client import Client
from ezsegway_core.model.entries import REDIRECT_LEASE_S
from ezsegway_core.model.options import IN_ORDER_METHODS
from ezsegway_core.model.rules import REDIRECT_PRIORITY
from ezsegway_core.model.scenario import configuration_json
from topo.lab import Lab
from topo.lab.namespace import prioritise, wait_until

pytestmark = pytest.mark.ovs

RATE = 40
"""Packets a second. The gaps must outlast the stalls of a busy test machine."""
SLOWER = 3
"""So that several packets are on the old path."""


class Network:
    def __init__(self, name, agents):
        self.scenario = s = example(name).wired()
        links = tuple(
            replace(link, latency_ms=link.latency_ms * (SLOWER if link.latency_ms > 10 else 1))
            for link in s.topology.links
        )
        self.lab = Lab(replace(s.topology, links=links), agents)

    def apply(self, configuration, wait=60, **options):
        body = {**configuration_json(configuration), "options": options}
        return Client(self.lab.api_url).apply(body, wait=wait)

    def move(self, vlan=0, **options):
        s = self.scenario
        assert self.apply(s.current)["status"] == "completed"
        with self.lab.probes(s.current, s.target, rate=RATE, vlan=vlan) as probes:
            probes.wait(5)
            update = self.apply(s.target, **options)
            probes.wait(3)
        assert update["status"] == "completed", update
        return probes.stop().total, update

    def is_tidy(self):
        return not self.lab.table_differences(self.scenario.target)


def running(network):
    with network.lab:
        app = network.lab.start()
        for each in (app, *network.lab.agents.values()):
            prioritise(each.process)  # a gate must answer within a gap, however busy the machine
        yield network


@pytest.fixture(scope="module")
def path():
    """s2 meets the old path through an agent, and s4 through the global app."""
    network = Network("in-order", ["s1", "s2"])
    network.lab.topology = replace(network.lab.topology, controller="s4")
    yield from running(network)


@pytest.fixture(scope="module")
def tree():
    yield from running(Network("multicast", ["east", "north"]))


@pytest.mark.parametrize("method", IN_ORDER_METHODS)
def test_a_flow_moves_in_order(path, method):
    """Packets that have a VLAN tag of their own keep it."""
    vlan = 7 if method == "parallel" else 0
    report, update = path.move(vlan, guarantee="in-order", in_order_method=method)
    assert report.faults() == {}
    assert report.received == report.sent
    assert update["packets"]["held"] > 0
    assert update["packets"]["probes" if method == "clearance" else "copies_dropped"] > 0
    wait_until(path.is_tidy, "the last group to go")


def test_a_flow_is_reordered_without_the_guarantee(path):
    assert path.move()[0].faults().keys() == {"reordered"}


@pytest.mark.parametrize("method", ["clearance", "parallel"])
def test_members_that_stay_get_each_packet_once_and_in_order(tree, method):
    report, update = tree.move(guarantee="in-order", in_order_method=method)
    assert report.faults() == {}
    assert update["packets"]["held"] > 0
    wait_until(tree.is_tidy, "the last group to go")


def test_a_tree_is_reordered_without_the_guarantee(tree):
    assert tree.move()[0].reordered > 0


def test_the_switch_drops_the_detour_when_the_agent_dies(path):
    lab, s = path.lab, path.scenario

    def covers():
        return [flow for flow in lab.dump("s2").flows if f"priority={REDIRECT_PRIORITY}" in flow]

    path.apply(s.current)
    head = lab.agents["s1"].process
    head.send_signal(signal.SIGSTOP)  # so that the move gets no further than the detour
    try:
        path.apply(s.target, wait=0, guarantee="in-order", in_order_method="parallel")
        wait_until(covers, "the detour")
        lab.agents["s2"].kill()
    finally:
        head.send_signal(signal.SIGCONT)
    (cover,) = covers()
    assert f"hard_timeout={REDIRECT_LEASE_S}" in cover and "CONTROLLER" in cover
    wait_until(lambda: not covers(), "the lease to end")
    lab.agents["s2"].start()
    assert Client(lab.api_url).apply(configuration_json(s.target))["status"] == "completed"
    wait_until(path.is_tidy, "the tables to be tidied")
