"""Cuts a link in the lab under protected flows, and measures how long each of them is out."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import ceil
from time import sleep
from typing import Any

from ezsegway_cli.client import Client
from ezsegway_core.model.flows import Configuration, Flow
from ezsegway_core.model.formats.reader import Field
from ezsegway_core.model.network import Link, Topology, hops
from ezsegway_core.model.scenario import configuration_json, read_configuration
from topo.lab import Lab, LabError
from topo.lab.namespace import wait_until

CUT_RATE, OTHER_RATE = 100, 5
"""Probes a second on each flow that is cut, and on each other one."""
MOST_WATCHED = 20
"""Flows at CUT_RATE. With more, Open vSwitch would take the cores that the agents need."""
_WATCH_S = 1.5
_WAIT_S = 120


@dataclass(frozen=True)
class Cut:
    link: str
    outages_ms: dict[str, float]
    """Of each protected flow that was watched: its lost probes over their rate."""
    round_trips_ms: dict[str, float]
    """Along its path, from its ingress to the middle of the link. All that is on the link is lost,
    and both ends notice at once, which costs a flow as much as a real cut there."""
    unprotected: list[str]
    others_sent: int
    others_lost: int
    """On the flows that did not cross the link."""
    faulty: int
    """Probes that looped, or were misdelivered or damaged."""

    @property
    def worst_ms(self) -> float:
        return max(self.outages_ms.values(), default=0.0)

    @property
    def worst_beyond_round_trip_ms(self) -> float:
        return max((ms - self.round_trips_ms[n] for n, ms in self.outages_ms.items()), default=0.0)

    def to_json(self) -> dict[str, Any]:
        return {
            "link": self.link,
            "flows_watched": len(self.outages_ms),
            "worst_outage_ms": self.worst_ms,
            "unprotected": self.unprotected,
            "others_sent": self.others_sent,
            "others_lost": self.others_lost,
        }


def protect(client: Client, configuration: Configuration, protection: str) -> None:
    flows = (replace(flow, protection=protection) for flow in configuration.flows.values())
    update = client.apply(configuration_json(Configuration.of(flows)), wait=_WAIT_S)
    if update["status"] != "completed":
        raise LabError(f"the flows were not protected: {update.get('reason')}")


def crossing(topology: Topology, configuration: Configuration, link: Link) -> list[Flow]:
    flows = configuration.flows.values()
    return [flow for flow in flows if any(topology.link[hop] == link for hop in flow.loads())]


def shares(flows: int) -> int:
    return ceil(flows / MOST_WATCHED)


def cut_link(
    lab: Lab, client: Client, link: Link, before: Callable[[], None] = lambda: None, share: int = 0
) -> Cut:
    """Leaves the link cut. `before` is called once the other flows are being probed.

    All flows across it are cut, but only one of the `shares` of them is watched.
    """
    topology, answer = lab.topology, client.flows()
    installed = read_configuration(Field({"flows": answer["flows"]}), topology)
    part, gaps = list(topology.part(link)), answer["conditions"].get("unprotected", ())
    unprotected = [gap["flow"] for gap in gaps if gap["link"] == part]
    crossed = {flow.id: flow for flow in crossing(topology, installed, link)}
    watched = sorted(crossed)[share :: shares(len(crossed))]
    cut = [name for name in watched if name not in unprotected]
    unprotected = [name for name in watched if name in unprotected]
    others = installed.flows.keys() - crossed.keys()
    round_trips_ms = {name: _round_trip_ms(topology, crossed[name], link) for name in cut}
    with lab.probes(installed, rate=OTHER_RATE, only=others) as aside:
        before()
        aside.wait(2)  # a process that is ending would take the CPU from the agents
        with lab.probes(installed, rate=CUT_RATE, only=cut) as across:
            # The paths must be full of probes, or fewer would be lost than of real traffic.
            across.wait(1 + ceil(CUT_RATE * max(round_trips_ms.values()) / 1000))
            lab.cut_link(*([link.id] if link.id else [link.a, link.b]))
            sleep(_WATCH_S)
        report, rest = across.stop(), aside.stop().total
    return Cut(
        "-".join(part),
        {name: 1000 * flow.lost / CUT_RATE for name, flow in report.flows.items()},
        round_trips_ms,
        unprotected,
        rest.sent,
        rest.lost,
        sum(each.looped + each.misdelivered + each.damaged for each in (report.total, rest)),
    )


def _round_trip_ms(topology: Topology, flow: Flow, link: Link) -> float:
    ways = ([topology.link[hop] for hop in hops(route.path)] for route in flow.routes)
    links = next(way[: way.index(link)] for way in ways if link in way)
    return 2 * sum(each.latency_ms for each in links) + link.latency_ms


def mend_link(lab: Lab, client: Client, link: Link) -> None:
    """Returns once the flows are back, and the controller has nothing more to do."""

    def is_at_rest() -> bool:
        conditions, status = client.flows()["conditions"], client.status()
        is_away = conditions["on_backup"] or conditions["cut"] or "rerouted" in conditions
        return status["ready"] and not (is_away or status["open_updates"])

    lab.mend_link(*([link.id] if link.id else [link.a, link.b]))
    for _ in range(2):  # new backups may follow the return
        wait_until(is_at_rest, "the flows to return", _WAIT_S)
        sleep(0.5)
