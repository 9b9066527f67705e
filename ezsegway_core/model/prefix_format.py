"""Destination-based forwarding in the file format."""

from __future__ import annotations

import ipaddress
from collections.abc import Mapping
from typing import Any

from ezsegway_core.model import limits
from ezsegway_core.model.network import Topology
from ezsegway_core.model.reader import Field
from ezsegway_core.model.topology_format import read_switch_name


def read_prefixes(configuration: Field, topology: Topology) -> dict[str, dict[str, str]]:
    prefixes: dict[str, dict[str, str]] = {}
    for item in configuration["prefixes"].items(limits.FLOWS):
        prefix = item["prefix"].convert(lambda text: str(ipaddress.ip_network(str(text))))
        item = item.about(f"prefix {prefix}").object(("prefix", "next"))
        if prefix in prefixes:
            item["prefix"].fail("is listed twice")
        prefixes[prefix] = {}
        for key, value in item["next"].members():
            switch = read_switch_name(Field(key, value.place, value.subject), topology.switches)
            hop = read_switch_name(value, topology.switches)
            if hop != switch and (switch, hop) not in topology.link:
                value.fail(f"unknown link: none joins {switch!r} and {hop!r}")
            prefixes[prefix][switch] = hop
    return prefixes


def prefixes_json(prefixes: Mapping[str, Mapping[str, str]]) -> list[dict[str, Any]]:
    return [{"prefix": prefix, "next": dict(hops)} for prefix, hops in prefixes.items()]
