"""Whatever another program puts in Open vSwitch, the table is read whole or not at all."""

import struct

import pytest

from ezsegway_core.model.entries import COOKIE, Bucket, Entry
from ezsegway_core.model.foreign_rules import ForeignRule
from ezsegway_core.model.match import match_of
from ezsegway_core.protocol.events import (
    Barrier,
    BarrierReplied,
    ForeignRulesRead,
    ReadForeignRules,
    ReadTable,
    SwitchConnected,
    TableRead,
    TableUnreadable,
    Write,
)
from tests.e2e.openflow import proxy
from tests.support.agent_rig import Relay, launcher

pytestmark = pytest.mark.ovs

OURS = Entry(COOKIE | 1, 1000, match_of(ipv4_dst="10.0.0.1"), (Bucket(2),))
ACTIONS = [
    "controller(meter_id=1,max_len=100)",
    "controller(userdata=01.02.03,pause)",
    "learn(table=1,limit=5,result_dst=reg0[0],NXM_OF_ETH_DST[]=NXM_OF_ETH_SRC[],output:in_port)",
    "ct(commit,zone=3,nat(src=10.0.0.1-10.0.0.9:1-9,random),exec(set_field:1->ct_mark))",
    "ct_clear,resubmit(,3),resubmit:2",
    "set_field:5->reg3,move:reg3->reg4,push:reg4,pop:reg5,output:reg5",
    "set_field:1.2.3.4->tun_dst,set_field:0x1234->tun_metadata0,2",
    "conjunction(1,1/2),conjunction(2,2/3)",
    "encap(nsh(md_type=1)),set_field:5->nsh_spi,encap(ethernet),2",
    "decap(),clone(dec_ttl(1,2),output(port=2,max_len=100))",
    "multipath(eth_src,50,hrw,12,0,reg0[0..3]),bundle(eth_src,0,hrw,ofport,members:1,2)",
    "sample(probability=1,collector_set_id=1),note:00.01,exit",
    "check_pkt_larger(1500)->reg0[0],delete_field:tun_metadata0",
    "meter:1,clear_actions,write_actions(group:5),write_metadata:1/1,goto_table:4",
    ",".join(["set_queue:1,2"] * 300),
]
MATCHES = [
    "tcp,tcp_flags=+syn-ack",
    "tcp,tp_dst=0x100/0xff00",
    "ip,nw_ttl=1,ip_frag=later",
    "tun_id=5,tun_src=1.2.3.0/24,tun_flags=+oam,tun_gbp_id=3",
    "tun_metadata0=0x12/0xff",
    "tun_metadata1",
    "tun_erspan_ver=1,tun_erspan_idx=3/7",
    "dl_type=0x894f,nsh_spi=5,nsh_mdtype=1,nsh_c1=1/1",
    "packet_type=(1,0x800),nw_dst=10.0.0.1",
    "icmp6,icmp_type=135,icmp_code=0,nd_reserved=1,nd_options_type=1",
    "pkt_mark=1/1,actset_output=2",
    "ct_state=+trk+est,ip,ct_label=1/1,ct_nw_src=10.0.0.0/8",
    "xxreg1=0x10000000000000001,metadata=1",
    "conj_id=1",
]


def add_odd_rules(bridge, extra="", matches=MATCHES):
    if "tun_metadata0" not in bridge.ofctl("dump-tlv-map"):
        options = "{class=1,type=0,len=4}->tun_metadata0,{class=1,type=1,len=0}->tun_metadata1"
        bridge.ofctl("add-tlv-map", options)
    bridge.ofctl("add-meter", "meter=1,pktps,stats,band=type=drop,rate=9")
    bridge.ofctl("add-group", f"group_id=5,type=ff,bucket=watch_port:1,actions={ACTIONS[0]}")
    rules = [f"ip,actions={each}" for each in ACTIONS] + [f"{each},actions=2" for each in matches]
    lines = [f"{extra}priority={2000 + n},{rule}" for n, rule in enumerate(rules)]
    bridge.ofctl("add-flows", "-", stdin="\n".join(lines))
    return len(rules)


