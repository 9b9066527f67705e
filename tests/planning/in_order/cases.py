"""Scenarios for the in-order guarantee, and a simulation with packets that tests can disturb."""

from dataclasses import replace
from random import Random

from benchmarks.harness.examples import example
from benchmarks.harness.random_updates import random_path, random_scenario, random_topology
from ezsegway_core.control.updates import Request
from ezsegway_core.model.flows import Configuration, Flow, Route
from ezsegway_core.model.formats.units import MBIT
from ezsegway_core.model.options import Options
from ezsegway_core.model.scenario import Scenario
from ezsegway_core.sim.packet_plane import PacketPlane
from ezsegway_core.sim.scenario import switch_model
from ezsegway_core.sim.simulation import Simulation
from ezsegway_core.verify.order import check_packets


def in_order(scenario, method="clearance", **options):
    options = {"guarantee": ("in-order",), "in_order_method": method, **options}
    return replace(scenario, options=Options(**options))


def with_volume(scenario, volume):
    current, target = (
        Configuration.of(replace(flow, volume=volume) for flow in side.flows.values())
        for side in (scenario.current, scenario.target)
    )
    return replace(scenario, current=current, target=target)


def random_paths(seed, method, slack=10):
    return in_order(
        random_scenario(seed, slack, flows=3, weighted=0), method, in_order_limit=20 * MBIT
    )


def random_ladder(seed, method):
    """A chain of diamonds, so that sub-routes lie next to each other and one behind the other."""
    random = Random(seed)
    topology = random_topology(random, 3)
    switch, link = topology.switches["s0"], topology.links[0]
    paths, links = (["j0"], ["j0"]), []
    for number in range(random.randint(2, 5)):
        ends = f"j{number}", f"j{number + 1}"
        sides = [f"a{number}", f"{random.choice('abb')}{number}"]
        for path, side in zip(paths, sides):
            path += [side, ends[1]]
        for side in dict.fromkeys(sides):
            latency_ms = random.choice([0.1, 3, 15])
            links += [replace(link, a=end, b=side, latency_ms=latency_ms) for end in ends]
    switches = {name: replace(switch, name=name) for path in paths for name in path}
    topology = replace(topology, switches=switches, links=tuple(links))
    sides = (Configuration.of([Flow("f", 5 * MBIT, (Route(tuple(path)),))]) for path in paths)
    return in_order(Scenario(topology, *sides), method)


def random_trees(seed, method):
    random = Random(seed)
    topology = random_topology(random, random.randint(4, 8))
    names = sorted(topology.switches)
    source = random.choice(names)

    def tree():
        paths = {source: (source,)}
        for name in random.sample(names, len(names)):
            path = random_path(random, topology, source, name)
            joint = max(index for index, switch in enumerate(path) if switch in paths)
            for before, switch in zip(path[joint:], path[joint + 1 :]):
                paths[switch] = (*paths[before], switch)
        members = sorted(random.sample(names, random.randint(2, len(names))))
        routes = tuple(Route(paths[member]) for member in members)
        return Configuration.of([Flow("f", 3 * MBIT, routes, multicast=True)])

    return in_order(Scenario(topology, tree(), tree()), method)


class Trial:
    """An example's update, just submitted, under packets."""

    def __init__(self, name="in-order", method="clearance", seed=0, agents=None, **options):
        self.scenario = s = in_order(example(name), method, **options).wired()
        models = {name: switch_model(switch) for name, switch in s.topology.switches.items()}
        self.simulation = Simulation(s.topology, s.current, agents, seed, models)
        self.clock = self.simulation.clock
        self.simulation.run_until_quiet()
        self.plane = PacketPlane(self.simulation, seed)

    def start(self, gap_ms=4.0):
        for flow in self.scenario.current.flows.values():
            self.plane.send(flow, gap_ms)
        self.clock.run(limit_ms=100)  # until they fill the old path
        request = Request.for_target(self.scenario.target, self.scenario.options)
        self.update = self.simulation.submit(request)
        return self

    def finish(self):
        """The kinds of harm that packets came to."""
        assert self.simulation.run_until_quiet(60_000)
        self.clock.run(limit_ms=50)
        log = self.plane.stop()
        self.clock.run(limit_ms=200)
        s = self.scenario
        return {v.kind for v in check_packets(s.topology, s.current, s.target, s.options, log)}
