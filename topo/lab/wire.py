"""The process that carries every frame and control packet, late by the latency of its way.

It also sends the probes and sees each one on each link. Times here are in seconds.
"""

from __future__ import annotations

import gc
import math
import random
import select
import socket
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from heapq import heappop, heappush
from itertools import count
from multiprocessing.connection import Connection
from time import monotonic
from typing import Any

from ezsegway_core.model.flows import Path
from ezsegway_core.model.frames import LABEL, MARKER
from ezsegway_core.pipeline.layout import ETHERTYPE
from topo.lab import management
from topo.lab.bridges import Port
from topo.lab.devices import Ports, Tunnel
from topo.lab.reports import ProbeReport
from topo.lab.streams import Stream
from topo.lab.tally import Tally

_MAX_CATCH_UP = 0.005
_SEQUENCE_BYTES = 8
_SIGNAL = ETHERTYPE.to_bytes(2, "big")  # P4 switches signal each other over the links


@dataclass
class Line:
    """One direction of a link."""

    end: Port
    latency: float
    capacity: float
    buffer: float
    link_id: str | None
    up: bool = True
    busy_until: float = 0.0

    def admit(self, size: int, now: float) -> float | None:
        """When the frame is due at the far end, or None if the buffer is full."""
        if self.capacity < math.inf and self.busy_until - now > self.buffer:
            return None
        self.busy_until = max(now, self.busy_until) + size * 8 / self.capacity
        return self.busy_until + self.latency


