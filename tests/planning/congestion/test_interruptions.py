"""A flow that only makes way belongs to the update all the same, until it is back."""

from dataclasses import replace

import pytest

from benchmarks.harness.audit import untruths
from benchmarks.harness.rig import Rig
from ezsegway_core.control.updates import Patch, Request
from tests.planning.congestion.cases import flow, link, scenario, swap


def detoured():
    flows = [
        flow("red", 6, "sat", "sbt", splittable=False),
        flow("blue", 6, "sbt", "sat", splittable=False),
        flow("other", 4, "sa", splittable=False),
    ]
    links = [link("sa", 12), link("at", 12), "sb", "bt", link("sc", 4), link("ca", 4)]
    return scenario(links, flows), {}


def throttled():
    others = [flow("other", 4, "sat", priority=1), flow("voice", 4, "sbt", priority=9)]
    return swap(6, more_flows=others), {"splitting": False, "on_deadlock": "throttle"}


@pytest.fixture(params=[detoured, throttled])
def making_way(request):
    s, options = request.param()
    return begin_to_make_way(s, options)


def begin_to_make_way(s, options):
    rig = Rig(s.wired())
    update = rig.start("red", "blue", **options)
    rig.until(lambda: any(r.flow == "other" and r.switch == "s" for _, r in rig.trace))
    return rig, update


def test_it_is_put_back_after_the_controller_has_crashed(making_way):
    rig, update = making_way
    rig.kill(rig.global_app)
    rig.wait(1)
    rig.start_controller()
    assert rig.outcome(update).status == "completed"
    assert rig.controller.state.installed.flows == rig.scenario.target.flows
    rig.wait(400)
    assert untruths(rig) == []


def test_another_update_of_it_waits_and_a_rollback_leaves_it_alone(making_way):
    rig, update = making_way
    smaller = replace(rig.scenario.current.flows["other"], volume=1)
    second = rig.submit(Request(Patch({"other": smaller})))
    rig.until(lambda: second.status != "queued")
    assert update.status == "completed"
    assert rig.outcome(second).status == "completed"
    assert set(update.before.flows) == set(update.after.flows) == {"red", "blue"}


@pytest.mark.parametrize("later_ms", [0, 20, 45, 70])
@pytest.mark.parametrize(
    ("case", "words"), [(detoured, "left on other paths"), (throttled, "left slowed")]
)
def test_a_cancel_says_what_it_leaves_and_a_rollback_mends_it(case, words, later_ms):
    rig, update = begin_to_make_way(*case())
    rig.wait(later_ms)
    rig.controller.cancel(update, rig.clock.now)
    assert rig.outcome(update).status == "cancelled"
    rig.check()
    is_left = rig.controller.state.installed.flows["other"] != rig.scenario.current.flows["other"]
    assert is_left or later_ms
    assert any(words in text and "'other'" in text for text in update.result["warnings"]) == is_left

    rollback = rig.outcome(rig.controller.roll_back(update, rig.clock.now))
    assert rollback.status == "completed"
    assert rig.controller.state.installed == rig.scenario.current
    assert not any("are left" in text for text in rollback.result.get("warnings", ()))
    rig.check()
