import re
import socket
from importlib.util import find_spec

import pytest

from tests.support.networks import SQUARE, flows
from topo.lab import Lab, LabError
from topo.lab.namespace import wait_until

pytestmark = pytest.mark.ovs

TIMING = "tests.e2e.lab.timing_app"


def round_trips(app, count):
    wait_until(lambda: app.log.count(" ms\n") >= count, "the barriers")
    return {int(dpid): float(ms) for dpid, ms in re.findall(r"switch (\d+) in (\S+) ms", app.log)}


@pytest.mark.skipif(not find_spec("ryu"), reason="Ryu is not installed")
def test_openflow_from_the_controller_is_delayed_by_each_switchs_distance():
    with Lab(SQUARE) as lab:
        times = round_trips(lab.start_app(TIMING, switches=["c", "d"], remote=True), 2)
    assert 8 <= times[lab.topology.switches["d"].dpid] < 60
    assert 60 <= times[lab.topology.switches["c"].dpid] < 120


def test_a_local_app_has_no_delay_and_its_switch_keeps_its_rules_over_a_restart():
    with Lab(SQUARE, env={"EZSEGWAY_HOST": "os-ken"}) as lab:
        lab.install(flows(red="acd"))
        app = lab.start_app(TIMING, switches=["c"])
        assert min(round_trips(app, 1).values()) < 30
        app.restart()
        round_trips(app, 2)
        assert app.log.count("os-ken: switch") == 2
        assert lab.table_differences(flows(red="acd")) == []


def test_an_app_that_fails_to_start_shows_its_log(lab):
    with pytest.raises(LabError, match="no_such_app"):
        lab.start_app("no_such_app", switches=["a"])


def test_a_server_inside_can_be_reached_on_loopback(lab):
    with lab.namespace.call(socket.create_server, ("127.0.0.1", 0)) as server:
        port = lab.expose(server.getsockname()[1])
        with socket.create_connection(("127.0.0.1", port)) as client, server.accept()[0] as inside:
            client.sendall(b"ping")
            assert inside.recv(9) == b"ping"
            inside.sendall(b"pong")
            assert client.recv(9) == b"pong"
