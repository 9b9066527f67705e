"""One flow goes while another, whose match overlaps it, comes."""

import pytest

from ezsegway_core.model.scenario import read_scenario
from ezsegway_core.sim.scenario import simulate

WIDE = {"id": "wide", "volume": 6, "match": {"ipv4_dst": "10.0.0.0/8"}}
NARROW = {"id": "narrow", "volume": 6, "match": {"ipv4_dst": "10.1.0.0/16"}, "priority": 5}


def replacement(goes, comes, path, capacity=10, **options):
    links = [{"a": a, "b": b, "capacity": capacity, "latency_ms": 3} for a, b in ("ab", "bc", "ac")]
    return read_scenario(
        {
            "topology": {"links": links},
            "current": {"flows": [{**goes, "path": ["a", "c"]}]},
            "target": {"flows": [{**comes, "path": list(path)}]},
            "options": {"search_seconds": 0.1, **options},
        }
    )


@pytest.mark.parametrize("guarantee", ["ez-segway", "lossless"])
@pytest.mark.parametrize(("goes", "comes"), [(WIDE, NARROW), (NARROW, WIDE)])
def test_the_packets_of_both_always_have_a_rule_at_the_ingress(goes, comes, guarantee):
    scenario = replacement(goes, comes, "abc", guarantee=guarantee)
    result = simulate(scenario)
    assert (result.status, result.violations()) == ("completed", [])
    admitting = {goes["id"]}
    for _, rule in result.trace:
        if rule.switch == "a":
            (admitting.add if rule.branches else admitting.discard)(rule.flow)
            assert admitting
    assert admitting == {comes["id"]}


@pytest.mark.parametrize(("goes", "comes"), [(WIDE, NARROW), (NARROW, WIDE)])
def test_a_link_that_both_use_needs_room_for_both(goes, comes):
    assert simulate(replacement(goes, comes, "ac", capacity=12)).status == "completed"
    refused = simulate(replacement(goes, comes, "ac"))
    assert (refused.status, refused.trace) == ("not_found", [])
    assert "remove it first" in refused.reason
