"""Tells each switch which ports to watch, and what to write when one goes down.

What a switch is told follows from the installed flows alone. It is told all of it again whenever
anything in it differs, or the switch may have forgotten.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable

from ezsegway_core.control.dispatcher import Dispatcher
from ezsegway_core.control.health import Health
from ezsegway_core.model.entries import entry_of
from ezsegway_core.model.flows import Configuration
from ezsegway_core.model.network import Hop
from ezsegway_core.model.rules import failover_rule
from ezsegway_core.model.vias import reverse
from ezsegway_core.planning.protection.coverage import Gaps, gaps_json, links_of, protection_gaps
from ezsegway_core.planning.routing import is_intact
from ezsegway_core.protocol.messages import Arm, Armed, Envelope, Peer, Turn

_NOTHING = Arm(0, 0)
_DOUBTED = "its rules are not those that the store has; send it again"


class Arming:
    def __init__(self, health: Health, dispatcher: Dispatcher) -> None:
        self.links: set[Hop] = set()
        """Those whose failure would make a switch turn a flow."""
        self.gaps: dict[str, Gaps] = {}
        self._topology = health.live  # the one that the gaps are of
        self._health = health
        self._dispatcher = dispatcher
        self._told: dict[str, Arm | None] = {}  # None if it must be told again in any case
        self._awaited: dict[str, int] = {}

    def unprotected(self) -> list[dict[str, object]]:
        return gaps_json(self._topology, self.gaps)

    def forget(self, switches: Iterable[str]) -> None:
        self._told.update({name: None for name in switches if name in self._told})

    def on_armed(self, armed: Armed) -> None:
        if (armed.fence, armed.run) == (self._dispatcher.fence, self._awaited.get(armed.switch)):
            del self._awaited[armed.switch]

    @property
    def is_confirmed(self) -> bool:
        return self._awaited.keys().isdisjoint(self._health.surveyed)

    def arm(
        self, configuration: Configuration, changing: Collection[str], doubted: Collection[str]
    ) -> None:
        """The flows that are `changing` or `doubted` may not turn."""
        dispatcher, wanted = self._dispatcher, self._messages(configuration, changing, doubted)
        for name in sorted((wanted.keys() | self._told.keys()) & self._health.surveyed.keys()):
            arm = wanted.get(name, _NOTHING)
            if self._told.get(name) != arm:
                self._told[name] = arm
                self._awaited[name] = run = dispatcher.next_run()
                dispatcher.outbox.append(
                    Envelope(name, arm._replace(fence=dispatcher.fence, run=run))
                )

    def _messages(
        self, configuration: Configuration, changing: Collection[str], doubted: Collection[str]
    ) -> dict[str, Arm]:
        topology = self._topology = self._health.live
        self.gaps, self.links = protection_gaps(topology, configuration.flows.values()), set()
        turns: dict[str, list[Turn]] = defaultdict(list)
        watches: dict[str, dict[int, dict[str, None]]] = defaultdict(lambda: defaultdict(dict))
        for name, gaps in self.gaps.items():
            flow, ports = configuration.flows[name], []
            if name in doubted:
                gaps.update(dict.fromkeys(links_of(flow.routes), _DOUBTED))
            is_free = name not in changing and is_intact(flow, topology)
            for link in (each for each in links_of(flow.routes) if is_free and each not in gaps):
                # Either end tells, as only one may notice, or be alive.
                sides = [hop for hop in (link, reverse(link)) if self._can_arm(hop[0])]
                if not sides or not self._can_arm(flow.ingress):
                    gaps[link] = "an agent that is needed does not answer, or is too old"
                # An ingress that we cannot reach may still hear its neighbours, and keeps its room.
                if not sides or flow.ingress not in self._health.facts:
                    continue
                self.links.add(link)
                for switch, towards in sides:
                    ports.append((switch, port := topology.port(switch, towards) or 0))
                    watches[switch][port][flow.ingress] = None
            if ports:
                turns[flow.ingress].append(
                    Turn(entry_of(failover_rule(flow), topology), tuple(ports))
                )
        return {
            name: Arm(
                *(0, 0, tuple(turns[name])),
                tuple((port, tuple(told)) for port, told in watches[name].items()),
                self._peers(name, {other for told in watches[name].values() for other in told}),
            )
            for name in turns.keys() | watches.keys()
        }

    def _can_arm(self, switch: str) -> bool:
        return switch in self._health.facts and switch in self._health.surveyed

    def _peers(self, switch: str, told: set[str]) -> tuple[Peer, ...]:
        health = self._health
        return tuple(
            Peer(other, *address, 0, 2 * health.distances.between(switch, other))
            for other in sorted(told - {switch})
            if (address := health.topology.switches[other].agent)
        )
