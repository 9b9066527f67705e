"""Debian's Mininet, in namespaces of its own: when mn fails, it cleans up the whole machine."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from ezsegway_cli.main import main

pytestmark = [
    pytest.mark.ovs,
    pytest.mark.skipif(not shutil.which("mn"), reason="Mininet is not installed"),
]
APART = ["unshare", "--net", "--pid", "--fork", "--kill-child", "--mount-proc"]
APART += ["sh", "-c", 'ip link set lo up && "$@"', "-"]

DRAIN_UNDER_PING = """
sh ezsegway flows | grep '^h1-h2 '
h1 ping -q -i 0.01 h2 > {folder}/ping & echo $! > {folder}/pid
sh ezsegway drain "New York" Chicago
sh ezsegway flows | grep '^h1-h2 '
sh ezsegway rollback
sh ezsegway flows | grep '^h1-h2 '
h1 kill -INT $(cat {folder}/pid); wait
h1 cat {folder}/ping
"""


def run_apart(*command, stdin=""):
    result = subprocess.run(
        [*APART, *map(str, command)], input=stdin, capture_output=True, text=True, timeout=400
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout + result.stderr


def test_a_link_of_a_zoo_network_is_drained_under_ping(tmp_path):
    command = [sys.executable, "-m", "ezsegway_cli", "mininet", "topozoo/Abilene"]
    # From a file, since the prompt hands its input to whichever host is busy.
    (tmp_path / "script").write_text(DRAIN_UNDER_PING.format(folder=tmp_path))
    output = run_apart(*command, stdin=f"source {tmp_path}/script\n")
    before, during, after = re.findall(r"h1-h2 +([^(]*) \([\d.]+ Mbit/s\) *$", output, re.M)
    assert before == "New York > Chicago" != during, output
    assert after == before
    sent, received = map(
        int, re.search(r"(\d+) packets transmitted, (\d+) received", output).groups()
    )
    assert sent > 50 and received >= sent - 1, output  # the last may still be on its way


SCRIPT = """
from ezsegway_mininet import SegwaySwitch
from mininet.net import Mininet

net = Mininet(switch=SegwaySwitch, controller=None)
a, b = net.addSwitch("s1"), net.addSwitch("s2", agent=False)
net.addLink(a, b, bw=10, delay="2ms")
for number, switch in enumerate((a, a, b), 1):
    net.addLink(net.addHost(f"h{number}"), switch)
net.start()
print("lost:", net.pingAll(timeout=5))
net.stop()
"""

WITH_OPEN_VSWITCH = """
import pathlib, subprocess, sys
from topo.mininet.launch import open_vswitch
with open_vswitch(pathlib.Path(sys.argv[1])) as env:
    sys.exit(subprocess.call(sys.argv[2:], env=env))
"""


def test_a_script_of_ones_own_with_and_without_agents(tmp_path):
    assert main(["mininet", "--write", str(tmp_path)]) == 0
    (tmp_path / "script.py").write_text(SCRIPT)
    python = Path(shutil.which("mn")).read_text().splitlines()[0].removeprefix("#!").split()
    command = [sys.executable, "-c", WITH_OPEN_VSWITCH, tmp_path, *python, tmp_path / "script.py"]
    assert "lost: 0" in run_apart(*command)
