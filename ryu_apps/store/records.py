"""The controller's Store, on any place that keeps texts under keys.

The keys are `revision`, `topology`, `prefixes`, `leftovers`, `flow/ID` and `update/NUMBER/FIELD`.
"""

from __future__ import annotations

import json
import time
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any, Optional, Protocol

from ezsegway_core.control.store import Deposed as Deposed
from ezsegway_core.control.store import StoredState, Transaction
from ezsegway_core.control.store import StoreError as StoreError
from ezsegway_core.control.updates import Patch, Request, Update
from ezsegway_core.model.flows import Configuration
from ezsegway_core.model.update_status import UpdateStatus
from ryu_apps.store.serialization import decode, encode
from ryu_apps.time_slicing import sliced, sliced_json

SCHEMA_VERSION = 1

Changes = Mapping[str, Optional[str]]
"""None deletes its key."""

_UPDATE_FIELDS = [field.name for field in fields(Update)]
_PLAIN_JSON = ("result", "timeline")


class WrongStore(StoreError):
    """What the settings name is no store that we can read, and will not become one by waiting."""


class Records(Protocol):
    def read(self) -> dict[str, str]:
        """In the order in which the keys were first written."""

    def write(self, changes: Changes) -> None:
        """All or nothing, and durable once it returns. Raises StoreError.

        It raises Deposed if the changes may have been applied all the same.
        """

    def back_up(self, path: Path) -> None:
        """Makes the empty file a SQLite store, with the records as some write left them.

        Writes go on meanwhile. Raises StoreError.
        """


def next_fence(last: int) -> int:
    """The clock keeps it rising when the store was lost, and the store when the clock was."""
    return max(last + 1, time.time_ns() // 10**6)


def check_version(version: int, place: str) -> None:
    if version > SCHEMA_VERSION:
        raise WrongStore(
            f"{place} has schema version {version}, from a newer release; "
            f"this one reads up to version {SCHEMA_VERSION}"
        )


class RecordStore:
    """Writes only the flows, and the fields of an update, that have changed."""

    def __init__(self, records: Records) -> None:
        self._records = records
        self._written: dict[int, dict[str, object]] = {}
        """For each update that may still change: its fields' texts, or the large frozen values."""

    def load(self) -> StoredState:
        records = self._records.read()
        try:
            return _read_state(records)
        except (ValueError, TypeError, KeyError) as error:
            raise WrongStore(f"the stored state is damaged: {error!r}") from None

    def commit(self, transaction: Transaction) -> None:
        changes: dict[str, str | None] = {"revision": encode(transaction.revision)}
        if transaction.topology:
            changes["topology"] = encode(transaction.topology)
        if transaction.leftovers is not None:
            changes["leftovers"] = encode(transaction.leftovers)
        if patch := transaction.installed:
            for name, flow in sliced(patch.flows.items()):
                changes[f"flow/{name}"] = encode(flow) if flow else None
            if patch.prefixes is not None:
                changes["prefixes"] = encode(patch.prefixes)
        written = {update.id: self._add_update(update, changes) for update in transaction.updates}
        for update in transaction.timelines:
            changes[f"update/{update.id}/timeline"] = sliced_json(update.timeline)
            self._written.get(update.id, {}).pop("timeline", None)
        for number in transaction.forgotten:
            changes.update({f"update/{number}/{name}": None for name in _UPDATE_FIELDS})
        self._records.write(changes)
        self._written.update(written)
        for update in transaction.updates:
            if not update.is_open:
                del self._written[update.id]

    def _add_update(self, update: Update, changes: dict[str, str | None]) -> dict[str, object]:
        earlier = self._written.get(update.id, {})
        written: dict[str, object] = {}
        for name in _UPDATE_FIELDS:
            value, key = getattr(update, name), f"update/{update.id}/{name}"
            if isinstance(value, (Request, Patch)):
                written[name] = value
                if earlier.get(name) is not value:
                    changes[key] = encode(value)
            else:
                text = sliced_json(value) if name in _PLAIN_JSON else encode(value)
                written[name] = text
                if earlier.get(name) != text:
                    changes[key] = text
        return written


def _read_state(records: dict[str, str]) -> StoredState:
    flows = {}
    updates: dict[int, dict[str, Any]] = defaultdict(dict)
    for key, text in sliced(records.items()):
        kind, _, rest = key.partition("/")
        if kind == "flow":
            flows[rest] = decode(text)
        elif kind == "update":
            number, _, name = rest.partition("/")
            updates[int(number)][name] = json.loads(text) if name in _PLAIN_JSON else decode(text)
    return StoredState(
        decode(records.get("topology", "null")),
        Configuration(flows, decode(records.get("prefixes", "null")) or {}),
        {number: _update(**updates[number]) for number in sorted(updates)},
        decode(records.get("revision", "0")),
        decode(records.get("leftovers", "null")) or {},
    )


def _update(status: str = "queued", ending: str | None = None, **stored: Any) -> Update:
    ends_as = UpdateStatus(ending) if ending else None
    return Update(status=UpdateStatus(status), ending=ends_as, **stored)
