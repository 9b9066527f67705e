"""Has the switches read their counters, in rounds, while someone waits for figures.

A flow is counted by its rules at its ingress, a prefix by those that deliver it, and each direction
of a link by the port that sends. A rate takes two rounds, so the first answer takes over an
interval. Whoever asks again soon after gets rates from one more round, or from none.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from math import ceil, inf
from typing import NamedTuple

from ezsegway_core.control.dispatcher import Dispatcher
from ezsegway_core.control.health import Health
from ezsegway_core.control.loads.rates import Rate, SwitchRates
from ezsegway_core.control.store import StoredState
from ezsegway_core.model.entries import cookie_of
from ezsegway_core.model.flows import Configuration
from ezsegway_core.model.network import Hop
from ezsegway_core.model.priorities import priorities_at
from ezsegway_core.model.rules import PROBE_PATH_PRIORITY
from ezsegway_core.protocol.messages import CounterReport, Envelope, ReadCounters
from ezsegway_core.switch.counter_reader import WRITE_PATIENCE_MS

COUNTER_STEP_MS = 500.0
"""Open vSwitch brings its rules' counters up to date this often. Rounds are a whole number of
steps apart, so that both readings of a rate lag by the same time. The first round waits for one
step, so that this also holds for traffic that has only just begun."""
RECENT_INTERVALS = 3
"""A rate that began longer ago than so many intervals does not say what is carried now."""
MOST_ROUNDS = 3
_ANSWER_PATIENCE_MS = WRITE_PATIENCE_MS + 1_000.0


class Measured(NamedTuple):
    bps: int | None
    reason: str | None = None
    """Why there is no figure."""
    span_ms: float = 0.0


@dataclass(eq=False)
class Demand:
    """Someone's wish for rates that began and ended no earlier than these times."""

    began: float
    ended: float
    oldest: float
    """If none such can be had, one that began this late will do."""
    rounds_left: int = MOST_ROUNDS
    is_over: bool = False


