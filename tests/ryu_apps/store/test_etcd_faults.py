"""Requests to a real etcd whose answers are lost, or that arrive late."""

import json
import random
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from benchmarks.harness.etcd_faults import Cluster, give_up, trial
from benchmarks.harness.global_app import GlobalApp, eventually, needs_etcd
from ryu_apps.store import etcd
from ryu_apps.store.etcd import EtcdRecords
from ryu_apps.store.etcd_gateway import Gateway, parse_endpoints
from ryu_apps.store.records import Deposed
from tests.support.bodies import TOPOLOGY, flow, target

pytestmark = needs_etcd


class Proxy(HTTPServer):
    """Stands before etcd, and keeps each write. `fate` says what becomes of one."""

    def __init__(self, url):
        super().__init__(("127.0.0.1", 0), Forward)
        self.etcd = Gateway(parse_endpoints(url))
        self.urls = ",".join([f"http://127.0.0.1:{self.server_port}"] * 2)
        self.writes = []
        self.fate = lambda: "answered"

    def deliver(self, writes):
        for request in writes:
            self.etcd.call("kv/txn", request)


class Forward(BaseHTTPRequestHandler):
    def do_POST(self):
        proxy, body = self.server, self.rfile.read(int(self.headers["Content-Length"]))
        request, fate = json.loads(body), "answered"
        if b"request_put" in body:
            proxy.writes.append(request)
            fate = proxy.fate()
        if fate != "held":
            answer = proxy.etcd.call(self.path.removeprefix("/v3/"), request)
        if fate == "answered":
            self.wfile.write(b"HTTP/1.0 200 OK\r\n\r\n" + json.dumps(answer).encode())


@pytest.fixture
def proxy(server):
    with Proxy(server.url) as running:
        threading.Thread(target=running.serve_forever, args=[0.01]).start()
        yield running
        running.shutdown()


def next_leader(leader_key):
    give_up(leader_key)
    assert leader_key.take("next", 60)
    return EtcdRecords(leader_key)


@pytest.mark.parametrize("first_try", ["unanswered", "held"])
@pytest.mark.parametrize("seed", range(3))
def test_a_write_that_is_sent_twice_counts_once_however_late_it_comes(
    new_key, proxy, monkeypatch, first_try, seed
):
    monkeypatch.setattr(etcd, "PART_BYTES", 200)
    monkeypatch.setattr(etcd, "LOG_ENTRIES", 4)
    chance, expected = random.Random(seed), {}
    leader_key = new_key(proxy.urls)
    assert leader_key.take("me", 60)
    proxy.writes.clear()
    proxy.fate = lambda: first_try if len(proxy.writes) % 2 else "answered"
    records = EtcdRecords(leader_key)
    for number in range(10):
        changes = {f"key/{number % 3}": chance.randbytes(chance.choice([1, 500])).hex()}
        records.write(changes)
        expected.update(changes)
        proxy.deliver(chance.sample(proxy.writes, 3))
    proxy.deliver(reversed(proxy.writes))
    assert next_leader(new_key()).read() == expected


def test_the_first_try_to_take_the_key_may_be_the_one_that_takes_it(new_key, proxy):
    proxy.fate = lambda: "unanswered" if len(proxy.writes) == 1 else "answered"
    assert new_key(proxy.urls).take("me", 60)


def test_after_a_write_with_no_known_outcome_there_is_no_other(new_key, proxy):
    leader_key = new_key(proxy.urls)
    assert leader_key.take("me", 60)
    records = EtcdRecords(leader_key)
    records.write({"a": "1"})
    leader_key.ours_until = 0  # by our clock; etcd would still take its writes
    proxy.fate = lambda: "held"
    with pytest.raises(Deposed, match="may have been applied"):
        records.write({"a": "2"})
    held, proxy.fate = proxy.writes[-1], lambda: "answered"
    with pytest.raises(Deposed):
        records.write({"b": "3"})
    EtcdRecords(leader_key).write({"c": "4"})
    proxy.deliver([held])
    assert next_leader(new_key()).read() == {"a": "1", "c": "4"}


def test_a_request_is_accepted_once_though_etcds_answers_to_it_are_lost(proxy, tmp_path):
    with GlobalApp(tmp_path, etcd=proxy.urls, etcd_lease_seconds=60) as app:
        eventually(lambda: app.client.status()["role"] == "leader")
        app.client.set_topology(TOPOLOGY)
        fence, fates = app.client.status()["fence"], iter(["unanswered"] * 3)
        proxy.fate = lambda: next(fates, "answered")
        assert app.send("POST", "updates?wait=0", target(flow("red"))).status == 202
        assert (len(app.client.updates()), app.client.status()["fence"]) == (1, fence)


def test_three_members_lose_no_commit_to_pauses_or_a_killed_leader(tmp_path):
    with Cluster(tmp_path) as cluster:
        losses, counts = zip(*(trial(cluster, seed) for seed in range(6)))
    assert not any(losses)
    assert all(each["commits"] >= 3 for each in counts)
