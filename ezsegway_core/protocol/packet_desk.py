"""All of one switch's work with packets, as its state machine sees it."""

from __future__ import annotations

from ezsegway_core.model.entries import Entry
from ezsegway_core.protocol.detours import Detours, Version
from ezsegway_core.protocol.errands import Errands
from ezsegway_core.protocol.events import PacketIn, PacketOut
from ezsegway_core.protocol.messages import Amounts
from ezsegway_core.protocol.packets import outer_tag, read_probe, without_tag
from ezsegway_core.protocol.run import Run


class PacketDesk:
    def __init__(self, switch: str) -> None:
        self.detours = Detours(switch)
        self._switch = switch
        self._runs: dict[Version, tuple[Run, Errands]] = {}
        self._stopped: list[tuple[Version, float]] = []

    def begin(self, version: Version, run: Run) -> None:
        self._runs[version] = run, Errands(self._switch, version, self.detours)

    def end(self, version: Version) -> None:
        if version in self._runs:
            run, _ = self._runs.pop(version)
            if run.finished:
                self.detours.on_finished(version)
            else:  # the other switches stop within about one deadlock timeout
                self._stopped.append((version, run.order.deadlock_timeout_ms))

    def on_packet(self, packet: PacketIn, now: float) -> None:
        tag = outer_tag(packet.frame)
        probe = read_probe(without_tag(packet.frame) if tag else packet.frame)
        if probe is None:
            self.detours.on_data(packet, now)
        elif probe[:2] in self._runs:
            self._runs[probe.fence, probe.run][1].on_probe(probe, tag, now)

    def serve(self, version: Version, now: float) -> Amounts:
        """Takes a run as far as its tasks allow, and returns their counts. Raises TaskFailed."""
        if version not in self._runs:
            return ()
        run, errands = self._runs[version]
        while True:
            while run.tasks:
                errands.start(*run.tasks.pop(0), now)
            done = errands.advance(now)
            if not done:
                break
            for step in done:
                run.finish(step, now)
            run.advance(now)
        for _, entry in run.writes:
            self.detours.on_write(version, entry, now)
        return tuple((+errands.counts).items())

    def poll(self, now: float) -> tuple[list[PacketOut], list[Entry]]:
        """The packets to send, ahead of any rule, and the entries to write."""
        while self._stopped:
            self.detours.wind_up(*self._stopped.pop(), now)
        packets = self.detours.poll(now)
        for _, errands in self._runs.values():
            packets += errands.packets
            errands.packets.clear()
        entries, self.detours.writes = self.detours.writes, []
        return packets, entries

    @property
    def is_at_rest(self) -> bool:
        return not self._stopped and self.detours.is_at_rest

    @property
    def is_empty(self) -> bool:
        return not self._runs and not self._stopped and self.detours.is_empty

    @property
    def deadline(self) -> float:
        return min([self.detours.deadline, *(e.deadline for _, e in self._runs.values())])
