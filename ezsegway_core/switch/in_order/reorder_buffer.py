"""Holds packets back and drops copies, where a flow's old and new paths meet.

Packets have no sequence numbers, so a copy is known by a hash of its content. Each packet takes
constant time apart from that hash, and at most MAX_UNPAIRED hashes are kept.
"""

from __future__ import annotations

from collections import Counter, OrderedDict, deque
from math import inf

from ezsegway_core.protocol.packet_tasks import Task, TaskKind

MAX_UNPAIRED = 65_536
CATCH_UP_FACTOR = 4
"""To catch up may take this many times as long as to hold. What is left then goes at once."""


class ReorderBuffer:
    """Holds the new path's packets until it is opened, or the first has waited for `wait_ms`.

    Whatever comes over the old path with our tag opens it. That is a clearance packet or a copy,
    and either was sent after the last packet that took the old path alone.
    """

    def __init__(self, task: Task) -> None:
        self.task = task
        self.counts: Counter[str] = Counter()
        self.is_open = False
        self.held_bytes = 0
        self.first_copy_at = inf
        self.last_copy_at = -inf
        """When data came over the old path."""
        self.has_seen_new = False
        self.is_crowded = False
        """While the redirect was being removed, packets came too close to stay in order."""
        self._queue: deque[bytes] = deque()
        self._due_at = inf
        self._rate_limited_until = -inf
        self._round_trip_ms: float | None = None
        self._late_at = -inf
        self._old_lead: OrderedDict[int, int] = OrderedDict()

    def take(self, frame: bytes, is_old: bool, now: float) -> None:
        if is_old:
            self.first_copy_at, self.last_copy_at = min(self.first_copy_at, now), now
            self.open(now)
        else:
            self.has_seen_new = True
        if self.task.kind is TaskKind.MERGE and self._is_second(frame, 1 if is_old else -1):
            self.counts["copies_dropped"] += 1
            return
        if not self._queue:
            self._due_at = now if self.is_open else now + self.task.wait_ms
        self._queue.append(frame)
        self.held_bytes += len(frame)
        self.counts["held"] += not self.is_open
        self.counts["relayed"] += 1
        if self._round_trip_ms is not None:
            self.counts["late"] += 1
            self.is_crowded |= now - self._late_at < self._round_trip_ms
            self._late_at = now

    def leave(self, round_trip_ms: float) -> None:
        """The redirect is about to go, so any packet that still comes could be overtaken."""
        self._round_trip_ms = round_trip_ms

    def open(self, now: float) -> None:
        if not self.is_open:
            self.is_open, self._due_at = True, now
            if self.task.release_rate and self._queue:
                self._rate_limited_until = now + CATCH_UP_FACTOR * self.task.wait_ms

    def flush(self, now: float) -> None:
        self.is_open, self._due_at, self._rate_limited_until = True, now, -inf

    def release(self, now: float) -> list[bytes]:
        """The packets whose turn it is. Once the buffer has caught up, it delays none."""
        frames = []
        while self.deadline <= now:
            self.open(now)
            frames.append(self._queue.popleft())
            self.held_bytes -= len(frames[-1])
            if now < self._rate_limited_until:
                self._due_at += 8000 * len(frames[-1]) / self.task.release_rate
        if not self._queue:
            self._rate_limited_until = -inf
        return frames

    @property
    def is_catching_up(self) -> bool:
        return self._rate_limited_until > -inf

    @property
    def deadline(self) -> float:
        return self._due_at if self._queue else inf

    def _is_second(self, frame: bytes, side: int) -> bool:
        """Counts each content on either path, so a packet that is sent twice still passes twice."""
        content = hash(frame.rstrip(b"\0"))  # a tag changes how much a short frame is padded
        lead = self._old_lead.pop(content, 0)
        if lead + side:
            self._old_lead[content] = lead + side
            if len(self._old_lead) > MAX_UNPAIRED:
                self._old_lead.popitem(last=False)
        return lead * side < 0
