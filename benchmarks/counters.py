"""What measured loads cost an agent, and how near they come to what the probes send.

    sudo python -m benchmarks.counters

Open vSwitch's datapath cache is on, since only then do its counters lag.
"""

import argparse
import time

from benchmarks.harness.lab_rig import SQUARE, body, connect, flows
from topo.lab import Lab

PATHS = ("abd", "dba", "cab")
PER_SECOND, FRAME_BYTES = 100, 1000


def worst_error(rates):
    return max(abs(rate / (8 * PER_SECOND * FRAME_BYTES) - 1) for rate in rates)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--flows", type=int, default=50, help="that enter at the agent's switch")
    parser.add_argument("--readings", type=int, default=10)
    arguments = parser.parse_args()
    numbers = range(arguments.flows)
    target = flows(
        **{f"{p}{n}": {"path": list(p), "volume": 0.001} for p in PATHS for n in numbers}
    )
    with Lab(SQUARE, flow_cache=True) as lab:
        client, agent = connect(lab), lab.agents["a"]
        assert client.apply(body(target))["status"] == "completed"
        with lab.probes(target, only=["abd0"], rate=PER_SECOND, size=FRAME_BYTES):
            time.sleep(2)
            began, cpu_ms = time.monotonic(), agent.cpu_ms
            time.sleep(3 * arguments.readings)
            idle_ms_per_s = (agent.cpu_ms - cpu_ms) / (time.monotonic() - began)
            began, cpu_ms, rates = time.monotonic(), agent.cpu_ms, []
            for _ in range(arguments.readings - 1):  # the first answer takes two
                rates.append(client.loads()["flows"]["abd0"]["measured_bps"])
                time.sleep(3.1)
            extra_ms = agent.cpu_ms - cpu_ms - idle_ms_per_s * (time.monotonic() - began)
        early = []
        for number in range(1, 5):  # with a rest, so that no earlier reading is used
            time.sleep(10 + number / 8)
            with lab.probes(target, only=[f"abd{number}"], rate=PER_SECOND, size=FRAME_BYTES):
                early.append(client.loads()["flows"][f"abd{number}"]["measured_bps"])
    print(f"agent with {len(target.flows)} rules, {arguments.flows} of them at an ingress")
    print(f"CPU while nobody asks  {idle_ms_per_s:.2f} ms a second")
    print(f"CPU for a reading      {extra_ms / arguments.readings:.2f} ms")
    print(f"worst error            {worst_error(rates):.1%}")
    print(f"just as traffic starts {worst_error(early):.1%}")


if __name__ == "__main__":
    main()
