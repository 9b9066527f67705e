"""The OpenFlow channel and the runtime, under Ryu, against Open vSwitch."""

import pytest

from ezsegway_core.model.entries import COOKIE, POP, Bucket, Entry
from ezsegway_core.model.match import FIELDS, match_of
from ezsegway_core.protocol.events import (
    PortChanged,
    SwitchConnected,
    SwitchDisconnected,
    WriteFailed,
)
from tests.support.agent_rig import LOCAL, Relay, eventually

pytestmark = pytest.mark.ovs

MAC = "02:00:00:00:00:01"
MATCHES = [
    {},
    {"in_port": 1, "eth_src": MAC, "eth_dst": (MAC, "ff:00:00:00:00:ff")},
    {"vlan_vid": 0},
    {"vlan_vid": (0x1000, 0x1000)},
    {"vlan_vid": 5, "vlan_pcp": 3},
    {"ipv4_src": "10.0.0.0/8", "ipv4_dst": "10.1.2.3", "ip_dscp": 46, "ip_ecn": 1},
    {"eth_type": 0x800, "tcp_src": 1, "tcp_dst": 80},
    {"eth_type": 0x86DD, "udp_src": 1, "udp_dst": 53},
    {"eth_type": 0x800, "sctp_src": 1, "sctp_dst": 2},
    {"eth_type": 0x800, "icmpv4_type": 8, "icmpv4_code": 0},
    {"arp_op": 1, "arp_spa": "10.0.0.0/24", "arp_tpa": "10.0.0.1", "arp_sha": MAC, "arp_tha": MAC},
    {"ipv6_src": "2001:db8::/32", "ipv6_dst": "2001:db8::1", "ipv6_flabel": 7},
    {"ipv6_flabel": (0x10, 0xF0)},
    {"eth_type": 0x86DD, "icmpv6_code": 0, "ipv6_nd_target": "fe80::1", "ipv6_nd_sll": MAC},
    {"eth_type": 0x86DD, "ipv6_nd_tll": MAC},
    {"eth_type": 0x8847, "mpls_label": 99, "mpls_tc": 1, "mpls_bos": 1},
]
DIRECT = (Bucket(2),)
SPLIT = (Bucket(3, 2), Bucket(2, 5, 3072))


def entry(buckets=DIRECT, host=1, **more):
    return Entry(COOKIE | host, 1000, match_of(ipv4_dst=f"10.0.0.{host}"), buckets, **more)


def reconnect(bridge, relay):
    relay.send(("claim", None))
    assert relay.event() == SwitchDisconnected("s")
    return relay.event()


def test_every_field_is_read_back_as_written(relay):
    entries = [
        Entry(COOKIE | n, n, match_of(**each), (Bucket(2),)) for n, each in enumerate(MATCHES)
    ]
    untried = set(FIELDS) - {name for each in entries for name, _, _ in each.match}
    assert untried == {"pbb_isid", "ipv6_exthdr"}  # Open vSwitch has neither
    assert relay.write(*entries) == {}
    assert relay.table() == set(entries)
    assert relay.write(*(each.removal() for each in entries)) == {}
    assert relay.table() == set()


def test_groups_and_meters_come_and_go_with_their_rule(bridge, relay):
    tagged = Entry(COOKIE, 40000, match_of(vlan_vid=3072), (Bucket(1, 1, POP),))
    for written, held in [
        (entry(SPLIT), (2, 1, 0)),
        (entry(SPLIT, meter_kbps=500), (2, 1, 1)),
        (entry((Bucket(2), Bucket(3)), copy=True, meter_kbps=1), (2, 1, 1)),
        (entry((Bucket(2, 1, 4094),), meter_kbps=10**7), (2, 0, 1)),
        (entry(), (2, 0, 0)),
    ]:
        assert relay.write(written, tagged) == {}
        assert relay.table() == {written, tagged}
        eventually(lambda held=held: bridge.count() == held)


def test_the_last_of_several_writes_to_one_rule_wins(bridge, relay):
    versions = [entry((Bucket(2, n), Bucket(3)), meter_kbps=n) for n in range(1, 20)]
    assert relay.write(*versions, versions[0].removal(), versions[3]) == {}
    eventually(lambda: bridge.count() == (1, 1, 1))
    assert relay.table() == {versions[3]}
    relay.write(versions[3].removal())
    eventually(lambda: bridge.count() == (0, 0, 0))


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        (entry((Bucket(2), Bucket(0xFFFFFF)), meter_kbps=9), "port is not valid"),
        (entry((Bucket(0xFFFFFF),), meter_kbps=9), "port is not valid"),
        (entry(meter_kbps=0), "refused the meter"),
        (entry(SPLIT[::-1], meter_kbps=2**32), "not sent"),
        (entry()._replace(cookie=5), "outside our range"),
    ],
)
def test_a_failed_write_leaves_the_old_rule_and_nothing_else(bridge, relay, bad, words):
    old, other = entry(SPLIT, meter_kbps=500), entry(host=2)
    relay.write(old)
    errors = relay.write(other, bad, other)
    assert list(errors) == [2]
    assert words in errors[2]
    eventually(lambda: bridge.count() == (2, 1, 1))
    assert relay.table() == {old, other}


