"""The routes that change nothing."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

from webob import Request, Response

from ezsegway_core.control.controller import Controller
from ezsegway_core.control.updates import Update
from ezsegway_core.model.flows import Configuration
from ezsegway_core.model.formats.topology_format import topology_json
from ezsegway_core.model.network import Hop
from ryu_apps.leader.active_leader import ActiveLeader
from ryu_apps.leader.leadership import Leadership, Role
from ryu_apps.rest import views
from ryu_apps.rest.api import BASE, Api, json_response, query_number
from ryu_apps.rest.blocked_flows import blocked_flows
from ryu_apps.rest.problems import RETRY_SOON, HttpProblem

MAX_WAIT_S = 3600
WAIT_QUERY = ("wait", "until")


class WaitQuery(NamedTuple):
    """How long an answer may wait for its update, and for what."""

    seconds: float
    until_moved: bool

    def sleep(self, leader: ActiveLeader, update: Update) -> None:
        def is_reached() -> bool:
            has_moved = self.until_moved and leader.controller.moved_ms(update) is not None
            return has_moved or not update.is_open

        leader.wait(is_reached, self.seconds)


def read_wait(request: Request) -> WaitQuery:
    until = request.GET.get("until", "done")
    if until not in ("moved", "done"):
        raise HttpProblem(400, "until: expected moved or done", parameter="until")
    return WaitQuery(query_number(request, "wait", MAX_WAIT_S, 0), until == "moved")


def active_leader(leadership: Leadership) -> ActiveLeader:
    if leadership.active is None or leadership.active.ended:
        raise HttpProblem(503, leadership.why_not_leading, RETRY_SOON, leader=leadership.leader_url)
    return leadership.active


def find_update(controller: Controller, number: str) -> Update:
    update = controller.state.updates.get(int(number) if re.fullmatch("[0-9]{1,18}", number) else 0)
    if update is None:
        raise HttpProblem(404, f"there is no update {number[:50]!r}, or it has left the history")
    return update


def tagged(document: dict[str, Any] | bytes, revision: int, status: int = 200) -> Response:
    response = json_response(document, status)
    response.etag = str(revision)
    return response


class ReadRoutes:
    def __init__(self, api: Api, leadership: Leadership) -> None:
        self._leadership = leadership
        self._loads: tuple[Configuration | None, dict[Hop, int]] = None, {}
        api.add("GET", "/healthz", self.health, public=True)
        api.add("GET", f"{BASE}/status", self.status)
        api.add("GET", f"{BASE}/topology", self.topology)
        api.add("GET", f"{BASE}/flows", self.flows)
        api.add("GET", f"{BASE}/updates", self.updates)
        api.add("GET", f"{BASE}/updates/{{id}}", self.update, query=WAIT_QUERY)
        api.add("GET", f"{BASE}/updates/{{id}}/timeline", self.timeline)

    def health(self, _: Request) -> Response:
        if self._leadership.role is Role.STOPPED:
            raise HttpProblem(503, self._leadership.why_not_leading)
        return json_response({"status": "ok", "role": self._leadership.role})

    def status(self, _: Request) -> Response:
        leadership = self._leadership
        document = {"role": leadership.role, "leader": leadership.leader_url}
        if leadership.role is not Role.LEADER:
            return json_response({**document, "ready": False, "reason": leadership.why_not_leading})
        controller = active_leader(leadership).controller
        network, live = views.network_json(controller), controller.health.live
        installed, faults = controller.state.installed, dict(controller.health.links.faults)
        network["blocked"] = blocked_flows(controller)
        if self._loads[0] is not installed:
            self._loads = installed, views.link_loads(installed)
        links = views.links_json(live, self._loads[1], faults)
        known = {switch.dpid for switch in live.switches.values()}
        strangers = sorted(leadership.runtime.datapaths.keys() - known)
        if duplicates := leadership.runtime.duplicate_dpids:
            network["duplicate_dpids"] = list(duplicates.values())
        return json_response({**document, **network, "links": links, "unknown_dpids": strangers})

    def topology(self, _: Request) -> Response:
        state = active_leader(self._leadership).controller.state
        if state.topology is None:
            raise HttpProblem(404, "there is no topology yet; PUT one here")
        return tagged(topology_json(state.topology), state.revision)

    def flows(self, _: Request) -> Response:
        with active_leader(self._leadership).look() as controller:
            installed, revision = controller.state.installed, controller.state.revision
            live, moving = controller.health.live, views.moving(controller)
        conditions = {**moving, "blocked": blocked_flows(controller)}
        return tagged(views.flows_json(installed, live, conditions), revision)

    def updates(self, _: Request) -> Response:
        with active_leader(self._leadership).look() as controller:
            updates = [views.brief_update_json(u) for u in controller.state.updates.values()]
            revision = controller.state.revision
        return tagged({"updates": updates}, revision)

    def update(self, request: Request, id: str) -> Response:
        wait = read_wait(request)
        leader = active_leader(self._leadership)
        update = find_update(leader.controller, id)
        wait.sleep(leader, update)
        with leader.look() as controller:
            document, revision = views.update_json(controller, update), controller.state.revision
        return tagged(document, revision)

    def timeline(self, _: Request, id: str) -> Response:
        leader = active_leader(self._leadership)
        update = find_update(leader.controller, id)
        with leader.look():
            head = {"id": update.id, "status": update.status}
        timeline = self._leadership.timelines.timeline(update)
        return json_response({**head, "changes": views.changes_json(update), "timeline": timeline})
