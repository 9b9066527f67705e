"""The gate by itself, and the verifier's check on planted faults."""

from random import Random

import pytest

from benchmarks.harness.examples import example
from ezsegway_core.protocol.packet_tasks import Task, TaskKind, read_probe
from ezsegway_core.switch.in_order import reorder_buffer as gate_module
from ezsegway_core.switch.in_order.redirects import Redirects
from ezsegway_core.switch.in_order.reorder_buffer import ReorderBuffer
from ezsegway_core.switch.in_order.tasks import TaskRunner
from ezsegway_core.verify.order import Observation, PacketLog, check_packets
from tests.planning.in_order.cases import with_volume


@pytest.mark.parametrize("seed", range(20))
def test_a_gate_merges_two_paths_however_they_interleave_and_packets_repeat(seed):
    random = Random(seed)
    sent = [bytes([random.randint(1, 3)]) for _ in range(40)]
    paths = {True: sent[:], False: [frame + bytes(4) for frame in sent]}  # padded differently
    gate = ReorderBuffer(Task(TaskKind.MERGE, 0))
    while sides := [is_old for is_old, frames in paths.items() if frames]:
        is_old = random.choice(sides)
        gate.take(paths[is_old].pop(0), is_old, 0.0)
    assert [frame[:1] for frame in gate.release(0.0)] == sent


def test_a_gate_remembers_only_so_many_packets(monkeypatch):
    monkeypatch.setattr(gate_module, "MAX_UNPAIRED", 2)
    gate = ReorderBuffer(Task(TaskKind.MERGE, 0))
    for frame, is_old in [(b"1", True), (b"2", True), (b"3", True), (b"1", False), (b"3", False)]:
        gate.take(frame, is_old, 0.0)
    assert gate.release(0.0) == [b"1", b"2", b"3", b"1"]


def test_a_gate_that_cannot_catch_up_at_its_pace_lets_the_rest_go():
    gate = ReorderBuffer(Task(TaskKind.HOLD, 0, wait_ms=10, release_rate=8000))
    for _ in range(100):
        gate.take(b"1", False, 0.0)
    assert [len(gate.release(now)) for now in (9, 10, 11.5, 49, 50)] == [0, 1, 1, 38, 60]


def test_an_echo_is_timed_from_when_it_was_sent_even_if_it_was_repeated():
    redirects = Redirects("s")
    redirects.add_buffer(Task(TaskKind.HOLD, 0))
    tasks = TaskRunner("s", (1, 1), redirects)
    tasks.start("leave", Task(TaskKind.QUIET, 0, wait_ms=1000), 0)
    assert tasks.advance(20) == tasks.advance(40) == []
    first, _ = tasks.packets
    tasks.on_probe(read_probe(first.frame), 0, 45)
    assert tasks.advance(45) == ["leave"]
    for now in (50, 60):  # within the round trip of 25 ms
        redirects.buffers[0].take(b"1", False, now)
    assert redirects.buffers[0].is_crowded


def kinds(scenario, arrivals, crossings=()):
    (flow,) = scenario.current.flows

    def sightings(numbers):
        return [Observation(float(t_ms), number) for t_ms, number in enumerate(numbers)]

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
