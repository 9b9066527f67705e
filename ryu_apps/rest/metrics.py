"""GET /metrics. `metric_table` lists the series."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.exposition import choose_encoder
from webob import Request, Response

from ezsegway_core.control.loads.monitor import LoadMonitor
from ezsegway_core.control.report.notices import Notice, latest
from ezsegway_core.control.store import StoreError
from ezsegway_core.control.updates import Update
from ezsegway_core.model.vias import ends, link_ids
from ezsegway_core.planning.routing import is_intact
from ryu_apps.leader.leadership import Leadership, Role
from ryu_apps.rest.api import Api
from ryu_apps.rest.blocked_flows import blocked_flows
from ryu_apps.rest.measure_routes import measure_loads
from ryu_apps.rest.metric_table import PREFIX, SERIES
from ryu_apps.rest.views import link_loads
from ryu_apps.time_slicing import sliced

_SECONDS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60)
LONGEST_SCRAPE_INTERVAL_MS = 600_000
"""A measured rate runs from the last scrape, so that only the first waits for a second reading."""
COUNTERS_PATIENCE_S = 5
"""Prometheus gives a scrape 10 s, and the other series must not be lost for the counters."""


class Metrics:
    """It has a registry of its own, so other apps in the process may have theirs."""

    def __init__(self, api: Api, leadership: Leadership) -> None:
        self._leadership = leadership
        self._registry = registry = CollectorRegistry()

        def counter(name: str, *known: str) -> Counter:
            _, meaning, labels = SERIES[name]
            family = Counter(PREFIX + name, meaning, labels, registry=registry)
            for value in known:  # a series must be at 0 before its first rise can be seen
                family.labels(value)
            return family

        def histogram(name: str) -> Histogram:
            meaning = SERIES[name].meaning
            return Histogram(PREFIX + name, meaning, buckets=_SECONDS, registry=registry)

        self._updates = counter("updates_total", "completed", "failed")
        self._messages = counter("messages_total")
        self._notices = counter("notices_total", "halt", "drift", "link", "error")
        self._durations = {
            "planning_ms": histogram("update_planning_seconds"),
            "completion_ms": histogram("update_completion_seconds"),
        }
        ProcessCollector(registry=registry)
        registry.register(self)
        leadership.listeners.append(self._count)
        api.add("GET", "/metrics", self._scrape)

    def _scrape(self, request: Request) -> Response:
        encode, kind = choose_encoder(request.headers.get("Accept", ""))
        return Response(encode(self._registry), headerlist=[("Content-Type", kind)])

    def _count(self, notices: Sequence[Notice]) -> None:
        for notice in latest(notices):
            if notice.update is None:
                self._notices.labels(notice.kind).inc()
            elif not notice.update.is_open:
                self._count_ended(notice.update)

    def _count_ended(self, update: Update) -> None:
        self._updates.labels(update.status).inc()
        for kind, count in update.result.get("messages_by_kind", {}).items():
            self._messages.labels(kind).inc(count)
        for key, histogram in self._durations.items():
            if key in update.result:
                histogram.observe(update.result[key] / 1000)

    def collect(self) -> Iterator[GaugeMetricFamily]:
        leader, leads = self._leadership.active, self._leadership.role is Role.LEADER
        yield _gauge("leader", leads)
        if not leader or not leads:
            return
        controller = leader.controller
        health, installed = controller.health, controller.state.installed
        unknown = controller.recovery.obstacles.unknown
        yield _gauge("flows", len(installed.flows))
        yield _gauge("blocked_flows", len(blocked_flows(controller)))
        flows, live = installed.flows.values(), health.live
        exposed = flows if live.down_links else ()
        yield _gauge("cut_flows", sum(not is_intact(flow, live) for flow in sliced(exposed)))
        yield _gauge("detoured_flows", sum(bool(flow.home) for flow in flows))
        yield _gauge("unprotected_flows", sum(map(bool, controller.protector.arming.gaps.values())))
        yield _gauge("unknown_rules", len(unknown.entries))
        yield _gauge("open_updates", len(controller.state.open_updates))
        yield _gauge("recovering", controller.is_recovering)
        ready = _gauge("switch_ready")
        for name in health.topology.switches:
            ready.add_metric([name], health.trouble(name) is None)
        yield ready
        up, load = _gauge("link_up"), _gauge("link_load_bits_per_second")
        capacity = _gauge("link_capacity_bits_per_second")
        loads = link_loads(installed)
        for hop, link in sliced(live.directions.items()):
            labels = [*ends(hop), *link_ids(hop)]  # only parallel links have the last
            up.add_metric(labels, live.is_up(hop))
            load.add_metric(labels, loads.get(hop, 0))
            capacity.add_metric(labels, link.capacity)
        yield from (up, load, capacity)
        with suppress(StoreError):  # it has stopped leading meanwhile
            want = partial(LoadMonitor.want_means, longest_ms=LONGEST_SCRAPE_INTERVAL_MS)
            yield from _measured(measure_loads(leader, want, COUNTERS_PATIENCE_S))


def _gauge(name: str, value: float | None = None) -> GaugeMetricFamily:
    _, meaning, labels = SERIES[name]
    return GaugeMetricFamily(PREFIX + name, meaning, value, labels or None)


def _measured(loads: dict[str, Any]) -> Iterator[GaugeMetricFamily]:
    """What has not been measured has no series."""
    declared = _gauge("flow_declared_bits_per_second")
    measured = _gauge("flow_measured_bits_per_second")
    exceeds = _gauge("flow_exceeds_volume")
    for name, load in sliced([*loads["flows"].items(), *loads["prefixes"].items()]):
        if "declared_bps" in load:
            declared.add_metric([name], load["declared_bps"])
        if load["measured_bps"] is not None:
            measured.add_metric([name], load["measured_bps"])
            if "exceeds" in load:
                exceeds.add_metric([name], load["exceeds"])
    sent = _gauge("link_measured_bits_per_second")
    for load in sliced(loads["links"]):
        if load["measured_bps"] is not None:
            labels = [load[key] for key in ("from", "to", "link") if key in load]
            sent.add_metric(labels, load["measured_bps"])
    yield from (declared, measured, exceeds, sent)
