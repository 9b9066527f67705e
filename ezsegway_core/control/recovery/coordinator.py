"""Decides when the tables are read, and keeps what one recovery pass leaves to the next.

A pass is wanted after every disturbance, when a switch has connected, and now and then to look
for drift. One that is disturbed in its turn is replaced by a new one.
"""

from __future__ import annotations

from collections.abc import Collection
from math import inf
from typing import Any

from ezsegway_core.control.controller_settings import ControllerSettings
from ezsegway_core.control.database import Database
from ezsegway_core.control.dispatcher import Dispatcher
from ezsegway_core.control.health import Health
from ezsegway_core.control.obstacles import Obstacles
from ezsegway_core.control.recovery.reconnect_backoff import ReconnectBackoff
from ezsegway_core.control.recovery.recovery_pass import RecoveryPass
from ezsegway_core.control.recovery.unknown_rules import Past, UnknownRules
from ezsegway_core.control.report.notices import Notice, Notify


class RecoveryCoordinator:
    def __init__(
        self,
        database: Database,
        health: Health,
        dispatcher: Dispatcher,
        settings: ControllerSettings,
        notify: Notify,
    ) -> None:
        self.current: RecoveryPass | None = None
        self.wanted_for: str | None = "the controller has started"
        """Why a new pass is to begin with the next poll."""
        self.unrepaired: dict[str, str] = {}
        """The flows and prefixes whose rules the last pass could not put right, and why."""
        self.drift: list[dict[str, Any]] = []
        """What was last found altered, missing or stray in the tables."""
        self._obstacles = Obstacles()
        self._database = database
        self._health = health
        self._dispatcher = dispatcher
        self._settings = settings
        self._notify = notify
        self._backoff = ReconnectBackoff()
        self._rested_at = -inf
        self._read: frozenset[str] = frozenset()

    @property
    def obstacles(self) -> Obstacles:
        """The same object for as long as nothing in it changes."""
        if self._obstacles.switches is not self._health.facts:
            self._obstacles = Obstacles(self._health.facts, self._obstacles.unknown)
        return self._obstacles

    def on_taken_over(self, cookies: Collection[int]) -> None:
        self._obstacles = self._obstacles.without(cookies)

    def _on_unknown(self, unknown: UnknownRules) -> None:
        if unknown != self._obstacles.unknown:
            self._obstacles = Obstacles(self._health.facts, unknown)
            if unknown:
                text = f"{len(unknown.entries)} rules of ours are not in the store, and stay"
                self._notify(Notice("drift", f"{text}; see `ezsegway doctor`"))

    def want(self, reason: str) -> None:
        self.wanted_for = self.wanted_for or reason
        if self.current:
            self.current.job = None

    def advance(self, now: float) -> None:
        if self.wanted_for:
            past = Past(self._read, self._obstacles.unknown.cookies)
            parts = self._database, self._health, self._dispatcher, self.unrepaired, self._notify
            self.current = RecoveryPass(*parts, past, now + self._settings.patience_ms)
            self.wanted_for = None
        if self.current:
            self.current.advance(now)
            self.drift = self.current.drift or self.drift
            if self.current.unknown is not None:
                self._on_unknown(self.current.unknown)
                self.current.unknown = None
            if self.current.is_over:
                self._read = self._read.union(self.current.read)
                self.current, self._rested_at = None, now
                self._backoff.on_rest(now)

    def survey_reconnected_at(self, in_use: Collection[set[str]], is_busy: bool) -> float:
        """When to read the switches that have connected. `in_use` are the running updates'."""
        health = self._health
        if len(health.surveyed) >= len(health.reachable) or health.is_starting:
            return inf
        unread = health.reachable - health.surveyed.keys() - health.unresponsive
        if any(unread & switches for switches in in_use):
            return -inf  # it may have come back empty, and traffic is about to move onto it
        return self._rested_at + self._backoff.pause_ms(unread, is_busy)

    def check_drift_at(self, is_busy: bool) -> float:
        return inf if is_busy else self._rested_at + self._settings.drift_check_ms
