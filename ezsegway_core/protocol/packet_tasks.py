"""The tasks that a step can give an agent for the in-order guarantee, and the frames of its probes.

"The buffer" is the reorder buffer that holds a flow's packets; `switch.in_order` runs the tasks.
"""

from __future__ import annotations

from enum import IntEnum
from struct import Struct
from typing import NamedTuple

PROBE_TRIES = 8
PROBE_INTERVAL_MS = 25.0

_ADDRESSES = bytes.fromhex("02e5e6000001 02e5e6000002")
_VLAN_TYPE = b"\x81\x00"
_PROBE_TYPE = b"\x88\xb5ezProbe"  # IEEE 802's first local experimental EtherType
_PROBE = Struct("!QQQ")
_LEAST_BYTES = 60


class TaskKind(IntEnum):
    SEND = 0
    """Send a probe with `tag` out of `ports`, and again until STOP, the next SEND or the bound."""
    STOP = 1
    PROBED = 2
    """Wait for the probe with `tag`. Without it the path is broken, and the run fails."""
    CLEARED = 3
    """Wait for the clearance packet with `tag`, or until the old path must be empty anyway."""
    HOLD = 4
    """Set up a buffer that holds the new path's packets until something with `tag` comes."""
    MERGE = 5
    """The same, and pass on only the first of each packet's two copies."""
    PAIRED = 6
    """Wait until the buffer has had a packet from both paths, or the flow has proved idle."""
    QUIET = 7
    """Wait until no packet is on its way through the buffer."""
    CLOSE = 8
    """The switch no longer sends to the buffer. Report what it did."""
    COPY = 9
    """Keep up the lease of the redirect that copies, until the run removes it or is stopped."""


class Task(NamedTuple):
    kind: TaskKind
    cookie: int
    """The flow's."""
    tag: int = 0
    new_tag: int = 0
    """At a buffer: the tag of the new path's packets, if they have one."""
    wait_ms: float = 0.0
    """The bound on waiting, or on holding a packet."""
    towards: tuple[str, ...] = ()
    """Where packets go out: neighbours, or the switch itself to deliver them."""
    ports: tuple[int, ...] = ()
    """The same as ports. Unless the flow names its own, they are filled in on dispatch."""
    release_rate: int = 0
    """The bit/s at which a buffer lets held packets go. 0 is at once."""


class Probe(NamedTuple):
    """A packet of our own. One without a tag goes from the agent straight back to it: an echo."""

    fence: int
    run: int
    serial: int = 0

    def frame(self, tag: int = 0) -> bytes:
        frame = (_ADDRESSES + _PROBE_TYPE + _PROBE.pack(*self)).ljust(_LEAST_BYTES, b"\0")
        return with_tag(frame, tag) if tag else frame


def read_probe(frame: bytes) -> Probe | None:
    """`frame` has no tag of ours."""
    head = _ADDRESSES + _PROBE_TYPE
    if frame.startswith(head) and len(frame) >= len(head) + _PROBE.size:
        return Probe(*_PROBE.unpack_from(frame, len(head)))
    return None


def outer_tag(frame: bytes) -> int:
    return int.from_bytes(frame[14:16], "big") & 0xFFF if frame[12:14] == _VLAN_TYPE else 0


def with_tag(frame: bytes, tag: int) -> bytes:
    return frame[:12] + _VLAN_TYPE + tag.to_bytes(2, "big") + frame[12:]


def without_tag(frame: bytes) -> bytes:
    return frame[:12] + frame[16:]
