"""NetworkX graphs, with the attributes that the Topology Zoo, topohub and Mininet use."""

from __future__ import annotations

import math
import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from statistics import median
from typing import Any

import networkx as nx

from ezsegway_core.model import limits
from ezsegway_core.model.errors import InputError
from ezsegway_core.model.formats.documents import parse_scalar
from ezsegway_core.model.formats.reader import Field
from ezsegway_core.model.formats.topology_format import read_topology
from ezsegway_core.model.formats.units import format_rate
from ezsegway_core.model.network import Topology
from topo.importers import Warn, log_warning

KM_PER_MS = 200
"""Light in fibre."""
DEFAULT_CAPACITY = 10**9
DEFAULT_LATENCY_MS = 1.0
_EARTH_RADIUS_KM = 6371
_MS_PER_UNIT = {"us": 1e-3, "ms": 1.0, "s": 1e3}
_SPEED_IN_LABEL = re.compile(
    r"(?<![\w.,])([0-9]+(?:\.[0-9]+)?)(?:[-/][0-9.]+)? ?"  # the low end of a range
    r"([kmgt])(?:bps|bs|bits?|b/s|b?e|b)?\b",
    re.IGNORECASE | re.ASCII,
)
_CARRIER_IN_LABEL = re.compile(r"\b(OC|STM)-?(\d{1,3})c?\b")
_CARRIER_RATES = {"OC": 51_840_000, "STM": 155_520_000}

Coordinates = tuple[float, float]
"""Latitude and longitude, in degrees."""


@dataclass
class _Edge:
    a: str
    b: str
    capacity: int | None
    latency_ms: float | None
    weight: Any


def from_networkx(graph: nx.Graph, warn: Warn = log_warning) -> Topology:
    """Any kind of graph. docs/file-format.md lists the attributes that are read."""
    if not 0 < len(graph) <= limits.SWITCHES or graph.number_of_edges() > limits.LINKS:
        raise InputError(
            f"a topology has 1 to {limits.SWITCHES} switches and at most {limits.LINKS} links"
        )
    names = switch_names(graph, warn)
    nodes = {
        names[node]: _attributes(graph, "node_default", data, f"node {names[node]!r}")
        for node, data in graph.nodes(data=True)
    }
    if junctions := sum(node.value.get("hyperedge") == 1 for node in nodes.values()):
        warn(f"{junctions} nodes stand for a shared medium (hyperedge); each became a switch")
    edges = _edges(graph, names, {name: _position(node) for name, node in nodes.items()}, warn)
    _fill_gaps(edges, warn)
    links = _one_link_a_pair(edges, graph.is_directed(), warn)
    if (parts := nx.number_connected_components(graph.to_undirected(as_view=True))) > 1:
        warn(f"the network is in {parts} parts with no link between them")
    document = {
        "switches": {name: _switch(node) for name, node in nodes.items()},
        "links": [{**vars(link), "capacity": f"{link.capacity} bit/s"} for link in links],
    }
    return read_topology(Field(document))


def switch_names(graph: nx.Graph, warn: Warn) -> dict[Hashable, str]:
    """A node's label, or else its id. Nodes that share a label get their ids appended."""
    labels = {}
    for node, data in graph.nodes(data=True):
        given = {str(key).lower(): " ".join(str(value).split()) for key, value in data.items()}
        labels[node] = given.get("label") or given.get("name") or str(node).strip()
    uses = Counter(labels.values())
    names = {}
    for node, label in labels.items():
        name = label
        while uses[label] > 1 and name in uses:
            name = f"{name}-{node}"
        uses.setdefault(name, 1)
        names[node] = name
    if renamed := [name for node, name in names.items() if name != labels[node]]:
        warn(f"{len(renamed)} nodes share a label; their ids were appended, as in {renamed[0]!r}")
    return names


def _attributes(graph: nx.Graph, defaults: str, data: Mapping[Any, Any], subject: str) -> Field:
    """Keys in lower case, and numbers as numbers even where the file has them as text."""
    inherited = graph.graph.get(defaults)
    given = {**inherited, **data} if isinstance(inherited, dict) else data
    values = {
        key: parse_scalar(value.strip()) if isinstance(value, str) and key != "dpid" else value
        for key, value in ((str(key).strip().lower(), value) for key, value in given.items())
    }
    return Field(values, subject=subject)


def _first(field: Field, *keys: str) -> Field | None:
    return next((field[key] for key in keys if key in field), None)


def _switch(node: Field) -> dict[str, Any]:
    place = dict(zip(("latitude", "longitude"), _position(node) or ()))
    return {"dpid": node.value.get("dpid"), **place}


def _position(node: Field) -> Coordinates | None:
    latitude, longitude = _first(node, "latitude", "lat"), _first(node, "longitude", "lon")
    if latitude is None or longitude is None:
        return None
    return latitude.number(-90, 90), longitude.number(-360, 360)


