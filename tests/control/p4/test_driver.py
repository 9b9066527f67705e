"""The controller's side of the conversation, against scripted answers."""

import pytest

from ezsegway_core.control.controller import Controller
from ezsegway_core.control.controller_settings import ControllerSettings
from ezsegway_core.control.controller_station import ControllerStation
from ezsegway_core.control.p4.driver import PipelineDriver
from ezsegway_core.control.store import MemoryStore
from ezsegway_core.control.updates import Patch, Request
from ezsegway_core.espres.queue import QueueSettings
from ezsegway_core.model.network import Link, Switch, Topology
from ezsegway_core.pipeline.layout import MAGIC, MESSAGE, PROGRESS, SET, Kind, Phase
from ezsegway_core.protocol.events import DatagramReceived
from ezsegway_core.protocol.messages import (
    Failed,
    Fenced,
    InstallUpdate,
    Report,
    Shortage,
    Status,
    Step,
    Survey,
    TableDump,
)
from tests.pipeline.networks import on_pipelines

FENCE, BOOT, LINK = 5, 77, 2
PAIR = on_pipelines(Topology({name: Switch(name) for name in "ab"}, (Link("a", "b", 10),)))
SILENCE_MS = ControllerSettings.silence_ms


def answer(kind, body=b"", **fields):
    return (
        MESSAGE.pack(**{"magic": MAGIC, "kind": kind, "boot": BOOT, "fence": FENCE, **fields})
        + body
    )


def progress(run, index, phase, **fields):
    return answer(Kind.PROGRESS, PROGRESS.pack(phase=phase, **fields), run=run, index=index)


def order(run, *steps):
    return InstallUpdate(FENCE, run, run, steps)


def told(machine, now):
    return machine.poll(now)[0]


def loaded(machine, now):
    messages = map(MESSAGE.unpack, machine.poll(now)[1])
    return [(m["run"], m["index"]) for m in messages if m["kind"] == Kind.INSTALL_UPDATE]


@pytest.fixture
def controller():
    controller = Controller(MemoryStore(), FENCE)
    controller.set_topology(PAIR)
    return controller


@pytest.fixture
def machine(controller):
    machine = PipelineDriver("a", FENCE, controller.health, controller.settings, 0)
    machine.hear(answer(Kind.STATUS), 0)
    machine.receive(Survey(FENCE, 1))
    machine.hear(answer(Kind.HALTED, SET.pack(), run=1), 0)
    assert told(machine, 0) == [Status("a", 1, 1, 1, (), None), TableDump(FENCE, 1, "a", 1, ())]
    return machine


def test_only_unanswered_steps_are_sent_again(machine):
    machine.receive(order(2, Step(1), Step(2)))
    assert loaded(machine, 0) == [(2, 1), (2, 2)]
    machine.hear(progress(2, 1, Phase.WAITING), 1)
    assert loaded(machine, 1) == []
    assert loaded(machine, machine.deadline) == [(2, 2)]


def test_a_lost_report_is_asked_for_and_counted_once(machine):
    machine.receive(order(2, Step(4, reserve=(("b", 9),))))
    machine.poll(0)
    machine.hear(progress(2, 1, Phase.STARVED, free=3), 1)
    machine.hear(progress(2, 2, Phase.WAITING), 1)
    assert told(machine, 150)[0].shortages == (Shortage(4, "b", 9, 3),)
    assert loaded(machine, 250) == [(2, 1), (2, 2)]
    for index in 2, 2, 1:
        machine.hear(progress(2, index, Phase.DONE, done_us=7000), 251)
    assert told(machine, 251) == [Report(FENCE, 2, "a", 2, ((4, 7.0),), (), True, 0, 0)]


def test_runs_take_turns_and_an_old_answer_ends_none(machine):
    machine.receive(order(2, Step(1)))
    machine.receive(order(3, Step(1)))
    assert loaded(machine, 0) == [(2, 1)]
    machine.hear(progress(2, 1, Phase.DONE), 1)
    assert loaded(machine, 1) == [(3, 1)]
    machine.hear(progress(2, 1, Phase.DONE), 2)
    assert told(machine, 2) == []


def test_a_restart_fails_the_run_and_counts_as_a_new_connection(machine):
    machine.receive(order(2, Step(1)))
    machine.poll(0)
    machine.hear(answer(Kind.STATUS, boot=BOOT + 1, fence=0), 1)
    failed, gone = told(machine, 1)
    assert (type(failed), gone.connection) == (Failed, 0)
    machine.hear(answer(Kind.STATUS, boot=BOOT + 1), 2)
    assert told(machine, 2)[0].connection == 2


def test_a_link_is_down_only_if_its_switch_still_answers(machine):
    machine.hear(answer(Kind.STATUS), SILENCE_MS - 1)
    assert told(machine, SILENCE_MS)[0].down_ports == (LINK,)
    machine.hear(answer(Kind.ECHO, index=LINK), SILENCE_MS)
    assert told(machine, SILENCE_MS)[0].down_ports == ()
    [status] = told(machine, 2 * SILENCE_MS)
    assert (status.connection, status.down_ports) == (0, ())


def test_a_later_controller_fences_this_one(machine):
    machine.hear(answer(Kind.STATUS, fence=FENCE + 1), 1)
    assert told(machine, 1) == [Fenced(FENCE + 1)]


def test_the_station_calls_pipelines_and_counts_what_it_cannot_read(controller):
    station = ControllerStation(controller, 1, None, QueueSettings())
    address = PAIR.switches["a"].pipeline
    assert address in {action.destination for action in station.poll(0)}
    assert controller.health.trouble("a") == "its pipeline at 192.0.2.1:6700 does not answer"
    for data in b"", answer(Kind.STATUS, magic=0), answer(Kind.STATUS):
        station.handle(DatagramReceived(data, address), 1)
    station.poll(1)
    assert controller.health.reachable == {"a"}
    assert sum(station.transport.rejected.values()) == 2


def test_a_drain_leaves_the_pipelines_connected(controller):
    station = ControllerStation(controller, 1, None, QueueSettings())
    station.poll(0)
    station.handle(DatagramReceived(answer(Kind.STATUS), PAIR.switches["a"].pipeline), 1)
    station.poll(1)
    machines = dict(station._pipelines.drivers)
    controller.submit(Request(Patch(), mark=(("a", "b"), True)), 2)
    station.poll(2)
    assert controller.health.topology.link["a", "b"].drained
    assert station._pipelines.drivers == machines
