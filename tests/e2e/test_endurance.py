"""Short forms of `python -m benchmarks.endurance`."""

import gc
from itertools import islice
from types import FunctionType, ModuleType

import pytest

from benchmarks.harness.global_app import eventually
from benchmarks.harness.lab_rig import SQUARE, body, connect, flows, rounds
from ezsegway_core.control.controller_settings import ControllerSettings
from ezsegway_core.control.updates import Request
from ezsegway_core.model.formats.reader import Field
from ezsegway_core.model.options import read_options
from ezsegway_core.sim.simulation import Simulation
from topo.lab import Lab


def items_held(root, stop):
    """How many items all the containers that `root` leads to hold."""
    seen, pending, total = {id(stop)}, [root], 0
    while pending:
        value = pending.pop()
        if id(value) not in seen and not isinstance(value, (type, ModuleType, FunctionType)):
            seen.add(id(value))
            total += len(value) if isinstance(value, (dict, set, list)) else 0
            pending += gc.get_referents(value)
    return total


def test_stations_hold_no_more_after_many_updates_than_after_a_few():
    simulation = Simulation(SQUARE, flows(), "abc", settings=ControllerSettings(history=12))
    stations = [p.station for p in (simulation.global_app, *simulation.agents.values())]
    targets, sizes = rounds(), []
    for _ in range(2):
        for target, options in islice(targets, 60):
            update = simulation.submit(Request.for_target(target, read_options(Field(options))))
            assert simulation.run_until_quiet() and update.status == "completed"
        simulation.controller.notices.clear()  # a host takes these
        sizes.append([items_held(station, stop=simulation) for station in stations])
    assert all(later - earlier < 30 for earlier, later in zip(*sizes)), sizes


@pytest.mark.ovs
def test_updates_leave_no_rule_group_or_meter_behind():
    with Lab(SQUARE, agents="a", queue_ms=2) as lab:
        client = connect(lab)
        for target, options in [*islice(rounds(), 12), (flows(), {})]:
            assert client.apply(body(target, **options))["status"] == "completed"
        # A group or meter goes a moment after its last rule.
        eventually(lambda: not any(any(lab.dump(switch)) for switch in SQUARE.switches))
