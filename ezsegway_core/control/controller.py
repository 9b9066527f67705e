"""The controller's state machine.

It has one answer to every disturbance, be it a cut link, a crash, a refused rule or a cancel: stop
all runs, bring the network to rest (`recovery`), and plan again from there (`scheduler`).
"""

from __future__ import annotations

from math import inf
from typing import Any

from ezsegway_core.control.context import Context, ControllerSettings, Notice
from ezsegway_core.control.health import Health
from ezsegway_core.control.jobs import Job, JobResult
from ezsegway_core.control.recovery.reconnect_backoff import ReconnectBackoff
from ezsegway_core.control.recovery.recovery_pass import RecoveryPass
from ezsegway_core.control.report.timeline import Timeline, TimelineEvent, timeline_events
from ezsegway_core.control.run_progress import RunProgress
from ezsegway_core.control.scheduler import Active, Scheduler
from ezsegway_core.control.store import State, Store
from ezsegway_core.control.updates import Request, Update
from ezsegway_core.model import limits
from ezsegway_core.model.entries import entry_of
from ezsegway_core.model.errors import InputError, Refusal
from ezsegway_core.model.network import Topology
from ezsegway_core.model.rules import configuration_rules
from ezsegway_core.protocol import messages as m


class Controller:
    """The host runs `job` whenever there is a new one, and hands its outcome to `on_outcome`."""

    def __init__(
        self,
        store: Store,
        fence: int,
        settings: ControllerSettings | None = None,
        epoch_ms: float = 0.0,
    ) -> None:
        self.context = Context(store, fence, settings or ControllerSettings(), epoch_ms)
        self.fenced_by: int | None = None
        """A later controller's fence, once an agent has told us of one. We then do nothing more."""
        self.drift: list[dict[str, Any]] = []
        """What was last found altered, missing or stray in the tables."""
        self._scheduler = Scheduler(self.context)
        self._recovery: RecoveryPass | None = None
        self._halt_reason: str | None = "the controller has started"
        self._rested_at = -inf
        self._all_heard_at: float | None = None
        self._backoff = ReconnectBackoff()
        self._seen = self.health.live
        self._next_check = inf

    @property
    def state(self) -> State:
        return self.context.state

    @property
    def health(self) -> Health:
        return self.context.health

    @property
    def job(self) -> Job | None:
        if self.fenced_by:
            return None
        return self._recovery.job if self._recovery else self._scheduler.job

    @property
    def is_recovering(self) -> bool:
        return bool(self._recovery or self._halt_reason)

    def set_topology(self, topology: Topology) -> None:
        if topology == self.state.topology:
            return
        if busy := self.context.open_updates:
            raise Refusal(f"update {busy[0].id} is not over; wait for it, or cancel it")
        for update in self.context.unsettled_updates:
            if not _keeps_wiring(self.health.topology, topology, update.switches):
                raise Refusal(
                    f"update {update.id} has not come to rest, and may be using a switch or link "
                    "that this topology drops or rewires"
                )
        for rule in configuration_rules(self.state.installed):
            try:
                entry_of(rule, topology)
            except KeyError:
                cause = f"lacks a switch or link that {rule.flow!r} uses at {rule.switch!r}"
                raise InputError(f"{cause}; move that first", ("links",)) from None
        self.context.commit(topology=topology)
        self.context.adopt(topology)
        self._seen = topology
        self._try_afresh("the topology has changed")

    def submit(
        self, request: Request, now: float, arrived_at: float | None = None, **details: Any
    ) -> Update:
        """`details` are further fields of the Update. It is stored before this returns."""
        context, queued = self.context, self.context.open_updates
        if self.state.topology is None:
            raise Refusal("there is no topology yet")
        if len(queued) >= limits.QUEUED_UPDATES:
            raise Refusal(f"{len(queued)} updates are waiting already", "queue_full")
        number = max(self.state.updates, default=0) + 1
        submitted_ms = context.epoch_ms + (now if arrived_at is None else arrived_at)
        update = Update(number, request, submitted_ms, **details)
        topology = self.state.topology.marked(*request.mark) if request.mark else None
        context.commit([update], topology=topology)
        if topology:
            self.health.follow(topology)
        context.notices.append(Notice("update", "queued", update))
        scope = update.scope
        if context.unrepaired and (scope is None or not scope.isdisjoint(context.unrepaired)):
            self._try_afresh(f"update {number} needs rules that could not be tidied")
        for other in queued if request.replace else ():
            if update.conflicts_with(other):
                self.cancel(other, now, "replaced", f"by update {number}")
        return update

    def cancel(
        self, update: Update, now: float, status: str = "cancelled", reason: str | None = None
    ) -> None:
        """A running update leaves each flow on the safe path that it has reached."""
        if not update.is_open:
            raise Refusal(f"update {update.id} is over: it is {update.status}")
        if update.status == "queued":
            self._scheduler.finish(update, status, reason, now)
        elif not update.ending:
            update.ending, update.reason = status, reason
            self.context.commit([update])
            self._halt(f"update {update.id} was {status}")

    def roll_back(self, update: Update, now: float, **details: Any) -> Update:
        """Queues an update that gives this one's flows what they had before it."""
        if update.before is None:
            raise Refusal(f"update {update.id} has changed nothing; it is {update.status}")
        mark = update.request.mark
        undo = (mark[0], not mark[1]) if mark and self.health.topology.find(mark[0]) else None
        request = Request(update.before, update.request.options, mark=undo)
        rollback = self.submit(request, now, rolls_back=update.id, **details)
        if update.is_open:
            self.cancel(update, now, reason=f"rolled back by update {rollback.id}")
        return rollback

    def _active(self, update: Update) -> Active | None:
        return next((a for a in self._scheduler.active.values() if a.update is update), None)

    def progress(self, update: Update) -> dict[str, Any]:
        """The live part of an update's description."""
        if active := self._active(update):
            progress = active.progress
            return {
                "steps": progress.outline.steps,
                "steps_done": len(progress.done_ms),
                "switches_busy": sorted(progress.unfinished),
                "waiting": progress.waiting(),
            }
        blocked = self._scheduler.blocked.get(update)
        return {"blocked": blocked[1]} if blocked else {}

    def moved_ms(self, update: Update) -> float | None:
        """For a running update, once all of its traffic is on its new paths."""
        active = self._active(update)
        if not active or not active.progress.has_moved or active.prepared.stranded:
            return None
        return None if update.ending or self._halt_reason else self._scheduler.moved_ms(active)

    def timeline_parts(self, update: Update) -> tuple[list[TimelineEvent], list[Timeline]]:
        """What `timeline.tell` takes. A host may compute that where it holds nothing up."""
        runs = list(self.context.untold.get(update, ()))
        if active := self._active(update):
            runs.append(self._scheduler.timeline(active))
        return update.timeline, runs

    def timeline(self, update: Update) -> list[TimelineEvent]:
        return timeline_events(*self.timeline_parts(update))

    def receive(self, message: m.Message, now: float) -> None:
        if isinstance(message, m.Status):
            self.health.hear(message, now)
        elif isinstance(message, m.Fenced) and message.fence > self.context.fence:
            self.fenced_by = message.fence
        elif isinstance(message, m.TableDump):
            self.health.mute.discard(message.switch)
            if self._recovery:
                self._recovery.on_table_dump(message)
        elif isinstance(message, (m.Report, m.Failed)) and message.fence == self.context.fence:
            if message.run not in self.context.runs:
                return
            if isinstance(message, m.Report):
                self.context.runs[message.run].on_report(message, now)
            else:
                self._on_failure(message)

    def _on_failure(self, failed: m.Failed) -> None:
        verb = "refused a rule" if failed.refused and failed.step is not None else "stopped"
        reason = f"switch {failed.switch!r} {verb}: {failed.reason}"
        if failed.refused and self._recovery:
            self._recovery.on_refusal(failed, reason)
        elif failed.refused and failed.run in self._scheduler.active:
            update = self._scheduler.active[failed.run].update
            update.ending, update.reason = "failed", reason
            self.context.commit([update])
        self._halt(reason)

    def on_lost(self, switch: str) -> None:
        """Its agent has restarted, or did not answer any retry."""
        self.health.forget(switch)
        if self._recovery:
            self._recovery.give_up_on(switch)

    def on_outcome(
        self, job: Job, outcome: JobResult, now: float, began_at: float | None = None
    ) -> None:
        """`began_at` is for a host that began on the job before it was set."""
        if job is self.job and self._recovery:
            self._recovery.on_outcome(outcome, now)
        elif job is self.job:
            self._scheduler.on_outcome(outcome, now, began_at)

    def _halt(self, reason: str) -> None:
        self._halt_reason = self._halt_reason or reason
        self._scheduler.job = None
        if self._recovery:
            self._recovery.job = None

    def _try_afresh(self, reason: str) -> None:
        """Halts, and also tries again the rules that could not be tidied before."""
        self.context.unrepaired.clear()
        self._halt(reason)

    def poll(self, now: float) -> list[m.Envelope]:
        context = self.context
        if self.fenced_by or self.state.topology is None:
            return []
        if self._all_heard_at is None:  # one round trip to learn an agent's boot, and one to ask it
            self._all_heard_at = now + 4 * context.distances.radius_ms
        self._scheduler.on_sending(now)
        self.health.expire(now)
        self._finish_runs(now)
        self._watch(now)
        if self._halt_reason:
            if self._scheduler.active:
                context.notices.append(Notice("halt", self._halt_reason))
            self._scheduler.halt(self._halt_reason)
            context.runs.clear()
            self._halt_reason, self._recovery = None, RecoveryPass(context, now)
        if self._recovery:
            self._recovery.advance(now)
            self.drift = self._recovery.drift or self.drift
            if self._recovery.is_over:
                self._recovery, self._rested_at = None, now
                self._backoff.on_rest(now)
        if not self._recovery:
            self._scheduler.advance(now)
        self._next_check = self._plan_next_check(now)
        envelopes, context.outbox = context.outbox, []
        return envelopes

    def _finish_runs(self, now: float) -> None:
        runs = self.context.runs
        for run in [run for run, progress in runs.items() if progress.is_over(now)]:
            del runs[run]
            if self._recovery:
                self._recovery.on_repaired(now)
            else:
                self._scheduler.on_finished(run, now)

    def _watch(self, now: float) -> None:
        """Looks for a reason to halt."""
        context, health = self.context, self.health
        if health.live is not self._seen:
            self._on_links_changed(self._seen, health.live)
            self._seen = health.live
        is_any_unread = len(health.surveyed) < len(health.topology.switches)
        for run, progress in context.runs.items():
            if is_any_unread and (lost := progress.unfinished - health.surveyed.keys()):
                self._halt(f"switch {min(lost)!r} was lost: {health.trouble(min(lost))}")
            elif now >= progress.expects_progress_at + context.settings.patience_ms:
                self._on_stall(progress)
            elif run in self._scheduler.active and now >= self._next_check:
                self._plan_around_slow(self._scheduler.active[run].update, progress, now)
        if not self._recovery:
            if now >= self._survey_reconnected_at:
                self._try_afresh("a switch has connected")
            elif now >= self._check_drift_at:
                self._try_afresh("it is time to check for drift")

    def _on_links_changed(self, old: Topology, new: Topology) -> None:
        self._scheduler.wake()
        for a, b in sorted(old.down_links ^ new.down_links):
            if a < b:
                text = f"the link {a}-{b} is {'down' if (a, b) in new.down_links else 'up'}"
                self.context.notices.append(Notice("link", text))
                running = (active.update.switches for active in self._scheduler.active.values())
                if (a, b) in new.down_links and any(a in s and b in s for s in running):
                    self._halt(text)
        if new.down_switches - old.down_switches and self.context.unsettled_updates:
            self._halt("a switch is down")

    def _on_stall(self, progress: RunProgress) -> None:
        reason = f"no progress at {', '.join(sorted(progress.unfinished))}"
        if self._recovery:
            self._recovery.on_stall(progress.unfinished, reason)
        self._halt(reason)

    def _plan_around_slow(self, update: Update, progress: RunProgress, now: float) -> None:
        """Only prefixes have a choice of who waits for whom, so only they gain from a new plan."""
        if update not in self._scheduler.slow and progress.outline.changes_prefixes:
            slow = progress.slow_switches(now)
            if slow and progress.unfinished - slow:
                self._scheduler.slow[update] = frozenset(slow)
                self._halt(f"planning again around the slow {', '.join(sorted(slow))}")

    @property
    def _survey_reconnected_at(self) -> float:
        health = self.health
        if len(health.surveyed) >= len(health.reachable):
            return inf
        unread = health.reachable - health.surveyed.keys() - health.mute
        if any(unread & active.update.switches for active in self._scheduler.active.values()):
            return -inf  # it may have come back empty, and traffic is about to move onto it
        is_busy = bool(self._scheduler.active or self._scheduler.job)
        due = self._rested_at + self._backoff.pause_ms(unread, is_busy)
        if len(health.reachable) < len(health.topology.switches) and self._all_heard_at:
            return max(due, self._all_heard_at)  # or each distant answer would start a survey
        return due

    @property
    def _check_drift_at(self) -> float:
        is_idle = not self.context.runs and not self.job
        return self._rested_at + self.context.settings.drift_check_ms if is_idle else inf

    def _plan_next_check(self, now: float) -> float:
        times = [now + progress.timeout_ms for progress in self.context.runs.values()]
        times += [run.ends_after for run in self.context.runs.values() if not run.unfinished]
        if self._next_check > now:
            times = [min(at, self._next_check) for at in times]
        if self._recovery:
            return min([self._recovery.deadline, *times])
        return min(
            self._survey_reconnected_at, self._check_drift_at, self._scheduler.deadline, *times
        )

    @property
    def deadline(self) -> float:
        if self.fenced_by or self.state.topology is None:
            return inf
        return min(self._next_check, self.health.deadline)


def _keeps_wiring(old: Topology, new: Topology, switches: set[str]) -> bool:
    return switches <= new.switches.keys() and all(
        hop in new.link and new.port(*hop) == old.port(*hop)
        for hop in old.link
        if switches.issuperset(hop)
    )
