"""The service, its REST routes and the example app, on Open vSwitch."""

import re
from pathlib import Path

import jsonschema
import pytest

from ezsegway_core.model.formats.topology_format import topology_json
from ezsegway_core.model.network import Link, Switch, Topology
from topo.lab import Lab, SlowSwitch
from topo.lab.namespace import wait_until

pytestmark = pytest.mark.ovs

ROUTE = "/ezsegway/v1/flow-mods"
PAIR = Topology({"a": Switch("a", 1), "b": Switch("b", 2)}, (Link("a", "b", 10**9),))
TABLE_SIZE = 30
JSON = "application/json"


def add(number, dpid=1, port=1, **more):
    match = {"dl_type": 2048, "nw_dst": f"10.0.0.{number}"}
    actions = [{"type": "OUTPUT", "port": port}]
    return {"dpid": dpid, "priority": 5, "match": match, "actions": actions, **more}


def post(app, *sub_updates, wait=30, **more):
    body = {"sub_updates": [{"mods": list(mods)} for mods in sub_updates], **more}
    return app.request("POST", f"{ROUTE}?wait={wait}", body)


def statuses(answer):
    return [[mod["status"] for mod in each["mods"]] for each in answer["sub_updates"]]


def rules(lab, switch):
    return sorted(lab.ofctl(switch, "dump-flows", "--no-stats").split("\n")[:-1])


@pytest.fixture(scope="module")
def _alone():
    """Switch b is slow and small."""
    with Lab(PAIR, agents=False, slow={"b": SlowSwitch(40, table_size=TABLE_SIZE)}) as lab:
        port = lab.expose(8080)
        app = lab.start_app("ryu_apps.espres_rest", switches="ab")
        app.api_port = port
        yield lab, app
        assert "Traceback" not in app.log


@pytest.fixture
def alone(_alone):
    wipe = [{"dpid": dpid, "command": "delete", "table_id": "ALL"} for dpid in (1, 2)]
    assert post(_alone[1], wipe)[1]["status"] == "completed"
    return _alone


def test_mods_follow_their_dependencies_and_an_error_meets_its_own(alone):
    lab, app = alone
    no_group = add(3, actions=[{"type": "GROUP", "group_id": 7}])
    status, answer = post(app, [add(1, 2), add(1, after=[0])], [no_group, add(3, 2, after=[0])])
    assert (status, answer["status"]) == (200, "failed")
    assert statuses(answer) == [["confirmed", "confirmed"], ["failed", "skipped"]]
    assert "OFPBAC_BAD_OUT_GROUP" in answer["reason"]
    slow, fast = answer["sub_updates"][0]["mods"]
    assert 25 < slow["t_ms"] < fast["t_ms"]
    assert rules(lab, "a") == rules(lab, "b") == [" priority=5,ip,nw_dst=10.0.0.1 actions=output:1"]
    assert app.request("GET", f"{ROUTE}/{answer['id']}") == (200, answer)


def test_ofctl_rest_spellings_reach_the_switch(alone):
    lab, app = alone
    match = {"in_port": "LOCAL", "tp_dst": 80, "nw_proto": 6, "nw_src": "10.1.0.0/16"}
    actions = [
        {"type": "PUSH_VLAN", "ethertype": "0x8100"},
        {"type": "SET_FIELD", "field": "vlan_vid", "value": 4101},
        {"type": "OUTPUT", "port": "CONTROLLER", "max_len": 64},
        {"type": "WRITE_METADATA", "metadata": 1, "metadata_mask": 3},
        {"type": "GOTO_TABLE", "table_id": 2},
    ]
    mod = add(1, "0x1", cookie=9, table_id=1, match={**match, "metadata": "4/6"}, actions=actions)
    assert post(app, [mod])[1]["status"] == "completed"
    assert rules(lab, "a") == [
        " cookie=0x9, table=1, priority=5,tcp,metadata=0x4/0x6,in_port=LOCAL,nw_src=10.1.0.0/16,"
        "tp_dst=80 actions=push_vlan:0x8100,set_field:4101->vlan_vid,CONTROLLER:64,"
        "write_metadata:0x1/0x3,goto_table:2"
    ]


def test_a_queued_change_is_overtaken_and_an_add_is_kept_before_its_modify(alone):
    lab, app = alone
    modify = add(2, port=2, command="modify_strict")
    _, answer = post(app, [add(1)], [add(1, port=2)], [add(2)], [modify])
    assert statuses(answer) == [["overtaken"], ["confirmed"], ["confirmed"], ["confirmed"]]
    assert [rule[-8:] for rule in rules(lab, "a")] == ["output:2"] * 2


