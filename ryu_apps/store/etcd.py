"""Records in etcd, which only the holder of the leader key can write.

etcd takes 128 operations and 1.5 MiB in a request, and one commit may hold 100,000 records. So a
commit is one compressed entry of a log, written in parts, and counts once `head` includes it.
When the log has outgrown its first entry, a snapshot of all records replaces it.

A request that has timed out may have been applied, or may be applied much later. So every write,
even of a part, also puts `head`, and holds only if `head` is as the write before left it. Of all
the copies of a write, one at most is applied, and none after a later write. No two writes put the
same text in `head`, so a copy that is turned down can tell whether another one was applied.
"""

from __future__ import annotations

import json
import logging
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from ryu_apps.store.etcd_gateway import (
    OPERATIONS,
    REQUEST_BYTES,
    RESPONSE_BYTES,
    Gateway,
    Refused,
    pack,
    unpack,
)
from ryu_apps.store.leader_key import LeaderKey
from ryu_apps.store.records import (
    SCHEMA_VERSION,
    Changes,
    Deposed,
    WrongStore,
    check_version,
    next_fence,
)
from ryu_apps.store.sqlite import write_backup
from ryu_apps.time_slicing import yield_if_due

LOG = logging.getLogger(__name__)

PART_BYTES = 2**19
LOG_ENTRIES = 500
LOG_BYTES = 2**20
_PAGE = RESPONSE_BYTES // REQUEST_BYTES
_BEYOND = 10**15 - 1
_CHECK_S = 2.0


def check_members(gateway: Gateway, prefix: str) -> None:
    """Sends each member our largest request, under a condition that never holds.

    Raises Deposed if none takes it. Otherwise it logs those that do not.
    """
    never = {"key": pack(f"{prefix}/check"), "target": "VERSION", "result": "LESS", "version": 0}
    puts = [
        {"request_put": {"key": pack(f"{prefix}/check/{n}"), "value": pack(bytes(size))}}
        for n, size in enumerate([PART_BYTES, *[2**10] * (OPERATIONS - 1)])
    ]
    members, faults = gateway.members(), []
    for member in members:
        try:
            member.call("kv/txn", {"compare": [never], "success": puts}, _CHECK_S)
        except Deposed as error:
            faults.append(error)
    if len(faults) == len(members):
        raise max(faults, key=lambda fault: isinstance(fault, Refused))
    for fault in faults:
        LOG.warning("%s", fault)


