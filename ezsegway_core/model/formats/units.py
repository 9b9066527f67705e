"""Rates as people write them."""

from __future__ import annotations

import re
from decimal import Decimal

from ezsegway_core.model import limits

MBIT = 10**6
_PREFIXES = {"": 1, "k": 10**3, "m": MBIT, "g": 10**9, "t": 10**12}
_RATE = re.compile(
    r"(?P<number>[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*"
    r"(?P<prefix>[kKmMgGtT]?)(?P<unit>(?i:bits?(?:/s)?)|b/s|bps|b|BPS)?",
    re.ASCII,
)


def parse_rate(value: object) -> int:
    """Bit/s from a bare number of Mbit/s, or from text such as "10G" or "2.5 Gbit/s"."""
    if isinstance(value, (int, float)) and not isinstance(value, bool):
        bits = Decimal(repr(value) if isinstance(value, float) else value) * MBIT
    elif isinstance(value, str) and (found := _RATE.fullmatch(value.strip())):
        has_unit = found["prefix"] or found["unit"]
        bits = Decimal(found["number"]) * (_PREFIXES[found["prefix"].lower()] if has_unit else MBIT)
    else:
        raise ValueError('expected a number of Mbit/s, or a rate such as "10G" or "2.5 Gbit/s"')
    if not bits.is_finite():
        raise ValueError("must be a finite number")
    if bits < 0:
        raise ValueError("must not be negative")
    if bits > limits.RATE:
        raise ValueError(f"must be at most {format_rate(limits.RATE)}")
    return round(bits)


def to_mbit(bits: int) -> int | float:
    """The number that stands for a rate in files and answers."""
    return bits // MBIT if bits % MBIT == 0 else bits / MBIT


def format_rate(bits: int) -> str:
    for prefix in "TGMk":
        scale = _PREFIXES[prefix.lower()]
        if abs(bits) >= scale:
            return f"{bits / scale:.10g} {prefix}bit/s"
    return f"{bits} bit/s"
