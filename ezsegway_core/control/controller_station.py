"""The controller's station: the controller, and a machine for each switch that has no agent."""

from __future__ import annotations

from math import inf

from ezsegway_core.control.controller import Controller
from ezsegway_core.espres.queue import QueueSettings
from ezsegway_core.model.network import Topology
from ezsegway_core.protocol.events import Action
from ezsegway_core.protocol.messages import (
    CONTROLLER,
    INSTRUCTIONS,
    Envelope,
    Heartbeat,
    InstallUpdate,
    Ping,
)
from ezsegway_core.protocol.transport import Delivered, Lost
from ezsegway_core.switch.station import WORK_PER_POLL, Station

IDLE_BEATS = 3
BEATS_PER_PING = 40 * IDLE_BEATS
"""Now and then an agent says its whole Status. One from the first release ignores a Heartbeat but
for its ack, so that is also when it tells of a later controller."""


class ControllerStation(Station):
    """Poll it after each call on `controller`, too. That is when it follows a new topology."""

    hosts_for_controller = True

    def __init__(
        self, controller: Controller, boot: int, key: bytes | None, queue: QueueSettings
    ) -> None:
        # No switch can have this name, and a standby has another.
        super().__init__(f"\0{boot:x}", boot, key, queue)
        self.controller = controller
        self._topology: Topology | None = None
        self._ping_at = inf
        self._beats = 0
        self._was_cut_short = False
        self.follow_topology()

    def follow_topology(self) -> None:
        topology = self.controller.state.topology
        if topology is None or topology is self._topology:
            return
        self._topology, self._ping_at = topology, -inf
        self._agents = {name for name, switch in topology.switches.items() if switch.agent}
        for name in self.switches.keys() - (topology.switches.keys() - self._agents):
            self.remove_switch(name)
        for name, switch in topology.switches.items():
            if switch.agent:
                round_trip_ms = 2 * self.controller.context.distances.to_controller(name)
                self.transport.introduce(name, switch.agent, round_trip_ms)
            else:
                if name not in self.switches:
                    self.add_switch(name)
                self._route(Envelope(name, Ping(self.controller.context.fence)))

    def poll(self, now: float) -> list[Action]:
        self._was_cut_short = self._work >= WORK_PER_POLL
        return super().poll(now)

    @property
    def deadline(self) -> float:
        return min(super().deadline, self.controller.deadline, self._ping_at)

    def _exchange(self, now: float) -> bool:
        self.follow_topology()
        while self.transport.answered:
            # The beats that an idle agent is spared do not count as its silence.
            context = self.controller.context
            spared_ms = 0 if context.runs else (IDLE_BEATS - 1) * context.settings.heartbeat_ms
            self.controller.health.on_answer(self.transport.answered.pop(), now + spared_ms)
        if self._ping_at <= now:
            self._beat(now)
        delivered = super()._exchange(now)
        # The controller can wait until its own switches have had their say, but not for ever.
        if self._touched and not self._was_cut_short:
            return True
        self._was_cut_short = False
        envelopes = self.controller.poll(now)
        for envelope in envelopes:
            self._route(self._with_boots(envelope))
        return delivered or bool(envelopes)

    def _beat(self, now: float) -> None:
        controller, context = self.controller, self.controller.context
        self._ping_at = inf if controller.fenced_by else now + context.settings.heartbeat_ms
        self._beats += 1
        can_rest = self._beats % IDLE_BEATS and not context.open_updates
        for name in sorted(self._agents):
            is_known = controller.health.has_status(name) and self._beats % BEATS_PER_PING
            if not self.transport.is_waiting_for(name) and not (is_known and can_rest):
                self._route(Envelope(name, (Heartbeat if is_known else Ping)(context.fence)))

    def _with_boots(self, envelope: Envelope) -> Envelope:
        install = envelope.message
        if not isinstance(install, InstallUpdate):
            return envelope
        peers = tuple(p._replace(boot=self.transport.boot_of(p.switch)) for p in install.peers)
        return Envelope(envelope.to, install._replace(peers=peers))

    def _admits(self, delivered: Delivered) -> bool:
        return not isinstance(delivered.envelope.message, INSTRUCTIONS)

    def _route(self, envelope: Envelope) -> None:
        if envelope.to in self._agents:
            self.transport.send(envelope.to, envelope)
        else:
            self._local.append(envelope)

    def _deliver(self, envelope: Envelope, now: float) -> None:
        if envelope.to == CONTROLLER:
            self.controller.receive(envelope.message, now)
        else:
            super()._deliver(envelope, now)

    def _on_lost(self, lost: Lost, now: float) -> None:
        super()._on_lost(lost, now)
        if lost.peer in self._agents:
            self.controller.on_lost(lost.peer)
            self._route(Envelope(lost.peer, Ping(self.controller.context.fence)))
