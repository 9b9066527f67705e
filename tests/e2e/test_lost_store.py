"""The global app starts on an empty store, on an old one, or with its `topology` setting."""

import json
from itertools import count

import pytest

from ezsegway_core.model.entries import cookie_of
from tests.support.diamond import DIAMOND, completed, diamond, flows
from topo.lab.namespace import wait_until

pytestmark = pytest.mark.ovs


def split(over_a, over_b):
    paths = {"sat": over_a, "sbt": over_b}
    return {"paths": [{"path": list(path), "weight": weight} for path, weight in paths.items()]}


def prefix(number, via):
    return {"prefix": f"10.{number}.0.0/16", "next": {"s": via, "a": "t", "b": "t", "t": "t"}}


LIVE = {"red": "sat", "blue": "sbt", "green": "tas", "split": split(1, 3)}
PREFIXES = [prefix(1, "a"), prefix(2, "b")]
EVERYTHING = flows(PREFIXES, **LIVE)
AGENTS_ONLY = pytest.mark.parametrize("network", [True], ids=["agents"], indirect=True)
_numbers = count()


@pytest.fixture(scope="module", params=[True, False], ids=["agents", "centralized"])
def network(request):
    with diamond(request.param) as network:
        (network.lab.directory / "topology.json").write_text(json.dumps(network.topology()))
        yield network


def new_database(network):
    return network.lab.directory / f"store-{next(_numbers)}.sqlite"


def restart(network, database=None):
    app, topology = network.lab.global_app, network.lab.directory / "topology.json"
    app.env = {**app.env, "EZSEGWAY_TOPOLOGY": str(topology)}
    if database:
        app.env["EZSEGWAY_DATABASE"] = str(database)
    network.restart(app)
    network.client.wait_ready(60)


def check_for_drift(network):
    """Has the tables read and repaired. A rule of the flow `spare` shows when that is over."""
    rule = f"cookie={cookie_of('spare'):#x}"
    network.lab.ofctl("a", "del-flows", f"{rule}/-1")
    network.reconnect("a")
    wait_until(lambda: rule in network.lab.ofctl("a", "dump-flows"), "the repair")
    network.client.wait_ready(60)


def assert_unknown(network, rules):
    assert network.client.status()["unknown_rules"]["count"] == rules
    assert network.metric("unknown_rules") == rules
    status, said = network.command("doctor")
    assert status == bool(rules)
    assert (f"{rules} rules of ours are not in the store" in said) == bool(rules)


def rules_of(network, *names):
    lines = [line for table in network.tables().values() for line in table]
    return sum(f"cookie={cookie_of(name):#x}," in line for name in names for line in lines)


def test_an_empty_store_keeps_every_flow_until_a_whole_target_takes_them_over(network):
    lab, prefixes = network.lab, [each["prefix"] for each in PREFIXES]
    network.install(EVERYTHING)
    # It moves red back, weighs the split anew, turns a prefix, and lacks green and the other.
    target = flows([prefix(1, "b")], red="sat", blue="sbt", split=split(3, 1))
    with network.losing_nothing(EVERYTHING, target, rate=100, connections=16):
        with network.losing_nothing(EVERYTHING, rate=50, connections=16):
            restart(network, new_database(network))
            completed(network.patch(flows(spare="sat")))
            completed(network.patch(flows(red="sbt")))
            check_for_drift(network)
        assert lab.table_differences(flows(PREFIXES, **{**LIVE, "red": "sbt"}, spare="sat")) == []
        assert network.paths() == {"red": "sbt", "spare": "sat"}
        assert_unknown(network, rules_of(network, "blue", "green", "split", *prefixes))
        assert "rules of ours are not in the store" in lab.global_app.log

        update = completed(network.apply(target))
        assert lab.table_differences(target) == []
    assert any("removes rules of ours" in warning for warning in update["warnings"])
    assert_unknown(network, 0)


def test_a_backup_keeps_the_flows_that_were_added_and_moved_since(network):
    lab, backup = network.lab, new_database(network)
    network.install(flows([prefix(1, "b")], red="sbt", split=split(1, 1), spare="sat"))
    assert network.command("backup", backup)[0] == 0
    since = flows(PREFIXES, **LIVE, spare="sat")
    network.install(since)
    target = flows([prefix(1, "b"), prefix(2, "a")], red="sbt", blue="sat", split=split(1, 3))
    with network.losing_nothing(since, target, rate=100, connections=16):
        with network.losing_nothing(EVERYTHING, rate=50, connections=16):
            restart(network, backup)
            check_for_drift(network)
        assert lab.table_differences(since) == []
        assert network.paths()["red"] == "sat"
        assert_unknown(network, rules_of(network, "blue", "green", PREFIXES[1]["prefix"]))

        network.install(target)
        assert lab.table_differences(target) == []
    assert_unknown(network, 0)


@AGENTS_ONLY
def test_the_operator_removes_one_unknown_flow_and_then_all(network):
    lab = network.lab
    network.install(EVERYTHING)
    restart(network, new_database(network))
    rest = flows(PREFIXES, red="sat", green="tas")
    with network.losing_nothing(flows(red="sat")):
        with network.losing_nothing(rest, rate=50):
            completed(network.client.patch({"remove": ["blue", "split"]}))
            assert lab.table_differences(rest) == []
        assert_unknown(network, sum(map(len, network.tables().values())))
        completed(network.patch(flows(red="sbt"), remove_unknown_rules=True))
        assert lab.table_differences(flows(red="sbt")) == []
    assert_unknown(network, 0)


@AGENTS_ONLY
def test_a_drain_lasts_until_a_topology_says_outright_that_it_is_over(network):
    def drained():
        return sorted(map(sorted, json.loads(network.command("status", "--json")[1])["drained"]))

    def link(document):
        return next(each for each in document["links"] if {each["a"], each["b"]} == {"s", "a"})

    network.install(flows(red="sat"))
    for part in (["s", "a"], ["a"]):
        assert network.command("drain", *part, "--yes")[0] == 0
    assert drained() == [["a"], ["a", "s"]]
    restart(network)
    assert drained() == [["a"], ["a", "s"]]
    anywhere = {"id": "blue", "volume": 1, "source": "s", "destination": "t"}
    completed(network.client.patch({"flows": [{**anywhere, "match": {"ipv4_dst": "10.0.2.1"}}]}))
    assert network.paths() == {"red": "sbt", "blue": "sbt"} and network.tables()["a"] == []

    document = network.topology()
    link(document)["capacity"] = 50
    network.set_topology(document)
    assert drained() == [["a"], ["a", "s"]] and link(network.client.topology())["capacity"] == 50
    link(document)["drained"] = False
    network.set_topology(document)
    assert drained() == [["a"]]
    document["switches"][list(DIAMOND.switches).index("a")]["drained"] = False
    network.set_topology(document)
    assert drained() == []
    network.install(flows(red="sat"))
