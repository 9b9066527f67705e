"""All of one switch's work with packets, as its state machine sees it."""

from __future__ import annotations

from ezsegway_core.model.entries import Entry
from ezsegway_core.protocol.events import PacketIn, PacketOut
from ezsegway_core.protocol.messages import Amounts, RunId
from ezsegway_core.protocol.packet_tasks import outer_tag, read_probe, without_tag
from ezsegway_core.switch.executor import Executor
from ezsegway_core.switch.in_order.redirects import Redirects
from ezsegway_core.switch.in_order.tasks import TaskRunner


class PacketHandler:
    def __init__(self, switch: str) -> None:
        self.redirects = Redirects(switch)
        self._switch = switch
        self._runs: dict[RunId, tuple[Executor, TaskRunner]] = {}
        self._stopped: list[tuple[RunId, float]] = []

    def begin(self, run_id: RunId, run: Executor) -> None:
        self._runs[run_id] = run, TaskRunner(self._switch, run_id, self.redirects)

    def end(self, run_id: RunId) -> None:
        if run_id in self._runs:
            run, _ = self._runs.pop(run_id)
            if run.finished:
                self.redirects.on_finished(run_id)
            else:  # the other switches stop within about one deadlock timeout
                self._stopped.append((run_id, run.install.deadlock_timeout_ms))

    def on_packet(self, packet: PacketIn, now: float) -> None:
        tag = outer_tag(packet.frame)
        probe = read_probe(without_tag(packet.frame) if tag else packet.frame)
        if probe is None:
            self.redirects.on_data(packet, now)
        elif probe[:2] in self._runs:
            self._runs[probe.fence, probe.run][1].on_probe(probe, tag, now)

    def serve(self, run_id: RunId, now: float) -> Amounts:
        """Takes a run as far as its tasks allow, and returns their counts. Raises TaskFailed."""
        if run_id not in self._runs:
            return ()
        run, tasks = self._runs[run_id]
        while True:
            while run.tasks:
                tasks.start(*run.tasks.pop(0), now)
            done = tasks.advance(now)
            if not done:
                break
            for step in done:
                run.finish(step, now)
            run.advance(now)
        for _, entry in run.writes:
            self.redirects.on_write(run_id, entry, now)
        return tuple((+tasks.counts).items())

    def poll(self, now: float) -> tuple[list[PacketOut], list[Entry]]:
        """The packets to send, ahead of any rule, and the entries to write."""
        while self._stopped:
            self.redirects.wind_up(*self._stopped.pop(), now)
        packets = self.redirects.poll(now)
        for _, tasks in self._runs.values():
            packets += tasks.packets
            tasks.packets.clear()
        entries, self.redirects.writes = self.redirects.writes, []
        return packets, entries

    @property
    def is_at_rest(self) -> bool:
        return not self._stopped and self.redirects.is_at_rest

    @property
    def is_empty(self) -> bool:
        return not self._runs and not self._stopped and self.redirects.is_empty

    @property
    def deadline(self) -> float:
        return min([self.redirects.deadline, *(e.deadline for _, e in self._runs.values())])
