"""Hands out tags: the VLAN ids that hold a packet to one path. Users know them as version tags."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from itertools import permutations

from ezsegway_core.model.errors import Refusal
from ezsegway_core.model.flows import Flow, Path
from ezsegway_core.model.network import Topology, hops
from ezsegway_core.model.rules import Node


def form_a_loop(paths: Iterable[Path]) -> bool:
    """Whether a packet could loop if these paths shared their rules."""
    graph: TopologicalSorter[str] = TopologicalSorter()
    for path in paths:
        for a, b in hops(path):
            graph.add(b, a)
    try:
        graph.prepare()
    except CycleError:
        return True
    return False


def _would_mix(paths: Collection[Path]) -> bool:
    """Whether shared rules would let a packet begin on one of them and end on another."""
    return any(
        first[:index] + second[second.index(switch) :] not in paths
        for first, second in permutations(paths, 2)
        for index, switch in enumerate(first)
        if switch in second
    )


def tagged_nodes(flows: Iterable[Flow]) -> set[Node]:
    return {(s, tag) for flow in flows for path, _, tag in flow.routes if tag for s in path[1:]}


class TagPool:
    """A tag need only be unique at each switch. None is used twice within one plan."""

    def __init__(self, topology: Topology, taken: Iterable[Node] = ()) -> None:
        self._first, self._last = topology.tags
        self._taken: dict[str, int] = defaultdict(int)  # a bit for each tag
        for switch, tag in taken:
            self._taken[switch] |= 1 << tag

    def take(self, switches: Iterable[str]) -> int:
        switches = list(switches)
        taken = (1 << self._first) - 1
        for switch in switches:
            taken |= self._taken[switch]
        tag = (~taken & (taken + 1)).bit_length() - 1
        if tag > self._last:
            raise Refusal(
                f"all version tags, VLANs {self._first} to {self._last}, are in use along "
                f"{' '.join(switches)}: move fewer flows at a time, or widen topology.tags"
            )
        for switch in switches:
            self._taken[switch] |= 1 << tag
        return tag

    def tagged(self, flow: Flow) -> Flow:
        """The flow with a fresh tag on each path, or one for its whole tree."""
        if flow.multicast:
            tags = [self.take(sorted(flow.switches - {flow.ingress}))] * len(flow.routes)
        else:
            tags = [self.take(route.path[1:]) for route in flow.routes]
        routes = (route._replace(tag=tag) for route, tag in zip(flow.routes, tags))
        return replace(flow, routes=tuple(routes))

    def steady(self, flow: Flow) -> Flow:
        """The flow as it is installed for good: untagged, unless its paths would then loop.

        A flow that an update has left split under tags also keeps them where its paths would mix.
        """
        if len(flow.routes) == 1:
            return flow.untagged()
        paths = {route.path for route in flow.routes}
        kept_apart = not flow.multicast and any(route.tag for route in flow.routes)
        if not form_a_loop(paths) and not (kept_apart and _would_mix(paths)):
            return flow.untagged()
        return flow if all(route.tag for route in flow.routes) else self.tagged(flow)
