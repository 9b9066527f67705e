"""Reads a flow's rules back from table entries, and follows them from the ingress."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from math import ceil, lcm
from typing import Any, NamedTuple

from ezsegway_core.model.entries import (
    POP,
    Entry,
    EntryKey,
    entry_of,
    output_port,
    rewrite_of,
    rule_priority,
    tag_matched,
)
from ezsegway_core.model.flows import Flow, Path, Route
from ezsegway_core.model.match import Match, in_port_of, split_rewrite, without_in_port
from ezsegway_core.model.network import Hop, Topology, hops
from ezsegway_core.model.rules import (
    FLOW_PRIORITY,
    TAG_PRIORITY,
    Branch,
    Node,
    Rule,
    flow_rules,
    resting_rules,
    standby_rules,
)
from ezsegway_core.model.splits import SLOTS
from ezsegway_core.model.vias import is_via, switch_at, without_vias

MAX_ROUTES = 4096


class _Way(NamedTuple):
    path: Path
    share: Fraction
    tag: int
    last: Rule | None
    """The rule that delivers this share, or None if it is lost at the end of the path."""


class ObservedFlow:
    """What the switches hold of one flow. `forms` are the flow before and after an update."""

    def __init__(
        self, topology: Topology, forms: Sequence[Flow], entries: Iterable[tuple[str, Entry]]
    ) -> None:
        self._topology = topology
        # No table tells a volume without a meter. A sender slows down before it asks for less,
        # and speeds up only once it has been granted more.
        self._volume = min(form.volume for form in [f for f in forms if not f.metered] or forms)
        self.armed_ingresses = {form.ingress for form in forms if form.backup}
        held = sorted(entries, key=lambda each: each[1].priority)
        # An update may give a flow another ingress or match. The tables show which is in force.
        kinds: dict[object, list[Flow]] = defaultdict(list)
        for form in forms:
            kinds[form.ingress, form.match].append(form)
        chosen = [*kinds.values()][-1]
        if len(kinds) > 1:
            chosen = max(reversed(kinds.values()), key=lambda kind: self._evidence(kind, held))
        self._read(chosen, held)
        self.other_ingresses: list[tuple[str, EntryKey]] = [
            (switch, entry.key)
            for switch, entry in (held if len(kinds) > 1 else ())
            if kinds.get((switch, entry.match), chosen) is not chosen
        ]
        """The entries by which packets enter the flow as it was, or as it was to become."""

    def _read(self, forms: Sequence[Flow], entries: Iterable[tuple[str, Entry]]) -> None:
        self._forms = forms
        self.ingress: Node = (forms[0].ingress, 0)
        self.rules: dict[Node, Rule] = {}
        self.entries: dict[Node, Entry] = {}
        for switch, entry in entries:
            if rule := self._decode(switch, entry):
                self.rules[switch, rule.tag] = rule
                self.entries[switch, rule.tag] = entry

    def _evidence(
        self, forms: Sequence[Flow], entries: Iterable[tuple[str, Entry]]
    ) -> tuple[bool, bool, bool]:
        self._read(forms, entries)
        is_whole = any(self._holds(flow_rules(form), self.rules) for form in forms)
        return is_whole, self.carried() is not None, self.ingress in self.rules

    def _decode(self, switch: str, entry: Entry) -> Rule | None:
        """None for an entry that no plan can have written."""
        flow = self._forms[0]
        rule_tag, priority = 0, rule_priority(entry, self._topology)
        if priority is None:
            return None
        coming_from = None
        if priority == TAG_PRIORITY:
            rule_tag = tag_matched(entry)
            if port := in_port_of(entry.match):  # the first release's rules name none
                coming_from = self._topology.sender_at(switch, port)
        elif priority - FLOW_PRIORITY not in {form.priority for form in self._forms}:
            return None
        # A path may have two buckets, and an earlier release wrote weights that are not slots.
        weights: dict[tuple[int, int], int] = defaultdict(int)
        for bucket in entry.buckets:
            weights[output_port(entry, bucket), bucket.tag] += bucket.weight
        if len(weights) > SLOTS:
            return None
        branches, egress_port = [], None
        for (port, tag), weight in weights.items():
            hop = self._topology.neighbour_at(switch, port)
            if port in {form.egress_port for form in self._forms} and self._ends_at(switch):
                hop, egress_port = switch, port
            elif hop is None and self._ends_at(switch):
                hop = switch
            if hop is None or weight <= 0:
                return None
            branches.append(Branch(hop, weight, rule_tag or (0 if tag == POP else tag)))
        is_ingress = (switch, rule_tag) == self.ingress
        delivers = [branch.hop for branch in branches] == [switch]
        rewrite: Match = ()
        allowed = {rewrite}
        if is_ingress or (rule_tag and delivers):
            rewrite = rewrite_of(entry, delivers) if is_ingress else entry.rewrite
            allowed = {_rewrite_at(form, is_ingress, delivers) for form in self._forms}
        if is_ingress and delivers:
            branches = [Branch(switch)]
        if entry.queue not in {form.queue for form in self._forms} or rewrite not in allowed:
            return None
        volume = self._volume
        if entry.meter_kbps:
            # The slowest meter stands for a flow that is stopped.
            volume = min(volume, entry.meter_kbps * 1000 * (entry.meter_kbps > 1))
        rule = Rule(
            switch,
            flow.id,
            rule_tag,
            tuple(branches),
            flow.match if is_ingress else flow.match and without_in_port(flow.match),
            priority,
            volume if is_ingress else None,
            is_ingress and entry.meter_kbps is not None,
            entry.copy,
            egress_port,
            coming_from,
            entry.queue,
            rewrite,
        )
        written = entry_of(rule, self._topology)
        return rule if branches and _unweighted(written) == _unweighted(entry) else None

    def _ends_at(self, switch: str) -> bool:
        return any(switch in form.egresses for form in self._forms)

    def _follow(self, rules: Mapping[Node, Rule]) -> list[_Way]:
        ways: list[_Way] = []
        pending = [_Way((self.ingress[0],), Fraction(1), 0, None)]
        while pending:
            path, share, rule_tag, _ = way = pending.pop()
            rule = rules.get((path[-1], rule_tag))
            if rule and rule.coming_from and path[-2:-1] != (rule.coming_from,):
                rule = None
            if rule is None or path[-1] in path[:-1] or len(ways) > MAX_ROUTES:
                ways.append(way)
                continue
            for (hop, _, tag), slots in zip(rule.branches, rule.slots()):
                part = share * slots / SLOTS
                if hop == rule.switch:
                    ways.append(_Way(path, part, rule_tag, rule))
                else:
                    onward = dict.fromkeys((hop, switch_at(hop)))
                    pending.append(_Way((*path, *onward), part, tag, None))
        return ways

    def loads(self) -> dict[Hop, int]:
        """What it puts on each link now, whether or not that traffic arrives."""
        shares: dict[Hop, Fraction] = defaultdict(Fraction)
        for way in self._follow(self.rules):
            for hop in hops(way.path):
                shares[hop] += way.share
        volume = self.rules[self.ingress].volume or 0 if shares else 0
        return {hop: min(ceil(share * volume), volume) for hop, share in shares.items()}

    def carried(self) -> Flow | None:
        """The flow as its packets travel now, or None if some of them do not arrive."""
        return self._flow_of(self.rules)

    def mended(self, may_mix: bool) -> list[Flow]:
        """What a broken flow could become. Those that only fill its gaps come first."""
        whole = [
            replace(form, volume=min(form.volume, self._volume))
            for form in self._forms
            if all(hop in self._topology.link for hop in form.loads())
        ]
        filled = []
        # A path from half-way may have gaps both in its old part and in its new one.
        either = {node: rule for form in whole for node, rule in resting_rules(form).items()}
        for form in whole:
            tagged = {**self._tagged_egresses(form), **self._bridges()}
            flow = self._flow_of({**either, **tagged, **flow_rules(form), **self.rules})
            if flow and flow.waypoints in [other.waypoints for other in whole]:
                filled.append(flow)
        # A member on the way to another one leaves no gap when it loses its rule.
        filled = [flow for flow in filled if _lasting_members(whole) <= flow.egresses]
        paths = {route.path for form in whole for route in form.routes + form.backup}
        own = [flow for flow in filled if paths.issuperset(route.path for route in flow.routes)]
        filled = own + [flow for flow in filled if may_mix and flow not in own]
        # Without its ingress rule, nothing says that the other rules made a path together.
        return [*filled, *whole] if self.ingress in self.rules else [*whole, *filled]

    def _bridges(self) -> dict[Node, Rule]:
        """A tag holds one path, perhaps a detour. Across a single gap, its rules show the way."""
        bridges = {}
        led_to = {node for rule in self.rules.values() for node in rule.next_rules()}
        for switch, tag in led_to - self.rules.keys():
            heads = [node for node in self.rules.keys() - led_to if tag and node[1] == tag]
            if len(heads) == 1:
                rule = self.rules[heads[0]]
                sender = rule.coming_from or switch
                hop = sender if is_via(sender) else rule.switch
                if (switch, hop) in self._topology.link and sender in (switch, hop):
                    bridges[switch, tag] = rule._replace(
                        switch=switch,
                        branches=(Branch(hop, 1, tag),),
                        copy=False,
                        coming_from=None,
                        rewrite=(),
                    )
        return bridges

    def _tagged_egresses(self, form: Flow) -> dict[Node, Rule]:
        """The last rules of the tagged paths that get as far as where `form` ends."""
        ends = form.egresses
        egresses = {}
        for path, _, tag, last in self._follow(self.rules):
            if tag and last is None and path[-1] in ends and path[-1] not in path[:-1]:
                rules = flow_rules(replace(form, routes=(Route(path, 1, tag),)))
                egresses[path[-1], tag] = rules[path[-1], tag]
        return egresses

    def _flow_of(self, rules: Mapping[Node, Rule]) -> Flow | None:
        ways = self._follow(rules)
        if not all(way.last for way in ways):
            return None
        ingress = rules[self.ingress]
        admitted: dict[str, Any] = {"volume": ingress.volume or 0, "metered": ingress.metered}
        held = [form for form in reversed(self._forms) if self._holds(flow_rules(form), rules)]
        for form in held:
            if self._holds(standby_rules(form), self.rules):
                return replace(form, **admitted)
        if held:
            return replace(held[0], backup=(), **admitted)
        for turned in (form.failed_over() for form in reversed(self._forms) if form.backup):
            if self._holds(flow_rules(turned), rules):
                return replace(turned, **admitted)
        scale = lcm(*(way.share.denominator for way in ways))
        paths = [way.path for way in ways]
        last = next(way.last for way in ways if way.last)
        form = max(reversed(self._forms), key=lambda form: _resemblance(form, paths))
        # A flow that was stopped on its way to or from a detour is still to go home.
        is_half_way = {*paths} != {route.path for route in form.routes}
        homes = (other.home for other in self._forms if other.home and is_half_way)
        found = replace(
            form,
            home=form.home or next(homes, ()),
            routes=tuple(Route(path, int(share * scale), tag) for path, share, tag, _ in ways),
            waypoints=tuple(w for w in form.waypoints if all(w in path for path in paths)),
            priority=ingress.priority - FLOW_PRIORITY,
            backup=(),
            queue=ingress.queue,
            rewrite=tuple(sorted({*ingress.rewrite, *last.rewrite})),
            egress_port=last.egress_port,
            multicast=sum(way.share for way in ways) > 1 or (form.multicast and scale == 1),
            **admitted,
        )
        return found.detoured(found.routes) if found.home else found  # it may be there already

    def _holds(self, wanted: Mapping[Node, Rule], rules: Mapping[Node, Rule]) -> bool:
        def entry(rule: Rule) -> Entry:
            return entry_of(rule._replace(coming_from=None, metered=False), self._topology)

        return all(
            node in rules
            and rules[node].coming_from in (None, rule.coming_from)
            and entry(rules[node]) == entry(rule)
            for node, rule in wanted.items()
        )

    def in_use(self) -> set[Node]:
        """The rules that its traffic reaches."""
        ways = self._follow(self.rules)
        return {self.ingress, *((s, way.tag) for way in ways for s in without_vias(way.path[1:]))}


def _rewrite_at(form: Flow, is_ingress: bool, delivers: bool) -> Match:
    early, late = split_rewrite(form.match, form.rewrite)
    return late if not is_ingress else form.rewrite if delivers else early


def _unweighted(entry: Entry) -> tuple[object, ...]:
    outputs = [(port, tag) for port, _, tag in entry.buckets]
    outputs = outputs if entry.copy else list(dict.fromkeys(outputs))
    return *entry[:3], outputs, entry.copy, entry.queue, entry.rewrite


def _lasting_members(forms: list[Flow]) -> set[str]:
    """The members that a multicast flow has in each of its forms."""
    return set.intersection(*(form.egresses if form.multicast else set() for form in forms))


def _resemblance(form: Flow, paths: list[Path]) -> tuple[bool, bool]:
    ends = form.egresses
    return (
        all(set(form.waypoints) <= set(path) for path in paths),
        all(path[-1] in ends for path in paths),
    )
