"""The routes that change the network, and their dry runs."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, Callable

from eventlet.semaphore import Semaphore
from webob import Request, Response

from ezsegway_core.control import updates
from ezsegway_core.control.controller import Controller
from ezsegway_core.control.jobs import PlanJob
from ezsegway_core.control.updates import Update
from ezsegway_core.model import limits
from ezsegway_core.model.errors import Refusal
from ezsegway_core.model.topology_format import topology_json
from local_agent.runtime import now
from ryu_apps import draining, intake
from ryu_apps.office import Office
from ryu_apps.rest import views
from ryu_apps.rest.api import ARRIVED_AT, BASE, Api, read_body
from ryu_apps.rest.problems import RETRY_SOON, Problem
from ryu_apps.rest.reading import WAIT_QUERY, current_term, find_update, read_wait, tagged
from ryu_apps.term import HeadStart, Term

VERDICT_S = 2.0
"""How long the answer to an update with nothing ahead of it waits for the planner's verdict."""
WAITING_DRY_RUNS = 16

_REFUSED = ("impossible", "not_found", "refused", "invalid")


class _Line:
    """One request at a time, in the order of their arrival."""

    def __init__(self, longest: int) -> None:
        self._longest = longest
        self._turns = Semaphore()

    @contextmanager
    def turn(self) -> Iterator[None]:
        if -self._turns.balance >= self._longest:
            raise Problem(429, f"{self._longest} such requests are waiting already", RETRY_SOON)
        with self._turns:
            yield


class Writing:
    def __init__(self, api: Api, office: Office) -> None:
        self._office = office
        self._workers = office.workers
        self._writers = _Line(limits.QUEUED_UPDATES)
        self._dry_runs = _Line(WAITING_DRY_RUNS)
        api.add("PUT", f"{BASE}/topology", self.set_topology)
        api.add("POST", f"{BASE}/plans", self.plan, query=["patch"])
        api.add("POST", f"{BASE}/updates", partial(self.submit, whole=True), query=WAIT_QUERY)
        api.add("PATCH", f"{BASE}/flows", partial(self.submit, whole=False), query=WAIT_QUERY)
        api.add("POST", f"{BASE}/updates/{{id}}/cancel", self.cancel, query=WAIT_QUERY)
        api.add("POST", f"{BASE}/updates/{{id}}/rollback", self.roll_back, query=WAIT_QUERY)
        for name in ("drain", "undrain"):
            handler = partial(self.maintain, drains=name == "drain")
            api.add("POST", f"{BASE}/{name}", handler, query=WAIT_QUERY)
            api.add("POST", f"{BASE}/plans/{name}", partial(handler, dry_run=True))

    def set_topology(self, request: Request) -> Response:
        term, body = current_term(self._office), read_body(request)
        with self._writers.turn():
            _check_revision(request, term.controller)
            topology = self._workers.call(intake.take_topology, body)
            with term.change(harmless_to_fail=True) as controller:
                controller.set_topology(topology)
                revision = controller.state.revision
        return tagged(topology_json(topology), revision)

    def plan(self, request: Request) -> Response:
        patch = request.GET.get("patch", "false")
        if patch not in ("true", "false"):
            raise Problem(400, "patch: expected true or false", parameter="patch")
        term, body = current_term(self._office), read_body(request)
        with self._dry_runs.turn():
            with term.turn() as controller:
                outlook, revision = _outlook(controller), controller.state.revision
            plan = self._workers.call(intake.dry_run, body, patch == "false", outlook)
        return tagged(plan, revision)

    def submit(self, request: Request, whole: bool) -> Response:
        term, body = current_term(self._office), read_body(request)

        def queue(details: dict[str, Any]) -> Update:
            with term.turn() as controller:
                outlook = _outlook(controller)
            wish, sequel = self._workers.begin(intake.take_update, body, whole, outlook)
            if sequel:
                job = PlanJob(outlook.live, outlook.installed, wish)
                term.offer(HeadStart(job, sequel, now()))
            # Replacing also marks other updates, which a failed commit would leave half-done.
            with term.change(harmless_to_fail=not wish.replace) as controller:
                return controller.submit(wish, now(), **details)

        return self._accept(request, term, body.data, queue)

    def maintain(self, request: Request, drains: bool, dry_run: bool = False) -> Response:
        term, body = current_term(self._office), read_body(request)

        def prepare() -> tuple[draining.Order, int]:
            with term.turn() as controller:
                if busy := controller.context.open_updates:  # the new paths start from these
                    raise Refusal(f"update {busy[0].id} is not over; wait for it, or cancel it")
                outlook, revision = _outlook(controller), controller.state.revision
                history = draining.earlier_drains(controller.state.updates.values())
            if drains:
                return self._workers.call(draining.take_drain, body, outlook), revision
            return self._workers.call(draining.take_undrain, body, outlook, history), revision

        def queue(details: dict[str, Any]) -> Update:
            order, _ = prepare()
            with term.change(harmless_to_fail=True) as controller:
                return controller.submit(order.request, now(), result=order.result, **details)

        if not dry_run:
            return self._accept(request, term, body.data, queue)
        with self._dry_runs.turn():
            order, revision = prepare()
        return tagged(order.plan, revision)

    def roll_back(self, request: Request, id: str) -> Response:
        term = current_term(self._office)

        def queue(details: dict[str, Any]) -> Update:
            with term.change() as controller:
                return controller.roll_back(find_update(controller, id), now(), **details)

        return self._accept(request, term, b"", queue)

    def cancel(self, request: Request, id: str) -> Response:
        wait = read_wait(request)
        term = current_term(self._office)
        with term.change() as controller:
            update = find_update(controller, id)
            _check_revision(request, controller)
            if update.status != "cancelled":  # so that a retry does no harm
                controller.cancel(update, now(), reason="cancelled on request")
        wait.sleep(term, update)
        return _answer(term, update)

    def _accept(
        self, request: Request, term: Term, body: bytes, queue: Callable[[dict[str, Any]], Update]
    ) -> Response:
        wait = read_wait(request)
        details = _identity(request, body)
        controller = term.controller
        with self._writers.turn():
            update = _earlier_try(controller, details)
            if update is None:
                _check_revision(request, controller)
                if len(controller.context.open_updates) >= limits.QUEUED_UPDATES:
                    raise Refusal(f"{limits.QUEUED_UPDATES} updates are waiting", "queue_full")
                update = queue({**details, "arrived_at": request.environ[ARRIVED_AT]})
        if "wait" in request.GET:
            wait.sleep(term, update)
        elif controller.context.open_updates[:1] == [update]:
            term.wait(lambda: update.status != "queued" or controller.progress(update), VERDICT_S)
        return _answer(term, update)


