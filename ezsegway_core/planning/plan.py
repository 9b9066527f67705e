"""The one plan form. Every guarantee's planner writes it, and one executor runs it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ezsegway_core.model.flows import Configuration
from ezsegway_core.model.options import Options
from ezsegway_core.model.rules import Rule

TABLE = ""
"""Stands in place of a neighbour's name for a switch's table space, counted in rules."""

Resource = tuple[str, str]
"""A switch, and either the neighbour that its link leads to, or TABLE."""

Amounts = tuple[tuple[str, int], ...]
"""Shares of one switch's resources."""


@dataclass(eq=False)
class Operation:
    """One step on one switch. Its parts happen in the order in which they stand here."""

    id: int
    switch: str
    flow: str
    after: tuple[int, ...] = ()
    """Wait until all of these operations are done,"""
    any_of: tuple[int, ...] = ()
    """and one of these,"""
    delay_ms: float = 0.0
    """then this long, for packets to drain."""
    reserve: Amounts = ()
    """Take this, once it leaves enough for every operation of an earlier `rank`."""
    rule: Rule | None = None
    """Write or remove this, and wait until packets obey."""
    release: Amounts = ()
    """Give this back. Now the operation is done."""

    rank: int = 0
    cleanup: bool = False
    """It follows traffic that has left: the message that starts it is Removing, not GoodToMove."""
    moves_traffic: bool = False
    """It counts towards the time until all traffic is on its new paths."""
    task: Any = None
    """A `protocol.packets.Task`: work with packets, done after `rule` and before `release`."""


@dataclass
class Plan:
    current: Configuration
    target: Configuration
    """As it will be installed: with the paths and tags that the planner chose."""
    options: Options
    operations: list[Operation]
    """In an order in which they could run one at a time."""
    budgets: Mapping[Resource, int] = field(default_factory=dict)
    """What is free at the start, for each resource that an operation reserves."""
    claims: Mapping[Resource, int] = field(default_factory=dict)
    """The most that the update takes of each resource, beyond what `current` takes."""
    method: str = "segments"
    report: dict[str, Any] = field(default_factory=dict)
    """JSON for people: segments, priorities, estimates, and the cost of any concession."""

    @property
    def rules(self) -> list[Rule]:
        return [operation.rule for operation in self.operations if operation.rule]
