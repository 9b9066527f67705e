"""Figure 3's swap on Open vSwitch, on links that are held to their capacity.

Both flows turn at s2. It takes RULE_MS for each rule, so that an overload outlasts the buffers.
"""

import time
from dataclasses import replace

from benchmarks.harness.examples import example
from ezsegway_core.model.flows import Configuration
from ezsegway_core.model.scenario import configuration_json
from topo.lab import Lab, SlowSwitch
from topo.lab.all_at_once import push_all_at_once

SCALE = 5
"""The lab carries few packets, so all rates are divided by this."""
RULE_MS = 500
BUFFER_MS = 40


def update(lab, configuration, **options):
    body = {**configuration_json(configuration), "options": options}
    status, answer = lab.global_app.request("POST", "/ezsegway/v1/updates?wait=60", body)
    assert answer.get("status") == "completed", (status, answer)
    return answer


def _slower(configuration):
    return Configuration.of(
        replace(f, volume=f.volume // SCALE) for f in configuration.flows.values()
    )


class SwapLab(Lab):
    """`load` is the share of its volume that each flow sends."""

    def __init__(self, load):
        scenario = example("figure3").wired()
        links = tuple(replace(k, capacity=k.capacity // SCALE) for k in scenario.topology.links)
        slow = {"s2": SlowSwitch(rules_per_second=1000 / RULE_MS, jitter=0)}
        super().__init__(replace(scenario.topology, links=links), slow=slow, buffer_ms=BUFFER_MS)
        self.current, self.target = _slower(scenario.current), _slower(scenario.target)
        self._traffic = {"load": load, "size": 500, "connections": 1024}

    def _under_load(self, change):
        with self.probes(self.current, self.target, **self._traffic) as probes:
            probes.wait(20)
            change()
            probes.wait(20)
        return probes.stop()

    def planned(self):
        self.start()
        update(self, self.current)
        return self._under_load(lambda: update(self, self.target))

    def unordered(self):
        """Back again, after `planned`: each flow whole, as fast as s2 takes its rule."""
        halfway = Configuration({**self.target.flows, "blue": self.current.flows["blue"]})

        def change():
            push_all_at_once(self, self.target, halfway)
            time.sleep(RULE_MS / 1000)  # ovs-ofctl goes round the slow switch's proxy
            push_all_at_once(self, halfway, self.current)

        return self._under_load(change)
