import json

import pytest

from benchmarks.harness.lab_rig import SQUARE, flows
from ezsegway_core.control.updates import Patch, Request
from ezsegway_core.model.errors import Refusal
from ryu_apps.workers.parse_update import NetworkSnapshot
from ryu_apps.workers.plan_rollback import dry_run

MOVED, CROWDED = flows(red="acd"), flows(red="acd", blue="abd")
BACK = Request(Patch(flows(red="abd").flows))


def test_a_rollback_with_no_room_is_refused():
    with pytest.raises(Refusal):
        dry_run(BACK, NetworkSnapshot(SQUARE, SQUARE, CROWDED, [], is_idle=True))


def test_it_is_shown_with_a_warning_if_only_an_open_update_would_take_the_room():
    ahead = [Request(Patch.between(MOVED, CROWDED))]
    plan = json.loads(dry_run(BACK, NetworkSnapshot(SQUARE, SQUARE, MOVED, ahead)))
    assert (plan["status"], [change["flow"] for change in plan["changes"]]) == ("unknown", ["red"])
    assert "will be refused" in plan["warnings"][0]
