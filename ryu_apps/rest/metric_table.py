"""Every series of GET /metrics. `metrics` and the manual's reference both read this table."""

from __future__ import annotations

from typing import NamedTuple

PREFIX = "ezsegway_"
COUNTER, GAUGE, HISTOGRAM = "counter", "gauge", "histogram"
_LINK = ("source", "target", "link")


class Series(NamedTuple):
    kind: str
    meaning: str
    labels: tuple[str, ...] = ()


SERIES = {
    "leader": Series(
        GAUGE, "1 while this controller leads. A standby has none of the other gauges."
    ),
    "recovering": Series(GAUGE, "1 while the controller reads and repairs the switches' tables."),
    "flows": Series(GAUGE, "How many flows are installed."),
    "blocked_flows": Series(
        GAUGE,
        "How many flows and prefixes are stopped by another program's rule, or by "
        "a port that is down.",
    ),
    "cut_flows": Series(GAUGE, "How many flows have a link on their path that is down."),
    "detoured_flows": Series(GAUGE, "How many protected flows a failure keeps off their paths."),
    "unprotected_flows": Series(
        GAUGE, "How many flows that are to have a backup lack one against some link."
    ),
    "unknown_rules": Series(
        GAUGE, "How many of ez-Segway's rules are in the switches with no record in the store."
    ),
    "open_updates": Series(GAUGE, "How many updates are queued or running."),
    "updates_total": Series(COUNTER, "Updates that have ended.", ("status",)),
    "messages_total": Series(
        COUNTER, "Control messages of the updates that have ended.", ("kind",)
    ),
    "notices_total": Series(
        COUNTER,
        "Events of four kinds: an update was halted (halt), a table differed from "
        "its flows (drift), a link went down or came up (link), or an error.",
        ("kind",),
    ),
    "update_planning_seconds": Series(HISTOGRAM, "The time that it took to plan an update."),
    "update_completion_seconds": Series(HISTOGRAM, "The time that it took to carry out an update."),
    "switch_ready": Series(GAUGE, "1 if the switch can take part in updates.", ("switch",)),
    "link_up": Series(GAUGE, "1 if the link is up.", _LINK),
    "link_capacity_bits_per_second": Series(GAUGE, "The link's capacity.", _LINK),
    "link_load_bits_per_second": Series(
        GAUGE,
        "The sum of the volumes that the flows on the link declare. It is not a measurement.",
        _LINK,
    ),
    "link_measured_bits_per_second": Series(
        GAUGE, "What the source's port sends, with other programs' traffic.", _LINK
    ),
    "flow_declared_bits_per_second": Series(GAUGE, "The volume that the flow declares.", ("flow",)),
    "flow_measured_bits_per_second": Series(
        GAUGE,
        "What enters the flow at its first switch, or what is delivered for a prefix.",
        ("flow",),
    ),
    "flow_exceeds_volume": Series(
        GAUGE, "1 if the flow was measured well over its volume.", ("flow",)
    ),
}
