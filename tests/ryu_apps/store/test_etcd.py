"""The store and the election, on a real etcd."""

import json
import os
import random
import signal
import subprocess
import zlib
from contextlib import closing
from pathlib import Path

import pytest

from benchmarks.harness.global_app import (
    GlobalApp,
    certificate,
    eventually,
    free_ports,
    needs_etcd,
    running_etcd,
)
from ezsegway_cli.client import ApiError
from ryu_apps.store import etcd
from ryu_apps.store.etcd import EtcdRecords
from ryu_apps.store.etcd_gateway import RESPONSE_BYTES, pack
from ryu_apps.store.records import Deposed, RecordStore, StoreError
from ryu_apps.store.sqlite import SqliteRecords
from tests.ryu_apps.store import states
from tests.support.agent_rig import ending
from tests.support.bodies import TOPOLOGY, flow, target

pytestmark = needs_etcd


def taken(leader_key):
    assert leader_key.take("me", 60)
    return EtcdRecords(leader_key)


def test_the_next_leader_reads_what_the_last_wrote_and_the_last_can_write_no_more(new_key):
    first, second = new_key(), new_key()
    old = taken(first)
    RecordStore(old).commit(states.transaction())
    assert not second.take("other", 60) and second.holder() == "me"
    first.gateway.call("lease/revoke", {"ID": first.lease})
    new = taken(second)
    with pytest.raises(Deposed, match="has run out"):
        old.write({"revision": "99"})
    first.renew(5)
    second.renew(5)
    assert first.ours_until == 0 < second.ours_until
    assert new.fence > old.fence
    assert states.comparable(RecordStore(new).load()) == states.expected(states.transaction())


def test_a_commit_beyond_etcds_limits_is_whole_or_absent(new_key):
    noise = random.Random(0)
    large = {f"flow/{n}": noise.randbytes(200).hex() for n in range(10_000)}
    leader_key = new_key()
    records, transact, sent = taken(leader_key), leader_key.transact, []
    assert records.read() == {}

    def die_half_way(*operations):
        sent.append(operations)
        if len(sent) == 3:
            leader_key.release()
        return transact(*operations)

    leader_key.transact = die_half_way
    with pytest.raises(Deposed):
        records.write(large)
    records = taken(leader_key := new_key())
    records.write({"small": "1"})
    records = EtcdRecords(leader_key)
    assert records.read() == {"small": "1"}
    records.write(large)
    assert EtcdRecords(leader_key).read() == {"small": "1", **large}


def test_the_log_stays_short(new_key, monkeypatch):
    monkeypatch.setattr(etcd, "LOG_ENTRIES", 5)
    monkeypatch.setattr(etcd, "_PAGE", 2)
    leader_key = new_key()
    records = taken(leader_key)
    for number in range(24):
        records.write({f"kept/{number}": "1", "last": str(number), f"kept/{number - 9}": None})
    kept = {f"kept/{n}": "1" for n in range(15, 24)}
    assert EtcdRecords(leader_key).read() == {"last": "23", **kept}
    log = {"key": pack(f"{leader_key.prefix}/log/"), "range_end": pack(f"{leader_key.prefix}/log0")}
    assert int(leader_key.gateway.call("kv/range", log)["count"]) <= 5


def test_the_releases_log_opens_and_no_answer_is_too_large_for_an_old_gateway(new_key):
    leader_key, text = new_key(), random.Random(0).randbytes(RESPONSE_BYTES).hex()
    call, sizes = leader_key.gateway.call, []
    stored = {"head": '{"version": 1, "first": 7, "last": 8, "fence": 9000000000000}'}
    for number, lines in ((7, f"large\t{text}\ngone\t1\n"), (8, "gone\t\n")):
        entry = zlib.compress(lines.encode(), 1)
        for part, at in enumerate(range(0, len(entry), 2**19)):
            stored[f"log/{number:015}/{part:06}"] = entry[at : at + 2**19]
    for key, value in stored.items():
        call("kv/put", {"key": pack(f"{leader_key.prefix}/{key}"), "value": pack(value)})

    def measure(*arguments):
        answer = call(*arguments)
        sizes.append(len(json.dumps(answer)) * 3 / 4)  # less the base64
        return answer

    leader_key.gateway.call = measure
    records = taken(leader_key)
    assert (records.read(), records.fence) == ({"large": text}, 9000000000001)
    assert max(sizes) < RESPONSE_BYTES


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ({"enable-grpc-gateway": False}, "`enable-grpc-gateway: true`"),
        ({"max-request-bytes": 2**19}, "--max-request-bytes must be at least 532480"),
        ({"max-txn-ops": 2}, "--max-txn-ops must be at least 3"),
    ],
)
def test_an_unfit_etcd_is_named_at_the_start_and_used_once_it_is_mended(tmp_path, setting, words):
    url, peer = (f"http://127.0.0.1:{port}" for port in free_ports(2))
    least = {
        **dict.fromkeys(["listen-client-urls", "advertise-client-urls"], url),
        **dict.fromkeys(["listen-peer-urls", "initial-advertise-peer-urls"], peer),
        **{"data-dir": str(tmp_path / "etcd"), "initial-cluster": f"default={peer}"},
        **{"heartbeat-interval": 20, "election-timeout": 100},
        **{"enable-grpc-gateway": True, "max-request-bytes": 532480, "max-txn-ops": 3},
    }

    def etcd_with(settings):
        (tmp_path / "etcd.yaml").write_text(json.dumps(settings))
        command = ["etcd", f"--config-file={tmp_path}/etcd.yaml"]
        return ending(subprocess.Popen(command, stderr=subprocess.DEVNULL))

    with GlobalApp(tmp_path, etcd=url) as app:
        with etcd_with({**least, **setting}):
            eventually(lambda: words in app.client.status().get("reason", ""))
            assert words in app.log and "this controller leads" not in app.log
        with etcd_with(least):
            eventually(lambda: app.client.status()["role"] == "leader")


def test_a_newer_schema_is_refused(new_key):
    leader_key = new_key()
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


def test_a_leader_keeps_its_lease_while_it_computes_and_replaces_a_dead_keeper(server, tmp_path):
    settings = {"etcd": server.url, "etcd_prefix": "/busy", "etcd_lease_seconds": 2}
    with GlobalApp(tmp_path, "tests.support.busy_app", **settings) as app:
        eventually(lambda: app.client.status()["role"] == "leader")
        fence = app.client.status()["fence"]
        app.process.send_signal(signal.SIGUSR1)
        eventually(lambda: "computed" in app.log)
        app.client.set_topology(TOPOLOGY)
        assert app.client.status()["fence"] == fence

        def keepers():
            return [p for p in app.workers if "keeper" in Path(f"/proc/{p}/cmdline").read_text()]

        (keeper,) = keepers()
        os.kill(keeper, signal.SIGKILL)
        eventually(lambda: keeper not in app.workers)
        eventually(lambda: keepers() and app.client.status()["role"] == "leader")
    assert "Traceback" not in app.log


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
