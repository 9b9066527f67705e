"""Starts the wire's process and calls it."""

from __future__ import annotations

import sys
import threading
from multiprocessing import Pipe
from pathlib import Path
from typing import Any

from topo.lab.namespace import TIMEOUT_S, LabError, Namespace, prioritise


class WireClient:
    def __init__(self, namespace: Namespace, log: Path) -> None:
        self._log = log
        self._lock = threading.Lock()
        self._pipe, theirs = Pipe()
        with theirs:
            command = (sys.executable, "-m", "topo.lab.wire", theirs.fileno())
            self.process = namespace.spawn_logged(log, *command, pass_fds=[theirs.fileno()])
        self.call("drops")  # its imports need no priority
        prioritise(self.process)

    def call(self, method: str, *arguments: Any) -> Any:
        """Calls a method of `topo.lab.wire.Wire`."""
        with self._lock:
            try:
                self._pipe.send((method, arguments))
                if self._pipe.poll(TIMEOUT_S):
                    return self._pipe.recv()
            except (EOFError, OSError):
                pass
        raise LabError(f"the lab's links have stopped: {self._log.read_text()[-2000:]}")

    def close(self) -> None:
        self._pipe.close()
