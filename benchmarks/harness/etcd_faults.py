"""Commits to an etcd of three members, while these are paused and their leader is killed."""

import random
import signal
import subprocess
import threading
import time
from collections import Counter
from contextlib import ExitStack, closing, suppress
from http.client import HTTPConnection, HTTPException
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from benchmarks.harness.global_app import etcd_command, eventually, free_ports
from ryu_apps.store.etcd import PART_BYTES, EtcdRecords
from ryu_apps.store.etcd_gateway import Gateway, pack, parse_endpoints
from ryu_apps.store.leader_key import LeaderKey
from ryu_apps.store.records import Deposed, StoreError

LEASE_S = 600


class Forward(BaseHTTPRequestHandler):
    """A proxy that does not tell its member when the client gives up, which would often make the
    member drop the request. A network that delays the closing of a connection has the same effect.
    """

    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        connection = HTTPConnection("127.0.0.1", self.server.member_port)
        with closing(connection), suppress(OSError, HTTPException):
            connection.request("POST", self.path, body)
            response = connection.getresponse()
            self.wfile.write(b"HTTP/1.0 %d -\r\n\r\n" % response.status + response.read())


class Member:
    def __init__(self, directory, port, peer_port, proxy_port, cluster):
        self.url = f"http://127.0.0.1:{port}"
        self.gateway = Gateway(parse_endpoints(self.url))
        self.proxy = ThreadingHTTPServer(("127.0.0.1", proxy_port), Forward)
        self.proxy.member_port = port
        self._log_file = directory / f"{peer_port}.log"
        self._command = etcd_command(directory / str(peer_port), self.url, peer_port)
        self._command += [f"--name={peer_port}", f"--initial-cluster={cluster}"]
        self._command += ["--heartbeat-interval=50", "--election-timeout=300", "--pre-vote"]

    def start(self):
        with self._log_file.open("a") as log:
            self.process = subprocess.Popen(self._command, stdout=log, stderr=log)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def serves(self):
        with suppress(Deposed):
            return self.gateway.call("kv/range", {"key": "AA=="}, 1)

    def leads(self):
        with suppress(Deposed):
            status = self.gateway.call("maintenance/status", {}, 1)
            return status.get("leader") == status["header"]["member_id"]


class Cluster(ExitStack):
    def __init__(self, directory):
        super().__init__()
        ports = free_ports(9)
        cluster = ",".join(f"{port}=http://127.0.0.1:{port}" for port in ports[3:6])
        self.members = [Member(directory, *ports[n::3], cluster) for n in range(3)]

    def __enter__(self):
        with ExitStack() as started:
            for member in self.members:
                member.start()
                started.enter_context(member.proxy)
                threading.Thread(target=member.proxy.serve_forever, args=[0.05]).start()
                started.callback(member.proxy.shutdown)
                started.callback(member.kill)
            self.wait_whole()
            self.push(started.pop_all())
        return self

    def wait_whole(self):
        eventually(lambda: all(member.serves() for member in self.members))

    def leader(self):
        found = []
        eventually(lambda: found.extend(filter(Member.leads, self.members)) or found)
        return found[0]

    def gateway(self, first):
        members = sorted(self.members, key=lambda each: each is not first)
        urls = [f"http://127.0.0.1:{member.proxy.server_port}" for member in members]
        return Gateway(parse_endpoints(",".join(urls)))


def take_over(gateway, prefix):
    """A leader key that is taken, and the records opened under it."""
    leader_key = LeaderKey(gateway, prefix)
    assert leader_key.take("trial", LEASE_S)
    return leader_key, EtcdRecords(leader_key)


def give_up(leader_key):
    """Surely, where `release` may leave the lease to run out."""
    key = {"key": pack(f"{leader_key.prefix}/leader")}
    leader_key.gateway.call("kv/deleterange", key)


def trial(cluster, seed):
    """Returns what went wrong, or None, and counts of what happened.

    The member that the writer is using is paused in the middle of its commits, and wakes with a
    request in hand once later ones have been acknowledged. The next controller must find those.
    """
    chance, prefix, counts = random.Random(seed), f"/trial-{seed}", Counter()
    leader = cluster.leader()
    followers = [member for member in cluster.members if member is not leader]
    fault = ("follower paused", "leader paused", "leader killed")[seed % 3]
    victim = chance.choice(followers) if fault == "follower paused" else leader
    used = chance.choice(followers) if fault == "leader killed" else victim
    leader_key, records = take_over(cluster.gateway(used), prefix)
    acknowledged, unsure = dict(records.read()), {}
    sizes = [10, 10, 2 * PART_BYTES] if seed % 2 else [10]  # a large commit takes most of the time
    how = signal.SIGKILL if fault == "leader killed" else signal.SIGSTOP
    strike = threading.Timer(chance.uniform(0, 0.2), victim.process.send_signal, [how])
    strike.start()
    try:
        left = chance.randint(3, 6)
        while left:
            left -= not strike.is_alive()
            size = chance.choice(sizes)
            number = counts["commits"]
            unsure = {f"key/{number % 5}": chance.randbytes(size).hex(), "last": str(number)}
            records.write(unsure)
            acknowledged.update(unsure)
            counts["commits"] += 1
    except Deposed:
        counts["deposed"] += 1
    finally:
        strike.join()
        if how == signal.SIGKILL:
            victim.kill()
            victim.start()
        else:
            victim.process.send_signal(signal.SIGCONT)
    cluster.wait_whole()
    time.sleep(0.3)  # for the requests that it held
    counts[fault] += 1
    give_up(leader_key)
    try:
        found = take_over(cluster.gateway(victim), prefix)[1].read()
    except StoreError as error:
        return f"{fault}: {error}", counts
    if found not in (acknowledged, {**acknowledged, **unsure}):
        lasts = acknowledged.get("last"), found.get("last")
        return f"{fault}: commit {lasts[0]} was acknowledged, but the last is {lasts[1]}", counts
    return None, counts
