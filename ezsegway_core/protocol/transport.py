"""Reliable, authenticated messages between named stations, over datagrams."""

from __future__ import annotations

import hashlib
from collections import Counter
from dataclasses import dataclass, field
from math import inf
from typing import Callable, NamedTuple, Union

from ezsegway_core.model import limits
from ezsegway_core.model.network import Address
from ezsegway_core.protocol.codec import decode, encode
from ezsegway_core.protocol.datagram import (
    WRONG_KEY,
    WRONG_NAME,
    Datagram,
    Fragment,
    read_rejection,
    rejection,
    seal,
    unseal,
)
from ezsegway_core.protocol.deadlines import Deadlines
from ezsegway_core.protocol.delivery import ACK_DELAY_MS, FRAGMENT_BYTES, Receiver, Sender
from ezsegway_core.protocol.events import SendDatagram
from ezsegway_core.protocol.messages import Envelope
from ezsegway_core.protocol.validators import Malformed

MAX_BOOTS = 2 * limits.SWITCHES
"""So many boots of peers are remembered. One more, and the station starts afresh."""
MOST_PER_POLL = 64
"""Datagrams, roughly. A large plan leaves over many polls, so that its sender stays responsive."""
_ACKS_PER_DATAGRAM = 32


class Delivered(NamedTuple):
    peer: str
    envelope: Envelope


class Lost(NamedTuple):
    """Messages to this peer were given up: it has restarted, or it does not answer."""

    peer: str
    restarted: bool


class Rejected(NamedTuple):
    """Something claims that this peer drops our datagrams."""

    peer: str
    reason: str


News = Union[Delivered, Lost, Rejected]


@dataclass
class _Peer:
    address: Address
    introduced: bool = False
    boot: int = 0
    sender: Sender = field(default_factory=Sender)
    acks: list[int] = field(default_factory=list)


