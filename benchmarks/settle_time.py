"""`ezsegway measure` on Open vSwitch, with more and more connections in its datapath cache."""

import argparse
import json
import socket
import struct
import sys
import threading
import time
from contextlib import contextmanager
from itertools import cycle

from benchmarks.harness.lab_rig import SQUARE
from topo.lab import Lab

PROBE_PORT, LOAD_PORT, SINK_PORT = 997, 998, 999
ROUND_S = 4.0
"""Each connection sends this often. Open vSwitch forgets one after 10 s."""


def frame(source_port):
    ip = bytes.fromhex("4500002e 00004000 40110000 c0000201 c0000202")
    udp = struct.pack("!HHHH18x", source_port, 9, 26, 0)
    return bytes.fromhex("020000000002 020000000001 0800") + ip + udp


@contextmanager
def cached_connections(lab, count):
    # A rule that rewrites the source port makes the cache tell connections apart by it.
    lab.ofctl("a", "add-flow", f"in_port={LOAD_PORT},udp,actions=mod_tp_src:1,output:{SINK_PORT}")
    stop = threading.Event()

    def send(wire):
        for port in cycle(range(count)):
            wire.send(frame(1024 + port))
            if port % 10 == 0 and stop.wait(10 * ROUND_S / count):
                return

    with lab.namespace.call(socket.socket, socket.AF_PACKET, socket.SOCK_RAW) as wire:
        wire.bind((lab.bridges.devices["a", LOAD_PORT], 0))
        sender = threading.Thread(target=send, args=(wire,))
        sender.start()
        try:
            time.sleep(2 * ROUND_S if count else 0)
            yield
        finally:
            stop.set()
            sender.join()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--connections", type=int, nargs="+", default=[0, 10_000])
    parser.add_argument("--trials", type=int, default=100)
    arguments = parser.parse_args()
    print("cache entries  median ms  worst ms  settle_ms  probes lost")
    for count in arguments.connections:
        with Lab(SQUARE, flow_cache=True) as lab:
            lab.add_ports([("a", port) for port in (PROBE_PORT, LOAD_PORT, SINK_PORT)])
            command = [sys.executable, "-m", "ezsegway_cli", "measure", lab.bridges.names["a"]]
            command += ["--interface", lab.bridges.devices["a", PROBE_PORT], "--port", PROBE_PORT]
            command += ["--trials", arguments.trials, "--json"]
            with cached_connections(lab, count):
                entries = lab.namespace.run("ovs-appctl", "dpctl/dump-flows").count("\n")
                found = json.loads(lab.namespace.run(*command, timeout_s=3600))
        print(
            f"{entries:13}  {found['median_ms']:9}  {found['worst_ms']:8}  {found['settle_ms']:9}"
            f"  {found['probes_lost']} of {found['probes_sent']}"
        )


if __name__ == "__main__":
    main()
