"""The gate by itself, and the verifier's check on planted faults."""

from random import Random

import pytest

from ezsegway_core.protocol import gate as gate_module
from ezsegway_core.protocol.detours import Detours
from ezsegway_core.protocol.errands import Errands
from ezsegway_core.protocol.gate import Gate
from ezsegway_core.protocol.packets import Duty, Task, read_probe
from ezsegway_core.verify.order import PacketLog, Sighting, check_packets
from tests.in_order.cases import with_volume
from tests.support.examples import example


@pytest.mark.parametrize("seed", range(20))
def test_a_gate_merges_two_paths_however_they_interleave_and_packets_repeat(seed):
    random = Random(seed)
    sent = [bytes([random.randint(1, 3)]) for _ in range(40)]
    paths = {True: sent[:], False: [frame + bytes(4) for frame in sent]}  # padded differently
    gate = Gate(Task(Duty.MERGE, 0))
    while sides := [is_old for is_old, frames in paths.items() if frames]:
        is_old = random.choice(sides)
        gate.take(paths[is_old].pop(0), is_old, 0.0)
    assert [frame[:1] for frame in gate.release(0.0)] == sent


def test_a_gate_remembers_only_so_many_packets(monkeypatch):
    monkeypatch.setattr(gate_module, "MAX_UNPAIRED", 2)
    gate = Gate(Task(Duty.MERGE, 0))
    for frame, is_old in [(b"1", True), (b"2", True), (b"3", True), (b"1", False), (b"3", False)]:
        gate.take(frame, is_old, 0.0)
    assert gate.release(0.0) == [b"1", b"2", b"3", b"1"]


def test_a_gate_that_cannot_catch_up_at_its_pace_lets_the_rest_go():
    gate = Gate(Task(Duty.HOLD, 0, wait_ms=10, pace=8000))
    for _ in range(100):
        gate.take(b"1", False, 0.0)
    assert [len(gate.release(now)) for now in (9, 10, 11.5, 49, 50)] == [0, 1, 1, 38, 60]


def test_an_echo_is_timed_from_when_it_was_sent_even_if_it_was_repeated():
    detours = Detours("s")
    detours.add_gate(Task(Duty.HOLD, 0))
    errands = Errands("s", (1, 1), detours)
    errands.start("leave", Task(Duty.QUIET, 0, wait_ms=1000), 0)
    assert errands.advance(20) == errands.advance(40) == []
    first, _ = errands.packets
    errands.on_probe(read_probe(first.frame), 0, 45)
    assert errands.advance(45) == ["leave"]
    for now in (50, 60):  # within the round trip of 25 ms
        detours.gates[0].take(b"1", False, now)
    assert detours.gates[0].is_crowded


def kinds(scenario, arrivals, crossings=()):
    (flow,) = scenario.current.flows

    def sightings(numbers):
        return [Sighting(float(t_ms), number) for t_ms, number in enumerate(numbers)]

    log = PacketLog(
        {flow: [0.0, 1.0, 2.0]},
        {(flow, switch): sightings(numbers) for switch, numbers in arrivals.items()},
        {(flow, ("s2", "s3")): sightings(crossings)} if crossings else {},
    )
    s = scenario
    found = check_packets(s.topology, s.current, s.target, s.options, log)
    return [(violation.kind, violation.switch or violation.link) for violation in found]


@pytest.mark.parametrize(
    ("numbers", "kind"),
    [
        ([0, 1, 2], None),
        ([0, 2], "black-hole"),
        ([0, 1, 0, 2], "duplicate"),
        ([0, 2, 1], "reordered"),
    ],
)
def test_the_check_finds_each_fault(numbers, kind):
    assert kinds(example("in-order"), {"s4": numbers}) == ([(kind, "s4")] if kind else [])


def test_only_members_that_stay_are_owed_packets():
    arrivals = {"west": [0, 1, 2], "east": [0, 1, 2], "south": [0], "annex": [2]}
    assert kinds(example("multicast"), arrivals) == [("black-hole", "north")]


def test_copies_count_against_a_link():
    arrivals, twice = {"s4": [0, 1, 2]}, [0, 0, 1, 1, 2, 2]
    heavy = with_volume(example("in-order"), 6_000_000)
    assert kinds(heavy, arrivals, [0, 1, 2]) == kinds(example("in-order"), arrivals, twice) == []
    assert kinds(heavy, arrivals, twice) == [("overload", ("s2", "s3"))]
