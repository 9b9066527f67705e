"""Shortens a plan's waits for packets in transit by the time that its signals spend on the way.

It also finds how long a Removing may be held back to share a datagram. Both take a few passes over
the operations and their waits, given the shortest latencies between switches.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from ezsegway_core.model.distances import Distances
from ezsegway_core.model.network import Topology
from ezsegway_core.plan.operations import Operation

_SLACK_USED = 0.5  # the forecast knows nothing of busy switches, so leave some


class TrimmedWaits(NamedTuple):
    delay_ms: dict[int, float]
    """For each operation whose own delay is longer than it needs to be."""
    patience_ms: dict[int, float]
    """How long an operation's Removing may wait for others without holding up the update."""


def trim_waits(
    operations: Sequence[Operation], topology: Topology, distances: Distances
) -> TrimmedWaits:
    latencies = _Latencies(topology, distances)
    by_id = {operation.id: operation for operation in operations}
    delays = _trimmed_delays(by_id, latencies) if topology.control_follows_links else {}
    return TrimmedWaits(delays, _patience(by_id, delays, latencies, topology))


class _Latencies:
    """Control latencies. A hosted switch hears and is heard through the controller."""

    def __init__(self, topology: Topology, distances: Distances) -> None:
        self.hosted = {name for name, s in topology.switches.items() if not (s.agent or s.pipeline)}
        self.to_controller = distances.from_switch(distances.controller_site)
        self._distances = distances

    def between(self, sender: str, receiver: str) -> float:
        """From a rule's confirmation at one switch to a flow-mod's arrival at the other."""
        if sender in self.hosted or receiver in self.hosted:
            return self.to_controller.get(sender, 0.0) + self.to_controller.get(receiver, 0.0)
        return self._distances.between(sender, receiver)


def _trimmed_delays(operations: dict[int, Operation], latencies: _Latencies) -> dict[int, float]:
    """The last old packet left when the rule changed, and so has been travelling as long as the
    news of that change. If news is no faster than the links, that much of the wait is over."""
    passed_on = {
        other
        for operation in operations.values()
        for other in operation.after + operation.any_of
        if not operation.rule or operations[other].switch != operation.switch
    }
    delays = {}
    for operation in operations.values():
        if not (operation.cleanup and operation.delay_ms):
            continue
        causes = [operations[other] for other in operation.after]
        # A hosted step with no rule ends at the controller, before news could be at its switch.
        ends_early = operation.switch in latencies.hosted and not operation.rule
        if operation.any_of or operation.task or (ends_early and operation.id in passed_on):
            continue
        if not causes:  # it counts from the start, and the InstallUpdate brings that news
            if operation.switch not in latencies.hosted:
                spent = latencies.to_controller.get(operation.switch, 0.0)
                delays[operation.id] = max(0.0, operation.delay_ms - spent)
        elif all(cause.rule and not cause.task for cause in causes):
            spent = min(latencies.between(cause.switch, operation.switch) for cause in causes)
            delays[operation.id] = max(0.0, operation.delay_ms - spent)
    return delays


def _patience(
    operations: dict[int, Operation],
    delays: dict[int, float],
    latencies: _Latencies,
    topology: Topology,
) -> dict[int, float]:
    """Forecasts the update as if capacity were ample. A removal that frees nothing, and that
    nothing waits for, can be as late as the update's last report."""
    done_at: dict[int, float] = {}
    reported_at: dict[int, float] = {}
    awaited: set[int] = set()
    for number, operation in operations.items():
        switch = operation.switch
        start = away = latencies.to_controller.get(switch, 0.0)
        for other in operation.after:
            start = max(start, done_at[other] + latencies.between(operations[other].switch, switch))
        awaited.update(operation.after, operation.any_of)
        settle_ms = topology.switches[switch].settle_ms if operation.rule else 0.0
        done_at[number] = start + delays.get(number, operation.delay_ms) + settle_ms
        reported_at[number] = done_at[number] + away
    end = max(reported_at.values(), default=0.0)
    patience: dict[int, float] = {}
    for number, operation in operations.items():
        if operation.cleanup:
            is_urgent = number in awaited or operation.release or operation.task
            slack = 0.0 if is_urgent else _SLACK_USED * (end - reported_at[number])
            for other in operation.after + operation.any_of:
                patience[other] = min(patience.get(other, slack), slack)
    return patience
