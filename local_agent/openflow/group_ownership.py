"""Which groups and meters on a switch are ours, and which rules use them."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import chain
from typing import NamedTuple

from ezsegway_core.model.entries import Entry, EntryKey
from local_agent.openflow.replies import Dump, Placed

DEFAULT_IDS = range(0xE5E60000, 0xE5E70000)


class IdRanges(NamedTuple):
    groups: range = DEFAULT_IDS
    meters: range = DEFAULT_IDS


class IdPool:
    """The ids of one range that exist on the switch, or may."""

    def __init__(self, kind: str, ids: range) -> None:
        self._kind = kind
        self._ids = ids
        self._next = 0
        self._taken: set[int] = set()
        self.idle: set[int] = set()
        """Those that the last sweep found unused."""

    def take(self) -> int:
        if len(self._taken) >= len(self._ids):
            raise ValueError(f"all {len(self._ids)} {self._kind} ids of our range are in use")
        while self._ids[self._next] in self._taken:
            self._next = (self._next + 1) % len(self._ids)
        self._taken.add(self._ids[self._next])
        return self._ids[self._next]

    def adopt(self, found: Iterable[int]) -> None:
        self._taken.update(each for each in found if each in self._ids)

    def sweep(self, used: set[int | None]) -> set[int]:
        """Frees and returns the ids that two sweeps in a row have found unused."""
        unused = {each for each in self._taken if each not in used}
        freed = unused & self.idle
        self.idle = unused - freed
        self._taken -= freed
        return freed


class GroupOwnership:
    def __init__(self, ids: IdRanges) -> None:
        self.groups = IdPool("group", ids.groups)
        self.meters = IdPool("meter", ids.meters)
        self._confirmed: dict[EntryKey, Placed] = {}  # only rules with a group or a meter

    def rebuild(self, dump: Dump) -> None:
        self._confirmed.clear()
        for placed in dump.ours:
            self.confirm(placed)
        self.groups.adopt(dump.groups)
        self.meters.adopt(dump.meters)

    def place(self, entry: Entry) -> tuple[Placed, bool, bool]:
        """The entry with its ids, and whether its group and its meter have yet to be made.

        Neither is ever modified: the rule moves to new ones in one step, or stays as it was.
        """
        if len(entry.buckets) < 2 and entry.meter_kbps is None:
            return Placed(entry), False, False
        old, group, meter = self._confirmed.get(entry.key) or Placed(entry)
        if (old.buckets, old.copy) != (entry.buckets, entry.copy):
            group = None
        if old.meter_kbps != entry.meter_kbps:
            meter = None
        new_group = group is None and len(entry.buckets) > 1
        new_meter = meter is None and entry.meter_kbps is not None
        group = self.groups.take() if new_group else group
        meter = self.meters.take() if new_meter else meter
        return Placed(entry, group, meter), new_group, new_meter

    def confirm(self, placed: Placed) -> bool:
        """Notes that the switch holds this rule. True if the one before had a group or meter."""
        key = placed.entry.key
        replaced = bool(self._confirmed) and self._confirmed.pop(key, None) is not None
        if placed.group is not None or placed.meter is not None:
            self._confirmed[key] = placed
        return replaced

    def sweep(self, in_flight: Iterable[Placed]) -> tuple[set[int], set[int]]:
        """The groups and the meters to delete now."""
        rules = list(chain(self._confirmed.values(), in_flight))
        return (
            self.groups.sweep({rule.group for rule in rules}),
            self.meters.sweep({rule.meter for rule in rules}),
        )