class LoadMonitor:
    def __init__(
        self, state: StoredState, health: Health, dispatcher: Dispatcher, interval_ms: float
    ) -> None:
        self.deadline = inf
        self._state, self._health, self._dispatcher = state, health, dispatcher
        self._interval_ms = interval_ms
        self._recent_ms = RECENT_INTERVALS * interval_ms
        self._wiring = health.wiring
        self._rates: dict[str, SwitchRates] = defaultdict(SwitchRates)
        self._errors: dict[str, str] = {}
        self._demands: list[Demand] = []
        self._round = 0
        self._round_at = -inf
        self._first_round_at = inf
        self._awaited: set[str] | None = None  # while a round is open
        self._asked: set[str] = set()
        self._left_out: set[str] = set()
        self._read_for = Configuration()  # what was installed in the last round
        self._unchanged_since = -inf
        self._volumes: tuple[float, Mapping[str, int | None]] = -inf, {}

    def want(self, now: float) -> Demand:
        """Recent rates, from after the last update."""
        has_changed = self._state.installed is not self._read_for
        oldest = now - self._recent_ms
        began = now if has_changed else max(oldest, self._unchanged_since)
        return self._add(Demand(began, now - self._interval_ms, oldest), now)

    def want_volumes(self, now: float) -> Demand:
        """Recent rates, for `volumes`. An update does not change what a flow is sent."""
        oldest = now - self._recent_ms
        return self._add(Demand(oldest, now - self._interval_ms, oldest), now)

    def want_means(self, now: float, longest_ms: float) -> Demand:
        """The means since the last round, if that is not too long ago. That takes one round."""
        demand = Demand(now - longest_ms, now - self._interval_ms, now - longest_ms)
        if self._first_round_at < demand.ended and self._round_at >= demand.oldest:
            demand.rounds_left = int(self._round_at < demand.ended)
        return self._add(demand, now)

    def _add(self, demand: Demand, now: float) -> Demand:
        if not demand.rounds_left or (not self._demands and self._is_met(demand)):
            self._end(demand, now)
            return demand
        if not self._demands:
            is_new_start = self._round_at < demand.began or not self._has_read_every_flow()
            self.deadline = now + COUNTER_STEP_MS if is_new_start else self._next_round_at(now)
        self._demands.append(demand)
        return demand

    def volumes(self, now: float) -> Mapping[str, int | None] | None:
        """Each flow's rate for a planner, or None if `want_volumes` must come first."""
        until, volumes = self._volumes
        return (
            volumes
            if now < until and self._state.installed.flows.keys() <= volumes.keys()
            else None
        )

    def volumes_or_read(self, now: float, is_urgent: bool) -> Mapping[str, int | None] | None:
        """With None, ask again when a demand has ended. What is urgent takes any that there are."""
        if is_urgent and self._volumes[0] > -inf:
            return self._volumes[1]
        if self.volumes(now) is None and not any(map(self._is_recent, self._demands)):
            self.want_volumes(now)
        return self.volumes(now)

    def _is_recent(self, demand: Demand) -> bool:
        return demand.oldest >= demand.ended - self._recent_ms

    def _has_read_every_flow(self) -> bool:
        return self._state.installed.flows.keys() <= self._read_for.flows.keys()

    def _next_round_at(self, now: float) -> float:
        late_ms = max(0.0, now - self._round_at - self._interval_ms)
        return (
            self._round_at + self._interval_ms + ceil(late_ms / COUNTER_STEP_MS) * COUNTER_STEP_MS
        )

    def on_report(self, report: CounterReport) -> None:
        name = report.switch
        if report[:2] != (self._dispatcher.fence, self._round) or name not in (self._awaited or ()):
            return
        assert self._awaited
        self._awaited.remove(name)
        if report.error:
            self._errors[name] = report.error
        else:
            priorities = priorities_at(self._health.topology.base_priority)
            passing = priorities.tag, priorities.of_entry(PROBE_PATH_PRIORITY)
            self._rates[name].take(report, self._round_at, self._interval_ms / 2, passing)

    def advance(self, now: float) -> bool:
        """Whether a demand has ended."""
        if self._awaited is None and now >= self.deadline:
            self._begin_round(now)
        if self._awaited is None or (self._awaited and now < self.deadline):
            return False
        self._errors.update(dict.fromkeys(self._awaited, "it has not sent its counters in time"))
        self._awaited, waiting = None, len(self._demands)
        for demand in self._demands:
            demand.rounds_left -= 1
            if not demand.rounds_left or self._is_met(demand):
                self._end(demand, now)
        self._demands = [demand for demand in self._demands if not demand.is_over]
        self.deadline = self._next_round_at(now) if self._demands else inf
        return len(self._demands) < waiting

    def _end(self, demand: Demand, now: float) -> None:
        demand.is_over = True
        if self._is_recent(demand):
            rates = {n: self.of_flow(n, demand).bps for n in self._state.installed.flows}
            self._volumes = now + self._recent_ms, rates

    def _begin_round(self, now: float) -> None:
        health, installed = self._health, self._state.installed
        if health.wiring is not self._wiring:  # a name may now stand for another switch
            self._wiring = health.wiring
            self._rates.clear()
            self._first_round_at = inf
        if installed is not self._read_for:
            self._read_for, self._unchanged_since = installed, now
        cookies, ports = defaultdict(list), defaultdict(list)
        for name in (*installed.flows, *installed.prefixes):
            for switch in self._counting(name):
                cookies[switch].append(cookie_of(name))
        for (switch, _), link in health.topology.directions.items():
            if port := link.port_at(switch):
                ports[switch].append(port)
        self._round, self._round_at, self._errors = self._round + 1, now, {}
        self._asked = {name for name in {*cookies, *ports} if not health.why_not_observable(name)}
        self._awaited, self._left_out = set(self._asked), {*cookies, *ports} - self._asked
        self._first_round_at = min(self._first_round_at, now)
        self.deadline = now + _ANSWER_PATIENCE_MS + 4 * health.distances.radius_ms
        for name in sorted(self._asked):
            what = tuple(cookies[name]), tuple(ports[name])
            question = ReadCounters(self._dispatcher.fence, self._round, *what)
            self._dispatcher.outbox.append(Envelope(name, question))

    def _counting(self, name: str) -> list[str]:
        installed = self._state.installed
        if name in installed.flows:
            return [installed.flows[name].ingress]
        return [switch for switch, hop in installed.prefixes[name].items() if hop == switch]

    def _is_met(self, demand: Demand) -> bool:
        """What the last round could not read is not waited for, unless that round is old."""
        if self._round_at < max(demand.began, demand.ended) or not self._has_read_every_flow():
            return False
        if self._health.wiring is not self._wiring:
            return False
        if not all(map(self._health.why_not_observable, self._left_out)):
            return False
        return all(r and r.began >= demand.began and r.ended >= demand.ended for r in self._due())

    def _due(self) -> Iterator[Rate | None]:
        """The rate of each counter that the last round has read."""
        for name in self._asked - self._errors.keys():
            yield from self._rates[name].latest()

    def of_flow(self, name: str, demand: Demand) -> Measured:
        """Of an installed flow or prefix."""
        cookie, parts = cookie_of(name), []
        for switch in self._counting(name):
            rates = self._rates[switch]
            why = "its rule has changed since the last reading; ask again"
            if not rates.counts_cookie(cookie):
                why = "it has shown no rule that counts this traffic"
            parts.append(self._measured(switch, rates.of_cookie.get(cookie), demand, why))
        if unknown := [part for part in parts if part.bps is None]:
            return unknown[0]
        span_ms = min((part.span_ms for part in parts), default=0.0)
        return Measured(sum(part.bps or 0 for part in parts), None, span_ms)

    def of_link(self, hop: Hop, demand: Demand) -> Measured:
        rates, port = self._rates[hop[0]], self._health.topology.port(*hop) or 0
        why = f"the counter of port {port} was reset"
        if not rates.counts_port(port):
            why = f"it has shown no counter for port {port}" if port else "the link has no port"
        return self._measured(hop[0], rates.of_port.get(port), demand, why)

    def _measured(self, switch: str, rate: Rate | None, demand: Demand, why: str) -> Measured:
        trouble = self._health.why_not_observable(switch)
        if rate and rate.began >= demand.oldest and not trouble:
            return Measured(rate.bps, None, rate.ended - rate.began)
        return Measured(None, f"switch {switch!r}: {trouble or self._errors.get(switch, why)}")
