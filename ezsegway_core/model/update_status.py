"""The life of an update.

An update is accepted as `queued`. The planner may turn it down, and then nothing has changed.
Otherwise it is `running` from its first InstallUpdate on. A disturbance stops it, and it is planned
again from what the switches hold, without leaving that status. It is still `refused` if a switch
finds an obstacle before any flow has moved.
"""

from __future__ import annotations

from ezsegway_core.model.states import State, Transitions


class UpdateStatus(State):
    QUEUED = "queued"
    RUNNING = "running"
    COMPLETED = "completed"
    FAILED = "failed"
    CANCELLED = "cancelled"
    REPLACED = "replaced"
    INVALID = "invalid"
    """The request no longer fits the network, which has changed since it was accepted."""
    IMPOSSIBLE = "impossible"
    """It is proven that no safe order exists."""
    NOT_FOUND = "not_found"
    """The search for a safe order ran out of time."""
    REFUSED = "refused"
    QUEUE_FULL = "queue_full"
    """Only a Refusal has this status, since the request never became an update."""


_S = UpdateStatus
TURNED_DOWN = frozenset({_S.INVALID, _S.IMPOSSIBLE, _S.NOT_FOUND, _S.REFUSED})

UPDATE_TRANSITIONS = Transitions(
    {
        _S.QUEUED: {_S.RUNNING, _S.FAILED, _S.CANCELLED, _S.REPLACED, *TURNED_DOWN},
        _S.RUNNING: {_S.RUNNING, _S.COMPLETED, _S.FAILED, _S.CANCELLED, _S.REPLACED, _S.REFUSED},
    }
)
OPEN = frozenset(UPDATE_TRANSITIONS.table)
