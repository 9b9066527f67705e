"""Has the worker processes turn runs into timeline events, and stores those that are final."""

from __future__ import annotations

import logging
from contextlib import suppress

import eventlet
from eventlet.semaphore import Semaphore

from ezsegway_core.control.report.timeline import TimelineEvent, timeline_events
from ezsegway_core.control.store import StoreError
from ezsegway_core.control.updates import Update
from local_agent import ryu_compat
from ryu_apps.leader.active_leader import ActiveLeader
from ryu_apps.workers.pool import WorkerError, Workers

LOG = logging.getLogger(__name__)

ANSWER_FIRST_S = 0.02
"""A timeline is written this long after its update, so that it does not delay the answer."""


class TimelineWriter:
    def __init__(self, leader: ActiveLeader, workers: Workers) -> None:
        self._leader = leader
        self._workers = workers
        self._pending = leader.controller.database.pending_timelines
        self._lock = Semaphore()
        ryu_compat.hub.spawn(self._run)

    def timeline(self, update: Update) -> list[TimelineEvent]:
        """All that is known of the update. Raises StoreError or WorkerError."""
        if not update.is_open and update not in self._pending:
            return update.timeline
        with self._lock:
            with self._leader.turn() as controller:
                events, runs = controller.timeline_parts(update)
                over = len(self._pending.get(update, ()))
            if over:
                try:
                    events = self._workers.call(timeline_events, events, runs[:over])
                except WorkerError as error:
                    LOG.error("update %d: its timeline is lost: %s", update.id, error)
                with self._leader.change() as controller:
                    controller.database.store_timeline(update, over, events)
            running = runs[over:]
            return self._workers.call(timeline_events, events, running) if running else events

    def store_pending(self) -> None:
        with suppress(StoreError, WorkerError):
            for update in list(self._pending):
                self.timeline(update)

    def _run(self) -> None:
        while not self._leader.ended:
            self._leader.wait(lambda: self._pending)
            eventlet.sleep(ANSWER_FIRST_S)
            self.store_pending()
