"""Gives each flow with `protection: backup` a backup path, as disjoint as the network allows.

A backup is the shortest path by a cost that counts first the failures that it would not cover, then
the switches that it shares with the flow's own path, and then its length. That is one run of
Dijkstra's algorithm for each flow and waypoint. A flow keeps its backup unless another is better.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import networkx as nx

from ezsegway_core.model.errors import Refusal
from ezsegway_core.model.flows import Configuration, Flow, Route
from ezsegway_core.model.network import Hop, Topology, hops
from ezsegway_core.model.rules import standby_rules
from ezsegway_core.model.vias import ends, is_via, reverse
from ezsegway_core.plan.operations import TABLE
from ezsegway_core.planning.problem import OtherActivity, usage
from ezsegway_core.planning.protection.coverage import (
    NO_ROOM,
    BackupAccounts,
    Gaps,
    links_of,
    protection_gaps,
    wants_backup,
)
from ezsegway_core.planning.routing import is_usable
from ezsegway_core.planning.routing.greedy import by_importance
from ezsegway_core.planning.tags import TagPool, tagged_nodes

Routes = tuple[Route, ...]


def uses_backups(topology: Topology, *sides: Configuration) -> bool:
    flows = (flow for side in sides for flow in side.flows.values())
    return topology.protection == "backup" or any(
        flow.backup or flow.protection == "backup" for flow in flows
    )


def without_held_links(topology: Topology, held: frozenset[Hop]) -> Topology:
    """For the choice of new paths, a link that is not yet trusted counts as down."""
    return replace(topology, down_links=topology.down_links | held) if held else topology


def with_backups(
    topology: Topology,
    current: Configuration,
    target: Configuration,
    elsewhere: OtherActivity,
    review: bool = False,
) -> Configuration:
    """A `backup` that the target has is a proposal. To `review` looks for a better one for all.

    A flow that the update does not name keeps what it has, unless the update spoils that. So no
    update has to wait for a backup that is none of its business.
    """
    if topology.has_pipelines:
        raise Refusal('a P4 switch has no tags, which a backup needs; use protection "reroute"')
    trusted = without_held_links(topology, elsewhere.held_links)
    search = _BackupSearch(trusted, current, target, elsewhere.unready)
    flows, undecided = dict(target.flows), []
    for flow in by_importance(target.flows.values()):
        old = current.flows.get(flow.id)
        if flow.id in elsewhere.flows or (flow is old and search.may_stay(flow, review)):
            if wants_backup(topology, flow):
                search.accounts.book(flow)
        elif not wants_backup(topology, flow):
            flows[flow.id] = replace(flow, backup=()) if flow.backup else flow
        else:
            known = (flow.backup, old.backup if old else ())
            kept = next((routes for routes in known if search.serves(flow, routes)), ())
            # To choose again after a review could undo it, and the next review would redo it.
            is_reviewed = old and old.backup != kept == flow.backup
            flows[flow.id] = flow = flow if flow.backup == kept else replace(flow, backup=kept)
            is_settled = old and (old.routes, old.backup_path) == (flow.routes, flow.backup_path)
            has_room = is_reviewed or NO_ROOM not in search.accounts.gaps(flow).values()
            is_out_of_reach = not elsewhere.unready.isdisjoint(flow.backup_switches)
            if is_out_of_reach or (kept and is_settled and has_room and not review):
                search.book(flow)
            else:
                undecided.append(flow)
    for flow in undecided:
        flows[flow.id] = replace(flow, backup=search.best(flow))
        search.book(flows[flow.id])
    resident = [*current.flows.values(), *(replace(f, backup=()) for f in flows.values())]
    pool = TagPool(topology, elsewhere.tags | tagged_nodes(resident))
    tagged = {n: _with_tag(flow, current.flows.get(n), pool) for n, flow in flows.items()}
    return replace(target, flows=tagged)


def _with_tag(flow: Flow, old: Flow | None, pool: TagPool) -> Flow:
    """A backup's rules never change in place. With no tag to spare, the flow has no backup."""
    if not flow.backup or flow is old:
        return flow
    if old and [route.path for route in old.backup] == [route.path for route in flow.backup]:
        kept = replace(flow, backup=old.backup)
        if standby_rules(kept) == standby_rules(old):
            return kept
    with suppress(Refusal):
        return replace(flow, backup=pool.tagged(replace(flow, routes=flow.backup)).routes)
    return replace(flow, backup=())


