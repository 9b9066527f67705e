"""A process that renews the leader's lease, for as long as the leader answers or computes.

With a large state, one call of Python's own, such as a garbage collection or `json.loads`, can
outlast the lease. No thread runs meanwhile, whether green or not. So the leader only sends the
keeper its lease's id, again and again, and the keeper answers with the time until which it holds.
"""

from __future__ import annotations

import json
import os
import select
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

from ryu_apps.store.etcd_gateway import Gateway, TlsFiles, parse_endpoints
from ryu_apps.store.leader_key import LeaderKey
from ryu_apps.store.records import StoreError

BUSY_S = 60
"""A leader that has only computed for this long is taken to hang."""
_NO_LEASE = "-"


class KeptLeaderKey(LeaderKey):
    """Call `start_keeper` before `take`, and then `beat` every `beat_s` until `release`."""

    def __init__(self, urls: str, tls: TlsFiles, prefix: str, lease_s: int) -> None:
        super().__init__(Gateway(parse_endpoints(urls), tls.context()), prefix)
        self.beat_s = lease_s / 6
        self._arguments = json.dumps([urls, tls, prefix, lease_s])
        self._keeper: subprocess.Popen[bytes] | None = None
        self._channel: socket.socket | None = None

    def start_keeper(self) -> None:
        """Returns once a keeper is ready, which takes a moment if there was none."""
        if self._keeper and self._keeper.poll() is None:
            return
        if self._channel:
            self._channel.close()
        self._channel = None
        try:
            ours, theirs = socket.socketpair()
            with theirs:
                keeper = subprocess.Popen(
                    [sys.executable, "-W", "ignore", "-m", __name__, self._arguments],
                    stdin=theirs.fileno(),
                    cwd=Path(__file__).resolve().parents[2],
                    start_new_session=True,  # Ctrl-C is for the parent
                )
            if not ours.recv(1):
                raise OSError(f"it ended with status {keeper.wait()}")
        except OSError as error:
            raise StoreError(f"cannot start the process that renews the lease: {error}") from None
        ours.setblocking(False)
        self._keeper, self._channel = keeper, ours

    def beat(self) -> None:
        self.start_keeper()
        self._send(self.lease or _NO_LEASE)
        self._receive()

    def expiry(self) -> float:
        if self.ours_until <= time.monotonic():  # we may have been too busy to hear of a renewal
            self._receive()
        return self.ours_until

    def release(self) -> None:
        self._send(_NO_LEASE)
        super().release()

    def _send(self, lease: str) -> None:
        with suppress(OSError):  # the next beat replaces a keeper that has died
            if self._channel:
                self._channel.send(f"{lease}\n".encode())

    def _receive(self) -> None:
        with suppress(OSError):
            for line in self._channel.recv(2**20).splitlines() if self._channel else ():
                lease, until = line.decode().split()
                if lease == self.lease:
                    self.ours_until = float(until)  # all processes share the monotonic clock


def _cpu_ticks(pid: int) -> list[str] | None:
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2].split()[11:13]
    except OSError:
        return None


def _keep(channel: socket.socket, leader_key: LeaderKey, lease_s: int) -> None:
    leader, heard_at, ticks = os.getppid(), 0.0, None
    channel.sendall(b"\n")
    while True:
        has_beaten = select.select([channel], [], [], lease_s / 4)[0]
        earlier_ticks, ticks = ticks, _cpu_ticks(leader)
        if has_beaten:
            beats = channel.recv(2**20).decode().split()
            if not beats:
                return
            leader_key.lease, heard_at = beats[-1], time.monotonic()
        is_busy = ticks != earlier_ticks and time.monotonic() < heard_at + BUSY_S
        if (has_beaten or is_busy) and leader_key.lease != _NO_LEASE:
            with suppress(StoreError):  # the next try may be in time
                leader_key.renew(lease_s / 3)
                channel.sendall(f"{leader_key.lease} {leader_key.ours_until}\n".encode())


def main() -> None:
    urls, tls, prefix, lease_s = json.loads(sys.argv[1])
    channel = socket.socket(fileno=sys.stdin.fileno())
    channel.setblocking(True)  # eventlet made it otherwise
    with suppress(OSError):  # the leader has gone, or will say that we have
        gateway = Gateway(parse_endpoints(urls), TlsFiles(*tls).context())
        _keep(channel, LeaderKey(gateway, prefix), lease_s)


if __name__ == "__main__":
    main()
