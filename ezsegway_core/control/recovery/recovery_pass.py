"""Brings the network to rest, whatever went wrong: halt, read the tables, tidy them."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from math import inf
from typing import Any

from ezsegway_core.control.context import Context, Notice, held_by
from ezsegway_core.control.jobs import JobResult, ReconcileJob
from ezsegway_core.control.prepared_plan import PreparedPlan
from ezsegway_core.control.recovery.reconcile import Unfinished
from ezsegway_core.control.recovery.repair_plan import STRAY
from ezsegway_core.control.store import State
from ezsegway_core.control.updates import Patch, Update
from ezsegway_core.model.entries import Entry
from ezsegway_core.protocol.messages import Envelope, Failed, Survey, TableDump

MAX_DRIFT_REPORTS = 100
_UNMIXED = frozenset({"per-packet", "in-order"})
_REFUSALS_ONE_BY_ONE = 3  # each costs a pass; after so many, the switch is taken to be full


class RecoveryPass:
    """One pass. The controller starts another if this one is disturbed.

    A pass leaves the flows in `Context.untidy` as they are, so that one rule which a switch will
    not take cannot keep the others from being put right.
    """

    def __init__(self, context: Context, now: float) -> None:
        self.job: ReconcileJob | None = None
        self.run: int | None = None
        """The run that tidies."""
        self.is_over = False
        self.drift: list[dict[str, Any]] = []
        self._context = context
        self._number = context.next_run()
        self._tables: dict[str, tuple[Entry, ...]] = {}
        self._stopped: list[Update] = []
        self._turns_traffic = False
        self.deadline = now + context.settings.patience_ms
        health = context.health
        self._awaited = set(health.reachable - health.mute)
        health.surveyed.clear()
        for name in sorted(health.reachable):
            survey = Survey(context.fence, self._number, health.topology.switches[name].settle_ms)
            context.outbox.append(Envelope(name, survey))

    def on_table_dump(self, dump: TableDump) -> None:
        health, switch = self._context.health, dump.switch
        if dump[:2] == (self._context.fence, self._number) and self.deadline < inf:
            self._awaited.discard(switch)
            if health.is_current(dump):
                self._tables[switch] = dump.entries
                health.surveyed[switch] = dump.connection

    def give_up_on(self, switch: str) -> None:
        self._awaited.discard(switch)

    def advance(self, now: float) -> None:
        if self.deadline == inf:
            return
        context, health = self._context, self._context.health
        if len(health.reachable) < len(health.topology.switches):
            self._awaited &= health.reachable
        if self._awaited and now < self.deadline:
            return
        health.mute |= self._awaited
        self._awaited, self.deadline = set(), inf
        tables = {name: table for name, table in self._tables.items() if name in health.surveyed}
        unsettled = context.unsettled_updates
        self._stopped = [u for u in unsettled if self._can_settle(u)]
        frozen = [update for update in unsettled if update not in self._stopped]
        for update in self._stopped:
            context.let_drain(update, now)
        strict = [u for u in self._stopped if _UNMIXED.intersection(u.request.options.guarantee)]
        unfinished = Unfinished(
            _patches(self._stopped),
            _patches(frozen),
            held_by(frozen),
            frozenset(context.unrepaired) | ({STRAY} if _is_blank(context.state) else set()),
            frozenset(name for patch in _patches(strict) for name in patch.flows),
        )
        self.job = ReconcileJob(health.live, context.state.installed, tables, unfinished)

    def _can_settle(self, update: Update) -> bool:
        is_known, unrepaired = self._context.health.is_known, self._context.unrepaired.keys()
        after = update.after or Patch()
        return all(map(is_known, update.switches)) and unrepaired.isdisjoint(
            [*after.flows, *(after.prefixes or ())]
        )

    def on_outcome(self, outcome: JobResult, now: float) -> None:
        context, self.job = self._context, None
        if not isinstance(outcome, PreparedPlan):
            self._give_up((n for p in _patches(self._stopped) for n in p.flows), str(outcome))
            self.is_over = True
            return
        for update in self._stopped:  # should a switch fall silent in the middle of this run
            update.tags |= outcome.tags
        if self._stopped or outcome.change != Patch():
            context.commit(self._stopped, outcome.change if outcome.change != Patch() else None)
        if outcome.drift:
            self.drift = outcome.drift[:MAX_DRIFT_REPORTS]
            switches = ", ".join(sorted({report["switch"] for report in outcome.drift}))
            text = f"{len(outcome.drift)} rules differ from ours in {switches}"
            context.notices.append(Notice("drift", text))
        if outcome.stranded:
            text = f"no path has room for these broken flows: {', '.join(outcome.stranded[:20])}"
            context.notices.append(Notice("error", text))
            for update in self._stopped:
                if dropped := (update.after or Patch()).flows.keys() & outcome.stranded:
                    update.result["dropped"] = sorted({*update.result.get("dropped", ()), *dropped})
        self._turns_traffic = any(rule.volume is not None for rule in outcome.plan.rules)
        if outcome.installs:
            self.run = context.launch(outcome, now)
        else:
            self.on_repaired(now)

    def on_repaired(self, now: float) -> None:
        for update in self._stopped:
            if self._turns_traffic:
                self._context.let_drain(update, now)
            update.settle()
        if self._stopped:
            self._context.commit(self._stopped)
        self.is_over = True

    def on_refusal(self, failed: Failed, reason: str) -> None:
        context = self._context
        is_full = len(context.unrepaired) >= _REFUSALS_ONE_BY_ONE
        operations = context.runs[failed.run].prepared.plan.operations
        own = [o for o in operations if o.switch == failed.switch]
        blamed = [o for o in own if o.id == failed.step or (is_full and o.rule and o.rule.branches)]
        self._give_up((operation.flow for operation in blamed or own), reason)

    def on_stall(self, switches: Collection[str], reason: str) -> None:
        runs = self._context.runs.values()
        operations = (o for run in runs for o in run.prepared.plan.operations)
        self._give_up((o.flow for o in operations if o.switch in switches), reason)

    def _give_up(self, flows: Iterable[str], reason: str) -> None:
        self._context.unrepaired.update(dict.fromkeys(flows, reason))
        self._context.notices.append(Notice("error", f"cannot tidy the tables: {reason}"))


def _is_blank(state: State) -> bool:
    """With a new or lost store, the rules that it knows nothing of may well carry traffic."""
    has_begun = any(update.before for update in state.updates.values())
    return not (has_begun or state.installed.flows or state.installed.prefixes)


def _patches(updates: list[Update]) -> list[Patch]:
    return [patch for update in updates for patch in (update.before, update.after) if patch]
