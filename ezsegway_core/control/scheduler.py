"""Takes queued updates through planning and running, side by side where they share no flow.

One update is planned at a time, against the capacity that the running ones leave. Its plan is
launched only if nothing that it builds on has changed meanwhile, and all of its switches are ready.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from math import inf

from ezsegway_core.control.active_update import ActiveUpdate, blocked_flow
from ezsegway_core.control.adoption.turns import AdoptionTurns, stopped_words
from ezsegway_core.control.attempts import begin_attempt, end_attempt, needed_switches
from ezsegway_core.control.controller_settings import ControllerSettings
from ezsegway_core.control.database import Database
from ezsegway_core.control.dispatcher import Dispatcher
from ezsegway_core.control.health import Health
from ezsegway_core.control.jobs import JobResult, PlanJob
from ezsegway_core.control.leftovers import leads_into, merged
from ezsegway_core.control.loads.monitor import LoadMonitor
from ezsegway_core.control.prepared_plan import PreparedPlan
from ezsegway_core.control.recovery.coordinator import RecoveryCoordinator
from ezsegway_core.control.report.notices import Notice, Notify
from ezsegway_core.control.report.timeline import Timeline
from ezsegway_core.control.report.warnings import warnings_for
from ezsegway_core.control.updates import Patch, Update, held_by
from ezsegway_core.model.errors import InputError, Refusal
from ezsegway_core.model.network import Hop
from ezsegway_core.model.update_status import UpdateStatus
from ezsegway_core.model.vias import ends


class Scheduler:
    def __init__(
        self,
        database: Database,
        health: Health,
        dispatcher: Dispatcher,
        recovery: RecoveryCoordinator,
        loads: LoadMonitor,
        settings: ControllerSettings,
        notify: Notify,
        epoch_ms: float,
    ) -> None:
        self.job: PlanJob | None = None
        self.active: dict[int, ActiveUpdate] = {}
        self.slow: dict[Update, frozenset[str]] = {}
        self.held_links: frozenset[Hop] = frozenset()
        self.unready: frozenset[str] = frozenset()
        self.blocked: dict[Update, tuple[float, str]] = {}
        """Updates that wait for a switch: until when, and why."""
        self._database, self._state = database, database.state
        self._health = health
        self._dispatcher = dispatcher
        self._recovery = recovery
        self._loads = loads
        self._settings = settings
        self._notify = notify
        self._epoch_ms = epoch_ms
        self._inherited = set(database.state.updates)
        self._planning: Update | None = None
        self._planning_since = 0.0
        self._parked: set[Update] = set()  # until something about the network changes
        self._wants_room: Update | None = None  # no later one starts until it has had its turn
        self._first_start: dict[Update, float] = {}
        self._reread_for: dict[Update, bool] = {}
        self._unsent: list[ActiveUpdate] = []
        self._adoptions = AdoptionTurns(dispatcher.listings)

    def advance(self, now: float) -> None:
        """Only called while the network is at rest, apart from the active runs."""
        running = {active.update for active in self.active.values()}
        for update in self._state.open_updates:
            if update.ending and update not in running:
                self.finish(update, update.ending, update.reason, now)
        for update, (until, why) in list(self.blocked.items()):
            if until <= now and update in self._parked:
                self.finish(update, UpdateStatus.FAILED, why, now)
        in_transit = {u: until for u, until in self._dispatcher.in_transit.items() if until > now}
        self._dispatcher.in_transit = in_transit
        while not self.job and (chosen := self._next({*running, *in_transit})):
            self._start_planning(chosen, now)

    @property
    def deadline(self) -> float:
        giving_up = [self.blocked[u][0] for u in self._parked if u in self.blocked]
        return min([*giving_up, *self._dispatcher.in_transit.values()], default=inf)

    def _next(self, running: set[Update]) -> Update | None:
        """A higher priority overtakes only what it shares no flow with, so no result changes.

        One that has begun goes on first, since its plan may have taken in flows of earlier ones.
        """
        updates = sorted(
            self._state.open_updates, key=lambda u: (not u.request.protects, u.after is None)
        )
        eligible = [
            update
            for place, update in enumerate(updates)
            if update not in running and update not in self._parked
            if not (self._wants_room and self.active)
            if not any(update.conflicts_with(other) for other in (*updates[:place], *running))
        ]
        if self._wants_room in eligible:
            return self._wants_room
        return max(eligible, key=lambda update: update.request.options.priority, default=None)

    def _start_planning(self, update: Update, now: float) -> None:
        if update.attempts >= self._settings.attempts:
            reason = f"stopped {update.attempts} times; the last time, {update.reason}"
            self.finish(update, UpdateStatus.FAILED, reason, now)
            return
        others = self._state.unsettled_updates
        for other in others:
            if other is update or update.conflicts_with(other):
                self._block(update, self._why_unsettled(other), now)
                return
        measured = None
        if update.request.options.measured_loads:
            measured = self._loads.volumes_or_read(now, is_urgent=bool(update.attempts))
            if measured is None:
                self._parked.add(update)
                return
        self._planning, self._planning_since = update, now
        self.job = PlanJob(
            self._health.live,
            self._state.installed,
            update.remaining_request,
            update.before,
            replace(
                held_by(others, self.slow.get(update, frozenset())),
                held_links=self.held_links,
                unready=self.unready,
                leaves_unready=update.request.protects,
            ),
            tuple(other.after for other in others if other.after),
            self._recovery.obstacles,
            update.id in self._inherited,
            measured=measured,
        )
        if update.request.adoption:
            self._read_for(update, self.job, now)

    def _read_for(self, update: Update, plain: PlanJob, now: float) -> None:
        """An adoption has its job only once the switches have listed their rules."""
        self.job, outcome = None, self._adoptions.job_for(update, plain, now)
        if isinstance(outcome, PlanJob):
            self.job = outcome
        elif isinstance(outcome, Refusal):
            self.finish(
                update,
                UpdateStatus.FAILED if update.attempts else outcome.status,
                outcome.reason,
                now,
            )
        elif outcome:
            self._block(update, outcome, now)
        else:
            self.blocked.pop(update, None)
            self._parked.add(update)

    def _why_unsettled(self, update: Update) -> str:
        scope = update.scope
        unrepaired = (
            why for name, why in self._recovery.unrepaired.items() if scope is None or name in scope
        )
        why = self._health.why_unknown(update.switches_to_read) or next(
            unrepaired, "that is under way"
        )
        return f"the rules of update {update.id} have yet to be checked and repaired: {why}"

    def _block(self, update: Update, why: str, now: float) -> None:
        settings = self._settings
        patience_ms = settings.restart_ms if update.attempts else settings.patience_ms
        until, _ = self.blocked.get(update, (now + patience_ms, ""))
        self.blocked[update] = until, why
        self._parked.add(update)

    def on_result(self, result: JobResult, now: float, began_at: float | None = None) -> None:
        if began_at is not None:
            self._planning_since = began_at
        update, job, self.job = self._planning, self.job, None
        if not update or not job or not update.is_open or update.ending:
            return
        self._wants_room = None
        is_plain = isinstance(result, PreparedPlan) and result.method in ("segments", "ranked")
        unsettled = self._state.unsettled_updates
        if job.beside and not is_plain and self.active:
            self._wants_room = update  # with the network to itself it may do better
        elif (job.beside and not is_plain and not unsettled) or self._is_stale(job, result):
            pass  # plan again
        elif isinstance(result, InputError) and not isinstance(result, Refusal):
            status = UpdateStatus.FAILED if update.attempts else UpdateStatus.INVALID
            self.finish(update, status, str(result), now, pointer=result.pointer)
        elif isinstance(result, Refusal) and self._awaits_fresh_rules(update, result, now):
            self._block(update, result.reason, now)
        elif isinstance(result, Refusal) and job.beside:  # an unsettled one may be to blame
            self._block(update, f"{result.reason}; {self._why_unsettled(unsettled[0])}", now)
        elif isinstance(result, Refusal):
            is_untouched = "blocked" in result.details and self._has_changed_nothing(update)
            status = UpdateStatus.FAILED if update.attempts and not is_untouched else result.status
            self.finish(update, status, result.reason, now, **result.details)
        elif why := self._why_not_ready(update, result):
            self._block(update, why, now)
        elif why := self._health.why_too_old(result.rewriting):
            status = UpdateStatus.FAILED if update.attempts else UpdateStatus.REFUSED
            self.finish(update, status, why, now)
        elif all(result.change.flows.keys().isdisjoint(o.scope or ()) for o in unsettled):
            self._launch(update, result, now)
        elif self.active:
            self._wants_room = update
        else:
            self._block(update, "it would reroute a flow whose rules await repair", now)

    def _awaits_fresh_rules(self, update: Update, refusal: Refusal, now: float) -> bool:
        if "blocked" not in refusal.details or update.attempts:
            return False
        if update not in self._reread_for:
            self._reread_for[update] = self._dispatcher.reread(now)
        return self._reread_for[update] and self._dispatcher.is_rereading

    def _why_not_ready(self, update: Update, prepared: PreparedPlan) -> str | None:
        for other in self._state.unsettled_updates:
            if leads_into(self._state.leftovers, prepared.change, other):
                return self._why_unsettled(other)
        needed = needed_switches(update, prepared, self._health, self._state.leftovers)
        return self._health.why_not_ready(needed)

    def _has_changed_nothing(self, update: Update) -> bool:
        installed = self._state.installed
        return (update.before or Patch()).applied_to(installed) == installed

    def _is_stale(self, job: PlanJob, result: JobResult) -> bool:
        """Whether a link, flow or rule that the plan builds on has changed while it was made."""
        live, flows = self._health.live, self._state.installed.flows
        if not isinstance(result, PreparedPlan):
            return job.topology.down_links != live.down_links
        obstacles, switches = self._recovery.obstacles, result.switches
        is_checked = obstacles is job.obstacles or job.request.options.allow_blocked
        if not is_checked and blocked_flow(result, obstacles.since(job.obstacles), live):
            return True
        if job.obstacles.unknown != obstacles.unknown:
            return True
        failed = live.down_links - job.topology.down_links
        return (
            job.topology.down_switches != live.down_switches
            or any(switches.issuperset(ends(hop)) for hop in failed)
            or any(job.installed.flows.get(n) != flows.get(n) for n in result.change.flows)
        )

    def _launch(self, update: Update, prepared: PreparedPlan, now: float) -> None:
        left = begin_attempt(update, prepared, self._health, self.unready)
        update.result["planning_ms"] = round(now - self._planning_since, 3)
        self.blocked.pop(update, None)
        self._database.commit([update], leftovers=merged(self._state.leftovers, left))
        self._notify(Notice("update", f"running on {len(prepared.installs)} switches", update))
        run = self._dispatcher.launch(prepared, now)
        self.active[run] = ActiveUpdate(
            update, prepared, self._dispatcher.runs[run], self._recovery.obstacles
        )
        self._unsent.append(self.active[run])

    def on_sending(self, now: float) -> None:
        """The installs leave with this poll. Storing the update has taken time since its launch."""
        while self._unsent:
            active = self._unsent.pop()
            update = active.update
            active.progress.started_at = now
            self._first_start.setdefault(update, now)
            waited_ms = max(0.0, self._epoch_ms + now - update.submitted_ms)
            update.result.setdefault("accepted_to_sent_ms", round(waited_ms, 3))

    def on_finished(self, run: int, now: float) -> None:
        active = self.active.pop(run)
        update, prepared, progress = active.update, active.prepared, active.progress
        progress.end(now)
        self._record(active, now)
        self._dispatcher.await_packets(update, now)
        reason = end_attempt(update, prepared)
        if prepared.takes_over:
            self._recovery.on_taken_over(prepared.takes_over)
        offset_ms = self._offset_ms(active)
        self.finish(
            update,
            UpdateStatus.FAILED if reason else UpdateStatus.COMPLETED,
            reason,
            now,
            prepared.change,
            completion_ms=round(offset_ms + now - progress.started_at, 3),
            moved_ms=self.moved_ms(active),
            **({"stranded": list(prepared.stranded)} if prepared.stranded else {}),
        )

    def finish(
        self,
        update: Update,
        status: UpdateStatus,
        reason: str | None,
        now: float,
        installed: Patch | None = None,
        **result: object,
    ) -> None:
        if update is self._planning:
            self.job = None  # the queue must not wait for a plan that nobody wants
        for kept in (self.slow, self.blocked, self._first_start, self._reread_for):
            kept.pop(update, None)
        if update is self._wants_room:
            self._wants_room = None
        self.wake()
        left = warnings_for(update, self._state.installed, installed or Patch())
        if left := left + stopped_words(update, status):
            result["warnings"] = [*update.result.get("warnings", ()), *left]
        update.move_to(status, reason)
        update.finished_ms = self._epoch_ms + now
        update.result.update(result)
        self._database.commit([update], installed)
        self._notify(Notice("update", f"{status}: {reason}" if reason else str(status), update))

    def halt(self, reason: str) -> None:
        """Forgets the runs. Their updates go on, or end, once the network is at rest."""
        for active in self.active.values():
            self._record(active, -inf)
            if not active.update.ending:
                active.update.reason = reason
            active.update.result.setdefault("interruptions", []).append(reason)
        self.active.clear()
        self._adoptions.forget()
        self.job = None
        self.wake()

    def wake(self) -> None:
        self._parked.clear()

    def _offset_ms(self, active: ActiveUpdate) -> float:
        started_at = active.progress.started_at
        return started_at - self._first_start.get(active.update, started_at)

    def moved_ms(self, active: ActiveUpdate) -> float:
        return round(self._offset_ms(active) + active.progress.moved_ms, 3)

    def _record(self, active: ActiveUpdate, known_until: float) -> None:
        update = active.update
        self._database.pending_timelines.setdefault(update, []).append(
            self.timeline(active, known_until)
        )
        counts = Counter(update.result.get("messages_by_kind", {}))
        counts.update(active.progress.messages())
        update.result.update(messages=sum(counts.values()), messages_by_kind=dict(counts))
        if packets := active.progress.packets():
            update.result["packets"] = dict(packets + Counter(update.result.get("packets", {})))

    def timeline(self, active: ActiveUpdate, known_until: float = -inf) -> Timeline:
        return active.progress.timeline(self._offset_ms(active), known_until)
