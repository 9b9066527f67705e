"""A listening socket that outlasts a shortage of file descriptors or memory."""

from __future__ import annotations

import errno
import logging
from typing import Any

import eventlet

LOG = logging.getLogger(__name__)

RETRY_S = 0.1
_CLOSED = (errno.EBADF, errno.EINVAL, errno.ENOTSOCK)


class ListeningSocket:
    """The accept loops of eventlet and Ryu end for good at the first error, so they get none."""

    def __init__(self, socket: Any, purpose: str) -> None:
        self._socket = socket
        self._purpose = purpose

    def __getattr__(self, name: str) -> Any:
        return getattr(self._socket, name)

    def accept(self) -> Any:
        logged = None
        while True:
            try:
                return self._socket.accept()
            except OSError as error:
                if error.errno in _CLOSED:
                    raise
                if error.errno != logged:
                    logged = error.errno
                    LOG.error("cannot accept a connection for %s: %s", self._purpose, error)
            eventlet.sleep(RETRY_S)
