"""Whether this process leads the network, and the runtime that it drives while it does."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from math import inf
from typing import Callable

from ezsegway_core.control.context import Notice
from ezsegway_core.espres.queue import QueueSettings
from ezsegway_core.model.errors import InputError, Refusal
from ezsegway_core.model.network import Topology
from ezsegway_core.switch.station import Station
from local_agent.openflow.group_ownership import IdRanges
from local_agent.openflow.mastership import Mastership
from local_agent.runtime.event_loop import Runtime
from local_agent.runtime.udp_socket import DatagramSocket
from ryu_apps.leader.active_leader import ActiveLeader
from ryu_apps.store.records import Records, RecordStore
from ryu_apps.workers.pool import Workers

LOG = logging.getLogger(__name__)


def latest(notices: Sequence[Notice]) -> list[Notice]:
    """Without those that a later one about the same update has overtaken."""
    last = {notice.update: notice for notice in notices}
    return [notice for notice in notices if not notice.update or last[notice.update] is notice]


class Leadership:
    records: Records
    """The store of the latest term."""

    def __init__(
        self, socket: DatagramSocket, key: bytes | None, queue: QueueSettings, ids: IdRanges
    ) -> None:
        self.active: ActiveLeader | None = None
        self.leader_url: str | None = None
        """The URL of the controller that leads, as far as we know."""
        self.why_not_leading = "this controller is starting"
        """Why there is no term."""
        self.has_standbys = False
        self.listeners: list[Callable[[Sequence[Notice]], None]] = []
        self._key, self._queue = key, queue
        self.workers = Workers()
        self._topology: Topology | None = None
        self._names: dict[int | None, str] = {}
        self.runtime = Runtime(
            self._vacancy(),
            socket,
            lambda dpid: self._names.get(dpid),
            after_poll=self._after_poll,
            ids=ids,
        )

    @property
    def role(self) -> str:
        if self.active and not self.active.ended:
            return "leader"
        return "standby" if self.has_standbys else "stopped"

    def take(
        self,
        records: Records,
        fence: int,
        topology: Topology | None,
        lease_ends: Callable[[], float] = lambda: inf,
        mastership: Mastership | None = None,
    ) -> ActiveLeader:
        """Begins a term. Raises StoreError. `topology` replaces the stored one, if it can."""
        leader = ActiveLeader(RecordStore(records), fence, self._key, self._queue, lease_ends)
        if topology:
            try:
                leader.controller.set_topology(topology)
            except (InputError, Refusal) as error:
                LOG.error("keeping the stored topology, and not the file's: %s", error)
        self.active = self.runtime.station = leader
        self.records = records
        # A lone controller leaves the switches' roles to whoever else uses them.
        self.runtime.claim(mastership)
        leader.begin(self.workers, self.runtime.wake)
        self.runtime.wake()
        return leader

    def leave(self, why_not_leading: str) -> None:
        self.active, self.leader_url, self.why_not_leading = None, None, why_not_leading
        self.runtime.station = self._vacancy()
        self._follow(None)

    def _vacancy(self) -> Station:
        return _Vacancy("", 1, self._key, self._queue)

    def _after_poll(self) -> None:
        if leader := self.active:
            self._follow(leader.followed)
            leader.announce()
            if notices := leader.take_notices():
                for listener in self.listeners:
                    listener(notices)

    def _follow(self, topology: Topology | None) -> None:
        if topology is not self._topology:
            switches = topology.switches.values() if topology else ()
            self._names = {s.dpid: s.name for s in switches if not (s.agent or s.pipeline)}
            self._topology = topology
            self.runtime.rename()


class _Vacancy(Station):
    """Between terms nothing is answered, not even with an ack."""

    def handle(self, event: object, now: float) -> None:
        pass
