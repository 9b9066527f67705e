"""One timer for a green thread that wakes often, at less cost than eventlet's own.

eventlet makes an object for each wait, and wakes the process even for a timer that was cancelled.
An `Alarm` only shortens the event loop's sleep. It rings after the loop has served every socket
that is ready, so its thread finds all news at once.
"""

from __future__ import annotations

import time
from math import inf
from typing import Any

import eventlet
import eventlet.hubs
import greenlet

_PRECISE_S = 0.02
"""Below this, a millisecond's rounding would matter."""


class Alarm:
    def __init__(self) -> None:
        self._at = inf
        self._is_rung = False
        self._sleeper: Any = None
        self._loop: Any = None

    def ring(self) -> None:
        """Ends the sleep soon, or else the next one."""
        self._is_rung = True

    def sleep_until(self, monotonic_s: float) -> None:
        """However soon that is, other threads and the sockets get their turn."""
        if self._loop is None:
            self._attach(eventlet.hubs.get_hub())
        self._at, self._sleeper = monotonic_s, greenlet.getcurrent()
        try:
            self._loop.switch()
        finally:
            self._sleeper, self._is_rung = None, False

    def _attach(self, loop: Any) -> None:
        self._loop, wait = loop, loop.wait
        _sharpen_timers(loop)

        def wait_or_ring(seconds: float) -> None:
            if self._sleeper is not None:
                left = 0.0 if self._is_rung else self._at - time.monotonic()
                if left < seconds:
                    seconds = left if left > 0 else 0.0
            wait(seconds)
            if self._sleeper is not None and (self._is_rung or self._at <= time.monotonic()):
                self._sleeper.switch()

        loop.wait = wait_or_ring


def _sharpen_timers(loop: Any) -> None:
    """epoll rounds each timeout up to a millisecond. select, waiting on the epoll, does not."""
    epoll = getattr(loop, "poll", None)
    if epoll is None or not hasattr(epoll, "fileno"):
        return
    select, watched = eventlet.patcher.original("select").select, [epoll.fileno()]

    def do_poll(seconds: float) -> Any:
        if 0 < seconds < _PRECISE_S:
            if not select(watched, (), (), seconds)[0]:
                return ()
            seconds = 0
        return epoll.poll(seconds, 64)

    loop.do_poll = do_poll
