"""An admitted update, with the figures that every planner starts from."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from ezsegway_core.model.arp_rules import arp_ports
from ezsegway_core.model.flows import Configuration, Flow
from ezsegway_core.model.network import Hop, Topology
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
    flows: frozenset[str] = frozenset()
    """Those that the other updates are changing."""
    held_links: frozenset[Hop] = frozenset()
    """They have returned, but are not yet trusted with a backup."""
    unready: frozenset[str] = frozenset()
    """The switches that are alive, but for which an update would have to wait."""
    leaves_unready: bool = False
    """A flow that moves away from such a switch leaves its rules there, instead of waiting."""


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
        """Each flow that differs, before and after. None stands for a flow that is absent.

        One that gets another ingress is there twice: it goes, and then it comes.
        """
        before, after = self.current.flows, self.target.flows
        found: list[tuple[Flow | None, Flow | None]] = []
        for name in {**before, **after}:
            old, new = before.get(name), after.get(name)
            if old and new and old.ingress != new.ingress:
                found += (old, None), (None, new)
            elif old is not new and old != new:
                found.append((old, new))
        return found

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
        rules = Counter((rule.switch, TABLE) for rule in configuration_rules(configuration))
        rules.update({(name, TABLE): len(ports) for name, ports in arp_ports(topology).items()})
        use.update(rules)
    return use
