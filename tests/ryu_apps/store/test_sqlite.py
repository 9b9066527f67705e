import os
import shutil
import sqlite3
import subprocess
from contextlib import closing
from dataclasses import MISSING, fields, replace
from pathlib import Path

import pytest

from benchmarks.harness.global_app import GlobalApp
from ezsegway_core.control.store import Transaction
from ezsegway_core.control.updates import Patch
from ryu_apps.store import serialization, sqlite
from ryu_apps.store.records import SCHEMA_VERSION, RecordStore, StoreError
from ryu_apps.store.sqlite import SqliteRecords
from tests.ryu_apps.store import states
from tests.support.agent_rig import ending
from tests.support.bodies import TOPOLOGY, flow, target

# Never regenerate this: it stands for the files that users have.
VERSION_1 = Path(__file__).with_name("schema-1.sql")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "state.sqlite"


def run_sql(path, script):
    with closing(sqlite3.connect(path)) as database:
        database.executescript(script)


def loaded(path):
    with closing(SqliteRecords(path)) as records:
        return states.comparable(RecordStore(records).load())


def test_every_field_comes_back(path):
    with closing(SqliteRecords(path)) as records:
        RecordStore(records).commit(states.transaction())
    assert loaded(path) == states.expected(states.transaction())


def test_the_sample_leaves_no_field_at_its_default():
    """So a new field fails here until the sample gives it a value, which must then come back."""
    update = states.update()
    request = update.request
    samples = [update, request, request.options, states.PATCH, states.FLOW]
    for sample in [*samples, states.TOPOLOGY, states.SWITCH, states.LINK]:
        for field in fields(sample):
            default = field.default if field.default_factory is MISSING else field.default_factory()
            name = f"{type(sample).__name__}.{field.name}"
            assert getattr(sample, field.name) != default, f"give {name} a value in states.py"


def test_a_value_of_an_unknown_type_is_refused_and_not_dropped():
    with pytest.raises(TypeError, match="cannot be stored"):
        serialization.encode(replace(states.SWITCH, agent=object()))


def test_only_what_changed_is_written(path):
    update = states.update()
    with closing(SqliteRecords(path)) as records:
        store, write, keys = RecordStore(records), records.write, []
        store.commit(first := replace(states.transaction(), updates=[update, states.update(2)]))
        records.write = lambda changes: (keys.extend(changes), write(changes))
        update.status = "completed"
        update.result["interruptions"].append("changed in place")
        store.commit(second := Transaction(5, [update], installed=Patch({"z": None})))
        assert sorted(keys) == ["flow/z", "revision", "update/1/result", "update/1/status"]
        store.commit(third := Transaction(5, forgotten=[2]))
        assert not any(key.startswith("update/2/") for key in records.read())
    assert loaded(path) == states.expected(first, second, third)


def test_a_commit_that_does_not_fit_leaves_nothing_and_can_be_repeated(path):
    large = replace(states.update(), reason="x" * 100_000)
    transaction = replace(states.transaction(), updates=[large])
    with closing(SqliteRecords(path)) as records:
        store = RecordStore(records)
        records._database.execute("PRAGMA max_page_count = 8")
        with pytest.raises(StoreError, match="full"):
            store.commit(transaction)
        assert list(records.read()) == ["fence"]
        records._database.execute("PRAGMA max_page_count = 1000")
        store.commit(transaction)
    assert loaded(path) == states.expected(transaction)


def test_a_file_of_version_1_opens(path):
    run_sql(path, VERSION_1.read_text("utf-8"))
    state = loaded(path)
    assert state["installed"].flows[states.FLOW.id].routes == (states.ROUTE,)
    assert state["topology"].switches["a"].agent == states.SWITCH.agent
    (update,) = state["updates"]
    assert (update["claims"], update["idempotency_key"]) == (states.update().claims, "key")
    assert update["request"].options.guarantee == ("lossless",)


def test_a_migration_runs_once_and_all_or_nothing(path, monkeypatch):
    assert len(sqlite.MIGRATIONS) == SCHEMA_VERSION
    run_sql(path, VERSION_1.read_text("utf-8"))
    step, known = "UPDATE records SET value = value + 1 WHERE key = 'revision'", sqlite.MIGRATIONS
    monkeypatch.setattr("ryu_apps.store.records.SCHEMA_VERSION", len(known) + 1)
    monkeypatch.setattr(sqlite, "MIGRATIONS", [*known, (step, "not SQL")])
    with pytest.raises(StoreError):
        SqliteRecords(path)
    monkeypatch.setattr(sqlite, "MIGRATIONS", [*known, (step,)])
    assert loaded(path)["revision"] == loaded(path)["revision"] == 5


@pytest.mark.parametrize(
    ("script", "words"),
    [
        (f"PRAGMA user_version = {SCHEMA_VERSION + 1}", "newer release"),
        ("PRAGMA application_id = 7", "another program's"),
        ("UPDATE records SET value = '{\"Popen\":{}}' WHERE key = 'topology'", "damaged"),
    ],
)
def test_a_file_that_we_cannot_read_is_refused(path, script, words):
    run_sql(path, VERSION_1.read_text("utf-8") + script)
    with pytest.raises(StoreError, match=words):
        loaded(path)


def test_the_fence_rises_when_the_file_is_lost_or_the_clock_goes_back(path, monkeypatch):
    def fence(seconds):
        monkeypatch.setattr("time.time_ns", lambda: seconds * 10**9)
        with closing(SqliteRecords(path)) as records:
            return records.fence

    first, second = fence(100), fence(50)
    path.unlink()
    assert first < second < fence(101)


@pytest.mark.skipif(not shutil.which("strace"), reason="strace is not installed")
def test_a_request_that_was_refused_when_fsync_failed_is_not_there_after_a_crash(tmp_path):
    with GlobalApp(tmp_path) as app:
        app.client.set_topology(TOPOLOGY)
        faults = ["-e", "trace=fsync,fdatasync", "-e", "inject=fsync,fdatasync:error=EIO"]
        command = ["strace", "-o", os.devnull, *faults, "-p", str(app.process.pid)]
        with ending(subprocess.Popen(command, stderr=subprocess.PIPE)) as tracer:
            if b"attached" not in tracer.stderr.readline():
                pytest.skip("strace may not attach")
            assert app.send("POST", "updates", target(flow("red"))).status == 503
    with app:
        assert app.client.updates() == [] and app.client.topology() == TOPOLOGY
