"""Every way to start an app: ryu-manager, stock Ryu, os-ken, and over TLS."""

import importlib.util
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest

from ezsegway_core.model.entries import COOKIE, Bucket, Entry
from ezsegway_core.protocol.events import SwitchConnected, SwitchDisconnected
from ezsegway_core.protocol.messages import CONTROLLER, Envelope, Ping
from ezsegway_core.protocol.transport import Transport
from tests.support.agent_rig import ROOT, Relay, environment, eventually, launcher

pytestmark = pytest.mark.ovs

RULE = Entry(COOKIE, 1000, (), (Bucket(1, 2), Bucket(2, 3, 3072)), meter_kbps=500)


@pytest.fixture(params=["ryu-manager", "stock", "os-ken"])
def command(request):
    if request.param == "os-ken":
        return ["env", "EZSEGWAY_HOST=os-ken", *launcher()]
    if request.param == "ryu-manager":
        if not importlib.util.find_spec("ryu"):
            pytest.skip("Ryu is not installed")
        return [Path(sys.executable).with_name("ryu-manager")]
    stock = ROOT / ".venv-stock/bin"
    if not (stock / "ryu-manager").exists():
        pytest.skip("no .venv-stock: `make test` builds it where it finds a Python 3.9")
    report = "import sys, eventlet; print(sys.version_info[:2], eventlet.__version__)"
    assert subprocess.check_output([stock / "python", "-c", report]) == b"(3, 9) 0.30.2\n"
    return [stock / "ryu-manager"]


def test_the_channel_works_and_notices_a_lost_switch(bridge, command):
    with Relay(bridge, command) as relay:
        bridge.call(relay.target)
        assert isinstance(relay.event(), SwitchConnected)
        assert relay.write(RULE) == {}
        bridge.run("ovs-appctl bridge/reconnect br0")
        assert relay.event() == SwitchDisconnected("s")
        assert isinstance(relay.event(), SwitchConnected)
        assert relay.table() == {RULE}


def test_the_agent_tells_a_controller_of_its_switch(bridge, command, tmp_path):
    key = b"k" * 32
    (tmp_path / "key").write_bytes(key + b"\n")
    env = environment(switch="s", dpid=7, key_file=tmp_path / "key")
    controller = Transport(CONTROLLER, 1, key)
    controller.introduce("s", ("127.0.0.1", 6700), 1)
    controller.send("s", Envelope("s", Ping(1)))
    with (
        bridge.app([*command, "local_agent.app", "--ofp-listen-host=127.0.0.1"], 6653, env),
        bridge.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp,
    ):
        bridge.call("tcp:127.0.0.1:6653")
        udp.settimeout(0.05)

        def has_heard():
            for datagram in controller.poll(time.monotonic() * 1000):
                udp.sendto(*datagram)
            with suppress(socket.timeout):
                controller.receive(*udp.recvfrom(2**16), time.monotonic() * 1000)
            statuses = [news.envelope.message for news in controller.news]
            return any(status.connection and status.dpid == 7 for status in statuses)

        eventually(has_heard)


def test_tls_admits_only_a_switch_with_a_trusted_certificate(bridge, tmp_path):
    for name in ("agent", "switch", "stranger"):
        bridge.run(
            "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
            f" -subj /CN={name} -keyout {tmp_path}/{name}.key -out {tmp_path}/{name}.pem"
        )

    def call_as(name):
        files = f"{tmp_path}/{name}.key {tmp_path}/{name}.pem {tmp_path}/agent.pem"
        bridge.run(f"ovs-vsctl del-controller br0 -- set-ssl {files}")
        bridge.call(relay.target)

    tls = [f"--ctl-privkey={tmp_path}/agent.key", f"--ctl-cert={tmp_path}/agent.pem"]
    with Relay(bridge, tls=[*tls, f"--ca-certs={tmp_path}/switch.pem"]) as relay:
        call_as("stranger")
        eventually(lambda: "unknown ca" in (bridge.directory / "ovs-vswitchd.log").read_text())
        call_as("switch")
        assert isinstance(relay.event(), SwitchConnected)
        assert relay.write(RULE) == {}
        assert relay.table() == {RULE}
