"""Network namespaces without names: the kernel removes each one along with its last user."""

from __future__ import annotations

import ctypes
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from ezsegway_core.model.errors import EzSegwayError

T = TypeVar("T")

TIMEOUT_S = 60.0
_CLONE_NEWNET = 0x40000000
_PACKAGE_ROOT = Path(__file__).resolve().parents[2]


class LabError(EzSegwayError, RuntimeError):
    """The lab cannot run here, or a part of it has failed."""


def find_program(name: str) -> str | None:
    return shutil.which(name, path=_search_path())


def _search_path() -> str:
    return os.pathsep.join([os.environ.get("PATH", os.defpath), "/usr/sbin", "/sbin"])


def wait_until(condition: Callable[[], object], what: str, timeout_s: float = TIMEOUT_S) -> None:
    deadline = time.monotonic() + timeout_s
    pause = 0.005
    while not condition():
        if time.monotonic() > deadline:
            raise LabError(f"waited {timeout_s:g} s in vain for {what}")
        time.sleep(pause)
        pause = min(0.1, pause * 1.5)


def prioritise(process: subprocess.Popen[Any]) -> None:
    """Like hardware, switches and links should not wait for the apps to leave the CPU.

    Containers often forbid it. The lateness that follows shows in the probes' report.
    """
    with suppress(OSError):
        os.setpriority(os.PRIO_PROCESS, process.pid, -20)
        os.sched_setscheduler(process.pid, os.SCHED_RR, os.sched_param(1))


def cpu_ms(process: subprocess.Popen[Any]) -> float:
    """What its threads have used so far. The scheduler counts nanoseconds, not ticks."""
    total = 0
    for thread in Path(f"/proc/{process.pid}/task").glob("*"):
        with suppress(OSError):  # it has just ended
            total += int((thread / "schedstat").read_text().split()[0])
    return total / 1e6


def _unshare() -> None:
    if ctypes.CDLL(None, use_errno=True).unshare(_CLONE_NEWNET):
        raise LabError(f"cannot create a network namespace: {os.strerror(ctypes.get_errno())}")


class Namespace:
    """One thread lives in the namespace. The sockets and processes that it creates stay there."""

    def __init__(self, environment: Mapping[str, str] | None = None) -> None:
        self._environment = dict(environment or {})
        self._processes: list[subprocess.Popen[Any]] = []
        self._thread = ThreadPoolExecutor(1, "lab-namespace")
        try:
            self.thread_id: int = self.call(self._enter)
        except LabError:
            self._thread.shutdown()
            raise

    @staticmethod
    def _enter() -> int:
        _unshare()
        return int(Path("/proc/thread-self").resolve().name)

    def call(self, function: Callable[..., T], *arguments: Any) -> T:
        """Calls a function inside, to create a socket for example. It must not block."""
        return self._thread.submit(function, *arguments).result()

    def sysctl(self, name: str, value: int) -> None:
        """A setting that this kernel lacks is skipped: without IPv6 there is none to turn off."""
        path = Path("/proc/sys/net", name)
        self.call(lambda: path.exists() and path.write_text(str(value)))

    def spawn(
        self, *command: object, env: Mapping[str, str] | None = None, **options: Any
    ) -> subprocess.Popen[Any]:
        """Starts a process, which the kernel kills if this one dies. `options` are Popen's."""
        import_path = filter(None, [str(_PACKAGE_ROOT), os.environ.get("PYTHONPATH")])
        environment = {
            **os.environ,
            "PATH": _search_path(),
            "PYTHONPATH": os.pathsep.join(import_path),
            **self._environment,
            **(env or {}),
        }
        arguments = ["setpriv", "--pdeathsig", "KILL", *map(str, command)]
        options.setdefault("stdin", subprocess.DEVNULL)
        # Its own process group keeps Ctrl-C from it, so that the lab is taken down in order.
        if sys.version_info >= (3, 11):
            options["process_group"] = 0
        else:
            options["start_new_session"] = True

        def start() -> subprocess.Popen[Any]:
            process = subprocess.Popen(arguments, env=environment, **options)
            self._processes = [*(p for p in self._processes if p.returncode is None), process]
            return process

        return self.call(start)

    def spawn_logged(self, log: Path, *command: object, **options: Any) -> subprocess.Popen[Any]:
        with log.open("ab") as file:
            return self.spawn(*command, stdout=file, stderr=file, **options)

    def run(
        self, *command: object, stdin: str = "", timeout_s: float = TIMEOUT_S, urgent: bool = False
    ) -> str:
        """The command's output; LabError if it fails. An `urgent` one goes ahead of the apps."""
        pipe = subprocess.PIPE
        process = self.spawn(*command, stdin=pipe, stdout=pipe, stderr=pipe, text=True)
        if urgent:
            prioritise(process)
        try:
            output, errors = process.communicate(stdin, timeout_s)
        except subprocess.TimeoutExpired:
            process.kill()
            process.communicate()
            raise LabError(f"{command[0]} did not end within {timeout_s:g} s") from None
        if process.returncode:
            raise LabError(f"{command[0]} failed: {(errors or output).strip()}")
        return output

    def ip(self, *commands: str, urgent: bool = False) -> None:
        self.run("ip", "-batch", "-", stdin="\n".join(commands) + "\n", urgent=urgent)

    def close(self) -> None:
        self._thread.shutdown()
        for process in self._processes:
            process.kill()
        for process in self._processes:
            process.wait()
