"""Small combinators that check decoded data and give it its types."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

Shape = Callable[[Any], Any]


class Malformed(ValueError):
    """Bytes from the network are not what the wire format allows."""


def _exactly(kind: type) -> Shape:
    def check(value: Any) -> Any:
        if type(value) is not kind:
            raise Malformed(f"expected {kind.__name__}")
        return value

    return check


integer, text, flag, octets = _exactly(int), _exactly(str), _exactly(bool), _exactly(bytes)


def unsigned(bits: int) -> Shape:
    def check(value: Any) -> int:
        if type(value) is not int or value >> bits:
            raise Malformed(f"expected {bits} unsigned bits")
        return value

    return check


def quantity(value: Any) -> float:
    if type(value) not in (int, float) or not 0 <= value < 1e15:
        raise Malformed("expected a finite number that is not negative")
    return value


def optional(shape: Shape) -> Shape:
    return lambda value: None if value is None else shape(value)


def many(shape: Shape) -> Shape:
    def check(values: Any) -> tuple[Any, ...]:
        if type(values) is not tuple:
            raise Malformed("expected an array")
        return tuple(map(shape, values)) if values else values

    return check


def record(kind: type, *shapes: Shape) -> Shape:
    """A NamedTuple or plain tuple, from an array with one value for each shape."""

    def check(values: Any) -> Any:
        if type(values) is not tuple or len(values) != len(shapes):
            raise Malformed(f"expected the {len(shapes)} fields of {kind.__name__}")
        return tuple.__new__(kind, [shape(value) for shape, value in zip(shapes, values)])

    return check
