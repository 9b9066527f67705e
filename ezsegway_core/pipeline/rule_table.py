"""Where the pipeline keeps each entry. p4/rules.p4 describes the table."""

from __future__ import annotations

import zlib
from collections.abc import Iterable
from typing import NamedTuple

from ezsegway_core.model.entries import Bucket, Entry, EntryKey
from ezsegway_core.model.errors import Refusal
from ezsegway_core.model.match import FIELDS, IPV4, Match
from ezsegway_core.pipeline.layout import BUCKETS, KEY, MASK, PORTS, RULE, SHAPES, WAYS

_TRANSPORTS = {6: "tcp", 17: "udp", 132: "sctp"}
_KEY_FIELD = {
    **{name: name for name in KEY.widths if name in FIELDS},
    **{f"{name}_{end}": end for name in _TRANSPORTS.values() for end in ("src", "dst")},
}
_IS_IPV4 = ("eth_type", IPV4, FIELDS["eth_type"].full_mask)


class Pattern(NamedTuple):
    key: int
    mask: int

    @property
    def bucket(self) -> int:
        return zlib.crc32(self.key.to_bytes(KEY.size, "big")) % BUCKETS


def pattern_of(match: Match) -> Pattern:
    """Raises Refusal for a match that the pipeline cannot express."""
    if _IS_IPV4 not in match:
        raise Refusal("a P4 switch matches only IPv4 packets")
    values, masks = {}, {}
    for name, value, mask in match:
        if name == "in_port" and value >= PORTS:
            raise Refusal(f"a P4 switch has no port above {PORTS - 1}")
        if name in _KEY_FIELD:
            field = _KEY_FIELD[name]
            values[field], masks[field] = value, mask % (1 << KEY.widths[field])
        elif name != "eth_type":
            raise Refusal(f"a P4 switch cannot match {name}")
    return Pattern(KEY.join(values), KEY.join(masks))


def match_of_pattern(pattern: Pattern) -> Match:
    values = KEY.split(pattern.key)
    transport = _TRANSPORTS.get(values["ip_proto"], "udp")
    match = [_IS_IPV4]
    for field, mask in KEY.split(pattern.mask).items():
        name = field if field in FIELDS else f"{transport}_{field}"
        if mask:
            kind = FIELDS[name]
            match.append((name, values[field], mask if kind.maskable else kind.full_mask))
    return tuple(sorted(match))


class Cell(NamedTuple):
    cell: int
    shape: int


class RuleTable:
    """The controller's copy of one switch's table, with the cells that a run is about to use."""

    def __init__(self) -> None:
        self._places: dict[EntryKey, Cell] = {}
        self._cells: set[int] = set()
        self._masks: dict[int, int] = {}

    def read_bucket(self, bucket: int, body: bytes) -> list[Entry]:
        """Takes in a RULES message, and returns its entries."""
        masks = [MASK.unpack(body, shape * MASK.size)["bits"] for shape in range(SHAPES)]
        rules = [RULE.unpack(body, SHAPES * MASK.size + way * RULE.size) for way in range(WAYS)]
        entries = []
        for cell, rule in enumerate(rules, bucket * WAYS):
            if rule["port"] and rule["shape"] < SHAPES:
                mask = self._masks[rule["shape"]] = masks[rule["shape"]]
                match = match_of_pattern(Pattern(rule["key"], mask))
                entries.append(
                    Entry(rule["cookie"], rule["priority"], match, (Bucket(rule["port"]),))
                )
                self._places[entries[-1].key] = Cell(cell, rule["shape"])
                self._cells.add(cell)
        return entries

    def place(self, key: EntryKey) -> Cell:
        """The entry's place, which it keeps until it is forgotten. Raises Refusal."""
        if key not in self._places:
            pattern = pattern_of(key[1])
            cells = range(pattern.bucket * WAYS, (pattern.bucket + 1) * WAYS)
            cell = next((cell for cell in cells if cell not in self._cells), None)
            if cell is None:
                raise Refusal(f"its table is full: {WAYS} other rules hash to the same bucket")
            self._places[key] = Cell(cell, self._shape(pattern.mask))
            self._cells.add(cell)
        return self._places[key]

    def _shape(self, mask: int) -> int:
        same = [shape for shape, other in self._masks.items() if other == mask]
        unused = [shape for shape in range(SHAPES) if shape not in self._masks]
        if not same and not unused:
            raise Refusal(f"a P4 switch holds matches with at most {SHAPES} different masks")
        shape = (same or unused)[0]
        self._masks[shape] = mask
        return shape

    def write(self, entry: Entry) -> dict[str, int]:
        """The fields of a step that writes or removes the entry."""
        if not entry.buckets and entry.key not in self._places:
            return {}
        cell, shape = self.place(entry.key)
        if not entry.buckets:
            return {"writes": 1, "cell": cell}
        key, mask = pattern_of(entry.match)
        rule = {"shape": shape, "key": key, "priority": entry.priority, "cookie": entry.cookie}
        rule["port"] = entry.buckets[0].port
        return {"writes": 1, "cell": cell, "mask": mask, "rule": RULE.join(rule)}

    def forget(self, keys: Iterable[EntryKey]) -> None:
        """The switch has removed these."""
        for key in keys:
            self._places.pop(key, None)
        self._cells = {place.cell for place in self._places.values()}
        shapes = {place.shape for place in self._places.values()}
        self._masks = {shape: self._masks[shape] for shape in shapes}
