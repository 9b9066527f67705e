"""Finds paths for protected flows that are cut, and says which can return to their own."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection
from dataclasses import replace

from ezsegway_core.model.flows import Configuration, Flow, Route
from ezsegway_core.model.network import Hop, Topology, hops
from ezsegway_core.planning.routing import is_usable, route_flows
from ezsegway_core.planning.routing.greedy import by_importance

SEARCH_SECONDS = 0.1
"""Packets are being lost, so the flows that fit must not wait long for those that may not."""


def is_protected(topology: Topology, flow: Flow) -> bool:
    return (flow.protection or topology.protection) != "none"


def without_absent_paths(flow: Flow, topology: Topology) -> Flow:
    """It no longer waits for a home or a backup path of which the topology has dropped a link."""
    if any(hop not in topology.link for route in flow.home for hop in hops(route.path)):
        flow = replace(flow, home=())
    if any(h not in topology.link and h not in topology.between for h in hops(flow.backup_path)):
        flow = replace(flow, backup_path=())
    return flow


def detoured(
    topology: Topology, installed: Configuration, wanted: Configuration, names: Collection[str]
) -> dict[str, Flow]:
    """Those of the named flows for which another path has room. Each remembers its `home`.

    A flow that is on a detour already stays there, and one with a backup takes that.
    """
    room, placed = _room(topology, wanted), {}
    flows = by_importance(wanted.flows[name] for name in names)
    for flow in flows:
        old = installed.flows.get(flow.id)
        ready = (old.routes if old.home else (), old.backup) if old and _is_alike(old, flow) else ()
        routes = next((each for each in ready if _take(topology, room, flow, each)), None)
        if routes is None:
            break  # the less important ones must not take its room
        placed[flow.id] = replace(flow, routes=routes)
    rest = [flow.id for flow in flows if flow.id not in placed]
    so_far = Configuration({**wanted.flows, **placed})
    found, stranded = route_flows(topology, so_far, rest, SEARCH_SECONDS)
    placed.update({name: found.flows[name] for name in rest if name not in stranded})
    return {name: wanted.flows[name].detoured(flow.routes) for name, flow in placed.items()}


def relieved(topology: Topology, installed: Configuration, names: Collection[str]) -> list[Flow]:
    """Other detours for the least important of the named flows, while they overload a link.

    Backups share their room, so two failures at once can lead to that.
    """
    room, crowded = _room(topology, installed), []
    for flow in reversed(by_importance(installed.flows[name] for name in names)):
        if any(room[hop] < 0 for hop in flow.loads()):
            crowded.append(flow.id)
            room.update(flow.loads())
    if not crowded:
        return []
    found, stranded = route_flows(topology, installed, crowded, SEARCH_SECONDS)
    pairs = ((installed.flows[n], found.flows[n]) for n in reversed(crowded) if n not in stranded)
    return [old.detoured(new.routes) for old, new in pairs if new.loads() != old.loads()]


def _is_alike(old: Flow, new: Flow) -> bool:
    def terms(flow: Flow) -> object:
        return {(path[0], path[-1]) for path, _, _ in flow.routes}, flow.waypoints, flow.multicast

    return terms(old) == terms(new)


def returned(
    topology: Topology, installed: Configuration, names: Collection[str]
) -> dict[str, Flow]:
    """Those of the named flows that can go home, in an order in which each finds room."""
    room = _room(topology, installed)
    back: dict[str, Flow] = {}
    away = by_importance(installed.flows[name] for name in names)
    while fitting := [flow for flow in away if _take(topology, room, flow, flow.home)]:
        back.update({flow.id: replace(flow, routes=flow.home, home=()) for flow in fitting})
        away = [flow for flow in away if flow.id not in back]
    return back


def returned_together(
    topology: Topology, installed: Configuration, names: Collection[str]
) -> dict[str, Flow]:
    """Those that fit at home once all of them have left their detours, as when two must swap."""
    flows = by_importance(installed.flows[name] for name in names)
    away = [flow for flow in flows if all(is_usable(route.path, topology) for route in flow.home)]
    while away:
        back = {flow.id: replace(flow, routes=flow.home, home=()) for flow in away}
        room = _room(topology, Configuration({**installed.flows, **back}))
        crowded = [name for name, f in back.items() if any(room[hop] < 0 for hop in f.loads())]
        if not crowded:
            return back
        away = [flow for flow in away if flow.id != crowded[-1]]
    return {}


def _room(topology: Topology, configuration: Configuration) -> Counter[Hop]:
    room = Counter(topology.capacity)
    room.subtract(configuration.loads())
    return room


def _take(topology: Topology, room: Counter[Hop], flow: Flow, routes: tuple[Route, ...]) -> bool:
    """Books the flow on these paths in place of its own, if they are in use and have room."""
    if not routes or not all(is_usable(route.path, topology) for route in routes):
        return False
    growth = Counter(replace(flow, routes=routes).loads())
    growth.subtract(flow.loads())
    fits = all(amount <= room[hop] for hop, amount in (+growth).items())
    if fits:
        room.subtract(growth)
    return fits
