from random import Random

import networkx as nx
import pytest

from ezsegway_core.model.distances import Distances
from ezsegway_core.model.network import Link, Switch, Topology


@pytest.mark.parametrize("seed", range(40))
def test_distances_and_centroid_are_those_of_a_full_search(seed):
    random = Random(seed)
    graph = nx.relabel_nodes(nx.gnm_random_graph(40, random.randint(25, 80), seed), str)
    for a, b in graph.edges:
        graph[a][b]["weight"] = random.choice([0, 0.5, 1, 1, 7.25])
    links = tuple(Link(a, b, 1, ms) for a, b, ms in graph.edges(data="weight"))
    distances = Distances(Topology({name: Switch(name) for name in graph}, links))
    expected = dict(nx.all_pairs_dijkstra_path_length(graph))
    for a, b in (random.choices(list(graph), k=2) for _ in range(200)):
        assert distances.between(a, b) == expected[a].get(b, 0)
    centroid = min(graph, key=lambda name: (-len(expected[name]), max(expected[name].values())))
    assert distances.controller_site == centroid
