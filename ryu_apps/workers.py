"""Runs long computations in other processes, where they cannot starve the app's I/O."""

from __future__ import annotations

import gc
import logging
import pickle
import select
import socket
import subprocess
import sys
from dataclasses import fields
from pathlib import Path
from typing import Any, Callable, TypeVar

import eventlet
from eventlet.semaphore import Semaphore

from ezsegway_core.model.network import Topology
from ryu_apps.pacing import breathe

LOG = logging.getLogger(__name__)
T = TypeVar("T")

_PATIENCE_S = 0.5
"""An outdated call gets this long to end by itself, since a new process costs as much."""
_LARGE_BYTES = 2**19
_FROZEN_S = 60


class WorkerError(Exception):
    """The computation crashed, or its process ended."""


class Outdated(Exception):
    """Nobody wants the result any more."""


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        # Without its caches, which are large, and which others fill while we pause.
        if type(value) is Topology:
            return Topology, tuple(getattr(value, field.name) for field in fields(value))
        return NotImplemented


class _Worker:
    """Also the file that pickle uses, which lets other green threads run between its frames."""

    def __init__(self, name: str) -> None:
        self._socket, theirs = socket.socketpair()
        with theirs:
            self.process = subprocess.Popen(
                [sys.executable, "-m", "ryu_apps.worker", str(theirs.fileno()), name],
                stdin=subprocess.PIPE,
                pass_fds=[theirs.fileno()],
                cwd=Path(__file__).resolve().parent.parent,
                start_new_session=True,  # Ctrl-C is for the parent
            )
        self._received = 0
        self._incoming = self._socket.makefile("rb")
        self.readline, self.readinto = self._incoming.readline, self._incoming.readinto

    def write(self, data: bytes) -> None:
        breathe()
        self._socket.sendall(data)

    def read(self, size: int) -> bytes:
        breathe()
        self._received += size
        if self._received > _LARGE_BYTES:
            # A full collection would stop everything to walk a large plan, which has no garbage.
            gc.freeze()
        return self._incoming.read(size)

    def exchange(self, call: object, is_wanted: Callable[[], bool]) -> tuple[str, Any]:
        _Pickler(self).dump(call)
        while not select.select([self._socket], [], [], _PATIENCE_S)[0]:
            if not is_wanted():
                raise Outdated
        self._received = 0
        try:
            return pickle.load(self)
        finally:
            if self._received > _LARGE_BYTES:
                eventlet.spawn_after(_FROZEN_S, gc.unfreeze)

    def end(self) -> None:
        self.process.kill()
        for stream in (self._incoming, self._socket, self.process.stdin):
            if stream:
                stream.close()
        self.process.wait()


class Workers:
    """Up to `size` processes, of which one is started ahead. `ps` shows their `name`."""

    def __init__(self, name: str, size: int) -> None:
        self._name = name
        self._turns = Semaphore(size)
        self._idle = [_Worker(self._name)]

    def call(
        self,
        function: Callable[..., T],
        *arguments: Any,
        is_wanted: Callable[[], bool] = lambda: True,
    ) -> T:
        """Passes on InputError and Refusal. The arguments must not change meanwhile."""
        with self._turns:
            worker = self._take()
            try:
                how, value = worker.exchange((function, arguments), is_wanted)
            except BaseException as error:
                worker.end()
                self._idle.append(_Worker(self._name))
                if isinstance(error, (EOFError, OSError, pickle.UnpicklingError)):
                    status = worker.process.returncode
                    raise WorkerError(f"its process ended with status {status}") from None
                raise
            self._idle.append(worker)
        if how == "returned":
            return value
        raise value if how == "raised" else WorkerError(value)

    def _take(self) -> _Worker:
        while self._idle:
            worker = self._idle.pop()
            if worker.process.poll() is None:
                return worker
            LOG.warning("a worker ended with status %d; replacing it", worker.process.returncode)
            worker.end()
        return _Worker(self._name)
