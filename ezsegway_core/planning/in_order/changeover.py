"""The operations that move one stretch, by clearance packets or by duplication."""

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
from ezsegway_core.planning.in_order.restrictions import Gates
from ezsegway_core.planning.in_order.stretches import Meeting, Stretch, links_of, transit_ms
from ezsegway_core.protocol.packet_tasks import PROBE_INTERVAL_MS, PROBE_TRIES, Task, TaskKind

QUIET_PATIENCE_MS = 1000.0
COPY_PATIENCE_MS = 100.0
"""Beyond the time that the paths take, how long a gate waits for a packet's two copies."""

Steps = Sequence[Operation]


def _last_steps(move: Move) -> list[Operation]:
    """When these are done, so is all of the move but its cleaning up."""
    steps = [step for step in move.operations if not step.cleanup]
    awaited = {number for step in steps for number in step.after}
    return [step for step in steps if step.id not in awaited]


class Changeover:
    """`after` are the moves that must be over before this one touches traffic.

    `upstream` are those whose gates, as they catch up, send packets this way close together.
    Those must have passed before a gate here is left.
    """

    def __init__(
        self,
        draft: Draft,
        gates: Gates,
        flow: Flow,
        stretch: Stretch,
        after: Sequence[Move],
        upstream: Sequence[Changeover] = (),
        burst_ms: float = 0.0,
    ) -> None:
        self._draft = draft
        self._gates = gates
        self._flow = flow
        self._stretch = stretch
        self._head = stretch.head
        self._options = draft.problem.options
        self._old_paths = [meeting.old for meeting in stretch.meetings]
        self._new_paths = [meeting.new for meeting in stretch.meetings]
        self._old_ms = transit_ms(draft.topology, self._old_paths)
        self._new_ms = transit_ms(draft.topology, self._new_paths)
        self._earlier = [step for move in after for step in _last_steps(move)]
        self._bursts = [step for other in upstream for step in other.closed]
        self._burst_ms = burst_ms if self._bursts else 0.0
        self._covers: dict[Meeting, Rule] = {}
        self.opened: list[Operation] = []
        self.closed: list[Operation] = []
        """The steps that set up its gates, and those that end them."""
        awaited = dict.fromkeys([*after, *(other.move for other in upstream)])
        paths = (*self._old_paths, *self._new_paths) if len(stretch.meetings) == 1 else ()
        self.move: Move = draft.move(flow.id, self._options.in_order_method, awaited, *paths)

    def by_clearance(self) -> None:
        """Algorithm 3: prove the new path, turn the traffic, and sweep the old path."""
        stretch, head = self._stretch, self._head
        reserves, releases = self._capacity(copies=())
        probe_tag, clearance_tag = self._tag(self._new_paths), self._tag(self._old_paths)
        ready = self._install(reserves)
        probe_track = self._lay(self._new_paths, probe_tag)
        clearance_track = self._lay(self._old_paths, clearance_tag)
        overtaking = [m for m in stretch.meetings if self._may_overtake(m)]
        patience_ms = PROBE_TRIES * PROBE_INTERVAL_MS + max(self._old_ms, self._new_ms)
        settle_ms = self._draft.topology.switches[head].settle_ms
        ready += self._set_gates(overtaking, TaskKind.HOLD, clearance_tag, patience_ms + settle_ms)

        probe = self._send(probe_tag, self._new_paths)
        probing = self._add(head, None, [*probe_track, *self._earlier], probe)
        probed = self._await(TaskKind.PROBED, probe_tag, patience_ms, probing)
        clearance = self._send(clearance_tag, self._old_paths)
        turn = self._turn([*ready, *clearance_track, *probed], clearance)
        cleared = self._await(TaskKind.CLEARED, clearance_tag, patience_ms, turn)
        stopped = self._add(head, None, cleared, self._task(TaskKind.STOP), cleanup=True)

        self._leave_gates(cleared, 0.0)
        self._clean(releases, turn, cleared)
        self._remove(probe_track, turn, self._new_ms)
        self._remove(clearance_track, stopped, self._old_ms)

    def by_duplication(self) -> None:
        """Algorithms 1 and 2: send both ways until two copies of a packet have met."""
        stretch, head = self._stretch, self._head
        copies = {hop for path in self._old_paths for hop in hops(path)}
        reserves, releases = self._capacity(copies)
        tag = self._tag(self._old_paths)
        flight_ms = max(self._old_ms, self._new_ms)
        patience_ms = flight_ms + COPY_PATIENCE_MS
        ready = self._install(reserves)
        track = self._lay(self._old_paths, tag)
        ready += self._set_gates(stretch.meetings, TaskKind.MERGE, tag, patience_ms)

        cover = temporary_rules.copy_cover(stretch, tag)
        copying = self._add(
            head, cover, [*ready, *track, *self._earlier], self._task(TaskKind.COPY), is_new=True
        )
        turn = self._turn(self._await(TaskKind.PAIRED, tag, patience_ms, copying))
        single = self._add(head, cover.removal(), [turn], moves_traffic=True)

        self._leave_gates([single], flight_ms)
        self._clean(releases, single, ())
        self._remove(track, single, self._old_ms)

    def _add(
        self, switch: str, rule: Rule | None, after: Steps, task: Task | None = None, **more: Any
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

    def _may_overtake(self, meeting: Meeting) -> bool:
        """False if the new path is slower even when the old one's queues are full."""
        topology = self._draft.topology
        quickest_ms = sum(topology.link[hop].latency_ms for hop in hops(meeting.new))
        is_ours = self._options.in_order_at == "agent"
        return is_ours and quickest_ms <= transit_ms(topology, [meeting.old])

    def _capacity(self, copies: Iterable[Hop]) -> tuple[dict[str, Amounts], dict[str, Amounts]]:
        """What each switch takes and gives back. A link that both copies cross carries both."""
        before, later = (Counter(links_of(r)) for r in (self._stretch.before, self._stretch.later))
        peak = before | (later + Counter(sorted(copies)))

        def above(loads: Counter[Hop]) -> dict[str, Amounts]:
            found: dict[str, Amounts] = {}
            for (switch, towards), count in (peak - loads).items() if self._flow.volume else ():
                found[switch] = (*found.get(switch, ()), (towards, count * self._flow.volume))
            return found

        return above(before), above(later)

    def _install(self, reserves: dict[str, Amounts]) -> list[Operation]:
        """The new path's rules, which no traffic reaches yet."""
        steps = [
            self._add(rule.switch, rule, (), reserve=reserves.pop(rule.switch, ()), is_new=True)
            for node, rule in self._stretch.later.items()
            if node != (self._head, 0)
        ]
        return steps + [self._add(s, None, (), reserve=amounts) for s, amounts in reserves.items()]

    def _lay(self, paths: Iterable[Path], tag: int) -> list[Operation]:
        rules = temporary_rules.track(self._flow.id, paths, tag)
        return [self._add(rule.switch, rule, (), is_new=True) for rule in rules]

    def _remove(self, track: Steps, last_use: Operation, delay_ms: float) -> None:
        for rule in (step.rule for step in track if step.rule):
            self._add(rule.switch, rule.removal(), [last_use], delay_ms=delay_ms, cleanup=True)

    def _set_gates(
        self, meetings: Iterable[Meeting], kind: TaskKind, tag: int, hold_ms: float
    ) -> list[Operation]:
        for meeting in meetings:
            switch = meeting.switch
            self._gates.admit(self._flow, switch)
            port = self._stretch.at_meeting[switch].egress_port
            task = self._task(
                kind,
                tag=tag,
                new_tag=self._stretch.tag,
                wait_ms=hold_ms + self._channels_ms(switch),
                towards=(meeting.onward,),
                ports=(port,) if port else (),
            )
            cover = self._covers[meeting] = temporary_rules.gate_cover(self._stretch, meeting)
            self.opened.append(self._add(switch, cover, self._earlier, task, is_new=True))
            self._report(meeting)
        return self.opened

    def _channels_ms(self, switch: str) -> float:
        return self._gates.round_trip_ms(self._head) + self._gates.round_trip_ms(switch)

    def _await(self, kind: TaskKind, tag: int, wait_ms: float, sent: Operation) -> list[Operation]:
        steps = []
        for switch in (meeting.switch for meeting in self._stretch.meetings):
            task = self._task(kind, tag=tag, wait_ms=wait_ms + self._channels_ms(switch))
            steps.append(self._add(switch, None, [sent], task))
        return steps

    def _turn(self, after: Steps, task: Task | None = None) -> Operation:
        rule = self._stretch.later[self._head, 0]
        return self._add(self._head, rule, after, task, moves_traffic=True)

    def _leave_gates(self, after: Steps, delay_ms: float) -> None:
        for meeting, cover in self._covers.items():
            switch = meeting.switch
            round_trip_ms = self._gates.round_trip_ms(switch)
            awaited = [step for step in after if step.switch in (switch, self._head)]
            quiet = self._task(TaskKind.QUIET, wait_ms=QUIET_PATIENCE_MS + round_trip_ms)
            wait_ms = max(delay_ms, self._burst_ms)
            empty = self._add(switch, None, [*awaited, *self._bursts], quiet, delay_ms=wait_ms)
            left = self._add(switch, cover.removal(), [empty])
            closing = self._task(TaskKind.CLOSE)
            self.closed.append(self._add(switch, None, [left], closing, delay_ms=round_trip_ms))

    def _clean(self, releases: dict[str, Amounts], turned: Operation, cleared: Steps) -> None:
        """An old rule goes once a clearance packet has passed it, or else after a drain time."""
        stretch, topology = self._stretch, self._draft.topology
        last_packet_ms = {self._head: 0.0}
        for hop in links_of(stretch.before):  # upstream first
            last_packet_ms[hop[1]] = last_packet_ms[hop[0]] + topology.transit_ms[hop]
        swept = {s: step for m, step in zip(stretch.meetings, cleared) for s in m.old[1:]}
        stale = {r.switch: r.removal() for r in stretch.before.values() if r.switch != self._head}
        for switch in {**stale, **releases}:
            self._add(
                switch,
                stale.get(switch),
                [swept.get(switch, turned)],
                delay_ms=0.0 if switch in swept else last_packet_ms[switch],
                release=releases.get(switch, ()),
                cleanup=True,
            )

    def _report(self, meeting: Meeting) -> None:
        link = self._draft.topology.link
        old_ms, new_ms = (sum(link[hop].latency_ms for hop in hops(p)) for p in meeting[:2])
        hold_ms = max(0.0, old_ms - new_ms)
        if self._options.in_order_method == "clearance":
            hold_ms += self._draft.topology.switches[self._head].settle_ms
        gate = {
            "flow": self._flow.id,
            "switch": meeting.switch,
            "hold_ms": round(hold_ms, 3),
            "held_bits": round(self._flow.volume * hold_ms / 1000),
            "least_gap_ms": round(self._gates.gap_ms(meeting.switch), 3),
        }
        self._draft.report.setdefault("gates", []).append(gate)
