"""Status 2 stops systemd's restarts, so only a bad setting may give it."""

import socket
import subprocess
from contextlib import suppress

import pytest

from benchmarks.harness.global_app import GlobalApp
from tests.support.bodies import TOPOLOGY, flow, target


@pytest.fixture
def disk(tmp_path):
    """A file system of one megabyte."""
    (path := tmp_path / "disk").mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=1m", "tmpfs", path]).returncode:
        pytest.skip("cannot mount a tmpfs")
    yield path
    subprocess.run(["umount", "--lazy", path], check=True)


def fill(disk):
    with suppress(OSError), (disk / "filling").open("wb", buffering=0) as file:
        while True:
            file.write(bytes(4096))


def test_a_full_disk_gives_1_at_the_start_and_later_and_loses_nothing(tmp_path, disk):
    app = GlobalApp(tmp_path, database=disk / "state.sqlite")
    fill(disk)
    assert str(disk) in app.refusal(status=1)
    (disk / "filling").unlink()
    with app:
        app.client.set_topology(TOPOLOGY)
        number = app.client.apply(target(flow("red")), wait=0)["id"]
        fill(disk)
        assert app.send("POST", "updates", target()).status == 503
        assert app.client.backup()
        with suppress(OSError):
            app.send("POST", f"updates/{number}/cancel")
        assert app.process.wait(30) == 1
    assert "full" in app.refusal(status=1)
    (disk / "filling").unlink()
    with app:
        assert app.client.status()["open_updates"] == [number]


def test_a_disk_that_has_turned_read_only_gives_1(tmp_path, disk):
    subprocess.run(["mount", "-o", "remount,ro", disk], check=True)
    assert str(disk) in GlobalApp(tmp_path, database=disk / "state.sqlite").refusal(status=1)


@pytest.mark.parametrize(
    ("name", "kind"), [("api", socket.SOCK_STREAM), ("listen", socket.SOCK_DGRAM)]
)
def test_a_taken_port_gives_1(tmp_path, name, kind):
    with socket.socket(type=kind) as other:
        other.bind(("127.0.0.1", 0))
        app = GlobalApp(tmp_path, **{name: f"127.0.0.1:{other.getsockname()[1]}"})
        assert "in use" in app.refusal(status=1)


def test_a_path_that_names_no_database_gives_2(tmp_path):
    (tmp_path / "notes").write_text("These are notes. " * 100)
    assert "not a database" in GlobalApp(tmp_path, database=tmp_path / "notes").refusal()
    assert "is a directory" in GlobalApp(tmp_path, database=tmp_path).refusal()
