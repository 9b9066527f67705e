"""Reading a split back from its buckets."""

import pytest

from benchmarks.harness.rig import scenario
from ezsegway_core.control.recovery.reconcile import Unfinished, reconcile
from ezsegway_core.control.updates import Patch
from ezsegway_core.model.entries import entry_of
from ezsegway_core.model.rules import configuration_rules

THIRDS = {"paths": [{"path": list("abd"), "weight": 1}, {"path": list("acd"), "weight": 2}]}


@pytest.mark.parametrize("is_stopped", [False, True])
@pytest.mark.parametrize("is_earlier_release", [False, True])
def test_a_split_keeps_its_weights_and_at_most_its_group_is_rewritten(
    is_stopped, is_earlier_release
):
    s = scenario({"f": "aed"}, {"f": THIRDS})
    tables = {switch: [] for switch in s.topology.switches}
    for rule in configuration_rules(s.target):
        entry = entry_of(rule, s.topology)
        if is_earlier_release:
            buckets = zip(entry.buckets, rule.branches)
            entry = entry._replace(buckets=tuple(b._replace(weight=w.weight) for b, w in buckets))
        tables[rule.switch].append(entry)
    installed = s.current if is_stopped else s.target
    stopped = [Patch(s.current.flows), Patch(s.target.flows)] if is_stopped else []
    result = reconcile(s.topology, installed, tables, Unfinished(stopped))
    assert result.found.applied_to(installed) == s.target
    written = [(rule.switch, rule.is_split) for rule in result.plan.rules]
    assert written == [("a", True)] * is_earlier_release
