"""One switch's OpenFlow 1.3 connection: actions become messages, and replies become events."""

from __future__ import annotations

import logging
import struct
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Callable

from ezsegway_core.model.entries import COOKIE, COOKIE_MASK, Entry, EntryKey
from ezsegway_core.protocol import events
from local_agent.openflow import packing, replies
from local_agent.openflow.group_ownership import GroupOwnership, IdRanges
from local_agent.ryu_compat import hub, parse_message
from local_agent.ryu_compat import ofproto as of

LOG = logging.getLogger(__name__)

SWEEP_SECONDS = 0.1
"""An unused group or meter stays at least this long, as packets obey a new rule only later."""

_TABLE_QUERIES = (of.OFPMP_FLOW, of.OFPMP_GROUP_DESC, of.OFPMP_METER_CONFIG)
_DEPOSED = {
    (of.OFPET_BAD_REQUEST, of.OFPBRC_IS_SLAVE),
    (of.OFPET_ROLE_REQUEST_FAILED, of.OFPRRFC_STALE),
}
_NO_COOKIE = 2**64 - 1  # a packet-in has this if a group or a packet-out sent it
_Answers = dict[int, list[Any]]


@dataclass
class _Write:
    """A Write from its first message until the barrier that follows its last."""

    id: int
    placed: replies.Placed | None = None
    """None for another app's message."""
    message: bytes = b""
    xid: int = 0
    xids: list[int] = field(default_factory=list)
    failed: bool = False
    rule_refused: bool = False


