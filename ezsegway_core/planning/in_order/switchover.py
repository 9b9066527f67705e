"""The operations that move one sub-route, so that no new packet overtakes an old one.

By clearance (the paper's section 5), a packet of our own follows the last data down the old path.
By duplication (section 4), the head sends both ways until two copies of a packet have met. Either
opens the reorder buffer, and either takes a few operations for each switch on the two paths.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

from ezsegway_core.model.entries import cookie_of
from ezsegway_core.model.flows import Flow, Path
from ezsegway_core.model.network import Hop, hops
from ezsegway_core.model.rules import Rule
from ezsegway_core.plan.operations import Amounts, Move, Operation
from ezsegway_core.planning.draft import Draft
from ezsegway_core.planning.in_order import temporary_rules
from ezsegway_core.planning.in_order.restrictions import BufferLimits
from ezsegway_core.planning.in_order.sub_routes import PathPair, SubRoute, links_of, transit_ms
from ezsegway_core.planning.reshape import excess_by_switch
from ezsegway_core.protocol.packet_tasks import PROBE_INTERVAL_MS, PROBE_TRIES, Task, TaskKind

QUIET_PATIENCE_MS = 1000.0
COPY_PATIENCE_MS = 100.0
"""Beyond the time that the paths take, how long a buffer waits for a packet's two copies."""

Operations = Sequence[Operation]


def _last_steps(move: Move) -> list[Operation]:
    """When these are done, so is all of the move but its cleaning up."""
    steps = [step for step in move.operations if not step.cleanup]
    awaited = {number for step in steps for number in step.after}
    return [step for step in steps if step.id not in awaited]


