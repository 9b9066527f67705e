"""The key in etcd that names the leader, and goes when that one's lease runs out."""

from __future__ import annotations

import time
from typing import Any

import eventlet

from ryu_apps.store.etcd_gateway import Gateway, Refused, pack, unpack
from ryu_apps.store.records import Deposed

FIRST_TRY_S = 1.0
"""How long a member gets to answer a transaction. It doubles with each round of the members."""
PATIENCE_S = 30.0
_BETWEEN_ROUNDS_S = 0.1


class LeaderKey:
    def __init__(self, gateway: Gateway, prefix: str) -> None:
        self.gateway = gateway
        self.prefix = prefix
        self.lease: str | None = None
        self.ours_until = 0.0
        self._key = pack(f"{prefix}/leader")

    def expiry(self) -> float:
        """By `time.monotonic`. Until then etcd gives the key to nobody else."""
        return self.ours_until

    def holder(self, timeout_s: float = 5.0) -> str | None:
        found = self.gateway.call("kv/range", {"key": self._key}, timeout_s).get("kvs")
        return unpack(found[0].get("value", "")).decode(errors="replace") if found else None

    def take(self, name: str, seconds: int) -> bool:
        self.ours_until = time.monotonic() + seconds
        self.lease = self.gateway.call("lease/grant", {"TTL": seconds}, seconds / 3)["ID"]
        is_free = {"key": self._key, "target": "CREATE", "create_revision": 0}
        put = {"request_put": {"key": self._key, "value": pack(name), "lease": self.lease}}
        answer = self.gateway.call("kv/txn", {"compare": [is_free], "success": [put]}, seconds / 3)
        # A try that timed out may have taken it.
        return bool(answer.get("succeeded")) or self.is_ours()

    def renew(self, timeout_s: float) -> None:
        asked_at = time.monotonic()
        answer = self.gateway.call("lease/keepalive", {"ID": self.lease}, timeout_s)
        seconds = int(answer["result"].get("TTL", 0))
        answer = self.gateway.call("kv/txn", {"compare": [self._has_our_lease]}, timeout_s)
        self.ours_until = asked_at + seconds if answer.get("succeeded") else 0.0

    def is_ours(self) -> bool:
        """As a majority of the members see it, at some moment during this call."""
        return bool(self.transact([], [], []).get("succeeded"))

    def release(self) -> None:
        lease, self.lease, self.ours_until = self.lease, None, 0.0
        if lease:
            self.gateway.call("lease/revoke", {"ID": lease}, 1.0)

    def transact(
        self, compare: list[Any], success: list[Any], failure: list[Any]
    ) -> dict[str, Any]:
        """A transaction that also needs the key to be ours. It is repeated until etcd answers.

        Raises Deposed if there is no answer while the lease lasts.
        """
        conditions = [self._has_our_lease, *compare]
        request = {"compare": conditions, "success": success, "failure": failure}
        give_up_at, timeout_s = time.monotonic() + PATIENCE_S, FIRST_TRY_S
        while True:
            try:
                return self.gateway.call("kv/txn", request, timeout_s)
            except Deposed as error:
                left_s = min(give_up_at, self.expiry()) - time.monotonic()
                if left_s <= 0 or isinstance(error, Refused):
                    raise
            eventlet.sleep(_BETWEEN_ROUNDS_S)
            timeout_s = min(2 * timeout_s, max(left_s, FIRST_TRY_S))

    @property
    def _has_our_lease(self) -> dict[str, Any]:
        if self.lease is None:
            raise Deposed("this controller has given up its lease")
        return {"key": self._key, "target": "LEASE", "lease": self.lease}
