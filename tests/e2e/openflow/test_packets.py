"""What the channel's rules do to real packets, on Open vSwitch's stock settings."""

import socket
import struct
from collections import Counter
from contextlib import ExitStack

import pytest

from ezsegway_core.model.entries import COOKIE, POP, Bucket, Entry
from ezsegway_core.model.match import match_of
from tests.support.agent_rig import PORTS

pytestmark = pytest.mark.ovs

SOL_PACKET, PACKET_AUXDATA, ETH_P_ALL, VLAN_VALID = 263, 8, 3, 0x10
TAG = 3072


def vlan(tci):
    return struct.pack("!HH", 0x8100, tci)


def frame(host, tags=b"", source=1):
    ip = struct.pack("!BxH4xBB2xBxH4B", 0x45, 60, 64, 17, 10, source, 10, 1, 0, host)
    udp = struct.pack("!HHH2x32x", 9, 9, 40)
    return bytes.fromhex("020000000002 020000000001") + tags + b"\x08\x00" + ip + udp


class Tap:
    def __init__(self, raw):
        self.send = raw.send
        self._raw = raw

    def receive(self):
        """The frame as it was on the wire: Linux moves the outer tag into ancillary data."""
        data, ((_, _, extra),), _, _ = self._raw.recvmsg(2048, 64)
        status, tci, tpid = struct.unpack("=I12xHH", extra)
        return (
            data[:12] + struct.pack("!HH", tpid, tci) + data[12:] if status & VLAN_VALID else data
        )


@pytest.fixture
def taps(bridge):
    with ExitStack() as stack:
        raws = {n: bridge.socket(socket.AF_PACKET, socket.SOCK_RAW) for n in PORTS}
        for n, raw in raws.items():
            stack.enter_context(raw).setsockopt(SOL_PACKET, PACKET_AUXDATA, 1)
            raw.bind((f"br0p{n}", ETH_P_ALL))
        yield {n: Tap(raw) for n, raw in raws.items()}


@pytest.fixture
def install(bridge, relay):
    def install(*entries):
        assert relay.write(*entries) == {}
        bridge.run("ovs-appctl revalidator/purge")

    return install


def ingress(*buckets, **more):
    return Entry(COOKIE, 1000, match_of(in_port=1, ipv4_dst="10.1.0.1"), buckets, **more)


@pytest.mark.parametrize("own_tag", [b"", vlan(5), vlan(0xA005)], ids=["plain", "vlan", "pcp"])
@pytest.mark.parametrize("grouped", [False, True])
def test_our_tag_goes_outside_and_the_packet_leaves_as_it_came(install, taps, own_tag, grouped):
    buckets = [Bucket(2, 1, TAG)] * (1 + grouped)
    install(ingress(*buckets), Entry(COOKIE, 40000, match_of(vlan_vid=TAG), (Bucket(4, 1, POP),)))
    sent = frame(1, own_tag)
    taps[1].send(sent)
    tagged = taps[2].receive()
    tpid, tci = struct.unpack_from("!HH", tagged, 12)
    assert (tpid, tci & 0xFFF) == (0x8100, TAG)
    assert tagged[:12] + tagged[16:] == sent
    taps[3].send(tagged)
    assert taps[4].receive() == sent


def test_each_copy_has_its_own_tag(install, taps):
    install(ingress(Bucket(2, 1, TAG), Bucket(3), copy=True))
    taps[1].send(frame(1))
    assert taps[2].receive() == frame(1, vlan(TAG))
    assert taps[3].receive() == frame(1)


def test_a_split_follows_its_weights_and_depends_on_them_alone(install, taps):
    def choices(*weights):
        install(ingress(*(Bucket(2, weight, TAG + n) for n, weight in enumerate(weights))))
        chosen = []
        for source in range(400):
            taps[1].send(frame(1, source=source))
            chosen.append(int.from_bytes(taps[2].receive()[14:16], "big") - TAG)
        return chosen

    even, uneven = choices(1, 1), choices(3, 1)
    assert 160 < Counter(even)[0] < 240
    assert 260 < Counter(uneven)[0] < 340
    assert choices(1, 1) == even  # although the group is a new one


def test_a_meter_drops_what_exceeds_its_burst(install, taps):
    install(ingress(Bucket(2), meter_kbps=1), ingress(Bucket(2))._replace(priority=1, match=()))
    passed = 0
    for _ in range(40):
        taps[1].send(frame(1) + bytes(1000))
        taps[1].send(frame(2))  # unmetered, so it marks the end
        passed += len(list(iter(taps[2].receive, frame(2))))
    assert passed < 25  # 150 kbit are 17 of them
