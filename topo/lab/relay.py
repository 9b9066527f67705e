"""Joins TCP connections across the border of a namespace, or through a slow switch."""

from __future__ import annotations

import socket
import threading
from collections.abc import Callable
from contextlib import suppress

Pump = Callable[[socket.socket, socket.socket], None]


def copy(source: socket.socket, sink: socket.socket) -> None:
    with suppress(OSError):
        while data := source.recv(65536):
            sink.sendall(data)
    with suppress(OSError):
        sink.shutdown(socket.SHUT_WR)


def copy_both_ways(near: socket.socket, far: socket.socket) -> None:
    back = threading.Thread(target=copy, args=(far, near), daemon=True)
    back.start()
    copy(near, far)
    back.join()


class Relay:
    """Listens on a loopback port. Each socket belongs to the namespace that it was made in."""

    def __init__(
        self,
        listener: socket.socket,
        new_socket: Callable[[], socket.socket],
        target: tuple[str, int] | None = None,
        pump: Pump = copy_both_ways,
        port: int = 0,
    ) -> None:
        """Without a target it connects to its own address, on the other side."""
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, bool(port))
        listener.bind(("127.0.0.1", port))
        listener.listen(128)
        self.address: tuple[str, int] = listener.getsockname()
        self._listener = listener
        self._new_socket = new_socket
        self._target = target or self.address
        self._pump = pump
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self) -> None:
        with suppress(OSError), self._listener:
            while True:
                near, _ = self._listener.accept()
                threading.Thread(target=self._join, args=(near,), daemon=True).start()

    def _join(self, near: socket.socket) -> None:
        # RuntimeError: the namespace has closed meanwhile.
        with suppress(OSError, RuntimeError), near, self._new_socket() as far:
            far.connect(self._target)
            for end in (near, far):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._pump(near, far)

    def close(self) -> None:
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
