"""Finds what a stopped update has moved onto an obstacle, and where that was before.

A switch that an update does not write to looks for other programs' rules while the others go
ahead, and a rule may also come in mid-run. So traffic can have moved by the time we hear of it.
"""

from __future__ import annotations

from dataclasses import replace

from ezsegway_core.control.obstacles import Obstacles
from ezsegway_core.control.updates import Patch
from ezsegway_core.model.flows import Configuration
from ezsegway_core.model.network import Topology
from ezsegway_core.planning.routing import is_intact


def way_back(
    topology: Topology, obstacles: Obstacles, installed: Configuration, before: Patch
) -> Patch:
    """A flow goes back only to a path that works. A prefix has rules on every path either way."""
    earlier = {
        name: replace(was, volume=now.volume, metered=now.metered)
        for name, was in before.flows.items()
        if was and (now := installed.flows.get(name)) and was.routes != now.routes
        if is_intact(was, topology)
    }
    turned = {
        prefix: hops
        for prefix, hops in (before.prefixes or {}).items()
        if installed.prefixes.get(prefix, hops) != hops
    }
    blocked = obstacles.blocked(
        topology,
        (installed.flows[name] for name in earlier),
        {prefix: installed.prefixes[prefix] for prefix in turned},
    )
    back = blocked.keys() - obstacles.blocked(topology, earlier.values(), {}).keys()
    prefixes = {prefix: hops for prefix, hops in turned.items() if prefix in back}
    return Patch(
        {name: flow for name, flow in earlier.items() if name in back},
        {**installed.prefixes, **prefixes} if prefixes else None,
    )