def test_cancel_stops_an_update_half_way(alone):
    lab, app = alone
    chain = [add(n, 2, port, after=[]) for n, port in [(1, 1), (1, 2)] * 200]
    for place, mod in enumerate(chain[1:]):
        mod["after"] = [place]
    status, answer = post(app, chain, wait=0)
    assert (status, answer["status"]) == (202, "running")
    _, answer = app.request("POST", f"{ROUTE}/{answer['id']}/cancel?wait=30")
    assert (answer["status"], statuses(answer)[0][-1]) == ("failed", "skipped")
    assert len(rules(lab, "b")) == 1


def test_the_table_size_is_read_from_the_switch_and_counts_the_rules_of_others(alone):
    lab, app = alone
    lab.ofctl("b", "add-flows", "-", stdin="".join(f"in_port={n},actions=\n" for n in range(1, 29)))
    status, problem = post(app, [add(n, 2) for n in range(TABLE_SIZE + 1)])
    assert (status, problem["refusal"]["tables"]) == (
        409,
        [{"switch": "2", "free": 2, "needed": TABLE_SIZE + 1}],
    )
    assert len(rules(lab, "b")) == 28
    theirs = {"dpid": 2, "command": "delete_strict", "priority": 32768, "match": {"in_port": 9}}
    _, answer = post(app, [add(1, 2)], [add(2, 2)], [add(3, 2)], [theirs])
    assert (answer["status"], len(rules(lab, "b"))) == ("completed", TABLE_SIZE)


@pytest.mark.parametrize(
    ("fault", "pointer"),
    [
        ({"dpid": 77}, "/dpid"),
        ({"after": [1]}, "/after"),
        ({"prioritty": 1}, "/prioritty"),
        ({"priority": 65536}, "/priority"),
        ({"command": "upsert"}, "/command"),
        ({"match": {"nw_dest": "10.0.0.1"}}, "/match/nw_dest"),
        ({"match": {"nw_dst": "10.0.0.256"}}, "/match/nw_dst"),
        ({"match": {"tp_dst": 80}}, "/match/tp_dst"),
        ({"match": {"ip_proto": 6}}, "/match"),
        ({"actions": [{"type": "OUTPUT"}]}, "/actions/0/port"),
        ({"actions": [{"type": "FORWARD"}]}, "/actions/0/type"),
        ({"actions": [7]}, "/actions/0"),
        ({"cookie": 0xE5E6 << 48}, ""),
    ],
)
def test_a_bad_mod_is_named_and_nothing_is_sent(alone, fault, pointer):
    lab, app = alone
    status, problem = post(app, [add(1), {**add(2), **fault}])
    assert (status, problem["pointer"]) == (400, f"/sub_updates/0/mods/1{pointer}")
    assert rules(lab, "a") == []


def test_the_routes_are_guarded(alone):
    _, app = alone
    foreign = {"Origin": "http://elsewhere.example"}
    assert app.request("POST", ROUTE, {"sub_updates": []}, foreign)[0] == 403
    assert app.request("GET", f"{ROUTE}/999999")[0] == 404


def test_beside_the_global_app_it_uses_its_switches_and_joins_its_openapi_document():
    with Lab(PAIR, agents=False) as lab:
        app = lab.start_global_app("ryu_apps.espres_rest")
        assert app.request("PUT", "/ezsegway/v1/topology", topology_json(lab.topology))[0] < 300
        _, answer = post(app, [add(1, 2), add(1, after=[0])])
        flow = {"id": "f", "volume": 1, "path": ["a", "b"], "match": {"ipv4_dst": "10.9.0.1"}}
        _, update = app.request("POST", "/ezsegway/v1/updates?wait=30", {"flows": [flow]})
        assert (answer["status"], update["status"]) == ("completed", "completed")
        assert len(rules(lab, "a")) == len(rules(lab, "b")) == 2
        paths = app.request("GET", "/ezsegway/v1/openapi.json")[1]["paths"]
        [operation] = [each["post"] for path, each in paths.items() if path.endswith("/flow-mods")]
        jsonschema.validate(answer, operation["responses"]["200"]["content"][JSON]["schema"])


@pytest.mark.parametrize("host", ["ryu", "os-ken"])
def test_the_example_app(host):
    pytest.importorskip(host.replace("-", "_"))
    example = Path(__file__).parents[2] / "examples/espres_app.py"
    with Lab(PAIR, agents=False) as lab:
        app = lab.start_app(str(example), switches="ab", env={"EZSEGWAY_HOST": host})
        wait_until(lambda: len(re.findall("update . completed", app.log)) == 2, "both updates")
        assert app.log.count(": confirmed") == 8
        assert rules(lab, "a") == [
            " priority=10,in_port=1 actions=output:2",
            " priority=10,in_port=2 actions=output:1",
            " priority=20,tcp,in_port=1,tp_dst=23 actions=drop",
            " priority=20,tcp,in_port=2,tp_dst=23 actions=drop",
        ]
