"""Makes a bridge as slow as a hardware switch, by holding back its OpenFlow messages."""

from __future__ import annotations

import random
import socket
import struct
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from queue import SimpleQueue

from ezsegway_core.model.errors import InputError

_HEADER = struct.Struct("!BBHI")
_ECHO_REQUEST, _ECHO_REPLY, _BARRIER_REQUEST, _BARRIER_REPLY = 2, 3, 20, 21
_MULTIPART_REQUEST = 18
_CHANGES = (14, 15, 29)
"""Flow-mod, group-mod and meter-mod."""


@dataclass(frozen=True)
class SlowSwitch:
    rules_per_second: float | None = None
    """Flow-mods, group-mods and meter-mods, which it works through one at a time."""
    jitter: float = 0.0
    """Each one takes up to this share more or less than its usual time."""
    lag_ms: float = 0.0
    """How long after its barrier is answered a change reaches the data plane."""
    table_size: int | None = None

    def __post_init__(self) -> None:
        if self.rules_per_second is not None and not self.rules_per_second > 0:
            raise InputError("must be above 0", ("rules_per_second",))
        if not 0 <= self.jitter <= 1:
            raise InputError("must be from 0 to 1", ("jitter",))
        if not self.lag_ms >= 0:
            raise InputError("must not be negative", ("lag_ms",))
        if self.table_size is not None and self.table_size < 1:
            raise InputError("must be at least 1", ("table_size",))


class SlowChannel:
    """One for each switch: its connections share the time that the switch has."""

    def __init__(self, slowness: SlowSwitch, seed: str) -> None:
        self._slowness = slowness
        self._random = random.Random(seed)
        self._busy_until = 0.0

    def pump(self, switch: socket.socket, controller: socket.socket) -> None:
        to_switch, to_controller = _Sender(switch), _Sender(controller)

        def pass_replies() -> None:
            for message in _messages(switch):
                to_controller.send(message)
            to_controller.finish()

        replies = threading.Thread(target=pass_replies, daemon=True)
        replies.start()
        lag = self._slowness.lag_ms / 1000
        owes_an_answer = False  # a barrier may overtake the data plane, but never a reply
        for message in _messages(controller):
            version, kind, _, xid = _HEADER.unpack_from(message)
            if kind in (_ECHO_REQUEST, _ECHO_REPLY):
                to_switch.send(message)
            elif kind == _BARRIER_REQUEST and lag and not owes_an_answer:
                reply = _HEADER.pack(version, _BARRIER_REPLY, _HEADER.size, xid)
                to_controller.send_at(self._done_at(kind), reply)
            else:
                to_switch.send_at(self._done_at(kind) + (lag if kind in _CHANGES else 0), message)
            if kind in (_MULTIPART_REQUEST, _BARRIER_REQUEST):
                owes_an_answer = kind == _MULTIPART_REQUEST
        to_switch.finish()
        replies.join()

    def _done_at(self, kind: int) -> float:
        rate, jitter = self._slowness.rules_per_second, self._slowness.jitter
        self._busy_until = max(self._busy_until, time.monotonic())
        if rate and kind in _CHANGES:
            self._busy_until += self._random.uniform(1 - jitter, 1 + jitter) / rate
        return self._busy_until


class _Sender:
    def __init__(self, sink: socket.socket) -> None:
        self._sink = sink
        self._lock = threading.Lock()
        self._queue: SimpleQueue[tuple[float, bytes] | None] = SimpleQueue()
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def send(self, message: bytes) -> None:
        with self._lock, suppress(OSError):
            self._sink.sendall(message)

    def send_at(self, due: float, message: bytes) -> None:
        self._queue.put((due, message))

    def finish(self) -> None:
        """A switch still carries out what it has taken in when its controller goes away."""
        self._queue.put(None)
        self._thread.join()
        with suppress(OSError):
            self._sink.shutdown(socket.SHUT_WR)

    def _work(self) -> None:
        while item := self._queue.get():
            time.sleep(max(0, item[0] - time.monotonic()))
            self.send(item[1])


def _messages(source: socket.socket) -> Iterator[bytes]:
    with suppress(OSError), source.makefile("rb") as stream:
        while len(header := stream.read(_HEADER.size)) == _HEADER.size:
            yield header + stream.read(max(0, _HEADER.unpack(header)[2] - _HEADER.size))
