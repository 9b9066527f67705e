"""Brings the network to rest, whatever went wrong: halt, read the tables, tidy them."""

from __future__ import annotations

from math import inf
from typing import Any

from ezsegway_core.control.context import Context, Notice
from ezsegway_core.control.jobs import Outcome, Prepared, ReconcileJob
from ezsegway_core.control.reconcile import Doubts
from ezsegway_core.control.updates import Patch, Update
from ezsegway_core.model.entries import Entry
from ezsegway_core.protocol.messages import Envelope, Holdings, Survey

MAX_DRIFT_REPORTS = 100


class Recovery:
    """One pass. The controller starts another if this one is disturbed."""

    def __init__(self, context: Context, now: float) -> None:
        self.job: ReconcileJob | None = None
        self.run: int | None = None
        """The run that tidies."""
        self.is_over = False
        self.drift: list[dict[str, Any]] = []
        self._context = context
        self._survey = Survey(context.fence, context.next_run())
        self._awaited = context.health.reachable
        self._tables: dict[str, tuple[Entry, ...]] = {}
        self._stopped: list[Update] = []
        self.deadline = now + context.settings.patience_ms
        context.health.surveyed.clear()
        context.outbox += [Envelope(name, self._survey) for name in sorted(self._awaited)]

    def on_holdings(self, holdings: Holdings) -> None:
        if holdings[:2] == self._survey and holdings.switch in self._awaited:
            self._awaited.remove(holdings.switch)
            self._tables[holdings.switch] = holdings.entries
            self._context.health.surveyed[holdings.switch] = holdings.connection

    def give_up_on(self, switch: str) -> None:
        self._awaited.discard(switch)

    def advance(self, now: float) -> None:
        if self.deadline == inf:
            return
        context, health = self._context, self._context.health
        self._awaited = {name for name in self._awaited if not health.trouble(name)}
        if self._awaited and now < self.deadline:
            return
        self._awaited, self.deadline = set(), inf
        tables = {name: table for name, table in self._tables.items() if name in health.surveyed}
        unsettled = context.unsettled_updates
        self._stopped = [u for u in unsettled if all(map(health.is_known, u.switches))]
        frozen = [update for update in unsettled if update not in self._stopped]
        doubts = Doubts(_patches(self._stopped), _patches(frozen))
        self.job = ReconcileJob(health.live, context.state.installed, tables, doubts)

    def on_outcome(self, outcome: Outcome, now: float) -> None:
        self.job = None
        if not isinstance(outcome, Prepared):
            self.fail(str(outcome))
            return
        if outcome.change != Patch():
            self._context.commit(installed=outcome.change)
        if outcome.drift:
            self.drift = outcome.drift[:MAX_DRIFT_REPORTS]
            switches = ", ".join(sorted({report["switch"] for report in outcome.drift}))
            text = f"repairing {len(outcome.drift)} rules that differ from ours in {switches}"
            self._context.notices.append(Notice("drift", text))
        if outcome.orders:
            self.run = self._context.launch(outcome, now)
        else:
            self.on_tidied()

    def on_tidied(self) -> None:
        for update in self._stopped:
            update.unsettled = False
            update.switches, update.claims, update.tags = set(), {}, frozenset()
        if self._stopped:
            self._context.commit(self._stopped)
        self.is_over = True

    def fail(self, reason: str) -> None:
        """The unsettled updates stay so, and their flows off limits, until a later pass."""
        self._context.notices.append(Notice("error", f"cannot tidy the tables: {reason}"))
        self.is_over = True


def _patches(updates: list[Update]) -> list[Patch]:
    return [patch for update in updates for patch in (update.before, update.after) if patch]
