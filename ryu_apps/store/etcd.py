"""Records in etcd, which only the holder of the leader key can write.

etcd takes 128 operations and 1.5 MiB in a request, and one commit may hold 100,000 records. So a
commit is one compressed entry of a log, written in parts, and counts once `head` includes it.
When the log has outgrown its first entry, a snapshot of all records replaces it.
"""

from __future__ import annotations

import json
import zlib
from collections import defaultdict
from typing import Any

from ryu_apps.store.etcd_gateway import Gateway, pack, unpack
from ryu_apps.store.records import (
    SCHEMA_VERSION,
    Changes,
    Deposed,
    StoreError,
    check_version,
    next_fence,
)
from ryu_apps.time_slicing import sliced, yield_if_due

PART_BYTES = 2**19
LOG_ENTRIES = 500
LOG_BYTES = 2**20
_PAGE = 64
_BEYOND = 10**15 - 1


class LeaderKey:
    """The leader key. It names the leader, and goes when that one's lease runs out."""

    def __init__(self, gateway: Gateway, prefix: str) -> None:
        self.gateway = gateway
        self.prefix = prefix
        self._key = pack(f"{prefix}/leader")
        self._lease: str | None = None

    def holder(self) -> str | None:
        found = self.gateway.call("kv/range", {"key": self._key}).get("kvs")
        return unpack(found[0].get("value", "")).decode(errors="replace") if found else None

    def take(self, name: str, seconds: int) -> bool:
        self._lease = self.gateway.call("lease/grant", {"TTL": seconds})["ID"]
        is_free = {"key": self._key, "target": "CREATE", "create_revision": 0}
        put = {"request_put": {"key": self._key, "value": pack(name), "lease": self._lease}}
        answer = self.gateway.call("kv/txn", {"compare": [is_free], "success": [put]})
        return bool(answer.get("succeeded"))

    def renew(self, timeout_s: float) -> int:
        """The seconds for which it is ours, from before this call. 0 if it is lost."""
        answer = self.gateway.call("lease/keepalive", {"ID": self._lease}, timeout_s)
        if not self.gateway.call("kv/txn", {"compare": [self._is_ours]}, timeout_s).get(
            "succeeded"
        ):
            return 0
        return int(answer["result"].get("TTL", 0))

    def release(self) -> None:
        lease, self._lease = self._lease, None
        if lease:
            self.gateway.call("lease/revoke", {"ID": lease}, 1.0)

    @property
    def _is_ours(self) -> dict[str, Any]:
        if self._lease is None:
            raise Deposed("this controller has given up its lease")
        return {"key": self._key, "target": "LEASE", "lease": self._lease}

    def transact(self, *operations: dict[str, Any]) -> None:
        request = {"compare": [self._is_ours], "success": operations}
        if not self.gateway.call("kv/txn", request).get("succeeded"):
            raise Deposed("this controller's lease in etcd has run out")


class EtcdRecords:
    """Opening it takes the next `fence`. It needs a seat that was taken, and no other after it."""

    def __init__(self, leader_key: LeaderKey) -> None:
        self._leader_key = leader_key
        self._head_key = pack(f"{leader_key.prefix}/head")
        self._head = {"version": SCHEMA_VERSION, "first": 1, "last": 0, "fence": 0}
        try:
            for item in leader_key.gateway.call("kv/range", {"key": self._head_key}).get("kvs", ()):
                self._head = json.loads(unpack(item["value"]))
            check_version(self._head["version"], f"{leader_key.prefix} in etcd")
            self.fence = self._head["fence"] = next_fence(self._head["fence"])
        except (ValueError, KeyError, TypeError):
            raise StoreError(f"{leader_key.prefix}/head in etcd is not ours") from None
        unfinished = self._span(self._head["last"] + 1, _BEYOND)
        leader_key.transact({"request_delete_range": unfinished}, self._put_head(self._head))
        self._sizes: list[int] = []

    @property
    def is_empty(self) -> bool:
        return not self._head["last"]

    def read(self) -> dict[str, str]:
        first, last = self._head["first"], self._head["last"]
        entries: dict[int, bytes] = defaultdict(bytes)
        request = {**self._span(first, last + 1), "limit": _PAGE}
        while items := self._leader_key.gateway.call("kv/range", request).get("kvs"):
            for item in items:
                entries[int(unpack(item["key"]).split(b"/")[-2])] += unpack(item["value"])
            request["key"] = pack(unpack(items[-1]["key"]) + b"\0")
        records: dict[str, str] = {}
        try:
            for number in range(first, last + 1):
                _apply(_expand(entries[number]), records)
        except (zlib.error, ValueError) as error:
            raise StoreError(f"the state in etcd is damaged: {error}") from None
        self._sizes = [len(entry) for entry in entries.values()]
        return records

    def write(self, changes: Changes) -> None:
        number, sizes = self._head["last"] + 1, self._sizes
        head = {**self._head, "last": number}
        closing = []
        if len(sizes) >= LOG_ENTRIES or sum(sizes[1:]) > max([LOG_BYTES, *sizes[:1]]):
            changes, sizes = _apply(changes, self.read()), []
            head["first"] = number
            closing.append({"request_delete_range": self._span(0, number)})
        entry = _compress(changes)
        puts = [
            {
                "request_put": {
                    "key": self._key(number, part),
                    "value": pack(entry[at:][:PART_BYTES]),
                }
            }
            for part, at in enumerate(range(0, len(entry), PART_BYTES))
        ]
        for put in puts[:-1]:
            self._leader_key.transact(put)
        self._leader_key.transact(puts[-1], self._put_head(head), *closing)
        self._head, self._sizes = head, [*sizes, len(entry)]

    def _put_head(self, head: dict[str, int]) -> dict[str, Any]:
        return {"request_put": {"key": self._head_key, "value": pack(json.dumps(head))}}

    def _key(self, entry: int, part: int = 0) -> str:
        return pack(f"{self._leader_key.prefix}/log/{entry:015}/{part:06}")

    def _span(self, first: int, beyond: int) -> dict[str, Any]:
        return {"key": self._key(first), "range_end": self._key(beyond)}


def _apply(changes: Changes, records: dict[str, str]) -> dict[str, str]:
    for key, value in changes.items():
        if value is None:
            records.pop(key, None)
        else:
            records[key] = value
    return records


def _compress(changes: Changes) -> bytes:
    """A line for each record: its key, a tab, and its text, which is empty for a deletion."""
    compressor, pieces = zlib.compressobj(1), []
    for key, value in changes.items():
        line = f"{key}\t{value or ''}\n".encode()
        for at in range(0, len(line), 2**18):
            pieces.append(compressor.compress(line[at : at + 2**18]))
            yield_if_due()
    return b"".join([*pieces, compressor.flush()])


def _expand(entry: bytes) -> Changes:
    lines = zlib.decompress(entry).decode().split("\n")[:-1]
    return {key: value or None for key, value in (line.split("\t") for line in sliced(lines))}
