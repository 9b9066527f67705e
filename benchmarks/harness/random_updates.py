"""Seeded random networks and updates, with tangled paths."""

from dataclasses import replace
from itertools import combinations
from random import Random

from ezsegway_core.model.flows import Configuration, Flow, Route
from ezsegway_core.model.formats.units import MBIT
from ezsegway_core.model.network import Link, Switch, Topology
from ezsegway_core.model.options import Options
from ezsegway_core.model.scenario import Scenario


def random_topology(random, size):
    names = [f"s{number}" for number in range(size)]
    pairs = {(random.choice(names[:index]), names[index]) for index in range(1, size)}
    pairs |= {pair for pair in combinations(names, 2) if random.random() < 0.5}
    return Topology(
        {name: Switch(name, settle_ms=random.choice([0, 1, 10])) for name in names},
        tuple(Link(a, b, 10**12, random.choice([0.1, 1, 5, 30])) for a, b in sorted(pairs)),
    )


def random_path(random, topology, source, destination):
    """A depth-first walk in random order, so that two paths often cross in both directions."""
    path, seen = [source], {source}
    while path[-1] != destination:
        onward = [name for name in topology.neighbours[path[-1]] if name not in seen]
        if onward:
            path.append(random.choice(onward))
            seen.add(path[-1])
        else:
            path.pop()
    return tuple(path)


def _random_flow(random, topology, name, ends, weighted):
    count = random.choice([2, 3]) if random.random() < weighted else 1
    paths = dict.fromkeys(random_path(random, topology, *ends) for _ in range(count))
    routes = tuple(Route(path, random.randint(1, 3) if len(paths) > 1 else 1) for path in paths)
    return Flow(name, random.randint(1, 6) * MBIT, routes)


def _shared_waypoint(random, old, new):
    paths = [route.path for flow in (old, new) for route in flow.routes]
    shared = [switch for switch in paths[0][1:-1] if all(switch in path for path in paths)]
    return (random.choice(shared),) if shared else ()


def random_scenario(seed, slack=10.0, flows=6, size=7, weighted=0.2, splittable=1.0, options=None):
    """Each link gets the larger of its two loads, plus up to `slack` Mbit/s. 0 makes it full."""
    random = Random(seed)
    topology = random_topology(random, random.randint(3, size))
    current, target = [], []
    for number in range(random.randint(1, flows)):
        ends = random.sample(sorted(topology.switches), 2)
        old, new = (_random_flow(random, topology, f"f{number}", ends, weighted) for _ in "12")
        kept = {"splittable": random.random() < splittable, "priority": random.randint(0, 2)}
        if random.random() < 0.2:
            kept["waypoints"] = _shared_waypoint(random, old, new)
        old, new = replace(old, **kept), replace(new, **kept)
        fate = random.choices(
            ["moved", "resized", "both", "added", "removed", "kept", "promoted"],
            [10, 1, 3, 1, 1, 1, 1],
        )[0]
        changed = {
            "moved": replace(new, volume=old.volume),
            "resized": replace(old, volume=new.volume),
            "kept": old,
            "promoted": replace(new, priority=9),
        }
        current += [] if fate == "added" else [old]
        target += [] if fate == "removed" else [changed.get(fate, new)]
    before, after = Configuration.of(current), Configuration.of(target)
    loads = before.loads(), after.loads()

    def sized(link):
        hops = (link.a, link.b), (link.b, link.a)
        most = max(load.get(hop, 0) for load in loads for hop in hops)
        return replace(link, capacity=max(most, MBIT) + random.randint(0, int(slack)) * MBIT)

    topology = replace(topology, links=tuple(map(sized, topology.links)))
    return Scenario(topology, before, after, options or Options())
