"""Update times and messages, in the simulator and on Open vSwitch."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

from benchmarks.evaluation.bounds import causal_bound_ms, floor_ms
from ezsegway_cli.trials.live import live_trial
from ezsegway_cli.trials.trial import CENTRALIZED, EZ_SEGWAY, Series
from ezsegway_core.control.dispatch import PAPER_DEADLOCK_TIMEOUT_MS
from ezsegway_core.model.flows import MatchAssigner
from ezsegway_core.model.network import Topology
from ezsegway_core.model.options import Options
from ezsegway_core.model.scenario import Scenario
from ezsegway_core.sim.scenario import simulate
from ezsegway_core.sim.simulation import Conditions
from topo.files import load_topology
from topo.traffic import failure_scenario, gravity_sequence

Sample = dict[str, dict[str, Any]]
"""One update: for each contender and bound, its figures."""

AS_IN_THE_PAPER = Options(signalling="hop-by-hop", deadlock_timeout_ms=PAPER_DEADLOCK_TIMEOUT_MS)
OURS, PAPER, CENTRAL, PAPER_CENTRAL = (
    "ez-Segway",
    "paper's ez-Segway",
    "centralized",
    "paper's centralized",
)
FLOOR, CAUSAL = "floor", "causal bound"
CONTENDERS = {
    OURS: ("decentralized", Options()),
    PAPER: ("decentralized", AS_IN_THE_PAPER),
    CENTRAL: ("centralized", Options()),
    PAPER_CENTRAL: ("centralized", AS_IN_THE_PAPER),
}
LIVE_PROBES_PER_SECOND = 2  # for each flow; more would take the agents' share of a small machine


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
    """The paper's centralized is only there to compare with the paper: every fifth will do."""
    number, scenario = numbered
    sample = _bounds(scenario)
    for name, (mode, options) in CONTENDERS.items():
        if name == PAPER_CENTRAL and number % 5:
            continue
        result = simulate(replace(scenario, options=options), mode=mode, conditions=Conditions())
        if faults := result.violations():
            raise AssertionError(f"{name}: {faults[0]}")
        if result.status != "completed":
            return {"refused": {"status": result.status, "reason": result.reason}}
        sample[name] = {**_figures(result.details), **result.transport, "messages": result.messages}
    return sample


def live_samples(series: Series, advance: Callable[[], object]) -> tuple[list[Sample], Sample]:
    """The updates, and for each contender what its probes found."""
    samples = [_bounds(scenario) for scenario in scenarios(series)]
    probes = {}
    for name in (OURS, PAPER, CENTRAL):
        mode, options = CONTENDERS[name]
        trial = live_trial(
            replace(series, options=options),
            CENTRALIZED if mode == "centralized" else EZ_SEGWAY,
            lambda _: advance(),
            probes_per_second=LIVE_PROBES_PER_SECOND,
        )
        if trial.failures or trial.table_differences:
            raise AssertionError(f"{name}: {(trial.failures + trial.table_differences)[0]}")
        probes[name] = dict(trial.packets)
        for sample, update in zip(samples, trial.updates):
            sample[name] = _figures(update)
    return samples, probes


def _figures(result: dict[str, Any]) -> dict[str, Any]:
    return {key: result[key] for key in ("moved_ms", "completion_ms", "messages", "method")}


def _bounds(scenario: Scenario) -> Sample:
    times = "moved_ms", "completion_ms"
    return {
        FLOOR: dict.fromkeys(times, floor_ms(scenario)),
        CAUSAL: dict(zip(times, causal_bound_ms(scenario))),
    }
