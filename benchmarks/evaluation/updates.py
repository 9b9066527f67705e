"""Update times and messages, in the simulator and on Open vSwitch."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

from benchmarks.evaluation.bounds import causal_bound_ms, floor_ms
from ezsegway_cli.trials.trial import Series
from ezsegway_core.model.flows import MatchAssigner
from ezsegway_core.model.network import Topology
from ezsegway_core.model.options import Options
from ezsegway_core.model.scenario import Scenario
from ezsegway_core.plan.install_updates import PAPER_DEADLOCK_TIMEOUT_MS
from ezsegway_core.sim.processor import CENTEC_FACTOR, ProcessorModel
from ezsegway_core.sim.scenario import simulate
from ezsegway_core.sim.simulation import Conditions
from topo.files import load_topology
from topo.traffic import failure_scenario, gravity_sequence

Sample = dict[str, dict[str, Any]]
"""One update: for each contender and bound, its figures."""

AS_IN_THE_PAPER = Options(signalling="hop-by-hop", deadlock_timeout_ms=PAPER_DEADLOCK_TIMEOUT_MS)
OURS, SLOW_CPU, UNDECLARED, PAPER, CENTRAL, UNDECLARED_CENTRAL, PAPER_CENTRAL = (
    "ez-Segway",
    f"ez-Segway, CPU {CENTEC_FACTOR:g} times slower",
    "ez-Segway, no `control_follows_links`",
    "paper's ez-Segway",
    "centralized",
    "centralized, no `control_follows_links`",
    "paper's centralized",
)
FLOOR, CAUSAL = "floor", "causal bound"
CONTENDERS = {
    OURS: ("decentralized", Options()),
    SLOW_CPU: ("decentralized", Options()),
    UNDECLARED: ("decentralized", Options()),
    PAPER: ("decentralized", AS_IN_THE_PAPER),
    CENTRAL: ("centralized", Options()),
    UNDECLARED_CENTRAL: ("centralized", Options()),
    PAPER_CENTRAL: ("centralized", AS_IN_THE_PAPER),
}


def paper_topology(name_or_path: str | Path) -> Topology:
    """As in the paper, only distance delays a packet, and a confirmed rule is in effect."""
    topology = load_topology(name_or_path, warn=lambda _: None)
    return replace(
        topology,
        switches={name: replace(s, settle_ms=0) for name, s in topology.switches.items()},
        links=tuple(replace(link, queue_ms=0) for link in topology.links),
        control_follows_links=True,
    )


def gravity_series(network: str, load: float, updates: int) -> Series:
    topology = paper_topology(network)
    traffic = map(MatchAssigner(), gravity_sequence(topology, seed=1, peak_load=load))
    return Series(topology, list(islice(traffic, updates + 1)))


def scenarios(series: Series) -> Iterator[Scenario]:
    return (Scenario(series.topology, current, target) for current, target in series.steps)


def rocketfuel_scenarios(folder: Path, rerouted: float, updates: int) -> Iterator[Scenario]:
    topology = paper_topology(folder)
    return (failure_scenario(topology, seed, rerouted=rerouted) for seed in range(updates))


def simulated_sample(numbered: tuple[int, Scenario]) -> Sample:
    """The variants are only there for comparison: every fifth update will do."""
    number, scenario = numbered
    sample = _bounds(scenario)
    for name, (mode, options) in CONTENDERS.items():
        if name not in (OURS, CENTRAL) and number % 5:
            continue
        is_declared = name not in (UNDECLARED, UNDECLARED_CENTRAL)
        topology = replace(scenario.topology, control_follows_links=is_declared)
        processor = ProcessorModel(agent_factor=CENTEC_FACTOR if name == SLOW_CPU else 1.0)
        variant = replace(scenario, topology=topology, options=options)
        result = simulate(variant, mode=mode, conditions=Conditions(), processor=processor)
        if faults := result.violations():
            raise AssertionError(f"{name}: {faults[0]}")
        if result.status != "completed":
            return {"refused": {"status": result.status, "reason": result.reason}}
        sample[name] = {**_figures(result.details), **result.transport, "messages": result.messages}
    return sample


def _figures(result: dict[str, Any]) -> dict[str, Any]:
    return {key: result[key] for key in ("moved_ms", "completion_ms", "messages", "method")}


def _bounds(scenario: Scenario) -> Sample:
    times = "moved_ms", "completion_ms"
    return {
        FLOOR: dict.fromkeys(times, floor_ms(scenario)),
        CAUSAL: dict(zip(times, causal_bound_ms(scenario))),
    }
