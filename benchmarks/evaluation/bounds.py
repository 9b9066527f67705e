"""How quick an update could be at best."""

from __future__ import annotations

from collections import Counter

from ezsegway_core.model.distances import Distances
from ezsegway_core.model.network import hops
from ezsegway_core.model.rules import changed_rules
from ezsegway_core.model.scenario import Scenario
from ezsegway_core.planning.segments import find_segments
from ezsegway_core.sim.simulated_switch import SwitchModel

RULE_MS = 1000 / SwitchModel.rules_per_second


def floor_ms(scenario: Scenario) -> float:
    """A round trip to the farthest switch that must change, plus its rule installs."""
    distances = Distances(scenario.topology)
    rules = Counter(rule.switch for rule in changed_rules(scenario.current, scenario.target))
    return max(
        (2 * distances.to_controller(switch) + count * RULE_MS for switch, count in rules.items()),
        default=0.0,
    )


def causal_bound_ms(scenario: Scenario) -> tuple[float, float]:
    """Until traffic has moved, and until that is known to be done, if only light took time.

    The floor ignores safety. This adds only what any safe change of these rules needs: a switch
    turns traffic no sooner than it can have heard that the new rules downstream are in, and an old
    rule goes no sooner than its last packet has come. Capacity and loops are ignored.
    """
    topology = scenario.topology
    distances = Distances(topology)
    away = distances.to_controller
    moved = done = 0.0
    for name, new in scenario.target.flows.items():
        old = scenario.current.flows.get(name)
        for segment in find_segments(old.routes[0].path, new.routes[0].path) if old else ():
            if segment.old != segment.new:
                head = segment.head
                turn = max(
                    away(other) + distances.between(other, head) for other in segment.new[:-1]
                )
                moved, done = max(moved, turn), max(done, turn + away(head))
                for hop in hops(segment.old[:-1]):
                    turn += topology.link[hop].latency_ms
                    done = max(done, turn + away(hop[1]))
    return moved, done
