"""How fast the global app answers while it takes in, plans and carries out a large update.

python -m benchmarks.responsiveness TOPOLOGY [FLOWS]
"""

from __future__ import annotations

import json
import socket
import struct
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median
from typing import Callable
from urllib.request import urlopen

from benchmarks.harness.global_app import GlobalApp
from ezsegway_core.model.flows import MatchAssigner
from ezsegway_core.model.formats.topology_format import topology_json
from ezsegway_core.model.scenario import configuration_json
from topo.files import load_topology
from topo.lab import Lab, why_unavailable
from topo.traffic import gravity_sequence

HELLO, ECHO_REQUEST, ECHO_REPLY = 0, 2, 3
HEADER = struct.Struct("!BBHI")
IDLE_S = 3


def echo(channel: socket.socket) -> None:
    channel.sendall(HEADER.pack(4, ECHO_REQUEST, HEADER.size, 1))
    while True:
        _, kind, size, _ = HEADER.unpack(channel.recv(HEADER.size, socket.MSG_WAITALL))
        if size > HEADER.size:
            channel.recv(size - HEADER.size, socket.MSG_WAITALL)
        if kind == ECHO_REPLY:
            return


def measure(phase: str, asks: dict[str, Callable[[], object]], is_over: Callable[[], bool]) -> None:
    times: dict[str, list[float]] = {name: [] for name in asks}
    started = time.monotonic()
    while not is_over():
        for name, ask in asks.items():
            asked = time.monotonic()
            ask()
            times[name].append(1000 * (time.monotonic() - asked))
        time.sleep(0.01)
    print(f"{phase}, {time.monotonic() - started:.1f} s")
    for name, each in times.items():
        slow = sum(ms > 100 for ms in each)
        print(f"  {name}: median {median(each):.1f} ms, worst {max(each):.0f} ms,", end=" ")
        print(f"{slow} of {len(each)} over 100 ms")


def carry_out(count: int, agents: bool) -> None:
    """On B4 in the lab. A request that needs no lock shows when the event loop is held up."""
    topology = load_topology("b4").wired()
    traffic = map(MatchAssigner(), gravity_sequence(topology, flows=count, peak_load=0.1))
    first, second = (json.dumps(configuration_json(next(traffic))) for _ in range(2))
    with Lab(topology, agents) as lab, ThreadPoolExecutor(1) as pool:
        app = lab.start()

        def update(body: str) -> None:
            url = f"{app.api_url}/ezsegway/v1/updates"
            answer = json.load(urlopen(f"{url}?wait=300", body.encode()))
            assert answer["status"] == "completed", answer["reason"]
            urlopen(f"{url}/{answer['id']}/timeline").read()

        update(first)
        posted = pool.submit(update, second)
        phase = f"all of an update and its timeline, {'with' if agents else 'without'} agents"
        measure(phase, {"GET /healthz": lambda: app.request("GET", "/healthz")}, posted.done)
        posted.result()


def main() -> None:
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    topology = load_topology(sys.argv[1]).wired()
    count = int(sys.argv[2]) if len(sys.argv) > 2 else 10_000
    target = MatchAssigner()(next(gravity_sequence(topology, flows=count)))
    body = json.dumps(configuration_json(target))
    with tempfile.TemporaryDirectory() as directory, GlobalApp(Path(directory)) as app:
        app.client.set_topology(topology_json(topology))
        channel = socket.create_connection(("127.0.0.1", app.openflow_port))
        channel.sendall(HEADER.pack(4, HELLO, HEADER.size, 0))
        asks = {"GET /updates": app.client.updates, "OpenFlow echo": lambda: echo(channel)}
        until = time.monotonic() + IDLE_S
        measure("idle", asks, lambda: time.monotonic() > until)
        with channel, ThreadPoolExecutor(1) as pool:
            posted = pool.submit(app.send, "POST", "updates?wait=0", body)
            measure(f"taking in {count} flows", asks, posted.done)
            number = posted.result().body["id"]
            # No switch is there, so the update is blocked as soon as its plan has come back.
            measure("planning", asks, lambda: bool(app.client.update(number)["progress"]))
    for agents in () if why_unavailable() else (True, False):
        carry_out(count, agents)


if __name__ == "__main__":
    main()
