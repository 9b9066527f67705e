"""Sends probes into a port of the switch, and takes them back, on an interface of this machine."""

from __future__ import annotations

import os
import socket
import struct
import sys
from collections.abc import Iterator
from contextlib import suppress

from ezsegway_core.model.errors import InputError, Refusal
from ezsegway_core.model.update_status import UpdateStatus

ETHER_TYPE = 0x88B5
"""IEEE 802 keeps it for local experiments."""

_FRAME = struct.Struct("!6s6sHQ38x")
_SOL_PACKET, _PACKET_ADD_MEMBERSHIP, _PACKET_MR_UNICAST = 263, 1, 3  # linux/if_packet.h


def random_address() -> bytes:
    """Unicast, and locally administered."""
    return b"\x02" + os.urandom(5)


class ProbePort:
    def __init__(self, interface: str) -> None:
        if sys.platform != "linux":
            raise Refusal("to send probes needs Linux")
        self.interface = interface
        self.address = random_address()
        """The destination of every probe."""
        self.sent = 0
        try:
            index = socket.if_nametoindex(interface)
        except (OSError, ValueError):
            raise InputError(f"--interface: this machine has no {interface!r}") from None
        try:
            self.socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
        except PermissionError:
            raise Refusal("to send probes needs root, or CAP_NET_RAW") from None
        # Bound to one type, it hears only frames that arrive, and not its own as they leave.
        self.socket.bind((interface, ETHER_TYPE))
        membership = struct.pack("iHH8s", index, _PACKET_MR_UNICAST, 6, self.address)
        self.socket.setsockopt(_SOL_PACKET, _PACKET_ADD_MEMBERSHIP, membership)
        self.socket.setblocking(False)

    def close(self) -> None:
        self.socket.close()

    def send(self, source: bytes) -> None:
        """Probes are numbered from 0."""
        try:
            self.socket.send(_FRAME.pack(self.address, source, ETHER_TYPE, self.sent))
        except OSError as error:
            raise Refusal(
                f"cannot send on {self.interface}: {error.strerror}", UpdateStatus.FAILED
            ) from None
        self.sent += 1

    def receive(self) -> Iterator[tuple[int, bytes]]:
        """The number and the source address of each probe that has come back."""
        with suppress(BlockingIOError):
            while True:
                frame = self.socket.recv(_FRAME.size).ljust(_FRAME.size, b"\0")
                destination, source, _, number = _FRAME.unpack(frame)
                if destination == self.address:
                    yield number, source
