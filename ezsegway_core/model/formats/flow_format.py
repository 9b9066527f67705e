"""One flow in the file format."""

from __future__ import annotations

from fractions import Fraction
from functools import lru_cache
from math import gcd, lcm
from typing import Any

from ezsegway_core.model import limits
from ezsegway_core.model.errors import InputError
from ezsegway_core.model.flows import Flow, Path, Route
from ezsegway_core.model.formats.reader import Field
from ezsegway_core.model.formats.topology_format import read_port, read_switch_name
from ezsegway_core.model.formats.units import to_mbit
from ezsegway_core.model.match import (
    FIELDS,
    VLAN_PRESENT,
    Match,
    build_match,
    match_fields,
    parse_field,
)
from ezsegway_core.model.network import Topology
from ezsegway_core.model.priorities import priorities_at

_ROUTING_KEYS = ("path", "paths", "tree", "source")
_FLOW_KEYS = dict.fromkeys(
    (
        *("id", "volume", *_ROUTING_KEYS, "destination"),
        *("match", "waypoints", "priority", "splittable", "egress_port"),
    )
)


def read_flow(field: Field, topology: Topology) -> Flow:
    name = field["id"].name()
    field = field.about(f"flow {name!r}").object(_FLOW_KEYS)
    written = {key for key, value in field.value.items() if value is not None}
    given = [key for key in _ROUTING_KEYS if key in written]
    if len(given) != 1 or ("destination" in written and given != ["source"]):
        field.fail("needs exactly one of: path, paths, tree, or source with destination")
    ends = None
    routes: tuple[Route, ...] = ()
    if "path" in written:
        routes = (Route(_read_path(field["path"], topology)),)
    elif "paths" in field:
        routes = _read_weighted_paths(field["paths"], topology)
    elif "tree" in field:
        routes = _read_tree(field["tree"], topology)
    else:
        known = topology.switches
        ends = (
            read_switch_name(field["source"], known),
            read_switch_name(field["destination"], known),
        )
    return Flow(
        name,
        field["volume"].rate(),
        routes,
        field.get("match", lambda match: _read_match(match, topology), None),
        field.get("waypoints", lambda names: _read_waypoints(names, routes, topology), ()),
        field.get("priority", lambda priority: _read_priority(priority, topology), 0),
        field.get("splittable", Field.boolean, True),
        "tree" in written,
        field.get("egress_port", read_port, None),
        ends,
    )


def _read_priority(field: Field, topology: Topology) -> int:
    priority = field.integer(0, limits.FLOW_PRIORITY)
    try:
        return priorities_at(topology.base_priority).check_flow(priority)
    except ValueError as error:
        field.fail(str(error))


def _read_path(field: Field, topology: Topology) -> Path:
    written = field.value
    if type(written) is list and 1 < len(written) <= limits.PATH_LENGTH:
        # Most paths are right, and spelled as the topology is. The rest take the slow way.
        is_plain = set(map(type, written)) == {str} and len(set(written)) == len(written)
        if is_plain and all(map(topology.link.__contains__, zip(written, written[1:]))):
            return tuple(written)
    path: list[str] = []
    for item in field.items(limits.PATH_LENGTH):
        switch = read_switch_name(item, topology.switches)
        if switch in path:
            item.fail(f"the path loops: it comes to {switch!r} twice")
        if path and (path[-1], switch) not in topology.link:
            item.fail(f"unknown link: none joins {path[-1]!r} and {switch!r}")
        path.append(switch)
    if not path:
        field.fail("a path needs at least one switch")
    return tuple(path)


