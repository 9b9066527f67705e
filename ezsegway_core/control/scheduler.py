"""Takes queued updates through planning and running, side by side where they share nothing."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from math import inf

from ezsegway_core.control.context import Context, Notice
from ezsegway_core.control.execution import MAX_TIMELINE, Execution
from ezsegway_core.control.jobs import Outcome, PlanJob, Prepared
from ezsegway_core.control.updates import Patch, Request, Update
from ezsegway_core.model.errors import InputError, Refusal
from ezsegway_core.planning.problem import Elsewhere


@dataclass
class Active:
    update: Update
    prepared: Prepared
    execution: Execution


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
        self._first_start: dict[Update, float] = {}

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
        while not self.job and (chosen := self._next(running)):
            self._start_planning(chosen, now)

    @property
    def deadline(self) -> float:
        return min((self.blocked[u][0] for u in self._resting if u in self.blocked), default=inf)

    def _next(self, running: set[Update]) -> Update | None:
        """A higher priority overtakes only what it shares no flow with, so no result changes."""
        updates = self._context.open_updates
        eligible = [
            update
            for place, update in enumerate(updates)
            if update not in running and update not in self._resting
            if not any(update.conflicts_with(other) for other in (*updates[:place], *running))
        ]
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
                why = self._trouble(other.switches) or "its rules could not be tidied"
                self._block(update, f"update {other.id} has not come to rest: {why}", now)
                return
        claims: Counter[tuple[str, str]] = Counter()
        for other in others:
            claims.update(other.claims)
        tags = frozenset(node for other in others for node in other.tags)
        self._planning, self._planning_since = update, now
        self.job = PlanJob(
            context.health.live,
            context.state.installed,
            Request(update.after, update.request.options) if update.after else update.request,
            update.before,
            Elsewhere(dict(claims), tags, self.slow.get(update, frozenset())),
            [other.after for other in others if other.after],
        )

    def _trouble(self, switches: set[str]) -> str | None:
        health = self._context.health
        unknown = sorted(
            s for s in switches & health.topology.switches.keys() if not health.is_known(s)
        )
        reasons = [
            f"switch {name!r} is not ready: {health.trouble(name) or 'it has not sent its table'}"
            for name in unknown[:3]
        ]
        return "; ".join(reasons + ["and others"] * (len(unknown) > 3)) or None

    def _block(self, update: Update, why: str, now: float) -> None:
        until, _ = self.blocked.get(update, (now + self._context.settings.patience_ms, ""))
        self.blocked[update] = until, why
        self._resting.add(update)

    def on_outcome(self, outcome: Outcome, now: float) -> None:
        update, job, self.job = self._planning, self.job, None
        if not update or not job or not update.is_open or update.ending:
            return
        is_plain = isinstance(outcome, Prepared) and outcome.plan.method in ("segments", "ranked")
        if job.beside and not is_plain and self.active:
            self._resting.add(update)  # with the network to itself it may do better
        elif job.beside and not is_plain and not self._context.unsettled_updates:
            pass  # the others ended meanwhile: plan again
        elif isinstance(outcome, InputError):
            status = "failed" if update.attempts else "invalid"
            self.finish(update, status, str(outcome), now, pointer=outcome.pointer)
        elif isinstance(outcome, Refusal):
            status = "failed" if update.attempts else outcome.status
            self.finish(update, status, outcome.reason, now, **outcome.details)
        elif why := self._trouble(set(outcome.orders)):
            self._block(update, why, now)
        elif any(
            outcome.change.flows.keys() & (o.scope or ()) for o in self._context.unsettled_updates
        ):
            self._block(update, "it would reroute a flow that another update is moving", now)
        else:
            self._launch(update, outcome, now)

    def _launch(self, update: Update, prepared: Prepared, now: float) -> None:
        context, plan, change = self._context, prepared.plan, prepared.change
        undo = Patch.between(plan.target, plan.current)
        before, after = update.before or undo, update.after or change
        update.before = Patch({**undo.flows, **before.flows}, before.prefixes)
        # A flow that is stranded keeps its wanted path here, in case the link comes back.
        moved = {n: f for n, f in change.flows.items() if n not in prepared.stranded}
        update.after = Patch({**change.flows, **after.flows, **moved}, after.prefixes)
        update.status, update.reason, update.unsettled = "running", None, True
        update.attempts += 1
        update.switches, update.claims = set(prepared.orders), plan.claims
        update.tags = frozenset((rule.switch, rule.version) for rule in plan.rules if rule.version)
        planning_ms = round(now - self._planning_since, 3)
        update.result.update(plan.report, method=plan.method, planning_ms=planning_ms)
        if prepared.rerouted:
            update.result["rerouted"] = sorted(
                {*update.result.get("rerouted", ()), *prepared.rerouted}
            )
        self.blocked.pop(update, None)
        context.commit([update])
        context.notices.append(
            Notice("update", f"running on {len(update.switches)} switches", update)
        )
        self._first_start.setdefault(update, now)
        run = context.launch(prepared, now)
        self.active[run] = Active(update, prepared, context.runs[run])

    def on_finished(self, run: int, now: float) -> None:
        active = self.active.pop(run)
        update, prepared, execution = active.update, active.prepared, active.execution
        self._record(active)
        update.unsettled = False
        update.switches, update.claims, update.tags = set(), {}, frozenset()
        missed = [name for name in prepared.stranded if update.after and name in update.after.flows]
        reason = (
            f"a link is down on the target path of: {', '.join(missed[:20])}" if missed else None
        )
        offset_ms = self._offset_ms(active)
        self.finish(
            update,
            "failed" if missed else "completed",
            reason,
            now,
            prepared.change,
            completion_ms=round(offset_ms + now - execution.started_at, 3),
            moved_ms=round(offset_ms + execution.moved_ms, 3),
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
        for kept in (self.slow, self.blocked, self._first_start):
            kept.pop(update, None)
        self.wake()
        self._context.finish(update, status, reason, now, installed, **result)

    def halt(self, reason: str) -> None:
        """Forgets the runs. Their updates go on, or end, once the network is at rest."""
        for active in self.active.values():
            self._record(active)
            if not active.update.ending:
                active.update.reason = reason
            active.update.result.setdefault("interruptions", []).append(reason)
        self.active.clear()
        self.job = None
        self.wake()

    def wake(self) -> None:
        self._resting.clear()

    def _offset_ms(self, active: Active) -> float:
        return active.execution.started_at - self._first_start[active.update]

    def _record(self, active: Active) -> None:
        update = active.update
        update.timeline = self.timeline(active)
        counts = Counter(update.result.get("messages_by_kind", {}))
        counts.update(active.execution.messages())
        update.result.update(messages=sum(counts.values()), messages_by_kind=dict(counts))

    def timeline(self, active: Active) -> list[dict[str, object]]:
        events = active.execution.timeline(self._offset_ms(active))
        return (active.update.timeline + events)[:MAX_TIMELINE]
