"""Saves updates as a page that needs no server."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ezsegway_core.model.flows import Configuration
from ezsegway_core.model.formats.topology_format import topology_json
from ezsegway_core.model.network import Topology
from ezsegway_core.model.scenario import configuration_json
from ryu_apps.page.document import page

_SHOWN = ("id", "status", "reason", "completion_ms", "messages", "interruptions", "timeline")


def save_page(
    path: Path,
    title: str,
    topology: Topology,
    installed: Configuration,
    updates: Sequence[Mapping[str, Any]],
) -> None:
    """`installed` is what the updates left. Each has an id, a status and a `timeline`."""
    recording = {
        "title": title,
        "topology": topology_json(topology),
        "installed": configuration_json(installed),
        "updates": [{key: update[key] for key in _SHOWN if key in update} for update in updates],
    }
    path.write_bytes(page(recording).encode())
