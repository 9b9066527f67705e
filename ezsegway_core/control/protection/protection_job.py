"""Works out the next update that protection needs, and makes sure that it can be planned."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from ezsegway_core.control.jobs import JobResult, PlanJob
from ezsegway_core.control.obstacles import Obstacles
from ezsegway_core.control.prepared_plan import PreparedPlan
from ezsegway_core.control.updates import Patch, Request
from ezsegway_core.model.errors import Refusal
from ezsegway_core.model.flows import Configuration, Flow
from ezsegway_core.model.network import Topology
from ezsegway_core.model.options import Options
from ezsegway_core.planning.problem import OtherActivity
from ezsegway_core.planning.protection.backups import (
    uses_backups,
    with_backups,
    without_held_links,
)
from ezsegway_core.planning.protection.detours import (
    detoured,
    is_protected,
    relieved,
    returned,
    returned_together,
)
from ezsegway_core.planning.routing import is_intact
from ezsegway_core.planning.routing.greedy import by_importance

OPTIONS = Options(search_seconds=0.2, priority=1000)
"""Packets are being lost, so a few flows that move at once are better than a long search."""
MOST_PLANS = 32
"""How many plans one job tries for each purpose. Other updates wait for it."""


class _Proposal(NamedTuple):
    purpose: str
    flows: list[Flow]
    """The most important first."""
    concerned: Collection[str] = ()
    """Those of these that the update does not move are listed as left behind."""


@dataclass(frozen=True)
class ProtectionJob:
    topology: Topology
    installed: Configuration
    elsewhere: OtherActivity
    obstacles: Obstacles
    only_cut_flows: bool

    def run(self) -> JobResult:
        """The plan's `change` has the flows to ask for, and its `report` what to say of them."""
        outcome: JobResult = Refusal("there is nothing to do")
        plans: Counter[str] = Counter()
        for purpose, rest, concerned in self._proposals(plans):
            flows, names = rest, dict.fromkeys([*concerned, *(flow.id for flow in rest)])
            while flows and plans[purpose] < MOST_PLANS:
                plans[purpose] += 1
                outcome = self._plan(flows)
                if isinstance(outcome, PreparedPlan):
                    left = [name for name in names if name not in outcome.change.flows]
                    report = {"protection": purpose, **({"left_behind": left} if left else {})}
                    return replace(outcome, report=report)
                # Without the flows that are to blame, or else without the less important half.
                blocked = outcome.details.get("blocked", ()) if isinstance(outcome, Refusal) else ()
                culprits = {flow.id for flow in flows if flow.id in blocked or len(flows) == 1}
                rest = [flow for flow in rest if flow.id not in culprits]
                flows = rest if culprits else flows[: len(flows) // 2]
        return outcome

    def _plan(self, flows: list[Flow]) -> JobResult:
        request = Request(Patch({flow.id: flow for flow in flows}), OPTIONS)
        parts = self.topology, self.installed, request
        result = PlanJob(*parts, elsewhere=self.elsewhere, obstacles=self.obstacles).run()
        if not isinstance(result, PreparedPlan):
            return result
        if result.change.applied_to(self.installed) == self.installed:
            return Refusal("it would change nothing")
        if not self.elsewhere.unready.isdisjoint(result.installs):
            return Refusal("it would wait for a switch, and keep other updates waiting")
        return replace(result, change=request.change)

    def _proposals(self, plans: Mapping[str, int]) -> Iterator[_Proposal]:
        """The most urgent first. Each is worked out only once those before it have failed."""
        live, installed, unready = self.topology, self.installed, self.elsewhere.unready
        trusted = _avoiding(without_held_links(live, self.elsewhere.held_links), unready)
        # To name a doubted flow would replace its rules by what the store remembers of it.
        taken = self.elsewhere.flows | self.obstacles.unknown.doubted
        flows = {name: flow for name, flow in installed.flows.items() if name not in taken}
        free = {name: flow for name, flow in flows.items() if flow.switches.isdisjoint(unready)}
        cut = [
            n for n, flow in flows.items() if is_protected(live, flow) if not is_intact(flow, live)
        ]
        movable = [n for n in cut if unready.isdisjoint({flows[n].ingress, *flows[n].egresses})]
        choices = trusted, _avoiding(live, unready)  # any link beats none
        detours = self._detours(choices, movable)
        yield _Proposal("reroute", detours, cut)
        # A switch on the way may have a full table, or another program's rule.
        for switch in sorted(
            {s for flow in detours for s in flow.switches - flows[flow.id].switches}
        ):
            if plans["reroute"] < MOST_PLANS:
                around = [_avoiding(topology, [switch]) for topology in choices]
                others = (f for f in self._detours(around, movable) if f not in detours)
                yield _Proposal("reroute", list(others), cut)
        if self.only_cut_flows:
            return
        away = [name for name, flow in free.items() if flow.home]
        one_by_one = returned(trusted, installed, away)
        yield _Proposal("return", list(one_by_one.values()))
        if (together := returned_together(trusted, installed, away)) != one_by_one:
            yield _Proposal("return", list(together.values()))
        yield _Proposal("reroute", relieved(trusted, installed, {*away}.difference(cut)))
        if uses_backups(live, installed) and not live.has_pipelines:
            reviewed = with_backups(live, installed, installed, self.elsewhere, review=True)
            changed = (reviewed.flows[name] for name in free if reviewed.flows[name] != free[name])
            yield _Proposal("backup", by_importance(changed))

    def _detours(self, choices: Iterable[Topology], cut: list[str]) -> list[Flow]:
        found: dict[str, Flow] = {}
        for topology in choices:
            if names := [name for name in cut if name not in found]:
                wanted = Patch(found).applied_to(self.installed)
                found.update(detoured(topology, self.installed, wanted, names))
        return by_importance(found.values())


def _avoiding(topology: Topology, switches: Iterable[str]) -> Topology:
    for name in sorted(switches):
        topology = topology.marked((name,), True)
    return topology
