"""What a switch says, in our terms: rules, ports, table size and errors."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from struct import Struct
from typing import Any, NamedTuple

from ezsegway_core.model.entries import COOKIE, COOKIE_MASK, POP, Bucket, Entry, EntryKey
from ezsegway_core.model.match import FIELDS, VLAN_PRESENT, Match
from local_agent.openflow.packing import TABLE, VLAN_TYPE
from local_agent.ryu_compat import ofproto as of
from local_agent.ryu_compat import parser

_ALIEN = (Bucket(0),)
_TABLE_FEATURES = Struct("!HB57xI")  # length, table id, max_entries
_PACKET_IN = Struct("!16xQ2xH")  # cookie, length of the match
_EXPLANATIONS = {
    "OFPFMFC_TABLE_FULL": "the flow table is full",
    "OFPGMFC_OUT_OF_GROUPS": "the group table is full",
    "OFPGMFC_OUT_OF_BUCKETS": "the switch has no room for the group's buckets",
    "OFPGMFC_WEIGHT_UNSUPPORTED": "the switch cannot split by unequal weights",
    "OFPGMFC_GROUP_EXISTS": "another program uses a group id in our range",
    "OFPMMFC_METER_EXISTS": "another program uses a meter id in our range",
    "OFPMMFC_OUT_OF_METERS": "the meter table is full",
    "OFPBAC_BAD_OUT_PORT": "the output port is not valid",
    "OFPBRC_IS_SLAVE": "another controller is the switch's master",
    "OFPRRFC_STALE": "a newer controller has claimed the switch",
    "OFPET_BAD_REQUEST": "the switch refused the request",
    "OFPET_BAD_ACTION": "the switch refused an action",
    "OFPET_BAD_INSTRUCTION": "the switch refused an instruction",
    "OFPET_BAD_MATCH": "the switch refused the match",
    "OFPET_FLOW_MOD_FAILED": "the switch refused the rule",
    "OFPET_GROUP_MOD_FAILED": "the switch refused the group",
    "OFPET_METER_MOD_FAILED": "the switch refused the meter",
    "OFPET_ROLE_REQUEST_FAILED": "the switch refused the master role",
}


class Placed(NamedTuple):
    """An entry, with the ids of its group and meter."""

    entry: Entry
    group: int | None = None
    meter: int | None = None


class Dump(NamedTuple):
    ours: list[Placed]
    foreign: list[EntryKey]
    groups: set[int]
    meters: set[int]


def error_in_words(error: Any) -> str:
    if error.type == of.OFPET_EXPERIMENTER:
        return f"the switch sent error {error.exp_type} of vendor {error.experimenter:#x}"
    kind = of.ofp_error_type_to_str(error.type)
    code = of.ofp_error_code_to_str(error.type, error.code)
    words = _EXPLANATIONS.get(code.partition("(")[0]) or _EXPLANATIONS.get(kind.partition("(")[0])
    return f"{words or kind}: {code}"


def is_up(port: Any) -> bool:
    return not (port.state & of.OFPPS_LINK_DOWN or port.config & of.OFPPC_PORT_DOWN)


def packet_in(message: bytes) -> tuple[int, bytes]:
    """The cookie and the frame. The match between them is padded to 8 bytes, and 2 more follow."""
    cookie, match_bytes = _PACKET_IN.unpack_from(message)
    return cookie, message[24 + match_bytes + -match_bytes % 8 + 2 :]


def table_sizes(reply: bytes) -> list[int]:
    """The size of our table, if this part of a table features reply gives it."""
    offset = of.OFP_MULTIPART_REPLY_SIZE
    while offset + _TABLE_FEATURES.size <= len(reply):
        length, table, size = _TABLE_FEATURES.unpack_from(reply, offset)
        if table == TABLE and size:
            return [size]
        offset += max(length, _TABLE_FEATURES.size)
    return []


def read_dump(flows: Iterable[Any], groups: Iterable[Any], meters: Iterable[Any]) -> Dump:
    group_by_id = {group.group_id: group for group in groups}
    meter_by_id = {meter.meter_id: meter for meter in meters}
    dump = Dump([], [], set(group_by_id), set(meter_by_id))
    for flow in flows:
        match = _match(flow.match)
        # A rule on a field that we never match is not ours, whatever its cookie.
        if flow.cookie & COOKIE_MASK == COOKIE and all(field[0] in FIELDS for field in match):
            dump.ours.append(_placed(flow, match, group_by_id, meter_by_id))
        else:
            dump.foreign.append((flow.priority, match))
    return dump


def _match(match: Any) -> Match:
    fields = []
    for name, written in match.items():
        if name not in FIELDS:
            fields.append((name, 0, 0))
            continue
        _, value, mask_bytes = of.oxm_from_user(name, written)
        mask = FIELDS[name].full_mask
        if mask_bytes is not None:
            mask &= int.from_bytes(mask_bytes, "big")
        if mask:
            fields.append((name, int.from_bytes(value, "big") & mask, mask))
    return tuple(sorted(fields))


def _placed(
    flow: Any, match: Match, groups: Mapping[int, Any], meters: Mapping[int, Any]
) -> Placed:
    actions, group, meter, kbps = [], None, None, None
    alien = bool(flow.idle_timeout or flow.hard_timeout)
    for instruction in flow.instructions:
        if instruction.type == of.OFPIT_APPLY_ACTIONS:
            actions = instruction.actions
        elif instruction.type == of.OFPIT_METER:
            meter = instruction.meter_id
            kbps = _kbps(meters.get(meter))
            alien |= kbps is None
        else:
            alien = True
    copy = False
    if len(actions) == 1 and isinstance(actions[0], parser.OFPActionGroup):
        group = actions[0].group_id
        buckets, copy = _group(groups.get(group))
    else:
        buckets = (_bucket(actions, 1),)
    if alien or not all(bucket.port for bucket in buckets):
        buckets, copy = _ALIEN, False
    return Placed(Entry(flow.cookie, flow.priority, match, buckets, copy, kbps), group, meter)


def _kbps(meter: Any) -> int | None:
    if meter is None or meter.flags & of.OFPMF_PKTPS or len(meter.bands) != 1:
        return None
    return meter.bands[0].rate if meter.bands[0].type == of.OFPMBT_DROP else None


def _group(group: Any) -> tuple[tuple[Bucket, ...], bool]:
    if group is None or group.type not in (of.OFPGT_ALL, of.OFPGT_SELECT) or len(group.buckets) < 2:
        return _ALIEN, False
    copy = group.type == of.OFPGT_ALL
    return tuple(_bucket(each.actions, 1 if copy else each.weight) for each in group.buckets), copy


def _bucket(actions: list[Any], weight: int) -> Bucket:
    kinds = [action.type for action in actions]
    if kinds == [of.OFPAT_OUTPUT]:
        return Bucket(actions[0].port, weight)
    if kinds == [of.OFPAT_POP_VLAN, of.OFPAT_OUTPUT]:
        return Bucket(actions[1].port, weight, POP)
    if kinds == [of.OFPAT_PUSH_VLAN, of.OFPAT_SET_FIELD, of.OFPAT_OUTPUT]:
        push, tag, output = actions
        if push.ethertype == VLAN_TYPE and tag.key == "vlan_vid":
            return Bucket(output.port, weight, tag.value & ~VLAN_PRESENT)
    return Bucket(0)
