"""Rocketfuel maps: lines of `node node value`, in latencies.intra and weights.intra."""

from __future__ import annotations

import reprlib

import networkx as nx

from ezsegway_core.model import limits
from ezsegway_core.model.errors import InputError
from ezsegway_core.model.formats.documents import decode_text, parse_scalar
from ezsegway_core.model.formats.reader import Field
from ezsegway_core.model.network import Hop, Topology
from topo.importers import Warn
from topo.importers.graphs import from_networkx

NARROWEST, WIDEST = 10**9, 100 * 10**9


def read_link_values(data: bytes, warn: Warn) -> dict[Hop, float]:
    """One value for each link: the larger, where its two directions differ."""
    values: dict[Hop, float] = {}
    uneven = set()
    for number, line in enumerate(decode_text(data).split("\n"), 1):
        words = line.split()
        if not words or words[0].startswith("#"):
            continue
        if len(words) != 3:
            found = reprlib.repr(line)
            raise InputError(f"line {number}: expected two nodes and a number, found {found}")
        a, b = sorted(words[:2])
        value = Field(parse_scalar(words[2]), subject=f"line {number}").number(
            0, limits.MILLISECONDS
        )
        if values.setdefault((a, b), value) != value:
            uneven.add((a, b))
            values[a, b] = max(values[a, b], value)
    if not values:
        raise InputError("lists no link")
    if uneven:
        warn(f"{len(uneven)} links differ between their directions; took the larger value")
    return values


def rocketfuel_topology(
    latencies: dict[Hop, float], weights: dict[Hop, float], warn: Warn
) -> Topology:
    """Capacities are in inverse proportion to the weights, as in the ez-Segway paper."""
    graph = nx.Graph()
    graph.add_edges_from((*hop, {"latency_ms": ms}) for hop, ms in latencies.items())
    if weights:
        lightest = min(weights.values())
        if not lightest:
            raise InputError("a link's weight must be above 0")
        warn("capacities are assumed: 1 to 100 Gbit/s, in inverse proportion to the weights")
        for hop, weight in weights.items():
            capacity = max(NARROWEST, round(WIDEST * lightest / weight))
            graph.add_edge(*hop, weight=weight, capacity=f"{capacity} bit/s")
    return from_networkx(graph, warn)
