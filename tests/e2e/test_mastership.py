"""A leader and its standby, and a switch that a third controller has claimed."""

import signal
import socket
import struct
from contextlib import closing

import pytest

from benchmarks.harness.global_app import etcd_command, eventually, needs_etcd
from ezsegway_cli.client import Client
from ezsegway_core.model.formats.topology_format import topology_json
from ezsegway_core.model.scenario import configuration_json
from tests.support.networks import SQUARE, flows
from topo.lab import Lab

pytestmark = [pytest.mark.ovs, needs_etcd]

HEADER, ROLE = struct.Struct("!BBHI"), struct.Struct("!I4xQ")
HELLO, ERROR, ROLE_REQUEST, ROLE_REPLY = 0, 1, 24, 25
NO_CHANGE, MASTER = 0, 2
ETCD = "http://127.0.0.1:2379"  # in the lab's own namespace
SETTINGS = {"EZSEGWAY_ETCD": ETCD, "EZSEGWAY_ETCD_LEASE_SECONDS": "3"}


def request_role(lab, role, generation=0):
    """On the first switch's management socket. Returns the id that the switch then holds."""
    with closing(socket.socket(socket.AF_UNIX)) as channel:
        channel.settimeout(30)
        channel.connect(str(lab.directory / "br0.mgmt"))
        request = HEADER.pack(4, ROLE_REQUEST, 24, 1) + ROLE.pack(role, generation % 2**64)
        channel.sendall(HEADER.pack(4, HELLO, 8, 0) + request)
        with channel.makefile("rb") as stream:
            while True:
                _, kind, size, _ = HEADER.unpack(stream.read(HEADER.size))
                body = stream.read(size - HEADER.size)
                assert kind != ERROR
                if kind == ROLE_REPLY:
                    return ROLE.unpack(body)[1]


def move(client, path):
    assert client.apply(configuration_json(flows(red=path)))["status"] == "completed"


@pytest.mark.parametrize("foreign", [2**62, 2**63 + 10**12], ids=["ahead", "at the wrap"])
def test_a_higher_generation_deposes_nobody_and_only_a_later_leader_wins(foreign):
    with Lab(SQUARE, agents=False) as lab:
        command = etcd_command(lab.directory, ETCD, 2380)
        lab.namespace.spawn_logged(lab.directory / "etcd.log", *command)
        leader = lab.start_global_app(env=SETTINGS)
        first = Client(leader.api_url)
        eventually(lambda: first.status()["role"] == "leader")
        standby = lab.start_global_app(env=SETTINGS)
        second = Client(standby.api_url)
        fence = first.status()["fence"]
        request_role(lab, MASTER, foreign)
        first.set_topology(topology_json(lab.topology))
        assert first.wait_ready()["fence"] == fence
        move(first, "abd")
        assert request_role(lab, NO_CHANGE) == foreign + 1

        # In the middle of the term too, and so far ahead that the fence is about to seem later.
        request_role(lab, MASTER, ahead := max(foreign + 2, fence + 2**63 - 1))
        move(first, "acd")
        assert first.status()["fence"] == fence and "this controller leads" not in standby.log

        leader.process.send_signal(signal.SIGSTOP)
        second.wait_ready(60)
        leader.process.send_signal(signal.SIGCONT)
        eventually(lambda: first.status()["leader"] == standby.api_url)
        move(second, "abd")
        assert request_role(lab, NO_CHANGE) == ahead + 2
        assert lab.table_differences(flows(red="abd")) == []
        assert "Traceback" not in leader.log + standby.log
