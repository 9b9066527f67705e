"""A private Open vSwitch, with one bridge for each switch."""

from __future__ import annotations

import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from subprocess import Popen

from ezsegway_core.model.network import Topology
from topo.lab.namespace import Namespace, prioritise, wait_until

Port = tuple[str, int]
"""A switch and an OpenFlow port number."""

MTU = 1600
"""Room for a full-size frame with a VLAN tag of its own, and ours."""
PIPELINE_COOKIE = 0x1AB
_QUEUE_FRAMES = 20_000
_FAILOVER_S = 0.15
"""No ovs-ofctl starts so soon after a cut. It would take the CPU from agents that fail over."""


class Bridges:
    """Every port is a TAP device: the switch holds its file, and the wire uses its interface.

    A veth would make the switch read a packet socket, whose small buffer drops bursts.
    """

    def __init__(self, namespace: Namespace, directory: Path, topology: Topology) -> None:
        self.namespace = namespace
        self._directory = directory
        self.topology = topology
        self.names = {switch: f"br{index}" for index, switch in enumerate(topology.switches)}
        self.devices: dict[Port, str] = {}
        self.processes: list[Popen[bytes]] = []

    def start(self, flow_cache: bool) -> None:
        namespace, directory = self.namespace, self._directory
        database, socket = directory / "conf.db", directory / "db.sock"
        namespace.run("ovsdb-tool", "create", database)
        namespace.spawn_logged(
            directory / "ovsdb-server.log", "ovsdb-server", database, f"--remote=punix:{socket}"
        )
        wait_until(socket.exists, "ovsdb-server")
        settings = ["other_config:n-handler-threads=1", "other_config:n-revalidator-threads=1"]
        if not flow_cache:
            settings.append("other_config:flow-limit=0")
        self.vsctl("--retry", "--no-wait", "init", "--", "set", "Open_vSwitch", ".", *settings)
        daemon = ("ovs-vswitchd", "--disable-system", "--pidfile", "-vsyslog:off")
        self.processes.append(namespace.spawn_logged(directory / "ovs-vswitchd.log", *daemon))
        prioritise(self.processes[-1])
        commands = [word for switch in self.names for word in self._bridge_commands(switch)]
        self.vsctl(*commands)
        for switch in self.names:
            self.write_pipeline(switch)

    def pipeline(self, switch: str) -> list[str]:
        """Stands for the rules of whoever owns the tables before ours: a filter, and the way on."""
        table = self.topology.switches[switch].table
        rules = (
            "priority=9,dl_src=ff:ff:ff:ff:ff:ff,actions=drop",
            f"priority=0,actions=goto_table:{table}",
        )
        return [f"cookie={PIPELINE_COOKIE:#x},{rule}" for rule in rules if table]

    def write_pipeline(self, switch: str) -> None:
        if rules := self.pipeline(switch):
            self.ofctl(switch, "add-flows", "-", stdin="\n".join(rules))

    def _bridge_commands(self, name: str) -> list[str]:
        bridge, switch = self.names[name], self.topology.switches[name]
        text = (
            f"-- add-br {bridge} -- set Bridge {bridge} datapath_type=netdev fail_mode=secure"
            f" protocols=OpenFlow13 other_config:datapath-id={switch.dpid:016x}"
            " other_config:disable-in-band=true"
        )
        if switch.table_size is not None:
            text += (
                f" flow_tables:{switch.table}=@{bridge} -- --id=@{bridge} create Flow_Table"
                f" flow_limit={switch.table_size} overflow_policy=refuse"
            )
        return text.split()

    def add_ports(self, ports: Iterable[Port]) -> None:
        commands, added = [], []
        for switch, number in ports:
            if (switch, number) not in self.devices:
                bridge = self.names[switch]
                device = self.devices[switch, number] = f"{bridge}p{number}"
                added.append(device)
                commands += (
                    f"-- add-port {bridge} {device} -- set Interface {device} type=tap"
                    f" ofport_request={number} mtu_request={MTU}"
                ).split()
        if added:
            self.vsctl(*commands)
            self.namespace.ip(*(f"link set {d} txqueuelen {_QUEUE_FRAMES} up" for d in added))

    def set_ports(self, ports: Sequence[Port], up: bool) -> None:
        state = "up" if up else "down"
        # Both ends of a link lose it at once.
        self.namespace.ip(
            *(f"link set {self.devices[port]} {state}" for port in ports), urgent=True
        )
        if not up:
            time.sleep(_FAILOVER_S)
        wait_until(lambda: all(self.is_up(port) == up for port in ports), f"ports to go {state}")

    def is_up(self, port: Port) -> bool:
        """As the switch reports it over OpenFlow."""
        text = self.ofctl(port[0], "dump-ports-desc").partition(f"({self.devices[port]})")[2]
        return "LINK_DOWN" not in text.partition("speed:")[0]

    def set_controllers(self, ports: dict[str, list[tuple[str, int]]]) -> None:
        """Open vSwitch empties a bridge that gains its first controller, or loses its last."""
        commands = []
        for switch, addresses in ports.items():
            bridge = self.names[switch]
            rows = [f"@{bridge}c{index}" for index in range(len(addresses))]
            for row, (host, port) in zip(rows, addresses):
                commands += (
                    f'-- --id={row} create Controller target="tcp:{host}:{port}"'
                    " max_backoff=1000 inactivity_probe=30000 connection_mode=out-of-band"
                ).split()
            commands += ["--", "set", "Bridge", bridge, f"controller=[{','.join(rows)}]"]
        if commands:
            self.vsctl(*commands)
        for switch in ports:
            self.write_pipeline(switch)

    def vsctl(self, *arguments: str) -> str:
        return self.namespace.run("ovs-vsctl", *arguments)

    def ofctl(self, switch: str, command: str, *arguments: str, stdin: str = "") -> str:
        """Runs ovs-ofctl on a switch's bridge."""
        program = ("ovs-ofctl", "-O", "OpenFlow13", "--no-names")
        return self.namespace.run(*program, command, self.names[switch], *arguments, stdin=stdin)

    def parse_flows(self, flows: Iterable[str]) -> list[str]:
        """Each flow as Open vSwitch spells it."""
        program = ("ovs-ofctl", "-O", "OpenFlow13", "parse-flows", "-")
        output = self.namespace.run(*program, stdin="\n".join(flows))
        return [line.partition(" ADD ")[2] for line in output.splitlines() if " ADD " in line]
