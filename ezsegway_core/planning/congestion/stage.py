"""The middle of an update, where all deadlocks lie.

It never hurts to remove and shrink flows first, and to add and grow them last. In between, each
flow has a constant volume, and takes steps from one set of paths to another. A step fits if the
most that the flow puts on each link meanwhile does. That is the same in both directions, so any
method may as well work backwards from the target.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from ezsegway_core.model.flows import Flow, Path
from ezsegway_core.model.network import Hop, hops
from ezsegway_core.model.options import Options
from ezsegway_core.plan.operations import TABLE
from ezsegway_core.planning.congestion.shares import Amount, Shares, actual_shares, stated_shares
from ezsegway_core.planning.problem import Problem

MAX_STEPS = 64
"""For one flow. Finer slivers would be slow, and beyond what hashing connections can deliver."""

Lane = Path
"""Traffic on a link that is never there twice, named by a path that ends with that link.

At each instant, that is all of a flow's traffic on the link. With packets in flight, it is only
what came the same way: that is the relaxed consistency of lossless flow migration.
"""


class Traveller:
    """A flow that is there before and after the update, at the volume with which it travels."""

    def __init__(self, old: Flow, new: Flow, options: Options, cut: int = 0) -> None:
        self.id = old.id
        self.old, self.new, self.cut = old, new, cut
        self.volume = min(old.volume, new.volume) - cut
        self.lossless = "lossless" in options.guarantee
        self.in_order = "in-order" in options.guarantee
        self.per_packet = "per-packet" in options.guarantee
        self.keeps_paths = self.in_order or self.per_packet
        """It is sent only on its old and its new paths."""
        self.first, self.last = (
            replace(flow, volume=self.volume, metered=flow.metered or cut > 0)
            for flow in (old, new)
        )
        shares = actual_shares if self.lossless else stated_shares
        self.start, self.goal = shares(self.first), shares(self.last)
        self.ends = {path[-1] for path in (*self.start, *self.goal)}
        self.multicast = old.multicast or new.multicast
        may_split = options.splitting and old.splittable and new.splittable
        self.rigid = (
            self.multicast
            or not self.volume
            or self.in_order
            or (len(self.ends) > 1 and old.egress_port != new.egress_port)
        )
        """It has no state but its start and its goal."""
        self.divisible = may_split and not self.rigid
        """If not, it is at its start, at its goal, or on one path."""
        self.single = len(self.start) == len(self.goal) == 1

    @cached_property
    def links(self) -> set[Hop]:
        return {hop for path in (*self.start, *self.goal) for hop in hops(path)}

    def lane(self, path: Path) -> Lane:
        return path if self.lossless else path[-2:]

    def lanes(self, shares: Shares) -> dict[Lane, Amount]:
        found: dict[Lane, Amount] = {}
        for path, amount in shares.items():
            for end in range(2, len(path) + 1):
                lane = path[0 if self.lossless else end - 2 : end]
                found[lane] = min(self.volume, found.get(lane, 0) + amount)  # a tree shares links
        return found

    def loads(self, shares: Shares) -> dict[Hop, int]:
        return _by_link(self.lanes(shares))

    def peak(self, before: Shares, after: Shares) -> dict[Hop, int]:
        most = self.lanes(before)
        for lane, amount in self.lanes(after).items():
            most[lane] = max(amount, most.get(lane, 0))
        return _by_link(most)

    def needs(self, before: Shares, after: Shares) -> dict[Hop, int]:
        held = self.loads(before)
        peak = self.peak(before, after).items()
        return {hop: more for hop, most in peak if (more := most - held.get(hop, 0))}


def _by_link(lanes: Mapping[Lane, Amount]) -> dict[Hop, int]:
    total: dict[Hop, Amount] = {}
    for lane, amount in lanes.items():
        hop = lane[-2], lane[-1]
        total[hop] = total.get(hop, 0) + amount
    return {hop: int(amount) for hop, amount in total.items()}


class Transfer(NamedTuple):
    traveller: Traveller
    before: Shares
    after: Shares
    direct: bool = False
    """It takes all of a segment, or of a path, to where it is to end."""


def backwards(steps: list[Transfer]) -> list[Transfer]:
    return [step._replace(before=step.after, after=step.before) for step in reversed(steps)]


@dataclass
class Position:
    shares: dict[Traveller, Shares]
    room: dict[Hop, int]
    steps: list[Transfer] = field(default_factory=list)
    """Those that led here."""

    def fork(self) -> Position:
        """A copy with no past."""
        return Position(dict(self.shares), dict(self.room))

    def fits(self, needs: Mapping[Hop, int]) -> bool:
        room = self.room
        return all(amount <= room[hop] for hop, amount in needs.items())

    def take(self, traveller: Traveller, after: Shares, direct: bool = False) -> None:
        before = self.shares[traveller]
        for hop, load in traveller.loads(before).items():
            self.room[hop] += load
        for hop, load in traveller.loads(after).items():
            self.room[hop] -= load
        self.shares[traveller] = after
        self.steps.append(Transfer(traveller, before, after, direct))

    def take_all(self, wishes: Iterable[tuple[Traveller, Shares]]) -> bool:
        """Takes those steps that fit, in any order that it finds, and says if all did."""
        waiting = [(t, after) for t, after in wishes if after != self.shares[t]]
        while waiting:
            tried, waiting = waiting, []
            for traveller, after in tried:
                if self.fits(traveller.needs(self.shares[traveller], after)):
                    self.take(traveller, after)
                else:
                    waiting.append((traveller, after))
            if len(waiting) == len(tried):
                return False
        return True

    def apart_from(self, other: Position) -> list[Traveller]:
        there = other.shares
        return [t for t, here in self.shares.items() if here is not there[t] and here != there[t]]


class Stage:
    """`cuts` says by how much some flows are slowed."""

    def __init__(self, problem: Problem, cuts: Mapping[str, int] | None = None) -> None:
        self.problem = problem
        self.topology = problem.topology
        room = {hop: free for hop, free in problem.free.items() if hop[1] != TABLE}
        self.travellers: dict[str, Traveller] = {}
        for name, old in problem.current.flows.items():
            new = problem.target.flows.get(name)
            for hop, load in old.loads().items():
                room[hop] += load
            if new:
                traveller = Traveller(old, new, problem.options, (cuts or {}).get(name, 0))
                self.travellers[name] = traveller
                for hop, load in traveller.first.loads().items():
                    room[hop] -= load
        self.start = Position({t: t.start for t in self.travellers.values()}, room)
        self.end = self.start.fork()
        for traveller in self.travellers.values():
            if traveller.start != traveller.goal:
                self.end.take(traveller, traveller.goal, direct=True)
