import json
import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from ezsegway_core.model.errors import InputError
from tests.support.networks import SQUARE
from topo.lab import Lab, LabError, why_unavailable
from topo.lab.namespace import wait_until

OWNER = """
import json, pathlib, signal, subprocess, time
from tests.support.networks import SQUARE
from topo.lab import Lab

signal.signal(signal.SIGINT, signal.default_int_handler)
with Lab(SQUARE) as lab:
    # Once it prints, it is past the point where it asks to die with its parent.
    sleeper = lab.host("a").spawn("sh", "-c", "echo; exec sleep 600", stdout=subprocess.PIPE)
    sleeper.stdout.readline()
    lists = pathlib.Path("/proc/self/task").glob("*/children")
    children = " ".join(path.read_text() for path in lists).split()
    print(json.dumps([str(lab.directory), children]), flush=True)
    time.sleep(600)
"""


def alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except OSError:
        return False


@pytest.mark.ovs
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_nothing_outlives_the_owner(name, tmp_path_factory):
    interfaces = socket.if_nameindex()
    with subprocess.Popen(
        [sys.executable, "-c", OWNER],
        stdout=subprocess.PIPE,
        cwd=Path(__file__).parents[3],
        env={**os.environ, "TMPDIR": str(tmp_path_factory.mktemp("lab"))},
    ) as owner:
        try:
            directory, children = json.loads(owner.stdout.readline())
            assert sum(map(alive, children)) == 4
            assert socket.if_nameindex() == interfaces
        finally:
            owner.send_signal(getattr(signal, name))
    wait_until(lambda: not any(map(alive, children)), "the lab's processes to end")
    assert Path(directory).exists() == (name == "SIGKILL")


@pytest.mark.ovs
def test_logs_are_kept_after_an_exception(tmp_path):
    with pytest.raises(KeyError), Lab(SQUARE, log_directory=tmp_path) as lab:
        raise KeyError
    assert not lab.directory.exists()
    assert "br0" in (tmp_path / "ovs-vswitchd.log").read_text()


def test_it_says_why_it_cannot_run(monkeypatch):
    monkeypatch.setattr(sys, "platform", "darwin")
    assert why_unavailable() == "the lab needs Linux"
    monkeypatch.setattr(sys, "platform", "linux")
    monkeypatch.setattr(os, "geteuid", lambda: 1000, raising=False)
    with pytest.raises(LabError, match="needs root"), Lab(SQUARE):
        pass


def test_only_the_named_switches_get_agents():
    switches = Lab(SQUARE, agents={"b"}).topology.switches
    assert [name for name, switch in switches.items() if switch.agent] == ["b"]
    with pytest.raises(InputError, match="'x'"):
        Lab(SQUARE, agents={"x"})
