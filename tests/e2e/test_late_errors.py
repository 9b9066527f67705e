"""A full switch that answers a barrier first, and refuses the rule afterwards."""

import pytest

from ezsegway_core.model.flows import Configuration, Flow, Route
from ezsegway_core.model.match import match_of
from ezsegway_core.model.network import Link, Switch, Topology
from ezsegway_core.model.scenario import configuration_json
from topo.lab import Lab, SlowSwitch

pytestmark = pytest.mark.ovs

DIAMOND = Topology(
    {name: Switch(name) for name in "sabt"},
    tuple(Link(*ends, 10**9) for ends in ("sa", "at", "sb", "bt")),
)
FILLING = "\n".join(f"priority=5,arp,arp_tpa=10.9.0.{n},actions=drop" for n in range(4))


def through(middle):
    route = Route(("s", middle, "t"))
    return Configuration.of([Flow("f", 1000, (route,), match_of(ipv4_dst="10.0.1.1"))])


@pytest.mark.parametrize(
    ("agents", "filled"),
    [(True, "after connecting"), (False, "after connecting"), (True, "before connecting")],
)
def test_the_update_fails_with_the_traffic_still_on_a(agents, filled):
    slow = {"b": SlowSwitch(lag_ms=300, table_size=4)}
    with Lab(DIAMOND, agents=agents, slow=slow, settle_ms=Switch("b").settle_ms) as lab:
        if filled == "before connecting":
            lab.ofctl("b", "add-flows", "-", stdin=FILLING)
        app = lab.start()

        def move(middle):
            body = configuration_json(through(middle))
            return app.request("POST", "/ezsegway/v1/updates?wait=30", body)[1]

        assert move("a")["status"] == "completed"
        with lab.probes(through("a"), through("b"), rate=200) as probes:
            lab.ofctl("b", "add-flows", "-", stdin=FILLING)
            answer = move("b")
        total = probes.stop().total
        assert answer["status"] in ("failed", 409), answer  # 409: refused before it began
        assert "table" in str(answer)
        assert total.sent > 0
        assert total.lost == 0
        assert lab.table_differences(through("a"), only_ours=True) == []
