"""Which probes to send, and where they should arrive."""

from __future__ import annotations

import math
import random
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from ezsegway_core.model.errors import InputError
from ezsegway_core.model.flows import Configuration, Flow
from ezsegway_core.model.match import Match, overlapping_pairs, without_in_port
from ezsegway_core.model.network import Topology
from ezsegway_core.model.rules import FLOW_PRIORITY, prefix_rule
from topo.lab.bridges import Port
from topo.lab.frames import build_frame, choose_fields

MAX_FRAME_BYTES = 1514
USUAL_RATE = 100
USUAL_TOTAL_RATE = 2000
"""Probes a second, for one flow and for all. Beyond that the links begin to run late."""


class Shape(NamedTuple):
    rate: float | None
    load: float | None
    size: int
    connections: int
    vlan: int

    def check(self) -> None:
        for name, valid, expected in (
            ("rate", self.rate is None or 0 < self.rate < math.inf, "above 0"),
            ("load", self.load is None or 0 < self.load < math.inf, "above 0"),
            ("size", 64 <= self.size <= MAX_FRAME_BYTES, f"from 64 to {MAX_FRAME_BYTES}"),
            ("connections", self.connections >= 1, "at least 1"),
            ("vlan", 0 <= self.vlan <= 4094, "from 0 to 4094"),
        ):
            if not valid:
                raise InputError(f"must be {expected}", (name,))


class Traffic(NamedTuple):
    """Packets that every one of some configurations carries."""

    name: str
    match: Match
    priority: int
    entry: Port
    exits: frozenset[Port]
    """Where they may leave."""
    members: frozenset[Port] | None = None
    """Where a multicast packet must leave."""
    volume: int = 0


class Stream(NamedTuple):
    traffic: Traffic
    frames: list[tuple[bytes, bytes]]
    """For each connection, what comes before the label and after it."""
    per_second: float


def host_port(topology: Topology, switch: str, given: int | None = None) -> Port:
    number = given or topology.switches[switch].host_port
    assert number is not None, "the topology is wired"
    return switch, number


def choose_streams(
    topology: Topology,
    configurations: Sequence[Configuration],
    shape: Shape,
    only: Collection[str] | None,
) -> list[Stream]:
    shape.check()
    traffic = _lasting_traffic(topology, configurations)
    rivals = _rival_matches(traffic, configurations)
    wanted = [each for each in traffic if only is None or each.name in only]
    streams = []
    for each in wanted:
        per_second = shape.rate or min(USUAL_RATE, USUAL_TOTAL_RATE / len(wanted))
        if shape.load is not None:
            per_second = shape.load * each.volume / (8 * shape.size)
        frames = _connection_frames(each, rivals[each.match], shape)
        if frames and per_second:
            streams.append(Stream(each, frames, per_second))
    missing = set(only or ()) - {stream.traffic.name for stream in streams}
    if missing or not streams:
        raise InputError(f"there is nothing to probe in {sorted(missing) or 'any flow'}")
    return streams


def _lasting_traffic(topology: Topology, configurations: Sequence[Configuration]) -> list[Traffic]:
    """A flow that is added, removed, or enters elsewhere has no packet that must arrive."""
    found = [*_flow_traffic(topology, configurations), *_prefix_traffic(topology, configurations)]
    return [traffic for traffic in found if traffic.exits]


def _flow_traffic(topology: Topology, configurations: Sequence[Configuration]) -> Iterator[Traffic]:
    def exits(flow: Flow) -> frozenset[Port]:
        return frozenset(host_port(topology, r.path[-1], flow.egress_port) for r in flow.routes)

    for name, flow in configurations[0].flows.items():
        if flow.match is None:
            raise InputError("needs a match to be probed", ("match",), f"flow {name!r}")
        forms = [each.flows[name] for each in configurations if name in each.flows]
        if len(forms) < len(configurations) or len({(f.match, f.ingress) for f in forms}) > 1:
            continue
        in_port = next((value for field, value, _ in flow.match if field == "in_port"), None)
        ends = [exits(form) for form in forms]
        yield Traffic(
            name,
            flow.match,
            FLOW_PRIORITY + min(form.priority for form in forms),
            host_port(topology, flow.ingress, in_port),
            frozenset.union(*ends),
            frozenset.intersection(*ends) if any(form.multicast for form in forms) else None,
            min(form.volume for form in forms),
        )


def _prefix_traffic(
    topology: Topology, configurations: Sequence[Configuration]
) -> Iterator[Traffic]:
    """A switch needs no rule for the prefix itself, if it has one for a shorter prefix."""
    prefixes = {prefix: None for each in configurations for prefix in each.prefixes}
    rules = {prefix: prefix_rule("", prefix, "") for prefix in prefixes}
    names = list(rules)
    covers = {prefix: [prefix] for prefix in names}
    for pair in overlapping_pairs([rule.match or () for rule in rules.values()]):
        shorter, longer = sorted((names[i] for i in pair), key=lambda name: rules[name].priority)
        covers[longer].append(shorter)
    for prefix, rule in rules.items():
        shortest_first = sorted(covers[prefix], key=lambda name: rules[name].priority)
        tables = [
            {s: hop for name in shortest_first for s, hop in each.prefixes.get(name, {}).items()}
            for each in configurations
        ]
        exits = frozenset(
            host_port(topology, s) for table in tables for s, hop in table.items() if s == hop
        )
        for switch in tables[0]:
            if all(table.get(switch, switch) != switch for table in tables):
                entry = host_port(topology, switch)
                name = f"{prefix} from {switch}"
                yield Traffic(name, rule.match or (), rule.priority, entry, exits)


def _rival_matches(
    traffic: Sequence[Traffic], configurations: Sequence[Configuration]
) -> dict[Match, list[tuple[int, Match]]]:
    """For each match, the other matches that overlap it, with their priorities."""
    priorities = {each.match: each.priority for each in traffic}
    for configuration in configurations:
        for flow in configuration.flows.values():
            if flow.match is not None:
                priorities[flow.match] = FLOW_PRIORITY + flow.priority
        for prefix in configuration.prefixes:
            rule = prefix_rule("", prefix, "")
            priorities[rule.match or ()] = rule.priority
    matches = list(priorities)
    onward = [without_in_port(match) for match in matches]
    rivals = defaultdict(list)
    for pair in overlapping_pairs(onward):
        for one, other in (pair, pair[::-1]):
            rivals[matches[one]].append((priorities[matches[other]], onward[other]))
    return rivals


def _connection_frames(
    traffic: Traffic, rivals: Sequence[tuple[int, Match]], shape: Shape
) -> list[tuple[bytes, bytes]]:
    """Empty if rules of higher priority take all of its packets."""
    rng = random.Random(traffic.name)
    stronger = [match for priority, match in rivals if priority > traffic.priority]
    try:
        headers = [
            choose_fields(traffic.match, stronger, shape.vlan, rng)
            for _ in range(shape.connections)
        ]
    except ValueError:
        return []
    return [build_frame(fields, shape.size) for fields in headers]
