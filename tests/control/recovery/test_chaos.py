"""A sample of what `python -m benchmarks.chaos` runs, and proof that it can fail."""

import pytest

from benchmarks.harness.fault_stories import Story
from benchmarks.harness.story_scenarios import FAMILIES
from ezsegway_core.control import jobs
from ezsegway_core.control.obstacles import Obstacles
from ezsegway_core.control.recovery.recovery_pass import RecoveryPass
from ezsegway_core.control.recovery.repair_plan import RepairPlanner
from ezsegway_core.control.recovery.unknown_rules import SortedRules, UnknownRules

HARD = (178, 409, 744, 5687, 7829, 7990, 200_115, 200_201, 201_015, 401_264, 401_351)
"""Rare stories: after a restore, a flow that has moved loses a rule and has no room to be mended;
a tagged flow loses a rule on a switch that holds an unknown one; a switch's only link loses
its port; a multicast member on the way to another loses its rules; a request names a detour;
the controller dies in an attempt that has nothing left to do; twice, a flow is stopped at home."""


@pytest.mark.parametrize("seed", [*(first + n for first in FAMILIES for n in range(15)), *HARD])
def test_a_story_ends_safely(seed):
    assert Story(seed).run() == [], f"python -m benchmarks.chaos --seed {seed}"


def test_a_story_replays_from_its_seed():
    first, second = Story(3), Story(3)
    assert first.run() == second.run()
    assert first.log == second.log and first.simulation.trace == second.simulation.trace != []


@pytest.mark.parametrize(
    ("owner", "name", "bug"),
    [
        (RecoveryPass, "_can_settle", lambda self, update: True),
        (RepairPlanner, "_spare", lambda self, cookie: []),
        (Obstacles, "blocked", lambda self, *arguments: {}),
        (
            jobs,
            "sort_rules",
            lambda _, kept, __, rest, past: SortedRules(kept, rest, UnknownRules(), []),
        ),
    ],
    ids=["silent means stopped", "spare rules stay", "no obstacles", "all rules are known"],
)
def test_a_planted_bug_is_found(owner, name, bug, monkeypatch):
    monkeypatch.setattr(owner, name, bug)
    assert any(Story(seed).run() for seed in range(400))