class _BackupSearch:
    def __init__(
        self,
        topology: Topology,
        current: Configuration,
        target: Configuration,
        unready: frozenset[str],
    ) -> None:
        self.accounts = BackupAccounts(topology, target.flows.values())
        self._topology = topology
        self._current = current
        self._unready = unready
        self._free_rules = _free_rules(topology, current, target)
        self._longest = 1 + sum(link.weight or link.latency_ms + 1e-6 for link in topology.links)

    @cached_property
    def _graph(self) -> nx.DiGraph:
        graph = nx.DiGraph([hop for hop in self._topology.link if is_usable(hop, self._topology)])
        graph.add_nodes_from(self._topology.switches)
        return graph

    @cached_property
    def _gaps_before(self) -> dict[str, Gaps]:
        return protection_gaps(self._topology, self._current.flows.values())

    def may_stay(self, flow: Flow, review: bool) -> bool:
        """Of a flow that is not named: whether its backup, or its lack of one, is left as it is."""
        if not self._unready.isdisjoint((flow.ingress, *flow.backup_switches)):
            return True
        if review or any(self._topology.drained_parts(route.path) for route in flow.backup):
            return False
        crowded = (link for link, why in self.accounts.gaps(flow).items() if why == NO_ROOM)
        return all(link in self._gaps_before.get(flow.id, ()) for link in crowded)

    def book(self, flow: Flow) -> None:
        self.accounts.book(flow)
        for switch in self._free_rules.keys() & flow.backup_switches - self._held(flow):
            self._free_rules[switch] -= 1

    def _held(self, flow: Flow) -> set[str]:
        """The switches at which its backup needs no further rule."""
        old = self._current.flows.get(flow.id)
        return {flow.ingress, *(old.backup_switches if old else ())}

    def _closed_to(self, flow: Flow) -> set[str]:
        """The switches that would not take a rule of its backup, and hold none."""
        full = (switch for switch, free in self._free_rules.items() if free <= 0)
        return {*self._unready, *full} - self._held(flow)

    def serves(self, flow: Flow, routes: Routes) -> bool:
        """Whether these paths could carry the flow, and spare it one of its links."""
        closed = self._closed_to(flow)
        return (
            all(closed.isdisjoint(route.path) for route in routes)
            and {(r.path[0], r.path[-1]) for r in routes}
            == {(r.path[0], r.path[-1]) for r in flow.routes}
            and all(is_usable(route.path, self._topology) for route in routes)
            and all(_passes(route, flow.waypoints) for route in routes)
            and not set(links_of(routes)).issuperset(links_of(flow.routes))
        )

    def best(self, flow: Flow) -> Routes:
        """The path that its owner named, while that serves. Otherwise the better of two."""
        named = self._shortest(flow, set(hops(flow.backup_path))) if flow.backup_path else ()
        if self.serves(flow, named):
            return named

        def faults(routes: Routes) -> tuple[int, int]:
            switches = flow.switches & replace(flow, routes=routes).switches
            return len(self.accounts.gaps(replace(flow, backup=routes))), len(switches)

        usable = [each for each in (flow.backup, self._shortest(flow)) if self.serves(flow, each)]
        return min(usable, key=faults, default=())

    def _shortest(self, flow: Flow, only: set[Hop] | None = None) -> Routes:
        topology, own = self._topology, flow.loads()
        links, switches, avoid = links_of(flow.routes), flow.switches, set[str]()
        closed = self._closed_to(flow)

        def cost(a: str, b: str, _: object) -> float | None:
            hop = a, b
            if b in avoid or b in closed:
                return None
            if is_via(a):
                return 0.0
            if (only and only.isdisjoint((hop, ends(hop)))) or (
                a != flow.ingress and topology.switches[a].drained
            ):
                return None
            link, growth = topology.link[hop], flow.volume - own.get(hop, 0)
            uncovered = sum(
                failure in (hop, reverse(hop)) or not self.accounts.fits(failure, hop, growth)
                for failure in links
            )
            shared = uncovered * len(topology.switches) + (ends(hop)[1] in switches)
            return shared * self._longest + (link.weight or link.latency_ms + 1e-6)

        with suppress(nx.NetworkXNoPath, KeyError):
            if flow.multicast:
                paths = nx.single_source_dijkstra_path(self._graph, flow.ingress, weight=cost)
                return tuple(Route(tuple(paths[route.path[-1]])) for route in flow.routes)
            path, stops = [flow.ingress], [*flow.waypoints, flow.routes[0].path[-1]]
            for stop in stops:
                avoid = {*path, *stops} - {stop}
                path += nx.dijkstra_path(self._graph, path[-1], stop, weight=cost)[1:]
            return (Route(tuple(path)),)
        return ()


