"""Each check on a state catches its planted fault, and passes the safe order."""

import json
from dataclasses import replace
from functools import partial

import pytest

from ezsegway_core.model.formats.units import MBIT
from ezsegway_core.model.network import Switch
from ezsegway_core.verify import Replay, peak_loads, verify
from tests.verify.traces import admit, drop, flow, flows, kinds, network, put

DIAMOND = network("ab bd ac cd bc")
OLD, NEW = flows(flow("abd")), flows(flow("acd"))
SAFE = [put(0, "c", "d"), admit(1, "a", "c"), drop(2, "b")]
check = partial(verify, timed=False, complete=False)


def down(topology, *links):
    return replace(topology, down_links=frozenset(h for a, b in links for h in ((a, b), (b, a))))


def test_the_safe_order_passes_and_ends_at_the_target():
    assert verify(DIAMOND, OLD, SAFE, NEW) == []


def test_a_violation_says_what_when_and_where():
    [violation] = check(DIAMOND, OLD, [admit(3, "a", "c"), drop(4, "b"), put(5, "c", "d")], NEW)
    assert json.loads(json.dumps(violation.to_json())) == {
        "kind": "black-hole",
        "t_ms": 3,
        "message": "flow 'f' finds no rule at c",
        "in_flight": False,
        "flow": "f",
        "switch": "c",
    }


@pytest.mark.parametrize(
    ("trace", "words"),
    [
        ([drop(0, "b")], "finds no rule at b"),
        ([drop(0, "a")], "lost its ingress rule"),
        ([put(0, "a", "b")], "lost its ingress rule"),
        ([admit(0, "a", "d")], "a->d, a link that does not exist"),
        ([put(0, "b", "b")], "delivered at b"),
        ([admit(0, "a", "b", tag=7)], "no rule for version 7 at b"),
        ([admit(0, "a", {"b": 999, "c": 1})], "finds no rule at c"),
    ],
)
def test_black_holes(trace, words):
    [violation] = check(DIAMOND, OLD, trace, NEW)
    assert violation.kind == "black-hole"
    assert words in violation.message


def test_a_flow_is_added_from_its_end_and_removed_from_its_start():
    add = [put(0, "d", "d"), put(0, "b", "d"), admit(0, "a", "b")]
    remove = [drop(0, "a"), drop(0, "b"), drop(0, "d")]
    assert verify(DIAMOND, flows(), add, OLD, timed=False) == []
    assert verify(DIAMOND, OLD, remove, flows(), timed=False) == []
    assert set(kinds(check(DIAMOND, flows(), add[::-1], OLD))) == {"black-hole"}
    assert set(kinds(check(DIAMOND, OLD, remove[::-1], flows()))) == {"black-hole"}


def test_a_loop_counts_only_when_traffic_reaches_it():
    old, new = flows(flow("abcd")), flows(flow("acbd"))
    assert kinds(check(DIAMOND, old, [put(0, "c", "b"), put(1, "b", "d")], new)) == ["loop"]
    assert check(DIAMOND, old, [put(0, "b", "d"), put(1, "c", "b"), admit(2, "a", "c")], new) == []
    assert check(DIAMOND, OLD, [put(0, "c", "b", version=7), put(0, "b", "c", version=7)]) == []


def test_each_packet_passes_the_old_waypoints_or_the_new():
    old = flows(flow("abcd", waypoints=("b", "c")))
    reversed_order = flows(flow("acbd", waypoints=("c", "b")))
    tagged = [put(0, s, hop, version=7) for s, hop in ("dd", "bd", "cb")]
    tagged.append(admit(1, "a", "c", tag=7))
    assert check(DIAMOND, old, tagged, reversed_order) == []
    assert kinds(check(DIAMOND, old, tagged, old)) == ["waypoint"]
    assert kinds(check(DIAMOND, old, [put(0, "b", "d")], reversed_order)) == ["waypoint"]


def test_an_unsplittable_flow_is_split_no_more_than_its_routes_say():
    whole, halves = (flows(flow(*paths, splittable=False)) for paths in (["abd"], ["abd", "acd"]))
    split = [put(0, "c", "d"), admit(1, "a", "bc")]
    assert check(DIAMOND, OLD, split, NEW) == []
    assert check(DIAMOND, whole, split, halves) == []
    assert kinds(check(DIAMOND, whole, split, whole)) == ["split"]
    found = check(DIAMOND, whole, [*split, put(2, "b", "cd")], halves)
    assert any("may not be split, but takes 3 paths" in violation.message for violation in found)


def test_a_second_select_group_is_a_fault():
    [violation] = check(DIAMOND, OLD, [put(0, "c", "d"), put(1, "b", "cd"), admit(2, "a", "bc")])
    assert (violation.kind, violation.switch, violation.t_ms) == ("split", "b", 2)


