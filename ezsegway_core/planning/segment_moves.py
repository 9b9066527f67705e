"""The operations that move a flow on one path, segment by segment: the paper's Basic-Update.

With direct signalling, a rule that no traffic can reach yet is installed at once, and reported
straight to the segment's head, which in turn tells the whole old subpath. Hop by hop, each
switch waits for its neighbour, as in the paper.
"""

from __future__ import annotations

from ezsegway_core.model.flows import Flow, Path
from ezsegway_core.model.network import hops
from ezsegway_core.model.rules import flow_rules
from ezsegway_core.planning.draft import Draft
from ezsegway_core.planning.plan import Amounts, Move, Operation
from ezsegway_core.planning.segments import Segment, find_segments


class SegmentMoves:
    """`old` or `new` is None for a flow that is added or removed.

    `volume` is reserved and released on each link that changes; `shrink` is a move that must
    have passed a segment's head before that segment moves.
    """

    def __init__(
        self,
        draft: Draft,
        old: Flow | None,
        new: Flow | None,
        volume: int,
        shrink: Move | None = None,
    ) -> None:
        self._draft = draft
        self._old_path = old.routes[0].path if old else ()
        self._new_path = new.routes[0].path if new else ()
        self._old_rules = flow_rules(old) if old else {}
        self._new_rules = flow_rules(new) if new else {}
        self._flow = next(flow.id for flow in (old, new) if flow)
        self._volume = volume
        self._shrink = shrink
        self._relay = draft.problem.options.signalling == "hop-by-hop"
        self._moved: dict[str, tuple[Move, Operation, list[Operation]]] = {}

    def draft(self) -> list[Move]:
        if not self._old_path or not self._new_path:
            # Naming the egress twice makes it an inner switch, whose rule comes and goes too.
            old, new = (path + path[-1:] for path in (self._old_path, self._new_path))
            self._move(Segment(old, new), "add" if new else "remove")
        else:
            for segment in reversed(find_segments(self._old_path, self._new_path)):
                if segment.old != segment.new:
                    self._move(segment, "InLoop" if segment.in_loop else "NotInLoop")
                elif self._old_rules[segment.head, 0] != self._new_rules[segment.head, 0]:
                    self._resize(segment.head)
            if len(self._new_path) == 1:
                self._resize(self._new_path[0])
        return [move for move, _, _ in self._moved.values()]

    def _resize(self, ingress: str) -> None:
        move = self._draft.move(self._flow, "resize")
        self._draft.add(move, ingress, self._new_rules[ingress, 0], moves_traffic=True)

    def _move(self, segment: Segment, kind: str) -> None:
        old, new = segment.old, segment.new
        head = (new or old)[0]
        awaited = [self._moved[other] for other in segment.after if other in self._moved]
        earlier = [move for move, _, _ in awaited]
        move = self._draft.move(
            self._flow,
            kind,
            [*earlier, self._shrink] if self._shrink else earlier,
            old if new else old[:-1],
            new if old else new[:-1],
        )
        ready = self._install(move, new, awaited)
        if awaited:
            ready.append(self._await_drain(move, head, awaited))
        if self._shrink:
            ready += [step for step in self._shrink.operations if step.switch == head]
        turns = old[1:2] != new[1:2]
        switch_over = self._draft.add(
            move,
            head,
            self._new_rules[head, 0] if new else self._old_rules[head, 0].removal(),
            ready,
            reserve=self._link(new, 0) if turns else (),
            release=self._link(old, 0) if turns else (),
            is_new=not old,
            moves_traffic=True,
        )
        self._moved[head] = move, switch_over, self._clean(move, old, switch_over)

    def _link(self, path: Path, index: int) -> Amounts:
        exists = self._volume and path and path[index] != path[index + 1]
        return ((path[index + 1], self._volume),) if exists else ()

    def _install(
        self, move: Move, new: Path, awaited: list[tuple[Move, Operation, list[Operation]]]
    ) -> list[Operation]:
        """Returns what the head must wait for."""
        installs: list[Operation] = []
        for index in range(len(new) - 2, 0, -1):
            switch = new[index]
            after = installs[-1:] if self._relay else []
            is_new = (switch, 0) not in self._old_rules
            if not is_new:  # a retraced switch: the old traffic must have passed it
                after += [
                    step for _, _, steps in awaited for step in steps if step.switch == switch
                ]
            rule, reserve = self._new_rules[switch, 0], self._link(new, index)
            installs.append(
                self._draft.add(move, switch, rule, after, reserve=reserve, is_new=is_new)
            )
        return installs[-1:] if self._relay else installs

    def _await_drain(
        self, move: Move, head: str, awaited: list[tuple[Move, Operation, list[Operation]]]
    ) -> Operation:
        """No packet that passed the awaited segments the old way may still come to the head."""
        drain_ms = self._draft.topology.drain_ms
        first, switch_over, cleaning = awaited[0]
        if len(awaited) > 1 or first.old[-1] != head:
            after = [switch_over for _, switch_over, _ in awaited]
            passed = {*hops(self._old_path), *hops(self._new_path)}  # no packet takes a link twice
        elif self._relay:
            after, passed = [(cleaning or [switch_over])[-1]], {(first.old[-2], head)}
        else:
            after, passed = [switch_over], set(hops(first.old))
        delay_ms = sum(sorted(drain_ms[hop] for hop in passed))
        return self._draft.add(move, head, None, after, delay_ms=delay_ms, cleanup=True)

    def _clean(self, move: Move, old: Path, switch_over: Operation) -> list[Operation]:
        """A signal can overtake data, so each switch waits as long as the last packet may need."""
        cleaning: list[Operation] = []
        previous, delay_ms = switch_over, 0.0
        for index in range(1, len(old) - 1):
            switch = old[index]
            delay_ms += self._draft.topology.drain_ms[old[index - 1], switch]
            stays = (switch, 0) in self._new_rules
            cleaning.append(
                self._draft.add(
                    move,
                    switch,
                    None if stays else self._old_rules[switch, 0].removal(),
                    [previous],
                    delay_ms=delay_ms,
                    release=self._link(old, index),
                    cleanup=True,
                )
            )
            if self._relay:
                previous, delay_ms = cleaning[-1], 0.0
        return cleaning
