"""The app's listening sockets, after it has run out of file descriptors."""

import resource
import socket
from contextlib import suppress

import pytest

from benchmarks.harness.global_app import GlobalApp, eventually

OPENFLOW_HELLO = b"\4\0"


@pytest.mark.parametrize("host", ["", "os-ken"])
def test_callers_are_served_once_there_are_descriptors_again(tmp_path, host):
    def call(port):
        return socket.create_connection(("127.0.0.1", port), 30)

    def is_greeted():
        with suppress(ConnectionRefusedError), call(app.openflow_port) as switch:
            return switch.recv(2) == OPENFLOW_HELLO

    with GlobalApp(tmp_path, host=host) as app:
        eventually(is_greeted)
        usual = resource.prlimit(app.process.pid, resource.RLIMIT_NOFILE)
        resource.prlimit(app.process.pid, resource.RLIMIT_NOFILE, (3, usual[1]))
        with call(app.port), call(app.openflow_port):
            eventually(lambda: app.log.count("Too many open files") >= 2)
            resource.prlimit(app.process.pid, resource.RLIMIT_NOFILE, usual)
            assert app.send("GET", "/healthz").status == 200 and is_greeted()
    assert "Traceback" not in app.log
