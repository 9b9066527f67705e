"""A UDP socket that never blocks. What it cannot send counts as lost, and the protocol retries."""

from __future__ import annotations

import logging
import time
from contextlib import suppress
from typing import Any, Callable

import eventlet
import eventlet.hubs
import eventlet.tpool

from ezsegway_core.model.formats.topology_format import format_address
from ezsegway_core.model.network import Address
from ezsegway_core.protocol.events import DatagramReceived

LOG = logging.getLogger(__name__)
socket = eventlet.patcher.original("socket")

RECEIVE_BUFFER = 8 * 2**20
MOST_PER_READ = 4096  # so that a flood cannot starve OpenFlow
NAME_SECONDS = 30
_SO_RCVBUFFORCE = 33  # Linux: lets root pass net.core.rmem_max


class DatagramSocket:
    def __init__(self, address: Address) -> None:
        """Raises OSError if it cannot listen there."""
        family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
        self._socket = socket.socket(family, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        for option in (socket.SO_RCVBUF, socket.SO_SNDBUF, _SO_RCVBUFFORCE):
            with suppress(OSError):
                self._socket.setsockopt(socket.SOL_SOCKET, option, RECEIVE_BUFFER)
        try:
            self._socket.bind(address)
        except OSError:
            self._socket.close()
            raise
        self.address: Address = self._socket.getsockname()[:2]
        self._hosts: dict[str, tuple[str | None, float]] = {}  # its IP address, and until when
        self._failing: set[Address] = set()
        self._watch: Any = None

    def close(self) -> None:
        if self._watch:
            eventlet.hubs.get_hub().remove(self._watch)
            self._watch = None
        self._socket.close()

    def watch(self, on_readable: Callable[[], None]) -> None:
        """The event loop itself calls this, so it must `receive_all` and must never wait."""
        loop = eventlet.hubs.get_hub()
        self._watch = loop.add(
            loop.READ, self._socket.fileno(), lambda _: on_readable(), None, None
        )

    def receive_all(self) -> list[DatagramReceived]:
        received = []
        try:
            for _ in range(MOST_PER_READ):
                data, source = self._socket.recvfrom(2**16)
                if len(source) > 2:
                    source = source[0].removeprefix("::ffff:"), source[1]
                received.append(DatagramReceived(data, source))
        except OSError:
            pass
        return received

    def send(self, data: bytes, destination: Address) -> None:
        host, port = destination
        ip, expiry = self._hosts.get(host, (None, 0.0))
        if expiry < time.monotonic():
            try:
                ip = self._look_up(host, socket.AI_NUMERICHOST)
                self._hosts[host] = (ip, float("inf"))
            except (OSError, UnicodeError):
                self._hosts[host] = (ip, time.monotonic() + NAME_SECONDS)
                eventlet.spawn_n(self._resolve, destination, None if ip else data)
        if ip is None:
            return
        try:
            self._socket.sendto(data, (ip, port))
            self._failing.discard(destination)
        except OSError as error:
            self._complain(destination, error)

    def _look_up(self, host: str, flags: int = 0) -> str:
        if self._socket.family == socket.AF_INET6:
            flags |= socket.AI_V4MAPPED
        return socket.getaddrinfo(host, None, self._socket.family, flags=flags)[0][4][0]

    def _resolve(self, destination: Address, unsent: bytes | None) -> None:
        """On a real thread, since a slow name server must not hold up an update."""
        host = destination[0]
        ip = eventlet.tpool.execute(self._try_look_up, host)
        if ip is None:
            self._hosts[host] = (self._hosts[host][0], time.monotonic() + 1)
            self._complain(destination, "it has no address in the family that we listen on")
            return
        self._hosts[host] = (ip, time.monotonic() + NAME_SECONDS)
        if unsent:
            self.send(unsent, destination)

    def _try_look_up(self, host: str) -> str | None:
        with suppress(OSError, UnicodeError):
            return self._look_up(host)
        return None

    def _complain(self, destination: Address, cause: object) -> None:
        if destination not in self._failing:
            self._failing.add(destination)
            LOG.warning("cannot send to %s: %s", format_address(destination), cause)
