"""What the agent costs a switch: time to schedule an update, and memory."""

from __future__ import annotations

import os
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from statistics import mean

from benchmarks.evaluation.updates import gravity_series, paper_topology
from ezsegway_core.control.dispatch import install_updates
from ezsegway_core.espres.queue import QueueSettings
from ezsegway_core.model.flows import MatchAssigner
from ezsegway_core.model.scenario import configuration_json
from ezsegway_core.planning.planner import plan_update
from ezsegway_core.protocol.codec import decode, encode
from ezsegway_core.protocol.events import SwitchConnected
from ezsegway_core.protocol.messages import Envelope
from ezsegway_core.protocol.switch import SwitchMachine
from topo.lab import App, Lab
from topo.traffic import gravity_sequence

UPDATES, FLOWS = 79, 50  # as in the paper's section 8
CPU_SHARE = 0.05
"""A guess at a 528 MHz PowerPC: a fifth of the clock, and a quarter of the work in each tick."""
_CGROUPS = Path("/sys/fs/cgroup")


def busiest_orders() -> list[bytes]:
    """For each update, the largest InstallUpdate."""
    topology = paper_topology("internet2").wired()
    traffic = map(MatchAssigner(), gravity_sequence(topology, 1, flows=FLOWS))
    configurations = list(islice(traffic, UPDATES + 1))
    orders = []
    for current, target in zip(configurations, configurations[1:]):
        own = install_updates(plan_update(topology, current, target), topology).values()
        order = max(own, key=lambda order: len(order.steps))
        orders.append(encode(Envelope("s", order._replace(fence=1, run=1, oldest_run=1))))
    return orders


def scheduling_ms(orders: list[bytes], rounds: int) -> dict[str, float]:
    """By the wall clock: to decode an InstallUpdate, and from then until the first flow-mods."""
    decoding, scheduling = [], []
    for data in orders * rounds:
        machine = SwitchMachine("s", QueueSettings())
        machine.handle(SwitchConnected("s", 1), 0.0)
        machine.poll(0.0)
        start = time.perf_counter()
        order = decode(data).message
        decoded = time.perf_counter()
        machine.receive(order, 0.0)
        machine.poll(0.0)
        scheduling.append(time.perf_counter() - decoded)
        decoding.append(decoded - start)
    return {"decoding ms": 1000 * mean(decoding), "scheduling ms": 1000 * mean(scheduling)}


@contextmanager
def cpu_quota(share: float) -> Iterator[None]:
    """Holds this process to a share of one core. Raises OSError without root and cgroups."""
    period_us = 20_000
    quota_us = round(share * period_us)
    memberships = Path("/proc/self/cgroup").read_text()
    if found := re.search(r"^\d+:(?:\w+,)*cpu(?:,\w+)*:/(.*)$", memberships, re.MULTILINE):
        root, home = _CGROUPS / "cpu", found[1]
        settings = {"cpu.cfs_period_us": period_us, "cpu.cfs_quota_us": quota_us}
    else:
        root, home = _CGROUPS, memberships.rpartition("::/")[2].strip()
        settings = {"cpu.max": f"{quota_us} {period_us}"}
    group = root / f"ezsegway-benchmark-{os.getpid()}"
    group.mkdir()
    try:
        for name, value in {**settings, "cgroup.procs": os.getpid()}.items():
            (group / name).write_text(str(value))
        yield
    finally:
        (root / home / "cgroup.procs").write_text(str(os.getpid()))
        group.rmdir()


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