class Wire:
    """The lab calls the public methods, through a pipe."""

    def __init__(self) -> None:
        self._ports = Ports()
        self._tunnel = Tunnel(management.DEVICE)
        self._agenda: list[tuple[float, int, Callable[..., None], tuple[Any, ...]]] = []
        self._order = count()
        self._devices: dict[Port, str] = {}
        self._port_of: dict[str, Port] = {}
        self._lines: dict[Port, Line] = {}
        self._delays: dict[bytes, float] = {}
        self._isolated: set[bytes] = set()
        self._loss = 0.0
        self._tick = 0.001
        self._random = random.Random(0)
        self._tallies: dict[int, Tally] = {}
        self._numbers = count()

    def serve(self, lab: Connection) -> None:
        next_read = 0.0
        while True:
            now = monotonic()
            resting = now < next_read
            wake = min(
                self._agenda[0][0] if self._agenda else now + 1, next_read if resting else math.inf
            )
            sources: list[Any] = [lab, self._tunnel, *(() if resting else (self._ports,))]
            ready = select.select(sources, (), (), max(0, wake - now))[0]
            if self._tunnel in ready:
                for packet in self._tunnel.receive():
                    self._carry_control(packet)
            if self._ports in ready:
                next_read = self._next_tick(monotonic())
                for device, frame, sent in self._ports.receive():
                    self._carry(device, frame, sent)
            now = monotonic()
            while self._agenda and self._agenda[0][0] <= now:
                _, _, action, arguments = heappop(self._agenda)
                action(*arguments)
            if lab in ready:
                method, arguments = lab.recv()
                lab.send(getattr(self, method)(*arguments))

    def _at(self, time: float, action: Callable[..., None], *arguments: Any) -> None:
        heappush(self._agenda, (time, next(self._order), action, arguments))

    def _next_tick(self, time: float) -> float:
        """Frames move in batches: waking Open vSwitch costs far more than a frame does."""
        return math.ceil(time / self._tick) * self._tick

    def _carry_control(self, packet: bytes) -> None:
        addresses = packet[12:20]
        if addresses not in self._delays or {addresses[:4], addresses[4:]} & self._isolated:
            return
        if packet[9] != socket.IPPROTO_UDP or self._random.random() >= self._loss:
            self._at(monotonic() + self._delays[addresses], self._tunnel.send, packet)

    def _carry(self, device: str, frame: bytes, sent: float) -> None:
        port = self._port_of.get(device)
        if port is None:
            return
        line = self._lines.get(port)
        tally, sequence = self._identify(frame)
        path = tally.leaves(sequence, port[0], sent) if tally else ()
        if line is None:
            if tally:
                tally.delivered(sequence, path, port, frame)
            return
        if frame[12:14] == _SIGNAL and self._random.random() < self._loss:
            return
        if tally and not tally.heads_for(sequence, path, line.end[0]):
            return
        due = line.admit(len(frame), sent)
        if due is not None:
            self._at(self._next_tick(due), self._arrive, line, frame, tally, sequence, path, due)
        if tally:
            tally.on_links += due is not None
            tally.counts.overload_drops += due is None

    def _identify(self, frame: bytes) -> tuple[Tally | None, int]:
        start = frame.find(MARKER) - _SEQUENCE_BYTES
        if not 0 <= start <= len(frame) - LABEL.size:
            return None, 0
        sequence, _, number = LABEL.unpack_from(frame, start)
        tally = self._tallies.get(number)
        return tally if tally and sequence < tally.counts.sent else None, sequence

    def _arrive(
        self, line: Line, frame: bytes, tally: Tally | None, sequence: int, path: Path, due: float
    ) -> None:
        is_up = line.up and self._ports.send(self._devices[line.end], frame)
        if tally:
            tally.on_links -= 1
            tally.counts.cut_drops += not is_up
            if line.link_id:
                tally.counts.links[line.link_id] += 1
            tally.reaches(sequence, (*path, line.end[0]), due, monotonic())

    def _send_probe(self, tally: Tally, due: float) -> None:
        if tally.sending:
            now = monotonic()
            self._ports.send(self._devices[tally.stream.traffic.entry], tally.next_frame(now))
            # After a stall, a burst to make up for it would overload links that are full.
            due = max(due, now - max(_MAX_CATCH_UP, 2 * self._tick)) + 1 / tally.stream.per_second
            self._at(self._next_tick(due), self._send_probe, tally, due)

    def set_tick(self, seconds: float) -> None:
        self._tick = seconds

    def set_devices(self, devices: dict[Port, str]) -> None:
        self._devices = devices
        self._port_of = {device: port for port, device in devices.items()}

    def set_lines(self, lines: dict[Port, tuple[Port, float, float, float, str | None]]) -> None:
        self._lines = {port: Line(*line) for port, line in lines.items()}

    def set_up(self, ports: Iterable[Port], up: bool) -> None:
        for port in ports:
            self._lines[port].up = up

    def set_control_delays(self, delays_ms: dict[tuple[str, str], float]) -> None:
        pack = socket.inet_aton
        self._delays = {pack(a) + pack(b): ms / 1000 for (a, b), ms in delays_ms.items()}

    def set_control_loss(self, share: float) -> None:
        self._loss = share

    def set_isolated(self, hosts: Iterable[str]) -> None:
        self._isolated = set(map(socket.inet_aton, hosts))

    def drops(self) -> int:
        return self._ports.drops()

    def start_probes(self, streams: list[Stream]) -> list[int]:
        tallies = [Tally(next(self._numbers), stream) for stream in streams]
        now = monotonic()
        for index, tally in enumerate(tallies):
            self._tallies[tally.number] = tally
            due = now + index / len(tallies) / tally.stream.per_second
            self._at(self._next_tick(due), self._send_probe, tally, due)
        return [tally.number for tally in tallies]

    def fewest_sent(self, numbers: list[int]) -> int:
        return min(self._tallies[number].counts.sent for number in numbers)

    def stop_probes(self, numbers: list[int]) -> None:
        for number in numbers:
            self._tallies[number].sending = False

    def quiet_for(self, numbers: list[int]) -> float:
        """For how long none of these probes has been on a link."""
        tallies = [self._tallies[number] for number in numbers]
        if any(tally.on_links for tally in tallies):
            return 0.0
        return monotonic() - max(tally.last_seen for tally in tallies)

    def report(self, numbers: list[int], earlier_drops: int) -> ProbeReport:
        tallies = [self._tallies[number] for number in numbers]
        return ProbeReport(
            {tally.stream.traffic.name: tally.report() for tally in tallies},
            self.drops() - earlier_drops,
            max(tally.worst_lateness for tally in tallies) * 1000,
        )

    def forget(self, numbers: list[int]) -> None:
        for number in numbers:
            del self._tallies[number]


def main() -> None:
    gc.disable()  # nothing here makes cycles, and a collection would stall every link
    with suppress(EOFError):
        Wire().serve(Connection(int(sys.argv[1])))


if __name__ == "__main__":
    main()
