"""Tells drift from the rules of ours that the store has lost track of.

A store that was lost, or restored from a backup, is behind the switches. Our rules that it cannot
account for may well carry traffic, so a repair must not touch them:

- A flow or prefix that the tables lead whole over another path has moved. That path is recorded.
- The rules of any other flow or prefix that the store does not know are *unknown*. They stay.
- A stored flow is *doubted* if it has rules that it could not have, if it has further rules and
  cannot be followed to its stored end, or if restoring it would take packets from unknown rules.
  Its rules count as unknown too.

All else is drift, and is repaired.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from ezsegway_core.control.recovery.observed_flow import ObservedFlow
from ezsegway_core.control.recovery.read_flow import Held, read_flow
from ezsegway_core.control.recovery.reconcile import Tables, Unfinished, prefix_of
from ezsegway_core.control.updates import Patch, Request
from ezsegway_core.model.entries import AGENT_PORT, Entry, cookie_of, entry_of, rule_priority
from ezsegway_core.model.flows import Configuration, Flow
from ezsegway_core.model.match import (
    FIELDS,
    VLAN_PRESENT,
    MatchIndex,
    match_fields,
    without_in_port,
)
from ezsegway_core.model.network import Part, Topology
from ezsegway_core.model.rules import (
    TAG_PRIORITY,
    Node,
    configuration_rules,
    failover_rule,
    prefix_rule,
)
from ezsegway_core.model.vias import switch_at


@dataclass(frozen=True)
class UnknownRules:
    entries: tuple[Held, ...] = ()
    doubted: frozenset[str] = frozenset()
    unread: frozenset[str] = frozenset()
    """The switches, dead ones aside, that may hold more of them."""

    def __bool__(self) -> bool:
        return bool(self.entries or self.doubted)

    @property
    def cookies(self) -> set[int]:
        return {*(entry.cookie for _, entry in self.entries), *map(cookie_of, self.doubted)}

    def concerned_by(self, request: Request) -> frozenset[int]:
        """The cookies of those that it names, or all if it replaces them."""
        named = map(cookie_of, request.change.names)
        return frozenset(self.cookies if request.replaces_unknown else self.cookies & {*named})

    def crossing(self, topology: Topology, part: Part) -> int:
        """How many of them send traffic over this link, or into this switch."""
        hops = (
            (switch, topology.neighbour_at(switch, bucket.port))
            for switch, entry in self.entries
            for bucket in entry.buckets
        )
        links = [(a, b) for a, b in hops if b]
        if len(part) == 1:
            return sum(switch_at(b) == part[0] for _, b in links)
        return sum(topology.part(topology.link[hop]) == part for hop in links)

    def without(self, cookies: Collection[int]) -> UnknownRules:
        return UnknownRules(
            tuple(held for held in self.entries if held[1].cookie not in cookies),
            frozenset(name for name in self.doubted if cookie_of(name) not in cookies),
            self.unread,
        )


class Past(NamedTuple):
    """What the controller remembers, beyond what is installed."""

    read: Collection[str] = ()
    """The switches that it has read before. What changes there later is not the store's fault."""
    unknown: Collection[int] = ()
    """The cookies that were unknown after the last pass."""
    unmendable: Collection[str] = ()
    """Flows that have moved and lost rules, and for which no path has room. They are doubted."""


class SortedRules(NamedTuple):
    """The first two are for `reconcile`."""

    installed: Configuration
    unfinished: Unfinished
    unknown: UnknownRules
    moved: list[dict[str, Any]]
    """Reports of drift."""


def entry_text(entry: Entry) -> str:
    known = tuple(each for each in entry.match if each[0] in FIELDS)
    fields = [
        f"{name}={'/'.join(map(str, value)) if isinstance(value, tuple) else value}"
        for name, value in match_fields(known).items()
    ]
    return ",".join([f"cookie={entry.cookie:#x}", f"priority={entry.priority}", *fields])


