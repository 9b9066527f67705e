"""All that one process runs: its switches' machines, and its end of the transport."""

from __future__ import annotations

from collections import deque
from math import inf

from ezsegway_core.espres.queue import QueueSettings
from ezsegway_core.protocol.deadlines import Deadlines
from ezsegway_core.protocol.events import Action, DatagramReceived, Event
from ezsegway_core.protocol.messages import (
    CONTROLLER,
    INSTRUCTIONS,
    Envelope,
    Fenced,
    Heartbeat,
    InstallUpdate,
)
from ezsegway_core.protocol.transport import Delivered, Lost, Transport
from ezsegway_core.switch.machine import SwitchMachine

WORK_PER_POLL = 200
"""Steps taken in and actions given out. With more to do, a poll returns and is due again at once,
so that the first switches can begin, and the host can serve its sockets."""


class Station:
    """An agent's station, named after its switch. The controller's extends it.

    A host calls `handle` for each event, then `poll`, and `poll` again at `deadline`.
    """

    hosts_for_controller = False

    def __init__(self, name: str, boot: int, key: bytes | None, queue: QueueSettings) -> None:
        self.transport = Transport(name, boot, key)
        self.switches: dict[str, SwitchMachine] = {}
        self._queue_settings = queue
        self._controller: str | None = None
        self._fence = 0
        self._agents: set[str] = set()
        self._local: deque[Envelope] = deque()
        self._touched: dict[str, None] = {}
        self._deadlines = Deadlines()
        self._work = 0

    def add_switch(self, name: str) -> None:
        self.switches[name] = SwitchMachine(name, self._queue_settings, self.hosts_for_controller)

    def remove_switch(self, name: str) -> None:
        self.switches.pop(name, None)
        self._touched.pop(name, None)
        self._deadlines.set(name, inf)

    def touch(self, name: str) -> SwitchMachine:
        """A switch's machine, marked to be polled."""
        self._touched[name] = None
        return self.switches[name]

    def handle(self, event: Event, now: float) -> None:
        if isinstance(event, DatagramReceived):
            self.transport.receive(event.data, event.source, now)
        elif event.switch in self.switches:
            self.touch(event.switch).handle(event, now)

    def poll(self, now: float) -> list[Action]:
        actions: list[Action] = []
        touched, transport = self._touched, self.transport
        self._work = 0
        if self._deadlines.earliest <= now:
            touched.update(dict.fromkeys(self._deadlines.take_due(now)))
        if transport.news:
            news, transport.news = transport.news, []
            for item in news:
                if isinstance(item, Lost):
                    self._on_lost(item, now)
                elif self._admits(item):
                    self._deliver(item.envelope, now)
        while self._work < WORK_PER_POLL and (self._exchange(now) or touched):
            while touched:
                name = next(iter(touched))
                del touched[name]
                machine = self.switches[name]
                envelopes, to_switch = machine.poll(now)
                self._deadlines.set(name, machine.deadline)
                actions += to_switch
                self._work += len(to_switch)
                for envelope in envelopes:
                    self._route(envelope)
                if self._work >= WORK_PER_POLL:
                    break
        actions += transport.poll(now)
        return actions

    @property
    def deadline(self) -> float:
        if self._work >= WORK_PER_POLL:
            return -inf
        return min(self.transport.deadline, self._deadlines.earliest)

    def _exchange(self, now: float) -> bool:
        """Delivers messages within this station, and says whether there were any."""
        delivered = bool(self._local)
        while self._local:
            envelope = self._local.popleft()
            self._deliver(envelope, now)
            if isinstance(envelope.message, InstallUpdate):
                self._work += len(envelope.message.steps)
                break
        return delivered

    def _deliver(self, envelope: Envelope, now: float) -> None:
        if envelope.to in self.switches and not isinstance(envelope.message, Heartbeat):
            self.touch(envelope.to).receive(envelope.message, now)

    def _admits(self, delivered: Delivered) -> bool:
        """Orders count only from the controller with the highest fence so far."""
        peer, (_, message) = delivered
        if not isinstance(message, INSTRUCTIONS):
            return True
        if message.fence < self._fence:
            self.transport.send(peer, Envelope(CONTROLLER, Fenced(self._fence)))
            return False
        self._fence, self._controller = message.fence, peer
        if isinstance(message, Heartbeat):
            self.transport.acknowledge_now(peer)
        elif isinstance(message, InstallUpdate):
            # A switch may have lost its agent since the last update.
            self._agents.difference_update(
                name for step in message.steps for name in step.good_to_move + step.removing
            )
            for name, host, port, boot, round_trip_ms in message.peers:
                self.transport.introduce(name, (host, port), round_trip_ms, boot)
                self._agents.add(name)
        return True

    def _route(self, envelope: Envelope) -> None:
        if envelope.to in self._agents:
            self.transport.send(envelope.to, envelope)
        elif self._controller is not None:
            self.transport.send(self._controller, envelope)

    def _on_lost(self, lost: Lost, now: float) -> None:
        fault = "has restarted" if lost.restarted else "does not answer it"
        for name in self.switches:
            self.touch(name).fail(f"the agent of {lost.peer!r} {fault}", involving=lost.peer)