def _great_circle_km(a: Coordinates, b: Coordinates) -> float:
    a, b = ((math.radians(latitude), math.radians(longitude)) for latitude, longitude in (a, b))
    north, east = math.sin((b[0] - a[0]) / 2), math.sin((b[1] - a[1]) / 2)
    haversine = north**2 + math.cos(a[0]) * math.cos(b[0]) * east**2
    return 2 * _EARTH_RADIUS_KM * math.asin(min(1, math.sqrt(haversine)))


def _edges(
    graph: nx.Graph,
    names: dict[Hashable, str],
    positions: dict[str, Coordinates | None],
    warn: Warn,
) -> list[_Edge]:
    edges = []
    notes: Counter[str] = Counter()
    for source, target, data in graph.edges(data=True):
        a, b = names[source], names[target]
        if a == b:
            notes["lead from a node to itself, and were left out"] += 1
            continue
        edge = _attributes(graph, "edge_default", data, f"link {a!r}-{b!r}")
        capacity, latency_ms = _stated_capacity(edge), _stated_latency(edge)
        if capacity is None and (capacity := _labelled_capacity(edge)) is not None:
            notes["took their capacity from their label"] += 1
        if latency_ms is None and (km := _length(edge, positions[a], positions[b])) is not None:
            latency_ms = round(km / KM_PER_MS, 3)
            notes[f"took their latency from distance, at {KM_PER_MS} km per ms"] += 1
        edges.append(_Edge(a, b, capacity, latency_ms, edge.value.get("weight")))
    for note, count in notes.items():
        warn(f"{count} links {note}")
    return edges


def _stated_capacity(edge: Field) -> int | None:
    if rate := _first(edge, "capacity", "bandwidth", "bw"):
        return rate.rate()
    if "linkspeedraw" in edge:
        return round(edge["linkspeedraw"].number(0, limits.RATE)) or None
    return None


def _labelled_capacity(edge: Field) -> int | None:
    """The lowest speed in a label such as "OC-48" or "1-10 Gbps"."""
    label = str(edge.value.get("linklabel", ""))[: limits.NAME_LENGTH]
    speeds = [_CARRIER_RATES[kind] * int(n) for kind, n in _CARRIER_IN_LABEL.findall(label)]
    speeds += [
        Field(number + prefix, ("LinkLabel",), edge.subject).rate()
        for number, prefix in _SPEED_IN_LABEL.findall(label)
    ]
    return min(speeds, default=None)


def _stated_latency(edge: Field) -> float | None:
    latency = _first(edge, "latency_ms", "latency", "delay")
    if latency is None:
        return None
    if found := re.fullmatch(r"([0-9]+(?:\.[0-9]+)?) ?(us|ms|s)", str(latency.value)):
        latency = Field(float(found[1]) * _MS_PER_UNIT[found[2]], latency.place, latency.subject)
    return latency.milliseconds()


def _length(edge: Field, a: Coordinates | None, b: Coordinates | None) -> float | None:
    if "dist" in edge:
        return edge["dist"].number(0, limits.MILLISECONDS * KM_PER_MS)
    return _great_circle_km(a, b) if a and b else None


def _fill_gaps(edges: list[_Edge], warn: Warn) -> None:
    # Too little capacity refuses an update, where too much would congest a link.
    capacity = min((edge.capacity for edge in edges if edge.capacity), default=DEFAULT_CAPACITY)
    if unknown := [edge for edge in edges if edge.capacity is None]:
        warn(f"{len(unknown)} links give no capacity; assumed {format_rate(capacity)}")
        for edge in unknown:
            edge.capacity = capacity
    known = [edge.latency_ms for edge in edges if edge.latency_ms]
    latency_ms = round(median(known), 3) if known else DEFAULT_LATENCY_MS
    if unknown := [edge for edge in edges if edge.latency_ms is None]:
        warn(f"{len(unknown)} links give no latency or coordinates; assumed {latency_ms:g} ms")
        for edge in unknown:
            edge.latency_ms = latency_ms


def _one_link_a_pair(edges: list[_Edge], directed: bool, warn: Warn) -> list[_Edge]:
    parallel = defaultdict(list)
    for edge in edges:
        parallel[(edge.a, edge.b) if directed else frozenset((edge.a, edge.b))].append(edge)
    if extra := len(edges) - len(parallel):
        # A rule sends to one port, so the capacities of parallel links do not add up.
        warn(f"{extra} parallel links were left out; the widest of each bundle was kept")
    directions = defaultdict(list)
    for bundle in parallel.values():
        widest = max(bundle, key=lambda edge: edge.capacity or 0)
        directions[frozenset((widest.a, widest.b))].append(widest)
    links = []
    for both in directions.values():
        capacity = min(edge.capacity or 0 for edge in both)
        latency_ms = max(edge.latency_ms or 0 for edge in both)
        links.append(_Edge(both[0].a, both[0].b, capacity, latency_ms, both[0].weight))
    if directed:
        warn("the graph is directed; each link serves both ways, at the worse way's figures")
    return links
