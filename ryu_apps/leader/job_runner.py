"""Has the worker processes compute the controller's jobs, one at a time."""

from __future__ import annotations

import logging
from typing import NamedTuple

from ezsegway_core.control.jobs import Job, JobResult, PlanJob
from ezsegway_core.control.store import StoreError
from ezsegway_core.model.errors import Refusal
from ezsegway_core.model.update_status import UpdateStatus
from local_agent import ryu_compat
from local_agent.runtime.event_loop import now
from ryu_apps.leader.active_leader import ActiveLeader
from ryu_apps.workers.pool import Outdated, Sequel, WorkerError, Workers

LOG = logging.getLogger(__name__)


class EarlyJob(NamedTuple):
    """The worker that has read a request has gone on to plan it, before the controller asked."""

    job: PlanJob
    sequel: Sequel
    began_at: float


class JobRunner:
    def __init__(self, leader: ActiveLeader, workers: Workers) -> None:
        self._leader = leader
        self._workers = workers
        self._early: EarlyJob | None = None
        ryu_compat.hub.spawn(self._run)

    def offer(self, early: EarlyJob) -> None:
        """It is used if the controller's next job for a plan is the same, and dropped if not."""
        self._early = early
        early.sequel.is_wanted = lambda: self._early is early and not self._leader.ended

    def _run(self) -> None:
        leader = self._leader
        while not leader.ended:
            leader.wait(lambda: leader.controller.job)
            try:
                self._run_job()
            except (Outdated, StoreError):
                pass
            except Exception as error:  # without this thread, no update would ever start again
                LOG.exception("the planner's thread failed")
                leader.end(StoreError(f"it can no longer plan: {error!r}"))

    def _run_job(self) -> None:
        with self._leader.turn() as controller:
            job = controller.job
        if job is None:
            return
        result, began_at = self._compute(job)
        with self._leader.change() as controller:
            try:
                controller.on_result(job, result, now(), began_at)
            except StoreError:
                raise
            except Exception as error:
                LOG.exception("the controller could not take a plan")
                raise StoreError(f"its state may differ from the store's: {error!r}") from None

    def _compute(self, job: Job) -> tuple[JobResult, float]:
        """Also says when the work began."""

        def is_wanted() -> bool:
            return not self._leader.ended and self._leader.controller.job is job

        early, began_at = self._early, now()
        if isinstance(job, PlanJob):
            self._early = None
        try:
            if early and early.job == job:
                early.sequel.is_wanted = is_wanted
                return early.sequel.wait(), early.began_at
            return self._workers.call(job.run, is_wanted=is_wanted), began_at
        except WorkerError as error:
            return Refusal(f"the planner crashed: {error}", UpdateStatus.FAILED), began_at