class Switchover:
    """`after` are the moves that must be over before this one touches traffic.

    `upstream` are those whose buffers, as they catch up, send packets this way close together.
    Those must have passed before a buffer here is left.
    """

    def __init__(
        self,
        draft: Draft,
        limits: BufferLimits,
        flow: Flow,
        sub_route: SubRoute,
        after: Sequence[Move],
        upstream: Sequence[Switchover] = (),
        burst_ms: float = 0.0,
    ) -> None:
        self._draft = draft
        self._limits = limits
        self._flow = flow
        self._sub_route = sub_route
        self._head = sub_route.head
        self._options = draft.problem.options
        self._old_paths = [pair.old for pair in sub_route.pairs]
        self._new_paths = [pair.new for pair in sub_route.pairs]
        self._old_ms = transit_ms(draft.topology, self._old_paths)
        self._new_ms = transit_ms(draft.topology, self._new_paths)
        self._earlier = [step for move in after for step in _last_steps(move)]
        self._bursts = [step for other in upstream for step in other.closed]
        self._burst_ms = burst_ms if self._bursts else 0.0
        self._redirects: dict[PathPair, Rule] = {}
        self.opened: list[Operation] = []
        self.closed: list[Operation] = []
        """The steps that set up its buffers, and those that end them."""
        awaited = dict.fromkeys([*after, *(other.move for other in upstream)])
        paths = (*self._old_paths, *self._new_paths) if len(sub_route.pairs) == 1 else ()
        self.move: Move = draft.move(flow.id, self._options.in_order_method, awaited, *paths)

    def by_clearance(self) -> None:
        """Algorithm 3: prove the new path, turn the traffic, and clear the old path."""
        sub_route, head = self._sub_route, self._head
        reserves, releases = self._capacity(copies=())
        probe_tag, clearance_tag = self._tag(self._new_paths), self._tag(self._old_paths)
        ready = self._install(reserves)
        probe_rules = self._add_probe_path(self._new_paths, probe_tag)
        clearance_rules = self._add_probe_path(self._old_paths, clearance_tag)
        overtaking = [m for m in sub_route.pairs if self._may_overtake(m)]
        patience_ms = PROBE_TRIES * PROBE_INTERVAL_MS + max(self._old_ms, self._new_ms)
        settle_ms = self._draft.topology.switches[head].settle_ms
        hold_ms = patience_ms + settle_ms
        ready += self._add_buffers(overtaking, TaskKind.HOLD, clearance_tag, hold_ms)

        probe = self._send(probe_tag, self._new_paths)
        probing = self._add(head, None, [*probe_rules, *self._earlier], probe)
        probed = self._await(TaskKind.PROBED, probe_tag, patience_ms, probing)
        clearance = self._send(clearance_tag, self._old_paths)
        turn = self._turn([*ready, *clearance_rules, *probed], clearance)
        cleared = self._await(TaskKind.CLEARED, clearance_tag, patience_ms, turn)
        stopped = self._add(head, None, cleared, self._task(TaskKind.STOP), cleanup=True)

        self._remove_buffers(cleared, 0.0)
        self._clean(releases, turn, cleared)
        self._remove(probe_rules, turn, self._new_ms)
        self._remove(clearance_rules, stopped, self._old_ms)

    def by_duplication(self) -> None:
        """Algorithms 1 and 2: send both ways until two copies of a packet have met."""
        sub_route, head = self._sub_route, self._head
        copies = {hop for path in self._old_paths for hop in hops(path)}
        reserves, releases = self._capacity(copies)
        tag = self._tag(self._old_paths)
        flight_ms = max(self._old_ms, self._new_ms)
        patience_ms = flight_ms + COPY_PATIENCE_MS
        ready = self._install(reserves)
        probe_path = self._add_probe_path(self._old_paths, tag)
        ready += self._add_buffers(sub_route.pairs, TaskKind.MERGE, tag, patience_ms)

        redirect = temporary_rules.copy_redirect(sub_route, tag)
        copying = self._add(
            head,
            redirect,
            [*ready, *probe_path, *self._earlier],
            self._task(TaskKind.COPY),
            is_new=True,
        )
        turn = self._turn(self._await(TaskKind.PAIRED, tag, patience_ms, copying))
        single = self._add(head, redirect.removal(), [turn], moves_traffic=True)

        self._remove_buffers([single], flight_ms)
        self._clean(releases, single, ())
        self._remove(probe_path, single, self._old_ms)

    def _add(
        self,
        switch: str,
        rule: Rule | None,
        after: Operations,
        task: Task | None = None,
        **more: Any,
    ) -> Operation:
        operation = self._draft.add(self.move, switch, rule, after, **more)
        operation.task = task
        return operation

    def _task(self, kind: TaskKind, **fields: Any) -> Task:
        return Task(kind, cookie_of(self._flow.id), **fields)

    def _send(self, tag: int, paths: Iterable[Path]) -> Task:
        return self._task(TaskKind.SEND, tag=tag, towards=temporary_rules.first_hops(paths))

    def _tag(self, paths: Iterable[Path]) -> int:
        return self._draft.tags.take(sorted({switch for path in paths for switch in path[1:]}))

    def _may_overtake(self, pair: PathPair) -> bool:
        """False if the new path is slower even when the old one's queues are full."""
        topology = self._draft.topology
        quickest_ms = sum(topology.link[hop].latency_ms for hop in hops(pair.new))
        is_ours = self._options.in_order_at == "agent"
        return is_ours and quickest_ms <= transit_ms(topology, [pair.old])

    def _capacity(self, copies: Iterable[Hop]) -> tuple[dict[str, Amounts], dict[str, Amounts]]:
        """What each switch takes and gives back. A link that both copies cross carries both."""
        before = self._loads(links_of(self._sub_route.before))
        later = self._loads(links_of(self._sub_route.later))
        peak = before | (later + self._loads(sorted(copies)))
        return excess_by_switch(peak, before), excess_by_switch(peak, later)

    def _loads(self, links: Iterable[Hop]) -> Counter[Hop]:
        return Counter({hop: count * self._flow.volume for hop, count in Counter(links).items()})

    def _install(self, reserves: dict[str, Amounts]) -> list[Operation]:
        """The new path's rules, which no traffic reaches yet."""
        steps = [
            self._add(rule.switch, rule, (), reserve=reserves.pop(rule.switch, ()), is_new=True)
            for node, rule in self._sub_route.later.items()
            if node != (self._head, 0)
        ]
        return steps + [self._add(s, None, (), reserve=amounts) for s, amounts in reserves.items()]

    def _add_probe_path(self, paths: Iterable[Path], tag: int) -> list[Operation]:
        rules = temporary_rules.probe_path(self._flow.id, paths, tag)
        return [self._add(rule.switch, rule, (), is_new=True) for rule in rules]

    def _remove(self, probe_path: Operations, last_use: Operation, delay_ms: float) -> None:
        for rule in (step.rule for step in probe_path if step.rule):
            self._add(rule.switch, rule.removal(), [last_use], delay_ms=delay_ms, cleanup=True)

    def _add_buffers(
        self, pairs: Iterable[PathPair], kind: TaskKind, tag: int, hold_ms: float
    ) -> list[Operation]:
        for pair in pairs:
            switch = pair.switch
            self._limits.admit(self._flow, switch)
            port = self._sub_route.at_merge[switch].egress_port
            task = self._task(
                kind,
                tag=tag,
                new_tag=self._sub_route.tag,
                wait_ms=hold_ms + self._channels_ms(switch),
                towards=(pair.onward,),
                ports=(port,) if port else (),
            )
            redirect = temporary_rules.buffer_redirect(self._sub_route, pair)
            self._redirects[pair] = redirect
            self.opened.append(self._add(switch, redirect, self._earlier, task, is_new=True))
            self._report(pair)
        return self.opened

    def _channels_ms(self, switch: str) -> float:
        return self._limits.round_trip_ms(self._head) + self._limits.round_trip_ms(switch)

    def _await(self, kind: TaskKind, tag: int, wait_ms: float, sent: Operation) -> list[Operation]:
        steps = []
        for switch in (pair.switch for pair in self._sub_route.pairs):
            task = self._task(kind, tag=tag, wait_ms=wait_ms + self._channels_ms(switch))
            steps.append(self._add(switch, None, [sent], task))
        return steps

    def _turn(self, after: Operations, task: Task | None = None) -> Operation:
        rule = self._sub_route.later[self._head, 0]
        return self._add(self._head, rule, after, task, moves_traffic=True)

    def _remove_buffers(self, after: Operations, delay_ms: float) -> None:
        for pair, redirect in self._redirects.items():
            switch = pair.switch
            round_trip_ms = self._limits.round_trip_ms(switch)
            awaited = [step for step in after if step.switch in (switch, self._head)]
            quiet = self._task(TaskKind.QUIET, wait_ms=QUIET_PATIENCE_MS + round_trip_ms)
            wait_ms = max(delay_ms, self._burst_ms)
            empty = self._add(switch, None, [*awaited, *self._bursts], quiet, delay_ms=wait_ms)
            left = self._add(switch, redirect.removal(), [empty])
            closing = self._task(TaskKind.CLOSE)
            self.closed.append(self._add(switch, None, [left], closing, delay_ms=round_trip_ms))

    def _clean(self, releases: dict[str, Amounts], turned: Operation, cleared: Operations) -> None:
        """An old rule goes once a clearance packet has passed it, or after the transit time."""
        sub_route, topology = self._sub_route, self._draft.topology
        last_packet_ms = {self._head: 0.0}
        for hop in links_of(sub_route.before):  # upstream first
            last_packet_ms[hop[1]] = last_packet_ms[hop[0]] + topology.transit_ms[hop]
        cleared_by = {s: step for m, step in zip(sub_route.pairs, cleared) for s in m.old[1:]}
        stale = {r.switch: r.removal() for r in sub_route.before.values() if r.switch != self._head}
        for switch in {**stale, **releases}:
            self._add(
                switch,
                stale.get(switch),
                [cleared_by.get(switch, turned)],
                delay_ms=0.0 if switch in cleared_by else last_packet_ms[switch],
                release=releases.get(switch, ()),
                cleanup=True,
            )

    def _report(self, pair: PathPair) -> None:
        link = self._draft.topology.link
        old_ms, new_ms = (sum(link[hop].latency_ms for hop in hops(p)) for p in pair[:2])
        hold_ms = max(0.0, old_ms - new_ms)
        if self._options.in_order_method == "clearance":
            hold_ms += self._draft.topology.switches[self._head].settle_ms
        gate = {
            "flow": self._flow.id,
            "switch": pair.switch,
            "hold_ms": round(hold_ms, 3),
            "held_bits": round(self._flow.volume * hold_ms / 1000),
            "least_gap_ms": round(self._limits.gap_ms(pair.switch), 3),
        }
        self._draft.report.setdefault("gates", []).append(gate)
