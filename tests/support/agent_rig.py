"""One Open vSwitch bridge in a namespace of its own, and Ryu apps to drive it."""

import os
import pickle
import socket
import sys
from contextlib import ExitStack, closing, contextmanager
from itertools import count
from pathlib import Path

from ezsegway_core.model.network import Switch, Topology
from ezsegway_core.protocol.events import (
    Barrier,
    BarrierReplied,
    ReadForeignRules,
    ReadTable,
    Write,
)
from topo.lab.bridges import Bridges
from topo.lab.namespace import Namespace, wait_until
from topo.lab.relay import Relay as TcpRelay

ROOT = Path(__file__).parents[2]
PATIENCE = 30
PORTS = (1, 2, 3, 4)
LOCAL = 0xFFFFFFFE
"""The bridge's own port, which is down unless a test brings it up."""
_ports = count(7000)  # the namespace is ours alone


def eventually(check):
    wait_until(check, "the condition", PATIENCE)


def environment(**settings):
    kept = {name: value for name, value in os.environ.items() if not name.startswith("EZSEGWAY_")}
    given = {f"EZSEGWAY_{name.upper()}": str(value) for name, value in settings.items()}
    return {**kept, "PYTHONPATH": str(ROOT), **given}


def launcher():
    return [sys.executable, "-m", "local_agent.launcher"]


@contextmanager
def ending(process):
    with process:
        try:
            yield process
        finally:
            process.kill()


class Bridge:
    """The lab's switch, with no wire: the test holds the far end of each port."""

    def __init__(self, directory, stack):
        self.directory = directory
        self.namespace = Namespace({f"OVS_{k}DIR": str(directory) for k in ("RUN", "LOG", "DB")})
        stack.callback(self.namespace.close)
        self.namespace.ip("link set lo up")
        self.namespace.sysctl("ipv6/conf/default/disable_ipv6", 1)
        topology = Topology({"s": Switch("s", dpid=7)}, ())
        self._bridges = Bridges(self.namespace, directory, topology)
        self._bridges.start(flow_cache=True)
        self._bridges.add_ports(("s", n) for n in PORTS)

    def run(self, command):
        return self.namespace.run(*command.split())

    def ofctl(self, *words, stdin=""):
        return self._bridges.ofctl("s", *words, stdin=stdin)

    def limit(self, rules):
        self.run(
            f"ovs-vsctl -- --id=@t create Flow_Table flow_limit={rules} overflow_policy=refuse"
            " -- set bridge br0 flow_tables:0=@t"
        )

    @contextmanager
    def call_through(self, pump, relay):
        """Connects to the app by way of a proxy."""

        def new_socket():
            return self.namespace.call(socket.socket)

        with closing(TcpRelay(new_socket(), new_socket, ("127.0.0.1", relay.port), pump)) as proxy:
            self.call("tcp:{}:{}".format(*proxy.address))
            yield

    def count(self):
        """How many rules, groups and meters it holds."""
        marks = {"flows": "cookie=", "groups": "group_id=", "meters": "meter="}
        return tuple(self.ofctl(f"dump-{kind}").count(mark) for kind, mark in marks.items())

    def call(self, *targets):
        self._bridges.vsctl("set-controller", "br0", *targets)

    def clear(self):
        self.run("ovs-vsctl del-controller br0 -- clear bridge br0 flow_tables")
        for kind in ("flows", "groups", "meters"):
            self.ofctl(f"del-{kind}")

    def socket(self, *kind):
        made = self.namespace.call(socket.socket, *kind)
        made.settimeout(PATIENCE)
        return made

    @contextmanager
    def app(self, command, port, env):
        """Runs an app, from when it listens for OpenFlow on the port."""
        with ending(self.namespace.spawn(*command, env=env)):
            eventually(lambda: self.run(f"ss -Hltn sport = {port}"))
            yield


class Relay:
    """The test's end of relay_app."""

    def __init__(self, bridge, command=None, tls=(), flags=(), **settings):
        self._stack = ExitStack()
        self._socket = self._stack.enter_context(bridge.socket(socket.AF_INET, socket.SOCK_DGRAM))
        self._socket.bind(("127.0.0.1", 0))
        self.port = port = next(_ports)
        env = environment(listen=f"127.0.0.1:{port}", **settings)
        env["TEST_PORT"] = str(self._socket.getsockname()[1])
        kind = "ssl" if tls else "tcp"
        self.target = f"{kind}:127.0.0.1:{port}"
        flags = [
            ROOT / "tests/support/relay_app.py",
            f"--ofp-{kind}-listen-port={port}",
            *flags,
            *tls,
        ]
        self._stack.enter_context(bridge.app([*(command or launcher()), *flags], port, env))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._stack.close()

    def send(self, *actions):
        self._socket.sendto(pickle.dumps(actions), ("127.0.0.1", self.port))

    def event(self):
        return pickle.loads(self._socket.recv(2**16))

    def next(self, kind):
        """Skips the events of other kinds."""
        while not isinstance(event := self.event(), kind):
            pass
        return event

    def confirm(self, *actions):
        """The events that come before the reply to a barrier after the actions."""
        self.send(*actions, Barrier("s", 0))
        return list(iter(self.event, BarrierReplied("s", 0)))

    def write(self, *entries):
        """The errors, by the entry's position from 1."""
        events = self.confirm(*(Write("s", n, entry) for n, entry in enumerate(entries, 1)))
        return {event.id: event.error for event in events}

    def table(self):
        (read,) = self.confirm(ReadTable("s", 1))
        return set(read.entries)

    def foreign(self):
        (read,) = self.confirm(ReadForeignRules("s", 1))
        return read
