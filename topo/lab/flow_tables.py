"""Reads and writes the switches' tables with ovs-ofctl, sharing no code with the agents."""

from __future__ import annotations

import re
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from typing import NamedTuple

from ezsegway_core.model.entries import COOKIE, COOKIE_MASK, POP, Bucket, Entry, cookie_of, entry_of
from ezsegway_core.model.flows import Configuration
from ezsegway_core.model.match import FIELDS, VLAN_PRESENT, match_fields
from ezsegway_core.model.network import Topology
from ezsegway_core.model.rules import configuration_rules
from topo.lab.bridges import Bridges

_OFCTL_NAMES = {
    "ipv4_src": "ip_src",
    "ipv4_dst": "ip_dst",
    "icmpv4_type": "icmp_type",
    "icmpv4_code": "icmp_code",
    "ipv6_flabel": "ipv6_label",
    "ipv6_nd_target": "nd_target",
    "ipv6_nd_sll": "nd_sll",
    "ipv6_nd_tll": "nd_tll",
}
_SWEEP_PATIENCE_S = 2.0
_group_and_meter_ids = count(1)
_ATTRIBUTE = re.compile(r"cookie[=:]\w+,?|send_flow_rem|reset_counts|check_overlap|no_\w+_counts")


class BridgeDump(NamedTuple):
    """What one switch holds, in the words of ovs-ofctl."""

    flows: list[str]
    groups: dict[int, str]
    meters: dict[int, str]


class _Behaviour(NamedTuple):
    cookie: int
    buckets: tuple[Bucket | str, ...]
    """Text stands for actions that no rule of ours should have."""
    copy: bool
    meter_kbps: int | str | None


def dump(bridges: Bridges, switch: str) -> BridgeDump:
    flows = bridges.ofctl(switch, "dump-flows", "--no-stats").splitlines()
    groups = re.findall(r"group_id=(\d+),(.*)", bridges.ofctl(switch, "dump-groups"))
    meters = re.findall(r"meter=(\d+) (.*\n.*)", bridges.ofctl(switch, "dump-meters"))
    return BridgeDump(
        [line.strip() for line in flows],
        {int(number): text for number, text in groups},
        {int(number): " ".join(text.split()) for number, text in meters},
    )


def entries_by_switch(configuration: Configuration, topology: Topology) -> dict[str, list[Entry]]:
    entries = defaultdict(list)
    for rule in configuration_rules(configuration):
        entries[rule.switch].append(entry_of(rule, topology))
    return entries


def with_held_tags(bridges: Bridges, configuration: Configuration) -> Configuration:
    """No file says which tags a flow's paths get, so those that its ingress pushes are taken."""
    flows = dict(configuration.flows)
    for flow in configuration.flows.values():
        if flow.splits_in_a_row:
            held = dump(bridges, flow.ingress)
            own = " ".join(line for line in held.flows if f"{cookie_of(flow.id):#x}" in line)
            groups = " ".join(held.groups.get(int(n), "") for n in re.findall(r"group:(\d+)", own))
            pushed = dict.fromkeys(re.findall(r"set_field:(\d+)->vlan_vid", groups))
            if len(pushed) == len(flow.routes):  # buckets stand in the order of their paths
                tags = (int(vlan) & ~VLAN_PRESENT for vlan in pushed)
                routes = (r._replace(tag=tag) for r, tag in zip(sorted(flow.routes), tags))
                flows[flow.id] = replace(flow, routes=tuple(routes))
    return replace(configuration, flows=flows)


def empty(bridges: Bridges, switch: str) -> None:
    for command in ("del-flows", "del-groups", "del-meters"):
        bridges.ofctl(switch, command)


def write(bridges: Bridges, switch: str, entries: list[Entry]) -> None:
    """Adds, replaces and removes entries. A group or meter that falls out of use stays."""
    flows, groups = [], []
    for entry in entries:
        if not entry.buckets:
            flows.append(f"delete_strict {_match_text(entry)}")
            continue
        number = next(_group_and_meter_ids)
        actions = _actions_text(entry.buckets[0], entry)
        if len(entry.buckets) > 1:
            weight = "" if entry.copy else "weight:{},"
            buckets = ",".join(
                f"bucket={weight.format(bucket.weight)}actions={_actions_text(bucket, entry)}"
                for bucket in entry.buckets
            )
            groups.append(f"group_id={number},type={'all' if entry.copy else 'select'},{buckets}")
            actions = f"group:{number}"
        if entry.meter_kbps is not None:
            meter = f"meter={number},kbps,band=type=drop,rate={entry.meter_kbps}"
            bridges.ofctl(switch, "add-meter", meter)
            actions = f"meter:{number},{actions}"
        flows.append(f"add cookie={entry.cookie:#x},{_match_text(entry)},actions={actions}")
    if groups:
        bridges.ofctl(switch, "add-groups", "-", stdin="\n".join(groups))
    if flows:
        bridges.ofctl(switch, "add-flows", "-", stdin="\n".join(flows))