class EtcdRecords:
    """Opening it takes the next `fence`. It needs the leader key, and lasts for one lease."""

    def __init__(self, leader_key: LeaderKey) -> None:
        self._leader_key = leader_key
        self._head_key = pack(f"{leader_key.prefix}/head")
        self._head: dict[str, Any] = {"version": SCHEMA_VERSION, "first": 1, "last": 0, "fence": 0}
        self._revision: int | None = 0
        """When `head` last changed. None from the start of a write until its outcome is known."""
        self._writes = 0
        self._lease = leader_key.lease
        self._entries: list[bytes] | None = None
        """The log, once it has been fetched."""
        try:
            for item in self._fetch({"key": self._head_key}):
                self._head = json.loads(unpack(item["value"]))
                self._revision = int(item["mod_revision"])
            check_version(self._head["version"], f"{leader_key.prefix} in etcd")
            head = {**self._head, "fence": next_fence(self._head["fence"])}
            unfinished = self._span(head["last"] + 1, _BEYOND)
        except (ValueError, KeyError, TypeError):
            raise WrongStore(f"{leader_key.prefix}/head in etcd is not ours") from None
        self._advance(head, {"request_delete_range": unfinished})

    @property
    def fence(self) -> int:
        return self._head["fence"]

    @property
    def is_empty(self) -> bool:
        return not self._head["last"]

    def seed(self, records: dict[str, str], fence: int) -> None:
        """Takes over another store's records, and goes on above its fence."""
        self._advance({**self._head, "fence": max(self.fence, fence + 1)})
        if state := {key: value for key, value in records.items() if key != "fence"}:
            self.write(state)

    def read(self) -> dict[str, str]:
        return _replay(self._log())

    def back_up(self, path: Path) -> None:
        entries = self._log()
        if not self._leader_key.is_ours():  # or the next leader may have written more
            raise Deposed("this controller's lease in etcd has run out")
        write_backup(path, _replay(entries), self.fence)

    def write(self, changes: Changes) -> None:
        number, kept = self._head["last"] + 1, self._log()
        head = {**self._head, "last": number}
        closing = []
        sizes = [len(entry) for entry in kept]
        if len(sizes) >= LOG_ENTRIES or sum(sizes[1:]) > max([LOG_BYTES, *sizes[:1]]):
            changes, kept = _apply(changes.items(), _replay(kept)), []
            head["first"] = number
            closing.append({"request_delete_range": self._span(0, number)})
        entry = _compress(changes)
        for part, at in enumerate(range(0, len(entry), PART_BYTES)):
            value = pack(entry[at : at + PART_BYTES])
            put = {"request_put": {"key": self._key(number, part), "value": value}}
            if at + PART_BYTES < len(entry):
                self._advance(self._head, put)
            else:
                self._advance(head, put, *closing)
        self._entries = [*kept, entry]

    def _advance(self, head: dict[str, Any], *operations: dict[str, Any]) -> None:
        """Puts `head` and applies the operations, once. After it has raised, it always raises."""
        if self._revision is None:
            raise Deposed("an earlier write to etcd has failed")
        self._writes += 1
        text = pack(json.dumps({**head, "write": f"{self._lease}/{self._writes}"}))
        is_next = {"key": self._head_key, "target": "MOD", "mod_revision": self._revision}
        put = {"request_put": {"key": self._head_key, "value": text}}
        self._revision = None
        try:
            answer = self._leader_key.transact(
                [is_next], [*operations, put], [{"request_range": {"key": self._head_key}}]
            )
        except Deposed as error:  # even one that says that etcd is full may have been applied
            raise Deposed(f"{error}; the write may have been applied") from None
        if answer.get("succeeded"):
            self._revision = int(answer["header"]["revision"])
        elif (found := _items(answer)) and found[0].get("value") == text:
            self._revision = int(found[0]["mod_revision"])
        else:
            raise Deposed(
                "this controller's lease in etcd has run out, or another has written there; "
                "the write may have been applied before that"
            )
        self._head = head

    def _log(self) -> list[bytes]:
        if self._entries is None:
            first, beyond = self._head["first"], self._head["last"] + 1
            parts: dict[int, list[bytes]] = defaultdict(list)
            request = {**self._span(first, beyond), "limit": _PAGE}
            while items := self._fetch(request):
                for item in items:
                    parts[int(unpack(item["key"]).split(b"/")[-2])].append(unpack(item["value"]))
                    yield_if_due()
                request["key"] = pack(unpack(items[-1]["key"]) + b"\0")
            self._entries = [b"".join(parts[number]) for number in range(first, beyond)]
        return self._entries

    def _fetch(self, request: dict[str, Any]) -> list[dict[str, Any]]:
        """Only while the leader key is ours, so that nobody changes the log between two pages."""
        answer = self._leader_key.transact([], [{"request_range": request}], [])
        if not answer.get("succeeded"):
            raise Deposed("this controller's lease in etcd has run out")
        return _items(answer)

    def _key(self, entry: int, part: int = 0) -> str:
        return pack(f"{self._leader_key.prefix}/log/{entry:015}/{part:06}")

    def _span(self, first: int, beyond: int) -> dict[str, Any]:
        return {"key": self._key(first), "range_end": self._key(beyond)}


def _items(answer: dict[str, Any]) -> list[dict[str, Any]]:
    return answer["responses"][0]["response_range"].get("kvs", [])


def _replay(entries: list[bytes]) -> dict[str, str]:
    records: dict[str, str] = {}
    try:
        for entry in entries:
            _apply(_expand(entry), records)
    except (zlib.error, ValueError) as error:
        raise WrongStore(f"the state in etcd is damaged: {error}") from None
    return records


def _apply(changes: Iterable[tuple[str, str | None]], records: dict[str, str]) -> dict[str, str]:
    for key, value in changes:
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


def _expand(entry: bytes) -> Iterator[tuple[str, str | None]]:
    """Piece by piece, since a snapshot may expand to hundreds of megabytes."""
    decompressor, unended = zlib.decompressobj(), bytearray()
    for at in range(0, len(entry), 2**15):
        *ends, rest = decompressor.decompress(entry[at : at + 2**15]).split(b"\n")
        for end in ends:
            key, value = (unended + end).decode().split("\t")
            unended.clear()
            yield key, value or None
        unended += rest
        yield_if_due()
    if not decompressor.eof:
        raise ValueError("an entry of its log is missing or cut short")
