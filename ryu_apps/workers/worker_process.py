"""A worker process: it computes what the `pool` sends it, and ends with its parent."""

from __future__ import annotations

import gc
import importlib
import os
import pickle
import socket
import sys
import threading
import traceback
from struct import Struct
from typing import Any, Callable, NamedTuple

from ezsegway_core.model.errors import InputError, Refusal
from ezsegway_core.plan.gc_pause import gc_paused

LENGTH = Struct("!Q")
"""It comes before each answer, which is a pickle of how the call ended and its value."""


class Continued(NamedTuple):
    """What a function returns to give one answer at once, and go on to compute a second."""

    value: Any
    sequel: Callable[[], Any]


def _end_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


def _answer(channel: socket.socket, function: Callable[..., Any], *arguments: Any) -> None:
    sequel = None
    try:
        value = function(*arguments)
        if isinstance(value, Continued):
            value, sequel = value
        answer = pickle.dumps(("continued" if sequel else "returned", value))
    except (InputError, Refusal) as error:
        answer = pickle.dumps(("raised", error))
    except Exception as error:
        traceback.print_exc()
        answer, sequel = pickle.dumps(("crashed", f"{type(error).__name__}: {error}")), None
    channel.sendall(LENGTH.pack(len(answer)) + answer)
    if sequel:
        _answer(channel, sequel)


def main() -> None:
    threading.Thread(target=_end_with_parent, daemon=True).start()
    sys.setrecursionlimit(10_000)  # pickle follows chains of moves that wait for each other
    for module in (
        "ryu_apps.workers.parse_update",
        "ezsegway_core.control.report.timeline",
    ):  # before they are needed
        importlib.import_module(module)
    gc.freeze()
    channel = socket.socket(fileno=int(sys.argv[1]))
    channel.setblocking(True)  # eventlet made it otherwise
    stream = channel.makefile("rb")
    while True:
        with gc_paused():
            try:
                function, arguments = pickle.load(stream)
            except (EOFError, OSError, pickle.UnpicklingError):
                return
            _answer(channel, function, *arguments)


if __name__ == "__main__":
    # Under its own name, or it would not recognise a Continued that another module has made.
    importlib.import_module("ryu_apps.workers.worker_process").main()
