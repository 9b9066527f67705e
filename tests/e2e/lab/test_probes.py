from dataclasses import replace

import pytest

from ezsegway_core.model.errors import InputError
from ezsegway_core.model.flows import Configuration, Route
from ezsegway_core.model.match import match_of
from tests.support.networks import SQUARE, flows, output, plant
from topo.lab import Lab

pytestmark = pytest.mark.ovs

RED = flows(red="abd")
MATCHES = [
    {"ipv4_dst": "10.1.0.0/16", "udp_dst": 53},
    {"ipv4_src": "10.2.0.0/24", "ipv4_dst": "10.2.1.1", "tcp_src": 80, "ip_dscp": 46, "ip_ecn": 1},
    {"ipv6_dst": "2001:db8:1::/48", "tcp_dst": 443, "ipv6_flabel": 77},
    {"ipv6_dst": "2001:db8:2::1", "icmpv6_type": 128},
    {"ipv4_dst": "10.3.0.1", "vlan_vid": 7, "vlan_pcp": 3},
    {"ipv4_dst": "10.3.0.2", "vlan_vid": [0x1000, 0x1000]},
    {"ipv4_dst": "10.3.0.3", "vlan_vid": 0},
    {"ipv4_dst": "10.4.0.1", "icmpv4_type": 8},
    {"ipv4_dst": "10.5.0.1", "sctp_dst": 9899},
    {"ipv4_dst": "10.6.0.1", "in_port": 17},
    {"eth_type": 0x88B5, "eth_dst": ["02:aa:00:00:00:00", "ff:ff:00:00:00:00"]},
    {"arp_tpa": "10.7.0.1", "arp_op": 1},
    {"eth_type": 0x8847, "mpls_label": 99},
]


def changed(configuration, **fields):
    return Configuration.of(replace(flow, **fields) for flow in configuration.flows.values())


def probe(lab, *configurations, count=20, **options):
    report = lab.probes(*configurations, rate=400, **options).wait(count).stop()
    assert report.lab_drops == 0
    assert all(flow.sent >= count for flow in report.flows.values())
    return report


@pytest.mark.parametrize("tag", [0, 3072])
def test_a_healthy_network_shows_no_fault_for_any_match(lab, tag):
    red = RED.flows["red"]
    many = Configuration.of(
        replace(
            red,
            id=str(index),
            match=match_of(**match),
            routes=(Route(("a", "b", "d"), 1, tag and tag + index),),
        )
        for index, match in enumerate(MATCHES)
    )
    lab.install(many)
    report = probe(lab, many, connections=3)
    assert report.faults() == {}
    assert report.flows.keys() == many.flows.keys()
    assert report.total.paths == {("a", "b", "d"): report.total.sent}
    assert lab.table_differences(many) == []


def test_black_hole(lab):
    both = flows(red="abd", blue="acd")
    lab.install(both)
    plant(lab, "b", "drop")
    report = probe(lab, both)
    assert report.faults() == {"red": {"lost": report.flows["red"].sent}}


def test_loop(lab):
    lab.install(RED)
    plant(lab, "b", output("b", "c"))
    plant(lab, "c", output("c", "a"))
    red = probe(lab, RED).flows["red"]
    assert red.faults() == {"lost": red.sent, "looped": red.sent}


def test_copies_that_meet_again_are_duplicates_and_no_loop(lab):
    lab.install(RED)
    plant(lab, "a", f"{output('a', 'b')},{output('a', 'c')}")
    plant(lab, "c", output("c", "b"))
    red = probe(lab, RED).flows["red"]
    assert red.faults() == {"duplicated": red.sent}
    assert red.paths == {tuple("abd"): red.sent, tuple("acbd"): red.sent}


def test_a_move_to_a_faster_path_reorders(lab):
    slow = flows(red="acd")
    lab.install(slow)
    plant(lab, "b", output("b", "d"))
    with lab.probes(slow, RED, rate=1000) as probes:
        plant(lab, "a", output("a", "b"))
        probes.wait(100)
    red = probes.stop().flows["red"]
    assert red.faults().keys() == {"reordered"}
    assert red.paths.keys() == {tuple("acd"), tuple("abd")}


