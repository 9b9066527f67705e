"""`ezsegway reset` sets a state aside, and loses none of it."""

import os
import subprocess
import sys
from contextlib import closing

from ezsegway_cli.main import main
from ryu_apps.store.sqlite import SqliteRecords

WRITE_AND_CRASH = """
import os, pathlib, sys
from ryu_apps.store.sqlite import SqliteRecords
records = SqliteRecords(pathlib.Path(sys.argv[1]))
records.write({"key": sys.argv[2]})
os._exit(0)
"""


def test_each_state_is_kept_with_what_a_crash_left_in_its_log(tmp_path, monkeypatch):
    path = tmp_path / "state.sqlite"
    monkeypatch.setenv("EZSEGWAY_DATABASE", str(path))
    for number in "12":
        subprocess.run([sys.executable, "-c", WRITE_AND_CRASH, path, number], check=True)
        assert main(["reset", "--dry-run"]) == 0 and path.exists()
        assert main(["reset", "--yes"]) == 0
    assert sorted(os.listdir(tmp_path)) == ["state.old-1.sqlite", "state.old-2.sqlite"]
    for number in "12":
        with closing(SqliteRecords(tmp_path / f"state.old-{number}.sqlite")) as records:
            assert records.read()["key"] == number


def test_a_state_in_use_and_a_file_of_another_kind_stay(tmp_path, capsys):
    path = tmp_path / "state.sqlite"
    words = ["reset", "--yes", "--database", str(path)]
    assert main(words) == 2 and not path.exists()
    with closing(SqliteRecords(path)):
        assert main(words) == 1 and "in use" in capsys.readouterr().out
    path.write_text("a letter, and no database")
    assert main(words) == 2 and os.listdir(tmp_path) == [path.name]
