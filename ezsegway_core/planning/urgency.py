"""Gives moves ez-Schedule's priorities (ez-Segway, section 4.2), here called urgency.

The dependency graph leads from a scarce resource to each move that needs it, and from a move to
each scarce resource that it frees. A move on no cycle has low urgency, and one on a cycle medium. A
move is critical if another could never run without what it frees; both then have high urgency.

The paper searches from every move for its cycles, which is quadratic. Strongly connected components
tell the same, and one sum for each resource finds the critical moves, in linear time.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence

import networkx as nx

from ezsegway_core.plan.operations import Move, Resource, Urgency


def assign_urgencies(moves: Sequence[Move], scarce: Mapping[Resource, int]) -> None:
    """`scarce` gives what is free of each resource that cannot serve all of its moves at once."""
    graph = nx.DiGraph()
    givers: dict[Resource, list[Move]] = defaultdict(list)
    takers: dict[Resource, list[Move]] = defaultdict(list)
    for move in moves:
        needed = [resource for resource in move.needs if resource in scarce]
        freed = [resource for resource in move.frees if resource in scarce]
        for resource in needed:
            takers[resource].append(move)
        for resource in freed:
            givers[resource].append(move)
        if needed and freed:  # or else it is on no cycle
            graph.add_edges_from([(resource, move) for resource in needed])
            graph.add_edges_from([(move, resource) for resource in freed])
    cycle_of = {
        node: number
        for number, component in enumerate(nx.strongly_connected_components(graph))
        if len(component) > 1
        for node in component
    }
    for move in moves:
        move.urgency = Urgency.MEDIUM if move in cycle_of else Urgency.LOW
    for resource in scarce.keys() & cycle_of.keys():
        at_best = scarce[resource] + sum(move.frees[resource] for move in givers[resource])
        giving, taking = (
            [move for move in side[resource] if cycle_of.get(move) == cycle_of[resource]]
            for side in (givers, takers)
        )
        most_given = max(move.frees[resource] for move in giving)
        most_needed = max(move.needs[resource] for move in taking)
        critical = [move for move in giving if at_best - move.frees[resource] < most_needed]
        unblocked = [move for move in taking if at_best - most_given < move.needs[resource]]
        for move in critical + unblocked:
            move.urgency = Urgency.HIGH
