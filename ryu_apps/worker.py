"""A worker process: it computes what `ryu_apps.workers` sends it, and ends with its parent."""

from __future__ import annotations

import importlib
import os
import pickle
import socket
import sys
import threading
import traceback

from ezsegway_core.model.errors import InputError, Refusal


def _end_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


def main() -> None:
    threading.Thread(target=_end_with_parent, daemon=True).start()
    sys.setrecursionlimit(10_000)  # pickle follows chains of moves that wait for each other
    importlib.import_module("ryu_apps.intake")  # the planner loads before it is needed
    channel = socket.socket(fileno=int(sys.argv[1]))
    channel.setblocking(True)  # eventlet made it otherwise
    stream = channel.makefile("rwb")
    while True:
        try:
            function, arguments = pickle.load(stream)
        except (EOFError, OSError, pickle.UnpicklingError):
            return
        try:
            answer = pickle.dumps(("returned", function(*arguments)))
        except (InputError, Refusal) as error:
            answer = pickle.dumps(("raised", error))
        except Exception as error:
            traceback.print_exc()
            answer = pickle.dumps(("crashed", f"{type(error).__name__}: {error}"))
        stream.write(answer)
        stream.flush()


if __name__ == "__main__":
    main()
