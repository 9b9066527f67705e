"""An update that has a run under way."""

from __future__ import annotations

from dataclasses import dataclass

from ezsegway_core.control.obstacles import Obstacles
from ezsegway_core.control.prepared_plan import PreparedPlan
from ezsegway_core.control.run_progress import RunProgress
from ezsegway_core.control.updates import Update
from ezsegway_core.model.network import Topology


@dataclass
class ActiveUpdate:
    update: Update
    prepared: PreparedPlan
    progress: RunProgress
    checked_against: Obstacles

    def newly_blocked(self, obstacles: Obstacles, topology: Topology) -> str | None:
        """Why it must stop, if an obstacle has come that one of its flows would meet."""
        if obstacles is self.checked_against or self.update.request.options.allow_blocked:
            return None
        news, self.checked_against = obstacles.since(self.checked_against), obstacles
        return blocked_flow(self.prepared, news, topology)


def blocked_flow(prepared: PreparedPlan, obstacles: Obstacles, topology: Topology) -> str | None:
    """One of the flows and prefixes that the plan changes, in words, if any is blocked."""
    if not obstacles.switches:
        return None
    change, old = prepared.change, prepared.undo.prefixes or {}
    flows = filter(None, change.flows.values())
    prefixes = {p: hops for p, hops in (change.prefixes or {}).items() if hops != old.get(p)}
    blocked = obstacles.blocked(topology, flows, prefixes)
    return next((f"flow {name!r} is blocked: {why}" for name, why in blocked.items()), None)
