"""Compares the installed flows with a file's, and with what a new topology would make of them."""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction

from ezsegway_cli.previews import Row
from ezsegway_cli.wording import JsonView, route
from ezsegway_core.model.flows import Configuration, Flow, Path
from ezsegway_core.model.formats.flow_format import flow_json
from ezsegway_core.model.formats.reader import Field
from ezsegway_core.model.formats.units import format_rate
from ezsegway_core.model.network import Hop, Topology
from ezsegway_core.model.scenario import read_configuration


def read_installed(document: JsonView, topology: Topology) -> Configuration:
    """From the answer to GET /flows."""
    return read_configuration(Field(document), topology)


def unexpected(assumed: Configuration, installed: Configuration) -> Iterator[str]:
    """Each flow or prefix that is not as a scenario's `current` assumes."""
    for name in {**assumed.flows, **installed.flows}:
        written, real = assumed.flows.get(name), installed.flows.get(name)
        if written is None or real is None or not _has_same_traffic(written, real):
            yield f"flow {name!r} is {_in_words(real)} there, and {_in_words(written)} in the file"
        elif written.match not in (None, real.match):
            yield f"flow {name!r} has another match"
    for prefix in {**assumed.prefixes, **installed.prefixes}:
        if assumed.prefixes.get(prefix) != installed.prefixes.get(prefix):
            yield f"prefix {prefix} has other next hops"


def _has_same_traffic(written: Flow, real: Flow) -> bool:
    if written.routes:
        return written.volume == real.volume and _shares(written) == _shares(real)
    return (written.ends, written.volume) == ((real.ingress, real.routes[0].path[-1]), real.volume)


def _shares(flow: Flow) -> dict[Path, Fraction]:
    total = sum(each.weight for each in flow.routes)
    return {each.path: Fraction(each.weight, total) for each in flow.routes}


def _in_words(flow: Flow | None) -> str:
    if flow and flow.ends and not flow.routes:
        return f"from {flow.ends[0]} to {flow.ends[1]} ({format_rate(flow.volume)})"
    return route(flow_json(flow)) if flow else "absent"


def topology_effects(installed: Configuration, old: Topology, new: Topology) -> list[Row]:
    """Each output of a live flow or prefix that would change, and each link it would overload."""
    outputs = {name: _outputs(flow) for name, flow in installed.flows.items()}
    outputs.update({prefix: list(hops.items()) for prefix, hops in installed.prefixes.items()})
    rows = [
        (name, _output_in_words(old, hop), _output_in_words(new, hop))
        for name, hops in outputs.items()
        for hop in hops
        if _output_in_words(old, hop) != _output_in_words(new, hop)
    ]
    loads = installed.loads()
    overloaded = {hop for hop, load in loads.items() if load > new.capacity.get(hop, load)}
    for name, flow in installed.flows.items():
        for hop in sorted(overloaded.intersection(flow.loads())):
            if new.capacity[hop] < old.capacity[hop]:
                load = f"{' > '.join(hop)} carries {format_rate(loads[hop])}"
                rows.append((name, load, f"over its capacity of {format_rate(new.capacity[hop])}"))
    if old.base_priority != new.base_priority:
        now, then = (f"base priority {topology.base_priority}" for topology in (old, new))
        rows += [(name, now, then) for name in outputs]
    return rows


def _outputs(flow: Flow) -> list[Hop]:
    """A switch that names itself delivers to its host port."""
    ends = [] if flow.egress_port else [each.path[-1] for each in flow.routes]
    return [*flow.loads(), *((end, end) for end in dict.fromkeys(ends))]


def _output_in_words(topology: Topology, hop: Hop) -> str:
    switch, towards = hop
    if switch not in topology.switches:
        return f"no switch {switch}"
    if switch != towards and hop not in topology.link:
        return f"no link {switch} - {towards}"
    place = f"{switch} (dpid {topology.switches[switch].dpid or 0:#x})"
    return f"{place} port {topology.port(*hop) or 'unknown'}"
