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
dpctl dump-flows
sh ovs-ofctl dump-flows s1 | sed 's/^/plain/'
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
    assert re.search(r"^ cookie=0xe5e6", output, re.M) and "plain cookie=0xe5e6" in output, output
    sent, received = map(
        int, re.search(r"(\d+) packets transmitted, (\d+) received", output).groups()
    )
    assert sent > 50 and received >= sent - 1, output  # the last may still be on its way


FAIL_TO_START = """
ip link add other-eth1 type veth peer name other-eth2
{python} -m ezsegway_cli mininet --write .
{python} -c '{with_open_vswitch}' . sh -c '
    mn --custom ezsegway_mininet.py --controller none {arguments}; echo "status $?"
    ovs-vsctl list-br | sed "s/^/left: /"'
ip -brief link show type veth | sed 's/^/left: /'
"""


@pytest.mark.parametrize(
    "arguments",
    [
        "--switch ezsegway,api_port=99999 --topo linear,2",  # the global app ends
        "--switch ezsegway --topo linear,2 --link tc,bw=wide",  # Mininet raises an exception
    ],
)
def test_a_failed_start_removes_its_own_network_and_no_other(arguments, tmp_path):
    script = FAIL_TO_START.format(
        python=sys.executable, with_open_vswitch=WITH_OPEN_VSWITCH, arguments=arguments
    )
    output = run_apart("sh", "-c", f"cd {tmp_path}\n{script}")
    assert "status 1" in output, output
    assert sorted(re.findall(r"^left: ([\w-]+)", output, re.M)) == ["other-eth1", "other-eth2"]


@pytest.mark.parametrize(
    ("obstacle", "advice"),
    [
        ("subprocess.run('ip link add s2-eth1 type veth'.split())", "mn -c"),
        ("taken = socket.create_server(('127.0.0.1', 8080))", "--port"),
    ],
)
def test_what_is_in_the_way_is_named_before_anything_starts(obstacle, advice):
    script = f"import socket, subprocess; {obstacle}; from ezsegway_cli.main import main"
    output = run_apart(sys.executable, "-c", f"{script}; assert main(['mininet']) == 1")
    assert advice in output and "Creating network" not in output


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
