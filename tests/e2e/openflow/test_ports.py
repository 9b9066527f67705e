"""Which of Open vSwitch's ports exist and forward."""

import pytest

from ezsegway_core.model.entries import AGENT_PORT, COOKIE, Bucket, Entry
from ezsegway_core.model.foreign_rules import WIRING_PRIORITY
from ezsegway_core.protocol.events import PacketIn, PortChanged, SwitchConnected
from tests.e2e.openflow import proxy
from tests.support.agent_rig import LOCAL, PORTS

pytestmark = pytest.mark.ovs


def reconnect(relay):
    relay.send(("claim", None))
    return relay.next(SwitchConnected)


@pytest.mark.parametrize(
    ("spoil", "mend"),
    [
        ("ovs-ofctl -O OpenFlow13 mod-port br0 3 no-forward", "forward"),
        ("ovs-ofctl -O OpenFlow13 mod-port br0 3 no-receive", "receive"),
        ("ovs-vsctl set interface br0p3 bfd:enable=true", "bfd:enable=false"),
    ],
)
def test_a_port_with_a_carrier_may_still_be_down(bridge, relay, spoil, mend):
    bridge.run(spoil)
    try:
        assert relay.event() == PortChanged("s", 3, False)
        assert reconnect(relay).down_ports == {3, LOCAL}
    finally:
        bridge.run(f"{spoil.rpartition(' ')[0]} {mend}")
    assert relay.event() == PortChanged("s", 3, True)


def test_a_new_port_is_up_from_the_first_and_a_deleted_one_is_gone(bridge, relay):
    bridge.run("ip link add near up type veth peer name far")
    try:
        bridge.run("ip link set far up")
        bridge.run("ovs-vsctl add-port br0 near -- set interface near ofport_request=9")
        assert relay.event() == PortChanged("s", 9, True)
        assert reconnect(relay).ports == {*PORTS, 9, LOCAL}
    finally:
        bridge.run("ovs-vsctl --if-exists del-port near")
        bridge.run("ip link del near")
    assert relay.event() == PortChanged("s", 9, False, exists=False)
    assert reconnect(relay).ports == {*PORTS, LOCAL}


def test_ports_are_up_on_a_switch_that_never_calls_one_live(bridge, app):
    def without_live(data):
        if not proxy.is_about(data, proxy.REPLY, proxy.PORTS):
            return data
        changed = bytearray(data)
        for state_at in range(16 + 39, len(data), 64):
            changed[state_at] &= ~4
        return changed

    between = proxy.Proxy()
    between.spoil = without_live
    with bridge.call_through(between, app):
        assert app.next(SwitchConnected).down_ports == {LOCAL}


def test_the_local_port_is_one_like_any_other(bridge, relay):
    rule = Entry(COOKIE, 1000, (), (Bucket(LOCAL),))
    assert relay.write(rule) == {}
    assert relay.table() == {rule}
    bridge.run("ip link set br0 up")
    try:
        assert relay.event() == PortChanged("s", LOCAL, True)
    finally:
        bridge.run("ip link set br0 down")
    assert relay.event() == PortChanged("s", LOCAL, False)


def test_a_wiring_rule_tells_the_port_and_expires(bridge, relay):
    assert relay.write(Entry(COOKIE, WIRING_PRIORITY, (), (Bucket(AGENT_PORT),))) == {}
    assert "hard_timeout=5," in bridge.ofctl("dump-flows")
    bridge.ofctl("packet-out", f"in_port=3,packet={'02' * 60},actions=table")
    assert relay.event() == PacketIn("s", COOKIE, b"\2" * 60, 3)
