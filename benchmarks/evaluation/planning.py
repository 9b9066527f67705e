"""The planner's time and memory, each case in a process of its own."""

from __future__ import annotations

import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import Any

from benchmarks.evaluation.updates import paper_topology
from ezsegway_core.control.jobs import PlanJob
from ezsegway_core.control.updates import Request
from ezsegway_core.model.rules import changed_rules
from ezsegway_core.model.scenario import Scenario
from ezsegway_core.plan.operations import Plan
from ezsegway_core.planning.planner import plan_update
from topo.traffic import failure_scenario, gravity_sequence

ROUNDS = 5


def _cpu_ms(work: Callable[[Scenario], object], scenarios: list[Scenario]) -> float:
    start = time.process_time()
    for scenario in scenarios:
        work(scenario)
    return (time.process_time() - start) * 1000 / len(scenarios)


def _scenario(network: str | Path, flows: int, load: float, seed: int) -> Scenario:
    topology = paper_topology(network)
    if isinstance(network, Path):
        return failure_scenario(topology, seed, flows=flows, rerouted=0.75, peak_load=load).wired()
    traffic = gravity_sequence(topology, seed, flows=flows, peak_load=load)
    return Scenario(topology, next(traffic), next(traffic)).wired()


def _plan(scenario: Scenario) -> Plan:
    return plan_update(scenario.topology, scenario.current, scenario.target)


def _job(scenario: Scenario) -> object:
    request = Request.for_target(scenario.target, scenario.options)
    return PlanJob(scenario.topology, scenario.current, request).run()


def _diff(scenario: Scenario) -> object:
    """The baseline: to list the rules that differ, with no thought of order."""
    return changed_rules(scenario.current, scenario.target)


def planning_case(network: str | Path, flows: int, load: float) -> list[dict[str, Any]]:
    """Ten updates of so many flows, and one of ten times as many.

    The two sizes take turns, as a virtual machine's speed drifts. One small update over and over
    would stay in the processor's caches, which no real request does.
    """
    sizes = {
        flows: [_scenario(network, flows, load, seed) for seed in range(1, 11)],
        10 * flows: [_scenario(network, 10 * flows, load, 1)],
    }
    rows: list[dict[str, Any]] = [
        {"network": topology_name(network), "flows": count, "load": f"{load:.0%}"}
        for count in sizes
    ]
    for row, scenarios in zip(rows, sizes.values()):
        tracemalloc.start()
        row["steps"] = len(_plan(scenarios[0]).operations)
        row["planner's peak MB"] = tracemalloc.get_traced_memory()[1] / 2**20
        tracemalloc.stop()
    for name, work in (("plan", _plan), ("with InstallUpdates", _job), ("bare diff", _diff)):
        rounds = [[_cpu_ms(work, each) for each in sizes.values()] for _ in range(ROUNDS)]
        for row, times in zip(rows, zip(*rounds)):
            row[f"{name}, ms"] = median(times)
        rows[1][f"{name}, times as long"] = median(large / small for small, large in rounds)
    return rows


def topology_name(network: str | Path) -> str:
    return f"Rocketfuel {network.name}" if isinstance(network, Path) else network
