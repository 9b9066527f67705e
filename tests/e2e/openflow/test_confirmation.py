"""A write is confirmed only once it is in the table, on switches that fall short."""

import struct
from contextlib import contextmanager

import pytest

from ezsegway_core.model.entries import COOKIE, Bucket, Entry
from ezsegway_core.model.match import match_of
from ezsegway_core.protocol.events import (
    Barrier,
    BarrierReplied,
    SwitchConnected,
    Write,
    WriteFailedLate,
)
from tests.e2e.openflow import proxy
from tests.support.agent_rig import Relay, eventually
from topo.lab.slow_switch import SlowChannel, SlowSwitch

pytestmark = pytest.mark.ovs

FULL = "the flow table is full: OFPFMFC_TABLE_FULL(1)"


def entry(host, *ports, **more):
    buckets = tuple(Bucket(port) for port in ports or [2])
    return Entry(COOKIE | host, 1000, match_of(ipv4_dst=f"10.0.0.{host}"), buckets, **more)


@contextmanager
def slow(bridge, app, **slowness):
    with bridge.call_through(SlowChannel(SlowSwitch(**slowness), "s").pump, app):
        app.next(SwitchConnected)
        yield


@pytest.mark.parametrize("flow_stats", ["wait", "stale"])
def test_an_early_barrier_confirms_nothing(bridge, app, flow_stats):
    bridge.limit(2)
    with slow(bridge, app, lag_ms=150, flow_stats=flow_stats):
        assert app.write(entry(1)) == {}
        assert bridge.count() == (1, 0, 0)
        assert app.write(entry(2, 2, 3, meter_kbps=5), entry(3), entry(1)) == {2: FULL}
        assert app.write(entry(1, 3), entry(1, 4), entry(2).removal()) == {}
        assert bridge.ofctl("dump-flows").endswith("actions=output:4\n")
        assert app.table() == {entry(1, 4)}


def test_a_lagging_switch_never_earns_trust(bridge, app):
    bridge.limit(20)
    with slow(bridge, app, lag_ms=50):
        for host in range(20):
            app.foreign()
            assert app.write(entry(host)) == {}
        assert [app.write(entry(host)) for host in (20, 21)] == [{1: FULL}] * 2


def test_an_honest_switch_earns_trust_and_loses_it_by_a_late_error(bridge, app):
    between = proxy.Proxy()

    def is_read_back(host):
        between.to_switch.clear()
        assert app.write(entry(host % 250)) == {}
        return any(data[1] == proxy.QUERY for data in between.to_switch)

    with bridge.call_through(between, app):
        app.next(SwitchConnected)
        assert is_read_back(0)
        host = next(host for host in range(1, 2000) if not is_read_back(host))
        (flow_mod,) = (data for data in between.to_switch if data[1] == proxy.FLOW_MOD)
        assert any(is_read_back(host) for _ in range(16))
        full = struct.pack("!HH", 5, 1)
        between.app.sendall(proxy.message(proxy.ERROR, flow_mod[4:8], full))
        assert app.event() == WriteFailedLate("s", FULL)
        between.app.sendall(proxy.message(proxy.ERROR, bytes(4), full + flow_mod[:64]))
        assert app.event() == WriteFailedLate("s", FULL)
        assert all(is_read_back(host) for host in range(30))


def test_a_rule_that_never_shows_fails(bridge, app):
    def without_rules(data):
        is_rules = proxy.is_about(data, proxy.REPLY, proxy.FLOWS)
        return proxy.message(proxy.REPLY, data[4:8], data[8:16]) if is_rules else data

    between = proxy.Proxy()
    between.spoil = without_rules
    with bridge.call_through(between, app):
        app.next(SwitchConnected)
        assert "does not show it" in app.write(entry(1))[1]


def test_reading_back_waits_for_no_reply(bridge, app):
    between, withheld = proxy.Proxy(), []
    with bridge.call_through(between, app):
        app.next(SwitchConnected)
        between.spoil = lambda data: withheld.append(data) or b""
        app.send(Write("s", 1, entry(1)), Barrier("s", 2))
        eventually(lambda: any(data[1] == proxy.REPLY for data in withheld))
        between.app.sendall(b"".join(withheld))
        assert app.event() == BarrierReplied("s", 2)


@pytest.mark.parametrize("lag_ms", [0, 50])
def test_a_full_table_that_refuses_to_replace_a_rule_gets_a_modify(bridge, app, lag_ms):
    with slow(
        bridge, app, table_size=2, replaces_when_full=False, lag_ms=lag_ms, flow_stats="stale"
    ):
        assert app.write(entry(1), entry(2)) == {}
        assert app.write(entry(1, 3, 4), entry(3), entry(2, 4)) == {2: FULL}
        assert app.table() == {entry(1, 3, 4), entry(2, 4)}
        assert app.write(entry(2)._replace(cookie=COOKIE)) == {1: FULL}
        bridge.ofctl("del-flows", "ip,nw_dst=10.0.0.2")
        assert app.write(entry(2, 3)) == {1: FULL}


def test_echoes_that_wait_behind_rules_do_not_end_the_connection(bridge, tmp_path):
    config = tmp_path / "app.conf"
    config.write_text("[DEFAULT]\necho_request_interval=0.2\nmaximum_unreplied_echo_requests=4\n")
    with (
        Relay(bridge, flags=[f"--config-file={config}"]) as app,
        slow(bridge, app, rules_per_second=40, echoes_wait=True),
    ):
        app.send(*(step for n in range(100) for step in (Write("s", n, entry(n)), Barrier("s", n))))
        assert [app.event() for _ in range(100)] == [BarrierReplied("s", n) for n in range(100)]
