"""Measures what the simulator charges a station: CPU time for a wake-up, a datagram and a rule.

Real agents carry out updates in the lab. The three figures are a least-squares fit to their turns.
"""

from __future__ import annotations

import json
import re
import signal
import sys
from pathlib import Path

import numpy as np

from benchmarks.evaluation.updates import gravity_series
from ezsegway_core.model.scenario import configuration_json
from ezsegway_core.sim.processor import ProcessorModel
from topo.lab import Lab, why_unavailable
from topo.traffic import HEAVY_LOAD

UPDATES = 20
_STARTING_SHARE = 0.2  # of the turns: connecting, reading the table, and warming up


def calibrate() -> ProcessorModel:
    series = gravity_series("b4", HEAVY_LOAD, UPDATES)
    rows = []
    with Lab(series.topology) as lab:
        lab.start_agents(str(Path(__file__).parent / "evaluation/turns_app.py"))
        app = lab.start()
        for configuration in series.configurations:
            body = configuration_json(configuration)
            _, update = app.request("POST", "/ezsegway/v1/updates?wait=60", body)
            if update["status"] != "completed":
                raise SystemExit(f"an update is {update['status']}: {update.get('reason')}")
        for agent in lab.agents.values():
            agent.kill(signal.SIGTERM)
            turns = json.loads(re.search("TURNS (.*)", agent.log)[1])
            rows += turns[int(_STARTING_SHARE * len(turns)) :]
    cpu_ms, *counts = np.array(rows).T
    fit = np.linalg.lstsq(np.column_stack([np.ones(len(rows)), *counts]), cpu_ms, rcond=None)[0]
    return ProcessorModel(*(round(max(0.0, float(ms)), 3) for ms in fit))


if __name__ == "__main__":
    if reason := why_unavailable():
        sys.exit(reason)
    print(f"measured: {calibrate()}\nshipped:  {ProcessorModel()}")
