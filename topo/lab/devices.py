"""The wire's two ends in the kernel: the switches' ports, and the management network."""

from __future__ import annotations

import ctypes
import errno
import fcntl
import os
import socket
import struct
import time
from collections.abc import Iterator

# From linux/if_packet.h, linux/if_tun.h, linux/filter.h and asm-generic/socket.h.
_ETH_P_ALL = 3
_SOL_PACKET, _STATISTICS, _AUXDATA, _QDISC_BYPASS = 263, 6, 8, 20
_SO_ATTACH_FILTER, _SO_SNDBUFFORCE, _SO_RCVBUFFORCE, _SO_TIMESTAMPNS = 26, 32, 33, 35
_VLAN_VALID = 1 << 4
_TUNSETIFF, _IFF_TUN, _IFF_NO_PI = 0x400454CA, 0x0001, 0x1000
_INCOMING_ETHERNET = [
    (0x20, 0, 0, 0xFFFFF01C),  # load the hardware type
    (0x15, 0, 3, 1),  # reject unless it is Ethernet
    (0x20, 0, 0, 0xFFFFF004),  # load the packet type
    (0x15, 1, 0, 4),  # reject if it is outgoing
    (0x06, 0, 0, 0xFFFF),
    (0x06, 0, 0, 0),
]

_BUFFER_BYTES = 256 << 20
_BATCH = 512
_TIMESPEC = struct.Struct("@ll")
_AUXILIARY = struct.Struct("@I12xHH")


class Ports:
    """One packet socket on all ports, so that frames are read in the order of their sending."""

    def __init__(self, only: str | None = None) -> None:
        self._socket = sock = socket.socket(
            socket.AF_PACKET, socket.SOCK_RAW, socket.htons(_ETH_P_ALL)
        )
        self._drops = 0
        code = b"".join(struct.pack("@HBBI", *step) for step in _INCOMING_ETHERNET)
        buffer = ctypes.create_string_buffer(code)
        program = struct.pack("@HP", len(_INCOMING_ETHERNET), ctypes.addressof(buffer))
        sock.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, program)
        sock.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, _BUFFER_BYTES)
        sock.setsockopt(socket.SOL_SOCKET, _SO_SNDBUFFORCE, _BUFFER_BYTES)
        sock.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
        sock.setsockopt(_SOL_PACKET, _AUXDATA, 1)
        # Without a queueing discipline in between, a full port shows as an error from sendto.
        sock.setsockopt(_SOL_PACKET, _QDISC_BYPASS, 1)
        sock.setblocking(False)
        if only is not None:
            sock.bind((only, _ETH_P_ALL))

    def fileno(self) -> int:
        return self._socket.fileno()

    def receive(self) -> Iterator[tuple[str, bytes, float]]:
        """Device, frame, and when the switch sent it, on the monotonic clock."""
        epoch = time.time() - time.monotonic()
        for _ in range(_BATCH):
            try:
                frame, (stamp, auxiliary), _, address = self._socket.recvmsg(2048, 128)
            except BlockingIOError:
                return
            status, tag, tag_type = _AUXILIARY.unpack(auxiliary[2])
            if status & _VLAN_VALID:  # the kernel took the outer tag off
                frame = frame[:12] + struct.pack("!HH", tag_type, tag) + frame[12:]
            seconds, nanoseconds = _TIMESPEC.unpack(stamp[2])
            yield address[0], frame, seconds + nanoseconds / 1e9 - epoch

    def send(self, device: str, frame: bytes) -> bool:
        """Whether the port is up."""
        try:
            self._socket.sendto(frame, (device, 0))
        except OSError as error:
            if error.errno == errno.ENETDOWN:
                return False
            self._drops += 1
        return True

    def drops(self) -> int:
        """All frames so far that found a buffer full, in either direction."""
        self._drops += struct.unpack("@II", self._socket.getsockopt(_SOL_PACKET, _STATISTICS, 8))[1]
        return self._drops


class Tunnel:
    def __init__(self, device: str) -> None:
        self._file = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
        request = struct.pack("@16sH22x", device.encode(), _IFF_TUN | _IFF_NO_PI)
        fcntl.ioctl(self._file, _TUNSETIFF, request)

    def fileno(self) -> int:
        return self._file

    def receive(self) -> Iterator[bytes]:
        for _ in range(_BATCH):
            try:
                yield os.read(self._file, 16384)
            except BlockingIOError:
                return

    def send(self, packet: bytes) -> None:
        os.write(self._file, packet)
