"""Whether the leader keeps its lease in etcd through large updates, on B4 in the lab.

python -m benchmarks.lease [LEASE_SECONDS [FLOWS [UPDATES]]]
"""

from __future__ import annotations

import sys
import time
from concurrent.futures import ThreadPoolExecutor

from benchmarks.harness.global_app import etcd_command, eventually
from benchmarks.responsiveness import measure
from ezsegway_cli.client import ApiError, Client
from ezsegway_core.model.flows import MatchAssigner
from ezsegway_core.model.formats.topology_format import topology_json
from ezsegway_core.model.scenario import configuration_json
from topo.files import load_topology
from topo.lab import Lab
from topo.traffic import gravity_sequence

ETCD = "http://127.0.0.1:2379"  # in the lab's own namespace


def terms_lost(agents: bool, lease_s: int = 2, flows: int = 10_000, updates: int = 6) -> int:
    topology = load_topology("b4").wired()
    traffic = map(MatchAssigner(), gravity_sequence(topology, flows=flows, peak_load=0.1))
    bodies = [configuration_json(next(traffic)) for _ in range(updates)]
    with Lab(topology, agents) as lab, ThreadPoolExecutor(1) as pool:
        command = etcd_command(lab.directory, ETCD, 2380)
        lab.namespace.spawn_logged(lab.directory / "etcd.log", *command)
        lab.start_agents()
        settings = {"EZSEGWAY_ETCD": ETCD, "EZSEGWAY_ETCD_LEASE_SECONDS": str(lease_s)}
        app = lab.start_global_app(env=settings)
        client = Client(app.api_url)
        eventually(lambda: client.status()["role"] == "leader")
        client.set_topology(topology_json(lab.topology))

        def carry_out() -> None:
            for body in bodies:
                client.wait_ready(120)
                try:
                    update = client.apply(body, wait=300)
                    client.timeline(update["id"])
                    print(f"update {update['id']}: {update['status']}", flush=True)
                except ApiError as error:
                    print(error, flush=True)
                    time.sleep(lease_s)

        posted = pool.submit(carry_out)
        phase = f"{updates} updates, {'with' if agents else 'without'} agents"
        measure(phase, {"GET /healthz": lambda: app.request("GET", "/healthz")}, posted.done)
        lost = app.log.count("this controller leads") - 1 + (client.status()["role"] != "leader")
        print(f"  terms lost: {lost}", flush=True)
        posted.result()
        return lost


if __name__ == "__main__":
    sys.exit(sum(terms_lost(agents, *map(int, sys.argv[1:])) for agents in (False, True)) > 0)
