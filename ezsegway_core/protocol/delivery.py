"""The two halves of exactly-once delivery to one peer. Order is not kept; no message needs it.

The `Sender` cuts messages into numbered fragments, and repeats each with backoff until it is
acknowledged. It has at most WINDOW under way, and scans those for its next deadline. The `Receiver`
drops numbers that it has seen, and joins the fragments.
"""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass
from math import inf
from operator import attrgetter

from ezsegway_core.protocol.datagram import Fragment

FRAGMENT_BYTES = 1100  # leaves room for names and acks within an Ethernet frame
WINDOW = 256  # fragments sent and not acknowledged
MAX_PARTS = 2**16
MAX_MESSAGE_BYTES = MAX_PARTS * FRAGMENT_BYTES
MAX_BUFFERED = 2 * MAX_PARTS  # fragments, from one peer
MAX_TRIES = 16
ACK_DELAY_MS = 40.0  # an ack on its own wakes two processes, so it waits for company
RETRY_MARGIN_MS = ACK_DELAY_MS + 15
MAX_BACKOFF_MS = 500.0
_RETRY_AT = attrgetter("retry_at")


@dataclass
class _Unacked:
    fragment: Fragment
    sent_at: float
    retry_at: float = 0.0
    tries: int = 0


class Sender:
    def __init__(self) -> None:
        self.round_trip_ms = 100.0
        self.retries = 0
        self.deadline = inf
        """When the next fragment is to be sent again."""
        self._is_guessing = True
        self._next_number = 0
        self._waiting: deque[Fragment] = deque()
        self._unacked: dict[int, _Unacked] = {}

    def expect(self, round_trip_ms: float) -> None:
        self.round_trip_ms, self._is_guessing = round_trip_ms, False

    def add(self, message: bytes) -> None:
        pieces = [message[i : i + FRAGMENT_BYTES] for i in range(0, len(message), FRAGMENT_BYTES)]
        for part, piece in enumerate(pieces):
            self._waiting.append(Fragment(self._next_number, part, len(pieces), piece))
            self._next_number += 1

    def due(self, now: float) -> list[Fragment]:
        """The fragments to send now, for the first time or again."""
        unacked, due = self._unacked, []
        if self.deadline <= now:
            due = [sent for sent in unacked.values() if sent.retry_at <= now]
            self.retries += len(due)
        while self._waiting and len(unacked) < WINDOW:
            fragment = self._waiting.popleft()
            unacked[fragment.number] = sent = _Unacked(fragment, now)
            due.append(sent)
        if not due:
            return []
        for sent in due:
            backoff = min(RETRY_MARGIN_MS * 1.5**sent.tries, MAX_BACKOFF_MS)
            sent.retry_at = now + 1.25 * self.round_trip_ms + backoff
            sent.tries += 1
        self._find_deadline()
        return [sent.fragment for sent in due]

    def _find_deadline(self) -> None:
        unacked = self._unacked
        self.deadline = min(map(_RETRY_AT, unacked.values())) if unacked else inf

    def exhausted(self, now: float) -> bool:
        return self.deadline <= now and any(
            sent.tries >= MAX_TRIES and sent.retry_at <= now for sent in self._unacked.values()
        )

    def acknowledge(self, numbers: tuple[int, ...], now: float) -> bool:
        """Whether any of them was still awaited."""
        awaited = len(self._unacked)
        for number in numbers:
            sent = self._unacked.pop(number, None)
            if sent and self._is_guessing:  # or a distant peer would get everything twice
                self.expect(now - sent.sent_at)
            elif sent and sent.tries == 1:  # after a retry, it may answer either copy
                self.round_trip_ms += (now - sent.sent_at - self.round_trip_ms) / 8
        self._find_deadline()
        return len(self._unacked) < awaited

    def awaits(self, number: int) -> bool:
        return number in self._unacked

    def resend(self, now: float) -> None:
        for sent in self._unacked.values():
            sent.retry_at = self.deadline = now

    def abandon(self) -> None:
        self._waiting.clear()
        self._unacked.clear()
        self.deadline = inf

    @property
    def idle(self) -> bool:
        return not self._unacked and not self._waiting

    @property
    def has_more(self) -> bool:
        """Fragments wait, and the window has room for them."""
        return bool(self._waiting) and len(self._unacked) < WINDOW

    @property
    def oldest(self) -> int:
        return next(iter(self._unacked), self._next_number - len(self._waiting))


class Receiver:
    """What has come from one boot of a peer. This memory is what defeats a replay."""

    def __init__(self) -> None:
        self._floor = 0
        self._seen: set[int] = set()
        self._partial: dict[int, dict[int, bytes]] = {}
        self._buffered = 0

    def is_new(self, number: int) -> bool:
        return number >= self._floor and number not in self._seen

    def has_room(self, fragment: Fragment) -> bool:
        sound = fragment.part < fragment.parts <= MAX_PARTS
        return sound and max(self._buffered, len(self._seen)) < MAX_BUFFERED

    def add(self, fragment: Fragment) -> bytes | None:
        """Takes a new fragment, and returns its message if that is now whole."""
        self._seen.add(fragment.number)
        if fragment.parts == 1:
            return fragment.data
        last = fragment.number - fragment.part + fragment.parts - 1
        pieces = self._partial.setdefault(last, {})
        pieces[fragment.number] = fragment.data
        self._buffered += 1
        if len(pieces) < fragment.parts:
            return None
        self._buffered -= len(self._partial.pop(last))
        return b"".join(pieces[number] for number in sorted(pieces))

    def forget_below(self, oldest: int) -> None:
        if oldest > self._floor:
            self._floor = oldest
            self._seen = {number for number in self._seen if number >= oldest}
            for last in [last for last in self._partial if last < oldest]:
                self._buffered -= len(self._partial.pop(last))
