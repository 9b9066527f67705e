"""The agent of one switch: `ryu-manager local_agent.app`."""

from __future__ import annotations

from typing import Any

from ezsegway_core.model.topology_format import format_address
from ezsegway_core.protocol.station import Station
from local_agent import host
from local_agent.runtime import Runtime, RuntimeApp, new_boot
from local_agent.settings import Settings, parse_number

DEFAULT_LISTEN = ("127.0.0.1", 6700)


class LocalAgent(RuntimeApp):
    def __init__(self, *args: Any, **named: Any) -> None:
        super().__init__(*args, **named)
        settings = Settings(["switch", "dpid"])
        switch = settings.require("switch", str)
        only = settings.get("dpid", lambda text: parse_number(text, 0, 2**64 - 1))
        station = Station(switch, new_boot(), settings.key(), settings.queue())
        station.add_switch(switch)
        socket = settings.open_socket(DEFAULT_LISTEN)
        self.runtime = Runtime(
            station,
            socket,
            lambda dpid: switch if only in (None, dpid) else None,
            ids=settings.ids(),
        )
        address = format_address(socket.address)
        self.logger.info("agent of %s on %s, listening on UDP %s", switch, host.NAME, address)
