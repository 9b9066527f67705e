"""A busy machine can only make a packet later, so upper bounds are for the quickest of many."""

import re
import socket
import time
from contextlib import ExitStack

import pytest

from tests.support.networks import flows

pytestmark = pytest.mark.ovs


@pytest.fixture
def stations(lab):
    with ExitStack() as stack:
        sockets = {}
        for name, switch in lab.topology.switches.items():
            udp = lab.namespace.call(socket.socket, socket.AF_INET, socket.SOCK_DGRAM)
            sockets[name] = stack.enter_context(udp)
            udp.bind(switch.agent)
            udp.settimeout(10)
        yield sockets


@pytest.mark.parametrize(("to", "latency_ms"), [("d", 4), ("c", 30)])
def test_datagrams_take_the_shortest_path_and_keep_their_source(stations, to, latency_ms):
    times = []
    for _ in range(10):
        start = time.monotonic()
        stations["a"].sendto(b"hello", stations[to].getsockname())
        assert stations[to].recvfrom(99) == (b"hello", stations["a"].getsockname())
        times.append((time.monotonic() - start) * 1000)
    assert latency_ms <= min(times) < latency_ms + 20


def test_a_burst_arrives_whole_and_in_order(stations):
    burst = [b"%d" % number for number in range(200)] + [bytes(30_000)]
    for datagram in burst:
        stations["b"].sendto(datagram, stations["c"].getsockname())
    assert [stations["c"].recv(65536) for _ in burst] == burst


def test_control_loss(lab, stations):
    lab.set_control_loss(0.5)
    for _ in range(200):
        stations["a"].sendto(b"maybe", stations["b"].getsockname())
    lab.set_control_loss(0)
    stations["a"].sendto(b"end", stations["b"].getsockname())
    assert 60 < len(list(iter(lambda: stations["b"].recv(99), b"end"))) < 140


def test_isolation(lab, stations):
    lab.isolate("b")
    stations["b"].sendto(b"lost", stations["d"].getsockname())
    lab.isolate()
    stations["b"].sendto(b"heard", stations["d"].getsockname())
    assert stations["d"].recv(99) == b"heard"


def test_hosts_talk_tcp_over_the_delayed_links(lab):
    there = {"path": list("acd"), "match": {"ipv4_dst": "10.0.0.4"}}
    back = {"path": list("dba"), "match": {"ipv4_dst": "10.0.0.1"}}
    lab.install(flows(there=there, back=back))
    near, far = lab.host("a", "10.0.0.1"), lab.host("d", "10.0.0.4")
    with far.call(socket.create_server, ("10.0.0.4", 0)) as server, near.call(socket.socket) as tcp:
        tcp.settimeout(10)
        tcp.connect(server.getsockname())
        tcp.sendall(bytes(10_000))
        with server.accept()[0] as accepted:
            assert accepted.recv(10_000, socket.MSG_WAITALL) == bytes(10_000)
            assert float(re.search(r"minrtt:([\d.]+)", near.run("ss", "-ti"))[1]) >= 64
