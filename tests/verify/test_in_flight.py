"""Traces whose every state is sound, but which hurt packets that are under way."""

from dataclasses import replace
from functools import partial

import pytest

from ezsegway_core.model.formats.units import MBIT
from ezsegway_core.model.options import Options
from ezsegway_core.verify import Replay, peak_loads, verify
from ezsegway_core.verify.in_flight import InFlight
from tests.verify.traces import admit, drop, flow, flows, kinds, network, put

DIAMOND = network("ab bd ac cd bc", ab=5)
check = partial(verify, complete=False)


@pytest.mark.parametrize(("removed_at", "expected"), [(5.999, ["black-hole in flight"]), (6, [])])
def test_an_old_rule_stays_until_its_path_has_drained(removed_at, expected):
    trace = [put(0, "c", "d"), admit(1, "a", "c"), drop(removed_at, "b")]
    scenario = (DIAMOND, flows(flow("abd")), trace, flows(flow("acd")))
    assert verify(*scenario, timed=False) == []
    assert kinds(verify(*scenario)) == expected


def test_the_rounding_of_floats_is_not_traffic():
    topology = network("ab bc cd ad", ab=0.1, bc=0.2)
    assert check(topology, flows(flow("abcd")), [admit(0, "a", "d"), drop(0.3, "c")]) == []


def test_a_fault_of_the_rules_is_reported_once():
    assert kinds(verify(DIAMOND, flows(flow("abd")), [drop(0, "b"), put(9, "b", "d")])) == [
        "black-hole"
    ]


@pytest.mark.parametrize(("turned_at", "expected"), [(0.5, ["loop in flight"]), (1, [])])
def test_a_packet_makes_no_u_turn(turned_at, expected):
    trace = [put(0, "b", "d"), put(turned_at, "c", "b"), admit(20, "a", "c")]
    assert kinds(verify(DIAMOND, flows(flow("abcd")), trace, flows(flow("acbd")))) == expected


@pytest.mark.parametrize(("second_at", "expected"), [(4, ["waypoint in flight"]), (5, [])])
def test_a_slow_packet_does_not_slip_past_its_waypoint(second_at, expected):
    topology = network("ab bw wd aw bd", ab=5)
    old, new = flows(flow("abwd", waypoints=("w",))), flows(flow("awd", waypoints=("w",)))
    trace = [admit(0, "a", "w"), put(second_at, "b", "d")]
    assert kinds(check(topology, old, trace, new)) == expected


class TestPerPacket:
    topology = network("ab bc ax xb by yc")
    old, new = flows(flow("abc")), flows(flow("axbyc"))

    def check(self, trace, **keywords):
        return kinds(check(self.topology, self.old, trace, self.new, **keywords))

    def test_moving_segment_by_segment_mixes_paths(self):
        trace = [put(0, "x", "b"), put(0, "y", "c"), admit(1, "a", "x"), put(9, "b", "y")]
        assert self.check(trace) == []
        assert self.check(trace, options=Options(guarantee=("per-packet",))) == ["mixed-path"]

    def test_two_phases_do_not(self):
        trace = [put(0, s, hop, version=7) for s, hop in ("xb", "by", "yc", "cc")]
        trace += [admit(1, "a", "x", tag=7), drop(2, "b"), drop(3, "c")]
        assert self.check(trace, guarantee=["per-packet"]) == []

    @pytest.mark.parametrize(("second_at", "expected"), [(1.5, ["mixed-path in flight"]), (2, [])])
    def test_an_old_packet_meets_no_new_rule(self, second_at, expected):
        topology = network("ab bc ac by yc")
        trace = [put(0, "y", "c"), admit(1, "a", "c"), put(second_at, "b", "y")]
        found = check(topology, self.old, trace, flows(flow("ac")), guarantee=["per-packet"])
        assert kinds(found) == expected


class TestLossless:
    """Figure 1 of the lossless paper: u w v takes 10 ms longer than u v."""

    topology = network("su uw wv uv vt", 1000 * MBIT, uw=5, wv=6)

    def move(self, volume):
        return flows(flow("suwvt", volume=volume * MBIT)), [put(0, "u", "v")]

    def test_a_flow_on_a_faster_path_meets_its_own_packets(self):
        assert verify(self.topology, *self.move(1000)) == []
        [violation] = verify(self.topology, *self.move(1000), guarantee=["lossless"])
        assert (violation.link, violation.t_ms) == (("v", "t"), 1)
        assert violation.details == {
            "excess_bps": 1000 * MBIT,
            "duration_ms": 10,
            "buffer_bits": 10 * MBIT,
        }
        assert peak_loads(self.topology, *self.move(1000), in_flight=True)["v", "t"] == 2000 * MBIT

    def test_room_for_both_is_enough(self):
        assert verify(self.topology, *self.move(500), guarantee=["lossless"]) == []

    def test_a_flow_that_stays_takes_room_too(self):
        current, trace = self.move(500)
        current = flows(*current.flows.values(), flow("vt", name="g", volume=1))
        [violation] = verify(self.topology, current, trace, guarantee=["lossless"])
        assert violation.details["excess_bps"] == 1

    @pytest.mark.parametrize(("pause", "expected"), [(9, ["overload in flight"]), (10, [])])
    def test_small_steps_must_wait_for_each_other(self, pause, expected):
        current, _ = self.move(600)
        trace = [put(0, "u", "vw"), put(pause, "u", "v")]
        assert kinds(verify(self.topology, current, trace, guarantee=["lossless"])) == expected


class TestMulticast:
    """d is moved from b's branch to c's, both rules at the same instant."""

    old, new = flows(flow("abd", "ac", multicast=True)), flows(flow("ab", "acd", multicast=True))

    def in_flight(self, topology, **keywords):
        trace = [put(0, "c", "cd", copy=True), put(0, "b", "b")]
        flight = InFlight(Replay(topology, self.old, self.new), trace)
        return kinds(flight.flow_violations("f", **keywords))

    @pytest.mark.parametrize(
        ("latencies", "expected"),
        [({}, []), ({"ab": 5}, ["black-hole in flight"]), ({"ac": 5}, ["duplicate in flight"])],
    )
    def test_branches_of_unlike_delay_lose_or_repeat_packets(self, latencies, expected):
        topology = network("ab bd ac cd", **latencies)
        assert self.in_flight(topology) == []
        assert self.in_flight(topology, exactly_once=True) == expected

    def test_in_order_asks_for_it(self):
        trace = [put(0, "c", "cd", copy=True), put(0, "b", "b")]
        found = check(DIAMOND, self.old, trace, self.new, guarantee=["in-order"])
        assert kinds(found) == ["black-hole in flight", "duplicate"]

    def test_a_member_behind_a_dead_link_is_owed_nothing_until_it_is_reached(self):
        topology = replace(DIAMOND, down_links=frozenset({("b", "d"), ("d", "b")}))
        assert self.in_flight(topology, exactly_once=True) == []
