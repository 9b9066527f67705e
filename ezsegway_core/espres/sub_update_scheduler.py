"""ESPRES for other Ryu apps: takes sub-updates across switches, and feeds each switch's queue.

Each flow-mod, group-mod or meter-mod gets a `Ticket`. It enters its switch's queue once all that it
waits for has ended: its own dependencies, the discipline's, and removals that make room.
"""

from __future__ import annotations

import heapq
from collections import Counter, defaultdict, deque
from collections.abc import Hashable, Sequence
from math import inf
from typing import Callable

from ezsegway_core.espres.arrangement import Arrangement, WorkItem, extents, holds_for_room
from ezsegway_core.espres.commands import Command, CommandResult, Effect
from ezsegway_core.espres.disciplines import arrange
from ezsegway_core.espres.queue import SwitchQueue
from ezsegway_core.espres.sub_updates import Mod, SubUpdate, Ticket, TicketStatus, Update
from ezsegway_core.espres.table_occupancy import TableOccupancy
from ezsegway_core.model.errors import InputError, Refusal
from ezsegway_core.model.update_status import UpdateStatus

_AFTER_RUNS = 2**64
"""Within one slice and priority, ez-Segway's own updates, numbered by their fence, go first."""

_TableChange = tuple[Ticket, str, int]


