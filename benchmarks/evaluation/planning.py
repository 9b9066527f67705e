"""The planner's time and memory, each case in a process of its own."""

from __future__ import annotations

import resource
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any

from benchmarks.evaluation.updates import paper_topology
from ezsegway_core.control.dispatch import install_updates
from ezsegway_core.model.rules import changed_rules
from ezsegway_core.model.scenario import Scenario
from ezsegway_core.planning.planner import plan_update
from topo.traffic import failure_scenario, gravity_sequence


def least_ms(work: Callable[[], object], repeats: int) -> float:
    """The quickest run, since all that disturbs a virtual machine only adds time."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append((time.process_time() - start) * 1000)
    return min(times)


def planning_case(network: str | Path, flows: int, load: float) -> dict[str, Any]:
    topology = paper_topology(network)
    if isinstance(network, Path):
        scenario = failure_scenario(topology, 1, flows=flows, rerouted=0.75, peak_load=load).wired()
    else:
        traffic = gravity_sequence(topology, 1, flows=flows, peak_load=load)
        scenario = Scenario(topology, next(traffic), next(traffic)).wired()
    repeats = max(3, 10_000 // flows)

    def plan() -> Any:
        return plan_update(scenario.topology, scenario.current, scenario.target)

    plan_ms = least_ms(plan, repeats)
    made = plan()
    figures = {
        "network": topology_name(network),
        "flows": flows,
        "load": f"{load:.0%}",
        "steps": len(made.operations),
        "plan ms": plan_ms,
        "InstallUpdates ms": least_ms(lambda: install_updates(made, scenario.topology), repeats),
        "process MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
        # The baseline: to list the rules that differ, with no thought of order.
        "bare diff ms": least_ms(lambda: changed_rules(scenario.current, scenario.target), repeats),
    }
    tracemalloc.start()
    plan()
    return {**figures, "planner's peak MB": tracemalloc.get_traced_memory()[1] / 2**20}


def topology_name(network: str | Path) -> str:
    return f"Rocketfuel {network.name}" if isinstance(network, Path) else network
