"""Flows that give only their ends are spread over equally short paths."""

from collections import Counter
from itertools import permutations, product

import pytest

from ezsegway_core.model.flows import Configuration
from ezsegway_core.model.formats.reader import Field
from ezsegway_core.model.formats.topology_format import read_topology
from ezsegway_core.model.scenario import read_configuration
from ezsegway_core.planning.routing import route_flows


def routed(links, ends) -> Configuration:
    topology = read_topology(Field({"links": links}))
    flows = [
        {"id": f"f{number}", "volume": 1, "source": source, "destination": destination}
        for number, (source, destination) in enumerate(ends)
    ]
    wanted = read_configuration(Field({"flows": flows}), topology)
    return route_flows(topology, wanted, wanted.flows)[0]


@pytest.mark.parametrize("length", [{}, {"latency_ms": 0.1}, {"weight": 1}])
def test_a_fat_tree_uses_its_cores_evenly(length):
    places = list(product(range(4), range(2), range(2)))
    pairs = [(f"edge{pod}{j}", f"aggregation{pod}{i}") for pod, i, j in places]
    pairs += [(f"aggregation{pod}{i}", f"core{i}{j}") for pod, i, j in places]
    links = [{"a": a, "b": b, "capacity": "10G", **length} for a, b in pairs]
    edges = sorted({a for a, _ in pairs if a.startswith("edge")})
    paths = [flow.routes[0].path for flow in routed(links, permutations(edges, 2)).flows.values()]
    assert Counter(map(len, paths)) == {3: 8, 5: 48}
    cores = Counter(path[2] for path in paths if len(path) == 5)
    assert len(cores) == 4 and max(cores.values()) <= 14, cores


def test_load_never_outweighs_a_microsecond():
    latencies = {"sa": 50, "at": 50, "sb": 50, "bt": 50.001}
    links = [{"a": a, "b": b, "capacity": 9, "latency_ms": ms} for (a, b), ms in latencies.items()]
    assert routed(links, ["st"] * 9).loads().keys() == {("s", "a"), ("a", "t")}