class Channel:
    """Emits SwitchConnected once it has read the switch. It never emits SwitchDisconnected.

    A Write's `entry` may also be another app's message, such as an OFPFlowMod.
    With a `generation` it first claims the master role; `deposed` hears if it is not the master.
    """

    def __init__(
        self,
        datapath: Any,
        switch: str,
        emit: Callable[[events.SwitchEvent], None],
        ids: IdRanges,
        generation: int | None,
        deposed: Callable[[str, str], None],
    ) -> None:
        self.datapath = datapath
        self.switch = switch
        self.ready = False
        self._emit = emit
        self._deposed = deposed
        self._ownership = GroupOwnership(ids)
        self._closed = False
        self._sweep_due = False
        self._ports: dict[int, bool] = {}
        self._output: list[bytes] = []
        self._backlog: list[events.SwitchAction] = []
        self._awaiting_meters = False
        self._writes: dict[int, _Write] = {}  # by the xid of each of its messages
        self._since_barrier: list[_Write] = []  # sent since the last barrier
        self._keys_since_barrier: set[EntryKey] = set()
        self._barriers: dict[int, tuple[list[_Write], Callable[[], None] | None]] = {}
        self._queries: dict[int, tuple[int, _Answers]] = {}
        self._connection = datapath.socket
        self._connection.listener = self._receive
        self._role_xid = None
        if generation is not None:
            self._role_xid = self._put(packing.claim_master, generation)
        self._ask((*_TABLE_QUERIES, of.OFPMP_TABLE_FEATURES, of.OFPMP_PORT_DESC), self._connect)
        self._flush()

    def close(self) -> None:
        """Falls silent both ways. The connection itself is the framework's."""
        self._closed = True

    def perform(self, actions: Iterable[events.SwitchAction]) -> None:
        """Sends the actions in order, in one buffer."""
        self._backlog += actions
        if self._awaiting_meters or not self._backlog:
            return
        batch, self._backlog = self._backlog, []
        steps = [self._prepare(each) if isinstance(each, events.Write) else each for each in batch]
        # A switch must refuse a rule whose group is missing, so a barrier between the two will do.
        # OpenFlow promises no such thing of a meter, so there we wait for the answer.
        if self._awaiting_meters:
            self._barrier(partial(self._resume, steps))
        else:
            if self._output:
                self._barrier()
            self._send_steps(steps)
        self._flush()

    def _receive(self, kind: int, xid: int, data: bytes) -> bool:
        """Whether the message concerns no other app."""
        if self._closed:
            return False
        if kind == of.OFPT_BARRIER_REPLY and xid in self._barriers:
            self._on_barrier(xid)
            return True
        if kind == of.OFPT_MULTIPART_REPLY and xid in self._queries:
            self._on_answer(xid, data)
        elif kind == of.OFPT_ERROR:
            self._on_error(self._parse(kind, xid, data))
        elif kind == of.OFPT_PORT_STATUS:
            status = self._parse(kind, xid, data)
            up = status.reason != of.OFPPR_DELETE and replies.is_up(status.desc)
            self._on_port(status.desc.port_no, up)
        elif kind == of.OFPT_PACKET_IN and self.ready:
            cookie, frame = replies.packet_in(data)
            if cookie & COOKIE_MASK in (COOKIE, _NO_COOKIE & COOKIE_MASK):
                self._emit(events.PacketIn(self.switch, cookie, frame))
            return cookie & COOKIE_MASK == COOKIE
        return False

    def _parse(self, kind: int, xid: int, data: bytes) -> Any:
        return parse_message(self.datapath, of.OFP_VERSION, kind, len(data), xid, bytearray(data))

    def _next_xid(self) -> int:
        # The counter is the framework's, so other apps' messages never share an xid with ours.
        self.datapath.xid = (self.datapath.xid + 1) & of.MAX_XID
        return self.datapath.xid

    def _put(self, encode: Callable[..., bytes], *args: Any) -> int:
        xid = self._next_xid()
        self._output.append(encode(xid, *args))
        return xid

    def _flush(self) -> None:
        output, self._output = self._output, []
        if output and not self._closed:
            self._connection.write(b"".join(output))

    def _barrier(self, then: Callable[[], None] | None = None) -> None:
        self._barriers[self._put(packing.barrier)] = (self._since_barrier, then)
        self._since_barrier = []
        self._keys_since_barrier.clear()

    def _prepare(self, action: events.Write) -> _Write:
        """Encodes the rule, and puts out the group and the meter that it needs."""
        write = _Write(action.id, xid=self._next_xid())
        write.xids.append(write.xid)
        try:
            if isinstance(action.entry, Entry):
                self._encode(write, action.entry)
            else:
                write.message = _serialize(action.entry, write.xid)
        except (ValueError, OverflowError, struct.error) as error:
            self._fail(write, f"the rule was not sent: {error}")
        for xid in write.xids:
            self._writes[xid] = write
        return write

    def _encode(self, write: _Write, entry: Entry) -> None:
        if entry.cookie & COOKIE_MASK != COOKIE:
            raise ValueError(f"cookie {entry.cookie:#x} is outside our range")
        write.placed, new_group, new_meter = self._ownership.place(entry)
        _, group, meter = write.placed
        write.message = packing.flow_mod(write.xid, entry, group, meter)
        if new_group:
            write.xids.append(self._put(packing.add_group, group, entry))
        if new_meter:
            write.xids.append(self._put(packing.add_meter, meter, entry.meter_kbps))
            self._awaiting_meters = True

    def _send_steps(self, steps: list[Any]) -> None:
        for step in steps:
            if isinstance(step, _Write):
                self._send_rule(step)
            elif isinstance(step, events.PacketOut):
                self._put(packing.packet_out, step.ports, step.frame)
            elif isinstance(step, events.Barrier):
                self._barrier(partial(self._emit, events.BarrierReplied(self.switch, step.id)))
            else:
                self._ask(_TABLE_QUERIES, partial(self._table_read, step.id))

    def _send_rule(self, write: _Write) -> None:
        if write.failed:
            write.rule_refused = True
        else:
            if write.placed:
                key = write.placed.entry.key
                if key in self._keys_since_barrier:  # the switch could swap the two
                    self._barrier()
                self._keys_since_barrier.add(key)
            self._output.append(write.message)
        self._since_barrier.append(write)

    def _resume(self, steps: list[Any]) -> None:
        self._awaiting_meters = False
        self._send_steps(steps)
        self._flush()
        self.perform(())

    def _ask(self, kinds: Iterable[int], then: Callable[[_Answers], None]) -> None:
        """Barriers on both sides make the answers one snapshot."""
        answers: _Answers = defaultdict(list)
        self._barrier()
        xids = {self._put(packing.query, kind): kind for kind in kinds}
        self._queries.update({xid: (kind, answers) for xid, kind in xids.items()})
        self._connection.private_xids.update(xids)

        def finish() -> None:
            self._connection.private_xids.difference_update(xids)
            for xid in xids:
                del self._queries[xid]
            if of.OFPMP_FLOW in answers:
                then(answers)
            else:  # to go on would take the table for empty
                LOG.error("%s: cannot read the flow table; dropping the connection", self.switch)
                self.close()
                hub.spawn(self.datapath.close)  # it may wait, and the reading thread must not

        self._barrier(finish)

    def _on_answer(self, xid: int, data: bytes) -> None:
        kind, answers = self._queries[xid]
        if kind == of.OFPMP_TABLE_FEATURES:
            # Open vSwitch describes 254 tables, which the framework would take seconds to parse.
            answers[kind] += replies.table_sizes(data)
        elif (message := self._parse(of.OFPT_MULTIPART_REPLY, xid, data)) is None:
            return
        elif kind == of.OFPMP_PORT_DESC:
            self._ports.update((port.port_no, replies.is_up(port)) for port in message.body)
        else:
            answers[kind] += message.body

    def _rebuild(self, answers: _Answers) -> replies.Dump:
        dump = replies.read_dump(*(answers[kind] for kind in _TABLE_QUERIES))
        self._ownership.rebuild(dump)
        self._sweep_soon()
        return dump

    def _connect(self, answers: _Answers) -> None:
        dump = self._rebuild(answers)
        ours, others = tuple(placed.entry.key for placed in dump.ours), tuple(dump.foreign)
        sizes = answers[of.OFPMP_TABLE_FEATURES]
        room = max(0, sizes[0] - len(others)) if sizes else None
        down = frozenset(port for port, up in self._ports.items() if not up and port <= of.OFPP_MAX)
        self.ready = True
        self._emit(events.SwitchConnected(self.switch, self.datapath.id, down, room, ours, others))

    def _table_read(self, id: int, answers: _Answers) -> None:
        dump = self._rebuild(answers)
        entries = tuple(placed.entry for placed in dump.ours)
        self._emit(events.TableRead(self.switch, id, entries, tuple(dump.foreign)))

    def _on_barrier(self, xid: int) -> None:
        writes, then = self._barriers.pop(xid)
        for write in writes:
            for each in write.xids:
                del self._writes[each]
            if write.rule_refused or (write.placed and self._ownership.confirm(write.placed)):
                self._sweep_soon()
        if then:
            then()

    def _on_error(self, error: Any) -> None:
        words = replies.error_in_words(error)
        has_role = self._role_xid is not None
        if has_role and (error.xid == self._role_xid or (error.type, error.code) in _DEPOSED):
            self._deposed(self.switch, words)  # it closes us; the rule was not at fault
        elif write := self._writes.get(error.xid):
            write.rule_refused |= error.xid == write.xid
            self._fail(write, words)

    def _fail(self, write: _Write, words: str) -> None:
        if not write.failed:
            write.failed = True
            self._emit(events.WriteFailed(self.switch, write.id, words))

    def _on_port(self, port: int, up: bool) -> None:
        changed = self._ports.get(port) != up
        self._ports[port] = up
        if changed and self.ready and port <= of.OFPP_MAX:
            self._emit(events.PortChanged(self.switch, port, up))

    def _sweep_soon(self) -> None:
        if not self._sweep_due:
            self._sweep_due = True
            hub.spawn_after(SWEEP_SECONDS, self._sweep)

    def _sweep(self) -> None:
        self._sweep_due = False
        if self._closed:
            return
        groups, meters = self._ownership.sweep(w.placed for w in self._writes.values() if w.placed)
        for group in groups:
            self._put(packing.delete_group, group)
        for meter in meters:
            self._put(packing.delete_meter, meter)
        if self._output:
            self._barrier()  # before the ids are used again
            self._flush()
        if self._ownership.groups.idle or self._ownership.meters.idle:
            self._sweep_soon()


def _serialize(message: Any, xid: int) -> bytes:
    try:
        message.xid = xid
        message.serialize()
    except Exception as error:  # the framework checks a message with bare assertions
        raise ValueError(repr(error)) from None
    return bytes(message.buf)
