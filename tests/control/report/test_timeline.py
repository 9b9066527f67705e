"""The timeline that the page replays, against what the simulator really did."""

from collections import Counter
from itertools import islice

import pytest

from benchmarks.harness.examples import example
from ezsegway_core.control.controller_settings import ControllerSettings
from ezsegway_core.control.report import timeline
from ezsegway_core.control.updates import Request
from ezsegway_core.model.scenario import Scenario
from ezsegway_core.sim.scenario import simulate
from ezsegway_core.sim.simulation import Conditions, Simulation
from topo.builtin import builtin_topology
from topo.traffic import rerouting_sequence


def of_kind(result, kind):
    return [event for event in result.timeline if event["kind"] == kind]


@pytest.mark.parametrize("name", ["figure1", "figure2", "figure3", "destinations"])
@pytest.mark.parametrize("agents", [None, (), ("s2", "s3", "b", "c")])
def test_it_shows_the_messages_that_were_counted(name, agents):
    result = simulate(example(name), agents=agents, conditions=Conditions())
    shown = Counter(event["message"] for event in of_kind(result, "message"))
    counted = result.details["messages_by_kind"]
    assert shown["InstallUpdate"] == counted["install_updates"]
    assert shown["GoodToMove"] + shown["Removing"] == counted["signals"]
    assert shown["Report"] == counted["reports"]


def test_a_wait_for_capacity_names_the_link_and_ends_when_it_is_freed():
    result = simulate(example("figure1"))
    (wait,) = [event for event in of_kind(result, "wait") if event["cause"] == "capacity"]
    (left,) = [e for e in of_kind(result, "rule") if (e["switch"], e["flow"]) == ("s6", "blue")]
    facts = [wait[key] for key in ("flow", "switch", "to", "needs", "available", "freed_by")]
    assert facts == ["red", "s6", "s3", 5, 0, "blue"]
    assert wait["until_ms"] == left["t_ms"]


@pytest.mark.parametrize("mode", ["decentralized", "centralized"])
def test_a_flow_has_a_reason_to_wait_from_its_first_step_to_its_last(mode):
    topology = builtin_topology("b4")
    current, target = islice(rerouting_sequence(topology, flows=30), 2)
    result = simulate(Scenario(topology, current, target), mode=mode)
    times = [event["t_ms"] for event in result.timeline]
    assert times == sorted(times)
    explained = {}
    for wait in of_kind(result, "wait"):
        until = explained.get(wait["flow"], wait["t_ms"])
        ordered_ms = max((e["until_ms"] for e in of_kind(result, "message")[:12]), default=0)
        assert wait["t_ms"] <= max(until, ordered_ms), wait
        explained[wait["flow"]] = max(until, wait["until_ms"])
    assert explained == {event["flow"]: event["t_ms"] for event in of_kind(result, "rule")}


def test_only_the_latest_updates_keep_their_timelines():
    ran = simulate(example("figure1")).scenario
    network = Simulation(ran.topology, ran.current, settings=ControllerSettings(timelines=2))
    for target in (ran.target, ran.current) * 2:
        network.submit(Request.for_target(target, ran.options))
        network.run_until_quiet()
    for state in (network.controller.state, network.store.load()):
        assert [bool(u.timeline) for u in state.updates.values()] == [False, False, True, True]


def test_a_long_run_keeps_its_first_steps_and_says_so(monkeypatch):
    whole = simulate(example("figure1"))
    monkeypatch.setattr(timeline, "MAX_STEPS", 3)
    cut = simulate(example("figure1"))
    assert of_kind(cut, "rule") == of_kind(whole, "rule")[:3]
    assert cut.timeline[0]["steps_omitted"] == len(whole.plan.operations) - 3