def _free_rules(
    topology: Topology, current: Configuration, target: Configuration
) -> dict[str, int]:
    """The room in each table that has a limit, beside the target and the backups that stand."""
    sizes = {n: s.table_size for n, s in topology.switches.items() if s.table_size is not None}
    if not sizes:
        return {}
    bare = {name: replace(flow, backup=()) for name, flow in target.flows.items()}
    used = usage(topology, replace(target, flows=bare))
    staying = (flow for name, flow in current.flows.items() if name in bare)
    standing = Counter(switch for flow in staying for switch, _ in standby_rules(flow))
    return {n: size - used.get((n, TABLE), 0) - standing[n] for n, size in sizes.items()}


def _passes(route: Route, waypoints: Iterable[str]) -> bool:
    ahead = iter(route.path)
    return all(waypoint in ahead for waypoint in waypoints)


def with_disjoint_pairs(
    topology: Topology, configuration: Configuration, names: Iterable[str]
) -> Configuration:
    """Moves the named flows off a shortest path that leaves no disjoint backup, where one could be.

    That is Suurballe's problem, solved here as a flow of two units at the least cost.
    """
    flows, room = dict(configuration.flows), dict(topology.capacity)
    for hop, load in configuration.loads().items():
        room[hop] -= load
    for flow in by_importance(flows[name] for name in names):
        if not wants_backup(topology, flow) or flow.waypoints or flow.backup_path:
            continue
        own, first, last = flow.loads(), flow.ingress, flow.routes[0].path[-1]
        graph = nx.DiGraph()
        graph.add_nodes_from([(first, {"demand": -2}), (last, {"demand": 2})])
        for hop, link in topology.link.items():
            if topology.is_open(hop) and room[hop] + own.get(hop, 0) >= flow.volume:
                length = round(1e6 * (link.weight or link.latency_ms)) + 1
                graph.add_edge(*hop, capacity=1, weight=length)
        taken = {*own, *(reverse(hop) for hop in own if not is_via(hop[0]))}
        if nx.has_path(nx.restricted_view(graph, (), taken), first, last):
            continue
        with suppress(nx.NetworkXUnfeasible):
            sent = nx.min_cost_flow(graph)
            pair = graph.edge_subgraph((a, b) for a, b in graph.edges if sent[a][b])
            path = tuple(nx.dijkstra_path(pair, first, last))
            flows[flow.id] = replace(flow, routes=(Route(path),))
            for sign, loads in ((1, own), (-1, flows[flow.id].loads())):
                for hop, load in loads.items():
                    room[hop] += sign * load
    return replace(configuration, flows=flows)