class Transport:
    def __init__(self, name: str, boot: int, key: bytes | None) -> None:
        self.name = name
        self.boot = boot
        self.news: list[News] = []
        self.counts: Counter[str] = Counter()
        """Messages, datagrams, acks (datagrams that carry nothing else) and retries sent."""
        self.rejected: Counter[str] = Counter()
        """Datagrams that were dropped, by reason."""
        self.answered: set[str] = set()
        """The peers that have acknowledged something. A recording cannot, so they are alive."""
        self.on_dropped: Callable[[Address, str], None] = lambda source, why: None
        """Hears of each datagram that a wrong setting may explain."""
        self._key = key or b""
        self._peers: dict[str, _Peer] = {}
        self._to_flush: dict[str, None] = {}
        self._ack_at: dict[str, float] = {}  # the earliest first
        self._retry_at = Deadlines()
        self._receivers: dict[tuple[str, int], Receiver] = {}
        self._refusals: list[SendDatagram] = []

    def introduce(self, name: str, address: Address, round_trip_ms: float, boot: int = 0) -> None:
        """With `boot`, the first message needs no round trip to learn it."""
        peer = self._peers.get(name) or self._peers.setdefault(name, _Peer(address))
        if not peer.introduced:
            peer.sender.expect(round_trip_ms)
        peer.address, peer.introduced = address, True
        if boot and boot != peer.boot:
            self._abandon(name, peer)
            peer.boot, peer.acks = boot, []

    def _abandon(self, name: str, peer: _Peer) -> None:
        peer.sender.abandon()
        self._retry_at.set(name, inf)

    def boot_of(self, name: str) -> int:
        return self._peers[name].boot

    def is_waiting_for(self, name: str) -> bool:
        return name in self._peers and not self._peers[name].sender.idle

    def send(self, name: str, envelope: Envelope) -> None:
        if peer := self._peers.get(name):  # one that was forgotten will call again
            self._to_flush[name] = None
            peer.sender.add(encode(envelope))
            self.counts["messages"] += 1

    def acknowledge_now(self, name: str) -> None:
        """No answer will follow that the ack could wait for."""
        if self._ack_at.pop(name, None) is not None:
            self._to_flush[name] = None

    def receive(self, data: bytes, source: Address, now: float) -> None:
        try:
            datagram = unseal(data, self._key)
        except Malformed as error:
            reason = str(error).partition(":")[0]
            self.rejected[reason] += 1
            if reason == WRONG_KEY:
                self.on_dropped(source, "its key differs from ours; see key_file")
                self._reject(data, source, self.name, reason)
            elif (hint := read_rejection(data)) and self.is_waiting_for(hint[0]):
                self.news.append(Rejected(*hint))
            return
        if datagram.receiver != self.name:
            self.rejected[WRONG_NAME] += 1
            if not self.name.startswith("\0"):  # a controller has a new name at each start
                self.on_dropped(
                    source, f"it is for {datagram.receiver!r}, and this is {self.name!r}"
                )
                self._reject(data, source, datagram.receiver, WRONG_NAME)
        elif datagram.receiver_boot != self.boot:
            self._refuse(datagram, source)
        elif datagram.refused:
            self._on_refusal(datagram, *datagram.refused, now)
        else:
            self._accept(datagram, source, now)

    def _reject(self, data: bytes, source: Address, name: str, reason: str) -> None:
        answer = rejection(name, reason)
        if len(answer) < len(data) and len(self._refusals) < MOST_PER_POLL:
            self._refusals.append(SendDatagram(answer, source))

    def _refuse(self, datagram: Datagram, source: Address) -> None:
        if datagram.fragments:
            refused = datagram.receiver_boot, datagram.fragments[0].number
            answer = Datagram(
                self.name, self.boot, datagram.sender, datagram.sender_boot, 0, refused=refused
            )
            self._refusals.append(SendDatagram(seal(answer, self._key), source))

    def _on_refusal(self, datagram: Datagram, boot: int, number: int, now: float) -> None:
        peer = self._peers.get(datagram.sender)
        if peer and peer.boot == boot and peer.sender.awaits(number):
            self._adopt(datagram, peer)
            peer.sender.resend(now)
            self._to_flush[datagram.sender] = None

    def _adopt(self, datagram: Datagram, peer: _Peer) -> None:
        if peer.boot:
            # The boot before may have acted on these without our hearing of it.
            self._abandon(datagram.sender, peer)
            self.news.append(Lost(datagram.sender, restarted=True))
        peer.boot, peer.acks = datagram.sender_boot, []

    def _accept(self, datagram: Datagram, source: Address, now: float) -> None:
        name, boot, _, _, oldest, acks, fragments, _ = datagram
        receiver = self._receivers.get((name, boot))
        if receiver is None and len(self._receivers) >= MAX_BOOTS:
            self._start_afresh()
            self._refuse(datagram, source)
            return
        peer = self._peers.get(name) or self._peers.setdefault(name, _Peer(source))
        if peer.boot != boot:
            # Boots have no order, so a straggler may mislead us. The live boot's next fragment
            # puts that right, which a replay cannot undo.
            if receiver and not any(receiver.is_new(f.number) for f in fragments):
                self.rejected["from an earlier boot"] += 1
                return
            self._adopt(datagram, peer)
        if receiver is None:
            receiver = self._receivers[name, boot] = Receiver()
        receiver.forget_below(oldest)
        if acks and peer.sender.acknowledge(acks, now):
            self.answered.add(name)
            self._retry_at.set(name, peer.sender.deadline)
            if peer.sender.has_more:
                self._to_flush[name] = None
        for fragment in fragments:
            if receiver.is_new(fragment.number):
                if not receiver.has_room(fragment):
                    self.rejected["too much buffered"] += 1
                    continue
                if not peer.introduced:
                    peer.address = source
                self._deliver(name, receiver.add(fragment))
            peer.acks.append(fragment.number)
            self._ack_at.setdefault(name, now + ACK_DELAY_MS)
            if len(peer.acks) >= _ACKS_PER_DATAGRAM:
                self.acknowledge_now(name)

    def _start_afresh(self) -> None:
        """To forget a peer's boot would let its datagrams be replayed, unless ours changes too."""
        digest = hashlib.blake2b(self.boot.to_bytes(8, "big"), digest_size=7).digest()
        self.boot = 1 + int.from_bytes(digest, "big")
        for name, peer in self._peers.items():
            if peer.acks or not peer.sender.idle:
                self._abandon(name, peer)
                peer.acks = []
                self.news.append(Lost(name, restarted=False))
        self._peers = {name: peer for name, peer in self._peers.items() if peer.introduced}
        for kept in (self._to_flush, self._ack_at, self.answered):
            kept.clear()
        self._receivers.clear()

    def _deliver(self, name: str, message: bytes | None) -> None:
        if message is not None:
            try:
                self.news.append(Delivered(name, decode(message)))
            except Malformed:
                self.rejected["malformed message"] += 1

    def take_news(self) -> list[News]:
        news, self.news = self.news, []
        return news

    def poll(self, now: float) -> list[SendDatagram]:
        to_flush, ack_at = self._to_flush, self._ack_at
        if self._retry_at.earliest <= now:
            to_flush.update(dict.fromkeys(self._retry_at.take_due(now)))
        # Being awake anyway, we need not wake again for an ack that is nearly due.
        while ack_at and next(iter(ack_at.values())) <= now + ACK_DELAY_MS / 2:
            self.acknowledge_now(next(iter(ack_at)))
        if not to_flush and not self._refusals:
            return []
        datagrams, self._refusals = self._refusals, []
        while to_flush and len(datagrams) < MOST_PER_POLL:
            name = next(iter(to_flush))
            del to_flush[name]
            self._flush(name, now, datagrams)
        self.counts["datagrams"] += len(datagrams)
        return datagrams

    def _flush(self, name: str, now: float, datagrams: list[SendDatagram]) -> None:
        peer = self._peers[name]
        sender = peer.sender
        if sender.exhausted(now):
            sender.abandon()
            self.news.append(Lost(name, restarted=False))
        retries = sender.retries
        loads = _pack(sender.due(now))
        if sender.retries > retries:
            self.counts["retries"] += sender.retries - retries
        self._retry_at.set(name, sender.deadline)
        self._ack_at.pop(name, None)
        while loads or peer.acks:
            fragments = loads.pop(0) if loads else ()
            acks, peer.acks = peer.acks[:_ACKS_PER_DATAGRAM], peer.acks[_ACKS_PER_DATAGRAM:]
            if not fragments:
                self.counts["acks"] += 1
            datagram = Datagram(
                self.name, self.boot, name, peer.boot, sender.oldest, tuple(acks), fragments
            )
            datagrams.append(SendDatagram(seal(datagram, self._key), peer.address))

    @property
    def deadline(self) -> float:
        if self.news or self._to_flush:
            return -inf
        retry_at = self._retry_at.earliest
        for ack_at in self._ack_at.values():
            return ack_at if ack_at < retry_at else retry_at
        return retry_at


def _pack(fragments: list[Fragment]) -> list[tuple[Fragment, ...]]:
    """Lets small fragments share datagrams."""
    loads: list[list[Fragment]] = []
    room = 0
    for fragment in fragments:
        size = len(fragment.data) + 12  # its header
        if size > room:
            loads.append([])
            room = FRAGMENT_BYTES
        loads[-1].append(fragment)
        room -= size
    return [tuple(load) for load in loads]
