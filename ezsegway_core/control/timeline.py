"""Tells the story of one run: how it began, its messages, its rule changes, and its waits.

Switches report only when each step was done. The rest follows from those times, the plan and the
latencies, so that watching an update adds nothing to its messages or to an agent's work.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import inf
from typing import Any

from ezsegway_core.model.distances import Distances
from ezsegway_core.model.flow_format import flow_json
from ezsegway_core.model.flows import Configuration
from ezsegway_core.model.rules import Change
from ezsegway_core.model.trace_format import events_by_change
from ezsegway_core.model.units import to_mbit
from ezsegway_core.planning.description import amount_json
from ezsegway_core.planning.plan import Operation, Plan
from ezsegway_core.protocol.ledger import Ledger
from ezsegway_core.protocol.messages import CONTROLLER, InstallUpdate, Step

MAX_STEPS = 3_000
"""A timeline covers this many of a run's steps, the earliest."""
MAX_EVENTS = 20_000
"""Over all of an update's runs."""

Event = dict[str, Any]


@dataclass
class Timeline:
    plan: Plan
    orders: Mapping[str, InstallUpdate]
    agents: Collection[str]
    distances: Distances
    done_ms: Mapping[int, float]
    reports: Sequence[tuple[str, float]]
    """Who sent each, and when it arrived."""
    offset_ms: float = 0.0
    """When this run began, within its update."""

    def events(self) -> list[Event]:
        later = [*self._rule_changes(), *self._messages(), *self._waits()]
        return [self._start(), *sorted(later, key=lambda event: event["t_ms"])]

    def _event(self, kind: str, t_ms: float, until_ms: float = inf, **fields: Any) -> Event:
        event = {"kind": kind, "t_ms": round(self.offset_ms + t_ms, 3), **fields}
        if until_ms < inf:
            event["until_ms"] = round(self.offset_ms + until_ms, 3)
        return event

    def _done(self, step: int) -> float:
        return self.done_ms.get(step, inf)

    def _travel_ms(self, sender: str, receiver: str) -> float:
        """A switch without an agent is spoken for by the controller."""
        site = self.distances.controller_site
        a, b = (name if name in self.agents else site for name in (sender, receiver))
        return self.distances.between(a, b)

    @cached_property
    def _operations(self) -> dict[int, Operation]:
        return {operation.id: operation for operation in self.plan.operations}

    @cached_property
    def _steps(self) -> dict[int, Step]:
        return {step.id: step for order in self.orders.values() for step in order.steps}

    @cached_property
    def _shown(self) -> list[Operation]:
        return sorted(self.plan.operations, key=lambda step: self._done(step.id))[:MAX_STEPS]

    def _start(self) -> Event:
        plan = self.plan
        rules = dict.fromkeys((step.flow for step in self._shown), 0)
        for step in plan.operations:
            if step.rule and step.flow in rules:
                rules[step.flow] += 1
        return self._event(
            "start",
            0.0,
            controller=self.distances.controller_site,
            loads=[
                {"from": a, "to": b, "load": to_mbit(load)}
                for (a, b), load in plan.current.loads().items()
            ],
            changes=[
                {
                    "flow": name,
                    "before": _forwarding(plan.current, name),
                    "after": _forwarding(plan.target, name),
                    "rules": count,
                }
                for name, count in rules.items()
            ],
            steps_omitted=len(plan.operations) - len(self._shown),
        )

    def _rule_changes(self) -> Iterator[Event]:
        done = [(step, step.rule) for step in self._shown if step.rule and step.id in self.done_ms]
        done = [(step, rule) for step, rule in done if not rule.is_scaffold]
        changes = [Change(self.done_ms[step.id], rule) for step, rule in done]
        for (step, _), events in zip(done, events_by_change(self.plan.current, changes)):
            for event in events:
                yield self._event("rule", **event, step=step.id)

    def _messages(self) -> Iterator[Event]:
        for name in sorted(self.agents):
            yield self._message("InstallUpdate", CONTROLLER, name, 0.0)
        for name, arrived in self.reports:
            if name in self.agents:
                sent = max(arrived - self._travel_ms(name, CONTROLLER), 0.0)
                yield self._message("Report", name, CONTROLLER, sent)
        for (kind, sender, receiver), signals in self._signals().items():
            for sent, flows in _batches(signals, self.orders[sender].linger_ms):
                yield {**self._message(kind, sender, receiver, sent), "flows": flows}

    def _message(self, kind: str, sender: str, receiver: str, sent: float) -> Event:
        ends = {"from": sender or None, "to": receiver or None}
        arrived = sent + self._travel_ms(sender, receiver)
        return self._event("message", sent, arrived, message=kind, **ends)

    def _signals(self) -> dict[tuple[str, str, str], list[tuple[float, str]]]:
        """By kind, sender and receiver: when each was due, and the flow that waited for it."""
        signals = defaultdict(list)
        for waiter in self._shown:
            for number in waiter.after + waiter.any_of:
                ends = self._operations[number].switch, waiter.switch
                crosses = ends[0] != ends[1] and any(name in self.agents for name in ends)
                if crosses and number in self.done_ms:
                    removing = waiter.switch in self._steps[number].removing
                    kind = "Removing" if removing else "GoodToMove"
                    signals[kind, ends[0], ends[1]].append((self.done_ms[number], waiter.flow))
        return signals

    def _waits(self) -> Iterator[Event]:
        """Once it has heard all that it needs, a step waits for up to three things in turn."""
        by_switch = defaultdict(list)
        for step in self._shown:
            by_switch[step.switch].append(step)
        for switch, steps in by_switch.items():
            heard = {step.id: self._heard_ms(step) for step in steps}
            drained = {s.id: min(heard[s.id] + s.delay_ms, self._done(s.id)) for s in steps}
            shortages = self._shortages(switch, drained)
            for step in steps:
                granted, shortage = shortages.get(step.id, (drained[step.id], {}))
                for cause, since, until, details in (
                    ("drain", heard[step.id], drained[step.id], {}),
                    ("capacity", drained[step.id], granted, shortage),
                    ("switch", granted, self._done(step.id), {}),
                ):
                    if since < until and (cause != "switch" or step.rule or step.task):
                        place = {"cause": cause, "switch": switch, "flow": step.flow}
                        yield self._event("wait", since, until, **place, **details)

    def _heard_ms(self, step: Operation) -> float:
        def heard(number: int) -> float:
            sender = self._operations[number].switch
            return self._done(number) + self._travel_ms(sender, step.switch)

        ordered = self._travel_ms(CONTROLLER, step.switch)
        first_of_any = min(map(heard, step.any_of), default=0.0)
        return min(max(ordered, first_of_any, *map(heard, step.after)), self._done(step.id))

    def _shortages(self, switch: str, asked: Mapping[int, float]) -> dict[int, tuple[float, Event]]:
        """Replays the switch's ledger: for each step that it held up, until when, and why."""
        order = self.orders[switch]
        ledger = Ledger(order.budgets, order.steps)
        steps = [self._steps[number] for number in asked]
        moments = sorted(
            [(asked[step.id], True, step.id) for step in steps if step.reserve]
            + [(self._done(step.id), False, step.id) for step in steps if step.release]
        )
        held: dict[int, tuple[float, Event]] = {}
        for t_ms, is_asking, number in moments:
            if t_ms == inf:
                break
            step = self._steps[number]
            if is_asking:
                ledger.ask(step)
                for _, resource, needed, available in ledger.shortages_of(step)[:1]:
                    needs = amount_json(resource, needed, "needs")
                    has = amount_json(resource, max(available, 0), "available")
                    held[number] = self._done(number), {**needs, **has}
            else:
                ledger.release(step.release)
            for granted in ledger.grant():
                if granted.id in held:
                    until, shortage = held[granted.id]
                    freed_by = {} if is_asking else {"freed_by": self._operations[number].flow}
                    held[granted.id] = min(t_ms, until), {**shortage, **freed_by}
        return held


def _batches(
    signals: list[tuple[float, str]], linger_ms: float | None
) -> list[tuple[float, list[str]]]:
    """Signals that are due within `linger_ms` of the first share its message."""
    batches: list[tuple[float, list[str]]] = []
    for due, flow in sorted(set(signals)):
        if not batches or linger_ms is None or due > batches[-1][0] + linger_ms:
            batches.append((due, []))
        if flow not in batches[-1][1]:
            batches[-1][1].append(flow)
    return batches


def _forwarding(configuration: Configuration, name: str) -> dict[str, Any] | None:
    if name in configuration.flows:
        flow = flow_json(configuration.flows[name])
        return {key: flow[key] for key in ("volume", "path", "paths", "tree") if key in flow}
    next_hops = configuration.prefixes.get(name)
    return {"next": dict(next_hops)} if next_hops else None