def reconnect(relay):
    relay.send(("claim", None))
    return relay.next(SwitchConnected)


def test_no_foreign_rule_makes_the_table_unreadable(bridge, relay):
    count = add_odd_rules(bridge)
    assert relay.write(OURS) == {}
    connected = reconnect(relay)
    assert connected.ours == (OURS.key,)
    assert len(set(connected.others)) == count
    assert len(connected.foreign) == count - 3
    assert all(len(rule.text) <= 200 for rule in connected.foreign)
    (read,) = relay.confirm(ReadTable("s", 1))
    assert (read.entries, set(read.foreign)) == ((OURS,), set(connected.foreign))
    assert set(relay.foreign().foreign) == set(connected.foreign)


def test_nor_does_one_under_our_cookie(bridge, relay):
    add_odd_rules(bridge, f"cookie={COOKIE:#x},")
    (read,) = relay.confirm(ReadTable("s", 1))
    assert [entry.buckets for entry in read.entries] == [(Bucket(0),)] * len(ACTIONS)
    assert len(read.others) == len(MATCHES)
    assert set(relay.foreign().others) == set(read.others)


@pytest.mark.parametrize("host", ["ryu", "os-ken"])
def test_the_messages_that_odd_rules_cause_do_no_harm(bridge, host, capfd):
    with Relay(bridge, ["env", f"EZSEGWAY_HOST={host}", *launcher()]) as relay:
        bridge.call(relay.target)
        relay.next(SwitchConnected)
        # Open vSwitch 3.1 itself exits when it has to report a removed rule on tun_metadata.
        add_odd_rules(bridge, "send_flow_rem,", [m for m in MATCHES if "tun_metadata" not in m])
        bridge.ofctl("del-flows")
        loads = "5->reg3 1.2.3.4->tun_dst 0x12->tun_metadata0 7->pkt_mark 9->tun_erspan_idx"
        actions = "".join(f"set_field:{each}," for each in loads.split()) + ACTIONS[0]
        bridge.ofctl("add-flow", f"actions={actions},encap(nsh),controller")
        bridge.ofctl("packet-out", f"in_port=1,packet={'02' * 60},actions=table")
        assert relay.write(OURS) == {}
        assert relay.table() == {OURS}
    assert "Traceback" not in capfd.readouterr().err


def test_a_rule_is_described_by_what_it_can_catch(bridge, relay):
    ip = match_of(eth_type=0x800)
    expected = {
        "cookie=0x2a,priority=32768,ip,nw_dst=10.0.1.0/24 actions=drop": (
            match_of(ipv4_dst="10.0.1.0/24"),
            False,
        ),
        "priority=1,dl_type=0x88cc actions=CONTROLLER": (match_of(eth_type=0x88CC), False),
        "priority=2,vlan_tci=0x0000 actions=output:2,goto_table:1": (match_of(vlan_vid=0), False),
        "priority=3,vlan_vid=0x1000/0x1000 actions=NORMAL": (
            match_of(vlan_vid=(0x1000, 0x1000)),
            False,
        ),
        "priority=4,dl_vlan=5 actions=drop": (match_of(vlan_vid=5), False),
        "priority=5,ip,pkt_mark=0x1 actions=drop": (ip, True),
        "priority=6,ip,reg0=0x0,ct_state=0x0/0x20 actions=drop": (ip, False),
    }
    unreachable = ["reg0=1", "metadata=2/2", "ct_state=+trk", "conj_id=4", "table=1"]
    others = ["priority=7,ip actions=conjunction(4,1/2)", "priority=8,vlan_tci=0/0x1000 actions=1"]
    lines = [*expected, *others, *(f"{each} actions=drop" for each in unreachable)]
    bridge.ofctl("add-flows", "-", stdin="\n".join(lines))
    read = relay.foreign()
    assert len(read.others) == len(lines) - 1
    assert {
        rule.text: rule[1:3] for rule in read.foreign if rule.priority not in (7, 8)
    } == expected
    assert ForeignRule(7, ip, True, "priority=7,ip actions=conjunction") in read.foreign
    assert (8, match_of(vlan_vid=0), False) in [rule[:3] for rule in read.foreign]


