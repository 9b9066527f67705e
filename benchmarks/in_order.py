"""The packet rate that an agent's gate bears, on Open vSwitch. Needs root.

A flow of evenly spaced, full-size packets moves from a 40 ms path to a 2 ms one, again and
again: without the guarantee, by clearance, and by duplication. A move is clean if every packet
arrives once and in order. It is flagged if the update itself says that it may not have been: it
failed, or counted a late packet.
"""

from __future__ import annotations

import argparse
import os
import statistics
from typing import Any

from ezsegway_cli.client import Client
from ezsegway_core.model.scenario import Scenario, configuration_json, read_scenario
from topo.lab import Lab
from topo.lab.namespace import prioritise

RATES = (100, 500, 1000, 2000)
FRAME_BYTES = 1500
WAYS: dict[str, dict[str, Any]] = {
    "no guarantee": {},
    "clearance": {"guarantee": "in-order", "in_order_method": "clearance"},
    "duplication": {"guarantee": "in-order", "in_order_method": "sequential"},
}


def two_paths(flows: int) -> Scenario:
    links = [
        {"a": end, "b": middle, "capacity": 1000, "latency_ms": latency_ms}
        for middle, latency_ms in (("slow", 20), ("fast", 1))
        for end in "ab"
    ]
    current, target = (
        {"flows": [{"id": f"f{n}", "volume": 0, "path": ["a", middle, "b"]} for n in range(flows)]}
        for middle in ("slow", "fast")
    )
    document = {"topology": {"links": links}, "current": current, "target": target}
    return read_scenario(document).wired()


def measure(lab: Lab, scenario: Scenario, rate: int, options: dict[str, Any], moves: int) -> str:
    client, sides = Client(lab.api_url), (scenario.current, scenario.target)
    clean = failed = silent = reordered = lost = duplicated = 0
    times = []
    for _ in range(moves):
        client.apply(configuration_json(scenario.current))
        with lab.probes(*sides, rate=rate, size=FRAME_BYTES) as probes:
            probes.wait(rate // 20)
            update = client.apply({**configuration_json(scenario.target), "options": options})
        report = probes.stop().total
        is_flagged = update["status"] != "completed" or "late" in update.get("packets", {})
        clean += not report.faults()
        failed += update["status"] != "completed"
        silent += bool(report.faults()) and not is_flagged
        reordered += report.reordered
        lost += report.lost
        duplicated += report.duplicated
        times += [update["completion_ms"]] if update["status"] == "completed" else []
    counts = (clean, failed, silent, reordered, lost, duplicated)
    median = f"{statistics.median(times):.0f}" if times else "-"
    return "".join(f"{figure:>11}" for figure in (*counts, median))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--moves", type=int, default=10)
    parser.add_argument("--rates", type=int, nargs="+", default=RATES, help="packets a second")
    parser.add_argument("--flows", type=int, default=1, help="how many move together")
    parser.add_argument(
        "--shared-cpu", action="store_true", help="let the agent wait its turn with other processes"
    )
    arguments = parser.parse_args()
    scenario = two_paths(arguments.flows)
    columns = ("clean", "failed", "unflagged", "reordered", "lost", "twice", "median ms")
    print(f"{arguments.moves} moves each of {arguments.flows} flows, on {os.cpu_count()} cores")
    print(f"{'packets/s':>9} {'':13}" + "".join(f"{column:>11}" for column in columns))
    with Lab(scenario.topology, agents=["a", "b"], queue_ms=10) as lab:
        lab.start()
        if (agent := lab.agents["b"].process) and not arguments.shared_cpu:
            prioritise(agent)
        for rate in arguments.rates:
            for name, options in WAYS.items():
                row = measure(lab, scenario, rate, options, arguments.moves)
                print(f"{rate:9} {name:13}{row}", flush=True)
    print(f"load average {os.getloadavg()[1]:.1f}")


if __name__ == "__main__":
    main()
