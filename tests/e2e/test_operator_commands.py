"""An operator's commands, against `ezsegway lab up`."""

import json
import signal
import subprocess
import sys

import pytest

from benchmarks.harness.examples import EXAMPLES
from benchmarks.harness.global_app import GlobalApp, free_ports
from ezsegway_cli.main import main

FIGURE = EXAMPLES / "figure4a.yaml"
OLD, NEW = (["s0", a, "s1", b, "s2", "s3"] for a, b in (("s4", "s5"), ("s6", "s7")))


@pytest.fixture
def run(capsys):
    def run(*words):
        code = main([*map(str, words)])
        output = capsys.readouterr()
        return code, json.loads(output.out) if "--json" in words else output.out + output.err

    return run


@pytest.fixture
def lab(monkeypatch):
    command = [sys.executable, "-m", "ezsegway_cli", "lab", "up", FIGURE, "--no-agents"]
    command += ["--port", "0", "--probes", "--json"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    restore = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    with subprocess.Popen(command, preexec_fn=restore, **pipes) as process:
        try:
            monkeypatch.setenv("EZSEGWAY_URL", json.loads(process.stdout.readline())["url"])
            yield process
        finally:
            process.terminate()


@pytest.mark.ovs
def test_a_working_day(run, lab):
    def path():
        return run("flows", "--json")[1]["flows"][0]["path"]

    assert run("doctor")[0] == 0
    code, text = run("apply", FIGURE, "--dry-run")
    assert code == 0 and "s0 > s6 > s1" in text and path() == OLD
    code, text = run("apply", FIGURE)
    assert code == 0 and "completed in" in text and path() == NEW
    assert run("rollback")[0] == 0 and path() == OLD

    assert run("drain", "s4", "s0")[0] == 0 and path()[1] == "s6"
    assert "Drained: s0 - s4" in run("status")[1]
    assert run("rollback", 3)[0] == 0 and path() == NEW
    code, refusal = run("rollback", 2, "--json")
    assert code == 1 and "drained" in refusal["reason"]
    code, refusal = run("drain", "s6", "--json")
    assert (code, refusal["flows"]) == (1, ["flow"])
    assert run("undrain", "s0", "s4")[0] == 0 and run("status", "--json")[1]["drained"] == []

    assert run("drain", "s7")[0] == 0 and "s7" not in path()
    assert run("undrain", "s7")[0] == 0 and path() == NEW
    assert run("drain", "s7")[0] == 0
    assert run("rollback")[0] == 0 and path() == NEW
    assert run("status", "--json")[1]["drained"] == []

    assert run("undrain", "s7")[0] == 1
    assert run("drain", "s0", "s3")[0] == run("drain", "nowhere")[0] == run("cancel", 99)[0] == 2
    lab.send_signal(signal.SIGINT)
    assert " 0 lost, 0 looped" in lab.stderr.read() and lab.wait() == 0


def test_the_doctor_names_each_trouble(run, tmp_path):
    closed, agent = free_ports(2)
    code, text = run("doctor", "--url", f"http://127.0.0.1:{closed}")
    assert code == 1 and "ryu_apps.global_app" in text
    with GlobalApp(tmp_path) as app:
        assert "no topology" in run("doctor", "--url", app.url)[1]
        network = tmp_path / "network.json"
        switches = {"a": {"dpid": 1}, "b": {"agent": f"127.0.0.1:{agent}"}, "c": {}}
        network.write_text(json.dumps({"switches": switches, "links": []}))
        assert run("topology", network, "--apply", "--url", app.url)[0] == 0
        code, report = run("doctor", "--url", app.url, "--json")
    advice = {finding["subject"]: finding["advice"] for finding in report["findings"]}
    assert code == 1 and "get-controller" in advice["switch a"]
    assert "local_agent.app" in advice["switch b"] and "neither" in advice["switch c"]
