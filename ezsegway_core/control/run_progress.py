"""Follows one run from the controller, through the switches' reports."""

from __future__ import annotations

from collections import Counter
from math import inf
from typing import Any

from ezsegway_core.control.prepared_plan import PreparedPlan
from ezsegway_core.control.report.timeline import Timeline
from ezsegway_core.model.distances import Distances
from ezsegway_core.model.network import Topology
from ezsegway_core.planning.description import amount_json
from ezsegway_core.protocol.messages import Report

_TIMEOUTS_UNTIL_SLOW = 3


class RunProgress:
    def __init__(
        self, prepared: PreparedPlan, topology: Topology, distances: Distances, now: float
    ) -> None:
        self.prepared = prepared
        self.outline = outline = prepared.outline
        self.installs = installs = prepared.installs
        self.started_at = now
        self.unfinished = set(installs)
        self.done_ms = dict.fromkeys(outline.at_start, 0.0)
        """When each operation was done. For an agent, its InstallUpdate's delay is an estimate."""
        switches = topology.switches
        self._agents = {
            name for name in installs if switches[name].agent or switches[name].pipeline
        }
        self._unmoved = set(outline.moving)
        self._topology = topology
        self._distances = distances
        self._latest: dict[str, Report] = {}
        self._reports: list[tuple[str, float]] = []
        self._progress_at = now
        self.timeout_ms = max(
            (install.deadlock_timeout_ms for install in installs.values()), default=inf
        )

    def on_report(self, report: Report, now: float) -> None:
        switch = report.switch
        if switch not in self.installs:
            return
        self._reports.append((switch, now - self.started_at))
        arrival_ms = self._distances.to_controller(switch) if switch in self._agents else 0.0
        for step, t_ms in report.done:
            self.done_ms[step] = min(arrival_ms + t_ms, now - self.started_at)
            self._unmoved.discard(step)
            self._progress_at = now
        if switch not in self._latest or report.serial > self._latest[switch].serial:
            self._latest[switch] = report
        if report.finished:
            self.unfinished.discard(switch)

    @property
    def ends_after(self) -> float:
        return self.started_at + self.outline.least_ms

    def is_over(self, now: float) -> bool:
        return not self.unfinished and now >= self.ends_after

    def end(self, now: float) -> None:
        self.done_ms.update(dict.fromkeys(self.outline.at_end, now - self.started_at))

    @property
    def expects_progress_at(self) -> float:
        return self._progress_at + self.outline.longest_wait_ms + self.timeout_ms

    def slow_switches(self, now: float) -> set[str]:
        """Those with a rule that has been free to go for several timeouts."""
        overdue = now - self.started_at - _TIMEOUTS_UNTIL_SLOW * self.timeout_ms
        done = self.done_ms
        return {
            switch
            for switch in self.unfinished
            for step in self.installs[switch].steps
            if step.id not in done and not step.reserve
            if all(done.get(other, overdue) + step.delay_ms < overdue for other in step.after)
            if not step.any_of or any(done.get(other, overdue) < overdue for other in step.any_of)
            if step.delay_ms < overdue
        }

    def waiting(self) -> list[dict[str, Any]]:
        """The operations that lack capacity, as of each switch's last report."""
        shortages = [(name, s) for name, report in self._latest.items() for s in report.shortages]
        return [
            {
                "flow": self.outline.reserving.get(shortage.step),
                "switch": switch,
                **amount_json(shortage.resource, shortage.needed, "needs"),
                **amount_json(shortage.resource, max(shortage.available, 0), "available"),
            }
            for switch, shortage in shortages
        ]

    def packets(self) -> Counter[str]:
        """What the switches' tasks have done with packets, by kind."""
        return sum((Counter(dict(report.packets)) for report in self._latest.values()), Counter())

    def messages(self) -> dict[str, int]:
        """What crossed the network, by kind. Acks, retries and heartbeats are not messages."""
        reports = self._latest.items()
        return {
            "install_updates": len(self._agents),
            "signals": sum(report.signals for _, report in reports),
            "reports": sum(report.serial for name, report in reports if name in self._agents),
            "openflow": sum(r.openflow for name, r in reports if name not in self._agents),
        }

    @property
    def has_moved(self) -> bool:
        """All traffic is on its new paths."""
        return not self._unmoved

    @property
    def moved_ms(self) -> float:
        return max((self.done_ms.get(step, 0.0) for step in self.outline.moving), default=0.0)

    def timeline(self, offset_ms: float, known_until: float) -> Timeline:
        """What is known so far. Later reports leave it as it is."""
        run = self.prepared.packed, self.installs, self._agents, self._topology
        until_ms = max(known_until - self.started_at, self._reports[-1][1] if self._reports else 0)
        return Timeline(*run, dict(self.done_ms), list(self._reports), until_ms, offset_ms)
