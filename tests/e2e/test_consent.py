"""The preview and the question, at a real terminal and in scripts."""

import json
import os
import pty
import select
import subprocess
import sys
from contextlib import contextmanager

import pytest

from benchmarks.harness.lab_rig import SQUARE, connect
from ezsegway_cli.client import Client
from ezsegway_cli.main import main
from tests.support.bodies import flow, paths, target
from topo.lab import Lab, SlowSwitch

pytestmark = pytest.mark.ovs
QUESTION = "Go ahead? [y/N]"
PIPE = subprocess.PIPE
INSTALLED = {"red": "abd", "blue": "abd"}


@pytest.fixture(scope="module")
def running():
    with Lab(SQUARE, agents=False, slow={"c": SlowSwitch(rules_per_second=20)}) as lab:
        yield connect(lab)


@pytest.fixture
def client(running, monkeypatch):
    """The latest update has installed both flows."""
    monkeypatch.setenv("EZSEGWAY_URL", running.url)
    monkeypatch.delenv("EZSEGWAY_YES", raising=False)
    for body in (target(), target(flow("red"), flow("blue"))):
        assert running.apply(body)["status"] == "completed"
    return running


class Terminal:
    def __init__(self, process, master):
        self.process, self._master = process, master
        self.shown = ""

    def asks(self):
        """Reads up to the question, or to the command's end."""
        while QUESTION not in self.shown:
            assert select.select([self._master], [], [], 60)[0], self.shown
            try:
                self.shown += os.read(self._master, 4096).decode()
            except OSError:
                return False
        return True

    def answer(self, text):
        os.write(self._master, f"{text}\n".encode())
        return self.process.wait(60)


@contextmanager
def at_terminal(*words, **streams):
    master, slave = pty.openpty()
    streams = {**dict.fromkeys(("stdin", "stdout", "stderr"), slave), **streams}
    command = [sys.executable, "-m", "ezsegway_cli", *map(str, words)]
    with subprocess.Popen(command, **streams) as process:
        os.close(slave)
        try:
            yield Terminal(process, master)
        finally:
            process.kill()
            os.close(master)


def test_a_rollback_shows_what_it_removes_and_waits_for_a_yes(client):
    number = client.updates()[-1]["id"]
    for answer, status, left in (("", 1, INSTALLED), ("y", 0, {})):
        with at_terminal("rollback") as terminal:
            assert terminal.asks()
            for words in (f"update {number}", "red", "blue", "2 flows will be REMOVED"):
                assert words in terminal.shown
            assert (terminal.answer(answer), paths(client)) == (status, left)


@pytest.mark.parametrize("command", ["rollback", "apply", "drain", "undrain", "topology"])
def test_json_does_not_skip_the_question(client, tmp_path, command):
    file = tmp_path / "input.json"
    words, expected = {
        "rollback": ([], "REMOVED"),
        "apply": ([file], "a > c > d"),
        "drain": (["b"], "b will be drained"),
        "undrain": (["b"], "b will be in use again"),
        "topology": ([file, "--apply"], "link a - b: port at a"),
    }[command]
    document = target(flow("red", "acd"))
    if command == "topology":
        document = client.topology()
        document["links"][0]["a_port"] = 77
    file.write_text(json.dumps(document))
    if command == "undrain":
        client.drain({"switch": "b"})
    before = client.topology(), client.updates()
    with at_terminal(command, *words, "--json", stdout=PIPE) as terminal:
        assert terminal.asks() and expected in terminal.shown
        assert terminal.answer("n") == 1
        assert json.load(terminal.process.stdout)["status"] == "cancelled"
    assert (client.topology(), client.updates()) == before
    if command == "undrain":
        client.undrain({"switch": "b"})


@pytest.mark.parametrize("named", [False, True])
def test_what_changes_while_it_asks_is_not_rolled_back(client, named):
    with at_terminal("rollback", *[client.updates()[-1]["id"]] * named) as terminal:
        assert terminal.asks()
        client.patch(target(flow("green")))
        assert terminal.answer("y") == 1
    assert paths(client) == {**INSTALLED, "green": "abd"}


@pytest.mark.parametrize(
    ("flags", "streams", "variable"),
    [
        ([], {"stdin": subprocess.DEVNULL}, ""),
        ([], {"stdout": PIPE, "stderr": PIPE}, ""),
        (["--json"], {"stdout": PIPE, "stderr": PIPE}, ""),
        (["--yes"], {}, ""),
        (["--json"], {}, "1"),
    ],
)
def test_a_script_is_not_asked(client, monkeypatch, flags, streams, variable):
    monkeypatch.setenv("EZSEGWAY_YES", variable)
    with at_terminal("rollback", *flags, **streams) as terminal:
        assert not terminal.asks()
        assert terminal.process.wait(60) == 0
    assert paths(client) == {}


def test_a_script_that_names_its_update_gets_a_new_preview_after_a_change(client, monkeypatch):
    number, rollback = client.updates()[-1]["id"], Client.rollback

    def overtaken(*arguments, **named):
        monkeypatch.setattr(Client, "rollback", rollback)
        client.patch(target(flow("green")))
        return rollback(*arguments, **named)

    monkeypatch.setattr(Client, "rollback", overtaken)
    assert main(["rollback", str(number), "--yes"]) == 0
    assert paths(client) == {"green": "abd"}


def test_a_dry_run_shows_prefixes_and_drains_and_changes_nothing(client, capsys):
    def dry_run(*words):
        before = client.topology(), client.updates()
        assert main([*words, "--dry-run"]) == 0
        assert (client.topology(), client.updates()) == before
        return capsys.readouterr().out

    client.patch({"prefixes": [{"prefix": "192.0.2.0/24", "egress": "d"}]})
    assert "Rules will also change for 192.0.2.0/24" in dry_run("rollback")
    client.drain({"switch": "b"})
    plan = json.loads(dry_run("rollback", "--json"))
    assert (plan["rolls_back"], plan["undrain"]) == (client.updates()[-1]["id"], ["b"])
    assert [change["after"]["path"] for change in plan["changes"]] == [list("abd")] * 2
    client.undrain({"switch": "b"})


def test_a_running_update_is_rolled_back(client, capsys):
    many = [flow(f"f{n}", "acd", 0.1, match={"ipv4_dst": f"10.8.0.{n}"}) for n in range(20)]
    number = client.patch(target(*many), wait=0)["id"]
    assert main(["rollback", str(number), "--yes"]) == 0
    assert "20 flows will be REMOVED" in capsys.readouterr().out
    assert paths(client) == INSTALLED
