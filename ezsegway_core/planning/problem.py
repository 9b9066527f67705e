"""An admitted update, with the figures that every planner starts from."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from ezsegway_core.model.flows import Configuration, Flow
from ezsegway_core.model.network import Topology
from ezsegway_core.model.options import Options
from ezsegway_core.model.rules import Node, configuration_rules
from ezsegway_core.plan.operations import TABLE, Resource
from ezsegway_core.planning.tags import TagPool, tagged_nodes


@dataclass(frozen=True)
class OtherActivity:
    """What else goes on in the network: updates that run beside this one, and slow switches."""

    claims: Mapping[Resource, int] = field(default_factory=dict)
    tags: frozenset[Node] = frozenset()
    slow: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Problem:
    topology: Topology
    current: Configuration
    target: Configuration
    options: Options
    elsewhere: OtherActivity = OtherActivity()
    shadows: Mapping[str, list[Flow]] = field(default_factory=dict)
    """For a flow whose match wins over others, those others: they carry its packets without it."""
    allowance: Mapping[Resource, int] = field(default_factory=dict)
    """How far some links may be over their capacity while the update runs."""

    @cached_property
    def changes(self) -> list[tuple[Flow | None, Flow | None]]:
        """Each flow that differs, before and after. None stands for a flow that is absent."""
        before, after = self.current.flows, self.target.flows
        pairs = ((before.get(name), after.get(name)) for name in {**before, **after})
        return [(old, new) for old, new in pairs if old is not new and old != new]

    @cached_property
    def current_use(self) -> dict[Resource, int]:
        return usage(self.topology, self.current)

    @cached_property
    def target_use(self) -> dict[Resource, int]:
        return usage(self.topology, self.target)

    @cached_property
    def capacity(self) -> dict[Resource, int]:
        tables = self.topology.switches.values()
        return {
            **self.topology.capacity,
            **{(s.name, TABLE): s.table_size for s in tables if s.table_size is not None},
        }

    @cached_property
    def free(self) -> dict[Resource, int]:
        """What the update may take. It is negative on a link that traffic must first leave.

        A link that is still overloaded in the target counts as having just that much capacity.
        """
        now, later, claims = self.current_use, self.target_use, self.elsewhere.claims
        return {
            resource: max(size, later.get(resource, 0))
            - now.get(resource, 0)
            - claims.get(resource, 0)
            + self.allowance.get(resource, 0)
            for resource, size in self.capacity.items()
        }

    def with_room_for_rounding(self) -> Problem | None:
        """Holds back what rounding may hide on each link, or is None if nothing is rounded.

        A weighted flow counts as up to 1 bit/s less than it is, and a split fills a link to the
        last bit. What either configuration uses is never held back.
        """
        hidden: Counter[Resource] = Counter()
        before, after = self.current.flows, self.target.flows
        for name in before.keys() & after.keys():
            sides = before[name], after[name]
            weighted = (flow for flow in sides if len(flow.routes) > 1 and not flow.multicast)
            if any(_is_rounded(flow, side.volume) for flow in weighted for side in sides):
                hidden.update({hop for flow in sides for hop in flow.loads()})
        allowance = dict(self.allowance)
        for hop, bits in hidden.items():
            growth = max(0, self.target_use.get(hop, 0) - self.current_use.get(hop, 0))
            allowance[hop] = allowance.get(hop, 0) - max(0, min(bits, self.free[hop] - growth))
        return replace(self, allowance=allowance) if hidden else None

    def tag_pool(self) -> TagPool:
        resident = [*self.current.flows.values(), *self.target.flows.values()]
        return TagPool(self.topology, self.elsewhere.tags | tagged_nodes(resident))


def _is_rounded(flow: Flow, volume: int) -> bool:
    total = sum(route.weight for route in flow.routes)
    return any(volume * route.weight % total for route in flow.routes)


def usage(topology: Topology, configuration: Configuration) -> dict[Resource, int]:
    use = configuration.loads()
    if any(switch.table_size is not None for switch in topology.switches.values()):
        use.update(Counter((rule.switch, TABLE) for rule in configuration_rules(configuration)))
    return use


def with_steady_tags(
    topology: Topology, current: Configuration, target: Configuration, taken: Iterable[Node]
) -> tuple[Configuration, Configuration]:
    """Both configurations as they are installed. Paths that stay keep their tags."""
    pool = TagPool(topology, {*taken, *tagged_nodes(current.flows.values())})
    before = {name: pool.steady(flow) for name, flow in current.flows.items()}
    after = {}
    for name, wanted in target.flows.items():
        flow = wanted.untagged()
        old = before.get(name)
        if old and len(flow.routes) > 1 and set(old.untagged().routes) == set(flow.routes):
            flow = replace(flow, routes=old.routes)
        after[name] = pool.steady(flow)
    return replace(current, flows=before), replace(target, flows=after)
