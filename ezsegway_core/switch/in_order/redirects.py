"""One switch's gates, and the covers that send traffic to a gate or copy it.

Both end by themselves. When their run is stopped they are wound up in order, without the
controller. When the agent is gone, the switch drops the covers as their lease runs out.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from math import inf

from ezsegway_core.model.entries import COOKIE, REDIRECT_LEASE_S, Entry, EntryKey
from ezsegway_core.model.rules import REDIRECT_PRIORITIES
from ezsegway_core.protocol.events import PacketIn, PacketOut
from ezsegway_core.protocol.packet_tasks import Task, outer_tag, without_tag
from ezsegway_core.switch.in_order.reorder_buffer import ReorderBuffer

MAX_HELD_BYTES = 32 * 2**20
RENEW_MS = REDIRECT_LEASE_S * 1000 / 3
LINGER_MS = 1000.0
"""A gate outlives its cover by this long, for packets that were queued towards the agent."""

RunId = tuple[int, int]


@dataclass
class _Cover:
    run_id: RunId
    entry: Entry
    renew_at: float
    remove_at: float = inf


class Redirects:
    def __init__(self, switch: str) -> None:
        self.gates: dict[int, ReorderBuffer] = {}
        """By their flow's cookie."""
        self.writes: list[Entry] = []
        """For the queue."""
        self._switch = switch
        self._by_tag: dict[int, ReorderBuffer] = {}
        self._covers: dict[EntryKey, _Cover] = {}
        self._forget_at: dict[ReorderBuffer, float] = {}

    def add_gate(self, task: Task) -> None:
        if earlier := self.gates.get(task.cookie):
            self._forget(earlier)
        gate = self.gates[task.cookie] = ReorderBuffer(task)
        self._by_tag.update({tag: gate for tag in (task.tag, task.new_tag) if tag})

    def retire(self, gate: ReorderBuffer, now: float) -> None:
        gate.flush(now)
        self._forget_at[gate] = now + LINGER_MS

    def _forget(self, gate: ReorderBuffer) -> None:
        self._forget_at.pop(gate, None)
        del self.gates[gate.task.cookie]
        for tag in (gate.task.tag, gate.task.new_tag):
            if self._by_tag.get(tag) is gate:
                del self._by_tag[tag]

    def on_write(self, run_id: RunId, entry: Entry, now: float) -> None:
        """A run is about to write this."""
        if entry.priority in REDIRECT_PRIORITIES:
            if entry.buckets:
                self._covers[entry.key] = _Cover(run_id, entry, now + RENEW_MS)
            elif entry.key in self._covers:  # kept, since a halt could yet withdraw the removal
                self._covers[entry.key].renew_at = inf

    def on_data(self, packet: PacketIn, now: float) -> None:
        tag = outer_tag(packet.frame)
        gate = self.gates.get(packet.cookie) or self._by_tag.get(tag)
        if gate:
            is_ours = tag and tag in (gate.task.tag, gate.task.new_tag)
            frame = without_tag(packet.frame) if is_ours else packet.frame
            gate.take(frame, tag == gate.task.tag, now)
            if sum(each.held_bytes for each in self.gates.values()) > MAX_HELD_BYTES:
                gate.counts["overflows"] += not gate.is_open
                gate.flush(now)

    def on_clearance(self, tag: int, now: float) -> None:
        if (gate := self._by_tag.get(tag)) and gate.task.tag == tag:
            gate.open(now)

    def on_finished(self, run_id: RunId) -> None:
        self._covers = {key: c for key, c in self._covers.items() if c.run_id != run_id}

    def wind_up(self, run_id: RunId, grace_ms: float, now: float) -> None:
        """Copying stops at once. A gate works on until the other switches have stopped too."""
        for cover in self._covers.values():
            if cover.run_id == run_id:
                gate = self._gate_of(cover)
                cover.remove_at = now + (grace_ms + gate.task.wait_ms if gate else 0.0)

    def _gate_of(self, cover: _Cover) -> ReorderBuffer | None:
        gate = self.gates.get(cover.entry.cookie)
        return None if gate in self._forget_at else gate

    def on_connected(self, ours: Iterable[EntryKey], now: float) -> None:
        """No run has survived, so each cover in the table is a leftover."""
        self._covers.clear()
        for gate in self.gates.values():
            self.retire(gate, now)
        self.writes += [Entry(COOKIE, *key, ()) for key in ours if key[0] in REDIRECT_PRIORITIES]

    def poll(self, now: float) -> list[PacketOut]:
        for key, cover in list(self._covers.items()):
            if cover.remove_at <= now:
                self._remove(key, cover, now)
            elif cover.renew_at <= now:
                cover.renew_at = now + RENEW_MS
                self.writes.append(cover.entry)
        packets: list[PacketOut] = []
        for gate in list(self.gates.values()):
            packets += (PacketOut(self._switch, gate.task.ports, f) for f in gate.release(now))
            if self._forget_at.get(gate, inf) <= now:
                self._forget(gate)
        return packets

    def _remove(self, key: EntryKey, cover: _Cover, now: float) -> None:
        if gate := self._gate_of(cover):
            if gate.last_copy_at + gate.task.wait_ms > now:  # the head is still copying
                cover.remove_at = gate.last_copy_at + gate.task.wait_ms
                return
            self.retire(gate, now)
        del self._covers[key]
        self.writes.append(cover.entry.removal())

    @property
    def is_at_rest(self) -> bool:
        return not self._covers and not self.writes

    @property
    def is_empty(self) -> bool:
        return self.is_at_rest and not self.gates

    @property
    def deadline(self) -> float:
        return min(
            [
                inf,
                *(min(cover.renew_at, cover.remove_at) for cover in self._covers.values()),
                *(gate.deadline for gate in self.gates.values()),
                *self._forget_at.values(),
            ]
        )
