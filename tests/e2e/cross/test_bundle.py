"""Agents run from the bundle alone on an emulated CPU, beside native ones, on real switches."""

from __future__ import annotations

import json
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pytest

from benchmarks.harness.lab_rig import body, connect
from ezsegway_cli.client import Client
from ezsegway_core.model.entries import COOKIE
from ezsegway_core.model.flows import Configuration
from ezsegway_core.model.scenario import Scenario, read_scenario
from topo.lab import Lab, ProbeReport
from topo.lab.namespace import wait_until

pytestmark = pytest.mark.cross

CPUS = {"s390x": ["big", 64], "ppc64el": ["little", 64], "armhf": ["little", 32]}
FOREIGN, NATIVE = ("a", "b", "c"), ("up1", "down1", "down2")  # up2 has no agent
UPPER, LOWER = (("a", f"{side}1", "b", f"{side}2", "c") for side in ("up", "down"))
# No value reads the same with its bytes swapped.
MATCHES = {
    "four": {"ipv4_dst": "10.1.2.0/23", "ip_proto": 6, "tcp_dst": 0x1234},
    "six": {"ipv6_dst": "2001:db8:102:300::/56", "ip_proto": 6, "tcp_dst": 0x5678},
}
REPORT = """
import json, struct, sys
import eventlet
eventlet.monkey_patch()
import local_agent.app, local_agent.launcher
files = {name: getattr(module, "__file__", None) for name, module in list(sys.modules.items())}
print(json.dumps([[sys.byteorder, 8 * struct.calcsize("P")], files]))
"""


def scenario(**route: Any) -> Scenario:
    hops = [hop for path in (UPPER, LOWER) for hop in zip(path, path[1:])]
    links = [{"a": a, "b": b, "capacity": 100, "latency_ms": 10} for a, b in hops]
    flows = [{"id": name, "volume": 1, "match": match, **route} for name, match in MATCHES.items()]
    return read_scenario({"topology": {"links": links}, "target": {"flows": flows}}).wired()


UP, DOWN = (scenario(path=list(path)).target for path in (UPPER, LOWER))
SPLIT = scenario(
    paths=[{"path": list(UPPER), "weight": 1}, {"path": list(LOWER), "weight": 3}]
).target


@pytest.fixture(scope="module")
def report(python: list[str]) -> Any:
    command = ["env", "EVENTLET_NO_GREENDNS=yes", *python, "-c", REPORT]
    return json.loads(subprocess.check_output(command, timeout=600))


@pytest.fixture(scope="module")
def network(
    python: list[str], report: Any, tmp_path_factory: pytest.TempPathFactory
) -> Iterator[tuple[Lab, Client]]:
    """`report` has compiled the modules, which under emulation could outlast the lab's patience."""
    with Lab(
        scenario(path=list(UPPER)).topology,
        agents=[*FOREIGN, *NATIVE],
        interpreters=dict.fromkeys(FOREIGN, python),
        queue_ms=200,  # emulators keep the machine busy, so packets may be late
        log_directory=tmp_path_factory.mktemp("logs"),
    ) as lab:
        yield lab, connect(lab)
        assert [name for name in FOREIGN if "Traceback" in lab.agents[name].log] == []


@pytest.fixture
def client(network: tuple[Lab, Client]) -> Client:
    return network[1]


@pytest.fixture
def lab(network: tuple[Lab, Client], client: Client) -> Lab:
    client.wait_ready(60)
    apply(client, UP)
    return network[0]


def apply(client: Client, target: Configuration, **options: Any) -> None:
    update = client.apply(body(target, **options))
    assert update["status"] == "completed", update


def reroute(
    lab: Lab, client: Client, before: Configuration, after: Configuration, **options: Any
) -> ProbeReport:
    with lab.probes(before, after, connections=64) as probes:
        probes.wait(10)
        apply(client, after, **options)
        probes.wait(100)
    report = probes.stop()
    assert report.flows.keys() == MATCHES.keys()
    assert report.total.faults().keys() <= {"reordered"}, report  # order is not promised
    assert lab.table_differences(after) == []
    return report


def test_the_cpu_is_foreign_and_the_modules_are_the_bundles(
    report: Any, arch: str, system: Path, bundle: Path
) -> None:
    cpu, files = report
    assert cpu == CPUS[arch]
    paths = {name: Path(file) for name, file in files.items() if file}
    bundled = {name for name, path in paths.items() if path.is_relative_to(bundle)}
    assert bundled >= {"local_agent.app", "ezsegway_core.protocol", "os_ken", "eventlet", "msgpack"}
    assert {n: p for n, p in paths.items() if n not in bundled and system not in p.parents} == {}
    debians = {n.partition(".")[0] for n, p in paths.items() if "dist-packages" in p.parts}
    assert debians == {"greenlet"}


def test_foreign_and_native_agents_reroute_ipv4_and_ipv6(lab: Lab, client: Client) -> None:
    for name, agent in lab.agents.items():
        assert agent.process
        program = Path(f"/proc/{agent.process.pid}/exe").resolve().name
        assert program.startswith("qemu-") == (name in FOREIGN), (name, program)
    for flow in reroute(lab, client, UP, DOWN).flows.values():
        assert flow.paths.keys() >= {UPPER, LOWER}


def test_a_weighted_split(lab: Lab, client: Client) -> None:
    reroute(lab, client, UP, SPLIT)
    assert any("type=select" in group for group in lab.dump("a").groups.values())
    with lab.probes(SPLIT, connections=200, rate=200) as probes:
        probes.wait(200)
    for flow in probes.stop().flows.values():
        at_b = [path[1] for path, count in flow.paths.items() for _ in range(count)]
        assert 0 < at_b.count("up1") < at_b.count("down1")
    reroute(lab, client, SPLIT, DOWN)


def test_a_per_packet_update(lab: Lab, client: Client) -> None:
    # The tagged rules are gone by the end, so the switches log what they are sent.
    lab.namespace.run("ovs-appctl", "vlog/set", "vconn:console:dbg")
    report = reroute(lab, client, UP, DOWN, guarantee="per-packet")
    lab.namespace.run("ovs-appctl", "vlog/set", "vconn:console:info")
    assert report.total.paths.keys() == {UPPER, LOWER}
    log = (lab.directory / "ovs-vswitchd.log").read_text()
    assert "push_vlan" in log and "pop_vlan" in log


def test_a_restarted_agent_reads_its_table_back(lab: Lab, client: Client) -> None:
    apply(client, SPLIT)
    assert lab.table_differences(SPLIT) == []
    before = lab.dump("a")
    with lab.probes(SPLIT, connections=64) as probes:
        lab.agents["a"].kill()
        # Only reading can find this rule, and a misread one would be reported beside it.
        lab.ofctl("a", "add-flow", f"cookie={COOKIE | 1},priority=7,arp,actions=output:1")
        lab.agents["a"].start()
        wait_until(lambda: client.status()["drift"], "the stray rule to be found")
        wait_until(lambda: not lab.table_differences(SPLIT), "the stray rule to go")
    assert [(d["switch"], d["rule"]) for d in client.status()["drift"]] == [("a", "stray")]
    assert lab.dump("a") == before
    assert probes.stop().faults() == {}
    client.wait_ready(60)
    reroute(lab, client, SPLIT, DOWN)
