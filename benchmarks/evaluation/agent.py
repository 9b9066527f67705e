"""The memory that the agent takes on a switch."""

from __future__ import annotations

import re
from pathlib import Path

from benchmarks.evaluation.updates import gravity_series
from ezsegway_core.model.scenario import configuration_json
from topo.lab import App, Lab


def memory_mb() -> dict[str, float]:
    """Resident memory: the largest agent after five updates on B4, and Ryu with an empty app."""
    series = gravity_series("b4", 0.9, 5)
    with Lab(series.topology) as lab:
        app = lab.start()
        for configuration in series.configurations:
            body = configuration_json(configuration)
            _, update = app.request("POST", "/ezsegway/v1/updates?wait=60", body)
            assert update["status"] == "completed", update
        empty = lab.start_app(str(Path(__file__).with_name("empty_app.py")), switches=[])
        agent, bare = max(map(_resident_mb, lab.agents.values())), _resident_mb(empty)
    return {"agent MB": agent, "empty Ryu app MB": bare, "difference MB": agent - bare}


def _resident_mb(app: App) -> float:
    status = Path(f"/proc/{app.process.pid}/status").read_text()
    return int(re.search(r"VmRSS:\s+(\d+)", status)[1]) / 1024
