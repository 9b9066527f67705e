"""The pipeline's messages, bit for bit as p4/messages.p4 has them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from enum import IntEnum

MAGIC = 0xE401
ETHERTYPE = 0x88B5
PORTS = 256
STEPS = 4096
SIGNALS = 16384
SHAPES = 4
BUCKETS = 256
WAYS = 8


class Kind(IntEnum):
    NONE = 0
    HELLO = 1
    STATUS = 2
    INSTALL_UPDATE = 3
    PROGRESS = 4
    SURVEY = 5
    HALTED = 6
    READ = 7
    RULES = 8
    PROBE = 9
    ECHO = 10
    GOOD_TO_MOVE = 11
    REMOVING = 12
    ACK = 13
    WORK = 14
    TICK = 15


class Phase(IntEnum):
    WAITING = 0
    LISTENING = 1
    DRAINING = 2  # waits for packets in transit
    STARVED = 3
    TELLING = 4
    DONE = 5


class Account(IntEnum):
    NONE = 0
    TAKE = 1
    GIVE = 2


class Header:
    """Fields in order, each with its width in bits."""

    def __init__(self, **widths: int) -> None:
        self.widths = widths
        self.size = sum(widths.values()) // 8

    def join(self, fields: Mapping[str, int]) -> int:
        """The header as one number. A field that is not given is 0."""
        if unknown := fields.keys() - self.widths.keys():
            raise ValueError(f"there is no field {min(unknown)}")
        joined = 0
        for name, width in self.widths.items():
            value = fields.get(name, 0)
            if not 0 <= value < 1 << width:
                raise ValueError(f"{name} has {width} bits, too few for {value}")
            joined = joined << width | value
        return joined

    def split(self, joined: int) -> dict[str, int]:
        fields = {}
        for name, width in reversed(self.widths.items()):
            joined, fields[name] = divmod(joined, 1 << width)
        return fields

    def pack(self, **fields: int) -> bytes:
        return self.join(fields).to_bytes(self.size, "big")

    def unpack(self, data: bytes, offset: int = 0) -> dict[str, int]:
        if len(data) < offset + self.size:
            raise ValueError("the message is cut short")
        return self.split(int.from_bytes(data[offset : offset + self.size], "big"))


MESSAGE = Header(magic=16, kind=8, boot=48, fence=64, run=32, index=16)
SET = Header(members=256)
STEP = Header(
    total=16,
    unmet=16,
    awaits=16,
    delay_us=48,
    account=8,
    link=8,
    amount=64,
    budget=64,
    writes=8,
    cell=16,
    mask=120,
    rule=216,
    wakes=16,
    wakes_too=16,
    tells=8,
    signal=16,
    route=256,
    retry_us=48,
)
PROGRESS = Header(phase=8, done_us=48, free=64)
SIGNAL = Header(route=256, back=256, sender=16)
MASK = Header(bits=120)
RULE = Header(shape=8, key=120, priority=16, port=8, cookie=64)
KEY = Header(in_port=8, ip_dscp=6, ip_ecn=2, ip_proto=8, ipv4_src=32, ipv4_dst=32, src=16, dst=16)

ROUTE_HOPS = SIGNAL.widths["route"] // 8


def members(bits: int) -> Iterator[int]:
    return (number for number in range(bits.bit_length()) if bits >> number & 1)
