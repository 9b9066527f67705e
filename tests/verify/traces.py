"""Short ways to write networks and traces by hand. Each switch's name is one letter."""

from ezsegway_core.model.flows import Configuration, Flow, Route
from ezsegway_core.model.formats.units import MBIT
from ezsegway_core.model.network import Link, Switch, Topology
from ezsegway_core.model.rules import Branch, Change, Rule


def network(links, capacity=10 * MBIT, **latencies):
    """`network("ab bc", ab=5)` has two links, of 5 ms and 1 ms."""
    names = sorted(set(links) - {" "})
    return Topology(
        {name: Switch(name) for name in names},
        tuple(Link(a, b, capacity, latencies.get(a + b, 1)) for a, b in links.split()),
    )


def flow(*paths, name="f", volume=MBIT, tag=0, **fields):
    return Flow(name, volume, tuple(Route(tuple(path), 1, tag) for path in paths), **fields)


def flows(*members):
    return Configuration.of(members)


def put(t_ms, switch, hops, name="f", version=0, tag=None, **fields):
    """`hops` is a string of next switches, or maps them to weights."""
    weights = hops if isinstance(hops, dict) else dict.fromkeys(hops, 1)
    branches = (Branch(hop, w, version if tag is None else tag) for hop, w in weights.items())
    return Change(t_ms, Rule(switch, name, version, tuple(branches), **fields))


def admit(t_ms, switch, hops, volume=MBIT, **fields):
    return put(t_ms, switch, hops, volume=volume, **fields)


def drop(t_ms, switch, name="f", version=0):
    return put(t_ms, switch, "", name, version)


def kinds(violations):
    return [violation.kind + " in flight" * violation.in_flight for violation in violations]
