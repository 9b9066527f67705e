"""Runs long computations in other processes, where they cannot starve the app's I/O."""

from __future__ import annotations

import gc
import io
import logging
import pickle
import select
import socket
import subprocess
import sys
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any, Callable, TypeVar

import eventlet

from ezsegway_core.model.network import Topology
from ryu_apps.time_slicing import yield_if_due
from ryu_apps.workers.worker_process import LENGTH

LOG = logging.getLogger(__name__)
T = TypeVar("T")

_PATIENCE_S = 0.5
"""An outdated call gets this long to end by itself, since a new process costs as much."""
_STARTED_AHEAD = 2
_MOST_IDLE = 3
_LARGE_BYTES = 2**20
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


class _Answer(io.BytesIO):
    """Lets other green threads run between the frames of a pickle."""

    def read(self, size: int | None = -1) -> bytes:
        yield_if_due()
        if self.tell() > _LARGE_BYTES:
            # A full collection would stop everything to walk a large plan, which has no garbage.
            gc.freeze()
        return super().read(size)


class _Worker:
    def __init__(self) -> None:
        self._socket, theirs = socket.socketpair()
        with theirs:
            self.process = subprocess.Popen(
                [
                    sys.executable,
                    "-m",
                    "ryu_apps.workers.worker_process",
                    str(theirs.fileno()),
                    "planner",
                ],
                stdin=subprocess.PIPE,
                pass_fds=[theirs.fileno()],
                cwd=Path(__file__).resolve().parents[2],
                start_new_session=True,  # Ctrl-C is for the parent
            )

    def write(self, data: bytes) -> None:
        """For pickle, which calls it for each frame."""
        yield_if_due()
        self._socket.sendall(data)

    def receive(self, is_wanted: Callable[[], bool]) -> tuple[str, Any]:
        while not select.select([self._socket], [], [], _PATIENCE_S)[0]:
            if not is_wanted():
                raise Outdated
        (size,) = LENGTH.unpack(self._read(LENGTH.size))
        answer = _Answer(self._read(size))
        if size > _LARGE_BYTES:
            eventlet.spawn_after(_FROZEN_S, gc.unfreeze)
        return pickle.load(answer)

    def _read(self, size: int) -> bytes:
        pieces = []
        while size:
            pieces.append(self._socket.recv(min(size, _LARGE_BYTES)))
            if not pieces[-1]:
                raise EOFError
            size -= len(pieces[-1])
            yield_if_due()
        return b"".join(pieces)

    def end(self) -> None:
        self.process.kill()
        for stream in (self._socket, self.process.stdin):
            if stream:
                stream.close()
        self.process.wait()


class Sequel:
    """The second answer of a function that returned a `Continued`."""

    def __init__(self, receive: Callable[[Callable[[], bool]], Any]) -> None:
        self.is_wanted: Callable[[], bool] = lambda: True
        self._error: Exception | None = None
        self._thread = eventlet.spawn(self._receive, receive)

    def _receive(self, receive: Callable[[Callable[[], bool]], Any]) -> Any:
        try:
            return receive(lambda: self.is_wanted())
        except Exception as error:
            self._error = error
            return None

    def wait(self) -> Any:
        """Raises what `Workers.call` would."""
        value = self._thread.wait()
        if self._error:
            raise self._error
        return value


class Workers:
    """A process for each call that is under way. Callers see to it that those are few."""

    def __init__(self) -> None:
        self._idle = [_Worker() for _ in range(_STARTED_AHEAD)]

    def call(
        self,
        function: Callable[..., T],
        *arguments: Any,
        is_wanted: Callable[[], bool] = lambda: True,
    ) -> T:
        """Passes on InputError and Refusal. The arguments must not change meanwhile."""
        return self._exchange(self._take(), (function, arguments), is_wanted)[0]

    def begin(self, function: Callable[..., Any], *arguments: Any) -> tuple[Any, Sequel | None]:
        """A `call` of a function that may return a `Continued`."""
        return self._exchange(self._take(), (function, arguments), lambda: True)

    def _exchange(
        self, worker: _Worker, call: object, is_wanted: Callable[[], bool]
    ) -> tuple[Any, Sequel | None]:
        try:
            if call:
                _Pickler(worker).dump(call)
            how, value = worker.receive(is_wanted)
        except BaseException as error:
            worker.end()
            with suppress(OSError):  # the next call will try again, and say why not
                if len(self._idle) < _STARTED_AHEAD:
                    self._idle.insert(0, _Worker())
            if isinstance(error, (EOFError, OSError, pickle.UnpicklingError)):
                status = worker.process.returncode
                raise WorkerError(f"its process ended with status {status}") from None
            raise
        if how == "continued":
            return value, Sequel(lambda wanted: self._exchange(worker, None, wanted)[0])
        self._idle.append(worker)
        if len(self._idle) > _MOST_IDLE:
            self._idle.pop(0).end()
        if how == "returned":
            return value, None
        raise value if how == "raised" else WorkerError(value)

    def _take(self) -> _Worker:
        while self._idle:
            worker = self._idle.pop()
            if worker.process.poll() is None:
                return worker
            LOG.warning("a worker ended with status %d; replacing it", worker.process.returncode)
            worker.end()
        try:
            return _Worker()
        except OSError as error:
            raise WorkerError(f"cannot start its process: {error}") from None
