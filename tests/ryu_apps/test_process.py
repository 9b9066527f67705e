"""Starting, dying and restarting, on each host."""

import json
import os
import resource
import signal
import sys
from contextlib import closing
from http.client import HTTPConnection
from importlib.util import find_spec
from pathlib import Path

import pytest

from benchmarks.harness.global_app import (
    LAUNCHER,
    ROOT,
    GlobalApp,
    certificate,
    eventually,
    free_ports,
)
from ezsegway_cli.client import Client
from tests.support.bodies import TOPOLOGY, flow, target

STOCK = ROOT / ".venv-stock/bin/ryu-manager"
MANAGER = Path(sys.executable).with_name("ryu-manager")
needs_ryu = pytest.mark.skipif(not find_spec("ryu"), reason="Ryu is not installed")
needs_stock = pytest.mark.skipif(
    not STOCK.exists(), reason="no .venv-stock: `make test` builds it where it finds a Python 3.9"
)

COUNT_ADMISSIONS = """
import sys
if "ryu_apps.workers.worker_process" in open("/proc/self/cmdline").read():
    from ezsegway_core.planning import planner
    check = planner.check_update
    planner.check_update = lambda problem: print("admitting", flush=True) or check(problem)
"""


def has_ended(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] == "Z"
    except OSError:
        return True


@pytest.mark.parametrize(
    "command",
    [
        pytest.param([MANAGER], marks=needs_ryu, id="ryu-manager"),
        pytest.param([STOCK], marks=needs_stock, id="stock"),
        pytest.param(["env", "EZSEGWAY_HOST=os-ken", *LAUNCHER], id="os-ken"),
    ],
)
def test_each_host_serves_tls_plans_and_tells_other_apps(tmp_path, command):
    (tmp_path / "net.json").write_text(json.dumps(TOPOLOGY))
    cert, key = certificate(tmp_path)
    settings = {"topology": tmp_path / "net.json", "tls_cert": cert, "tls_key": key}
    with GlobalApp(tmp_path, "tests.support.listener_app", command=command, **settings) as app:
        client = Client(app.url, ca_file=cert)
        assert client.plan(target(flow("red")))["steps"]
        assert client.apply(target())["status"] == "completed"
        eventually(lambda: "heard update 1 completed" in app.log)
    assert app.log.count("heard update 1 completed") == 1 and "Traceback" not in app.log


@needs_ryu
def test_it_shares_ryus_port_and_its_guard_with_ofctl_rest(tmp_path):
    (port,) = free_ports(1)
    flags = "ryu.app.ofctl_rest", f"--wsapi-port={port}"
    with GlobalApp(tmp_path, *flags, command=[MANAGER], api="") as app:
        assert app.url == f"http://127.0.0.1:{port}"
        assert app.send("GET", "/stats/switches").body == []
        assert app.send("GET", "/stats/switches", None, {"Origin": "null"}).status == 403
        assert app.send("GET", "topology").body["status"] == 404
        assert "no topology" in app.send("POST", "updates", target()).body["detail"]


def test_what_was_accepted_outlives_a_kill_and_the_workers_do_not(tmp_path):
    with GlobalApp(tmp_path) as app:
        app.client.set_topology(TOPOLOGY)
        assert "in use by another controller" in GlobalApp(tmp_path).refusal(status=1)
        fence, workers = app.client.status()["fence"], app.workers
        update = app.client.apply(target(flow("red")), wait=0, key="once")
    assert len(workers) == 2
    eventually(lambda: all(map(has_ended, workers)))
    with app:
        assert app.client.topology() == TOPOLOGY and app.client.status()["fence"] > fence
        again = app.client.apply(target(flow("red")), wait=0, key="once")
        assert (again["id"], again["submitted_ms"]) == (update["id"], update["submitted_ms"])
        assert app.send("POST", "updates", target(), {"Idempotency-Key": "once"}).status == 422


def test_a_planner_that_dies_fails_its_update_and_one_that_is_outdated_is_replaced(app):
    def stuck_update():
        """A rollback has no body to read, so it needs a worker only to be planned."""
        done = app.client.apply(target())
        assert done["status"] == "completed"
        app.client.timeline(done["id"])
        for pid in (planners := app.workers):
            os.kill(pid, signal.SIGSTOP)
        return planners, app.client.rollback(done["id"], wait=0.2)["id"]

    planners, number = stuck_update()
    for pid in planners:
        os.kill(pid, signal.SIGKILL)
    update = app.client.update(number, wait=30)
    assert update["status"] == "failed" and "the planner crashed" in update["reason"]
    planners, number = stuck_update()
    app.client.cancel(number)
    eventually(lambda: any(map(has_ended, planners)))
    for pid in app.workers:
        os.kill(pid, signal.SIGCONT)
    assert app.client.apply(target())["status"] == "completed"


def test_a_planner_that_cannot_be_started_fails_its_update_and_no_later_one(tmp_path):
    def roll_back():
        connection.request("POST", f"/ezsegway/v1/updates/{done['id']}/rollback?wait=30")
        return json.load(connection.getresponse())

    with GlobalApp(tmp_path) as app, closing(HTTPConnection("127.0.0.1", app.port)) as connection:
        app.client.set_topology(TOPOLOGY)
        done = app.client.apply(target())
        app.client.timeline(done["id"])
        connection.request("GET", "/healthz")  # opened while the app can still open anything
        connection.getresponse().read()
        usual = resource.prlimit(app.process.pid, resource.RLIMIT_NOFILE)
        resource.prlimit(app.process.pid, resource.RLIMIT_NOFILE, (3, usual[1]))
        for pid in (workers := app.workers):
            os.kill(pid, signal.SIGKILL)
        eventually(lambda: all(map(has_ended, workers)))
        # A worker that has only just died may be taken once more.
        reasons = [roll_back()["reason"] for _ in range(len(workers) + 1)]
        assert "cannot start its process" in reasons[-1]
        resource.prlimit(app.process.pid, resource.RLIMIT_NOFILE, usual)
        assert roll_back()["status"] == "completed"


def test_the_worker_that_reads_a_request_plans_it_and_checks_it_once(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(COUNT_ADMISSIONS)
    command = ["env", f"PYTHONPATH={tmp_path}:{ROOT}", *LAUNCHER]
    with GlobalApp(tmp_path, command=command) as app:
        app.client.set_topology(TOPOLOGY)
        assert "blocked" in app.send("POST", "updates", target(flow("red"))).body["progress"]
    assert app.log.count("admitting") == 1


def test_a_timeline_is_stored_though_nobody_has_asked_for_it(tmp_path):
    with GlobalApp(tmp_path) as app:
        app.client.set_topology(TOPOLOGY)
        number = app.client.apply(target())["id"]
        app.process.terminate()
        assert app.process.wait(30) == 0
    with app:
        assert [event["kind"] for event in app.client.timeline(number)["timeline"]] == ["start"]


def test_a_full_disk_refuses_a_request_but_stops_a_controller_at_work(tmp_path):
    def limit_files(size):
        resource.prlimit(app.process.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    with GlobalApp(tmp_path) as app:
        app.client.set_topology(TOPOLOGY)
        number = app.client.apply(target(flow("red")), wait=0)["id"]
        limit_files(8192)  # enough for the log alone
        assert app.send("POST", "updates", target()).status == 503
        assert app.client.status()["open_updates"] == [number]
        app.send("POST", f"updates/{number}/cancel")
        assert app.process.wait(30) == 1
        assert "the controller has stopped" in app.log
