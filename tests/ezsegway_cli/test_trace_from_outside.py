"""The trace of `simulate --json`, judged by a reader that knows only its documented form."""

import json

import pytest

from benchmarks.harness.congested import mixed_scenario
from benchmarks.harness.examples import example
from ezsegway_cli.main import main
from ezsegway_core.model.formats.flow_format import flow_json
from ezsegway_core.model.options import options_json
from ezsegway_core.sim.scenario import MODES
from tests.support.outside_reader import UnsafeError, replay


@pytest.fixture
def simulated(capsys, tmp_path):
    def run(scenario, *flags):
        path = tmp_path / "scenario.json"
        path.write_text(json.dumps(scenario))
        main(["simulate", str(path), "--json", *flags])
        return json.loads(capsys.readouterr().out)

    return run


def written(scenario):
    links = [
        {"a": link.a, "b": link.b, "capacity": link.capacity / 1e6, "latency_ms": link.latency_ms}
        for link in scenario.topology.links
    ]
    options = {key: v for key, v in options_json(scenario.options).items() if v is not None}
    return {
        "topology": {"links": links},
        "current": {"flows": list(map(flow_json, scenario.current.flows.values()))},
        "target": {"flows": list(map(flow_json, scenario.target.flows.values()))},
        "options": options,
    }


def flow(*paths, volume=6, **more):
    weighted = [{"path": list(path), "weight": n} for n, path in enumerate(paths, 1)]
    return {"id": "f", "volume": volume, "paths": weighted, **more}


def on_a_mesh(old, new):
    links = [{"a": a, "b": b, "capacity": 6} for a, b in ("ab", "ac", "ad", "bc", "bd", "cd")]
    current, target = ({"flows": [side] if side else []} for side in (old, new))
    return {"topology": {"links": links}, "current": current, "target": target}


CROSSING = flow("abcd", "acbd")
CHANGES = {
    "moved": (flow("abcd"), flow("acbd")),
    "added": (None, flow("abd")),
    "removed": (flow("abd"), None),
    "resized": (flow("abd"), flow("abd", volume=0)),
    "to one switch": (flow("abd"), flow("a")),
    "weighted": (flow("abd", "acd"), flow("ad", "abcd", "abd", volume=5)),
    "waypoint": (flow("abcd", waypoints=["b"]), flow("acbd", waypoints=["b"])),
    "crossing added": (None, CROSSING),
    "crossing removed": (CROSSING, None),
    "crossing resized": (CROSSING, {**CROSSING, "volume": 3}),
    "crossing reweighted": (CROSSING, flow("acbd", "abcd")),
    "from crossing": (CROSSING, flow("ad")),
    "to crossing": (flow("abd", "acd"), CROSSING),
}


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("guarantee", ["ez-segway", "per-packet"])
@pytest.mark.parametrize("change", CHANGES)
def test_each_kind_of_change(simulated, change, guarantee, mode):
    scenario = on_a_mesh(*CHANGES[change])
    output = simulated(scenario, "--mode", mode, "--guarantee", guarantee)
    assert output["status"] == "completed"
    replay(scenario, output)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(("name", "means"), [("figure3", "splits"), ("lossless-detour", "detours")])
def test_flows_that_are_split_or_detoured(simulated, name, means, mode):
    scenario = written(example(name))
    output = simulated(scenario, "--mode", mode)
    assert output["status"] == "completed" and output[means]
    replay(scenario, output)


def test_random_updates_on_full_links(simulated):
    completed = 0
    for seed in range(30):
        scenario = written(mixed_scenario(seed, search_seconds=0.05))
        output = simulated(scenario, "--mode", MODES[seed // 2 % 2], "--seed", str(seed))
        if output["status"] == "completed":
            replay(scenario, output)
            completed += 1
        else:
            assert output["status"] in ("impossible", "not_found") and not output["trace"]
    assert completed > 15


def test_the_reader_objects_to_a_wrong_trace(simulated):
    scenario = on_a_mesh(flow("abd"), flow("acd"))
    install, turn, removal = simulated(scenario)["trace"]
    for words, trace in (
        ("black hole", [turn, install, removal]),
        ("loop", [{**install, "next": {"a": 1}}, turn]),
        ("overload", [install, {**turn, "volume": 6.00001}]),
        ("left over", [install, turn]),
    ):
        with pytest.raises(UnsafeError, match=words):
            replay(scenario, {"trace": [{**event, "t_ms": 0} for event in trace]})
