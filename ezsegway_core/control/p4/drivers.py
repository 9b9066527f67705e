"""The controller's station for a network whose switches may run the P4 program."""

from __future__ import annotations

from ezsegway_core.control.controller import Controller
from ezsegway_core.control.controller_station import ControllerStation
from ezsegway_core.control.health import Health
from ezsegway_core.control.p4.driver import PipelineDriver
from ezsegway_core.espres.queue import QueueSettings
from ezsegway_core.model.network import Address
from ezsegway_core.protocol.events import Action, DatagramReceived, Event, SendDatagram
from ezsegway_core.protocol.messages import CONTROLLER, Envelope


class PipelineStation(ControllerStation):
    """Pipelines speak UDP, so a host needs no more for them than it has for agents."""

    def __init__(
        self, controller: Controller, boot: int, key: bytes | None, queue: QueueSettings
    ) -> None:
        self._pipelines: dict[str, PipelineDriver] = {}
        self._addresses: dict[str, Address] = {}
        self._names: dict[Address, str] = {}
        self._served: Health | None = None
        self._datagrams: list[Action] = []
        self._stirred: set[str] = set()
        super().__init__(controller, boot, key, queue)

    def add_switch(self, name: str) -> None:
        if not self.controller.health.topology.switches[name].pipeline:
            super().add_switch(name)

    def handle(self, event: Event, now: float) -> None:
        if not isinstance(event, DatagramReceived) or event.source not in self._names:
            super().handle(event, now)
            return
        name = self._names[event.source]
        self._stirred.add(name)
        try:
            self._pipelines[name].hear(event.data, now)
        except ValueError as error:
            self.transport.rejected[str(error)] += 1

    def poll(self, now: float) -> list[Action]:
        actions = super().poll(now)
        datagrams, self._datagrams = self._datagrams, []
        return actions + datagrams

    @property
    def deadline(self) -> float:
        return min([super().deadline, *(m.deadline for m in self._pipelines.values())])

    def _exchange(self, now: float) -> bool:
        self._serve(self.controller.health, now)
        stirred, self._stirred = self._stirred, set()
        for name, machine in self._pipelines.items():
            if name in stirred or machine.deadline <= now:
                messages, datagrams = machine.poll(now)
                self._local.extend(Envelope(CONTROLLER, message) for message in messages)
                self._datagrams += [SendDatagram(d, self._addresses[name]) for d in datagrams]
        return super()._exchange(now)

    def _serve(self, health: Health, now: float) -> None:
        """A drain changes the topology too, but keeps its Health, and what we know of tables."""
        if health is not self._served:
            self._served, topology = health, health.topology
            self._addresses = {n: s.pipeline for n, s in topology.switches.items() if s.pipeline}
            self._names = {address: name for name, address in self._addresses.items()}
            context = self.controller.context
            self._pipelines = {n: PipelineDriver(n, context, now) for n in self._addresses}
            for name in self._addresses:
                self.remove_switch(name)

    def _deliver(self, envelope: Envelope, now: float) -> None:
        if envelope.to in self._pipelines:
            self._pipelines[envelope.to].receive(envelope.message)
            self._stirred.add(envelope.to)
        else:
            super()._deliver(envelope, now)
