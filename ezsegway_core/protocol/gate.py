"""Where a flow's old and new paths meet in the agent: it holds packets back and drops copies."""

from __future__ import annotations

from collections import Counter, OrderedDict
from math import inf

from ezsegway_core.protocol.packets import Duty, Task

MAX_UNPAIRED = 65_536


class Gate:
    """Holds the new path's packets until it is opened, or the first has waited for `wait_ms`.

    Whatever comes over the old path with our tag opens it. That is a clearance packet or a copy,
    and either was sent after the last packet that took the old path alone.
    """

    def __init__(self, task: Task) -> None:
        self.task = task
        self.passing: list[bytes] = []
        """For the switch, in this order."""
        self.counts: Counter[str] = Counter()
        self.is_open = False
        self.held_bytes = 0
        self.opens_at = inf
        self.first_copy_at = inf
        self.last_copy_at = -inf
        """When data came over the old path."""
        self.has_seen_new = False
        self._held: list[bytes] = []
        self._old_lead: OrderedDict[int, int] = OrderedDict()

    def take(self, frame: bytes, is_old: bool, now: float) -> None:
        if is_old:
            self.first_copy_at, self.last_copy_at = min(self.first_copy_at, now), now
            self.open()
        else:
            self.has_seen_new = True
        if self.is_open:
            self._pass(frame, is_old)
        else:
            self._held.append(frame)
            self.held_bytes += len(frame)
            self.counts["held"] += 1
            self.opens_at = min(self.opens_at, now + self.task.wait_ms)

    def open(self) -> None:
        held, self._held = self._held, []
        self.is_open, self.held_bytes, self.opens_at = True, 0, inf
        for frame in held:
            self._pass(frame, is_old=False)

    def _pass(self, frame: bytes, is_old: bool) -> None:
        if self.task.duty is Duty.MERGE and self._is_second(frame, 1 if is_old else -1):
            self.counts["copies_dropped"] += 1
        else:
            self.counts["relayed"] += 1
            self.passing.append(frame)

    def _is_second(self, frame: bytes, side: int) -> bool:
        """Counts each content on either path, so a packet that is sent twice still passes twice."""
        content = hash(frame.rstrip(b"\0"))  # a tag changes how much a short frame is padded
        lead = self._old_lead.pop(content, 0)
        if lead + side:
            self._old_lead[content] = lead + side
            if len(self._old_lead) > MAX_UNPAIRED:
                self._old_lead.popitem(last=False)
        return lead * side < 0
