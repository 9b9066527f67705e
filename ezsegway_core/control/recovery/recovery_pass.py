"""One pass that brings the network to rest: halt all runs, read the tables, and repair them.

An update that was stopped is *settled* by the pass if all of its switches have answered. Otherwise
a silent switch may still be running it, and its flows are left alone until a later pass.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable
from math import inf
from typing import Any

from ezsegway_core.control import leftovers
from ezsegway_core.control.database import Database
from ezsegway_core.control.dispatcher import Dispatcher
from ezsegway_core.control.health import UNREAD, UNRESPONSIVE, Health
from ezsegway_core.control.jobs import JobResult, ReconcileJob
from ezsegway_core.control.prepared_plan import PreparedPlan
from ezsegway_core.control.recovery.reconcile import Unfinished
from ezsegway_core.control.recovery.unknown_rules import Past, UnknownRules
from ezsegway_core.control.report.notices import Notice, Notify
from ezsegway_core.control.updates import Patch, Update, held_by
from ezsegway_core.model.entries import Entry, cookie_of
from ezsegway_core.planning.congestion.explanation import some
from ezsegway_core.protocol.messages import Failed, TableDump

MAX_DRIFT_REPORTS = 100
_UNMIXED = frozenset({"per-packet", "in-order"})
_REFUSALS_ONE_BY_ONE = 3  # each costs a pass; after so many, the switch is taken to be full


class RecoveryPass:
    """It leaves the flows in `unrepaired` as they are, and adds to them, so that one rule which a
    switch will not take cannot keep the others from being put right.
    """

    def __init__(
        self,
        database: Database,
        health: Health,
        dispatcher: Dispatcher,
        unrepaired: dict[str, str],
        notify: Notify,
        past: Past,
        deadline: float,
    ) -> None:
        self.job: ReconcileJob | None = None
        self.is_over = False
        self.drift: list[dict[str, Any]] = []
        self.unknown: UnknownRules | None = None
        self.read: Collection[str] = ()
        self.deadline = deadline
        """Until when it waits for tables. It is infinite once that wait is over."""
        self._database = database
        self._health = health
        self._dispatcher = dispatcher
        self._unrepaired = unrepaired
        self._notify = notify
        self._past = past
        self._tables: dict[str, tuple[Entry, ...]] = {}
        self._stopped: list[Update] = []
        self._turns_traffic = False
        asked = set() if health.is_starting else health.reachable
        self._awaited = asked - health.unresponsive
        for name in list(health.surveyed):
            health.move(name, UNREAD)
        self._survey = dispatcher.survey(asked)

    def on_table_dump(self, dump: TableDump) -> None:
        is_awaited = dump[:2] == self._survey and self.deadline < inf
        if is_awaited:
            self._awaited.discard(dump.switch)
        if self._health.on_table(dump, is_awaited):
            self._tables[dump.switch] = dump.entries

    def give_up_on(self, switch: str) -> None:
        self._awaited.discard(switch)

    def advance(self, now: float) -> None:
        if self.deadline == inf:
            return
        state, health = self._database.state, self._health
        if len(health.reachable) < len(health.topology.switches):
            self._awaited &= health.reachable
        if self._awaited and now < self.deadline:
            return
        for name in self._awaited:
            health.move(name, UNRESPONSIVE)
        self._awaited, self.deadline = set(), inf
        tables = {name: table for name, table in self._tables.items() if name in health.surveyed}
        self.read = tables.keys()
        unsettled = state.unsettled_updates
        self._stopped = [u for u in unsettled if self._can_settle(u)]
        frozen = [update for update in unsettled if update not in self._stopped]
        for update in self._stopped:
            self._dispatcher.await_packets(update, now)
        strict = [u for u in self._stopped if _UNMIXED.intersection(u.request.options.guarantee)]
        unfinished = Unfinished(
            _patches(self._stopped),
            _patches(frozen),
            held_by(frozen),
            frozenset(self._unrepaired),
            frozenset(name for patch in _patches(strict) for name in patch.flows),
            leftovers={cookie_of(name): own for name, own in state.leftovers.items()},
        )
        self.job = ReconcileJob(health.live, state.installed, tables, unfinished, self._past)

    def _can_settle(self, update: Update) -> bool:
        is_known, unrepaired = self._health.is_known, self._unrepaired.keys()
        after = update.after or Patch()
        return all(map(is_known, update.switches_to_read)) and unrepaired.isdisjoint(after.names)

    def on_result(self, result: JobResult, now: float) -> None:
        self.job = None
        if not isinstance(result, PreparedPlan):
            self._give_up((n for p in _patches(self._stopped) for n in p.flows), str(result))
            self.is_over = True
            return
        if why := self._health.why_too_old(result.rewriting):
            old = filter(self._health.has_old_agent, result.rewriting)
            flows = {flow for name in old for flow in result.rewriting[name]}
            self.is_over = flows <= self._unrepaired.keys()
            self._give_up(flows, why)
            self.deadline = inf if self.is_over else now  # plan again, without these flows
            return
        self.unknown = result.unknown
        self._tell_of_failover(result.change)
        self._record(result)
        if result.drift:
            self.drift = result.drift[:MAX_DRIFT_REPORTS]
            switches = ", ".join(sorted({report["switch"] for report in result.drift}))
            text = f"{len(result.drift)} rules differ from ours in {switches}"
            self._notify(Notice("drift", text))
        if result.stranded:
            text = (
                "these flows have lost rules and were removed, as none of their paths has room: "
                + ", ".join(result.stranded[:20])
            )
            self._notify(Notice("error", text))
            for update in self._stopped:
                if dropped := (update.after or Patch()).flows.keys() & result.stranded:
                    update.result["dropped"] = sorted({*update.result.get("dropped", ()), *dropped})
        self._turns_traffic = any(rule.volume is not None for rule in result.plan.rules)
        if result.installs:
            self._dispatcher.launch(result, now)
        else:
            self.on_repaired(now)

    def _record(self, result: PreparedPlan) -> None:
        """Stores what the tables have shown, and where the repair may fail to remove old rules."""
        state, dead = self._database.state, self._health.live.down_switches
        for update in self._stopped:  # should a switch fall silent in the middle of this run
            update.tags |= result.tags
            update.note_dead(dead)
        if self._stopped or result.change != Patch():
            old = Patch({name: state.installed.flows.get(name) for name in result.change.flows})
            left = leftovers.merged(
                state.leftovers,
                leftovers.on_old_paths(old, self._health.states.keys()),
                *(leftovers.at_dead_switches(update, dead) for update in self._stopped),
            )
            change = result.change if result.change != Patch() else None
            self._database.commit(self._stopped, change, leftovers=left)

    def _tell_of_failover(self, change: Patch) -> None:
        known = self._database.state.installed.flows
        moved = ((name, flow) for name, flow in change.flows.items() if flow and name in known)
        if turned := [name for name, flow in moved if flow.routes == known[name].backup]:
            self._notify(Notice("link", f"flows have failed over: {some(map(repr, turned))}"))

    def on_repaired(self, now: float) -> None:
        for update in self._stopped:
            if self._turns_traffic:
                self._dispatcher.await_packets(update, now)
            update.settle()
        state = self._database.state
        left = leftovers.without_cleared(state.leftovers, self.read, self._left_alone())
        if self._stopped or left != state.leftovers:
            self._database.commit(self._stopped, leftovers=left)
        self.is_over = True

    def _left_alone(self) -> set[str]:
        """The flows and prefixes that this pass has not repaired."""
        frozen = _patches(self._database.state.unsettled_updates)
        return {*self._unrepaired, *(n for p in frozen for n in p.names)}

    def on_refusal(self, failed: Failed, reason: str) -> None:
        is_full = len(self._unrepaired) >= _REFUSALS_ONE_BY_ONE
        operations = self._dispatcher.runs[failed.run].prepared.plan.operations
        own = [o for o in operations if o.switch == failed.switch]
        blamed = [o for o in own if o.id == failed.step or (is_full and o.rule and o.rule.branches)]
        self._give_up((operation.flow for operation in blamed or own), reason)

    def on_stall(self, switches: Collection[str], reason: str) -> None:
        runs = self._dispatcher.runs.values()
        operations = (o for run in runs for o in run.prepared.plan.operations)
        self._give_up((o.flow for o in operations if o.switch in switches), reason)

    def _give_up(self, flows: Iterable[str], reason: str) -> None:
        self._unrepaired.update(dict.fromkeys(flows, reason))
        self._notify(Notice("error", f"cannot repair the tables: {reason}"))


def _patches(updates: list[Update]) -> list[Patch]:
    """An adoption has none: to tidy its rules could cut traffic, so they count as unknown."""
    own = (update for update in updates if not update.request.adoption)
    return [patch for update in own for patch in (update.before, update.after) if patch]