def test_connecting_adopts_our_rules_and_removes_only_our_orphans(bridge, relay):
    kept = entry(SPLIT, meter_kbps=500)
    relay.write(kept)
    for id in (5, 0xE5E60100):
        bridge.ofctl("add-group", f"group_id={id},type=all,bucket=output:1")
        bridge.ofctl("add-meter", f"meter={id},kbps,band=type=drop,rate=1")
    assert isinstance(reconnect(bridge, relay), SwitchConnected)
    eventually(lambda: bridge.count() == (1, 2, 2))
    assert relay.table() == {kept}
    relay.write(kept.removal())
    eventually(lambda: bridge.count() == (0, 1, 1))
    assert "group_id=5," in bridge.ofctl("dump-groups")
    assert "meter=5 " in bridge.ofctl("dump-meters")


def test_another_programs_rule_is_neither_read_replaced_nor_deleted(bridge, relay):
    bridge.ofctl("add-flow", "cookie=9,priority=1000,ip,nw_dst=10.0.0.1,actions=4")
    assert relay.table() == set()
    assert "another program's rule" in relay.write(entry())[1]
    assert relay.write(entry().removal()) == {}
    assert "actions=output:4" in bridge.ofctl("dump-flows")


def test_a_rule_that_was_tampered_with_has_port_zero_and_can_be_mended(bridge, relay):
    relay.write(entry(SPLIT))
    bridge.ofctl("mod-group", f"group_id={_group_id(bridge)},type=all")
    assert relay.table() == {entry((Bucket(0),))}
    assert relay.write(entry(SPLIT)) == {}
    assert relay.table() == {entry(SPLIT)}
    bridge.ofctl("mod-flows", "ip,actions=dec_ttl,2")
    assert relay.table() == {entry((Bucket(0),))}


def _group_id(bridge):
    return bridge.ofctl("dump-groups").partition("group_id=")[2].partition(",")[0]


def test_a_table_larger_than_one_reply_is_read_whole(relay):
    entries = [Entry(COOKIE, n, (), (Bucket(2),)) for n in range(1000)]
    assert relay.write(*entries) == {}
    assert relay.table() == set(entries)


def test_table_size_and_ports(bridge, relay):
    bridge.limit(2)
    bridge.ofctl("add-flow", "priority=0,actions=drop")
    bridge.run("ip link set br0p4 down")
    try:
        assert relay.event() == PortChanged("s", 4, False)
        assert reconnect(bridge, relay)[:4] == ("s", 7, frozenset({4, LOCAL}), 1)
    finally:
        bridge.run("ip link set br0p4 up")
    assert relay.event() == PortChanged("s", 4, True)
    errors = relay.write(entry(), entry(SPLIT, host=2))
    assert errors == {2: "the flow table is full: OFPFMFC_TABLE_FULL(1)"}
    eventually(lambda: bridge.count() == (2, 0, 0))


def test_other_apps_flow_mods_take_the_same_path(bridge, relay):
    good, refused, malformed = {"cookie": 3}, {"command": 99}, {"priority": -1}
    events = relay.confirm(*(("flow_mod", *each) for each in enumerate([good, refused, malformed])))
    assert sorted(event.id for event in events if isinstance(event, WriteFailed)) == [1, 2]
    assert "cookie=0x3," in bridge.ofctl("dump-flows")


def test_a_switch_is_renamed_while_connected(relay):
    relay.send(("name", None))
    assert relay.event() == SwitchDisconnected("s")
    relay.send(("name", "t"))
    assert relay.event()[:2] == ("t", 7)


def test_the_loop_outlives_an_exception_and_keeps_its_timer(relay):
    relay.send(("no such action",))
    relay.send(("timer", 5))
    kind, late_ms = relay.event()
    assert kind == "timer"
    assert late_ms >= 0


def test_a_newer_generation_fences_the_older(bridge, relay):
    with Relay(bridge) as rival:
        bridge.call(relay.target, rival.target)
        assert isinstance(rival.event(), SwitchConnected)
        for app, generation in ((relay, 1), (rival, 2)):
            app.send(("claim", generation, 1))
            assert [type(app.event()), type(app.event())] == [SwitchDisconnected, SwitchConnected]
        relay.send(("flow_mod", 1, {}))
        assert [relay.event(), relay.event()] == [SwitchDisconnected("s"), ("deposed", 1)]
        relay.send(("claim", 3, 0))  # not even with a higher fence
        assert relay.event() == ("deposed", 3)
        assert rival.write(entry()) == {}
    assert bridge.count() == (1, 0, 0)


def test_a_narrow_id_range_is_kept_to(bridge):
    with Relay(bridge, group_ids="10-11") as relay:
        bridge.call(relay.target)
        relay.event()
        errors = relay.write(*(entry(SPLIT, host) for host in (1, 2, 3)))
        assert errors == {3: "the rule was not sent: all 2 group ids of our range are in use"}
        assert _group_id(bridge) in ("10", "11")
