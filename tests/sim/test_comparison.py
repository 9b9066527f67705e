import json
from dataclasses import replace

import pytest

from benchmarks.harness.examples import example
from ezsegway_core.model.options import GUARANTEES, Options
from ezsegway_core.model.scenario import read_scenario
from ezsegway_core.sim import comparison
from ezsegway_core.sim.comparison import compare_guarantees


def rows(scenario):
    offers = json.loads(json.dumps([offer.to_json() for offer in compare_guarantees(scenario)]))
    return {"+".join(row["guarantee"]): row for row in offers}


def test_each_guarantee_has_its_cost_or_its_reason():
    found = rows(example("figure1"))
    assert tuple(found) == GUARANTEES
    plain, tagged = found["ez-segway"], found["per-packet"]
    assert 0 < plain["moved_ms"] < plain["completion_ms"] < tagged["completion_ms"]
    assert plain["extra_rules"] < tagged["extra_rules"]
    assert plain["overload"] == 5, "blue's shorter path overtakes its own packets"
    assert found["destination-based"]["status"] == "refused"
    assert "only flows" in found["destination-based"]["reason"]


def test_extra_rules_are_counted_at_the_peak():
    assert rows(example("waypoint-swap"))["per-packet"]["extra_rules"] == 4
    assert rows(example("destinations-overlapping"))["destination-based"]["extra_rules"] == 1


def test_extra_bandwidth_is_what_neither_end_needs():
    assert rows(example("waypoint-swap"))["per-packet"]["extra_bandwidth"] == 0
    assert rows(example("figure2"))["ez-segway"]["extra_bandwidth"] == 10


def test_the_combination_that_was_asked_for_gets_a_row():
    options = Options(guarantee=("per-packet", "destination-based"))
    row = rows(replace(example("destinations"), options=options))["per-packet+destination-based"]
    assert row["status"] == "refused"
    assert "no one ingress" in row["reason"]


def test_a_run_that_breaks_its_promise_is_not_offered(monkeypatch):
    def backwards(scenario, seed):
        result = simulate(scenario, seed)
        result.trace = [c._replace(t_ms=-c.t_ms) for c in reversed(result.trace)]
        return result

    simulate = comparison.simulate
    monkeypatch.setattr(comparison, "simulate", backwards)
    row = rows(example("destinations"))["destination-based"]
    assert row["status"] == "unsafe"
    assert "completion_ms" not in row


@pytest.mark.parametrize(("method", "extra_mbit"), [("clearance", 0), ("sequential", 1)])
def test_the_scaffolds_and_copies_of_an_in_order_move_are_counted(method, extra_mbit):
    links = [{"a": a, "b": b, "capacity": 10, "latency_ms": 5} for a, b in ("ab", "bc", "ac")]
    current, target = (
        {"flows": [{"id": "f", "volume": 1, "path": list(path)}]} for path in ("abc", "ac")
    )
    document = {"topology": {"links": links}, "current": current, "target": target}
    found = rows(read_scenario({**document, "options": {"in_order_method": method}}))
    assert found["ez-segway"]["extra_rules"] == 0
    assert found["in-order"]["extra_rules"] >= 3
    # With copies it is on three links at once, where the old path alone had two.
    assert found["in-order"]["extra_bandwidth"] == extra_mbit