def test_many_rules_of_ours_are_not_even_sent_and_no_foreign_one_is_missed(bridge, app):
    between = proxy.Proxy()
    with bridge.call_through(between, app):
        app.next(SwitchConnected)
        assert app.write(*(OURS._replace(priority=n) for n in range(300))) == {}
        cookies = [0, 2**64 - 2, *(COOKIE ^ 1 << bit for bit in range(48, 64))]
        lines = [f"cookie={c:#x},priority={n},arp,actions=1" for n, c in enumerate(cookies)]
        lines.append(f"cookie={COOKIE | 9:#x},pkt_mark=1,actions=1")
        bridge.ofctl("add-flows", "-", stdin="\n".join(lines))
        app.table()
        replies = []
        between.spoil = lambda data: replies.append(data) or data
        assert len(app.foreign().foreign) == len(lines)
        assert OURS.cookie.to_bytes(8, "big") not in b"".join(replies)


def test_the_answer_comes_before_a_later_barriers_and_protects_the_rule(bridge, relay):
    bridge.ofctl("add-flow", "priority=1000,ip,nw_dst=10.0.0.1,actions=4")
    relay.send(ReadForeignRules("s", 5), Write("s", 1, OURS._replace(priority=1)), Barrier("s", 6))
    assert [type(relay.event()), relay.event()] == [ForeignRulesRead, BarrierReplied("s", 6)]
    assert "another program's rule" in relay.write(OURS)[1]
    bridge.ofctl("del-flows")
    assert relay.foreign() == ForeignRulesRead("s", 1, (), ())
    assert relay.write(OURS) == {}


def refusal(code):
    return lambda reply: proxy.message(proxy.ERROR, reply[4:8], struct.pack("!HH", 1, code))


def cut_short(reply):
    return proxy.message(proxy.REPLY, reply[4:8], reply[8:-8])


def never_ending(reply):
    return reply[:11] + b"\1" + reply[12:]


def spoiling(subjects, how):
    return lambda data: (
        how(data) if any(proxy.is_about(data, proxy.REPLY, each) for each in subjects) else data
    )


@pytest.mark.parametrize(
    ("subject", "how", "words"),
    [
        (proxy.FLOWS, cut_short, "cut short"),
        (proxy.GROUPS, refusal(5), "its groups cannot be read: the switch refused"),
        (proxy.METERS, never_ending, "its meters cannot be read: the last part"),
    ],
)
def test_a_table_read_in_part_is_reported_and_read_again(bridge, app, subject, how, words):
    between = proxy.Proxy()
    with bridge.call_through(between, app):
        app.next(SwitchConnected)
        app.write(OURS)
        between.spoil = spoiling([subject], how)
        app.send(ReadTable("s", 4))
        event = app.event()
        between.spoil = lambda data: data
        assert isinstance(event, TableUnreadable)
        assert words in event.reason
        assert app.event() == TableRead("s", 4, (OURS,))


def test_a_switch_is_ready_only_once_it_is_read_but_may_lack_features(bridge, app):
    between = proxy.Proxy()
    between.spoil = spoiling([proxy.FLOWS], refusal(2))
    with bridge.call_through(between, app):
        assert "its rules cannot be read" in app.next((TableUnreadable, SwitchConnected)).reason
        between.spoil = spoiling([proxy.GROUPS, proxy.METERS, proxy.TABLE_FEATURES], refusal(2))
        assert app.next(SwitchConnected).table_size is None
        between.spoil = spoiling([proxy.FLOWS], refusal(5))
        assert isinstance(app.foreign(), TableUnreadable)
        between.spoil = lambda data: data
        assert app.next(ForeignRulesRead).id == 1
