"""The tasks of one run on one switch."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from math import inf

from ezsegway_core.model.entries import AGENT_PORT
from ezsegway_core.protocol.detours import MAX_HELD_BYTES, Detours, Version
from ezsegway_core.protocol.events import PacketOut
from ezsegway_core.protocol.gate import Gate
from ezsegway_core.protocol.messages import Step
from ezsegway_core.protocol.packets import PROBE_INTERVAL_MS, PROBE_TRIES, Duty, Probe, Task

ECHO_PAUSE_MS = 20.0
"""How long a gate waits for a packet to time its echo by, and how late an echo may be."""


class TaskFailed(Exception):
    """The order of packets cannot be kept, or can no longer be vouched for."""


@dataclass
class _Beacon:
    task: Task
    send_at: float
    tries: int = PROBE_TRIES


@dataclass(eq=False)
class _Errand:
    step: Step
    task: Task
    ends_at: float
    echo_at: float = inf
    echo: int = 0
    relayed: int = 0
    """The serial of its latest echo, and how many packets the gate had passed on by then."""


class Errands:
    def __init__(self, switch: str, version: Version, detours: Detours) -> None:
        self.packets: list[PacketOut] = []
        """For the switch, after those that the gates pass on."""
        self.counts: Counter[str] = Counter()
        self._switch = switch
        self._version = version
        self._detours = detours
        self._open: list[_Errand] = []
        self._beacons: dict[int, _Beacon] = {}
        self._heard: set[int] = set()
        self._echoes: list[float] = []
        """When each was sent. Their serials count from 1."""
        self._last_echo_back = 0
        self._round_trip_ms = 0.0

    def on_probe(self, probe: Probe, tag: int, now: float) -> None:
        if tag:
            self._heard.add(tag)
            self._detours.on_clearance(tag, now)
        elif self._last_echo_back < probe.serial <= len(self._echoes):
            self._last_echo_back = probe.serial
            self._round_trip_ms = now - self._echoes[probe.serial - 1]

    def start(self, step: Step, task: Task, now: float) -> None:
        errand = _Errand(step, task, now + task.wait_ms)
        self._open.append(errand)
        if task.duty is Duty.SEND:
            self._beacons[task.cookie] = _Beacon(task, now)
        elif task.duty is Duty.STOP:
            self._beacons.pop(task.cookie, None)
        elif task.duty in (Duty.HOLD, Duty.MERGE):
            self._detours.add_gate(task)
        elif task.duty is Duty.QUIET:
            errand.echo_at = now + ECHO_PAUSE_MS
            errand.relayed = self._gate(task).counts["relayed"]

    def advance(self, now: float) -> list[Step]:
        """Returns the steps whose tasks are done. Raises TaskFailed."""
        for beacon in self._beacons.values():
            if beacon.send_at <= now:
                self._send(beacon, now)
        done = [errand for errand in self._open if self._is_done(errand, now)]
        for errand in done:
            self._open.remove(errand)
        return [errand.step for errand in done]

    def _send(self, beacon: _Beacon, now: float) -> None:
        beacon.tries -= 1
        beacon.send_at = now + PROBE_INTERVAL_MS if beacon.tries else inf
        frame = Probe(*self._version).frame(beacon.task.tag)
        self.packets.append(PacketOut(self._switch, beacon.task.ports, frame))
        self.counts["probes"] += 1

    def _is_done(self, errand: _Errand, now: float) -> bool:
        task = errand.task
        if task.duty in (Duty.PROBED, Duty.CLEARED):
            return self._has_heard(errand, now)
        if task.duty is Duty.PAIRED:
            return self._has_paired(errand, self._gate(task), now)
        if task.duty is Duty.QUIET:
            return self._is_quiet(errand, self._gate(task), now)
        if task.duty is Duty.CLOSE:
            gate = self._gate(task)
            self.counts += gate.counts
            self._detours.retire(gate, now)
        return True

    def _gate(self, task: Task) -> Gate:
        gate = self._detours.gates.get(task.cookie)
        if gate is None:
            raise TaskFailed("its agent has no gate for the flow")
        if gate.counts["overflows"]:
            raise TaskFailed(
                f"its agent had to hold over {MAX_HELD_BYTES >> 20} MiB of packets and let them "
                "go early, so they may have arrived out of order"
            )
        if gate.is_crowded:
            raise TaskFailed(
                "packets came close together just as the flow was taken off the agent, "
                "so a few may have arrived out of order"
            )
        return gate

    def _has_heard(self, errand: _Errand, now: float) -> bool:
        tag = errand.task.tag
        if tag in self._heard:
            return True
        if now < errand.ends_at:
            return False
        if errand.task.duty is Duty.PROBED:
            raise TaskFailed(f"none of {PROBE_TRIES} probes came over the new path")
        self.counts["clearances_lost"] += 1
        self._detours.on_clearance(tag, now)
        return True

    def _has_paired(self, errand: _Errand, gate: Gate, now: float) -> bool:
        if gate.counts["copies_dropped"]:
            return True
        is_one_sided = gate.first_copy_at < inf and not gate.has_seen_new
        if is_one_sided:
            errand.ends_at = gate.first_copy_at + errand.task.wait_ms
        if now < errand.ends_at:
            return False
        if is_one_sided:
            raise TaskFailed("packets come over the old path, but no copy over the new one")
        gate.open(now)
        return True

    def _is_quiet(self, errand: _Errand, gate: Gate, now: float) -> bool:
        """An echo that comes back with no packet ahead of it shows that the detour is empty.

        It is sent right behind a packet, when a paced flow's next one is farthest off.
        """
        relayed = gate.counts["relayed"]
        if gate.is_catching_up:
            errand.ends_at, errand.echo_at = now + errand.task.wait_ms, now + ECHO_PAUSE_MS
            errand.relayed, errand.echo = relayed, 0
            return False
        if relayed == errand.relayed and 0 < errand.echo <= self._last_echo_back:
            gate.leave(self._round_trip_ms)
            return True
        if now >= errand.ends_at:
            raise TaskFailed(
                "the flow left no gap in which to take it off the agent, "
                "so a few packets may have arrived out of order"
            )
        if relayed != errand.relayed or errand.echo_at <= now:
            self._echoes.append(now)
            if relayed != errand.relayed or not errand.echo:  # a repeat only stands in for the last
                errand.echo, errand.relayed = len(self._echoes), relayed
            errand.echo_at = now + ECHO_PAUSE_MS
            frame = Probe(*self._version, len(self._echoes)).frame()
            self.packets.append(PacketOut(self._switch, (AGENT_PORT,), frame))
        return False

    @property
    def deadline(self) -> float:
        return min(
            [
                inf,
                *(beacon.send_at for beacon in self._beacons.values()),
                *(min(errand.ends_at, errand.echo_at) for errand in self._open),
            ]
        )
