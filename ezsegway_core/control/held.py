"""Reads a flow's rules back from table entries, and follows them from the ingress."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from fractions import Fraction
from math import lcm

from ezsegway_core.model.entries import POP, Entry, entry_of
from ezsegway_core.model.flows import Flow, Path, Route
from ezsegway_core.model.match import VLAN_PRESENT, without_in_port
from ezsegway_core.model.network import Topology
from ezsegway_core.model.rules import (
    FLOW_PRIORITY,
    TAG_PRIORITY,
    Branch,
    Node,
    Rule,
    flow_rules,
)

MAX_ROUTES = 4096


def neighbour_at(topology: Topology, switch: str, port: int) -> str | None:
    return next((n for n in topology.neighbours[switch] if topology.port(switch, n) == port), None)


class HeldFlow:
    """What the switches hold of one flow. `forms` are the flow before and after an update."""

    def __init__(
        self, topology: Topology, forms: Sequence[Flow], entries: Iterable[tuple[str, Entry]]
    ) -> None:
        self._topology = topology
        self._forms = forms
        self.ingress: Node = (forms[0].ingress, 0)
        self.rules: dict[Node, Rule] = {}
        self.entries: dict[Node, Entry] = {}
        for switch, entry in sorted(entries, key=lambda held: held[1].priority):
            if rule := self._decode(switch, entry):
                self.rules[switch, rule.version] = rule
                self.entries[switch, rule.version] = entry

    def _decode(self, switch: str, entry: Entry) -> Rule | None:
        """None for an entry that no plan can have written."""
        flow = self._forms[0]
        version = 0
        if entry.priority == TAG_PRIORITY and [field[0] for field in entry.match] == ["vlan_vid"]:
            version = entry.match[0][1] & ~VLAN_PRESENT
        elif entry.priority - FLOW_PRIORITY not in {form.priority for form in self._forms}:
            return None
        branches, egress_port = [], None
        for port, weight, tag in entry.buckets:
            hop = neighbour_at(self._topology, switch, port)
            if port in {form.egress_port for form in self._forms} and self._ends_at(switch):
                hop, egress_port = switch, port
            elif hop is None and self._ends_at(switch):
                hop = switch
            if hop is None or weight <= 0:
                return None
            branches.append(Branch(hop, weight, version or (0 if tag == POP else tag)))
        is_ingress = (switch, version) == self.ingress
        volume = min(form.volume for form in self._forms)
        if entry.meter_kbps:
            volume = min(volume, entry.meter_kbps * 1000)
        rule = Rule(
            switch,
            flow.id,
            version,
            tuple(branches),
            flow.match if is_ingress else flow.match and without_in_port(flow.match),
            entry.priority,
            volume if is_ingress else None,
            is_ingress and entry.meter_kbps is not None,
            entry.copy,
            egress_port,
        )
        written = entry_of(rule, self._topology)
        return rule if branches and written[:5] == entry[:5] else None

    def _ends_at(self, switch: str) -> bool:
        return any(route.path[-1] == switch for form in self._forms for route in form.routes)

    def carried(self) -> Flow | None:
        """The flow as its packets travel now, or None if some of them do not arrive."""
        routes: list[tuple[Path, Fraction, int]] = []
        egress_port = None
        pending: list[tuple[Node, Path, Fraction]] = [(self.ingress, (self.ingress[0],), Fraction(1))]
        while pending:
            node, path, share = pending.pop()
            rule = self.rules.get(node)
            if rule is None or len(set(path)) < len(path) or len(routes) > MAX_ROUTES:
                return None
            total = sum(branch.weight for branch in rule.branches)
            for hop, weight, tag in rule.branches:
                part = share if rule.copy else share * weight / total
                if hop == rule.switch:
                    routes.append((path, part, node[1]))
                    egress_port = rule.egress_port
                else:
                    pending.append(((hop, tag), (*path, hop), part))
        ingress = self.rules[self.ingress]
        exact = next((form for form in reversed(self._forms) if self._holds(form)), None)
        if exact:
            return replace(exact, volume=ingress.volume or 0, metered=ingress.metered)
        scale = lcm(*(share.denominator for _, share, _ in routes))
        paths = [path for path, _, _ in routes]
        form = max(reversed(self._forms), key=lambda form: _resemblance(form, paths))
        kept = tuple(w for w in form.waypoints if all(w in path for path in paths))
        return replace(
            form,
            routes=tuple(Route(path, int(share * scale), tag) for path, share, tag in routes),
            volume=ingress.volume or 0,
            metered=ingress.metered,
            waypoints=kept,
            priority=ingress.priority - FLOW_PRIORITY,
            egress_port=egress_port,
            multicast=sum(share for _, share, _ in routes) > 1 or (form.multicast and scale == 1),
        )

    def _holds(self, form: Flow) -> bool:
        return all(
            node in self.entries and self.entries[node][:5] == entry_of(rule, self._topology)[:5]
            for node, rule in flow_rules(form).items()
        )


def _resemblance(form: Flow, paths: list[Path]) -> tuple[bool, bool]:
    ends = {route.path[-1] for route in form.routes}
    return (
        all(set(form.waypoints) <= set(path) for path in paths),
        all(path[-1] in ends for path in paths),
    )
