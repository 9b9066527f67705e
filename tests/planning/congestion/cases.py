"""Small updates on parallel paths, for the tests beside this file."""

from dataclasses import replace

import pytest

from ezsegway_core.model.errors import Refusal
from ezsegway_core.model.scenario import read_scenario
from ezsegway_core.planning.planner import plan_update
from ezsegway_core.sim.scenario import simulate


def link(name, capacity=10, latency_ms=1):
    return {"a": name[0], "b": name[1], "capacity": capacity, "latency_ms": latency_ms}


def flow(name, volume, old, new=None, **fields):
    """Each letter of a path is a switch."""
    return [{"id": name, "volume": volume, "path": list(p), **fields} for p in (old, new or old)]


def scenario(links, flows, switches=None, **options):
    current, target = ({"flows": [f[side] for f in flows if f[side]]} for side in (0, 1))
    topology = {"links": [link(k) if isinstance(k, str) else k for k in links]}
    topology.update({"switches": switches} if switches else {})
    document = {"topology": topology, "current": current, "target": target, "options": options}
    return read_scenario(document)


def swap(volume, more_links=(), more_flows=(), splittable=True, **options):
    """Red and blue trade the ways through a and through b, of 10 Mbit/s each."""
    flows = [
        flow("red", volume, "sat", "sbt", splittable=splittable, priority=5),
        flow("blue", volume, "sbt", "sat", splittable=splittable, priority=3),
    ]
    return scenario(["sa", "at", "sb", "bt", *more_links], [*flows, *more_flows], **options)


def with_options(s, **options):
    return replace(s, options=replace(s.options, **options))


def plan(s):
    return plan_update(s.topology, s.current, s.target, s.options)


def refusal(s):
    with pytest.raises(Refusal) as caught:
        plan(s)
    return caught.value


def run(s, seed=0):
    """Simulates it with control loss, and verifies it."""
    result = simulate(s, seed, loss=0.1)
    assert result.status == "completed", result.reason
    assert result.violations() == []
    return result
