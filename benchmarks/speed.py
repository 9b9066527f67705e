"""Repeats the evaluation of the ez-Segway paper, and writes tables and plots."""

from __future__ import annotations

import argparse
import gc
import json
import multiprocessing
import os
from collections.abc import Iterator
from pathlib import Path

from tqdm import tqdm

from benchmarks.evaluation import agent, lab, planning, updates
from benchmarks.evaluation.report import plot_cdfs, table, update_table
from benchmarks.processor import calibrate
from ezsegway_core.model.errors import InputError
from topo.lab import why_unavailable
from topo.traffic import HEAVY_LOAD, LIGHT_LOAD

NETWORKS = {"b4": "B4", "internet2": "Internet2"}
ROCKETFUEL_MAPS = ("1221", "1239", "1755", "3257", "3967", "6461")
NO_MAPS = "Not run: give --rocketfuel, a folder with one folder for each AS."


def _simulate(arguments: argparse.Namespace, part: str, cases: dict) -> Iterator[str]:
    results = {}
    with multiprocessing.Pool(arguments.jobs, gc.set_threshold, (100_000,)) as pool:
        for case, (count, scenarios) in cases.items():
            samples = pool.imap(updates.simulated_sample, enumerate(scenarios))
            results[case] = list(tqdm(samples, case, total=count))
            yield f"### {case}, {count} updates\n\n{update_table(results[case])}"
    _save(arguments.out, part, results)


def _save(folder: Path, part: str, results: dict) -> None:
    (folder / f"{part}.json").write_text(json.dumps(results))
    plot_cdfs(results, folder / f"{part}.png")


def _gravity(load: float, count: int) -> dict:
    return {
        f"{title}, {load:.0%} load": (
            count,
            updates.scenarios(updates.gravity_series(network, load, count)),
        )
        for network, title in NETWORKS.items()
    }


def simulator(arguments: argparse.Namespace) -> Iterator[str]:
    return _simulate(arguments, "simulator", _gravity(HEAVY_LOAD, arguments.updates))


def light(arguments: argparse.Namespace) -> Iterator[str]:
    count = max(1, arguments.updates // 10)
    return _simulate(arguments, "light", _gravity(LIGHT_LOAD, count))


def rocketfuel(arguments: argparse.Namespace) -> Iterator[str]:
    if not arguments.rocketfuel:
        return iter([NO_MAPS])
    count = arguments.failures
    cases = {
        f"AS {name}, {share:.0%} rerouted": (
            count,
            updates.rocketfuel_scenarios(arguments.rocketfuel / name, share, count),
        )
        for name in ROCKETFUEL_MAPS
        for share in (0.25, 0.75)
    }
    return _simulate(arguments, "rocketfuel", cases)


def ovs(arguments: argparse.Namespace) -> Iterator[str]:
    if reason := why_unavailable():
        yield f"Not run: {reason}."
        return
    processor = calibrate()
    yield f"The predictions use {processor}, which was measured in this run."
    for network, title in NETWORKS.items():
        series = updates.gravity_series(network, HEAVY_LOAD, arguments.live)
        with tqdm(desc=f"{title} on Open vSwitch", total=2 * (arguments.live + 1)) as bar:
            rows = lab.lab_rows(series, processor, bar.update)
        yield f"### {title}, {arguments.live} updates\n\n{table(rows)}"
    idle_ms = lab.idle_cpu_ms(updates.gravity_series("b4", HEAVY_LOAD, 0))
    yield f"An idle agent takes {idle_ms:.2f} ms of CPU a second."


def planner(arguments: argparse.Namespace) -> Iterator[str]:
    sizes = [("b4", 200)]
    if arguments.rocketfuel:
        sizes.append((arguments.rocketfuel / "1239", 1_000))
    cases = [(*size, load) for load in (LIGHT_LOAD, HEAVY_LOAD) for size in sizes]
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        pairs = [pool.apply(planning.planning_case, case) for case in tqdm(cases, "planning")]
    yield table([row for pair in pairs for row in pair])
    if not arguments.rocketfuel:
        yield NO_MAPS


def switch(arguments: argparse.Namespace) -> Iterator[str]:
    reason = why_unavailable()
    yield f"Memory not measured: {reason}." if reason else table([agent.memory_mb()])


PARTS = {part.__name__: part for part in (simulator, light, rocketfuel, ovs, planner, switch)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--only", nargs="+", choices=PARTS, default=list(PARTS), help="the parts to run")
    add("--rocketfuel", type=Path, metavar="DIR", help="holds 1221/latencies.intra and so on")
    add("--updates", type=int, default=200, help="on B4 and Internet2, in the simulator")
    add("--live", type=int, default=40, help="the same on Open vSwitch")
    add("--failures", type=int, default=10, help="for each Rocketfuel map and share")
    add("--jobs", type=int, default=os.cpu_count(), help="simulations at a time")
    add("--out", type=Path, default=Path("results"), metavar="DIR")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    for name in arguments.only:
        try:
            text = "\n\n".join([f"## {name}", *PARTS[name](arguments)]) + "\n"
        except InputError as error:
            parser.error(str(error))
        (arguments.out / f"{name}.md").write_text(text)
        print(text, flush=True)


if __name__ == "__main__":
    main()
