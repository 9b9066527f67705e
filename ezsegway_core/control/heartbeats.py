"""Asks the agents whether they are alive, as seldom as will do, since each question wakes one."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from math import inf

from ezsegway_core.control.health import Health
from ezsegway_core.protocol.messages import Envelope, Heartbeat, Ping
from ezsegway_core.protocol.transport import Transport

IDLE_BEATS = 3
"""While no update is open, an agent that answers gets one beat in this many."""
BEATS_PER_PING = 40 * IDLE_BEATS
"""Now and then an agent says its whole Status. One from the first release ignores a Heartbeat but
for its ack, so that is also when it tells of a later controller."""


class Heartbeats:
    def __init__(self, fence: int, health: Health, transport: Transport, every_ms: float) -> None:
        self.due_at = inf
        self._fence = fence
        self._health = health
        self._transport = transport
        self._every_ms = every_ms
        self._beats = 0

    def take_answers(self, now: float, is_running: bool) -> None:
        """The beats that an idle agent is spared do not count as its silence."""
        spared_ms = 0 if is_running else (IDLE_BEATS - 1) * self._every_ms
        while self._transport.answered:
            self._health.on_answer(self._transport.answered.pop(), now + spared_ms)

    def beat(self, agents: Collection[str], now: float, is_idle: bool) -> Iterator[Envelope]:
        self.due_at = now + self._every_ms
        self._beats += 1
        can_rest = is_idle and self._beats % IDLE_BEATS
        for name in sorted(agents):
            is_known = self._health.has_status(name) and self._beats % BEATS_PER_PING
            if not self._transport.is_waiting_for(name) and not (is_known and can_rest):
                yield Envelope(name, (Heartbeat if is_known else Ping)(self._fence))
