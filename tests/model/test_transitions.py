import json

import pytest

from ezsegway_core.control.health import SWITCH_TRANSITIONS, SwitchState
from ezsegway_core.control.updates import Patch, Request, Update
from ezsegway_core.model.states import IllegalTransition
from ezsegway_core.model.update_status import UPDATE_TRANSITIONS, UpdateStatus
from ezsegway_core.switch.executor import STEP_TRANSITIONS, StepState


def test_a_state_is_its_word_wherever_users_see_it():
    status = UpdateStatus.NOT_FOUND
    assert [status, str(status), f"{status}", json.loads(json.dumps(status))] == ["not_found"] * 4


def test_an_update_that_is_over_stays_over():
    update = Update(1, Request(Patch()), 0)
    update.move_to(UpdateStatus.CANCELLED)
    with pytest.raises(IllegalTransition, match="from cancelled to running"):
        update.move_to(UpdateStatus.RUNNING)


@pytest.mark.parametrize(
    ("transitions", "first", "unused"),
    [
        (UPDATE_TRANSITIONS, UpdateStatus.QUEUED, {UpdateStatus.QUEUE_FULL}),
        (SWITCH_TRANSITIONS, SwitchState.SILENT, set()),
        (STEP_TRANSITIONS, StepState.WAITING, set()),
    ],
)
def test_each_table_reaches_all_of_its_states(transitions, first, unused):
    reached = {first}
    for _ in type(first):
        reached |= {new for old in reached for new in transitions.table.get(old, ())}
    assert set(type(first)) - reached == unused
