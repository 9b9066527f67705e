"""A trace of forwarding changes as JSON, in the form that `ezsegway simulate` prints."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from ezsegway_core.model.flows import Configuration
from ezsegway_core.model.rules import Change, Rule
from ezsegway_core.model.units import to_mbit


def trace_json(current: Configuration, trace: Sequence[Change]) -> list[dict[str, Any]]:
    return [event for events in events_by_change(current, trace) for event in events]


def events_by_change(
    current: Configuration, trace: Sequence[Change]
) -> Iterator[list[dict[str, Any]]]:
    """An ingress with several versions gives one event for each; any other change gives one."""
    tagged = {rule.flow for _, rule in trace if rule.version or any(b.tag for b in rule.branches)}
    volumes = {name: flow.volume for name, flow in current.flows.items()}
    for t_ms, rule in trace:
        base = {"t_ms": round(t_ms, 6), "switch": rule.switch, "flow": rule.flow}
        if rule.flow not in tagged:
            events = [{**base, "next": {hop: weight for hop, weight, _ in rule.branches}}]
        else:
            events = [{**base, **version} for version in _versions(rule)]
        if rule.copy:
            events[-1]["copy"] = True
        if rule.volume is not None:
            volume = rule.volume if rule.branches else 0
            if volumes.get(rule.flow) != volume:
                volumes[rule.flow] = volume
                events[-1]["volume"] = to_mbit(volume)
        yield events


def _versions(rule: Rule) -> list[dict[str, Any]]:
    by_version: dict[int, dict[str, int]] = defaultdict(dict)
    for hop, weight, tag in rule.branches:
        by_version[tag][hop] = weight
    events: list[dict[str, Any]] = [
        {"version": tag, "next": hops} for tag, hops in by_version.items()
    ] or [{"version": rule.version, "next": {}}]
    if rule.volume is not None:
        events[-1]["versions"] = {str(tag): sum(hops.values()) for tag, hops in by_version.items()}
    return events
