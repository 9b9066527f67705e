"""One UDP datagram: "ez", the wire version, a MessagePack array, and an HMAC over all three."""

from __future__ import annotations

import hmac
from functools import lru_cache
from typing import NamedTuple

from ezsegway_core.protocol.codec import pack, unpack
from ezsegway_core.protocol.validators import (
    Malformed,
    many,
    octets,
    optional,
    reader,
    record,
    text,
    unsigned,
)

WIRE_VERSION = 1
_PREFIX = b"ez" + bytes([WIRE_VERSION])
_MAC_BYTES = 16
_REJECTION = b"ez!"

WRONG_KEY = "wrong key"
WRONG_NAME = "meant for another switch"
_REASONS = (WRONG_KEY, WRONG_NAME)


class Fragment(NamedTuple):
    """Part `part` of the `parts` of a message. They have consecutive numbers."""

    number: int
    part: int
    parts: int
    data: bytes


class Datagram(NamedTuple):
    """A `boot` is drawn anew at each start of a process, so no recording outlives either end."""

    sender: str
    sender_boot: int
    receiver: str
    receiver_boot: int
    oldest: int
    """The sender has no fragment below this number left to send."""
    acks: tuple[int, ...] = ()
    fragments: tuple[Fragment, ...] = ()
    refused: tuple[int, int] | None = None
    """The boot and fragment number of a datagram that was meant for another boot of the sender."""


_number = unsigned(64)
_shape = reader(
    Datagram,
    *(text, _number, text, _number, _number, many(_number)),
    many(record(Fragment, _number, _number, _number, octets)),
    optional(record(tuple, _number, _number)),
)


@lru_cache(maxsize=4)
def _keyed(key: bytes) -> hmac.HMAC:
    return hmac.new(key, digestmod="sha256")


def _mac(key: bytes, body: bytes) -> bytes:
    mac = _keyed(key).copy()  # to set up a new one takes as long as the rest
    mac.update(body)
    return mac.digest()[:_MAC_BYTES]


def seal(datagram: Datagram, key: bytes) -> bytes:
    body = _PREFIX + pack(datagram)
    return body + _mac(key, body)


def unseal(data: bytes, key: bytes) -> Datagram:
    """Raises Malformed. Nothing is parsed before it is known to come from a holder of the key."""
    body, mac = data[:-_MAC_BYTES], data[-_MAC_BYTES:]
    if not body.startswith(_PREFIX):
        raise Malformed(f"not wire version {WIRE_VERSION}")
    if not hmac.compare_digest(mac, _mac(key, body)):
        raise Malformed(WRONG_KEY)
    return _shape(unpack(body[len(_PREFIX) :]))


def rejection(name: str, reason: str) -> bytes:
    """Tells a sender why the station that it knows by this name drops its datagrams.

    It cannot be authenticated, so it is only ever a hint for people. It is shorter than any
    datagram to that name and is never answered, so it amplifies nothing.
    """
    return _REJECTION + bytes([_REASONS.index(reason)]) + name.encode()


def read_rejection(data: bytes) -> tuple[str, str] | None:
    """The name and the reason, if it is one."""
    if data.startswith(_REJECTION) and data[3:] and data[3] < len(_REASONS):
        return data[4:].decode(errors="replace"), _REASONS[data[3]]
    return None
