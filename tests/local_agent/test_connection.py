"""The short way to a switch, on a pair of sockets."""

import socket
import struct

import eventlet
import pytest

from local_agent.openflow.connection import Connection


@pytest.fixture
def ends():
    server = eventlet.listen(("127.0.0.1", 0))
    with server, eventlet.connect(server.getsockname()) as switch, server.accept()[0] as ours:
        ours.settimeout(1)
        switch.settimeout(30)
        yield Connection(ours), switch


def message(kind, xid, body=b""):
    return struct.pack("!BBHI", 4, kind, 8 + len(body), xid) + body


def read(source, size):
    data = b""
    while len(data) < size:
        data += source.recv(size - len(data))
    return data


@pytest.mark.parametrize("piece", [1, 5, 1000])
def test_the_listener_sees_all_in_order_and_the_framework_what_is_not_private(ends, piece):
    connection, switch = ends
    seen = []
    connection.listener = lambda kind, xid, _: seen.append(xid) or kind == 21 or 1 / (xid - 4) > 9
    connection.private_xids.add(3)
    public = [message(1, 1, b"error"), message(1, 4, b"the listener raises"), message(2, 5)]
    data = b"".join([public[0], message(21, 2), message(19, 3, b"dump"), *public[1:]])

    def send():
        for start in range(0, len(data), piece):
            switch.sendall(data[start : start + piece])
            eventlet.sleep(0.001)

    eventlet.spawn(send)
    assert read(connection, sum(map(len, public))) == b"".join(public)
    assert seen == [1, 2, 3, 4, 5]


def test_writing_never_waits_for_a_slow_switch_and_keeps_its_order(ends):
    connection, switch = ends
    pieces = [bytes([number]) * 100_000 for number in range(150)]
    for piece in pieces:
        connection.write(piece)
    assert read(switch, 15_000_000) == b"".join(pieces)


@pytest.mark.parametrize("speaks", [True, False])
def test_a_switch_that_makes_no_room_is_dropped_only_if_it_is_silent_too(ends, speaks):
    connection, switch = ends
    connection.settimeout(0.3)
    connection.listener = lambda *_: True
    reader = eventlet.spawn(connection.recv, 8)
    connection.write(bytes(15_000_000))
    for _ in range(20):
        if speaks:
            switch.sendall(message(21, 1))
        eventlet.sleep(0.05)
    connection.settimeout(30)
    received = 0
    while received < 15_000_000 and (data := switch.recv(2**20)):
        received += len(data)
    reader.kill()
    assert (received == 15_000_000) == speaks


def test_reading_ends_after_a_close_that_the_switch_never_answers(ends):
    connection, _ = ends
    connection.shutdown(socket.SHUT_WR)
    assert connection.recv(8) == b""
