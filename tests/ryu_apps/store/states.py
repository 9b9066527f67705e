"""A state in which no field has its default."""

from dataclasses import replace

from ezsegway_core.control.adoption.request import Adoption
from ezsegway_core.control.store import StoredState, Transaction
from ezsegway_core.control.updates import Patch, Request, Update
from ezsegway_core.model.flows import Flow, Route
from ezsegway_core.model.match import match_of
from ezsegway_core.model.network import Host, Link, Switch, Topology
from ezsegway_core.model.options import Options

SWITCH = Switch(
    "a",
    dpid=2**64 - 1,
    host_port=3,
    agent=("192.0.2.1", 6700),
    settle_ms=1.5,
    table_size=100,
    rules_per_second=40.0,
    pipeline=("192.0.2.1", 9559),
    drained=True,
    latitude=40.71,
    longitude=-74.01,
    table=60,
)
LINK = Link("a", "b/ü", 10**15, 0.1, 1, 2, 3.0, 4.0, drained=True, id="east")
TOPOLOGY = Topology(
    {"a": SWITCH, "b/ü": Switch("b/ü")},
    (LINK,),
    "a",
    (10, 20),
    down_links=frozenset({("a", "b/ü")}),
    down_switches=frozenset({"a"}),
    control_follows_links=True,
    base_priority=40_000,
    hosts={"h": Host("h", "a", "10.0.0.1", 4, "02:00:00:00:00:01")},
    protection="reroute",
)
MATCH = match_of(ipv6_dst="2001:db8::/32")
ROUTE = Route(("a", "b/ü"), 3, 11)
FLOW = Flow("it's/red", 5, (ROUTE,), MATCH, ("a",), 7, False, True, 9, ("a", "b/ü"), True)
FLOW = replace(
    FLOW,
    rewrite=match_of(vlan_vid=7),
    queue=0,
    source_host="h",
    destination_host="h",
    protection="backup",
    backup_path=ROUTE.path,
    backup=(ROUTE._replace(tag=12),),
    home=(ROUTE._replace(tag=0),),
)
OPTIONS = Options(
    guarantee=("lossless",),
    splitting=False,
    detours=False,
    on_deadlock="throttle",
    search_seconds=1.0,
    deadlock_timeout_ms=5.0,
    reroute=True,
    in_order_method="parallel",
    in_order_at="controller",
    in_order_limit=8,
    discipline="fifo",
    priority=1,
    slice="s",
    allow_blocked=True,
    move_others=True,
    measured_loads=True,
    remove_unknown_rules=True,
    signalling="hop-by-hop",
)
PATCH = Patch({"z": replace(FLOW, id="z"), FLOW.id: FLOW, "gone": None}, {"10.0.0.0/8": {"a": "a"}})


def update(number=1):
    return Update(
        number,
        Request(
            PATCH,
            OPTIONS,
            True,
            True,
            mark=(("a",), True),
            protects=True,
            adoption=Adoption(5, 0xFF, None, "f00"),
        ),
        1.5,
        idempotency_key="key",
        fingerprint="f00",
        rolls_back=3,
        status="running",
        reason="why",
        ending="cancelled",
        finished_ms=2.5,
        attempts=2,
        before=Patch({FLOW.id: None}),
        after=PATCH,
        unsettled=True,
        switches={"a", "b/ü"},
        claims={("a", "b/ü"): 5, ("a", ""): 1},
        tags=frozenset({("a", 11)}),
        result={"method": "segments", "interruptions": ["line\nbreak\t"]},
        timeline=[{"t_ms": 1.0, "next": {}}],
    )


def transaction():
    return Transaction(4, [update()], (), PATCH, TOPOLOGY, leftovers={"z": frozenset({"b/ü"})})


def expected(*transactions):
    state = StoredState()
    for each in transactions:
        each.apply(state)
    return comparable(state)


def comparable(state):
    """Updates compare by identity, and configurations without their order."""
    updates = [vars(update) for update in state.updates.values()]
    return {**vars(state), "updates": updates, "order": list(state.installed.flows)}
