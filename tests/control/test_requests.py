"""Cancel, roll back, replace, and updates side by side."""

from dataclasses import replace

import pytest

from benchmarks.harness.examples import example
from benchmarks.harness.rig import Rig, scenario
from ezsegway_core.control.controller_settings import ControllerSettings
from ezsegway_core.control.updates import Request
from ezsegway_core.model import limits
from ezsegway_core.model.errors import Refusal
from ezsegway_core.model.options import Options
from ezsegway_core.plan import install_updates

MOVE = scenario({"red": "abd", "far": "xy"}, {"red": "acd", "far": "xzy"})
HARD = {
    "figure1": {},
    "figure3": {},
    "figure3 slowed": {"splitting": False, "detours": False, "on_deadlock": "throttle"},
    "figure4c": {},
    "figure4b per packet": {"guarantee": ("per-packet",)},
}


def half_way(case):
    """The update just after each of its rule changes."""
    options = HARD[case]
    figure = replace(example(case.split()[0]).wired(), options=Options(**options))
    whole = Rig(figure)
    whole.outcome(whole.start(**options))
    assert whole.trace
    for count in range(len(whole.trace)):
        rig = Rig(figure)
        update = rig.start(**options)
        rig.until(lambda rig=rig, count=count: len(rig.trace) > count)
        yield rig, update


@pytest.mark.parametrize("case", HARD)
def test_a_cancelled_update_leaves_a_safe_state_from_which_it_can_be_run_again(case):
    for rig, update in half_way(case):
        rig.controller.cancel(update, rig.clock.now)
        assert (rig.outcome(update).status, update.unsettled) == ("cancelled", False)
        rig.check()
        assert rig.outcome(rig.start(**HARD[case])).status == "completed"
        rig.check()
        assert rig.controller.state.installed == rig.scenario.target


@pytest.mark.parametrize("case", HARD)
def test_a_rollback_from_half_way_restores_the_start(case):
    for rig, update in half_way(case):
        assert rig.outcome(rig.controller.roll_back(update, rig.clock.now)).status == "completed"
        rig.check()
        assert rig.controller.state.installed == rig.scenario.current


def test_a_rollback_after_a_new_plan_still_restores_the_start():
    rig = Rig(MOVE)
    update = rig.start()
    rig.until_rule_at("a")
    rig.connect("a")
    assert (rig.outcome(update).status, update.attempts) == ("completed", 2)
    rig.outcome(rig.controller.roll_back(update, rig.clock.now))
    assert rig.controller.state.installed == MOVE.current


def test_a_newer_update_replaces_a_running_one():
    rig = Rig(MOVE)
    update = rig.start()
    rig.until_rule_at("a")
    newer = scenario({}, {"red": "aed", "far": "xy"}).target
    assert rig.outcome(rig.submit(Request.for_target(newer, Options(), True))).status == "completed"
    assert (update.status, update.reason) == ("replaced", "by update 2")
    assert rig.controller.state.installed == newer
    rig.check()


def test_an_update_waits_for_the_packets_that_the_last_one_left_on_a_slow_link():
    links = ["ab", "bd", "ax", "xb", "ad"]
    case = scenario({"red": "abd"}, {"red": "ad"}, links)
    slow = replace(case.topology.links[0], latency_ms=200)
    rig = Rig(
        replace(case, topology=replace(case.topology, links=(slow, *case.topology.links[1:])))
    )
    rig.submit(Request.for_target(scenario({}, {"red": "axbd"}, links).target, Options()))
    assert rig.outcome(rig.start()).status == "completed"
    rig.check()


def test_a_queued_update_is_cancelled_without_a_halt_and_a_finished_one_not_at_all():
    rig = Rig(MOVE)
    first, second = rig.start(), rig.start()
    rig.wait(1)
    rig.controller.cancel(second, rig.clock.now)
    assert (rig.outcome(first).attempts, second.status) == (1, "cancelled")
    with pytest.raises(Refusal, match="is over"):
        rig.controller.cancel(first, rig.clock.now)
    with pytest.raises(Refusal, match="has changed nothing"):
        rig.controller.roll_back(second, rig.clock.now)


def test_updates_that_share_nothing_run_side_by_side():
    rig = Rig(MOVE)
    updates = rig.start("red"), rig.start("far")
    rig.wait(1)
    assert [update.status for update in updates] == ["running", "running"]
    rig.check()


def test_an_update_waits_for_the_one_that_frees_its_link():
    rig = Rig(scenario({"red": "abd", "blue": "aed"}, {"red": "acd", "blue": "abd"}))
    first, second = rig.start("red"), rig.start("blue")
    rig.wait(1)
    assert (first.status, second.status) == ("running", "queued")
    assert rig.outcome(second).status == "completed"
    rig.check()


def test_a_stream_of_small_updates_does_not_starve_one_that_needs_the_network_to_itself():
    names = [f"small{number}" for number in range(40)]
    small = {name: {"path": list("xz"), "volume": 0.1} for name in names}
    rig = Rig(scenario({"red": "abd", "blue": "acd"}, {"red": "acd", "blue": "abd", **small}))
    for place, name in enumerate(names):
        rig.clock.after(10 * place, rig.start, name)
    rig.wait(5)
    swap = rig.outcome(rig.start("red", "blue"))
    assert swap.status == "completed" and swap.result["method"] not in ("segments", "ranked")
    rig.check()
    assert swap.finished_ms < max(u.finished_ms for u in rig.controller.state.updates.values())


def test_the_queue_and_the_history_are_bounded():
    rig = Rig(MOVE, settings=ControllerSettings(history=5))
    for _ in range(limits.QUEUED_UPDATES):
        rig.start()
    with pytest.raises(Refusal, match="waiting already"):
        rig.start()
    rig.check()
    assert len(rig.store.load().updates) <= 6


def test_an_order_too_large_for_a_message_is_refused_before_anything_changes(monkeypatch):
    monkeypatch.setattr(install_updates, "MAX_MESSAGE_BYTES", 10)
    rig = Rig(MOVE)
    assert "change fewer flows at a time" in rig.outcome(rig.start()).reason
    assert rig.trace == []
