"""A driver for each P4 switch of the topology. They speak UDP, over the socket that agents use."""

from __future__ import annotations

from collections import Counter
from math import inf

from ezsegway_core.control.controller_settings import ControllerSettings
from ezsegway_core.control.health import Health
from ezsegway_core.control.p4.driver import PipelineDriver
from ezsegway_core.model.network import Address, Topology
from ezsegway_core.protocol.events import DatagramReceived, SendDatagram
from ezsegway_core.protocol.messages import Envelope, Message


class PipelineDrivers:
    def __init__(
        self, fence: int, health: Health, settings: ControllerSettings, rejected: Counter[str]
    ) -> None:
        """`rejected` counts the datagrams that cannot be read, by reason."""
        self.drivers: dict[str, PipelineDriver] = {}
        self._fence, self._health, self._settings = fence, health, settings
        self._rejected = rejected
        self._wiring: Topology | None = None
        self._names: dict[Address, str] = {}
        self._with_news: set[str] = set()
        self._datagrams: list[SendDatagram] = []

    def hear(self, datagram: DatagramReceived, now: float) -> bool:
        """Whether it came from a pipeline."""
        if name := self._names.get(datagram.source):
            self._with_news.add(name)
            try:
                self.drivers[name].hear(datagram.data, now)
            except ValueError as error:
                self._rejected[str(error)] += 1
        return bool(name)

    def receive(self, envelope: Envelope) -> bool:
        """Whether it is for a pipeline."""
        if driver := self.drivers.get(envelope.to):
            self._with_news.add(envelope.to)
            driver.receive(envelope.message)
        return bool(driver)

    def poll(self, now: float) -> list[Message]:
        """What to tell the controller."""
        if self._health.wiring is not self._wiring:  # a drain keeps it, and what we know of tables
            self._wiring = wiring = self._health.wiring
            self._names = {s.pipeline: name for name, s in wiring.switches.items() if s.pipeline}
            parts = self._fence, self._health, self._settings, now
            self.drivers = {name: PipelineDriver(name, *parts) for name in self._names.values()}
        with_news, self._with_news, told = self._with_news, set(), []
        for address, name in self._names.items():
            if name in with_news or self.drivers[name].deadline <= now:
                messages, datagrams = self.drivers[name].poll(now)
                told += messages
                self._datagrams += [SendDatagram(data, address) for data in datagrams]
        return told

    def take_datagrams(self) -> list[SendDatagram]:
        datagrams, self._datagrams = self._datagrams, []
        return datagrams

    @property
    def deadline(self) -> float:
        return min((driver.deadline for driver in self.drivers.values()), default=inf)
