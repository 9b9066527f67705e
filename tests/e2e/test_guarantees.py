"""Probes check each promise on real switches, beside a run that goes without it."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from benchmarks.harness.examples import example
from ezsegway_core.model.formats.reader import Field
from ezsegway_core.model.rules import prefix_rule
from ezsegway_core.model.scenario import configuration_json, read_configuration, read_scenario
from topo.lab import Lab

pytestmark = pytest.mark.ovs

LATENCY_MS = 25
"""Long enough for several probes to be on each link whenever a rule changes."""


def update(lab, body, guarantee="ez-segway"):
    request = {**body, "options": {"guarantee": guarantee}}
    status, answer = lab.global_app.request("POST", "/ezsegway/v1/updates?wait=60", request)
    assert answer.get("status") == "completed", (status, answer)
    return answer


def under_probes(lab, before, after, change, **how):
    with lab.probes(before, after, rate=150, **how) as probes:
        change()
        probes.wait(10)
    return probes.stop()


def harm(report):
    """Neither guarantee promises order."""
    return report.total.faults().keys() - {"reordered"}


@pytest.fixture(scope="module")
def triangle():
    topology = example("destinations-overlapping").topology
    links = tuple(replace(link, latency_ms=LATENCY_MS) for link in topology.links)
    with Lab(replace(topology, links=links), agents=["a", "b"]) as lab:
        lab.start()
        yield lab


def test_no_destination_loops(triangle):
    """IPv4 needs helper rules. For IPv6, new weights make a and b change places."""
    lab, s = triangle, example("destinations-overlapping")
    bodies = [
        {
            "prefixes": [
                *configuration_json(side)["prefixes"],
                {"prefix": "2001:db8::/32", "egress": "c"},
            ],
            "weights": [{"a": costly, "b": "c", "weight": 1000}],
        }
        for side, costly in ((s.current, "a"), (s.target, "b"))
    ]
    before, after = (read_configuration(Field(body), lab.topology) for body in bodies)
    update(lab, bodies[0], "destination-based")
    report = under_probes(lab, before, after, lambda: update(lab, bodies[1], "destination-based"))
    assert len(report.flows) == 8
    assert not harm(report)
    assert all(len(flow.paths) == 2 for flow in report.flows.values())
    assert lab.table_differences(after) == []

    def push(switch):
        for prefix, hops in before.prefixes.items():
            if switch in hops and hops[switch] != after.prefixes[prefix][switch]:
                match = f"ipv6,ipv6_dst={prefix}" if ":" in prefix else f"ip,nw_dst={prefix}"
                priority = prefix_rule(switch, prefix, switch).priority
                port = lab.topology.port(switch, hops[switch])
                lab.ofctl(switch, "add-flow", f"priority={priority},{match},actions=output:{port}")

    def push_all_at_once():
        with ThreadPoolExecutor() as pool:
            list(pool.map(push, lab.topology.switches))

    control = under_probes(lab, after, before, push_all_at_once)
    assert control.lab_drops == 0
    # OpenFlow drops a packet that would leave by the port that it came in on.
    assert control.total.lost + control.total.looped > 0


def two_diamonds(upper, lower):
    links = ["a-up1", "up1-b", "b-up2", "up2-c", "a-down1", "down1-b", "b-down2", "down2-c"]
    links = [
        {**dict(zip("ab", link.split("-"))), "capacity": 100, "latency_ms": LATENCY_MS}
        for link in links
    ]
    current, target = (
        {"flows": [{"id": "f", "volume": 1, "path": path}]} for path in (upper, lower)
    )
    document = {"topology": {"links": links}, "current": current, "target": target}
    return read_scenario(document).wired()


UPPER, LOWER = (("a", f"{side}1", "b", f"{side}2", "c") for side in ("up", "down"))
DIAMONDS = two_diamonds(list(UPPER), list(LOWER))


@pytest.fixture(scope="module")
def diamonds():
    with Lab(DIAMONDS.topology, agents=["a", "b", "up1"]) as lab:
        lab.start()
        yield lab


def move_down(lab, guarantee, vlan):
    before, after = DIAMONDS.current, DIAMONDS.target
    update(lab, configuration_json(before))
    report = under_probes(
        lab, before, after, lambda: update(lab, configuration_json(after), guarantee), vlan=vlan
    )
    assert not harm(report)
    assert lab.table_differences(after) == []
    return set(report.total.paths)


@pytest.mark.parametrize("vlan", [0, 7], ids=["untagged", "with a tag of their own"])
def test_no_packet_takes_a_mixed_path(diamonds, vlan):
    assert move_down(diamonds, "per-packet", vlan) == {UPPER, LOWER}


def test_without_the_guarantee_packets_do(diamonds):
    assert move_down(diamonds, "ez-segway", vlan=0) > {UPPER, LOWER}
