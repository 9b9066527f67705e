"""The I/O loop around a Station: datagrams, switches and time go in, actions come out."""

from __future__ import annotations

import gc
import logging
import secrets
import time
from collections import deque
from functools import partial
from typing import Any, Callable

from ezsegway_core.protocol import events
from ezsegway_core.switch.station import Station
from local_agent import ryu_compat
from local_agent.openflow.channel import Channel
from local_agent.openflow.group_ownership import IdRanges
from local_agent.openflow.mastership import Mastership
from local_agent.runtime.alarm import Alarm
from local_agent.runtime.duplicate_dpids import DuplicateDpids
from local_agent.runtime.udp_socket import DatagramSocket

LOG = logging.getLogger(__name__)

RETRY_MS = 100
"""The pause after a poll that raised, which would otherwise be due again at once."""


def now() -> float:
    return time.monotonic() * 1000


def new_boot() -> int:
    return 1 + secrets.randbelow(2**63 - 1)


class Runtime:
    """Green threads may call into the station between polls, and must then call `wake`.

    `name_of` gives the name of the switch with a dpid, or None to leave that switch untouched.
    Call `rename` when its answers change.
    """

    def __init__(
        self,
        station: Station,
        socket: DatagramSocket | None,
        name_of: Callable[[int], str | None],
        *,
        after_poll: Callable[[], None] = lambda: None,
        ids: IdRanges | None = None,
    ) -> None:
        self.station = station
        self.socket = socket
        self.datapaths: dict[int, Any] = {}
        """Every connected switch, named or not."""
        self.channels: dict[str, Channel] = {}
        self._duplicates = DuplicateDpids()
        self._name_of = name_of
        self._after_poll = after_poll
        self._ids = ids or IdRanges()
        self._tables: dict[str, int] = {}
        self._mastership: Mastership | None = None
        self._channel_of: dict[Any, Channel] = {}
        self._events: deque[events.Event] = deque()
        self._alarm = Alarm()
        self._thread: Any = None

    def start(self) -> None:
        gc.freeze()  # or a full collection would now and then walk the framework, for 50 ms
        if self.socket:
            self.socket.watch(partial(self._on_datagrams, self.socket))
        self._thread = ryu_compat.hub.spawn(self._run)

    def stop(self) -> None:
        if self._thread is not None:
            ryu_compat.hub.kill(self._thread)
        for channel in self.channels.values():
            channel.close()
        if self.socket:
            self.socket.close()

    def wake(self) -> None:
        """Has the station polled soon."""
        self._alarm.ring()

    def claim(self, mastership: Mastership | None) -> None:
        """Starts afresh on every switch: as its master, or with no role."""
        if self._mastership:
            self._mastership.close()
        self._mastership = mastership
        for channel in list(self.channels.values()):
            self._close(channel)
        self.rename()

    def rename(self) -> None:
        """Brings the channels in line with `name_of`."""
        for channel in list(self.channels.values()):
            if self._name_of(channel.datapath.id) != channel.switch:
                self._close(channel)
        for datapath in list(self.datapaths.values()):
            self._open(datapath)

    @property
    def duplicate_dpids(self) -> dict[int, str]:
        """The datapath ids that two switches claim, each with words that name the two."""
        return self._duplicates.current(now())

    def connected(self, datapath: Any) -> None:
        if not self._duplicates.admits(datapath, self.datapaths.get(datapath.id), now()):
            datapath.close()
            return
        # A switch may call again before we have noticed that its last connection is dead.
        previous = self._channel_of.get(self.datapaths.get(datapath.id))
        if previous:
            self._close(previous)
        self.datapaths[datapath.id] = datapath
        self._open(datapath)
        if self._name_of(datapath.id) is None:
            LOG.info("switch with dpid %#x connected; this app does not control it", datapath.id)

    def disconnected(self, datapath: Any) -> None:
        dpid = datapath.id
        if self.datapaths.get(dpid) is datapath:
            del self.datapaths[dpid]
        if datapath in self._channel_of:
            self._close(self._channel_of[datapath])
            self.rename()

    def _open(self, datapath: Any) -> None:
        name = self._name_of(datapath.id)
        if name is None or name in self.channels or datapath in self._channel_of:
            return
        generation = None
        if self._mastership:
            generation = self._mastership.generation(datapath, name, self._reopen)
            if generation is None:
                return
        role, table = (generation, self._on_not_master), self._tables.get(name, 0)
        channel = Channel(datapath, name, self._emit, self._ids, *role, table)
        self.channels[name] = self._channel_of[datapath] = channel

    def _choose_table(self, switch: str, table: int) -> None:
        self._tables[switch] = table
        if (channel := self.channels.get(switch)) and channel.table != table:
            channel.leave_table()
            self._close(channel)
            self._open(channel.datapath)

    def _reopen(self, datapath: Any) -> None:
        if self.datapaths.get(datapath.id) is datapath:
            self._open(datapath)

    def _on_not_master(self, switch: str, reason: str) -> None:
        """That says nothing of who leads. The new claim asks the election."""
        if self._mastership and (channel := self.channels.get(switch)):
            self._mastership.refused(channel.datapath, switch, reason)
            self._close(channel)
            self._open(channel.datapath)

    def _close(self, channel: Channel) -> None:
        channel.close()
        del self.channels[channel.switch], self._channel_of[channel.datapath]
        if channel.ready:
            LOG.info("%s: disconnected", channel.switch)
            self._emit(events.SwitchDisconnected(channel.switch))

    def _emit(self, event: events.SwitchEvent) -> None:
        if isinstance(event, events.SwitchConnected):
            LOG.info("%s: connected, dpid %#x", event.switch, event.dpid)
        self._events.append(event)
        self.wake()

    def _on_datagrams(self, socket: DatagramSocket) -> None:
        self._events += socket.receive_all()
        self._alarm.ring()

    def _run(self) -> None:
        while True:
            try:
                self._turn()
                deadline = self.station.deadline
            except Exception:
                LOG.exception("a poll failed")
                deadline = now() + RETRY_MS
            self._alarm.sleep_until(deadline / 1000)

    def _turn(self) -> None:
        has_port_news = False
        while self._events:
            event = self._events.popleft()
            has_port_news |= isinstance(event, events.PortChanged)
            try:
                self.station.handle(event, now())
            except Exception:
                LOG.exception("a %s could not be handled", type(event).__name__)
        batches: dict[Channel, list[events.SwitchAction]] = {}
        datagrams: deque[events.SendDatagram] = deque()
        for action in self.station.poll(now()):
            if isinstance(action, events.SendDatagram):
                datagrams.append(action)
            elif isinstance(action, events.ChooseTable):
                self._choose_table(*action)
            elif (channel := self.channels.get(action.switch)) and channel.ready:
                batches.setdefault(channel, []).append(action)
        # Other switches wait for the news of a port, and ours may keep the CPU for a whole batch.
        if has_port_news:
            self._send(datagrams)
        for channel, batch in batches.items():
            try:
                channel.perform(batch)
            except Exception:
                # Some of the batch is lost. The station learns so from the disconnection.
                LOG.exception("%s: cannot send; dropping the connection", channel.switch)
                channel.datapath.close()
        self._send(datagrams)
        self._after_poll()

    def _send(self, datagrams: deque[events.SendDatagram]) -> None:
        while datagrams and self.socket:
            self.socket.send(*datagrams.popleft())


class RuntimeApp(ryu_compat.App):
    """The base of an app that feeds a Runtime. A subclass sets `runtime` in its constructor."""

    OFP_VERSIONS = (ryu_compat.ofproto.OFP_VERSION,)
    runtime: Runtime

    def start(self) -> None:
        super().start()
        self.runtime.start()

    def close(self) -> None:
        self.runtime.stop()

    @ryu_compat.set_ev_cls(
        ryu_compat.ofp_event.EventOFPStateChange,
        [ryu_compat.MAIN_DISPATCHER, ryu_compat.DEAD_DISPATCHER],
    )
    def _on_state_change(self, event: Any) -> None:
        if event.state == ryu_compat.MAIN_DISPATCHER:
            self.runtime.connected(event.datapath)
        else:
            self.runtime.disconnected(event.datapath)
