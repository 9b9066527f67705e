"""The networks that come with the package."""

from __future__ import annotations

import reprlib
from importlib import resources

from ezsegway_core.model.errors import InputError
from ezsegway_core.model.formats.documents import parse_document
from ezsegway_core.model.formats.reader import Field
from ezsegway_core.model.formats.topology_format import read_topology
from ezsegway_core.model.network import Topology

BUILTIN_NAMES = ("b4", "internet2")


def builtin_topology(name: str) -> Topology:
    """Safe for a name that a request gives: no other file can be reached."""
    if name.lower() not in BUILTIN_NAMES:
        known = " and ".join(BUILTIN_NAMES)
        raise InputError(f"unknown network {reprlib.repr(name)}; built in are {known}")
    data = (resources.files("topo") / "networks" / f"{name.lower()}.yaml").read_bytes()
    return read_topology(Field(parse_document(data)))
