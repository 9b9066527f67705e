"""What the controller needs of the place where it keeps its state."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Protocol

from ezsegway_core.control.leftovers import Leftovers
from ezsegway_core.control.updates import Patch, Update
from ezsegway_core.model.errors import EzSegwayError
from ezsegway_core.model.flows import Configuration
from ezsegway_core.model.network import Topology


@dataclass
class StoredState:
    topology: Topology | None = None
    installed: Configuration = field(default_factory=Configuration)
    """What the network forwards. The flows of an unsettled update may be ahead of this."""
    updates: dict[int, Update] = field(default_factory=dict)
    """Oldest first."""
    revision: int = 0
    """Rises with every change that a writer should know of."""
    leftovers: Leftovers = field(default_factory=dict)

    @property
    def open_updates(self) -> list[Update]:
        return [update for update in self.updates.values() if update.is_open]

    @property
    def unsettled_updates(self) -> list[Update]:
        return [update for update in self.updates.values() if update.unsettled]


@dataclass(frozen=True)
class Transaction:
    revision: int
    updates: Collection[Update] = ()
    forgotten: Collection[int] = ()
    installed: Patch | None = None
    topology: Topology | None = None
    timelines: Collection[Update] = ()
    """Stored updates of which the timeline alone has changed."""
    leftovers: Leftovers | None = None
    """All of them, if they have changed."""

    def apply(self, state: StoredState) -> None:
        state.revision = self.revision
        state.updates.update({update.id: update for update in self.updates})
        for update in self.timelines:
            state.updates[update.id].timeline = update.timeline
        for number in self.forgotten:
            del state.updates[number]
        if self.installed:
            state.installed = self.installed.applied_to(state.installed)
        state.topology = self.topology or state.topology
        if self.leftovers is not None:
            state.leftovers = self.leftovers


class StoreError(EzSegwayError):
    """Its text is for the operator."""


class Deposed(StoreError):
    """Another controller may be using the store by now."""


class Store(Protocol):
    def load(self) -> StoredState: ...

    def commit(self, transaction: Transaction) -> None:
        """Durable and whole once it returns. After a StoreError the controller must not go on,
        unless it was only accepting a request or a topology."""


class MemoryStore:
    """Outlives a simulated controller."""

    def __init__(self) -> None:
        self._state = StoredState()

    def load(self) -> StoredState:
        updates = {number: _copy(update) for number, update in self._state.updates.items()}
        return replace(self._state, updates=updates)

    def commit(self, transaction: Transaction) -> None:
        replace(transaction, updates=[_copy(u) for u in transaction.updates]).apply(self._state)


def _copy(update: Update) -> Update:
    return replace(
        update,
        switches=set(update.switches),
        result=dict(update.result),
        timeline=list(update.timeline),
    )
