"""Destination-based forwarding under longest-prefix match."""

import ipaddress
import random
from functools import partial

import pytest

from ezsegway_core.model.flows import Configuration
from ezsegway_core.model.rules import Change, prefix_rule
from ezsegway_core.verify import Replay, verify
from tests.verify.traces import drop, kinds, network

TRIANGLE = network("ab ad bd")
WIDE, LOW, HIGH = "10.0.0.0/8", "10.0.0.0/9", "10.128.0.0/9"
check = partial(verify, complete=False)


def routing(tables):
    return Configuration(prefixes={prefix: dict(hops.split()) for prefix, hops in tables.items()})


def point(t_ms, switch, hop, prefix=WIDE):
    return Change(t_ms, prefix_rule(switch, prefix, hop))


@pytest.mark.parametrize("prefix", [WIDE, "0.0.0.0/0", "2001:db8::/32"])
@pytest.mark.parametrize(
    ("a_at", "b_at", "expected"), [(1, 0, ["loop"]), (0, 0.5, ["loop in flight"]), (0, 1, [])]
)
def test_a_link_is_reversed_only_once_it_is_empty(prefix, a_at, b_at, expected):
    old, new = routing({prefix: "ab bd dd"}), routing({prefix: "ad ba dd"})
    trace = sorted([point(a_at, "a", "d", prefix), point(b_at, "b", "a", prefix)])
    assert kinds(verify(TRIANGLE, old, trace, new)) == expected


def test_two_sound_prefixes_can_loop_together():
    old = routing({WIDE: "ad bd dd", LOW: "ab"})
    [violation] = check(TRIANGLE, old, [point(0, "b", "a")])
    assert (violation.kind, violation.flow) == ("loop", LOW)


def test_the_address_families_are_apart():
    old = routing({"0.0.0.0/0": "ad bd dd", "::/1": "ab bd dd"})
    assert check(TRIANGLE, old, [point(0, "b", "a", "0.0.0.0/0")]) == []


def test_helpers_that_cover_a_prefix_hide_its_loop_and_must_go_afterwards():
    old = routing({WIDE: "ab bd dd"})
    helpers = [point(0, "b", "d", LOW), point(0, "b", "d", HIGH)]
    assert check(TRIANGLE, old, [*helpers, point(5, "b", "a")], old) == []
    assert kinds(check(TRIANGLE, old, [helpers[0], point(5, "b", "a")], old)) == ["loop"]
    assert kinds(verify(TRIANGLE, old, helpers, old)) == ["final-state"] * 2


def test_a_drop_counts_only_where_both_states_deliver():
    old = routing({WIDE: "ab bd dd"})
    assert kinds(check(TRIANGLE, old, [drop(0, "b", WIDE)], routing({WIDE: "ad dd"}))) == [
        "black-hole"
    ]
    assert kinds(check(TRIANGLE, old, [point(0, "b", "b")], old)) == ["black-hole"]
    assert verify(TRIANGLE, old, [drop(0, s, WIDE) for s in "dba"], routing({})) == []


@pytest.mark.parametrize(("removed_at", "expected"), [(0.5, ["black-hole in flight"]), (1, [])])
def test_a_rule_stays_for_the_packets_on_their_way_to_it(removed_at, expected):
    old, new = routing({WIDE: "ab bd dd"}), routing({WIDE: "ad dd"})
    trace = [point(0, "a", "d"), drop(removed_at, "b", WIDE)]
    assert kinds(verify(TRIANGLE, old, trace, new)) == expected


def looping(tables):
    """The addresses of 10.0.0.0/29 and starting switches that loop, one by one."""
    found = set()
    for address in ipaddress.ip_network("10.0.0.0/29"):
        matching = [p for p in tables if address in ipaddress.ip_network(p)]
        hops = {s: h for p in sorted(matching, key=lambda p: p[-2:]) for s, h in tables[p].items()}
        for start in hops:
            switch = start
            for _ in range(5):
                switch = hops.get(switch)
            if switch and hops.get(switch, switch) != switch:
                found.add((address, start))
    return found


def test_classes_find_the_first_loop_just_when_single_addresses_do():
    topology = network("ab ac ad bc bd cd")
    whole = ipaddress.ip_network("10.0.0.0/29")
    prefixes = [str(net) for extra in range(3) for net in whole.subnets(extra)]
    loops = 0
    for seed in range(150):
        rng = random.Random(seed)
        tables = {str(whole): dict.fromkeys("abcd", "d")}
        replay = Replay(topology, routing({str(whole): "ad bd cd dd"}))
        for _ in range(15):
            prefix, switch, hop = rng.choice(prefixes), rng.choice("abc"), rng.choice("abcd-")
            table = tables.setdefault(prefix, {})
            if hop == "-":
                table.pop(switch, None)
                found = replay.apply(drop(0, switch, prefix))
            else:
                table[switch] = hop
                found = replay.apply(point(0, switch, hop, prefix))
            assert ("loop" in kinds(found)) == bool(looping(tables)), seed
            if "loop" in kinds(found):
                loops += 1
                break
    assert 30 < loops < 150
