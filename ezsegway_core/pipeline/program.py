"""Turns a switch's InstallUpdate into the smaller steps that its pipeline can do in one pass.

A pipeline step hears one signal, books one amount, writes one rule, wakes two steps and sends one
signal. Most of a plan's steps fit in one; the others become a few.

An agent's `CapacityAccount` grants a reservation once enough is left for every step of an earlier
rank. That is the case exactly when the budget and all releases so far cover it and all of those
steps together. So here each link's reservations are steps of their own that take their amounts in
the order of rank, whether or not their owners are ready. The same steps go at the same time, with
no search. The cost is close to linear in the steps and their waits, plus one breadth-first search
for the signals' routes.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from math import ceil

from ezsegway_core.model.errors import Refusal
from ezsegway_core.model.network import Topology
from ezsegway_core.pipeline.layout import SIGNALS, STEP, STEPS, Account, Kind
from ezsegway_core.pipeline.rule_table import RuleTable
from ezsegway_core.pipeline.signal_routes import SignalRoutes
from ezsegway_core.protocol.messages import InstallUpdate, Step

RETRY_MARGIN_MS = 10.0


@dataclass(eq=False)
class PipelineStep:
    fields: dict[str, int] = field(default_factory=dict)
    wakes: list[PipelineStep] = field(default_factory=list)
    unmet: int = 0
    completes: int | None = None
    """The plan's step that is done when this is."""
    claim: tuple[int, str, int] | None = None
    """The plan's step for which it takes capacity, the resource, and the amount."""

    def then(self, later: PipelineStep) -> PipelineStep:
        self.wakes.append(later)
        later.unmet += 1
        return later


class Program:
    """Raises Refusal if the install does not fit. It places the install's entries in the table."""

    def __init__(
        self, switch: str, install: InstallUpdate, topology: Topology, table: RuleTable
    ) -> None:
        self.parts: list[PipelineStep] = []
        self._switch = switch
        self._topology = topology
        self._table = table
        self._routes = SignalRoutes(topology, switch)
        self._budgets = defaultdict(int, install.budgets)
        claims = self._claims(install.steps)
        ends = {step.id: self._body(step, claims[step.id]) for step in install.steps}
        self._link_waits(install.steps, ends)
        for part in self.parts:  # grows as we go
            if len(part.wakes) > 2:
                half, others = len(part.wakes) // 2, part.wakes
                part.wakes = []
                for share in (others[:half], others[half:]):
                    part.then(self._add()).wakes = share
        if len(self.parts) >= STEPS:
            raise Refusal(
                f"it would take {len(self.parts)} steps, and a P4 switch holds {STEPS - 1}; "
                "move fewer flows at once"
            )

    def bodies(self) -> dict[int, bytes]:
        """For each step's number, the body of its INSTALL_UPDATE."""
        numbers = {part: number for number, part in enumerate(self.parts, 1)}
        return {
            number: STEP.pack(
                total=len(self.parts),
                unmet=part.unmet,
                **dict(zip(("wakes", "wakes_too"), map(numbers.__getitem__, part.wakes))),
                **part.fields,
            )
            for part, number in numbers.items()
        }

    def _add(self, **fields: int) -> PipelineStep:
        self.parts.append(PipelineStep(fields))
        return self.parts[-1]

    def _booking(self, account: Account, resource: str, amount: int) -> dict[str, int]:
        link = self._topology.port(self._switch, resource) if resource else 0
        budget = max(0, self._budgets[resource])
        return {"account": account, "link": link or 0, "amount": amount, "budget": budget}

    def _claims(self, steps: Sequence[Step]) -> dict[int, list[PipelineStep]]:
        claims = defaultdict(list)
        latest: dict[str, PipelineStep] = {}
        for step in sorted(steps, key=lambda step: (step.rank, step.id)):
            for resource, amount in step.reserve:
                # Registers are unsigned, so the first claim on an overloaded link pays its debt.
                debt = 0 if resource in latest else max(0, -self._budgets[resource])
                part = self._add(**self._booking(Account.TAKE, resource, amount + debt))
                part.claim = step.id, resource, amount
                if resource in latest:
                    latest[resource].then(part)
                latest[resource] = part
                claims[step.id].append(part)
        return claims

    def _body(self, step: Step, claims: list[PipelineStep]) -> tuple[PipelineStep, PipelineStep]:
        """The step's first part, and the one that completes it."""
        first = last = self._add(delay_us=_microseconds(step.delay_ms))
        if claims and step.delay_ms:
            last = last.then(self._add())
        for claim in claims:
            claim.then(last)

        def put(fields: dict[str, int], unless: str) -> PipelineStep:
            part = last.then(self._add()) if unless in last.fields else last
            part.fields.update(fields)
            return part

        for entry in step.entries:
            last = put(self._table.write(entry), "writes")
        if step.settle_ms:
            last = last.then(self._add(delay_us=_microseconds(step.settle_ms)))
        for resource, amount in step.release:
            last = put(self._booking(Account.GIVE, resource, amount), "account")
        done = last
        done.completes = step.id
        for kind, switches in (
            (Kind.GOOD_TO_MOVE, step.good_to_move),
            (Kind.REMOVING, step.removing),
        ):
            for switch in switches:
                route = self._routes.to(switch)
                retry_us = _microseconds(route.round_trip_ms + RETRY_MARGIN_MS)
                tell = {"tells": kind, "signal": _signal(step.id), "route": route.bits}
                last = put({**tell, "retry_us": retry_us}, "tells")
        return first, done

    def _link_waits(
        self, steps: Sequence[Step], ends: dict[int, tuple[PipelineStep, PipelineStep]]
    ) -> None:
        waiters: dict[int, list[PipelineStep]] = defaultdict(list)
        choices = set()
        for step in steps:
            first, _ = ends[step.id]
            for other in step.after:
                waiters[other].append(first)
            if step.any_of:
                either = self._add()
                either.then(first)
                choices.add(either)
                for other in step.any_of:
                    waiters[other].append(either)
        for other, parts in waiters.items():
            if other in ends:
                source = ends[other][1]
            elif len(parts) == 1 and parts[0] not in choices and "awaits" not in parts[0].fields:
                parts[0].fields["awaits"] = _signal(other)
                continue
            else:
                source = self._add(awaits=_signal(other))
            for part in parts:
                source.then(part)
        for either in choices:
            either.unmet = 1


def _signal(step: int) -> int:
    if not 0 < step < SIGNALS:
        raise Refusal(
            f"P4 switches tell at most {SIGNALS - 1} steps of a plan apart; "
            "move fewer flows at once"
        )
    return step


def _microseconds(milliseconds: float) -> int:
    return ceil(milliseconds * 1000)
