"""Decides when protected flows need an update, and keeps the switches armed.

Its updates are ordinary ones, except that they go ahead of those that have not begun. Each is
worked out afresh from what is installed, so there is nothing to remember across a restart.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import inf

from ezsegway_core.control.active_update import ActiveUpdate
from ezsegway_core.control.controller_settings import ControllerSettings
from ezsegway_core.control.dispatcher import Dispatcher
from ezsegway_core.control.health import Health
from ezsegway_core.control.jobs import JobResult
from ezsegway_core.control.obstacles import Obstacles
from ezsegway_core.control.prepared_plan import PreparedPlan
from ezsegway_core.control.protection.arming import Arming
from ezsegway_core.control.protection.link_holds import LinkHolds
from ezsegway_core.control.protection.protection_job import OPTIONS, ProtectionJob
from ezsegway_core.control.store import StoredState
from ezsegway_core.control.updates import Request, Update, held_by
from ezsegway_core.model.flows import Configuration
from ezsegway_core.model.network import Hop, Topology
from ezsegway_core.model.update_status import UpdateStatus
from ezsegway_core.planning.routing import is_intact

TURN_MS = 100.0
"""Beyond their messages' trips, how long the switches are left to fail over undisturbed."""
FIRST_PAUSE_MS, LONGEST_PAUSE_MS = 500.0, 60_000.0
"""Before an update that has failed is tried again."""

Submit = Callable[..., Update]


