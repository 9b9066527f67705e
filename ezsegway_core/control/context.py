"""What the parts of the controller share: its state, its view of the network, and its outbox."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from ezsegway_core.control.health import Health
from ezsegway_core.control.prepared_plan import PreparedPlan
from ezsegway_core.control.report.timeline import Timeline, TimelineEvent
from ezsegway_core.control.run_progress import RunProgress
from ezsegway_core.control.store import Store, Transaction
from ezsegway_core.control.updates import Patch, Update
from ezsegway_core.model.distances import Distances
from ezsegway_core.model.network import Topology
from ezsegway_core.planning.problem import Elsewhere
from ezsegway_core.protocol.messages import Envelope


@dataclass(frozen=True)
class ControllerSettings:
    heartbeat_ms: float = 500.0
    """While no update is open, an agent that answers gets only every third."""
    silence_ms: float = 3_000.0
    """An agent that has not answered for this long is silent."""
    patience_ms: float = 10_000.0
    """How long an update waits for a switch, or for progress, before it gives up."""
    restart_ms: float = 60_000.0
    """How long one that has begun waits for a switch. An agent may be slow to start again."""
    drift_check_ms: float = 30_000.0
    attempts: int = 8
    """How often an update is planned, at most."""
    history: int = 200
    """How many finished updates are kept."""
    timelines: int = 20
    """How many of them keep their timeline, which is by far the largest part."""


class Notice(NamedTuple):
    """Something for the log, the metrics and other apps."""

    kind: str
    """update, halt, drift, link or error."""
    text: str
    update: Update | None = None


def held_by(updates: Iterable[Update], slow: frozenset[str] = frozenset()) -> Elsewhere:
    """The capacity and tags that these unsettled updates may be using."""
    claims: Counter[tuple[str, str]] = Counter()
    tags: set[tuple[str, int]] = set()
    for update in updates:
        claims.update(update.claims)
        tags |= update.tags
    return Elsewhere(dict(claims), frozenset(tags), slow)


class Context:
    def __init__(self, store: Store, fence: int, settings: ControllerSettings, epoch_ms: float):
        self.fence = fence
        self.settings = settings
        self.epoch_ms = epoch_ms
        """The Unix time at which `now` was 0."""
        self.state = store.load()
        self.outbox: list[Envelope] = []
        self.notices: list[Notice] = []
        self.runs: dict[int, RunProgress] = {}
        self.unrepaired: dict[str, str] = {}
        """The flows and prefixes whose rules the last recovery could not put right, and why."""
        self.draining: dict[Update, float] = {}
        """Until when packets may be on a link that these updates have left."""
        self.untold: dict[Update, list[Timeline]] = {}
        """The runs that are over, and have yet to be added to their update's `timeline`."""
        self._store = store
        self._last_run = 0
        self.adopt(self.state.topology or Topology({}, ()))

    def adopt(self, topology: Topology) -> None:
        self.health = Health(topology, self.settings.silence_ms)
        self.distances = Distances(topology)

    def commit(
        self,
        updates: Collection[Update] = (),
        installed: Patch | None = None,
        topology: Topology | None = None,
    ) -> None:
        """The store first: if that fails, the state is as it was."""
        state = self.state
        over = [u.id for u in state.updates.values() if not u.is_open and not u.unsettled]
        changed = {update.id for update in updates}
        forgotten = [number for number in over[: -self.settings.history] if number not in changed]
        is_news = installed or topology or not changed <= state.updates.keys()
        revision = state.revision + bool(is_news)
        transaction = Transaction(revision, updates, forgotten, installed, topology)
        self._store.commit(transaction)
        transaction.apply(state)

    def finish(
        self,
        update: Update,
        status: str,
        reason: str | None,
        now: float,
        installed: Patch | None = None,
        **result: Any,
    ) -> None:
        update.status, update.reason, update.ending = status, reason, None
        update.finished_ms = self.epoch_ms + now
        update.result.update(result)
        self.commit([update], installed)
        self.notices.append(Notice("update", f"{status}: {reason}" if reason else status, update))

    def store_timeline(self, update: Update, runs: int, events: list[TimelineEvent]) -> None:
        """`events` cover the first so many of its untold runs."""
        del self.untold[update][:runs]
        if not self.untold[update]:
            del self.untold[update]
        if self.state.updates.get(update.id) is update:
            update.timeline = events
            told = [u for u in self.state.updates.values() if u.timeline and not u.is_open]
            stale = told[: -self.settings.timelines]
            for old in stale:
                old.timeline = []
            self._store.commit(Transaction(self.state.revision, timelines={*stale, update}))

    def let_drain(self, update: Update, now: float) -> None:
        """A plan counts on no packet being off its flow's path, so the next one must wait."""
        topology = self.health.topology
        inside = [(a, b) for a in update.switches for b in topology.neighbours.get(a, ())]
        waits = (topology.transit_ms[hop] for hop in inside if hop[1] in update.switches)
        self.draining[update] = now + max(waits, default=0.0)

    def next_run(self) -> int:
        self._last_run += 1
        return self._last_run

    def launch(self, prepared: PreparedPlan, now: float) -> int:
        """Sends the InstallUpdates, farthest first, and returns the run's number."""
        run = self.next_run()
        self.runs[run] = RunProgress(prepared, self.health.topology, self.distances, now)
        for name in sorted(prepared.installs, key=self.distances.to_controller, reverse=True):
            install = prepared.installs[name]
            install = install._replace(fence=self.fence, run=run, oldest_run=min(self.runs))
            self.outbox.append(Envelope(name, install))
        return run

    @property
    def open_updates(self) -> list[Update]:
        return [update for update in self.state.updates.values() if update.is_open]

    @property
    def unsettled_updates(self) -> list[Update]:
        return [update for update in self.state.updates.values() if update.unsettled]
