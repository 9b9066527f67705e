"""Stands for a P4 switch in the controller's station, as a SwitchMachine does for others."""

from __future__ import annotations

from collections import deque
from math import inf

from ezsegway_core.control.controller_settings import ControllerSettings
from ezsegway_core.control.health import Health
from ezsegway_core.control.p4.exchanges import RunExchange, SurveyExchange
from ezsegway_core.control.p4.liveness import Liveness
from ezsegway_core.model.errors import Refusal
from ezsegway_core.pipeline.layout import MAGIC, MESSAGE, SET, Kind
from ezsegway_core.pipeline.program import Program
from ezsegway_core.pipeline.rule_table import RuleTable
from ezsegway_core.protocol.messages import Failed, Fenced, InstallUpdate, Message, Status, Survey

RETRY_MARGIN_MS = 50.0


class PipelineDriver:
    """Call `receive` and `hear` as things happen, then `poll`, and again at `deadline`.

    A pipeline holds one run. Later ones wait here, in the same order for every switch.
    """

    def __init__(
        self, name: str, fence: int, health: Health, settings: ControllerSettings, now: float
    ) -> None:
        topology = health.topology
        self.name = name
        self._fence = fence
        self._health = health
        self._retry_ms = 2 * health.distances.to_controller(name) + RETRY_MARGIN_MS
        self._liveness = Liveness(settings.heartbeat_ms, settings.silence_ms, now)
        self._links = {
            port: Liveness(settings.heartbeat_ms, settings.silence_ms, now)
            for other in topology.neighbours[name]
            if (port := topology.port(name, other))
        }
        self._status = Status(name, 0, 0, topology.switches[name].dpid or 0, (), None)
        self._connections = 0
        self._boot = 0
        self._table: RuleTable | None = None
        self._exchange: RunExchange | SurveyExchange | None = None
        self._waiting: deque[InstallUpdate] = deque()
        self._outbox: list[Message] = []

    def receive(self, message: Message) -> None:
        """An instruction from the controller."""
        if isinstance(message, InstallUpdate):
            self._waiting.append(message)
        elif isinstance(message, Survey):
            self._waiting.clear()
            self._exchange = SurveyExchange(self.name, message, self._status.connection)

    def hear(self, data: bytes, now: float) -> None:
        """A datagram from the pipeline. Raises ValueError if it is no message."""
        message, body = MESSAGE.unpack(data), data[MESSAGE.size :]
        if message["magic"] != MAGIC:
            raise ValueError("not this version of the pipeline's messages")
        kind, index = message["kind"], message["index"]
        if kind == Kind.STATUS:
            self._on_status(message["boot"], message["fence"], now)
        elif message["boot"] != self._boot:
            return
        elif kind == Kind.ECHO and index in self._links:
            self._links[index].hear(now)
        elif self._exchange and self._exchange.run_id == (message["fence"], message["run"]):
            self._exchange.hear(kind, index, body)

    def _on_status(self, boot: int, fence: int, now: float) -> None:
        if fence > self._fence:
            self._outbox.append(Fenced(fence))
            return
        if self._boot not in (0, boot):
            self._disconnect("its pipeline has restarted")
        if fence < self._fence:  # it has yet to get our HELLO
            return
        self._liveness.hear(now)
        if not self._boot:
            self._boot = boot
            self._connections += 1
            for link in self._links.values():
                link.hear(now)
            self._announce(self._connections, ())

    def _disconnect(self, reason: str) -> None:
        if isinstance(self._exchange, RunExchange):
            self._outbox.append(Failed(*self._exchange.run_id, self.name, False, reason))
        self._boot, self._table, self._exchange = 0, None, None
        self._announce(0, ())

    def _announce(self, connection: int, down_ports: tuple[int, ...]) -> None:
        serial = self._status.serial + 1
        self._status = self._status._replace(
            serial=serial, connection=connection, down_ports=down_ports
        )
        self._outbox.append(self._status)

    def poll(self, now: float) -> tuple[list[Message], list[bytes]]:
        """What to tell the controller, and what to send to the pipeline."""
        datagrams = self._check_health(now)
        while self._exchange or self._waiting:
            if self._exchange is None:
                self._start(self._waiting.popleft(), now)
                continue
            exchange = self._exchange
            if news := exchange.poll(now):
                self._outbox.append(news)
            if not exchange.is_over:
                for topic in exchange.requests.take_due(now, self._retry_ms):
                    datagrams.append(
                        self._header(*topic, exchange.run_id[1]) + exchange.body(topic)
                    )
                break
            if isinstance(exchange, SurveyExchange):
                self._table = exchange.table
            self._exchange = None
        messages, self._outbox = self._outbox, []
        return messages, datagrams

    def _check_health(self, now: float) -> list[bytes]:
        datagrams = []
        if self._liveness.is_due(now):
            links = sum(1 << port for port in self._links)
            datagrams.append(self._header(Kind.HELLO) + SET.pack(members=links))
        if self._boot and self._liveness.is_silent:
            self._disconnect("its pipeline does not answer")
        if self._boot:
            due = [port for port, link in self._links.items() if link.is_due(now)]
            datagrams += [self._header(Kind.PROBE, port) for port in due]
            # Links fall silent with their switch, and that says nothing about them.
            if not self._liveness.is_overdue(now):
                down = tuple(sorted(port for port, link in self._links.items() if link.is_silent))
                if down != self._status.down_ports:
                    self._announce(self._status.connection, down)
        return datagrams

    def _start(self, install: InstallUpdate, now: float) -> None:
        run_id = install.fence, install.run
        if self._table is None:
            self._outbox.append(Failed(*run_id, self.name, False, "its table has not been read"))
            return
        try:
            program = Program(self.name, install, self._health.live, self._table)
            self._exchange = RunExchange(self.name, install, program, self._table, now)
        except Refusal as refusal:
            self._outbox.append(Failed(*run_id, self.name, True, refusal.reason))

    def _header(self, kind: Kind, index: int = 0, run: int = 0) -> bytes:
        return MESSAGE.pack(
            magic=MAGIC, kind=kind, boot=self._boot, fence=self._fence, run=run, index=index
        )

    @property
    def deadline(self) -> float:
        links = self._links.values() if self._boot else ()
        return min(
            self._exchange.deadline if self._exchange else inf,
            *(liveness.deadline for liveness in (self._liveness, *links)),
        )