class Protector:
    def __init__(
        self,
        state: StoredState,
        health: Health,
        dispatcher: Dispatcher,
        settings: ControllerSettings,
    ) -> None:
        self.job: ProtectionJob | None = None
        self.arming = Arming(health, dispatcher)
        self.survey_at = inf
        """Switches are failing over. Nothing is planned until their tables have been read."""
        self._state = state
        self._health = health
        self._dispatcher = dispatcher
        self._holds = LinkHolds(settings.hold_ms, settings.longest_hold_ms)
        self._first_hold_ms = settings.hold_ms
        self._updates: list[Update] = []
        self._begun: set[Update] = set()
        self._pause_ms = FIRST_PAUSE_MS
        self._reroute_at = self._review_at = -inf
        """When to look for cut flows, and when for flows that can return or need a backup."""
        self._returns_from: float | None = None
        self._seen: Configuration | None = None
        self._has_protected_flows = False
        self._armed_with: int | None = None  # how many switches were ready, unless all is stale
        self._ending: set[int] = set()
        self._doubted: frozenset[str] = frozenset()  # their stored backups may be gone

    @property
    def held_links(self) -> frozenset[Hop]:
        return self._holds.held if self._is_in_use else frozenset()

    @property
    def out_of_touch(self) -> frozenset[str]:
        """The switches that no backup should need, as an update would wait for them in vain."""
        health = self._health
        if len(health.surveyed) == len(health.states):
            return frozenset()
        unread = health.states.keys() - health.about_to_be_read(health.states)
        return frozenset(name for name in unread if not health.is_known(name))

    @property
    def _is_in_use(self) -> bool:
        if self._seen is not self._state.installed:
            self._seen = self._state.installed
            flows = self._seen.flows.values()
            self._has_protected_flows = any(f.protection or f.backup or f.home for f in flows)
            self._look_again()
        return self._has_protected_flows or self._health.topology.protection != "none"

    def _look_again(self) -> None:
        self.job = self._armed_with = None
        self._reroute_at = self._review_at = -inf

    def on_links(self, old: Topology, new: Topology, now: float) -> None:
        failed = new.down_links - old.down_links
        self._holds.on_failure(failed, now)
        self._holds.on_return(old.down_links - new.down_links, now)
        self._look_again()
        if not failed.isdisjoint(self.arming.links):
            self.on_failing_over(now)

    def on_failing_over(self, now: float) -> None:
        trips_ms = 2 * self._health.distances.radius_ms
        self.job, self.survey_at = None, min(self.survey_at, now + TURN_MS + trips_ms)

    def on_recovery(self) -> None:
        """A repair may disarm a flow, and an agent may have restarted."""
        self.arming.forget(self._health.topology.switches)
        self._ending.clear()
        self._look_again()

    def is_armed_after(self, over: dict[int, ActiveUpdate]) -> bool:
        """An update is completed only once the switches would fail its flows over."""
        changes = [active.prepared.change for active in over.values()]
        flows = (flow for change in changes for flow in change.flows.values())
        if not self._is_in_use and not any(flow and flow.backup for flow in flows):
            return True
        if not self._ending.issuperset(over):
            configuration = self._state.installed
            for run, change in zip(over, changes):
                configuration = change.applied_to(configuration)
                self.arming.forget(() if run in self._ending else over[run].prepared.installs)
            self._ending = set(over)
            self._doubted -= {name for change in changes for name in change.flows}
            self._arm(configuration, [active.update for active in over.values()])
        return self.arming.is_confirmed

    def _arm(self, configuration: Configuration, ending: Sequence[Update] = ()) -> None:
        others = (update for update in self._state.unsettled_updates if update not in ending)
        self.arming.arm(configuration, held_by(others).flows, self._doubted)

    def advance(self, now: float, obstacles: Obstacles, is_planning: bool) -> None:
        """Only called while the network is at rest, apart from the active runs."""
        if self._returns_from is None:  # a new controller does not know which links have flapped
            self._returns_from = now + self._first_hold_ms
        is_in_use, was_held = self._is_in_use, self._holds.expire(now)
        self._doubted = obstacles.unknown.doubted
        ready = len(self._health.surveyed)  # it grows only in a recovery
        is_stale = self._armed_with != ready and (is_in_use or self.arming.gaps)
        if is_stale and not self._dispatcher.runs:
            self._armed_with = ready
            self._arm(self._state.installed)
        if not is_in_use:
            self._reroute_at = self._review_at = inf
            return
        self._review_at = -inf if was_held else self._review_at
        # One that fails leaves what is installed as it was, but no longer holds its flows.
        begun, self._begun = self._begun, {u for u in self._state.open_updates if u.after}
        if begun - self._begun:
            self.job, self._reroute_at, self._review_at = None, -inf, -inf
        self._note_ended_updates(now)
        may_review = not (is_planning or self._state.open_updates) and now >= self._returns_from
        if self.job:
            return
        if may_review and now >= self._review_at:
            self._reroute_at = self._review_at = inf
            self._set_job(obstacles, only_cut_flows=False)
        elif now >= self._reroute_at:
            self._reroute_at = inf
            live, flows = self._health.live, self._state.installed.flows.values()
            if live.down_links and not all(is_intact(flow, live) for flow in flows):
                self._set_job(obstacles, only_cut_flows=True)

    def _note_ended_updates(self, now: float) -> None:
        for update in [update for update in self._updates if not update.is_open]:
            self._updates.remove(update)
            if update.status is UpdateStatus.COMPLETED:
                self._pause_ms = FIRST_PAUSE_MS
            else:
                self.job, self._reroute_at = None, now + self._pause_ms
                self._review_at = self._reroute_at
                self._pause_ms = min(2 * self._pause_ms, LONGEST_PAUSE_MS)

    def _set_job(self, obstacles: Obstacles, only_cut_flows: bool) -> None:
        health = self._health
        unready = frozenset(name for name in health.topology.switches if not health.is_known(name))
        elsewhere = held_by(self._state.unsettled_updates)
        elsewhere = replace(elsewhere, flows=self._busy_flows(), held_links=self._holds.held)
        elsewhere = replace(elsewhere, unready=unready, leaves_unready=True)
        parts = health.live, self._state.installed, elsewhere, obstacles
        self.job = ProtectionJob(*parts, only_cut_flows)

    def _busy_flows(self) -> frozenset[str]:
        """Those that another update has begun to change, or that one of ours is about to."""
        updates = (*self._state.open_updates, *self._state.unsettled_updates)
        begun = (u.after or u.request.change for u in updates if u.after or u.request.protects)
        return frozenset(name for patch in begun for name in patch.flows)

    def on_result(self, result: JobResult, now: float, submit: Submit) -> bool:
        """Whether it has submitted an update."""
        job, self.job = self.job, None
        if not job or not isinstance(result, PreparedPlan):
            return False
        if job.installed is not self._state.installed or not self._busy_flows().isdisjoint(
            result.change.flows
        ):
            self._look_again()
            return False
        request = Request(result.change, OPTIONS, protects=True)
        self._updates.append(submit(request, now, result=dict(result.report)))
        return True

    def deadline(self, now: float) -> float:
        times = self._reroute_at, self._review_at, self._returns_from or inf, self._holds.deadline
        waits = (at for at in times if at > now) if self._is_in_use else ()
        return min([self.survey_at, *waits])
