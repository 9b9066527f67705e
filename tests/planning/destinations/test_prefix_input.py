"""How prefixes are read, and which are turned down."""

from dataclasses import replace

import pytest

from ezsegway_core.model.errors import InputError, Refusal
from ezsegway_core.model.formats import prefix_format
from ezsegway_core.model.scenario import read_scenario, scenario_json
from ezsegway_core.planning.planner import plan_update

NET = "10.0.0.0/8"
FLOW = {"id": "f", "volume": 1, "path": ["a", "b"]}
A_B = {"a": "a", "b": "b", "weight": 1}
TO_C = {"prefix": NET, "egress": "c"}


def scenario(target, current=None, guarantee="ez-segway", **direct_link):
    links = [("a", "b", {}), ("b", "c", {}), ("a", "c", {"latency_ms": 3, **direct_link})]
    links = [{"a": a, "b": b, "capacity": 10, "latency_ms": 1, **more} for a, b, more in links]
    document = {"topology": {"links": links}, "current": current, "target": target}
    return read_scenario({**document, "options": {"guarantee": guarantee}})


def plan(s):
    return plan_update(s.topology, s.current, s.target, s.options)


def hops(prefix=NET, **next_hops):
    return {"prefix": prefix, "next": next_hops}


@pytest.mark.parametrize(
    ("weights", "link", "from_a"),
    [
        ([], {}, "b"),
        ([], {"weight": 1.5}, "c"),
        ([{"a": "c", "b": "a", "weight": 9}], {"weight": 1.5}, "b"),
        (
            [{"a": "a", "b": "b", "weight": 0.1}, {"a": "b", "b": "c", "weight": 0.7}],
            {"weight": 0.8},
            "c",
        ),
    ],
    ids=["latency", "the link's weight", "the configuration's weight", "a tie takes fewer hops"],
)
def test_next_hops_follow_from_weights(weights, link, from_a):
    s = scenario({"prefixes": [TO_C], "weights": weights}, **link)
    assert s.target.prefixes == {NET: {"a": from_a, "b": "c", "c": "c"}}
    assert read_scenario(scenario_json(s)) == s


def test_shortest_paths_avoid_what_is_down():
    topology = scenario({"prefixes": []}).topology
    cut = replace(topology, down_links=frozenset({("a", "b"), ("b", "a")}))
    assert prefix_format.shortest_next_hops(cut, "c", {})["a"] == "c"
    assert "a" not in prefix_format.shortest_next_hops(
        replace(topology, down_switches=frozenset("a")), "c", {}
    )


@pytest.mark.parametrize(
    ("target", "pointer", "words"),
    [
        ({"prefixes": [{"prefix": NET}]}, "/prefixes/0", "either `next` or `egress`"),
        ({"prefixes": [{**TO_C, "next": {}}]}, "/prefixes/0", "not both"),
        ({"prefixes": [{**TO_C, "egress": "x"}]}, "/prefixes/0/egress", "unknown switch"),
        ({"prefixes": [{**TO_C, "prefix": "10.0.0.1/8"}]}, "/prefixes/0/prefix", "host bits"),
        ({"prefixes": [{**TO_C, "prefix": "fe80::%x/64"}]}, "/prefixes/0/prefix", "expected"),
        ({"prefixes": [{**TO_C, "prefix": 7}]}, "/prefixes/0/prefix", "expected"),
        ({"prefixes": [hops("::/0"), hops("0::0/0")]}, "/prefixes/1/prefix", "twice"),
        ({"prefixes": [], "weights": [{**A_B, "b": "a"}]}, "/weights/0", "unknown link"),
        ({"prefixes": [], "weights": [{**A_B, "weight": 0}]}, "/weights/0/weight", "number"),
        ({"prefixes": [], "weights": [A_B, A_B]}, "/weights/1", "twice"),
        ({"flows": [], "weights": [A_B]}, "/weights", "prefixes"),
        ({"prefixes": [hops(a="b", b="a", c="c")]}, "/prefixes/0", "loop: a -> b -> a"),
        ({"prefixes": [hops(a="b", c="c")]}, "/prefixes/0", "'a' sends them to 'b', which has no"),
        ({"prefixes": [TO_C, hops("10.1.0.0/16", c="b")]}, "/prefixes/1", "10.1.0.0/16 would loop"),
        ({"prefixes": [hops(a="b"), hops("10.0.0.0/9", b="b")]}, "/prefixes/0", f"to {NET} would"),
        ({"prefixes": [TO_C], "flows": [{**FLOW, "id": NET}]}, "/flows/0/id", "name of a prefix"),
    ],
)
def test_bad_input_names_its_place(target, pointer, words):
    with pytest.raises(InputError, match=words) as caught:
        plan(scenario(target))
    assert caught.value.pointer == f"/target{pointer}"


def test_a_short_request_cannot_ask_for_endless_rules(monkeypatch):
    monkeypatch.setattr(prefix_format, "MAX_RULES", 5)
    with pytest.raises(InputError, match="6 rules; the limit is 5"):
        scenario({"prefixes": [TO_C, {**TO_C, "prefix": "::/0"}]})


def test_a_failed_link_may_be_left_or_stayed_on_but_not_taken():
    def after_failure(current, target):
        s = scenario({"prefixes": target}, {"prefixes": current})
        down = frozenset({("a", "c"), ("c", "a")})
        return plan(replace(s, topology=replace(s.topology, down_links=down)))

    broken, whole = hops(a="c", b="c", c="c"), hops(a="b", b="c", c="c")
    assert len(after_failure([broken], [whole]).rules) == 1
    assert len(after_failure([broken], [hops(a="c", b="b", c="c")]).rules) == 1
    for current, target in ((whole, broken), (broken, hops(a="c", b="a", c="c"))):
        with pytest.raises(Refusal, match="link a-c, which is down"):
            after_failure([current], [target])


@pytest.mark.parametrize("other", ["per-packet", "lossless", "in-order"])
def test_prefixes_cannot_have_the_guarantees_of_flows(other):
    both = ["destination-based", other]
    with pytest.raises(Refusal, match=f"{other} guarantee cannot hold while prefixes change: a"):
        plan(scenario({"prefixes": [TO_C]}, guarantee=both))
    unchanged = scenario({"prefixes": [TO_C], "flows": [FLOW]}, {"prefixes": [TO_C]}, both)
    assert {rule.flow for rule in plan(unchanged).rules} == {"f"}


def test_flows_alone_cannot_be_destination_based():
    with pytest.raises(Refusal, match="only flows"):
        plan(scenario({"flows": [FLOW]}, guarantee="destination-based"))
