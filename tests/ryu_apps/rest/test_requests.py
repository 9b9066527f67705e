"""What the app answers, with no switch connected."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from prometheus_client.parser import text_string_to_metric_families

from ezsegway_cli.client import ApiError
from ezsegway_core.model import limits
from tests.support.bodies import TOPOLOGY, flow, target

RED, BLUE = flow("red"), flow("blue")


def problem(answer, status):
    assert (answer.status, answer.body.get("status")) == (status, status), answer.body
    assert answer.headers["Content-Type"] == "application/problem+json"
    return answer.body


@pytest.mark.parametrize(
    ("body", "pointer", "words"),
    [
        (target(flow("red", "axd")), "/flows/0/path/1", "unknown switch"),
        (target(flow("red", "ad")), "/flows/0/path/1", "unknown link"),
        (target(RED, RED), "/flows/1/id", "repeated"),
        (target(RED, flow("blue", volume=2)), "/flows/1/volume", "over its capacity"),
        (target(RED, {**RED, "id": "twin"}), "/flows/1/match", "overlaps"),
        (target(RED, flow("blue", match=None)), "/flows/1/match", "is missing"),
        (target(RED, options={"spliting": False}), "/options/spliting", "did you mean"),
        (target(RED, remove=["red"]), "/remove", "unknown key"),
        (target(RED, replace="yes"), "/replace", "true or false"),
        ({"prefixes": [{"prefix": "10.0.0.0/33"}]}, "/prefixes/0/prefix", "10.0.0.0/33"),
        ({}, "/flows", "is missing"),
        ([], "", "expected an object"),
        ('{"flows": [', "", "line 1"),
        ("[" * 100_000, "", "nested"),
        (b"\xff\xff\xff", "", "UTF-8"),
        ("", "", "empty"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_bad_input_is_named_and_not_queued(app, body, pointer, words):
    before = app.client.updates()
    found = problem(app.send("POST", "updates", body), 400)
    assert found["pointer"] == pointer and words in found["detail"]
    assert app.client.updates() == before


def test_a_patch_is_checked_against_what_the_queue_will_leave(app):
    app.client.apply(target(RED, BLUE), wait=0)
    crowded = target(flow("far", "acd"), flow("green"))
    assert problem(app.send("PATCH", "flows", crowded), 400)["pointer"] == "/flows/1/volume"
    assert problem(app.send("PATCH", "flows", {"remove": ["rad"]}), 400)["pointer"] == "/remove/0"
    both = target(RED, remove=["red"])
    assert problem(app.send("PATCH", "flows", both), 400)["pointer"] == "/remove/0"
    plan = app.client.plan({**crowded, "remove": ["red"]}, patch=True)
    assert {change["flow"] for change in plan["changes"]} == {"red", "far", "green"}
    assert app.client.patch({**crowded, "remove": ["red"]}, wait=0)["status"] == "queued"


def test_a_replacement_is_checked_without_what_it_replaces(app):
    first = app.client.apply(target(RED, BLUE), wait=0)
    app.client.patch(target(flow("green", volume=2), replace=True), wait=0)
    assert app.client.update(first["id"])["status"] == "replaced"


def test_an_update_is_accepted_at_a_location_and_says_why_it_waits(app):
    answer = app.send("POST", "updates", target(RED))
    assert answer.status == 202
    update = app.send("GET", answer.headers["Location"].removeprefix(app.url) + "?wait=0.05").body
    assert update["status"] == "queued"
    assert "no OpenFlow connection" in update["progress"]["blocked"]
    assert f"update {update['id']}: queued" in app.log
    for _ in range(2):
        assert app.client.cancel(update["id"])["status"] == "cancelled"
    refusal = problem(app.send("POST", f"updates/{update['id']}/rollback"), 409)
    assert "changed nothing" in refusal["detail"]


def test_a_plan_needs_no_match_and_no_port_but_an_update_does(app):
    app.client.set_topology({"links": [{"a": "a", "b": "b", "capacity": 1}]})
    assert app.client.plan(target(flow("red", "ab", match=None)))["status"] == "safe"
    found = problem(app.send("POST", "updates", target(flow("red", "ab"))), 400)
    assert found["pointer"] == "/flows/0" and "no port towards 'b'" in found["detail"]


def test_a_topology_is_an_object_or_built_in_but_never_a_file(app, tmp_path):
    assert app.client.topology() == TOPOLOGY
    assert len(app.client.set_topology("b4")["switches"]) == 12
    (tmp_path / "net.json").write_text('{"links": [{"a": "a", "b": "b", "capacity": 1}]}')
    with pytest.raises(ApiError, match="unknown network") as error:
        app.client.set_topology(str(tmp_path / "net.json"))
    assert error.value.status == 400
    app.client.set_topology(TOPOLOGY)
    app.client.apply(target(RED), wait=0)
    assert "is not over" in problem(app.send("PUT", "topology", '"b4"'), 409)["detail"]


def test_tries_with_one_key_make_one_update_even_at_once(app):
    with ThreadPoolExecutor(4) as pool:
        tries = list(pool.map(lambda _: app.client.apply(target(RED), wait=0, key="k"), range(4)))
    assert [update["id"] for update in tries] == app.client.status()["open_updates"] * 4
    problem(app.send("POST", "updates", target(BLUE), {"Idempotency-Key": "k"}), 422)
    problem(app.send("PATCH", "flows", target(RED), {"Idempotency-Key": "k"}), 422)
    problem(app.send("POST", "updates", target(RED), {"Idempotency-Key": "k" * 201}), 400)


def test_of_writers_who_read_the_same_revision_one_wins(app):
    seen = {"If-Match": app.send("GET", "flows").headers["ETag"]}
    with ThreadPoolExecutor(4) as pool:
        answers = list(pool.map(lambda _: app.send("PATCH", "flows", target(RED), seen), range(4)))
    assert sorted(answer.status for answer in answers) == [202, 412, 412, 412]
    problem(app.send("PUT", "topology", TOPOLOGY, seen), 412)


def test_a_retry_is_recognised_before_its_old_revision_is_minded(app):
    app.client.flows()
    guards = {"wait": 0, "key": "retry", "if_match": app.client.etag}
    first = app.client.apply(target(RED), **guards)
    assert app.client.apply(target(RED), **guards)["id"] == first["id"]


@pytest.mark.parametrize(
    ("method", "path", "headers", "status"),
    [
        ("GET", "nothing", {}, 404),
        ("GET", "/nothing", {}, 404),
        ("GET", "updates/999999", {}, 404),
        ("GET", "updates/" + "9" * 5000, {}, 404),
        ("GET", "updates/%ff", {}, 400),
        ("DELETE", "flows", {}, 405),
        ("POST", "updates?wait=nan", {}, 400),
        ("POST", "updates?wiat=1", {}, 400),
        ("POST", "updates", {"Content-Type": "text/html"}, 415),
        ("POST", "updates", {"Content-Encoding": "gzip"}, 415),
        ("POST", "updates", {"Content-Length": str(limits.BODY_BYTES + 1)}, 413),
    ],
    ids=lambda value: str(value)[:20],
)
def test_other_errors_are_problems_too(app, method, path, headers, status):
    answer = app.send(method, path, target(RED), headers)
    problem(answer, status)
    assert answer.headers["Allow"] == ("GET, PATCH" if status == 405 else None)
    assert app.client.status()["open_updates"] == []


def test_a_body_may_be_curls_form_or_yaml_or_chunked(app):
    for kind, body in (
        ("application/x-www-form-urlencoded", '{"flows": []}'),
        ("application/yaml; charset=utf-8", "flows: []"),
        ("application/json", iter([b'{"flows"', b": []}"])),
    ):
        assert app.send("POST", "plans", body, {"Content-Type": kind}).body["status"] == "safe"


def test_a_full_queue_refuses(app):
    for _ in range(limits.QUEUED_UPDATES + 20):  # the first ones may give up meanwhile
        answer = app.send("POST", "updates?wait=0", target(RED))
        if answer.status != 202:
            break
    problem(answer, 429)
    assert answer.headers["Retry-After"]
    assert len(app.client.status()["open_updates"]) >= limits.QUEUED_UPDATES - 1


def test_status_and_metrics_show_the_switches_and_count_updates(app):
    def samples():
        families = text_string_to_metric_families(app.send("GET", "/metrics").body)
        return {(s.name, *s.labels.values()): s.value for f in families for s in f.samples}

    status = app.client.status()
    assert (status["role"], status["ready"]) == ("leader", False)
    assert {switch["driver"] for switch in status["switches"]} == {"hosted"}
    with pytest.raises(ApiError, match="a: it has no OpenFlow connection"):
        app.client.wait_ready(0)
    cancelled = "ezsegway_updates_total", "cancelled"
    before = samples()
    app.client.cancel(app.client.apply(target(RED), wait=0)["id"])
    assert samples()[cancelled] == before.get(cancelled, 0) + 1
    assert before["ezsegway_switch_ready", "a"] == 0
    assert before["ezsegway_link_capacity_bits_per_second", "a", "b"] == 2e6
    assert app.send("GET", "/healthz").body == {"status": "ok", "role": "leader"}
