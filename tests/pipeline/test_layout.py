"""Python and the P4 source agree on every constant and field. This needs no compiler."""

import re

import pytest

from ezsegway_core.model.formats.pipeline_format import MAX_PIPELINE_PORT
from ezsegway_core.pipeline import layout
from topo.lab.bmv2 import SOURCES

SOURCE = re.sub("//.*", "", (SOURCES / "messages.p4").read_text())
ENUMS = re.findall(r"enum bit<(\d+)> (\w+) \{(.*?)\}", SOURCE, re.DOTALL)


def defined_in_python(kind):
    return {name: value for name, value in vars(layout).items() if type(value) is kind}


def test_headers():
    enum_widths = {name: int(width) for width, name, _ in ENUMS}
    in_p4 = {
        name.upper(): [
            (field, enum_widths.get(kind) or int(re.fullmatch(r"bit<(\d+)>", kind)[1]))
            for kind, field in re.findall(r"(\S+)\s+(\w+);", body)
        ]
        for name, body in re.findall(r"header (\w+)_t \{(.*?)\}", SOURCE, re.DOTALL)
    }
    headers = defined_in_python(layout.Header)
    assert in_p4 == {name: list(header.widths.items()) for name, header in headers.items()}


def test_constants():
    in_p4 = {name: int(value, 0) for name, value in re.findall(r"const \S+ (\w+) = (\w+)", SOURCE)}
    assert {**in_p4, "ROUTE_HOPS": layout.ROUTE_HOPS} == defined_in_python(int)
    assert in_p4["PORTS"] == MAX_PIPELINE_PORT + 1


def test_enumerations():
    in_p4 = {
        name: {member: int(value) for member, value in re.findall(r"(\w+) = (\d+)", body)}
        for _, name, body in ENUMS
    }
    enums = layout.Kind, layout.Phase, layout.Account
    assert in_p4 == {enum.__name__: dict(enum.__members__) for enum in enums}


def test_the_slices_of_a_cell_are_the_fields_of_a_rule():
    slices = re.findall(r"#define (\w+) (\d+):(\d+)", (SOURCES / "rules.p4").read_text())
    in_p4 = {name.lower(): (2 << int(high)) - (1 << int(low)) for name, high, low in slices}
    widths = layout.RULE.widths
    assert in_p4 == {name: layout.RULE.join({name: (1 << n) - 1}) for name, n in widths.items()}


def test_a_value_that_does_not_fit_is_never_cut():
    with pytest.raises(ValueError, match="index has 16 bits"):
        layout.MESSAGE.pack(index=1 << 16)
