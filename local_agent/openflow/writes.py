"""Rules on their way into a switch: their groups and meters, errors and confirmation."""

from __future__ import annotations

import struct
from collections import deque
from functools import partial
from typing import Any, Callable

from ezsegway_core.model.entries import COOKIE, COOKIE_MASK, Entry, EntryKey
from ezsegway_core.protocol import events
from local_agent.openflow import packing, replies
from local_agent.openflow.group_ownership import GroupOwnership, IdRanges
from local_agent.openflow.read_back import ReadBack, SentWrite, Trust
from local_agent.openflow.requests import Requests, Then, Turn
from local_agent.ryu_compat import ofproto as of

SWEEP_SECONDS = 0.1
"""An unused group or meter stays at least this long, as packets obey a new rule only later."""
REMEMBERED_XIDS = 2**14
"""A late error for an older message is known by the cookie that it quotes."""

_TABLE_FULL = of.OFPET_FLOW_MOD_FAILED, of.OFPFMFC_TABLE_FULL


class Writes:
    def __init__(
        self,
        switch: str,
        emit: Callable[[events.SwitchEvent], None],
        requests: Requests,
        ids: IdRanges,
    ) -> None:
        self.held: dict[EntryKey, Entry] = {}
        """Our rules, as last read or confirmed."""
        self.foreign_keys: set[EntryKey] = set()
        self.awaiting_meters = False
        self.delays = 0
        """Grows whenever a write turns out not to have been done by its barrier."""
        self._switch = switch
        self._emit = emit
        self._requests = requests
        self._ownership = GroupOwnership(ids)
        self._trust = Trust()
        self._by_xid: dict[int, SentWrite] = {}
        self._latest: dict[EntryKey, SentWrite] = {}  # sent, and not yet confirmed
        self._batch: list[SentWrite] = []
        self._confirmed_xids: deque[int] = deque(maxlen=REMEMBERED_XIDS)
        self._sweep_due = False
        self._unsure = False  # of which rules the switch holds, until its table is read

    def prepare(self, action: events.Write) -> SentWrite:
        """Encodes the rule, and puts out the group and the meter that it needs."""
        xid = self._requests.next_xid()
        write = SentWrite(action.id, xid, [xid])
        try:
            if isinstance(action.entry, Entry):
                self._encode(write, action.entry)
            else:
                write.message = _serialize(action.entry, xid)
        except (ValueError, OverflowError, struct.error) as error:
            self._fail(write, f"the rule was not sent: {error}")
        for xid in write.xids:
            self._by_xid[xid] = write
        return write

    def _encode(self, write: SentWrite, entry: Entry) -> None:
        if entry.cookie & COOKIE_MASK != COOKIE:
            raise ValueError(f"cookie {entry.cookie:#x} is outside our range")
        if entry.buckets and self.foreign_keys and entry.key in self.foreign_keys:
            raise ValueError("another program's rule has the same priority and match")
        write.placed, new_group, new_meter = self._ownership.place(entry)
        _, group, meter = write.placed
        write.message = packing.flow_mod(write.xid, entry, group, meter)
        if new_group:
            write.xids.append(self._requests.put(packing.add_group, group, entry))
        if new_meter:
            write.xids.append(self._requests.put(packing.add_meter, meter, entry.meter_kbps))
            self.awaiting_meters = True

    def send(self, write: SentWrite) -> None:
        if write.failed:
            write.rule_refused = True
        else:
            if write.placed:
                key = write.placed.entry.key
                if earlier := self._latest.get(key):
                    earlier.overwritten = True
                    self._requests.barrier()  # the switch could swap the two
                self._latest[key] = write
            self._requests.output.append(write.message)
        self._batch.append(write)

    def confirm(self, then: Then) -> None:
        """Sends a barrier, and calls `then` once each write so far is in the table or refused."""
        batch, self._batch = self._batch, []
        turn = self._requests.take_turn()
        if (batch or self.awaiting_meters) and self._trust.must_check(len(batch)):
            self._read_back(batch, turn, then).start(self._witnesses(batch))
        else:
            self._requests.barrier(partial(self._on_trusted_barrier, batch, turn, then))

    def _witnesses(self, batch: list[SentWrite]) -> list[SentWrite]:
        """The last write that changes the table stands for all, until the switch is caught."""
        sent = [w for w in batch if w.placed and not (w.rule_refused or w.overwritten)]
        if self._trust.caught:
            return sent
        for write in reversed(sent):
            assert write.placed
            entry = write.placed.entry
            if self.held.get(entry.key) != (entry if entry.buckets else None):
                return [write]
        return sent[-1:]

    def _read_back(self, batch: list[SentWrite], turn: Turn, then: Then) -> ReadBack:
        done = partial(self._finish, batch, turn, then)
        return ReadBack(
            self._requests,
            self._trust,
            batch,
            give_up=self._give_up,
            delayed=self._delay,
            done=done,
        )

    def _on_trusted_barrier(self, batch: list[SentWrite], turn: Turn, then: Then) -> None:
        if modified := [write for write in batch if write.refusal]:
            self._read_back(batch, turn, then).start(modified)
        else:
            self._finish(batch, turn, then)

    def _finish(self, batch: list[SentWrite], turn: Turn, then: Then) -> None:
        for write in batch:
            write.is_done = True
        self._requests.finish(turn, partial(self._conclude, batch, then))

    def _delay(self) -> None:
        self.delays += 1

    def _conclude(self, batch: list[SentWrite], then: Then) -> None:
        for write in batch:
            for xid in write.xids:
                del self._by_xid[xid]
            self._confirmed_xids += write.xids
            if write.placed:
                entry = write.placed.entry
                key = entry.key
                if self._latest.get(key) is write:
                    del self._latest[key]
                if write.rule_refused or self._ownership.confirm(write.placed):
                    self._sweep_soon()
                if write.rule_refused:
                    continue
                if entry.buckets:
                    self.held[key] = entry
                else:
                    self.held.pop(key, None)
        then()

    def on_error(self, error: replies.Error) -> None:
        write, words = self._by_xid.get(error.xid), replies.error_in_words(error)
        if write is None:
            if replies.quotes_our_rule(error) or error.xid in self._confirmed_xids:
                self._trust.caught = self._unsure = True
                self._emit(events.WriteFailedLate(self._switch, words))
        elif (error.type, error.code) == _TABLE_FULL and self._can_modify(write):
            self._modify(write, words)
        else:
            write.rule_refused |= error.xid == write.xid
            self._fail(write, words)

    def _can_modify(self, write: SentWrite) -> bool:
        """A modify keeps the old rule's cookie and timeouts, so those must be what we want."""
        if not write.placed or write.failed or write.refusal or write.overwritten or write.is_done:
            return False
        entry = write.placed.entry
        old = self.held.get(entry.key)
        if old is None or old.cookie != entry.cookie or packing.hard_timeout(entry.priority):
            return False
        return bool(entry.buckets)

    def _modify(self, write: SentWrite, refusal: str) -> None:
        """Some tables need a free slot to replace a rule by an add."""
        assert write.placed
        write.refusal = refusal
        write.xid = self._requests.put(packing.flow_mod, *write.placed, of.OFPFC_MODIFY_STRICT)
        write.xids.append(write.xid)
        self._by_xid[write.xid] = write
        self._delay()

    def _give_up(self, write: SentWrite, words: str) -> None:
        write.rule_refused = self._unsure = True
        self._fail(write, words)

    def _fail(self, write: SentWrite, words: str) -> None:
        if not write.failed:
            write.failed = True
            self._emit(events.WriteFailed(self._switch, write.id, words))

    def rebuild(self, dump: replies.Dump) -> None:
        self.held = {placed.entry.key: placed.entry for placed in dump.ours}
        self._ownership.rebuild(dump)
        self._unsure = False
        self._sweep_soon()

    def _sweep_soon(self) -> None:
        if not self._sweep_due:
            self._sweep_due = True
            self._requests.later(SWEEP_SECONDS, self._sweep)

    def _sweep(self) -> None:
        self._sweep_due = False
        if self._unsure:  # to delete a group or a meter deletes the rules that use it
            return
        groups, meters = self._ownership.sweep(w.placed for w in self._by_xid.values() if w.placed)
        for group in groups:
            self._requests.put(packing.delete_group, group)
        for meter in meters:
            self._requests.put(packing.delete_meter, meter)
        if groups or meters:
            self._requests.barrier()  # before the ids are used again
        if self._ownership.groups.idle or self._ownership.meters.idle:
            self._sweep_soon()


def _serialize(message: Any, xid: int) -> bytes:
    try:
        message.xid = xid
        message.serialize()
    except Exception as error:  # the framework checks a message with bare assertions
        raise ValueError(repr(error)) from None
    return bytes(message.buf)