def _match_text(entry: Entry) -> str:
    parts = [f"priority={entry.priority}"]
    fields = match_fields(entry.match)
    for name in filter(fields.__contains__, FIELDS):  # prerequisites first
        value = fields[name]
        if name == "vlan_vid":
            name, value = "vlan_tci", value if isinstance(value, tuple) else (value, 0x1FFF)
        text = "/".join(map(str, value)) if isinstance(value, tuple) else value
        parts.append(f"{_OFCTL_NAMES.get(name, name)}={text}")
    return ",".join(parts)


def _actions_text(bucket: Bucket, entry: Entry) -> str:
    returns = ("in_port", bucket.port, FIELDS["in_port"].full_mask) in entry.match
    output = "IN_PORT" if returns else f"output:{bucket.port}"
    if bucket.tag == POP:
        return f"pop_vlan,{output}"
    if bucket.tag:
        return f"push_vlan:0x8100,set_field:{VLAN_PRESENT | bucket.tag}->vlan_vid,{output}"
    return output


def differences(
    bridges: Bridges, switch: str, entries: list[Entry], only_ours: bool
) -> Iterator[str]:
    spelled = bridges.parse_flows(f"{_match_text(entry)},actions=drop" for entry in entries)
    expected = {
        _key(text): _Behaviour(e.cookie, tuple(sorted(e.buckets, key=str)), e.copy, e.meter_kbps)
        for text, e in zip(spelled, entries)
    }
    held = dump(bridges, switch)
    for line in held.flows:
        found, wanted = _behaviour(line, held), expected.pop(_key(line), None)
        if wanted is None:
            if not only_ours or found.cookie & COOKIE_MASK == COOKIE:
                yield f"{switch}: left over: {line}"
        elif found != wanted:
            yield f"{switch}: {_key(line)} is {found}, not {wanted}"
    yield from (f"{switch}: missing: {key}" for key in expected)
    # An agent removes a group or a meter a moment after its last rule.
    give_up_at = time.monotonic() + _SWEEP_PATIENCE_S
    while (unused := list(_unused(held))) and time.monotonic() < give_up_at:
        time.sleep(0.05)
        held = dump(bridges, switch)
    yield from (f"{switch}: left over: {each}" for each in unused)


def _unused(held: BridgeDump) -> Iterator[str]:
    for kind, table in (("group", held.groups), ("meter", held.meters)):
        used = set(map(int, re.findall(rf"{kind}:(\d+)", " ".join(held.flows))))
        for number in sorted(table.keys() - used):
            yield f"{kind} {number}: {table[number]}"


def _key(line: str) -> str:
    return ",".join(_ATTRIBUTE.sub("", line.partition("actions=")[0]).split())


def _behaviour(line: str, held: BridgeDump) -> _Behaviour:
    head, _, actions = line.partition("actions=")
    cookie = re.search(r"cookie=(\w+)", head)
    in_port = re.search(r"in_port=(\d+)", head)
    meter_kbps: int | str | None = None
    if meter := re.match(r"meter:(\d+),", actions):
        actions, bands = actions[meter.end() :], held.meters.get(int(meter[1]), "no such meter")
        rate = re.fullmatch(r"kbps.* bands= type=drop rate=(\d+)( burst_size=\d+)?", bands)
        meter_kbps = int(rate[1]) if rate else bands
    kind, texts = "", [actions]
    if group := re.fullmatch(r"group:(\d+)", actions):
        kind, *texts = held.groups.get(int(group[1]), "").split(",bucket=")
    buckets = sorted((_bucket(text, in_port[1] if in_port else "") for text in texts), key=str)
    copy = kind.startswith("type=all") and len(buckets) > 1
    return _Behaviour(int(cookie[1], 16) if cookie else 0, tuple(buckets), copy, meter_kbps)


def _bucket(text: str, in_port: str) -> Bucket | str:
    parts = re.fullmatch(
        r"(?:weight:(?P<weight>\d+),)?(?:actions=)?"
        r"(?:(?P<pop>pop_vlan,)|push_vlan:0x8100,set_field:(?P<tag>\d+)->vlan_vid,)?"
        r"output:(?P<port>\d+)",
        text.replace("IN_PORT", f"output:{in_port}"),
    )
    if parts is None:
        return text
    tag = POP if parts["pop"] else int(parts["tag"] or 0) & ~VLAN_PRESENT
    return Bucket(int(parts["port"]), int(parts["weight"] or 1), tag)