def test_a_link_is_loaded_by_the_slots_of_a_split_and_not_by_its_weights():
    current = flows(flow("abd", volume=3 * MBIT), flow("ac", name="g", volume=8 * MBIT))
    [violation] = check(
        DIAMOND, current, [put(0, "c", "d"), admit(1, "a", {"b": 1, "c": 2}, 3 * MBIT)]
    )
    assert (violation.kind, violation.link) == ("overload", ("a", "c"))
    assert violation.details == {"excess_bps": 3 * MBIT * 171 // 256 - 2 * MBIT}


def test_a_flow_waits_for_room():
    current = flows(flow("abd", volume=6 * MBIT), flow("cd", name="g", volume=5 * MBIT))
    move = [put(0, "c", "d"), admit(1, "a", "c", 6 * MBIT)]
    [violation] = check(DIAMOND, current, move)
    assert (violation.kind, violation.flow, violation.link) == ("overload", "f", ("c", "d"))
    assert violation.details == {"excess_bps": MBIT}
    assert peak_loads(DIAMOND, current, move)["c", "d"] == 11 * MBIT
    assert check(DIAMOND, current, [admit(0, "c", "d", 4 * MBIT, name="g"), *move]) == []


def test_shares_are_rounded_down_once_for_each_link():
    topology = network("ab bd ac cd de")
    trace = [put(0, "c", "d"), admit(1, "a", {"b": 1, "c": 2}, 100)]
    assert peak_loads(topology, flows(flow("abde", volume=1)), trace) == {
        **{("a", "b"): 33, ("b", "d"): 33, ("a", "c"): 66, ("c", "d"): 66},
        ("d", "e"): 100,
    }


@pytest.mark.parametrize(
    ("volumes", "expected"),
    [([13, 11, 5], []), ([5, 14], []), ([15], ["overload"]), ([5, 15], ["overload"])],
)
def test_an_overloaded_link_never_gets_worse_than_it_was(volumes, expected):
    trace = [admit(0, "a", "b", volume * MBIT) for volume in volumes]
    assert kinds(check(DIAMOND, flows(flow("ab", volume=14 * MBIT)), trace)) == expected


def test_a_table_holds_only_so_many_rules():
    small = replace(DIAMOND, switches={**DIAMOND.switches, "c": Switch("c", table_size=1)})
    current = flows(flow("abd"), flow("c", name="g"))
    assert kinds(check(small, current, SAFE)) == ["table-full"]
    assert check(small, current, [drop(0, "c", "g"), *SAFE]) == []
    assert check(small, current, [admit(0, "c", "c", 5, name="g")]) == []


@pytest.mark.parametrize(
    ("trace", "words"),
    [
        (SAFE[:2], "at b is left over"),
        ([*SAFE, admit(3, "a", "c", metered=True)], "at a differs from the target in its metered"),
        ([], "at c is missing"),
    ],
)
def test_the_final_rules_are_the_targets(trace, words):
    found = verify(DIAMOND, OLD, trace, NEW)
    assert set(kinds(found)) == {"final-state"}
    assert any(words in violation.message for violation in found)


def test_leaving_a_dead_link_is_fine_but_moving_onto_one_is_not():
    assert verify(down(DIAMOND, "bd"), OLD, SAFE, NEW) == []
    assert kinds(check(down(DIAMOND, "cd"), OLD, SAFE, NEW)) == ["black-hole"]
    back = [*SAFE[:2], admit(3, "a", "b")]
    assert kinds(check(down(DIAMOND, "bd"), OLD, back, NEW)) == ["black-hole"]


def test_two_dead_links_are_mended_one_after_the_other():
    topology = down(network("ab bc ax xb by yc"), "ab", "bc")
    trace = [put(0, "x", "b"), admit(1, "a", "x"), put(9, "y", "c"), put(10, "b", "y")]
    assert verify(topology, flows(flow("abc")), trace, flows(flow("axbyc"))) == []


def test_a_dead_switch_keeps_its_rules():
    assert verify(replace(DIAMOND, down_switches=frozenset("b")), OLD, SAFE[:2], NEW) == []


def test_a_member_that_stays_gets_each_packet_once():
    old, new = flows(flow("ab", "abd", multicast=True)), flows(flow("ab", "acd", multicast=True))
    graft, prune = admit(1, "a", "bc", copy=True), put(1, "b", "b")
    assert kinds(check(DIAMOND, old, [put(0, "c", "d"), graft, prune], new)) == ["duplicate"]
    assert kinds(check(DIAMOND, old, [put(0, "c", "d"), prune, graft], new)) == ["black-hole"]
    assert check(DIAMOND, old, [prune, drop(2, "d")], flows(flow("ab", multicast=True))) == []


def test_a_copy_of_a_replay_goes_its_own_way():
    replay = Replay(DIAMOND, OLD, NEW)
    twin = replay.copy()
    assert [twin.apply(change) for change in SAFE] == [[], [], []]
    assert twin.finish() == []
    assert +replay.loads == replay.peak_loads == {("a", "b"): MBIT, ("b", "d"): MBIT}
    assert kinds(replay.apply(SAFE[1])) == ["black-hole"]


def test_a_misspelt_guarantee_is_not_ignored():
    with pytest.raises(ValueError, match="losless"):
        verify(DIAMOND, OLD, [], guarantee=["losless"])
