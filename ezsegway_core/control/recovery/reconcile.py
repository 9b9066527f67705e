"""From the switches' tables to what the network really forwards, and a plan that repairs them.

An update that was stopped has left each flow on some safe path, with spare rules around it. That
path becomes the flow's own; the repair takes away the rest and moves no traffic. Any other
difference from what we installed is drift, and is repaired.
"""

from __future__ import annotations

import ipaddress
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

from ezsegway_core.control.recovery.observed_flow import ObservedFlow
from ezsegway_core.control.recovery.repair_plan import RepairPlanner
from ezsegway_core.control.updates import Patch
from ezsegway_core.model.entries import Entry, cookie_of, entry_of, rule_priority
from ezsegway_core.model.flows import Configuration, Flow
from ezsegway_core.model.network import Hop, Topology
from ezsegway_core.model.rules import (
    PREFIX_PRIORITY,
    configuration_rules,
    prefix_rule,
    resting_rules,
)
from ezsegway_core.model.vias import switch_at
from ezsegway_core.plan.operations import Plan
from ezsegway_core.planning.destinations.transit_time import longest_transit_ms
from ezsegway_core.planning.problem import OtherActivity
from ezsegway_core.planning.protection.detours import is_protected
from ezsegway_core.planning.routing import is_intact

_REVIVAL_ROUNDS = 4

Tables = Mapping[str, Sequence[Entry]]


@dataclass(frozen=True)
class Unfinished:
    """The updates that did not finish."""

    stopped: Sequence[Patch] = ()
    """The `before` and `after` of those whose switches have all stopped."""
    frozen: Sequence[Patch] = ()
    """The same for those that a silent switch may still be running. Their flows are left alone."""
    elsewhere: OtherActivity = field(default_factory=OtherActivity)
    """What the frozen ones may be using."""
    unrepaired: frozenset[str] = frozenset()
    """Flows and prefixes that are left alone because a switch will not take their rules."""
    unmixed: frozenset[str] = frozenset()
    """Flows whose packets may not take a path that is part old and part new."""
    unknown: frozenset[int] = frozenset()
    """The cookies of the rules that the store cannot account for. They are left alone too."""
    leftovers: Mapping[int, Collection[str]] = field(default_factory=dict)
    """By cookie: the switches that its flow has left without removing its rules."""


@dataclass
class Reconciled:
    found: Patch
    """How the network differs from what we took it to forward."""
    plan: Plan
    drift: list[dict[str, Any]] = field(default_factory=list)
    dropped: Sequence[str] = ()
    """Flows that lost rules half-way, and for which no path has room."""


def reconcile(
    topology: Topology, installed: Configuration, tables: Tables, unfinished: Unfinished
) -> Reconciled:
    held: dict[int, list[tuple[str, Entry]]] = defaultdict(list)
    for switch, entries in tables.items():
        for entry in entries:
            held[entry.cookie].append((switch, entry))
    forms: dict[str, list[Flow]] = defaultdict(list)
    for patch in unfinished.stopped:
        for name, flow in patch.flows.items():
            forms[name] += [flow] if flow else []
    readings = {}
    for name, known in forms.items():
        if known:
            unread = _unread_entries(topology, installed.flows.get(name), tables)
            readings[name] = ObservedFlow(topology, known, held[cookie_of(name)] + unread)
    optional = {
        n for patch in unfinished.stopped for n, flow in patch.flows.items() if flow is None
    }
    flows = {name: flow for name, flow in installed.flows.items() if name not in readings}
    broken = {}
    for name, reading in readings.items():
        if carried := reading.carried():
            flows[name] = carried
        elif reading.ingress in reading.rules or name not in optional:
            broken[name] = reading
    room = Counter(topology.capacity)
    room.subtract(Configuration(flows).loads())
    room.subtract(unfinished.elsewhere.claims)
    flows.update(_revive(topology, broken, room, unfinished.unmixed))
    flows = {name: flows[name] for name in {**installed.flows, **flows} if name in flows}
    prefixes = installed.prefixes
    if any(patch.prefixes is not None for patch in unfinished.stopped):
        prefixes = _held_prefixes(topology, installed, tables)
        sides = [patch.prefixes for patch in unfinished.stopped if patch.prefixes is not None]
        for prefix in sides[0]:
            _fill_gaps(prefixes, prefix, [side.get(prefix, {}) for side in sides])

    untouchable = {cookie_of(name) for patch in unfinished.frozen for name in patch.flows}
    untouchable |= unfinished.unknown
    keep_prefixes = any(patch.prefixes is not None for patch in unfinished.frozen)
    tables = {
        switch: [
            entry
            for entry in entries
            if entry.cookie not in untouchable
            and not (keep_prefixes and prefix_of(entry, topology))
        ]
        for switch, entries in tables.items()
    }
    found = Configuration(flows, prefixes)
    repairs = RepairPlanner(topology, found, tables, held, readings, unfinished.elsewhere.tags)
    sides = [patch.prefixes for patch in unfinished.stopped if patch.prefixes is not None]
    if sides and tables:
        repairs.hold(min(tables), longest_transit_ms(topology, sides[0], sides[-1]))
    wanted = repairs.steady
    tended = Configuration(
        {name: flow for name, flow in wanted.flows.items() if cookie_of(name) not in untouchable},
        {}
        if keep_prefixes
        else {p: h for p, h in wanted.prefixes.items() if cookie_of(p) not in untouchable},
    )
    drift = _differences(topology, tended, tables)
    expected = {cookie_of(name) for name in forms}
    # A protected flow leaves rules behind as a matter of course, so they are nothing to report.
    protected = (cookie_of(name) for name, flow in flows.items() if is_protected(topology, flow))
    left = {(c, switch) for c in protected for switch in unfinished.leftovers.get(c, ())}
    reports = [
        report
        for cookie, report in drift
        if cookie not in expected
        if report["rule"] != "stray" or (cookie, report["switch"]) not in left
    ]
    return Reconciled(
        Patch.between(installed, wanted),
        repairs.plan(tended, {cookie for cookie, _ in drift}, unfinished.unrepaired),
        reports,
        sorted(broken.keys() - flows.keys()),
    )


