"""Scenarios, topologies and flows, from a file or by name.

Each loader takes `warn`, which hears what had to be assumed. By default that is logged.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, Union

from ezsegway_core.model import limits
from ezsegway_core.model.errors import InputError
from ezsegway_core.model.flows import Configuration
from ezsegway_core.model.formats.documents import parse_document, parse_json
from ezsegway_core.model.formats.reader import Field, suggestion
from ezsegway_core.model.formats.topology_format import read_topology
from ezsegway_core.model.network import Hop, Topology
from ezsegway_core.model.options import Options, read_options
from ezsegway_core.model.scenario import (
    CONFIGURATION_KEYS,
    Scenario,
    read_configuration,
    read_scenario,
)
from topo.builtin import BUILTIN_NAMES, builtin_topology
from topo.importers import Warn, catalog, csv_flows, log_warning, rocketfuel, zoo

Location = Union[str, os.PathLike[str]]

_GRAPH_READERS = {".graphml": zoo.read_graphml, ".xml": zoo.read_graphml, ".gml": zoo.read_gml}
_TABLE_SUFFIXES = (".csv", ".tsv")
_ROCKETFUEL_FILES = ("latencies.intra", "weights.intra")
_MOST_REFERENCES = 4


class FileError(InputError):
    """An InputError that also says which file it is in."""

    def __init__(self, error: InputError, path: Location) -> None:
        super().__init__(error.cause, error.place, error.subject)
        self.path = os.fspath(path)

    def __reduce__(self) -> tuple[Any, ...]:
        return FileError, (InputError(self.cause, self.place, self.subject), self.path)

    def __str__(self) -> str:
        return f"{self.path if self.path.isprintable() else repr(self.path)}: {super().__str__()}"


def load_scenario(path: Location, warn: Warn = log_warning) -> Scenario:
    """The files that a scenario names are relative to it."""
    path = Path(path)
    with _naming(path):
        root = Field(_document(path))
        beside = _Folder(path.parent, warn)
        topology = beside.topology(root["topology"])
        named: dict[str, Any] = {
            side: beside.configuration(root[side], topology)
            for side in ("current", "target")
            if isinstance(root.value.get(side), str)
        }
        inline = {**root.value, **{side: {"flows": []} for side in named}}
        return replace(read_scenario(inline, topology), **named)


def load_topology(name_or_path: Location, warn: Warn = log_warning) -> Topology:
    """A built-in or topohub network, a file in any format, or a scenario's topology."""
    return _Folder(Path(), warn).topology(Field(os.fspath(name_or_path)))


def load_configuration(
    path: Location, topology: Topology, warn: Warn = log_warning
) -> Configuration:
    """The flows of a JSON, YAML or CSV file, a scenario's target, or SNDlib's demands."""
    return _Folder(Path(), warn).configuration(Field(os.fspath(path)), topology)


def load_current(
    path: Location, topology: Topology, warn: Warn = log_warning
) -> Configuration | None:
    """What a scenario assumes to be installed. Any other file assumes nothing."""
    root = Field(_top_level(path))
    if "current" not in root:
        return None
    with _naming(path):
        return _Folder(Path(path).parent, warn).configuration(root["current"], topology)


def is_scenario(path: Location) -> bool:
    return "target" in _top_level(path)


def load_options(path: Location) -> Options:
    """A scenario's options. Any other file has the default ones."""
    with _naming(path):
        return Field(_top_level(path)).get("options", read_options, Options())


def _top_level(path: Location) -> dict[str, Any]:
    if Path(path).suffix.lower() not in (".json", ".yaml", ".yml") or not os.path.isfile(path):
        return {}
    with _naming(path):
        document = _document(Path(path))
    return document if isinstance(document, dict) else {}


class _Folder:
    """Reads a field that holds its content, or else names a file relative to this folder."""

    def __init__(self, path: Path, warn: Warn, references: int = 0) -> None:
        self._path = path
        self._warn = warn
        self._references = references

    def topology(self, field: Field) -> Topology:
        name = field.value
        if not isinstance(name, str):
            return read_topology(field)
        if name.strip().lower() in BUILTIN_NAMES:
            return builtin_topology(name.strip())
        path = self._path / name
        if not os.path.exists(path) and catalog.is_catalog_name(name):
            with _naming(name):
                return catalog.catalog_topology(name, self._warn)
        with _naming(path):
            if not os.path.exists(path) and not path.suffix:
                raise InputError(f"no such file or network{_similar_network(name)}")
            if os.path.isdir(path) or path.suffix.lower() == ".intra":
                return _load_rocketfuel(path, self._warn)
            if reader := _GRAPH_READERS.get(path.suffix.lower()):
                return reader(_read(path), self._warn)
            return self._around(path).topology(_part(_document(path), "topology"))

    def configuration(self, field: Field, topology: Topology) -> Configuration:
        name = field.value
        if not isinstance(name, str):
            return read_configuration(field.object(CONFIGURATION_KEYS), topology)
        path = self._path / name
        if not os.path.exists(path) and catalog.is_catalog_name(name):
            with _naming(name):
                return catalog.catalog_demands(name, topology, self._warn)
        with _naming(path):
            if path.suffix.lower() in _TABLE_SUFFIXES:
                return csv_flows.read_flow_table(_read(path), topology, self._warn)
            document = _document(path)
            part = _part({"flows": document} if isinstance(document, list) else document, "target")
            return self._around(path).configuration(part, topology)

    def _around(self, file: Path) -> _Folder:
        if self._references == _MOST_REFERENCES:
            raise InputError("the files name each other in a circle, or in too long a chain")
        return _Folder(file.parent, self._warn, self._references + 1)


def _part(document: Any, key: str) -> Field:
    """A scenario's part, or all of a file that holds only that part."""
    root = Field(document)
    if not isinstance(document, dict):
        root.expected("an object")
    return root.get(key, lambda part: part, root)


def _similar_network(name: str) -> str:
    for known in catalog.catalog_names():
        if known.lower().endswith("/" + name.lower()) and known.startswith("topozoo/"):
            return f"; did you mean {known!r}?"
    return suggestion(name, (*BUILTIN_NAMES, *catalog.catalog_names())) or (
        f"; built in are {' and '.join(BUILTIN_NAMES)}, or try topozoo/NAME or sndlib/NAME"
    )


def _load_rocketfuel(path: Path, warn: Warn) -> Topology:
    """Either file of a map stands for both."""

    def values(file: Path) -> dict[Hop, float]:
        with _naming(file):
            return rocketfuel.read_link_values(_read(file), warn)

    if path.is_dir():
        files = [path / name for name in _ROCKETFUEL_FILES]
    elif "weights" in path.name:
        files = [path.with_name(path.name.replace("weights", "latencies")), path]
    elif "latencies" in path.name:
        files = [path, path.with_name(path.name.replace("latencies", "weights"))]
    else:
        raise InputError("a Rocketfuel file has latencies or weights in its name, to say which")
    latencies, weights = (values(f) if f == path or os.path.exists(f) else {} for f in files)
    if not latencies and not weights:
        raise InputError(f"is a folder with no {' or '.join(_ROCKETFUEL_FILES)}")
    return rocketfuel.rocketfuel_topology(latencies, weights, warn)


def _document(path: Path) -> Any:
    return (parse_json if path.suffix.lower() == ".json" else parse_document)(_read(path))


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(limits.BODY_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    except ValueError:
        raise InputError("is not a file name") from None


@contextmanager
def _naming(path: Location) -> Iterator[None]:
    try:
        yield
    except FileError:
        raise
    except InputError as error:
        raise FileError(error, path) from None
