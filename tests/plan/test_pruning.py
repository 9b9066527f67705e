"""What the switches are spared: changes of volume, and the accounts that only those need."""

import pytest

from benchmarks.harness.random_updates import random_scenario
from benchmarks.harness.rig import Rig, scenario
from ezsegway_core.model.options import Options
from ezsegway_core.model.scenario import read_scenario
from ezsegway_core.plan.pruning import prune
from ezsegway_core.planning.planner import plan_update
from ezsegway_core.sim.scenario import MODES, simulate
from ezsegway_core.sim.simulation import Conditions

SPLIT = [{"path": list("abd"), "weight": 1}, {"path": list("acd"), "weight": 1}]
DRAIN_MS = 7  # over one link of the rig


def flow(path, volume):
    return {"path": list(path), "volume": volume}


def volumes(result):
    return [(event["flow"], event["t_ms"]) for event in result.to_json()["trace"]]


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("route", [{"path": list("abd")}, {"paths": SPLIT}])
@pytest.mark.parametrize("volume", [2, 9])
def test_a_change_of_volume_alone_reaches_no_switch(mode, route, volume):
    result = simulate(scenario({"f": route}, {"f": {**route, "volume": volume}}), mode=mode)
    assert (result.status, result.messages, result.violations()) == ("completed", 0, [])
    assert [event["volume"] for event in result.to_json()["trace"]] == [volume]


@pytest.mark.parametrize("mode", MODES)
def test_a_flow_grows_only_once_the_faster_packets_of_another_have_drained(mode):
    before = {"down": flow("abdx", 8), "up": flow("dx", 2)}
    result = simulate(scenario(before, {"down": flow("abdx", 2), "up": flow("dx", 8)}), mode=mode)
    (first, shrunk_ms), (second, grown_ms) = volumes(result)
    assert (first, second, result.messages, result.violations()) == ("down", "up", 0, [])
    assert grown_ms - shrunk_ms >= 2 * DRAIN_MS


def test_a_flow_that_moves_still_waits_for_the_room_that_a_slowed_one_leaves():
    before = {"down": flow("abdx", 8), "mover": flow("bae", 6)}
    after = {"down": flow("abdx", 2), "mover": flow("bde", 6)}
    result = simulate(scenario(before, after), conditions=Conditions())
    moved_ms = next(t for t, rule in result.trace if (rule.flow, rule.switch) == ("mover", "b"))
    assert result.violations() == [] and moved_ms >= DRAIN_MS
    assert prune(result.plan).budgets == {("b", "d"): 2_000_000}


def test_a_slowed_flow_turns_at_once_where_its_old_volume_has_room():
    before = {"down": flow("yxdba", 6), "up": flow("dc", 1)}
    s = scenario(before, {"down": flow("yxdca", 2), "up": flow("dc", 8)})
    work = prune(plan_update(s.topology, s.current, s.target))
    (turn,) = [step for step in work.operations if step.moves_traffic]
    awaited = [step for step in work.operations if step.id in turn.after]
    assert [(step.switch, step.delay_ms) for step in awaited] == [("c", 0)]
    assert simulate(s).violations() == []


def test_the_drain_that_unties_two_moves_is_kept_though_a_quicker_one_frees_as_much():
    def side(north, south, single, volume):
        split = [{"path": list("abd"), "weight": north}, {"path": list("acd"), "weight": south}]
        flows = {
            "x": {"paths": split, "volume": 4},
            "y": flow(single, 2),
            "z": flow("zabd", volume),
        }
        return {"flows": [{"id": name, **spec} for name, spec in flows.items()]}

    capacities = {"ab": 8, "ac": 3, "za": 100, "bd": 100, "cd": 100}
    links = [{"a": a, "b": b, "capacity": c, "latency_ms": 5} for (a, b), c in capacities.items()]
    sides = {"current": side(3, 1, "acd", 5), "target": side(1, 3, "abd", 3)}
    result = simulate(read_scenario({"topology": {"links": links}, **sides}))
    assert (result.status, result.details.get("interruptions")) == ("completed", None)
    assert result.violations() == []


def test_a_meter_is_still_written():
    s = scenario({"f": "abd", "g": "acd"}, {"f": "acd", "g": "abd"}, ["ab", "bd", "ac", "cd"])
    options = Options(splitting=False, on_deadlock="throttle")
    plan = plan_update(s.topology, s.current, s.target, options)
    metered = {step.id for step in plan.operations if step.rule and step.rule.metered}
    assert metered and metered <= {step.id for step in prune(plan).operations if step.rule}


def test_a_cancelled_update_grants_no_more_volume():
    rig = Rig(scenario({"f": "abd", "g": flow("xy", 2)}, {"f": "acd", "g": flow("xy", 9)}))
    update = rig.start()
    rig.until_rule_at("c")
    rig.controller.cancel(update, rig.clock.now)
    assert rig.outcome(update).status == "cancelled"
    assert rig.controller.state.installed.flows["g"].volume == 2_000_000
    rig.check()


def test_random_updates_leave_out_steps_and_stay_safe():
    spared = 0
    for seed in range(60):
        result = simulate(random_scenario(seed, slack=1, flows=10), seed)
        assert (seed, result.violations()) == (seed, [])
        if result.plan:
            assert result.status == "completed" and "interruptions" not in result.details
            spared += len(result.plan.operations) - len(prune(result.plan).operations)
    assert spared > 50
