"""The store and the election, on a real etcd."""

import random
import signal
from contextlib import closing
from uuid import uuid4

import pytest

from benchmarks.harness.global_app import (
    GlobalApp,
    certificate,
    eventually,
    needs_etcd,
    running_etcd,
)
from ezsegway_cli.client import ApiError
from ryu_apps.store import etcd
from ryu_apps.store.etcd import EtcdRecords, LeaderKey
from ryu_apps.store.etcd_gateway import Gateway, pack, parse_endpoints
from ryu_apps.store.records import Deposed, RecordStore, StoreError
from ryu_apps.store.sqlite import SqliteRecords
from tests.ryu_apps.store import states
from tests.support.bodies import TOPOLOGY, flow, target

pytestmark = needs_etcd


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with running_etcd(tmp_path_factory.mktemp("etcd")) as process:
        yield process


@pytest.fixture
def new_seat(server):
    prefix = f"/{uuid4()}"
    return lambda: LeaderKey(Gateway(parse_endpoints(server.url)), prefix)


def taken(leader_key):
    assert leader_key.take("me", 60)
    return EtcdRecords(leader_key)


def test_the_next_leader_reads_what_the_last_wrote_and_the_last_can_write_no_more(new_seat):
    first, second = new_seat(), new_seat()
    old = taken(first)
    RecordStore(old).commit(states.transaction())
    assert not second.take("other", 60) and second.holder() == "me"
    first.gateway.call("lease/revoke", {"ID": first._lease})
    new = taken(second)
    with pytest.raises(Deposed, match="has run out"):
        old.write({"revision": "99"})
    assert first.renew(5) == 0 < second.renew(5)
    assert new.fence > old.fence
    assert states.comparable(RecordStore(new).load()) == states.expected(states.transaction())


def test_a_commit_beyond_etcds_limits_is_whole_or_absent(new_seat):
    noise = random.Random(0)
    large = {f"flow/{n}": noise.randbytes(200).hex() for n in range(10_000)}
    leader_key = new_seat()
    records, transact, sent = taken(leader_key), leader_key.transact, []

    def die_half_way(*operations):
        sent.append(operations)
        if len(sent) == 3:
            leader_key.release()
        transact(*operations)

    leader_key.transact = die_half_way
    with pytest.raises(Deposed):
        records.write(large)
    records = taken(new_seat())
    records.write({"small": "1"})
    assert records.read() == {"small": "1"}
    records.write(large)
    assert records.read() == {"small": "1", **large}


def test_the_log_stays_short(new_seat, monkeypatch):
    monkeypatch.setattr(etcd, "LOG_ENTRIES", 5)
    monkeypatch.setattr(etcd, "_PAGE", 2)
    leader_key = new_seat()
    records = taken(leader_key)
    for number in range(24):
        records.write({f"kept/{number}": "1", "last": str(number), f"kept/{number - 9}": None})
    assert records.read() == {"last": "23", **{f"kept/{n}": "1" for n in range(15, 24)}}
    log = {"key": pack(f"{leader_key.prefix}/log/"), "range_end": pack(f"{leader_key.prefix}/log0")}
    assert int(leader_key.gateway.call("kv/range", log)["count"]) <= 5


def test_a_newer_schema_is_refused(new_seat):
    leader_key = new_seat()
    leader_key.gateway.call(
        "kv/put", {"key": pack(f"{leader_key.prefix}/head"), "value": pack('{"version":9}')}
    )
    with pytest.raises(StoreError, match="newer release"):
        taken(leader_key)


def test_a_standby_names_the_leader_and_takes_over_from_one_that_hangs(server, tmp_path):
    settings = {"etcd": server.url, "etcd_lease_seconds": 2}
    with GlobalApp(tmp_path, **settings) as first:
        eventually(lambda: first.client.status()["role"] == "leader")
        first.client.set_topology(TOPOLOGY)
        with GlobalApp(tmp_path, **settings) as second:
            eventually(lambda: second.client.status()["leader"] == first.url)
            with pytest.raises(ApiError) as error:
                second.client.apply(target())
            assert (error.value.status, error.value.problem["leader"]) == (503, first.url)
            assert second.send("GET", "/healthz").body["role"] == "standby"
            update = first.client.apply(target(flow("red")), wait=0, key="once")

            first.process.send_signal(signal.SIGSTOP)
            eventually(lambda: second.client.status()["role"] == "leader")
            first.process.send_signal(signal.SIGCONT)
            assert first.send("POST", "updates", target()).status == 503
            eventually(lambda: first.client.status()["leader"] == second.url)
            second.client.apply(target(flow("red")), wait=0, key="once")
            assert [each["id"] for each in second.client.updates()] == [update["id"]]

            second.process.terminate()
            assert second.process.wait(30) == 0
            eventually(lambda: first.client.status()["role"] == "leader")
    assert "Traceback" not in first.log + second.log


def test_a_leader_over_tls_inherits_the_database_and_stops_while_etcd_is_away(tmp_path):
    with closing(SqliteRecords(tmp_path / "state.sqlite")) as records:
        records.write({"revision": "41"})
    cert, key = certificate(tmp_path)
    flags = f"--cert-file={cert}", f"--key-file={key}", f"--trusted-ca-file={cert}"
    tls = {"etcd_ca": cert, "etcd_cert": cert, "etcd_key": key}
    with (
        running_etcd(tmp_path, *flags, scheme="https") as server,
        GlobalApp(tmp_path, etcd=server.url, etcd_lease_seconds=2, **tls) as app,
    ):
        eventually(lambda: app.client.status().get("revision") == 41)
        server.send_signal(signal.SIGSTOP)
        eventually(lambda: app.client.status()["role"] == "standby")
        server.send_signal(signal.SIGCONT)
        eventually(lambda: app.client.status().get("revision") == 41)
