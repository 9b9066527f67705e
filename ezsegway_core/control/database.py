"""The controller's durable state, in memory and in its store. Every change of it goes this way."""

from __future__ import annotations

from collections.abc import Collection

from ezsegway_core.control.leftovers import Leftovers
from ezsegway_core.control.report.timeline import Timeline, TimelineEvent
from ezsegway_core.control.store import Store, Transaction
from ezsegway_core.control.updates import Patch, Update
from ezsegway_core.model.network import Topology


class Database:
    def __init__(self, store: Store, kept_updates: int, kept_timelines: int) -> None:
        self.state = store.load()
        self.pending_timelines: dict[Update, list[Timeline]] = {}
        """The runs that are over, and have yet to be added to their update's `timeline`."""
        self._store = store
        self._kept_updates = kept_updates
        self._kept_timelines = kept_timelines

    def commit(
        self,
        updates: Collection[Update] = (),
        installed: Patch | None = None,
        topology: Topology | None = None,
        leftovers: Leftovers | None = None,
    ) -> None:
        """The store comes first: if it fails, the state is as it was."""
        state = self.state
        over = [u.id for u in state.updates.values() if not u.is_open and not u.unsettled]
        changed = {update.id for update in updates}
        forgotten = [number for number in over[: -self._kept_updates] if number not in changed]
        is_news = installed or topology or not changed <= state.updates.keys()
        revision = state.revision + bool(is_news)
        leftovers = None if leftovers == state.leftovers else leftovers
        transaction = Transaction(revision, updates, forgotten, installed, topology, (), leftovers)
        self._store.commit(transaction)
        transaction.apply(state)

    def store_timeline(self, update: Update, runs: int, events: list[TimelineEvent]) -> None:
        """`events` cover the first so many of the update's pending runs."""
        del self.pending_timelines[update][:runs]
        if not self.pending_timelines[update]:
            del self.pending_timelines[update]
        if self.state.updates.get(update.id) is update:
            update.timeline = events
            having = [u for u in self.state.updates.values() if u.timeline and not u.is_open]
            stale = having[: -self._kept_timelines]
            for old in stale:
                old.timeline = []
            self._store.commit(Transaction(self.state.revision, timelines={*stale, update}))
