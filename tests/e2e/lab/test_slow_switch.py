import socket
import struct
import time
from contextlib import contextmanager

import pytest

from ezsegway_core.model.errors import InputError
from tests.support.networks import SQUARE
from topo.lab import Lab, SlowSwitch
from topo.lab.namespace import wait_until

HELLO, ERROR, PORT_STATUS, FLOW_MOD, BARRIER, BARRIER_REPLY = 0, 1, 12, 14, 20, 21
TABLE_FULL = struct.pack("!HH", 5, 1)


class Controller:
    def __init__(self, connection):
        self.connection = connection
        self.send(HELLO)
        self.barrier()

    def send(self, kind, body=b""):
        self.connection.sendall(struct.pack("!BBHI", 4, kind, 8 + len(body), 1) + body)

    def add_rules(self, count):
        for priority in range(count):
            self.send(FLOW_MOD, struct.pack("!22xHi12xHH4x", priority, -1, 1, 4))

    def receive(self):
        kind, size = struct.unpack("!xBH4x", self.connection.recv(8, socket.MSG_WAITALL))
        return kind, self.connection.recv(size - 8, socket.MSG_WAITALL) if size > 8 else b""

    def barrier(self):
        """The errors that come before its reply."""
        self.send(BARRIER)
        return [
            body[:4] for kind, body in iter(self.receive, (BARRIER_REPLY, b"")) if kind == ERROR
        ]


@contextmanager
def controlled(slowness):
    with Lab(SQUARE, slow={"a": slowness}) as lab, socket.create_server(("127.0.0.1", 0)) as server:
        lab.connect("a", server.getsockname()[1])
        with server.accept()[0] as connection:
            yield lab, Controller(connection)


@pytest.mark.ovs
def test_install_rate_and_table_size():
    with controlled(SlowSwitch(rules_per_second=40, jitter=0.2, table_size=10)) as (lab, switch):
        start = time.monotonic()
        switch.add_rules(12)
        assert switch.barrier() == [TABLE_FULL] * 2
        assert time.monotonic() - start >= 12 * 0.8 / 40
        assert len(lab.dump("a").flows) == 10
        assert "max_entries=10\n" in lab.ofctl("a", "dump-table-features")


@pytest.mark.ovs
def test_a_lagging_switch_answers_before_its_table_changes():
    with controlled(SlowSwitch(lag_ms=1500)) as (lab, switch):
        switch.add_rules(1)
        switch.barrier()
        assert lab.dump("a").flows == []
        wait_until(lambda: lab.dump("a").flows, "the rule")
        assert lab.topology.switches["a"].settle_ms > 1500


@pytest.mark.ovs
def test_the_controller_hears_of_a_cut_link():
    with controlled(SlowSwitch()) as (lab, switch):
        lab.cut_link("b", "a")
        reports = (body for kind, body in iter(switch.receive, None) if kind == PORT_STATUS)
        ports = (struct.unpack_from("!8xI32xI", body) for body in reports)
        assert next(port for port, state in ports if state & 1) == SQUARE.port("a", "b")


@pytest.mark.parametrize(
    "bad", [{"rules_per_second": 0}, {"jitter": 2}, {"lag_ms": float("nan")}, {"table_size": 0}]
)
def test_bad_slowness_is_named(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        SlowSwitch(**bad)
