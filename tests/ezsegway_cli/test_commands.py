import json

import pytest

from benchmarks.harness.examples import EXAMPLES
from ezsegway_cli.main import main

TRIANGLE = {
    "topology": {
        "controller": "s2",
        "links": [
            {"a": "s1", "b": "s2", "capacity": 10, "latency_ms": 2},
            {"a": "s2", "b": "s3", "capacity": 10, "latency_ms": 2},
            {"a": "s1", "b": "s3", "capacity": 10, "latency_ms": 5},
        ],
    },
    "current": {"flows": [{"id": "red", "volume": 5, "path": ["s1", "s2", "s3"]}]},
    "target": {"flows": [{"id": "red", "volume": 5, "path": ["s1", "s3"]}]},
}


@pytest.fixture
def run(capsys, tmp_path):
    def run(command, scenario, *flags):
        if isinstance(scenario, dict):
            path = tmp_path / "scenario.json"
            path.write_text(json.dumps(scenario))
            scenario = path
        code = main([command, *([str(scenario)] if scenario else []), *flags])
        output = capsys.readouterr()
        return code, json.loads(output.out) if "--json" in flags else output.out, output.err

    return run


def with_target(*flows):
    return {**TRIANGLE, "target": {"flows": list(flows)}}


@pytest.mark.parametrize("mode", ["decentralized", "centralized"])
def test_simulate_prints_the_trace(run, mode):
    code, result, _ = run("simulate", TRIANGLE, "--json", "--mode", mode)
    assert (code, result["status"]) == (0, "completed")
    first, second = result["trace"]
    assert first == {"t_ms": first["t_ms"], "switch": "s1", "flow": "red", "next": {"s3": 1}}
    assert second == {"t_ms": second["t_ms"], "switch": "s2", "flow": "red", "next": {}}
    assert 2 <= first["t_ms"] <= second["t_ms"] - 2 and second["t_ms"] <= result["completion_ms"]


def test_the_trace_names_volumes_and_the_delivering_switch(run):
    _, result, _ = run(
        "simulate", with_target({"id": "n", "volume": 2, "path": ["s2", "s1"]}), "--json"
    )
    events = [
        (e["switch"], e["next"], e.get("volume")) for e in result["trace"] if e["flow"] == "n"
    ]
    assert events == [("s1", {"s1": 1}, None), ("s2", {"s1": 1}, 2)]


def test_the_trace_names_versions(run):
    _, result, _ = run("simulate", TRIANGLE, "--json", "--guarantee", "per-packet")
    assert all("version" in event for event in result["trace"])
    ingress = [e for e in result["trace"] if e["switch"] == "s1"]
    assert [(e["version"], e["next"], e["versions"]) for e in ingress] == [
        (3072, {"s3": 1}, {"3072": 1}),
        (0, {}, {"3072": 1}),
        (0, {"s3": 1}, {"0": 1}),
        (3072, {}, {"0": 1}),
    ]


def test_an_update_whose_messages_are_all_lost_fails_and_does_not_hang(run):
    code, result, _ = run("simulate", TRIANGLE, "--json", "--loss", "1")
    assert (code, result["status"], result["trace"]) == (1, "failed", [])
    assert "does not answer" in result["reason"]


def test_plan_shows_segments_priorities_and_steps(run):
    code, text, _ = run("plan", EXAMPLES / "figure5.yaml")
    assert code == 0 and "medium" in text and "4 Mbit/s to s6" in text
    _, plan, _ = run("plan", EXAMPLES / "figure4c.yaml", "--json")
    assert sorted(s["kind"] for s in plan["segments"]) == ["InLoop"] * 2 + ["NotInLoop"] * 3


def test_plan_compares_the_guarantees(run):
    code, result, _ = run("plan", TRIANGLE, "--compare", "--json")
    offers = {offer["guarantee"][0]: offer for offer in result["guarantees"]}
    assert code == 0 and offers["per-packet"]["extra_rules"] > offers["ez-segway"]["extra_rules"]
    assert "extra bandwidth" in run("plan", TRIANGLE, "--compare")[1]


@pytest.mark.parametrize("command", ["plan", "simulate", "demo"])
def test_an_impossible_update_exits_with_1(run, command):
    red, blue = ({"id": name, "volume": 10} for name in ("red", "blue"))
    near, far = {"path": ["s1", "s3"]}, {"path": ["s1", "s2", "s3"]}
    swap = {**with_target(red | near, blue | far), "current": {"flows": [red | far, blue | near]}}
    code, result, _ = run(command, swap, "--json")
    assert (code, result["status"]) == (1, "impossible") and result["reason"]


@pytest.mark.parametrize("command", ["plan", "simulate", "demo"])
@pytest.mark.parametrize(
    ("change", "field"),
    [({"path": ["s1", "s9"]}, "path/1"), ({"volume": 11}, "volume"), ({"colour": 1}, "colour")],
)
def test_bad_input_exits_with_2_and_names_flow_and_field(run, command, change, field):
    flow = {**TRIANGLE["target"]["flows"][0], **change}
    code, result, errors = run(command, with_target(flow), "--json")
    assert (code, result["pointer"]) == (2, f"/target/flows/0/{field}")
    assert "flow 'red'" in errors


@pytest.mark.parametrize("flags", [["--loss", "2"], ["--loss", "nan"], ["--mode", "x"], ["-z"]])
def test_a_bad_flag_still_prints_one_document(run, flags):
    code, result, _ = run("simulate", TRIANGLE, "--json", *flags)
    assert (code, result["status"]) == (2, "invalid")


def test_the_demo_falls_back_on_the_simulator_and_says_so(run, monkeypatch):
    monkeypatch.setattr("ezsegway_cli.commands.demo.why_unavailable", lambda: "it needs root")
    code, result, errors = run("demo", None, "--updates", "2", "--flows", "30", "--json")
    ours, centralized, careless = result["results"]
    assert (code, result["network"]) == (0, "simulator") and "it needs root" in errors
    assert not ours["violations"] and not centralized["violations"]
    assert careless["violations"]["black-hole"] > 0
