"""Talks to one pipeline in the lab directly: as its controller, a neighbour or a host."""

import select
import socket
from time import monotonic

from ezsegway_core.pipeline.layout import (
    BUCKETS,
    ETHERTYPE,
    MAGIC,
    MESSAGE,
    PROGRESS,
    SET,
    SIGNAL,
    STEP,
    Kind,
    Phase,
)
from ezsegway_core.pipeline.rule_table import RuleTable
from topo.lab import management
from topo.lab.devices import Ports

PATIENCE_S = 20
ETHERNET = bytes.fromhex("020000000001 020000000002") + ETHERTYPE.to_bytes(2, "big")


def within_patience():
    deadline = monotonic() + PATIENCE_S
    while monotonic() < deadline:
        yield


class Console:
    def __init__(self, lab, switch):
        self.run = 0
        self._lab = lab
        self._switch = switch
        self._socket = lab.namespace.call(socket.socket, socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.bind((management.CONTROLLER_HOSTS[-1], 0))
        self._socket.connect(lab.topology.switches[switch].pipeline)
        self.boot = self.fence = 0
        status, _ = self.ask(Kind.STATUS, Kind.READ)  # refused, for want of the boot number
        self.boot, self.fence = status["boot"], status["fence"]

    def close(self):
        self._socket.close()

    def header(self, kind, **fields):
        usual = {"magic": MAGIC, "boot": self.boot, "fence": self.fence, "run": self.run}
        return MESSAGE.pack(kind=kind, **{**usual, **fields})

    def send(self, kind, body=b"", **fields):
        self._socket.send(self.header(kind, **fields) + body)

    def ask(self, answer, kind, body=b"", **fields):
        for _ in within_patience():
            while select.select([self._socket], [], [], 0)[0]:
                self._socket.recv(2048)
            self.send(kind, body, **fields)
            while select.select([self._socket], [], [], 0.5)[0]:
                data = self._socket.recv(2048)
                message = MESSAGE.unpack(data)
                if (message["kind"], message["index"]) == (answer, fields.get("index", 0)):
                    return message, data[MESSAGE.size :]
        raise TimeoutError(f"no {answer.name} came")

    def take_over(self):
        topology = self._lab.topology
        ports = [topology.port(self._switch, n) for n in topology.neighbours[self._switch]]
        self.fence, self.run = self.fence + 1, 10
        self.ask(
            Kind.STATUS,
            Kind.HELLO,
            SET.pack(members=sum(1 << port for port in ports)),
        )

    def install(self, *steps):
        self._steps = [STEP.pack(total=len(steps), **step) for step in steps]
        for number in range(1, len(steps) + 1):
            self.progress(number)

    def progress(self, number):
        _, body = self.ask(
            Kind.PROGRESS, Kind.INSTALL_UPDATE, self._steps[number - 1], index=number
        )
        return PROGRESS.unpack(body)

    def phase(self, number):
        return Phase(self.progress(number)["phase"])

    def reaches(self, number, phase):
        for _ in within_patience():
            if (progress := self.progress(number))["phase"] == phase:
                return progress
        raise TimeoutError(f"step {number} is not {phase.name}: {progress}")

    def entries(self):
        """The whole table, without disturbing whoever controls the switch."""
        for bucket in range(BUCKETS):
            self.send(Kind.READ, index=bucket)
        bodies = {}
        while len(bodies) < BUCKETS and select.select([self._socket], [], [], 1)[0]:
            data = self._socket.recv(2048)
            if (message := MESSAGE.unpack(data))["kind"] == Kind.RULES:
                bodies[message["index"]] = data[MESSAGE.size :]
        for bucket in set(range(BUCKETS)) - bodies.keys():
            bodies[bucket] = self.ask(Kind.RULES, Kind.READ, index=bucket)[1]
        return {entry for item in bodies.items() for entry in RuleTable().read_bucket(*item)}

    def signal(self, kind, index, sender=1, **fields):
        return ETHERNET + self.header(kind, index=index, **fields) + SIGNAL.pack(sender=sender)


class Tap:
    """Sends frames into a switch's port, and sees those that leave by it."""

    def __init__(self, lab, switch, port):
        self._device = lab.bridges.devices[switch, port]
        self._ports = lab.namespace.call(Ports, self._device)

    def send(self, frame):
        self._ports.send(self._device, frame)

    def frames(self):
        for _ in within_patience():
            select.select([self._ports], [], [], 0.1)
            yield from (frame for _, frame, _ in self._ports.receive())

    def expect(self, kind):
        for frame in self.frames():
            if frame[12:14] == ETHERNET[12:]:
                message = MESSAGE.unpack(frame, len(ETHERNET))
                if message["kind"] == kind:
                    return message
        raise TimeoutError(f"no {kind.name} came")