def _answer(term: Term, update: Update) -> Response:
    with term.turn() as controller:
        document, revision = views.update_json(controller, update), controller.state.revision
    location = {"Location": f"{BASE}/updates/{update.id}"}
    if document["status"] in _REFUSED:
        refusal = {**update.result, "status": update.status, "reason": update.reason}
        raise Problem(409, str(update.reason), location, refusal=refusal, update=document)
    response = tagged(document, revision, 202)
    response.headers.update(location)
    return response


def _outlook(controller: Controller) -> intake.Outlook:
    state = controller.state
    if state.topology is None:
        raise Refusal(f"there is no topology yet; PUT one at {BASE}/topology")
    ahead = [
        updates.Request(update.after) if update.after else update.request
        for update in controller.context.open_updates
        if not update.ending
    ]
    is_idle = not controller.context.open_updates and not controller.context.unsettled_updates
    return intake.Outlook(state.topology, controller.health.live, state.installed, ahead, is_idle)


def _check_revision(request: Request, controller: Controller) -> None:
    revision = controller.state.revision
    tags = {tag.strip().strip('"') for tag in request.headers.get("If-Match", "*").split(",")}
    if tags.isdisjoint(("*", str(revision))):
        detail = f"the network is at revision {revision}, which If-Match does not name"
        raise Problem(412, detail, {"ETag": f'"{revision}"'})


def _identity(request: Request, body: bytes) -> dict[str, Any]:
    key = request.headers.get("Idempotency-Key")
    if key is None:
        return {}
    if not re.fullmatch(f"[ -~]{{1,{limits.NAME_LENGTH}}}", key):
        detail = f"Idempotency-Key: expected 1 to {limits.NAME_LENGTH} printable ASCII characters"
        raise Problem(400, detail, parameter="Idempotency-Key")
    digest = hashlib.sha256(f"{request.method} {request.path}\n".encode() + body)
    return {"idempotency_key": key, "fingerprint": digest.hexdigest()}


def _earlier_try(controller: Controller, details: dict[str, Any]) -> Update | None:
    for update in controller.state.updates.values() if details else ():
        if update.idempotency_key == details["idempotency_key"]:
            if update.fingerprint != details["fingerprint"]:
                detail = f"this Idempotency-Key belongs to update {update.id}, another request"
                raise Problem(422, detail, parameter="Idempotency-Key")
            return update
    return None
