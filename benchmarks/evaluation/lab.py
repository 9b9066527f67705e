"""Updates on Open vSwitch with the shipped settings, beside what the simulator predicts of them."""

from __future__ import annotations

import os
import time
from collections.abc import Callable
from dataclasses import replace
from statistics import mean, median
from typing import Any

from benchmarks.evaluation.updates import CENTRAL, CONTENDERS, OURS, scenarios
from ezsegway_cli.trials.live import live_trial
from ezsegway_cli.trials.trial import CENTRALIZED, EZ_SEGWAY, Series, Trial
from ezsegway_core.sim.processor import ProcessorModel
from ezsegway_core.sim.scenario import simulate
from ezsegway_core.sim.simulation import Conditions
from topo.lab import Lab

PROBES_PER_SECOND = 2  # for each flow; more would take the agents' share of a small machine
IDLE_S = 30
COLUMNS = {
    "answer_ms": "answer",
    "accepted_to_sent_ms": "accepted to sent",
    "moved_ms": "moved",
    "completion_ms": "done",
}

Row = dict[str, Any]


def lab_rows(series: Series, processor: ProcessorModel, advance: Callable[[], object]) -> list[Row]:
    """Medians, in ms."""
    rows = {}
    for name, contender in ((OURS, EZ_SEGWAY), (CENTRAL, CENTRALIZED)):
        trial = live_trial(series, contender, lambda _: advance(), PROBES_PER_SECOND)
        if trial.failures or trial.table_differences:
            raise AssertionError(f"{name}: {(trial.failures + trial.table_differences)[0]}")
        rows[name] = {"": name, **_measured(trial), **_predicted(series, name, trial, processor)}
    ratios = {words: rows[OURS][words] / rows[CENTRAL][words] for words in COLUMNS.values()}
    return [*rows.values(), {"": "ratio", **ratios}]


def _measured(trial: Trial) -> Row:
    return {
        **{words: trial.median(key) for key, words in COLUMNS.items()},
        "answer less done": median(u["answer_ms"] - u["completion_ms"] for u in trial.updates),
        "CPU of one agent": trial.median("agent_cpu_ms") or "",
        "messages": round(trial.median("messages") or 0),
        "probes lost or looped": "{} of {:,}".format(
            trial.packets["lost"] + trial.packets["looped"], trial.packets["sent"]
        ),
    }


def _predicted(series: Series, name: str, trial: Trial, processor: ProcessorModel) -> Row:
    """The switches and links go first. Probes take some cores all the time. Of the rest, the
    agents get a part, as each of their messages and rules makes work for the lab too."""
    probing = trial.median("probing_cores") or 0.0
    cores = (os.cpu_count() or 1) - probing
    if agent_ms := trial.median("agent_cpu_ms"):
        own_ms = agent_ms * len(series.topology.switches)
        caused_ms = median(u["network_cpu_ms"] - probing * u["answer_ms"] for u in trial.updates)
        cores *= own_ms / (own_ms + caused_ms)
    shared = replace(processor, shared_cores=cores)
    in_lab = replace(series, topology=Lab(series.topology).topology)
    results = [
        simulate(scenario, mode=CONTENDERS[name][0], conditions=Conditions(), processor=shared)
        for scenario in scenarios(in_lab)
    ]
    return {
        "cores left": cores,
        "predicted moved": median(result.moved_ms for result in results),
        "predicted done": median(result.completion_ms for result in results),
    }


def idle_cpu_ms(series: Series) -> float:
    """What one agent takes in a second with nothing to do."""
    with Lab(series.topology) as lab:
        lab.start()
        time.sleep(5)
        before = mean(agent.cpu_ms for agent in lab.agents.values())
        time.sleep(IDLE_S)
        return (mean(agent.cpu_ms for agent in lab.agents.values()) - before) / IDLE_S
