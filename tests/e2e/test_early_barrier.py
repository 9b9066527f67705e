"""A switch whose data plane lags behind its barrier, under real packets."""

import pytest

from ezsegway_core.model.flows import Configuration, Flow, Route
from ezsegway_core.model.match import match_of
from ezsegway_core.model.network import Link, Switch, Topology
from ezsegway_core.model.scenario import configuration_json
from topo.lab import Lab, SlowSwitch

pytestmark = pytest.mark.ovs

LAG_MS = 300
DIAMOND = Topology(
    {name: Switch(name) for name in "abcd"},
    tuple(Link(*ends, 10**9) for ends in ("ab", "bd", "ac", "cd")),
)


def through(middle):
    return Configuration.of(
        Flow(f"f{n}", 1000, (Route(("a", middle, "d")),), match_of(ipv4_dst=f"10.0.0.{n}"))
        for n in range(1, 6)
    )


def probes_lost(settle_ms, flow_stats):
    slow = {"c": SlowSwitch(40, jitter=0.5, lag_ms=LAG_MS, table_size=5, flow_stats=flow_stats)}
    with Lab(DIAMOND, agents=["c"], slow=slow, settle_ms=settle_ms) as lab:
        app = lab.start()

        def move(middle):
            body = configuration_json(through(middle))
            _, answer = app.request("POST", "/ezsegway/v1/updates?wait=30", body)
            assert answer["status"] == "completed", answer["reason"]

        move("b")
        with lab.probes(through("b"), through("c"), rate=200) as probes:
            move("c")
        total = probes.stop().total
    assert total.sent > 0
    return total.lost


def test_nothing_is_lost_once_the_settle_time_covers_the_lag():
    assert probes_lost(settle_ms=LAG_MS + 200, flow_stats="ahead") == 0


def test_probes_are_lost_without_it():
    assert probes_lost(settle_ms=0, flow_stats="ahead") > 0


def test_no_settle_time_is_needed_for_a_lag_that_the_flow_stats_show():
    assert probes_lost(settle_ms=0, flow_stats="stale") == 0