def test_misdelivery(lab):
    lab.install(RED)
    plant(lab, "b", output("b", "b"))
    red = probe(lab, RED).flows["red"]
    assert red.faults() == {"lost": red.sent, "misdelivered": red.sent}


@pytest.mark.parametrize(
    ("vlan", "match", "action"), [(0, "ip", "push_vlan:0x8100"), (7, "dl_vlan=7", "pop_vlan")]
)
def test_a_tag_left_on_or_taken_off_is_damage(lab, vlan, match, action):
    lab.install(RED)
    plant(lab, "b", f"{action},{output('b', 'd')}", match)
    red = probe(lab, RED, vlan=vlan).flows["red"]
    assert red.faults() == {"damaged": red.sent}


def test_many_connections_take_both_paths_of_a_split(lab):
    split = changed(RED, routes=(Route(tuple("abd"), 3), Route(tuple("acd"), 1)), egress_port=9)
    lab.install(split)
    red = probe(lab, split, count=200, connections=100).flows["red"]
    assert red.faults() == {}
    assert red.paths[tuple("abd")] > red.paths[tuple("acd")] > 0


def test_multicast_must_reach_each_lasting_member(lab):
    tree = changed(RED, routes=(Route(tuple("abd")), Route(tuple("ac"))), multicast=True)
    lab.install(tree)
    assert probe(lab, tree).faults() == {}
    plant(lab, "c", "drop")
    red = probe(lab, tree).flows["red"]
    assert red.faults() == {"lost": red.sent}
    assert probe(lab, tree, changed(RED, multicast=True)).faults() == {}


def test_prefixes_are_probed_from_each_switch_and_past_longer_ones(lab):
    table = Configuration(
        prefixes={
            "10.0.0.0/8": {"a": "b", "b": "d", "d": "d"},
            "10.0.0.0/9": {"a": "c", "c": "c"},
            "2001:db8::/32": {"d": "b", "b": "b"},
        }
    )
    lab.install(table)
    report = probe(lab, table, connections=5)
    assert report.faults() == {}
    assert {name: "".join(*flow.paths) for name, flow in report.flows.items()} == {
        "10.0.0.0/8 from a": "abd",
        "10.0.0.0/8 from b": "bd",
        "10.0.0.0/9 from a": "ac",
        "10.0.0.0/9 from b": "bd",
        "2001:db8::/32 from d": "db",
    }


def test_a_cut_link_loses_probes_until_it_is_mended(lab):
    lab.install(RED)
    lab.cut_link("a", "b")
    ports = [(near, SQUARE.port(near, far)) for near, far in ("ab", "ba", "bd")]
    assert [lab.bridges.is_up(port) for port in ports] == [False, False, True]
    assert probe(lab, RED).total.received == 0
    lab.mend_link("a", "b")
    assert probe(lab, RED).faults() == {}


def test_a_full_link_drops_as_overload():
    with Lab(SQUARE, buffer_ms=50) as lab:
        lab.install(RED)
        within = lab.probes(RED, load=1, size=1000).wait(40).stop().total
        beyond = lab.probes(RED, load=6, size=1000).wait(200).stop().total
    assert within.faults() == {}
    assert beyond.lost == beyond.overload_drops > beyond.sent / 3


def test_probing_nothing_is_an_error(lab):
    with pytest.raises(InputError, match="nothing to probe"):
        lab.probes(RED, flows(blue="abd"))
    with pytest.raises(InputError, match="green"):
        lab.probes(RED, only=["red", "green"])


@pytest.mark.parametrize("bad", [{"rate": 0}, {"size": 9000}, {"connections": 0}, {"vlan": 4095}])
def test_a_bad_shape_is_named(lab, bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        lab.probes(RED, **bad)
