"""Seeded random updates that are rich in deadlocks: flows trade paths on links that are full."""

from dataclasses import replace
from itertools import combinations, islice
from random import Random

import networkx as nx

from benchmarks.harness.random_updates import random_path, random_scenario, random_topology
from ezsegway_core.model.flows import Configuration, Flow, Route
from ezsegway_core.model.formats.units import MBIT
from ezsegway_core.model.options import Options
from ezsegway_core.model.scenario import Scenario
from topo.builtin import builtin_topology

GUARANTEES = [("ez-segway",)] * 3 + [("lossless",), ("per-packet",), ("lossless", "per-packet")]


def trading_scenario(seed, flows=6, size=6, slack=2, splittable=0.5, options=None):
    """Each link gets the larger of its loads. Half of them get up to `slack` Mbit/s on top."""
    random = Random(seed)
    topology = random_topology(random, random.randint(4, size))
    pairs = [random.sample(sorted(topology.switches), 2) for _ in range(1 + flows // 8)]
    current, target = [], []
    for number in range(random.randint(2, flows)):
        ends = pairs[number % len(pairs)]
        path = random_path(random, topology, *ends)
        flow = Flow(f"f{number}", random.randint(2, 5) * MBIT, (Route(path),))
        current.append(
            replace(flow, splittable=random.random() < splittable, priority=random.randint(0, 2))
        )
    for first in range(len(pairs)):
        group = current[first :: len(pairs)]
        others = random.sample(group, len(group))
        target += [replace(flow, routes=other.routes) for flow, other in zip(group, others)]
    before, after = Configuration.of(current), Configuration.of(target)
    loads = before.loads(), after.loads()

    def sized(link):
        hops = (link.a, link.b), (link.b, link.a)
        most = max(load.get(hop, MBIT) for load in loads for hop in hops)
        return replace(link, capacity=most + random.choice([0, random.randint(0, slack)]) * MBIT)

    topology = replace(topology, links=tuple(map(sized, topology.links)))
    return Scenario(topology, before, after, options or Options())


def _random_options(random, search_seconds):
    return Options(
        guarantee=random.choice(GUARANTEES),
        splitting=random.random() < 0.85,
        detours=random.random() < 0.7,
        on_deadlock=random.choice(["refuse", "refuse", "refuse", "throttle"]),
        signalling=random.choice(["direct", "direct", "hop-by-hop"]),
        search_seconds=search_seconds,
    )


def mixed_scenario(seed, search_seconds=1.0):
    """Any guarantee and options that allow no overload, on links that are up to full."""
    random = Random(f"options {seed}")
    options = _random_options(random, search_seconds)
    splittable, slack = random.choice([0, 0.5, 1, 1]), random.choice([0, 1, 2, 3])
    if seed % 2:
        return trading_scenario(seed, 8, 7, slack, splittable, options)
    return random_scenario(seed, slack, flows=12, splittable=splittable, options=options)


def small_scenario(seed):
    """Small enough to try every order."""
    random = Random(f"options {seed}")
    options = replace(_random_options(random, 1.0), on_deadlock="refuse")
    splittable, slack = random.choice([0, 0, 0.5, 1]), random.choice([0, 1, 2, 3])
    if seed % 4:
        return trading_scenario(seed, 4, 5, slack, splittable, options)
    return random_scenario(seed, 0, 5, 5, weighted=0, splittable=splittable, options=options)


def crowded_scenario(seed, flows=200, load=0.95, splittable=1.0, options=None):
    """B4, where all flows move and every link is at `load` both before and after."""
    random = Random(seed)
    topology = builtin_topology("b4")
    graph = nx.Graph(list(topology.link))
    pairs = list(combinations(sorted(graph), 2))
    current, target = [], []
    while len(current) < flows:
        paths = list(islice(nx.shortest_simple_paths(graph, *random.choice(pairs)), 4))
        one, other = map(tuple, random.sample(paths, 2))
        volume = random.randint(1, 100) * MBIT
        for old, new in ((one, other), (other, one)):
            for way in (1, -1):
                flow = Flow(f"f{len(current)}", volume, (Route(old[::way]),))
                current.append(replace(flow, splittable=random.random() < splittable))
                target.append(replace(current[-1], routes=(Route(new[::way]),)))
    before = Configuration.of(current)
    loads = before.loads()
    links = (
        replace(link, capacity=round(loads.get((link.a, link.b), MBIT) / load))
        for link in topology.links
    )
    topology = replace(topology, links=tuple(links))
    return Scenario(topology, before, Configuration.of(target), options or Options())
