"""A backup of a running app, and what starts from it."""

import json
import shutil
import sqlite3
from contextlib import closing

import eventlet
import pytest

from benchmarks.harness.global_app import GlobalApp, eventually, needs_etcd
from ezsegway_cli.client import ApiError, Client
from ezsegway_cli.main import main
from ryu_apps import time_slicing
from ryu_apps.store import sqlite
from ryu_apps.store.etcd import EtcdRecords
from ryu_apps.store.sqlite import SqliteRecords
from tests.support.bodies import TOPOLOGY, flow, target

FUTURE = 9 * 10**12
"""A fence that the clock has yet to reach."""
KINDS = ["sqlite", pytest.param("etcd", marks=needs_etcd)]


def leading(app):
    eventually(lambda: app.client.status()["role"] == "leader")
    return app.client


@pytest.mark.parametrize("source", KINDS)
@pytest.mark.parametrize("destination", KINDS)
def test_a_backup_of_either_store_starts_either_with_a_higher_fence(
    request, tmp_path, source, destination
):
    def app(kind, database):
        if kind == "sqlite":
            return GlobalApp(tmp_path, database=database)
        url = request.getfixturevalue("server").url
        return GlobalApp(tmp_path, database=database, etcd=url, etcd_prefix=database)

    with closing(SqliteRecords(tmp_path / "state.sqlite")) as records:
        records.write({"fence": str(FUTURE)})
    backup = tmp_path / "backup.sqlite"
    with app(source, tmp_path / "state.sqlite") as first:
        leading(first).set_topology(TOPOLOGY)
        number = first.client.apply(target(flow("red")), wait=0, key="once")["id"]
        fence = first.client.status()["fence"]
        assert main(["backup", str(backup), "--url", first.url]) == 0
        first.client.cancel(number)
    with app(destination, backup) as second:
        status = leading(second).status()
        assert status["fence"] > fence > FUTURE and status["open_updates"] == [number]
        assert second.client.topology() == TOPOLOGY
        assert second.client.apply(target(flow("red")), wait=0, key="once")["id"] == number
    assert "Traceback" not in first.log + second.log


@pytest.mark.parametrize("kind", KINDS)
def test_writes_go_on_during_a_backup_and_none_is_in_it_by_half(
    request, tmp_path, monkeypatch, kind
):
    monkeypatch.setattr(time_slicing, "SLICE_S", 0)
    monkeypatch.setattr(time_slicing, "_slice_ends", 0)
    monkeypatch.setattr(sqlite, "_BACKUP_PAGES", 4)
    if kind == "sqlite":
        records = SqliteRecords(tmp_path / "state.sqlite")
        request.addfinalizer(records.close)
    else:
        leader_key = request.getfixturevalue("new_key")()
        assert leader_key.take("me", 60)
        records = EtcdRecords(leader_key)

    def write(number):
        records.write({f"flow/{n}": f"{number:01000}" for n in range(200)})

    write(writes := 0)
    copying = eventlet.spawn(records.back_up, tmp_path / "backup")
    while not copying.dead:
        eventlet.sleep(0.01 * (kind == "sqlite" and writes > 5))
        write(writes := writes + 1)
    copying.wait()
    assert writes > 1
    with closing(sqlite3.connect(tmp_path / "backup")) as backup:
        assert backup.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        rows = backup.execute("SELECT count(*) FROM records WHERE key != 'fence' GROUP BY value")
        assert rows.fetchall() == [(200,)]


def test_the_command_needs_the_token_and_replaces_nothing_unasked(tmp_path, capsys):
    (token := tmp_path / "token").write_text("0123456789abcdef")
    (saved := tmp_path / "saved").mkdir()
    with GlobalApp(tmp_path, token_file=token) as app:

        def back_up(path, *flags):
            capsys.readouterr()
            status = main(["backup", str(path), "--url", app.url, "--json", *flags])
            return status, json.loads(capsys.readouterr().out).get("reason")

        with pytest.raises(ApiError, match="Bearer"):
            Client(app.url).backup()
        (file := saved / "file").write_text("mine")
        allowed = f"--token-file={token}"
        assert back_up(file, allowed) == (2, f"{file} exists; --force replaces it")
        assert back_up(file, "--force")[0] == 1
        assert file.read_text() == "mine"
        assert "-wal file" in back_up(app.database, allowed, "--force")[1]
        assert back_up(file, allowed, "--force") == (0, None)
    assert list(saved.iterdir()) == [file] and file.stat().st_mode & 0o777 == 0o600
    SqliteRecords(file).close()


def test_a_backup_is_not_opened_beside_the_log_of_the_file_that_it_replaced(tmp_path):
    with GlobalApp(tmp_path) as app:
        app.client.set_topology(TOPOLOGY)
        backup = app.client.backup()
        app.client.apply(target(flow("red")), wait=0)
    app.database.write_bytes(backup)
    assert "state.sqlite-wal is left from" in app.refusal()
    shutil.move(f"{app.database}-wal", tmp_path / "old")
    with app:
        assert app.client.topology() == TOPOLOGY and app.client.updates() == []
