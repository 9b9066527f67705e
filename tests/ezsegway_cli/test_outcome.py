"""How the commands that talk to the global app tell of an update that is over."""

from collections import Counter

from ezsegway_cli.console import DONE, Console
from ezsegway_cli.remote import follow
from ezsegway_cli.trials.trial import EZ_SEGWAY, Trial


def test_the_warnings_of_a_completed_update_are_shown(capsys):
    update = {"id": 7, "status": "completed", "warnings": ["packets may have arrived out of order"]}
    assert follow(Console(as_json=False), None, update) == DONE
    assert capsys.readouterr().err == "warning: packets may have arrived out of order\n"


def test_a_trial_with_no_probe_sent_is_not_clean():
    update = {"status": "completed", "completion_ms": 5}
    trials = [Trial(EZ_SEGWAY, [update], Counter(sent=sent, lost=0)) for sent in (0, 1)]
    assert [trial.is_clean for trial in trials] == [False, True]


def test_a_failed_update_has_no_time():
    failed, completed = {"status": "failed"}, {"status": "completed", "completion_ms": 80}
    assert Trial(EZ_SEGWAY, [completed, failed, failed]).to_json()["completion_ms"] == 80
    assert Trial(EZ_SEGWAY, [failed]).to_json()["completion_ms"] is None
