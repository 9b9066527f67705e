"""Checks the data decoded from a datagram, and gives it its types.

A validator writes the Python expression that checks one variable. `record` compiles the expressions
of its fields into one function, as `dataclasses` does. A call for each field would be a third of
all that an agent computes.
"""

from __future__ import annotations

from typing import Any, Callable, NoReturn

Validator = Callable[[str], str]


class Malformed(ValueError):
    """Bytes from the network are not what the wire format allows."""


def _expected(what: str) -> NoReturn:
    raise Malformed(f"expected {what}")


_names: dict[str, Any] = {"expected": _expected, "new": tuple.__new__}
"""What the compiled functions can see."""


def _name_for(value: object) -> str:
    name = f"_{len(_names)}"
    _names[name] = value
    return name


def _where(condition: str, what: str) -> Validator:
    return lambda v: f"({v} if {condition.format(v=v)} else expected({what!r}))"


integer = _where("type({v}) is int", "int")
text = _where("type({v}) is str", "str")
flag = _where("type({v}) is bool", "bool")
octets = _where("type({v}) is bytes", "bytes")
quantity = _where(
    "(type({v}) is float or type({v}) is int) and 0 <= {v} < 1e15",
    "a finite number that is not negative",
)
_array = _where("type({v}) is tuple", "an array")


def unsigned(bits: int) -> Validator:
    return _where(f"type({{v}}) is int and not {{v}} >> {bits}", f"{bits} unsigned bits")


def optional(validator: Validator) -> Validator:
    return lambda v: f"(None if {v} is None else {validator(v)})"


def many(validator: Validator) -> Validator:
    return lambda v: (
        f"({v} if {v} == () else tuple([{validator(v + '_')} for {v}_ in {_array(v)}]))"
    )


def checked_by(function: Callable[[Any], Any]) -> Validator:
    """The function returns the value, or raises Malformed."""
    name = _name_for(function)
    return lambda v: f"{name}({v})"


def reader(kind: type, *validators: Validator) -> Callable[[Any], Any]:
    """Makes a NamedTuple or plain tuple of an array with one value for each validator."""
    fields = [f"field{place}" for place in range(len(validators))]
    checks = "".join(f"{validator(field)}, " for validator, field in zip(validators, fields))
    source = f"""
def read(values):
    if type(values) is not tuple or len(values) != {len(validators)}:
        expected("the {len(validators)} fields of {kind.__name__}")
    {", ".join(fields)}, = values
    return new({_name_for(kind)}, ({checks}))
"""
    defined: dict[str, Any] = {}
    exec(source, _names, defined)
    return defined["read"]


def record(kind: type, *validators: Validator) -> Validator:
    return checked_by(reader(kind, *validators))
