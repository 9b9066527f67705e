"""The switch machines of one process. Only those with news or a due timer are polled."""

from __future__ import annotations

from collections.abc import Collection
from math import inf
from typing import Callable

from ezsegway_core.espres.queue import QueueSettings
from ezsegway_core.protocol.deadlines import Deadlines
from ezsegway_core.protocol.events import SwitchAction, SwitchEvent
from ezsegway_core.protocol.messages import Envelope
from ezsegway_core.protocol.transport import Lost
from ezsegway_core.switch.machine import SwitchMachine

WORK_PER_POLL = 200
"""Steps taken in and actions given out. With more to do, a poll returns and is due again at once,
so that the first switches can begin, and the host can serve its sockets."""


class MachineGroup(dict[str, SwitchMachine]):
    def __init__(
        self, queue: QueueSettings, route: Callable[[Envelope], None], hosted: bool = False
    ) -> None:
        """`route` gets the messages that the machines send."""
        self.work = 0
        self._queue = queue
        self._route = route
        self._hosted = hosted
        self._with_news: dict[str, None] = {}
        self._deadlines = Deadlines()

    def add(self, name: str) -> None:
        if name not in self:
            self[name] = SwitchMachine(name, self._queue, self._hosted)

    def keep(self, names: Collection[str]) -> None:
        """Leaves a machine for each of these switches, and no other."""
        for name in self.keys() - names:
            del self[name]
            self._with_news.pop(name, None)
            self._deadlines.set(name, inf)
        for name in names:
            self.add(name)

    def touch(self, name: str) -> SwitchMachine:
        """A switch's machine, marked to be polled."""
        self._with_news[name] = None
        return self[name]

    def handle(self, event: SwitchEvent, now: float) -> None:
        if event.switch in self:
            self.touch(event.switch).handle(event, now)

    def receive(self, envelope: Envelope, now: float) -> None:
        if envelope.to in self:
            self.touch(envelope.to).receive(envelope.message, now)

    def on_lost(self, lost: Lost) -> None:
        fault = "has restarted" if lost.restarted else "does not answer it"
        for name in self:
            self.touch(name).fail(f"the agent of {lost.peer!r} {fault}", involving=lost.peer)

    def begin_poll(self, now: float) -> None:
        self.work = 0
        if self._deadlines.earliest <= now:
            self._with_news.update(dict.fromkeys(self._deadlines.take_due(now)))

    @property
    def has_news(self) -> bool:
        return bool(self._with_news)

    def poll(self, now: float) -> list[SwitchAction]:
        actions: list[SwitchAction] = []
        while self._with_news:
            name = next(iter(self._with_news))
            del self._with_news[name]
            machine = self[name]
            envelopes, to_switch = machine.poll(now)
            self._deadlines.set(name, machine.deadline)
            actions += to_switch
            self.work += len(to_switch)
            for envelope in envelopes:
                self._route(envelope)
            if self.work >= WORK_PER_POLL:
                break
        return actions

    @property
    def deadline(self) -> float:
        return -inf if self.work >= WORK_PER_POLL else self._deadlines.earliest
