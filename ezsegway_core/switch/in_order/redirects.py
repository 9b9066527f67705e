"""One switch's reorder buffers, and the redirects: rules that send traffic to one, or copy it.

Both end by themselves. When their run is stopped they are wound up in order, without the
controller. When the agent is gone, the switch drops the redirects as their lease runs out.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from math import inf

from ezsegway_core.model.entries import COOKIE, REDIRECT_LEASE_S, Entry, EntryKey
from ezsegway_core.model.rules import REDIRECT_PRIORITIES
from ezsegway_core.protocol.events import PacketIn, PacketOut
from ezsegway_core.protocol.messages import RunId
from ezsegway_core.protocol.packet_tasks import Task, outer_tag, without_tag
from ezsegway_core.switch.in_order.reorder_buffer import ReorderBuffer

MAX_HELD_BYTES = 32 * 2**20
RENEW_MS = REDIRECT_LEASE_S * 1000 / 3
LINGER_MS = 1000.0
"""A buffer outlives its redirect by this long, for packets that were queued towards the agent."""


@dataclass
class _Redirect:
    run_id: RunId
    entry: Entry
    renew_at: float
    remove_at: float = inf


class Redirects:
    def __init__(self, switch: str) -> None:
        self.buffers: dict[int, ReorderBuffer] = {}
        """By their flow's cookie."""
        self.writes: list[Entry] = []
        """For the queue."""
        self._switch = switch
        self._by_tag: dict[int, ReorderBuffer] = {}
        self._redirects: dict[EntryKey, _Redirect] = {}
        self._forget_at: dict[ReorderBuffer, float] = {}

    def add_buffer(self, task: Task) -> None:
        if earlier := self.buffers.get(task.cookie):
            self._forget(earlier)
        buffer = self.buffers[task.cookie] = ReorderBuffer(task)
        self._by_tag.update({tag: buffer for tag in (task.tag, task.new_tag) if tag})

    def retire(self, buffer: ReorderBuffer, now: float) -> None:
        buffer.flush(now)
        self._forget_at[buffer] = now + LINGER_MS

    def _forget(self, buffer: ReorderBuffer) -> None:
        self._forget_at.pop(buffer, None)
        del self.buffers[buffer.task.cookie]
        for tag in (buffer.task.tag, buffer.task.new_tag):
            if self._by_tag.get(tag) is buffer:
                del self._by_tag[tag]

    def on_write(self, run_id: RunId, entry: Entry, now: float) -> None:
        """A run is about to write this."""
        if entry.priority in REDIRECT_PRIORITIES:
            if entry.buckets:
                self._redirects[entry.key] = _Redirect(run_id, entry, now + RENEW_MS)
            elif entry.key in self._redirects:  # kept, since a halt could yet withdraw the removal
                self._redirects[entry.key].renew_at = inf

    def on_data(self, packet: PacketIn, now: float) -> None:
        tag = outer_tag(packet.frame)
        buffer = self.buffers.get(packet.cookie) or self._by_tag.get(tag)
        if buffer:
            is_ours = tag and tag in (buffer.task.tag, buffer.task.new_tag)
            frame = without_tag(packet.frame) if is_ours else packet.frame
            buffer.take(frame, tag == buffer.task.tag, now)
            if sum(each.held_bytes for each in self.buffers.values()) > MAX_HELD_BYTES:
                buffer.counts["overflows"] += not buffer.is_open
                buffer.flush(now)

    def on_clearance(self, tag: int, now: float) -> None:
        if (buffer := self._by_tag.get(tag)) and buffer.task.tag == tag:
            buffer.open(now)

    def on_finished(self, run_id: RunId) -> None:
        self._redirects = {key: c for key, c in self._redirects.items() if c.run_id != run_id}

    def wind_up(self, run_id: RunId, grace_ms: float, now: float) -> None:
        """Copying stops at once. A buffer works on until the other switches have stopped too."""
        for redirect in self._redirects.values():
            if redirect.run_id == run_id:
                buffer = self._buffer_of(redirect)
                redirect.remove_at = now + (grace_ms + buffer.task.wait_ms if buffer else 0.0)

    def _buffer_of(self, redirect: _Redirect) -> ReorderBuffer | None:
        buffer = self.buffers.get(redirect.entry.cookie)
        return None if buffer in self._forget_at else buffer

    def on_connected(self, ours: Iterable[EntryKey], now: float) -> None:
        """No run has survived, so each redirect in the table is a leftover."""
        self._redirects.clear()
        for buffer in self.buffers.values():
            self.retire(buffer, now)
        self.writes += [Entry(COOKIE, *key, ()) for key in ours if key[0] in REDIRECT_PRIORITIES]

    def poll(self, now: float) -> list[PacketOut]:
        for key, redirect in list(self._redirects.items()):
            if redirect.remove_at <= now:
                self._remove(key, redirect, now)
            elif redirect.renew_at <= now:
                redirect.renew_at = now + RENEW_MS
                self.writes.append(redirect.entry)
        packets: list[PacketOut] = []
        for buffer in list(self.buffers.values()):
            packets += (PacketOut(self._switch, buffer.task.ports, f) for f in buffer.release(now))
            if self._forget_at.get(buffer, inf) <= now:
                self._forget(buffer)
        return packets

    def _remove(self, key: EntryKey, redirect: _Redirect, now: float) -> None:
        if buffer := self._buffer_of(redirect):
            if buffer.last_copy_at + buffer.task.wait_ms > now:  # the head is still copying
                redirect.remove_at = buffer.last_copy_at + buffer.task.wait_ms
                return
            self.retire(buffer, now)
        del self._redirects[key]
        self.writes.append(redirect.entry.removal())

    @property
    def is_at_rest(self) -> bool:
        return not self._redirects and not self.writes

    @property
    def is_empty(self) -> bool:
        return self.is_at_rest and not self.buffers

    @property
    def deadline(self) -> float:
        return min(
            [
                inf,
                *(min(each.renew_at, each.remove_at) for each in self._redirects.values()),
                *(buffer.deadline for buffer in self.buffers.values()),
                *self._forget_at.values(),
            ]
        )