def tags_of(entries: Collection[Held]) -> frozenset[Node]:
    fields = ((switch, each) for switch, entry in entries for each in entry.match)
    return frozenset(
        (s, value & ~VLAN_PRESENT) for s, (name, value, _) in fields if name == "vlan_vid"
    )


def sort_rules(
    topology: Topology,
    installed: Configuration,
    tables: Tables,
    unfinished: Unfinished,
    past: Past,
) -> SortedRules:
    held: dict[int, set[Held]] = defaultdict(set)
    for switch, table in tables.items():
        for entry in table:
            held[entry.cookie].add((switch, entry))
    wanted: dict[int, set[Held]] = defaultdict(set)
    for rule in configuration_rules(installed):
        if rule.switch in tables:
            wanted[cookie_of(rule.flow)].add((rule.switch, entry_of(rule, topology)))
    patches = (*unfinished.stopped, *unfinished.frozen)
    changing = {cookie_of(name) for patch in patches for name in patch.flows}
    if any(patch.prefixes is not None for patch in patches):
        changing.update(cookie for cookie, own in held.items() if prefix_of(min(own)[1], topology))
    names = {cookie_of(name): name for name in (*installed.flows, *installed.prefixes)}

    unknown, moved, prefixes = set(), {}, dict(installed.prefixes)
    failed_over: set[str] = set()
    for cookie, own in held.items():
        extra, name = own - wanted.get(cookie, set()), names.get(cookie)
        if cookie in changing or all(
            switch in unfinished.leftovers.get(cookie, ()) for switch, _ in extra
        ):
            continue
        if name is None:
            unknown.add(cookie)
        elif name in prefixes:
            prefixes[name] = _next_hops(topology, name, prefixes[name], extra, past.read)
        elif extra := _unexplained(topology, extra, wanted[cookie]):
            flow = installed.flows[name]
            observed = ObservedFlow(topology, [flow], own)
            is_news = cookie in past.unknown or any(s not in past.read for s, _ in extra)
            if flow.backup and (flow.ingress, entry_of(failover_rule(flow), topology)) in extra:
                moved[name] = flow
                failed_over.add(name)
            elif (
                name in past.unmendable
                or _is_doubted(topology, observed, extra, wanted[cookie], tables)
                or (is_news and _ends_elsewhere(topology, flow, own))
            ):
                unknown.add(cookie)
            elif _has_moved(flow, observed, extra, is_news):
                moved[name] = flow

    unsteady = changing | {*map(cookie_of, moved)}
    lacking = {c: wanted[c] - held.get(c, set()) for c in wanted.keys() - unsteady - unknown}
    if any(lacking.values()):
        rivals = [each for cookie in unknown for each in held[cookie]]
        # Since a backup was made, a flow's tags may have been given to another that it knows.
        rivals += [
            each
            for cookie, own in held.items()
            for each in (own if cookie in unsteady else own & wanted.get(cookie, set()))
            if rule_priority(each[1], topology) == TAG_PRIORITY
        ]
        unknown |= _overlapping(topology, rivals, lacking)
    entries = tuple(sorted(each for cookie in unknown for each in held.get(cookie, ())))
    doubted = frozenset(names[cookie] for cookie in unknown & names.keys())
    unfinished = replace(
        unfinished,
        stopped=[*unfinished.stopped, Patch(moved)],
        elsewhere=replace(unfinished.elsewhere, tags=unfinished.elsewhere.tags | tags_of(entries)),
        unknown=frozenset(unknown),
    )
    turned = [name for name in prefixes if prefixes[name] != installed.prefixes[name]]
    reports = [
        {"switch": switch, "flow": name, "rule": "moved"}
        for name in (*moved, *turned)
        if name not in failed_over
        for switch, _ in sorted(held[cookie_of(name)] - wanted[cookie_of(name)])
    ]
    installed = replace(installed, prefixes=prefixes)
    unread = topology.switches.keys() - tables.keys() - topology.down_switches if unknown else ()
    found = UnknownRules(entries, doubted, frozenset(unread))
    return SortedRules(installed, unfinished, found, reports)


