"""A switch rounds weights to slots. No plan may spend the room that this takes."""

import pytest

from ezsegway_core.model.errors import InputError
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


def test_thirds_may_not_fill_a_link_exactly():
    with pytest.raises(InputError, match=r"7\.011721 Mbit/s.*rounded up to 256ths"):
        simulate(read_scenario(swap_beside_thirds([], MIXED, capacity=7)))


@pytest.mark.parametrize(("capacity", "parts"), [(5.3, 16), (4.2, 256)])
def test_a_split_is_in_sixteenths_unless_it_must_be_finer(capacity, parts):
    result = simulate(read_scenario(swap_beside_thirds([], [], capacity)))
    totals = {sum(branch.weight for branch in rule.branches) for _, rule in result.trace}
    assert result.status == "completed" and not result.violations()
    assert all(parts % total == 0 for total in totals - {0}) and max(totals) > parts // 16


def test_quarters_may_fill_a_link_exactly():
    scenario = swap_beside_thirds([], [(3, 1), (1, 3)], capacity=5)
    result = simulate(read_scenario(scenario))
    assert result.status == "completed"
    replay(scenario, result.to_json())
