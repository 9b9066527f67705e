"""When the controller knows that traffic has moved, and what an idle network costs."""

from collections import Counter

import pytest

from benchmarks.harness.examples import example
from benchmarks.harness.rig import Rig, scenario
from ezsegway_core.protocol import events
from ezsegway_core.sim.processor import INSTANT, ProcessorModel
from ezsegway_core.sim.scenario import simulate
from ezsegway_core.sim.simulation import Conditions
from ezsegway_core.switch.machine_group import WORK_PER_POLL

MOVE = scenario({"red": "abd", "blue": "xy"}, {"red": "acd", "blue": "xzy"})


@pytest.mark.parametrize("agents", [None, (), ("a", "z")])
def test_it_hears_that_traffic_has_moved_before_the_old_rules_go(agents):
    rig = Rig(MOVE, agents=agents)
    update = rig.start()
    rig.until(lambda: rig.controller.moved_ms(update) is not None or not update.is_open)
    moved_ms = rig.controller.moved_ms(update)
    assert update.status == "running"
    assert {rule.switch for _, rule in rig.trace} >= {"a", "c", "x", "z"}
    assert rig.outcome(update).result["moved_ms"] == moved_ms < update.result["completion_ms"]


def test_the_time_before_the_first_order_includes_planning():
    rig = Rig(MOVE)
    rig.global_app.planning_ms = 70
    assert rig.outcome(rig.start()).result["accepted_to_sent_ms"] == pytest.approx(70, abs=2)


def test_an_idle_agent_gets_one_datagram_and_sends_one_every_second_and_a_half():
    rig = Rig(MOVE)
    rig.wait(1_000)
    before = rig.agents["a"].station.transport.counts["datagrams"]
    rig.wait(12_000)
    assert rig.agents["a"].station.transport.counts["datagrams"] - before == 8
    assert rig.controller.health.surveyed.keys() == rig.agents.keys()


def test_an_idle_agent_that_falls_silent_is_missed_within_four_seconds():
    rig = Rig(MOVE)
    rig.wait(2_000)
    rig.conditions.isolated.add("a")
    rig.wait(4_000)
    assert rig.controller.health.reachable == rig.agents.keys() - {"a"}


def test_removals_that_nothing_waits_for_share_a_barrier():
    names = ["near", "far"]
    before = dict(zip(names, [{"path": list(p), "volume": 1} for p in ("abd", "eabd")]))
    after = dict(zip(names, [{"path": list(p), "volume": 1} for p in ("acd", "ed")]))
    rig = Rig(scenario(before, after))
    rig.outcome(rig.start())
    first, second = (t_ms for t_ms, rule in rig.trace if rule.switch == "b")
    assert second - first < 0.5
    rig.check()


def test_a_large_plan_leaves_over_many_polls():
    def side(path):
        return {f"f{number}": {"path": list(path), "volume": 0.001} for number in range(1_000)}

    rig = Rig(scenario(side("abd"), side("acd")), agents=())
    station, sizes = rig.global_app.station, []
    poll = station.poll

    def counted(now):
        actions = poll(now)
        sizes.append(Counter(map(type, actions))[events.Write])
        return actions

    station.poll = counted
    assert rig.outcome(rig.start()).status == "completed"
    assert sum(sizes) == 3_000 and max(sizes) < 3 * WORK_PER_POLL


def test_a_slower_or_shared_processor_takes_longer():
    def time_ms(processor):
        result = simulate(example("figure1"), conditions=Conditions(), processor=processor)
        assert result.violations() == []
        return result.completion_ms

    usual = time_ms(ProcessorModel())
    assert time_ms(INSTANT) < usual < time_ms(ProcessorModel(shared_cores=0.2))
    assert time_ms(ProcessorModel(agent_factor=20)) - usual > 10 * (usual - time_ms(INSTANT))
