"""Consecutive updates on Open vSwitch: what they leave in the tables, and in the apps' memory."""

from __future__ import annotations

import argparse
import re
import time
from itertools import islice
from pathlib import Path

from benchmarks.harness.lab_rig import SQUARE, body, connect, flows, rounds
from topo.lab import App, Lab

ALLOWED_GROWTH_KB = 1024
"""In the second half, by when the bounded history is full."""


def resident_kb(app: App) -> int:
    assert app.process is not None
    status = Path(f"/proc/{app.process.pid}/status").read_text()
    return int(re.findall(r"VmRSS:\s+(\d+)", status)[0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--updates", type=int, default=1_000)
    total = parser.parse_args().updates
    with Lab(SQUARE, agents="abc", queue_ms=2) as lab:
        client, started = connect(lab), time.monotonic()
        apps, samples = [lab.global_app, *lab.agents.values()], []
        print(
            "updates  seconds  " + "  ".join(f"{app.name:>10}" for app in apps) + "  (kB resident)"
        )
        for done, (target, options) in enumerate(islice(rounds(), total), 1):
            update = client.apply(body(target, **options), wait=300)
            if update["status"] != "completed":
                raise SystemExit(f"update {done} is {update['status']}: {update['reason']}")
            if done % max(1, total // 10) == 0:
                samples.append([resident_kb(app) for app in apps])
                sizes = "  ".join(f"{size:10}" for size in samples[-1])
                print(f"{done:7}  {time.monotonic() - started:7.0f}  {sizes}", flush=True)
                if differences := lab.table_differences(target):
                    raise SystemExit("\n".join(differences))
        client.apply(body(flows()))
        left = sum(len(part) for switch in SQUARE.switches for part in lab.dump(switch))
        # A check for drift would have swept up what the updates left, and reported it.
        swept = len(client.status()["drift"])
    growth = max(
        last - middle for middle, last in zip(samples[(len(samples) - 1) // 2], samples[-1])
    )
    print(f"rules, groups and meters left: {left}; found as drift: {swept}")
    print(f"largest growth in the second half: {growth} kB")
    raise SystemExit(bool(left or swept or growth > ALLOWED_GROWTH_KB))


if __name__ == "__main__":
    main()