def _unread_entries(
    topology: Topology, flow: Flow | None, tables: Tables
) -> list[tuple[str, Entry]]:
    """A live switch that need not be read was sent nothing, so it holds what is installed."""
    return [
        (rule.switch, entry_of(rule, topology))
        for rule in (resting_rules(flow).values() if flow else ())
        if rule.switch not in tables and rule.switch not in topology.down_switches
    ]


def _revive(
    topology: Topology,
    broken: Mapping[str, ObservedFlow],
    room: Counter[Hop],
    unmixed: frozenset[str],
) -> dict[str, Flow]:
    """Gives each flow that lost rules half-way a whole path that has room, and is up if it can be.

    What each still sends as far as its gap keeps its room throughout: they are mended at once.
    """
    sent = {name: reading.loads() for name, reading in broken.items()}
    for loads in sent.values():
        room.subtract(loads)
    choices = {
        name: sorted(held.mended(name not in unmixed), key=lambda f: not is_intact(f, topology))
        for name, held in broken.items()
    }
    best: dict[str, Flow] = {}
    order = list(broken)
    for _ in range(_REVIVAL_ROUNDS):
        left, revived = room.copy(), {}
        for name in order:
            for flow in choices[name]:
                growth = Counter(flow.loads()) - Counter(sent[name])
                if all(amount <= left[hop] for hop, amount in growth.items()):
                    left.subtract(growth)
                    revived[name] = flow
                    break
        best = max(best, revived, key=len)
        if len(best) == len(broken):
            break
        order.sort(key=revived.__contains__)  # who found no room chooses first next time
    return best


def prefix_of(entry: Entry, topology: Topology) -> str | None:
    length = (rule_priority(entry, topology) or 0) - PREFIX_PRIORITY
    fields = {name: value for name, value, _ in entry.match}
    is_v6 = fields.get("eth_type") == 0x86DD
    network = ipaddress.IPv6Network if is_v6 else ipaddress.IPv4Network
    try:
        prefix = str(network((fields.get("ipv6_dst" if is_v6 else "ipv4_dst", 0), length)))
    except ValueError:
        return None
    return prefix if cookie_of(prefix) == entry.cookie else None


def _held_prefixes(
    topology: Topology, installed: Configuration, tables: Tables
) -> dict[str, dict[str, str]]:
    prefixes: dict[str, dict[str, str]] = defaultdict(dict)
    for prefix, next_hops in installed.prefixes.items():
        for switch in next_hops.keys() - tables.keys():
            prefixes[prefix][switch] = next_hops[switch]
    for switch, entries in tables.items():
        for entry in entries:
            if entry.buckets and (found := prefix_of(entry, topology)):
                hop = topology.neighbour_at(switch, entry.buckets[0].port) or switch
                if entry_of(prefix_rule(switch, found, hop), topology) == entry:
                    prefixes[found][switch] = hop
    return dict(prefixes)


def _fill_gaps(
    prefixes: dict[str, dict[str, str]], prefix: str, sides: list[Mapping[str, str]]
) -> None:
    """A switch with a rule both before and after an update has lost it, if it has none half-way.

    It gets back one of the two from which packets arrive.
    """
    held = prefixes.get(prefix, {})

    def arrives(hop: str) -> bool:
        hop = switch_at(hop)
        for _ in held:
            hop = switch_at(held.get(hop, hop))
        return held.get(hop) == hop

    gaps = [s for s in sides[0] if s not in held and all(s in side for side in sides)]
    for _ in gaps:  # one that is filled may open the way for another
        for switch, side in product(gaps, sides):
            if switch not in held and (side[switch] == switch or arrives(side[switch])):
                held[switch] = side[switch]
                prefixes[prefix] = held


def _differences(
    topology: Topology, wanted: Configuration, tables: Tables
) -> list[tuple[int, dict[str, Any]]]:
    """Each missing, altered or stray entry, with its cookie."""
    left = {(switch, e.key): e for switch, entries in tables.items() for e in entries}
    found = []
    for rule in configuration_rules(wanted):
        if rule.switch in tables:
            entry = entry_of(rule, topology)
            actual = left.pop((rule.switch, entry.key), None)
            if actual != entry:
                fault = "altered" if actual else "missing"
                found.append(
                    (entry.cookie, {"switch": rule.switch, "flow": rule.flow, "rule": fault})
                )
    found += [(e.cookie, {"switch": switch, "rule": "stray"}) for (switch, _), e in left.items()]
    return found