def _read_weighted_paths(field: Field, topology: Topology) -> tuple[Route, ...]:
    shares: dict[Path, Fraction] = {}
    for item in field.items(limits.PATHS_PER_FLOW):
        if isinstance(item.value, list):
            path, weight = _read_path(item, topology), 1.0
        else:
            path = _read_path(item.object(("path", "weight", "tag"))["path"], topology)
            weight = item.get("weight", lambda number: number.number(0, limits.RATE), 1.0)
        first = next(iter(shares), path)
        if (path[0], path[-1]) != (first[0], first[-1]):
            item.fail(f"every path must lead from {first[0]!r} to {first[-1]!r}, like the first")
        shares[path] = shares.get(path, 0) + Fraction(weight).limit_denominator(10**6)
    shares = {path: share for path, share in shares.items() if share}
    if not shares:
        field.fail("needs a path with a positive weight")
    # Many unlike denominators would make weights that no wire format can hold.
    exact = Fraction(lcm(*(share.denominator for share in shares.values())))
    scale = min(exact, limits.RATE / max(shares.values()))
    weights = {path: max(1, round(share * scale)) for path, share in shares.items()}
    unit = gcd(*weights.values())
    return tuple(Route(path, weight // unit) for path, weight in weights.items())


def _read_tree(field: Field, topology: Topology) -> tuple[Route, ...]:
    parents: dict[str, str | None] = {}
    paths: dict[Path, None] = {}
    for item in field.items(limits.SWITCHES):
        path = _read_path(item, topology)
        if path[0] != next(iter(paths), path)[0]:
            item.fail("every path of a tree must start at the same switch")
        for parent, switch in zip((None, *path), path):
            if parents.setdefault(switch, parent) != parent:
                item.fail(f"the paths are not a tree: two ways lead to {switch!r}")
        paths[path] = None
    if not paths:
        field.fail("a tree needs a path to at least one member")
    return tuple(Route(path) for path in paths)


def _read_waypoints(field: Field, routes: tuple[Route, ...], topology: Topology) -> Path:
    items = field.items(limits.PATH_LENGTH)
    waypoints = tuple(read_switch_name(item, topology.switches) for item in items)
    if len(set(waypoints)) < len(waypoints):
        field.fail("names a switch twice")
    for route in routes:
        ahead = iter(route.path)
        for item, waypoint in zip(items, waypoints):
            if waypoint not in ahead:
                fault = "comes too early to" if waypoint in route.path else "misses"
                item.fail(f"the path {' '.join(route.path)} {fault} waypoint {waypoint!r}")
    return waypoints


def _read_match(field: Field, topology: Topology) -> Match:
    """Paths and volumes change from one request to the next, while matches stay."""
    written = field.value
    if type(written) is dict and {str, int}.issuperset(map(type, written.values())):
        try:
            return _known_match(tuple(written.items()), topology.tags)
        except InputError:
            pass  # once more, to say where
    return _parse_match(field, topology.tags)


@lru_cache(maxsize=2**14)
def _known_match(items: tuple[tuple[str, Any], ...], tags: tuple[int, int]) -> Match:
    return _parse_match(Field(dict(items)), tags)


def _parse_match(field: Field, tags: tuple[int, int]) -> Match:
    fields = {}
    for name, item in field.object(FIELDS).members():
        fields[name] = item.convert(lambda written, name=name: parse_field(name, written))  # type: ignore[misc]
    value, mask = fields.get("vlan_vid", (0, 0))
    first, last = tags
    if mask == FIELDS["vlan_vid"].full_mask and first <= value - VLAN_PRESENT <= last:
        field["vlan_vid"].fail(f"VLANs {first} to {last} are version tags; see topology.tags")
    try:
        return build_match(fields)
    except ValueError as error:
        field.fail(str(error))


def flow_json(flow: Flow) -> dict[str, Any]:
    """What `read_flow` reads. A path's `tag` is shown, but a request cannot choose it."""
    document: dict[str, Any] = {"id": flow.id, "volume": to_mbit(flow.volume)}
    if flow.ends and not flow.routes:
        document["source"], document["destination"] = flow.ends
    elif flow.multicast:
        document["tree"] = [list(route.path) for route in flow.routes]
    elif len(flow.routes) == 1 and not flow.routes[0].tag:
        document["path"] = list(flow.routes[0].path)
    else:
        document["paths"] = [
            {"path": list(path), "weight": weight, **({"tag": tag} if tag else {})}
            for path, weight, tag in flow.routes
        ]
    if flow.match is not None:
        document["match"] = {
            name: list(value) if isinstance(value, tuple) else value
            for name, value in match_fields(flow.match).items()
        }
    optional = {
        "waypoints": list(flow.waypoints),
        "priority": flow.priority,
        "egress_port": flow.egress_port,
    }
    document.update({key: value for key, value in optional.items() if value})
    if not flow.splittable:
        document["splittable"] = False
    return document
