"""Takes queued updates through planning and running, side by side where they share nothing."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from math import inf

from ezsegway_core.control.context import Context, Notice, held_by
from ezsegway_core.control.jobs import JobResult, PlanJob
from ezsegway_core.control.prepared_plan import PreparedPlan
from ezsegway_core.control.report.timeline import Timeline
from ezsegway_core.control.report.warnings import warnings_for
from ezsegway_core.control.run_progress import RunProgress
from ezsegway_core.control.updates import Patch, Request, Update
from ezsegway_core.model.errors import InputError, Refusal


@dataclass
class Active:
    update: Update
    prepared: PreparedPlan
    progress: RunProgress


class Scheduler:
    def __init__(self, context: Context) -> None:
        self.job: PlanJob | None = None
        self.active: dict[int, Active] = {}
        self.slow: dict[Update, frozenset[str]] = {}
        self.blocked: dict[Update, tuple[float, str]] = {}
        """Updates that wait for a switch: until when, and why."""
        self._context = context
        self._planning: Update | None = None
        self._planning_since = 0.0
        self._resting: set[Update] = set()  # until something about the network changes
        self._wants_room: Update | None = None  # no later one starts until it has had its turn
        self._first_start: dict[Update, float] = {}
        self._unsent: list[Active] = []

    def advance(self, now: float) -> None:
        """Only called while the network is at rest, apart from the active runs."""
        context = self._context
        running = {active.update for active in self.active.values()}
        for update in context.open_updates:
            if update.ending and update not in running:
                self.finish(update, update.ending, update.reason, now)
        for update, (until, why) in list(self.blocked.items()):
            if until <= now and update in self._resting:
                self.finish(update, "failed", why, now)
        context.draining = {u: until for u, until in context.draining.items() if until > now}
        while not self.job and (chosen := self._next({*running, *context.draining})):
            self._start_planning(chosen, now)

    @property
    def deadline(self) -> float:
        giving_up = [self.blocked[u][0] for u in self._resting if u in self.blocked]
        return min([*giving_up, *self._context.draining.values()], default=inf)

    def _next(self, running: set[Update]) -> Update | None:
        """A higher priority overtakes only what it shares no flow with, so no result changes."""
        updates = self._context.open_updates
        eligible = [
            update
            for place, update in enumerate(updates)
            if update not in running and update not in self._resting
            if not (self._wants_room and self.active)
            if not any(update.conflicts_with(other) for other in (*updates[:place], *running))
        ]
        if self._wants_room in eligible:
            return self._wants_room
        return max(eligible, key=lambda update: update.request.options.priority, default=None)

    def _start_planning(self, update: Update, now: float) -> None:
        context = self._context
        if update.attempts >= context.settings.attempts:
            reason = f"stopped {update.attempts} times; the last time, {update.reason}"
            self.finish(update, "failed", reason, now)
            return
        others = context.unsettled_updates
        for other in others:
            if other is update or update.conflicts_with(other):
                self._block(update, self._why_unsettled(other), now)
                return
        self._planning, self._planning_since = update, now
        self.job = PlanJob(
            context.health.live,
            context.state.installed,
            Request(update.after, update.request.options) if update.after else update.request,
            update.before,
            held_by(others, self.slow.get(update, frozenset())),
            tuple(other.after for other in others if other.after),
        )

    def _why_unsettled(self, update: Update) -> str:
        context, scope = self._context, update.scope
        unrepaired = (
            why for name, why in context.unrepaired.items() if scope is None or name in scope
        )
        why = context.health.why_unknown(update.switches) or next(unrepaired, "it is being tidied")
        return f"update {update.id} has not come to rest: {why}"

    def _block(self, update: Update, why: str, now: float) -> None:
        settings = self._context.settings
        patience_ms = settings.restart_ms if update.attempts else settings.patience_ms
        until, _ = self.blocked.get(update, (now + patience_ms, ""))
        self.blocked[update] = until, why
        self._resting.add(update)

    def on_outcome(self, outcome: JobResult, now: float, began_at: float | None = None) -> None:
        if began_at is not None:
            self._planning_since = began_at
        update, job, self.job = self._planning, self.job, None
        if not update or not job or not update.is_open or update.ending:
            return
        context, self._wants_room = self._context, None
        is_plain = isinstance(outcome, PreparedPlan) and outcome.method in ("segments", "ranked")
        unsettled = context.unsettled_updates
        if job.beside and not is_plain and self.active:
            self._wants_room = update  # with the network to itself it may do better
        elif (job.beside and not is_plain and not unsettled) or self._is_stale(job, outcome):
            pass  # plan again
        elif isinstance(outcome, InputError):
            status = "failed" if update.attempts else "invalid"
            self.finish(update, status, str(outcome), now, pointer=outcome.pointer)
        elif isinstance(outcome, Refusal) and job.beside:  # what is frozen may be to blame
            self._block(update, f"{outcome.reason}; {self._why_unsettled(unsettled[0])}", now)
        elif isinstance(outcome, Refusal):
            status = "failed" if update.attempts else outcome.status
            self.finish(update, status, outcome.reason, now, **outcome.details)
        elif why := context.health.why_unknown(outcome.installs):
            self._block(update, why, now)
        elif all(outcome.change.flows.keys().isdisjoint(o.scope or ()) for o in unsettled):
            self._launch(update, outcome, now)
        elif self.active:
            self._wants_room = update
        else:
            self._block(update, "it would reroute a flow that has not come to rest", now)

    def _is_stale(self, job: PlanJob, outcome: JobResult) -> bool:
        """Whether a link or flow that the plan builds on has changed while it was made."""
        live, flows = self._context.health.live, self._context.state.installed.flows
        if not isinstance(outcome, PreparedPlan):
            return job.topology.down_links != live.down_links
        switches = outcome.switches
        return (
            job.topology.down_switches != live.down_switches
            or any(switches.issuperset(hop) for hop in live.down_links - job.topology.down_links)
            or any(job.installed.flows.get(n) != flows.get(n) for n in outcome.change.flows)
        )

    def _launch(self, update: Update, prepared: PreparedPlan, now: float) -> None:
        context, change = self._context, prepared.change
        before, after = update.before or prepared.undo, update.after or change
        update.before = Patch({**prepared.undo.flows, **before.flows}, before.prefixes)
        # A flow that is stranded keeps its wanted path here, in case the link comes back.
        moved = {n: f for n, f in change.flows.items() if n not in prepared.stranded}
        update.after = Patch({**change.flows, **after.flows, **moved}, after.prefixes)
        update.status, update.reason, update.unsettled = "running", None, True
        update.attempts += 1
        update.switches, update.claims = prepared.switches, prepared.claims
        update.tags = prepared.tags
        planning_ms = round(now - self._planning_since, 3)
        update.result.update(prepared.report, method=prepared.method, planning_ms=planning_ms)
        if prepared.rerouted:
            update.result["rerouted"] = sorted(
                {*update.result.get("rerouted", ()), *prepared.rerouted}
            )
        self.blocked.pop(update, None)
        context.commit([update])
        context.notices.append(
            Notice("update", f"running on {len(prepared.installs)} switches", update)
        )
        run = context.launch(prepared, now)
        self.active[run] = Active(update, prepared, context.runs[run])
        self._unsent.append(self.active[run])

    def on_sending(self, now: float) -> None:
        """The orders leave with this poll. To store the update has taken time since the launch."""
        while self._unsent:
            active = self._unsent.pop()
            update = active.update
            active.progress.started_at = now
            self._first_start.setdefault(update, now)
            waited_ms = max(0.0, self._context.epoch_ms + now - update.submitted_ms)
            update.result.setdefault("accepted_to_sent_ms", round(waited_ms, 3))

    def on_finished(self, run: int, now: float) -> None:
        active = self.active.pop(run)
        update, prepared, progress = active.update, active.prepared, active.progress
        progress.end(now)
        self._record(active, now)
        self._context.let_drain(update, now)
        update.settle()
        target = prepared.plan.target.flows if prepared.stranded else {}
        others = target.keys() - (update.after or Patch()).flows.keys()
        missed = [name for name in prepared.stranded if name not in others]
        reason = (
            f"a link is down on the target path of: {', '.join(missed[:20])}" if missed else None
        )
        if (before := update.before) and (after := update.after):
            # Flows that only made way are back, and no business of a rollback.
            back = {name for name, flow in after.flows.items() if before.flows.get(name) == flow}
            update.before, update.after = (
                Patch({n: flow for n, flow in patch.flows.items() if n not in back}, patch.prefixes)
                for patch in (before, after)
            )
        offset_ms = self._offset_ms(active)
        self.finish(
            update,
            "failed" if missed else "completed",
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
        status: str,
        reason: str | None,
        now: float,
        installed: Patch | None = None,
        **result: object,
    ) -> None:
        if update is self._planning:
            self.job = None  # the queue must not wait for a plan that nobody wants
        for kept in (self.slow, self.blocked, self._first_start):
            kept.pop(update, None)
        if update is self._wants_room:
            self._wants_room = None
        self.wake()
        if left := warnings_for(update, self._context.state.installed, installed or Patch()):
            result["warnings"] = [*update.result.get("warnings", ()), *left]
        self._context.finish(update, status, reason, now, installed, **result)

    def halt(self, reason: str) -> None:
        """Forgets the runs. Their updates go on, or end, once the network is at rest."""
        for active in self.active.values():
            self._record(active, -inf)
            if not active.update.ending:
                active.update.reason = reason
            active.update.result.setdefault("interruptions", []).append(reason)
        self.active.clear()
        self.job = None
        self.wake()

    def wake(self) -> None:
        self._resting.clear()

    def _offset_ms(self, active: Active) -> float:
        started_at = active.progress.started_at
        return started_at - self._first_start.get(active.update, started_at)

    def moved_ms(self, active: Active) -> float:
        return round(self._offset_ms(active) + active.progress.moved_ms, 3)

    def _record(self, active: Active, known_until: float) -> None:
        update = active.update
        self._context.untold.setdefault(update, []).append(self.timeline(active, known_until))
        counts = Counter(update.result.get("messages_by_kind", {}))
        counts.update(active.progress.messages())
        update.result.update(messages=sum(counts.values()), messages_by_kind=dict(counts))
        if packets := active.progress.packets():
            update.result["packets"] = dict(packets + Counter(update.result.get("packets", {})))

    def timeline(self, active: Active, known_until: float = -inf) -> Timeline:
        return active.progress.timeline(self._offset_ms(active), known_until)
