"""Which installed flows are blocked by another rule or a dead port, worked out when asked for."""

from __future__ import annotations

from ezsegway_core.control.controller import Controller
from ryu_apps.time_slicing import sliced

_last: tuple[object, object, dict[str, str]] = None, None, {}


def blocked_flows(controller: Controller) -> dict[str, str]:
    """Each flow or prefix with the reason. Other green threads may run meanwhile."""
    global _last
    installed, obstacles = controller.state.installed, controller.recovery.obstacles
    if _last[0] is not installed or _last[1] is not obstacles:
        flows, topology = sliced(installed.flows.values()), controller.health.topology
        _last = installed, obstacles, obstacles.blocked(topology, flows, installed.prefixes)
    return _last[2]
