"""Scenarios, topologies and flows, from a file or by name."""

from __future__ import annotations

import logging
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, Union

from ezsegway_core.model import limits
from ezsegway_core.model.documents import parse_document, parse_json
from ezsegway_core.model.errors import InputError
from ezsegway_core.model.flows import Configuration
from ezsegway_core.model.network import Topology
from ezsegway_core.model.reader import Field
from ezsegway_core.model.scenario import (
    CONFIGURATION_KEYS,
    Scenario,
    read_configuration,
    read_scenario,
)
from ezsegway_core.model.topology_format import read_topology
from topo.builtin import BUILTIN_NAMES, builtin_topology

Location = Union[str, os.PathLike[str]]
Warn = Callable[[str], None]
_log_warning = logging.getLogger(__name__).warning


def load_scenario(path: Location, warn: Warn = _log_warning) -> Scenario:
    """Files that the scenario names are relative to it. `warn` hears what had to be assumed."""
    path = Path(path)
    with _naming(path):
        root = Field(_document(path))
        topology = _topology_of(root["topology"], path.parent, warn)
        named = {
            side: load_configuration(path.parent / root[side].value, topology, warn)
            for side in ("current", "target")
            if side in root and isinstance(root[side].value, str)
        }
        inline = {**root.value, **{side: {"flows": []} for side in named}}
        return replace(read_scenario(inline, topology), **named)  # type: ignore[arg-type]


def load_topology(name_or_path: Location, warn: Warn = _log_warning) -> Topology:
    """A built-in network, or a file."""
    return _named_topology(os.fspath(name_or_path), Path(), warn)


def load_configuration(
    path: Location, topology: Topology, warn: Warn = _log_warning
) -> Configuration:
    """The flows of a file, or the target of a scenario."""
    path = Path(path)
    with _naming(path):
        document = _document(path)
        part = Field({"flows": document} if isinstance(document, list) else document)
        if isinstance(document, dict) and "target" in part:
            part = part["target"]
        return read_configuration(part.object(CONFIGURATION_KEYS), topology)


def _topology_of(field: Field, folder: Path, warn: Warn) -> Topology:
    if isinstance(field.value, str):
        return _named_topology(field.value, folder, warn)
    return read_topology(field)


def _named_topology(name: str, folder: Path, warn: Warn) -> Topology:
    if name.lower() in BUILTIN_NAMES:
        return builtin_topology(name)
    path = folder / name
    with _naming(path):
        root = Field(_document(path))
        is_scenario = isinstance(root.value, dict) and "topology" in root
        return _topology_of(root["topology"] if is_scenario else root, path.parent, warn)


def _document(path: Path) -> Any:
    return (parse_json if path.suffix.lower() == ".json" else parse_document)(_read(path))


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(limits.BODY_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None


class FileError(InputError):
    """An InputError that also says which file it is in."""

    def __init__(self, error: InputError, path: Path) -> None:
        super().__init__(error.cause, error.place, error.subject)
        self.path = path

    def __str__(self) -> str:
        return f"{self.path}: {super().__str__()}"


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except FileError:
        raise
    except InputError as error:
        raise FileError(error, path) from None
