"""The agent as a process: its settings, its errors, its end, and what it loads."""

import signal
import socket
import subprocess
import sys

import pytest

from tests.support.agent_rig import PATIENCE, ending, environment, eventually, launcher

KEY = "0123456789abcdef-never-shown"


def free_port(kind):
    with socket.socket(socket.AF_INET, kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def start(*flags, port=None, cwd=None, **settings):
    port = port or free_port(socket.SOCK_STREAM)
    command = [*launcher(), "local_agent.app", f"--ofp-tcp-listen-port={port}", *flags]
    usual = {"switch": "s1", "listen": f"127.0.0.1:{free_port(socket.SOCK_DGRAM)}"}
    env = environment(**{**usual, **settings})
    return ending(subprocess.Popen(command, env=env, cwd=cwd, stderr=subprocess.PIPE, text=True))


def refusal(*flags, status=2, **settings):
    with start(*flags, **settings) as process:
        _, log = process.communicate(timeout=PATIENCE)
    assert process.returncode == status
    assert "Traceback" not in log
    return log.splitlines()[-1]


def accepts(host, port):
    with socket.socket() as probe:
        return probe.connect_ex((host, port)) == 0


@pytest.mark.parametrize(
    ("flags", "settings", "words"),
    [
        ([], {"switch": ""}, "set EZSEGWAY_SWITCH"),
        ([], {"listen": "nonsense"}, "EZSEGWAY_LISTEN: expected a host and a port"),
        ([], {"key_file": "missing"}, "EZSEGWAY_KEY_FILE: cannot read missing"),
        ([], {"key_file": "short"}, "short must hold from 16"),
        ([], {"group_ids": "9-3"}, "EZSEGWAY_GROUP_IDS: expected a whole number from 9"),
        ([], {"host": "pox"}, "expected ryu or os-ken"),
        (["--config-file=bad.conf"], {}, "bad.conf: [ezsegway] threshold: expected a whole"),
        (["--config-file=missing.conf"], {}, "missing.conf"),
        (["--ctl-cert=short"], {}, "needs both --ctl-privkey and --ctl-cert"),
    ],
)
def test_a_bad_setting_gets_one_line(tmp_path, flags, settings, words):
    (tmp_path / "short").write_text("short\n")
    (tmp_path / "bad.conf").write_text("[ezsegway]\nthreshold = 0\n")
    assert words in refusal(*flags, cwd=tmp_path, **settings)


def test_without_a_key_it_listens_on_loopback_only():
    assert "set EZSEGWAY_KEY_FILE" in refusal(listen=f"0.0.0.0:{free_port(socket.SOCK_DGRAM)}")


def test_a_taken_openflow_port_is_not_shared():
    with socket.create_server(("127.0.0.1", 0), reuse_port=True) as other:
        assert "cannot listen for OpenFlow" in refusal(port=other.getsockname()[1], status=1)


@pytest.mark.parametrize(("host", "number"), [("", signal.SIGTERM), ("os-ken", signal.SIGINT)])
def test_it_runs_from_a_file_and_ends_cleanly(tmp_path, host, number):
    (tmp_path / "key").write_text(KEY)
    (tmp_path / "conf").write_text("[ezsegway]\nswitch = s9\nkey_file = key\nlisten = overruled\n")
    port = free_port(socket.SOCK_STREAM)
    flags = ["--config-file=conf", "--verbose"]
    with start(*flags, port=port, cwd=tmp_path, switch="", host=host) as process:
        eventually(lambda: accepts("127.0.0.1", port))
        assert not accepts("127.0.0.2", port)
        process.send_signal(number)
        _, log = process.communicate(timeout=PATIENCE)
    assert process.returncode == 0
    assert f"agent of s9 on {host}" in log
    assert KEY not in log
    assert "Traceback" not in log


def test_the_agent_loads_nothing_heavy_beyond_its_host():
    script = (
        "import sys, local_agent.ryu_compat; host = set(sys.modules); import local_agent.app;"
        "print(*{name.partition('.')[0] for name in set(sys.modules) - host})"
    )
    command = [sys.executable, "-c", script]
    loaded = set(subprocess.check_output(command, env=environment(host="os-ken")).decode().split())
    assert "ezsegway_core" in loaded
    assert not loaded & {"networkx", "numpy", "yaml", "highspy", "webob", "routes", "topo"}


def test_a_datagram_reaches_a_host_given_by_name():
    script = (
        "import eventlet; from local_agent.runtime.udp_socket import DatagramSocket;"
        "udp = DatagramSocket(('127.0.0.1', 0)); udp.send(b'hello', ('localhost', udp.address[1]));"
        "got = eventlet.Event(); udp.watch(lambda: got.send(udp.receive_all()));"
        "print(got.wait()[0].data)"
    )
    command = [sys.executable, "-c", script]
    assert subprocess.check_output(command, env=environment(), timeout=PATIENCE) == b"b'hello'\n"
