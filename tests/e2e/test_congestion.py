"""The paper's deadlocks on real switches, through REST."""

import pytest

from benchmarks.harness.examples import example
from benchmarks.harness.swap import SwapLab, update
from ezsegway_core.model.flows import Configuration
from topo.lab import Lab

pytestmark = pytest.mark.ovs


@pytest.fixture(scope="module")
def lab():
    """Figure 2's network contains those of figures 3 and 5."""
    with Lab(example("figure2").topology, agents=["s2", "s3", "s6"]) as lab:
        lab.start()
        yield lab


def move(lab, name, **options):
    s = example(name).wired()
    update(lab, Configuration())
    update(lab, s.current)
    with lab.probes(s.current, s.target, rate=200, connections=64) as probes:
        answer = update(lab, s.target, **options)
        probes.wait(10)
    report = probes.stop()
    assert lab.table_differences(s.target) == []
    return answer, report


@pytest.mark.parametrize(
    "name, methods",
    [("figure2", {"segments", "ranked"}), ("figure3", {"splitting"}), ("figure5", {"ranked"})],
)
def test_the_papers_deadlocks_finish(lab, name, methods):
    answer, report = move(lab, name)
    assert answer["method"] in methods
    assert report.total.sent > 0 and report.total.lost == report.total.looped == 0


def test_a_throttled_update_finishes_and_leaves_no_meter(lab):
    answer, report = move(lab, "figure3", splitting=False, detours=False, on_deadlock="throttle")
    assert (answer["cost"]["kind"], answer["cost"]["total"]) == ("throttle", 2)
    assert report.total.lost == report.total.looped == 0


def test_the_planned_swap_loses_nothing_to_overload_and_an_unordered_one_does():
    with SwapLab(load=0.95) as lab:
        planned = lab.planned()
        assert lab.table_differences(lab.target) == []
        unordered = lab.unordered()
    assert planned.total.overload_drops == planned.total.lost == 0
    assert unordered.total.overload_drops > 0
