"""Weighted flows are counted in whole bit/s. A split must not spend what that leaves out."""

import pytest

from ezsegway_core.model.scenario import read_scenario
from ezsegway_core.sim.scenario import simulate
from tests.support.outside_reader import replay

UPPER, LOWER = list("sat"), list("sbt")


def thirds(name, upper, lower):
    paths = [{"path": UPPER, "weight": upper}, {"path": LOWER, "weight": lower}]
    return {"id": name, "volume": 1, "paths": paths}


def swap_beside_thirds(before, after, capacity):
    def side(weights, red, blue):
        flows = [thirds(f"w{number}", *pair) for number, pair in enumerate(weights)]
        flows += [
            {"id": "red", "volume": 4, "path": red},
            {"id": "blue", "volume": 4, "path": blue},
        ]
        return {"flows": flows}

    links = [{"a": a, "b": b, "capacity": capacity} for a, b in ("sa", "at", "sb", "bt")]
    sides = {"current": side(before, UPPER, LOWER), "target": side(after, LOWER, UPPER)}
    return {"topology": {"links": links}, **sides}


MIXED = [(2, 1)] * 3 + [(1, 2)] * 3


@pytest.mark.parametrize("after", [MIXED, MIXED[::-1]], ids=["staying", "moving"])
def test_a_split_leaves_room_for_the_fractions(after):
    scenario = swap_beside_thirds(MIXED, after, capacity=7.5)
    result = simulate(read_scenario(scenario))
    assert (result.status, result.plan.method) == ("completed", "splitting")
    replay(scenario, result.to_json())


def test_thirds_may_fill_a_link_exactly():
    scenario = swap_beside_thirds([], MIXED, capacity=7)
    result = simulate(read_scenario(scenario))
    assert result.status == "completed"
    replay(scenario, result.to_json())
