"""How the commands that talk to the global app tell of an update that is over."""

from ezsegway_cli.console import DONE, Console
from ezsegway_cli.remote import follow


def test_the_warnings_of_a_completed_update_are_shown(capsys):
    update = {"id": 7, "status": "completed", "warnings": ["packets may have arrived out of order"]}
    assert follow(Console(as_json=False), None, update) == DONE
    assert capsys.readouterr().err == "warning: packets may have arrived out of order\n"
