"""How late the lab is: the figures behind its settle_ms and queue_ms. Needs root.

On B4, under probes on 180 flows, one more flow is switched back and forth between two ports.
The lag runs from the barrier reply to the kernel's timestamp of the last frame on the old port.
"""

from __future__ import annotations

import argparse
import socket
import statistics
import struct
import time
from collections.abc import Iterator
from dataclasses import replace

from ezsegway_core.model.entries import Bucket, Entry, entry_of
from ezsegway_core.model.flows import Configuration, Flow, MatchAssigner, Route
from ezsegway_core.model.match import match_of
from ezsegway_core.model.rules import configuration_rules
from local_agent.openflow import packing
from topo.builtin import builtin_topology
from topo.lab import Lab
from topo.lab.devices import Ports
from topo.traffic import rerouting_sequence

PORTS = (101, 102)
WATCH_S = 0.05
HELLO = struct.pack("!BBHI", 4, 0, 8, 0)
BARRIER_REPLY = 21


def confirm(channel: socket.socket, entry: Entry) -> float:
    channel.sendall(packing.flow_mod(1, entry) + packing.barrier(2))
    while True:
        kind, size = struct.unpack("!xBH4x", channel.recv(8, socket.MSG_WAITALL))
        if kind == BARRIER_REPLY:
            return time.monotonic()
        if size > 8:
            channel.recv(size - 8, socket.MSG_WAITALL)


def lags_ms(lab: Lab, switch: str, entry: Entry, changes: int) -> Iterator[float]:
    devices = [lab.bridges.devices[switch, port] for port in PORTS]
    watchers = [lab.namespace.call(Ports, device) for device in devices]
    with socket.socket(socket.AF_UNIX) as channel:
        channel.connect(str(lab.directory / f"{lab.bridges.names[switch]}.mgmt"))
        channel.sendall(HELLO)
        for change in range(changes):
            old, new = devices[change % 2], devices[(change + 1) % 2]
            confirmed = confirm(channel, entry._replace(buckets=(Bucket(PORTS[(change + 1) % 2]),)))
            last = {old: confirmed, new: confirmed}
            while last[new] <= max(confirmed, last[old]):
                time.sleep(WATCH_S)
                while frames := [frame for watcher in watchers for frame in watcher.receive()]:
                    last.update((device, sent) for device, _, sent in frames)
            yield max(0.0, last[old] - confirmed) * 1000


def measure(flow_cache: bool, changes: int, rate: float) -> str:
    topology = builtin_topology("b4")
    background = MatchAssigner()(next(rerouting_sequence(topology)))
    switch = next(iter(topology.switches))
    flow = Flow("switched", 1, (Route((switch,)),), match_of(ipv4_dst="10.0.0.1"))
    forms = [Configuration.of([replace(flow, egress_port=port)]) for port in PORTS]
    with Lab(topology, flow_cache=flow_cache) as lab:
        lab.install(Configuration({**background.flows, **forms[0].flows}))
        entry = entry_of(next(configuration_rules(forms[0])), lab.topology)
        with lab.probes(*forms, rate=1000), lab.probes(background, rate=rate) as probes:
            lags = list(lags_ms(lab, switch, entry, changes))
    report = probes.stop()
    return (
        f"| {'on' if flow_cache else 'off'} | {statistics.median(lags):.1f} | {max(lags):.1f}"
        f" | {report.worst_lateness_ms:.1f} | {report.total.sent} | {report.total.lost} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--changes", type=int, default=100)
    parser.add_argument("--rate", type=float, default=10, help="probes a second on each flow")
    options = parser.parse_args()
    print("| Flow cache | Median lag, ms | Worst lag, ms | Worst lateness, ms | Probes | Lost |")
    for flow_cache in (False, True):
        print(measure(flow_cache, options.changes, options.rate), flush=True)


if __name__ == "__main__":
    main()
