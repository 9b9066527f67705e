"""One term of office: a controller and its station, from taking the store until losing it."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from math import inf
from typing import Callable, NamedTuple

import eventlet
from eventlet.event import Event
from eventlet.semaphore import Semaphore

from ezsegway_core.control.context import Notice
from ezsegway_core.control.controller import Controller
from ezsegway_core.control.jobs import Job, JobResult, PlanJob
from ezsegway_core.control.p4.drivers import PipelineStation
from ezsegway_core.control.report.timeline import TimelineEvent, timeline_events
from ezsegway_core.control.store import Store
from ezsegway_core.control.updates import Update
from ezsegway_core.espres.queue import QueueSettings
from ezsegway_core.model.errors import Refusal
from ezsegway_core.model.network import Topology
from ezsegway_core.protocol.events import Action
from local_agent import ryu_compat
from local_agent.runtime import event_loop
from local_agent.runtime.event_loop import new_boot, now
from ryu_apps.store.records import Deposed, StoreError
from ryu_apps.workers.pool import Outdated, Sequel, WorkerError, Workers

LOG = logging.getLogger(__name__)

ANSWER_FIRST_S = 0.02
"""A timeline is written this long after its update, so that it does not delay the answer."""


class HeadStart(NamedTuple):
    """The worker that has read a request has gone on to plan it, as this job."""

    job: PlanJob
    sequel: Sequel
    began_at: float


class ActiveLeader(PipelineStation):
    """A commit lets other green threads run, so they reach the controller only through `turn`."""

    def __init__(
        self,
        store: Store,
        fence: int,
        key: bytes | None,
        queue: QueueSettings,
        lease_ends: Callable[[], float],
    ) -> None:
        controller = Controller(store, fence, epoch_ms=time.time() * 1000 - now())
        super().__init__(controller, new_boot(), key, queue)
        self.ended: StoreError | None = None
        """Why it is over. From then on it sends and stores nothing."""
        self._lease_ends = lease_ends
        self._lock = Semaphore()
        self._is_accepting = False
        self._waiters: dict[Event, Callable[[], object]] = {}
        self._head_start: HeadStart | None = None
        self._telling = Semaphore()
        self._wake: Callable[[], None] = lambda: None

    def begin(self, workers: Workers, wake: Callable[[], None]) -> None:
        self._workers, self._wake = workers, wake
        ryu_compat.hub.spawn(self._run_jobs)
        ryu_compat.hub.spawn(self._write_timelines)

    def end(self, why: StoreError) -> None:
        self.ended = self.ended or why
        self.announce()

    @contextmanager
    def turn(self) -> Iterator[Controller]:
        """To read the controller between its commits. Raises what has ended the term."""
        with self._lock:
            if now() >= self._lease_ends():
                self.end(Deposed("its lease in etcd was not renewed in time"))
            if self.ended:
                raise Deposed(str(self.ended))
            yield self.controller

    def look(self) -> AbstractContextManager[Controller]:
        """A `turn` for a reader that never pauses. It need not wait while a request is stored,
        since the controller changes only once that is done.
        """
        return nullcontext(self.controller) if self._is_accepting else self.turn()

    @contextmanager
    def change(self, *, harmless_to_fail: bool = False) -> Iterator[Controller]:
        """A failed commit ends the term, unless the controller was only accepting something."""
        with self.turn() as controller:
            self._is_accepting = harmless_to_fail
            try:
                yield controller
            except StoreError as error:
                if isinstance(error, Deposed) or not harmless_to_fail:
                    self.end(error)
                raise
            finally:
                self._is_accepting = False
                self._wake()

    def poll(self, now: float) -> list[Action]:
        try:
            with self.turn() as controller:
                actions = super().poll(event_loop.now())  # the turn may have been long in coming
                if controller.fenced_by:
                    raise Deposed("the agents obey a controller that started later")
        except StoreError as error:
            self.end(error)
        return [] if self.ended else actions

    @property
    def deadline(self) -> float:
        return inf if self.ended else min(super().deadline, self._lease_ends())

    @property
    def followed(self) -> Topology | None:
        """The topology whose switches the station hosts by now."""
        return self._topology

    def take_notices(self) -> list[Notice]:
        context = self.controller.context
        notices, context.notices = context.notices, []
        return notices

    def announce(self) -> None:
        """Wakes those who `wait` for what now holds."""
        for event, is_done in self._waiters.items():
            if not event.ready() and (self.ended or is_done()):
                event.send()

    def wait(self, is_done: Callable[[], object], seconds: float | None = None) -> None:
        """Also returns when the time or the term is over."""
        with eventlet.Timeout(seconds, False):
            while not self.ended and not is_done():
                event = Event()
                self._waiters[event] = is_done
                try:
                    event.wait()
                finally:
                    del self._waiters[event]

    def offer(self, head_start: HeadStart) -> None:
        """It is used if the controller's next job for a plan is the same, and dropped if not."""
        self._head_start = head_start
        head_start.sequel.is_wanted = lambda: self._head_start is head_start and not self.ended

    def _run_jobs(self) -> None:
        while not self.ended:
            self.wait(lambda: self.controller.job)
            try:
                self._run_job()
            except (Outdated, StoreError):
                pass
            except Exception as error:  # without this thread, no update would ever start again
                LOG.exception("the planner's thread failed")
                self.end(StoreError(f"it can no longer plan: {error!r}"))

    def _run_job(self) -> None:
        with self.turn() as controller:
            job = controller.job
        if job is None:
            return
        outcome, began_at = self._compute(job)
        with self.change() as controller:
            try:
                controller.on_outcome(job, outcome, now(), began_at)
            except StoreError:
                raise
            except Exception as error:
                LOG.exception("the controller could not take a plan")
                raise StoreError(f"its state may differ from the store's: {error!r}") from None

    def _compute(self, job: Job) -> tuple[JobResult, float]:
        """Also says when the work began."""

        def is_wanted() -> bool:
            return not self.ended and self.controller.job is job

        head_start, began_at = self._head_start, now()
        if isinstance(job, PlanJob):
            self._head_start = None
        try:
            if head_start and head_start.job == job:
                head_start.sequel.is_wanted = is_wanted
                return head_start.sequel.wait(), head_start.began_at
            return self._workers.call(job.run, is_wanted=is_wanted), began_at
        except WorkerError as error:
            return Refusal(f"the planner crashed: {error}", "failed"), began_at

    def timeline(self, update: Update) -> list[TimelineEvent]:
        """All that is known of it. What is final is stored. Raises StoreError or WorkerError."""
        if update.is_open or update in self.controller.context.untold:
            with self._telling:
                return self._tell(update)
        return update.timeline

    def _tell(self, update: Update) -> list[TimelineEvent]:
        with self.turn() as controller:
            events, runs = controller.timeline_parts(update)
            over = len(controller.context.untold.get(update, ()))
        if over:
            try:
                events = self._workers.call(timeline_events, events, runs[:over])
            except WorkerError as error:
                LOG.error("update %d: its timeline is lost: %s", update.id, error)
            with self.change() as controller:
                controller.context.store_timeline(update, over, events)
        return self._workers.call(timeline_events, events, runs[over:]) if runs[over:] else events

    def store_timelines(self) -> None:
        with suppress(StoreError, WorkerError):
            for update in list(self.controller.context.untold):
                self.timeline(update)

    def _write_timelines(self) -> None:
        while not self.ended:
            self.wait(lambda: self.controller.context.untold)
            eventlet.sleep(ANSWER_FIRST_S)
            self.store_timelines()
