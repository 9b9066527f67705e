"""What was asked for, and what became of it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ezsegway_core.control.adoption.request import Adoption
from ezsegway_core.control.host_changes import without_absent_hosts
from ezsegway_core.model.errors import Refusal
from ezsegway_core.model.flows import Configuration, Flow
from ezsegway_core.model.network import Part, Topology
from ezsegway_core.model.options import Options
from ezsegway_core.model.rules import Node
from ezsegway_core.model.update_status import OPEN, UPDATE_TRANSITIONS, UpdateStatus
from ezsegway_core.plan.operations import Resource
from ezsegway_core.planning.problem import OtherActivity


@dataclass(frozen=True)
class Patch:
    """Some flows, with None for each that goes; and all prefixes, or None to keep them."""

    flows: Mapping[str, Flow | None] = field(default_factory=dict)
    prefixes: Mapping[str, Mapping[str, str]] | None = None

    @classmethod
    def between(cls, old: Configuration, new: Configuration) -> Patch:
        flows = {
            name: new.flows.get(name)
            for name in {**old.flows, **new.flows}
            if old.flows.get(name) != new.flows.get(name)
        }
        return cls(flows, None if old.prefixes == new.prefixes else new.prefixes)

    @property
    def names(self) -> tuple[str, ...]:
        """Of its flows and prefixes."""
        return *self.flows, *(self.prefixes or ())

    def applied_to(self, configuration: Configuration) -> Configuration:
        flows = {**configuration.flows, **self.flows}
        return Configuration(
            {name: flow for name, flow in flows.items() if flow},
            configuration.prefixes if self.prefixes is None else self.prefixes,
        )


@dataclass(frozen=True)
class Request:
    change: Patch
    options: Options = field(default_factory=Options)
    whole: bool = False
    """`change` is the whole target: what it does not name goes."""
    replace: bool = False
    """Stop the earlier updates that it would have to wait for."""
    mark: tuple[Part, bool] | None = None
    """A part of the topology, and whether it is drained from the moment of acceptance."""
    protects: bool = False
    """It is the controller's own, for protected flows, and goes ahead of those that wait."""
    adoption: Adoption | None = None
    """Its flows are whatever other programs' rules forward when it is planned."""

    @classmethod
    def for_target(cls, target: Configuration, options: Options, replace: bool = False) -> Request:
        return cls(Patch(target.flows, target.prefixes), options, True, replace)

    @property
    def replaces_unknown(self) -> bool:
        return self.whole or self.options.remove_unknown_rules

    def target(self, current: Configuration) -> Configuration:
        return self.change.applied_to(Configuration() if self.whole else current)


@dataclass(eq=False)
class Update:
    """Everything here is stored, so that another controller can carry on."""

    id: int
    request: Request
    submitted_ms: float
    """Since the Unix epoch, like `finished_ms`."""
    idempotency_key: str | None = None
    fingerprint: str | None = None
    rolls_back: int | None = None
    status: UpdateStatus = UpdateStatus.QUEUED
    reason: str | None = None
    ending: UpdateStatus | None = None
    """The status that it gets once the network has been brought to rest."""
    finished_ms: float | None = None
    attempts: int = 0
    before: Patch | None = None
    after: Patch | None = None
    """The flows that it changes, as they were and as they are to be. Set with its first plan."""
    unsettled: bool = False
    """Switches may hold rules from half-way, so the next three still count."""
    switches: set[str] = field(default_factory=set)
    claims: Mapping[Resource, int] = field(default_factory=dict)
    tags: frozenset[Node] = frozenset()
    result: dict[str, Any] = field(default_factory=dict)
    """JSON: method, times, messages, the plan's report, a refusal's details."""
    timeline: list[dict[str, Any]] = field(default_factory=list)

    @property
    def is_open(self) -> bool:
        return self.status in OPEN

    def move_to(self, status: UpdateStatus, reason: str | None = None) -> None:
        self.status = UPDATE_TRANSITIONS.move(self.status, status)
        self.reason, self.ending = reason, None

    @property
    def remaining_request(self) -> Request:
        """Once it has been planned, it keeps to the flows and paths of that plan."""
        if self.after is None or self.request.adoption:
            return self.request
        options = replace(self.request.options, remove_unknown_rules=self.request.replaces_unknown)
        return Request(self.after, options)

    def note_dead(self, switches: frozenset[str]) -> None:
        """They may keep rules of this update's flows that it could not remove."""
        if dead := switches & self.switches:
            self.result["dead_switches"] = sorted({*self.result.get("dead_switches", ()), *dead})

    def note_silent(self, switches: frozenset[str]) -> None:
        """Its latest plan sends these nothing, so they cannot be running it."""
        self.result.pop("silent_switches", None)
        if silent := switches & self.switches:
            self.result["silent_switches"] = sorted(silent)

    @property
    def switches_to_read(self) -> set[str]:
        """Those whose tables must be known before it is settled."""
        return self.switches.difference(self.result.get("silent_switches", ()))

    def settle(self) -> None:
        self.unsettled = False
        self.switches, self.claims, self.tags = set(), {}, frozenset()

    @property
    def scope(self) -> set[str] | None:
        """The flows that it may change. None stands for everything."""
        change = self.after or self.request.change
        everything = (
            change.prefixes is not None
            or self.request.options.remove_unknown_rules
            or self.request.adoption is not None
            or (self.request.whole and not self.after)
        )
        return None if everything else set(change.flows)

    def rollback_request(self, topology: Topology) -> Request:
        if self.request.adoption:
            raise Refusal(
                f"update {self.id} is an adoption, which moves no traffic and keeps no copy of the "
                "old rules, so it cannot be rolled back; to be rid of its flows, remove them"
            )
        if self.before is None:
            raise Refusal(f"update {self.id} has changed nothing; it is {self.status}")
        mark = self.request.mark
        undo = (mark[0], not mark[1]) if mark and topology.find(mark[0]) else None
        options = replace(self.request.options, remove_unknown_rules=False)
        after = self.after.flows if self.after else {}
        flows = {
            name: flow and without_absent_hosts(flow, topology)
            for name, flow in self.before.flows.items()
            if not _differs_only_in_tags_or_backup(flow, after.get(name))
        }
        return Request(replace(self.before, flows=flows), options, mark=undo)

    def conflicts_with(self, other: Update) -> bool:
        mine, theirs = self.scope, other.scope
        return mine is None or theirs is None or not mine.isdisjoint(theirs)


def _differs_only_in_tags_or_backup(old: Flow | None, new: Flow | None) -> bool:
    """Those are the planner's doing. To roll them back would undo later changes of the flow."""
    if not old or not new or old == new:
        return False
    return replace(old.untagged(), backup=()) == replace(new.untagged(), backup=())


def held_by(updates: Iterable[Update], slow: frozenset[str] = frozenset()) -> OtherActivity:
    """The capacity, tags and flows that these unsettled updates may be using."""
    claims: Counter[Resource] = Counter()
    tags: set[Node] = set()
    flows: set[str] = set()
    for update in updates:
        claims.update(update.claims)
        tags |= update.tags
        flows.update(update.after.flows if update.after else ())
    return OtherActivity(dict(claims), frozenset(tags), slow, frozenset(flows))
