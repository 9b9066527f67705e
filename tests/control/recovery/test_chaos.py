"""A sample of what `python -m benchmarks.chaos` runs, and proof that it can fail."""

import pytest

from benchmarks.harness.fault_stories import Story
from ezsegway_core.control.recovery.recovery_pass import RecoveryPass
from ezsegway_core.control.recovery.repair_plan import RepairPlanner

HARD = (64, 748, 926, 1195, 1538, 1646, 1652, 2263, 3459, 3747, 4273, 4314, 4803)
"""Rare stories: a kept meter, gaps in half-way paths, detours and prefixes, a new priority,
a per-packet flow that is stopped while split, a rule that is lost before packets obey it."""


@pytest.mark.parametrize("seed", [*range(30), *HARD])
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
    ],
    ids=["silent means stopped", "spare rules stay"],
)
def test_a_planted_bug_is_found(owner, name, bug, monkeypatch):
    monkeypatch.setattr(owner, name, bug)
    assert any(Story(seed).run() for seed in range(400))
