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
from ezsegway_core.planning.tags import TagPool, needs_tags_only_to_split, tagged_nodes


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

    def tag_pool(self) -> TagPool:
        resident = [*self.current.flows.values(), *self.target.flows.values()]
        return TagPool(self.topology, self.elsewhere.tags | tagged_nodes(resident))


def usage(topology: Topology, configuration: Configuration) -> dict[Resource, int]:
    use = configuration.loads()
    if any(switch.table_size is not None for switch in topology.switches.values()):
        use.update(Counter((rule.switch, TABLE) for rule in configuration_rules(configuration)))
    return use


def with_steady_tags(
    topology: Topology,
    current: Configuration,
    target: Configuration,
    taken: Iterable[Node],
    from_file: bool,
) -> tuple[Configuration, Configuration]:
    """Both configurations as they are installed. Paths that stay keep their tags.

    A file gives no tags, so a `current` from one gets those that we would have given it. A live
    network may hold a flow that splits in a row. It gets its tags once a request names it, which
    makes the target's flow another object.
    """
    pool = TagPool(topology, {*taken, *tagged_nodes(current.flows.values())})
    before = {
        name: flow if not from_file and needs_tags_only_to_split(flow) else pool.steady(flow)
        for name, flow in current.flows.items()
    }
    after = {}
    for name, wanted in target.flows.items():
        old = before.get(name)
        if wanted is old:
            after[name] = wanted
            continue
        flow = wanted.untagged()
        if old and len(flow.routes) > 1 and set(old.untagged().routes) == set(flow.routes):
            flow = replace(flow, routes=old.routes)
        after[name] = pool.steady(flow)
    return replace(current, flows=before), replace(target, flows=after)