class SubUpdateScheduler:
    """The host passes the queues' outcomes to `hear`, and calls `poll` at `deadline`.

    Mods of one rule take effect in the order of their submission, whatever their priorities.
    """

    def __init__(
        self, queue_of: Callable[[str], SwitchQueue | None], settle_ms: Callable[[str], float]
    ) -> None:
        """`queue_of` gives None for a switch that is not connected."""
        self._queue_of = queue_of
        self._settle_ms = settle_ms
        self._serial = self._updates = 0
        # By switch: mods with no outcome yet, in an order in which they could run one at a time.
        self._open: dict[str, dict[Ticket, None]] = defaultdict(dict)
        self._latest: dict[str, dict[Hashable, Ticket]] = defaultdict(dict)
        self._ready: deque[Ticket] = deque()
        self._settling: list[tuple[float, int, Ticket, TicketStatus]] = []

    def submit(self, sub_updates: Sequence[SubUpdate], discipline: str, now: float) -> Update:
        """Raises InputError or Refusal, and then has sent nothing. Call `poll` next."""
        update = Update(self._updates + 1, now)
        update.sub_updates = [
            [Ticket(mod, update, (number, place)) for place, mod in enumerate(sub.mods)]
            for number, sub in enumerate(sub_updates)
        ]
        tickets = [ticket for group in update.sub_updates for ticket in group]
        room = self._tight_tables(tickets)
        earlier, present = self._foresee(room if discipline != "least-table" else None)
        counting = bool(room) or discipline == "least-table"
        items = self._items(sub_updates, present, counting)
        arrangement = arrange(discipline, items)
        if room:
            arrangement = _fit(arrangement, items, tickets, earlier, room)
        self._updates += 1
        update.unfinished = len(tickets)
        hints = (sub for sub in sub_updates for _ in sub.mods)
        name = _AFTER_RUNS, update.id
        for ticket, position, sub in zip(tickets, arrangement.position, hints):
            mod = ticket.mod
            target = ticket if mod.key is None else mod.key, mod.effect
            ticket.command = Command(
                mod.message, ticket, name, position, sub.priority, sub.slice, target
            )
        for group in update.sub_updates:
            for ticket in group:
                for place in ticket.mod.after:
                    group[place].needed_by.append(ticket)
                    ticket.unmet += 1
        for index, awaited in arrangement.holds.items():
            for other in awaited:
                _hold(tickets[index], tickets[other])
        for index in arrangement.sequence:
            self._enter(tickets[index])
        self._ready += [ticket for ticket in tickets if not ticket.unmet]
        return update

    def _table(self, switch: str) -> TableOccupancy:
        queue = self._queue_of(switch)
        return queue.table if queue else TableOccupancy()

    def _tight_tables(self, tickets: list[Ticket]) -> dict[str, int]:
        """The room in each table that could overflow, without the rules now on their way."""
        room = {}
        for switch, count in Counter(t.mod.switch for t in tickets).items():
            table = self._table(switch)
            if table.room < count + len(self._open[switch]):
                room[switch] = int(table.room) + table.arriving
        return room

    def _foresee(
        self, switches: dict[str, int] | None
    ) -> tuple[list[_TableChange], dict[tuple[str, Hashable], bool]]:
        """What the open mods will do to the tables, and whether they leave their rules there."""
        present: dict[tuple[str, Hashable], bool] = {}
        tickets = (t for s in (self._open if switches is None else switches) for t in self._open[s])
        return [(t, t.mod.switch, self._growth(t.mod, present)) for t in tickets], present

    def _growth(self, mod: Mod, present: dict[tuple[str, Hashable], bool]) -> int:
        if mod.effect is Effect.EDIT:
            return 0
        rule = mod.switch, mod.key
        before = present[rule] if rule in present else mod.key in self._table(mod.switch)
        present[rule] = mod.effect is Effect.PUT
        return present[rule] - before

    def _items(
        self,
        sub_updates: Sequence[SubUpdate],
        present: dict[tuple[str, Hashable], bool],
        counting: bool,
    ) -> list[WorkItem]:
        items: list[WorkItem] = []
        latest: dict[str, dict[Hashable, int]] = defaultdict(dict)
        for number, sub_update in enumerate(sub_updates):
            first = len(items)
            for place, mod in enumerate(sub_update.mods):
                if mod.after and not all(0 <= other < place for other in mod.after):
                    cause = "must name earlier mods of its sub-update, counted from 0"
                    raise InputError(cause, ("sub_updates", number, "mods", place, "after"))
                after = [first + other for other in mod.after]
                here = latest[mod.switch]
                if mod.key is None:
                    after += here.values()
                    here.clear()
                elif (rival := here.get(mod.key, here.get(None))) is not None:
                    after.append(rival)
                here[mod.key] = len(items)
                growth = self._growth(mod, present) if counting else 0
                items.append(WorkItem(mod.switch, number, tuple(after), True, growth))
        return items

    def _enter(self, ticket: Ticket) -> None:
        """Puts it behind the open mods that may touch its rule."""
        switch, _, key, _, _ = ticket.mod
        latest = self._latest[switch]
        if key is None:
            for other in reversed(self._open[switch]):
                _hold(ticket, other)
                if other.mod.key is None:  # that one waits for the rest
                    break
        else:
            if None in latest:
                _hold(ticket, latest[None])
            rival = latest.get(key)
            if rival and rival.status is TicketStatus.WAITING:
                rival.next_on_rule = ticket
                ticket.unmet += 1
        latest[key] = ticket
        self._open[switch][ticket] = None

    def cancel(self, update: Update, now: float) -> None:
        """Skips all that has not been sent. Call `poll` next."""
        tickets = [ticket for group in update.sub_updates for ticket in group]
        for ticket in tickets:
            if ticket.status is TicketStatus.WAITING:
                ticket.error = ticket.error or "the update was cancelled"
        queued = (t.mod.switch for t in tickets if t.status is TicketStatus.QUEUED)
        for switch in dict.fromkeys(queued):
            queue = self._queue_of(switch)
            for command in queue.withdraw((_AFTER_RUNS, update.id)) if queue else ():
                command.cause.error = "the update was cancelled"
                self._close(command.cause, TicketStatus.SKIPPED, now)

    def hear(self, outcome: CommandResult, now: float) -> None:
        ticket = outcome.command.cause
        ticket.error = outcome.error
        status = TicketStatus.OVERTAKEN if outcome.overtaken else TicketStatus.CONFIRMED
        self._close(ticket, TicketStatus.FAILED if outcome.error else status, now)
        if self._ready:
            self.poll(now)

    def _close(self, ticket: Ticket, status: TicketStatus, now: float) -> None:
        """The table has it as it will stay. Packets obey a little later."""
        switch, _, key, _, _ = ticket.mod
        del self._open[switch][ticket]
        if self._latest[switch].get(key) is ticket:
            del self._latest[switch][key]
        settle_ms = 0 if ticket.error else self._settle_ms(switch)
        if settle_ms:
            self._serial += 1
            heapq.heappush(self._settling, (now + settle_ms, self._serial, ticket, status))
        else:
            self._finish(ticket, status, now)

    def _finish(self, ticket: Ticket, status: TicketStatus, now: float) -> None:
        update = ticket.update
        ticket.status, ticket.finished_at, ticket.command = status, now, None
        update.unfinished -= 1
        update.error = update.error or ticket.error
        for other in ticket.needed_by:
            if ticket.error:
                other.error = other.error or "a mod that it depends on was not carried out"
            self._meet(other)
        for other in ticket.awaited_by:
            self._meet(other)
        if update.on_mod:
            update.on_mod(ticket)
        if update.on_done and not update.unfinished:
            update.on_done(update)

    def _meet(self, ticket: Ticket) -> None:
        ticket.unmet -= 1
        if not ticket.unmet:
            self._ready.append(ticket)

    def poll(self, now: float) -> None:
        while self._ready or self.deadline <= now:
            if self._ready:
                self._release(self._ready.popleft(), now)
            else:
                _, _, ticket, status = heapq.heappop(self._settling)
                self._finish(ticket, status, now)

    def _release(self, ticket: Ticket, now: float) -> None:
        """A mod that is skipped keeps its place until here, so that those behind keep theirs."""
        if ticket.error:
            self._close(ticket, TicketStatus.SKIPPED, now)
        elif ticket.command and (queue := self._queue_of(ticket.mod.switch)):
            ticket.status = TicketStatus.QUEUED
            queue.submit(ticket.command, now)
        else:
            ticket.error = "its switch is not connected"
            self._close(ticket, TicketStatus.FAILED, now)
        if ticket.next_on_rule:
            self._meet(ticket.next_on_rule)

    @property
    def deadline(self) -> float:
        return self._settling[0][0] if self._settling else inf


