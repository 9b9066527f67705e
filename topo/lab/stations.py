"""Starts the agents and the global app, and points each switch at what controls it."""

from __future__ import annotations

import secrets
import socket
from collections.abc import Collection, Mapping, Sequence
from itertools import count
from pathlib import Path

from ezsegway_core.model.network import Address, Topology
from topo.lab import management
from topo.lab.apps import App
from topo.lab.bridges import Bridges
from topo.lab.namespace import LabError, Namespace
from topo.lab.relay import Relay
from topo.lab.slow_switch import SlowChannel, SlowSwitch

_NOWHERE = ("127.0.0.1", 1)
_FIRST_OPENFLOW_PORT = 10_000


class Stations:
    def __init__(
        self,
        namespace: Namespace,
        bridges: Bridges,
        directory: Path,
        topology: Topology,
        slow: Mapping[str, SlowSwitch],
        env: Mapping[str, str],
    ) -> None:
        self._namespace = namespace
        self._bridges = bridges
        self._directory = directory
        self._topology = topology
        self._hosts = management.switch_hosts(topology)
        self._slow = {name: SlowChannel(slowness, name) for name, slowness in slow.items()}
        self._ports = count(_FIRST_OPENFLOW_PORT)
        self._relays: list[Relay] = []
        self._controllers: dict[str, list[Address]] = {name: [] for name in topology.switches}
        self.key_file = directory / "key"
        self.key_file.touch(0o600)
        self.key_file.write_text(secrets.token_hex(32))
        self._env = {"EZSEGWAY_KEY_FILE": str(self.key_file), **env}
        self.agents: dict[str, App] = {}
        self.global_apps: list[App] = []
        # With a controller from the start, a bridge keeps its rules when the real one comes.
        bridges.set_controllers({name: [_NOWHERE] for name in topology.switches})

    def new_agent(self, switch: str, arguments: Sequence[str], env: Mapping[str, str]) -> App:
        address = self._topology.switches[switch].agent
        if address is None or switch in self.agents:
            raise LabError(f"switch {switch!r} has no agent to start")
        settings = {"EZSEGWAY_SWITCH": switch, "EZSEGWAY_LISTEN": "{}:{}".format(*address), **env}
        app = self.new_app(f"agent {switch}", ["local_agent.app", *arguments], [switch], settings)
        self.agents[switch] = app
        return app

    def new_global_app(self, arguments: Sequence[str], env: Mapping[str, str]) -> App:
        index = len(self.global_apps)
        if index == len(management.CONTROLLER_HOSTS):
            raise LabError(f"the lab has room for {index} global apps")
        api_port = self.expose()
        settings = {
            "EZSEGWAY_API": f"127.0.0.1:{api_port}",
            "EZSEGWAY_LISTEN": f"{management.CONTROLLER_HOSTS[index]}:{management.STATION_PORT}",
            "EZSEGWAY_DATABASE": str(self._directory / f"global-{index}.sqlite"),
            **env,
        }
        switches = [n for n, s in self._topology.switches.items() if not (s.agent or s.pipeline)]
        app = self.new_app("global app", ["ryu_apps.global_app", *arguments], switches, settings)
        app.api_port = api_port
        self.global_apps.append(app)
        return app

    def new_app(
        self, name: str, arguments: Sequence[str], switches: Collection[str], env: Mapping[str, str]
    ) -> App:
        port = next(self._ports)
        plain_name = "".join(letter if letter.isalnum() else "-" for letter in name[:40])
        log = self._directory / f"{plain_name}-{port}.log"
        arguments = [*arguments, "--ofp-listen-host", "0.0.0.0"]
        return App(name, self._namespace, log, arguments, {**self._env, **env}, port, [*switches])

    def start(self, apps: Sequence[App], remote: Collection[App] = ()) -> None:
        """The `remote` apps stand at the controller's site, and the others on their switch."""
        for app in apps:
            app.start(wait=False)
        for app in apps:
            app.wait_listening()
            for switch in app.switches:
                # The switch calls its own address from the controller's: that is the same delay.
                host = self._hosts[switch] if app in remote else "127.0.0.1"
                self._add_controller(switch, (host, app.openflow_port))
        self._apply({switch for app in apps for switch in app.switches})
        for app in apps:
            app.wait_ready()

    def connect(self, switch: str, port: int) -> None:
        relay = Relay(self._inner_socket(), socket.socket, ("127.0.0.1", port))
        self._relays.append(relay)
        self._add_controller(switch, relay.address)
        self._apply([switch])

    def expose(self, port: int | None = None, at: int = 0) -> int:
        target = ("127.0.0.1", port) if port else None
        self._relays.append(Relay(socket.socket(), self._inner_socket, target, port=at))
        return self._relays[-1].address[1]

    def _add_controller(self, switch: str, address: Address) -> None:
        if switch in self._slow:
            relay = Relay(
                self._inner_socket(), self._inner_socket, address, self._slow[switch].pump
            )
            self._relays.append(relay)
            address = relay.address
        self._controllers[switch].append(address)

    def _apply(self, switches: Collection[str]) -> None:
        self._bridges.set_controllers({name: self._controllers[name] for name in switches})

    def _inner_socket(self) -> socket.socket:
        return self._namespace.call(socket.socket)

    def close(self) -> None:
        for relay in self._relays:
            relay.close()
