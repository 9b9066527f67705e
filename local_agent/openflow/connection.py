"""A short way to and from a switch, beside the framework's own.

The framework reads eight bytes at a time, and passes each message through two queues and three
green threads. A `Connection` takes the place of its socket. It reads all that has come, shows
each message to one listener at once, and hands the framework those that other apps may want.
"""

from __future__ import annotations

import logging
import socket
import ssl
from collections import deque
from contextlib import suppress
from struct import Struct
from typing import Any, Callable

import eventlet
import eventlet.hubs
import greenlet

LOG = logging.getLogger(__name__)

MOST_UNSENT_BYTES = 2**24
"""Beyond this, who writes has to wait for the switch."""
_READ_BYTES = 2**16
_HEADER = Struct("!xBHI")  # type, length, xid

Listener = Callable[[int, int, bytes], bool]
"""Gets a message's type, xid and bytes, and says whether it concerns nobody else."""


class Connection:
    def __init__(self, green: Any) -> None:
        self.listener: Listener | None = None
        self.private_xids: set[int] = set()
        """Answers to these never reach the framework, even if their listener has gone."""
        self._green = green
        # TLS keeps data of its own, so only a plain socket can be used without eventlet's help.
        self._plain = None if isinstance(green, ssl.SSLSocket) else getattr(green, "fd", None)
        self._partial = b""
        self._for_framework = bytearray()
        self._unsent: deque[bytes] = deque()
        self._unsent_bytes = 0
        self._flusher: Any = None
        self._has_spoken = False

    def __getattr__(self, name: str) -> Any:
        return getattr(self._green, name)

    def shutdown(self, how: int) -> None:
        """The framework closes its half, and waits for the switch. That may never answer."""
        eventlet.spawn_after(self._green.gettimeout() or 0, self._stop_reading)
        self._green.shutdown(how)

    def _stop_reading(self) -> None:
        with suppress(OSError, ValueError):
            self._green.shutdown(socket.SHUT_RD)

    def recv(self, size: int) -> bytes:
        """The framework's reading thread spends its time in here, and so runs the listener."""
        if self._plain and not self._for_framework:
            self._read_plain(self._plain)
        elif not self._plain:
            while not self._for_framework and (data := self._green.recv(_READ_BYTES)):
                self._take(data)
        data = bytes(self._for_framework[:size])
        del self._for_framework[:size]
        return data

    def _read_plain(self, plain: socket.socket) -> None:
        """Stays registered with the event loop, which saves three system calls for each read."""
        loop, thread = eventlet.hubs.get_hub(), greenlet.getcurrent()
        watch = loop.add(loop.READ, plain.fileno(), thread.switch, thread.throw, lambda: None)
        try:
            while not self._for_framework:
                loop.switch()
                try:
                    data = plain.recv(_READ_BYTES)
                except BlockingIOError:
                    continue
                if not data:
                    return
                self._take(data)
        finally:
            loop.remove(watch)

    def _take(self, data: bytes) -> None:
        data, start = self._partial + data, 0
        self._has_spoken = True
        while len(data) - start >= _HEADER.size:
            kind, length, xid = _HEADER.unpack_from(data, start)
            end = start + max(length, _HEADER.size)  # as the framework reads a length too short
            if end > len(data):
                break
            message, start = data[start:end], end
            is_private = xid in self.private_xids
            try:
                is_private |= bool(self.listener and self.listener(kind, xid, message))
            except Exception:
                LOG.exception("an OpenFlow message of type %d could not be handled", kind)
            if not is_private:
                self._for_framework += message
        self._partial = data[start:]

    def write(self, data: bytes) -> None:
        """Sends at once what the kernel takes, and the rest in the background. It never waits."""
        if self._plain and not self._unsent:
            try:  # noqa: SIM105 (`suppress` is three more calls, for each write)
                data = data[self._plain.send(data) :]
            except OSError:
                pass  # if it is more than a full buffer, the flusher will find out
        if data:
            self._unsent.append(bytes(data))
            self._unsent_bytes += len(data)
            if self._flusher is None:  # a thread that has yet to start is false too
                self._flusher = eventlet.spawn(self._flush)

    def wait_for_room(self, most_unsent: int = MOST_UNSENT_BYTES) -> None:
        while self._unsent_bytes > most_unsent:
            self._flusher.wait()

    def sendall(self, data: bytes) -> None:
        self.write(data)
        self.wait_for_room(0)

    def _send_patiently(self, data: bytes) -> None:
        """A slow switch may make no room for longer than the timeout, while it answers barriers."""
        rest = memoryview(data)
        while rest:
            self._has_spoken = False
            try:
                rest = rest[self._green.send(rest) :]
            except OSError as error:
                # eventlet has timeout classes of its own, and under TLS raises an SSLError.
                if not (self._has_spoken and "timed out" in str(error)):
                    raise

    def _flush(self) -> None:
        try:
            while self._unsent:
                self._send_patiently(self._unsent[0])
                self._unsent_bytes -= len(self._unsent.popleft())
        except (OSError, EOFError, ValueError) as error:
            # Nothing may follow a message that is cut short. The switch will call again.
            LOG.debug("cannot send to a switch: %s", error)
            with suppress(OSError, ValueError):
                self.shutdown(socket.SHUT_WR)
        finally:
            self._unsent.clear()
            self._unsent_bytes, self._flusher = 0, None