def _hold(ticket: Ticket, awaited: Ticket) -> None:
    awaited.awaited_by.append(ticket)
    ticket.unmet += 1


def _fit(
    wanted: Arrangement,
    items: list[WorkItem],
    tickets: list[Ticket],
    earlier: list[_TableChange],
    room: dict[str, int],
) -> Arrangement:
    """Holds new rules until there is room. The discipline gives way if that is what it takes."""
    for fallback in (False, True):
        arrangement = arrange("least-table", items) if fallback else wanted
        own = [(tickets[i], items[i].switch, items[i].growth) for i in arrangement.sequence]
        sizes = extents(change[1:] for change in earlier + own)
        # Earlier mods were admitted. If one of their removals has failed, they fail in the queue.
        granted = extents(change[1:] for change in earlier)
        allowed = {s: max(free, granted.get(s, (0, 0))[0]) for s, free in room.items()}
        short = [s for s in room if s in sizes and sizes[s][0] > allowed[s]]
        if not short:
            for ticket, removal in holds_for_room(earlier + own, allowed).items():
                if ticket.update is tickets[0].update:
                    _hold(ticket, removal)
            return arrangement
    switch = next((s for s in short if sizes[s][1] > allowed[s]), short[0])
    peak, end = sizes[switch]
    impossible = end > allowed[switch]
    needed, free = end if impossible else peak, max(0, room[switch])
    raise Refusal(
        f"switch {switch} has room for {free} more rules, and needs room for {needed}"
        + ("" if impossible else " in the best order found"),
        UpdateStatus.IMPOSSIBLE if impossible else UpdateStatus.NOT_FOUND,
        {"tables": [{"switch": switch, "free": free, "needed": needed}]},
    )