def _unexplained(topology: Topology, extra: set[Held], wanted: set[Held]) -> set[Held]:
    """Leaves out what forwards nothing of its own, and what differs only in form.

    That is a rule of another base priority, or a tag's rule that names no port, as those of the
    first release do.
    """
    alike = {(switch, *entry[2:]) for switch, entry in wanted}
    tagged = (each for each in wanted if rule_priority(each[1], topology) == TAG_PRIORITY)
    alike.update((switch, without_in_port(e.match), *e[3:]) for switch, e in tagged)
    return {
        (switch, entry)
        for switch, entry in extra
        if (switch, *entry[2:]) not in alike
        if all(bucket.port not in (0, AGENT_PORT) for bucket in entry.buckets)
    }


def _is_doubted(
    topology: Topology, observed: ObservedFlow, extra: set[Held], wanted: set[Held], read: Tables
) -> bool:
    decoded = {(switch, entry) for (switch, _), entry in observed.entries.items()}
    keys = {(switch, entry.key) for switch, entry in wanted}
    if any(each not in decoded and (each[0], each[1].key) not in keys for each in extra):
        return True
    # Only a switch that has not been read can tell whether packets take the other rules.
    return any(s not in read and s not in topology.down_switches for s, _ in observed.in_use())


def _ends_elsewhere(topology: Topology, flow: Flow, held: set[Held]) -> bool:
    """Whether the tables deliver it whole, but at another port or rate than the store has."""

    def ends(each: Flow) -> object:
        ports = {(s, each.egress_port or topology.switches[s].host_port) for s in each.egresses}
        return ports, each.metered and max(1, each.volume // 1000)

    found = read_flow(topology, flow.id, held, flow)
    return found is not None and found.ingress == flow.ingress and ends(found) != ends(flow)


def _has_moved(flow: Flow, observed: ObservedFlow, extra: set[Held], is_news: bool) -> bool:
    """One that has also lost rules is then mended as after a stopped update, and not in place."""
    if carried := observed.carried():
        return carried != flow
    in_use = observed.in_use() & observed.entries.keys()
    return is_news and any((node[0], observed.entries[node]) in extra for node in in_use)


def _next_hops(
    topology: Topology,
    prefix: str,
    stored: Mapping[str, str],
    extra: set[Held],
    read: Collection[str],
) -> Mapping[str, str]:
    """Those in the tables, if packets arrive by them from every switch. Otherwise the stored.

    A switch that begins to deliver the prefix after it has been `read` has drifted.
    """
    hops = dict(stored)
    for switch, entry in extra:
        hop = topology.neighbour_at(switch, entry.buckets[0].port) if entry.buckets else None
        if not hop and switch not in read and topology.switches[switch].host_port:
            hop = switch
        # The store may be from before a change of the base priority.
        if hop and entry[2:] == entry_of(prefix_rule(switch, prefix, hop), topology)[2:]:
            hops[switch] = hop
    for switch, _ in extra:
        for _ in hops:
            switch = switch_at(hops.get(switch, switch))
        if hops.get(switch) != switch:
            return stored
    return hops


def _overlapping(
    topology: Topology, rivals: list[Held], lacking: Mapping[int, set[Held]]
) -> set[int]:
    """The cookies of which a missing entry, once written, would win over one of the `rivals`."""
    index = MatchIndex([entry.match for _, entry in rivals])
    return {
        cookie
        for cookie, missing in lacking.items()
        for switch, entry in missing
        for place in index.overlapping(entry.match)
        if rivals[place][0] == switch and rivals[place][1].priority <= entry.priority
        # A tag's rule seems to match everything, but only its own flow's packets have that tag.
        if rule_priority(entry, topology) != TAG_PRIORITY or rivals[place][1].match == entry.match
    }
