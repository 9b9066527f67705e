"""Which ports a switch has, and which of them forward."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from struct import Struct
from typing import Callable

from local_agent.openflow.records import Malformed
from local_agent.openflow.requests import Then
from local_agent.ryu_compat import ofproto as of

LIVE_GRACE_S = 0.5
"""Open vSwitch announces a new port first, and calls it live in a second message."""

_PORT = Struct("!I28xII24x")  # number, config, state
_STATUS_PORT_AT = 16
_BAD_CONFIG = of.OFPPC_PORT_DOWN | of.OFPPC_NO_FWD | of.OFPPC_NO_RECV
_BAD_STATE = of.OFPPS_LINK_DOWN | of.OFPPS_BLOCKED


class Ports:
    """`changed` gets a port's number, whether it is up, and whether it exists."""

    def __init__(
        self, changed: Callable[[int, bool, bool], None], later: Callable[[float, Then], None]
    ) -> None:
        self.up: dict[int, bool] = {}
        self._changed = changed
        self._later = later
        self._flags: dict[int, tuple[int, int]] = {}
        self._sets_live = False  # many switches never do

    def describe(self, parts: Iterable[bytes]) -> None:
        """Takes in a whole port description reply."""
        body = b"".join([part[of.OFP_MULTIPART_REPLY_SIZE :] for part in parts])
        if len(body) % _PORT.size:
            raise Malformed("a record is cut short")
        ports = _PORT.iter_unpack(body)
        self._flags = {port: (config, state) for port, config, state in ports if _is_real(port)}
        self._sets_live = any(state & of.OFPPS_LIVE for _, state in self._flags.values())
        self.up = {port: self._is_up(port) for port in self._flags}

    def on_status(self, message: bytes) -> None:
        port, config, state = _PORT.unpack_from(message, _STATUS_PORT_AT)
        if not _is_real(port):
            return
        if message[8] == of.OFPPR_DELETE:
            self._flags.pop(port, None)
            if self.up.pop(port, None) is not None:
                self._changed(port, False, False)
            return
        self._flags[port] = config, state
        if state & of.OFPPS_LIVE and not self._sets_live:
            self._sets_live = True
            self._later(LIVE_GRACE_S, partial(self._report, *self._flags))
        usable = not (config & _BAD_CONFIG or state & _BAD_STATE)
        if port not in self.up and usable and not self._is_up(port):
            self._later(LIVE_GRACE_S, partial(self._report, port))
        else:
            self._report(port)

    def _is_up(self, port: int) -> bool:
        config, state = self._flags[port]
        if config & _BAD_CONFIG or state & _BAD_STATE:
            return False
        return bool(state & of.OFPPS_LIVE) or not self._sets_live

    def _report(self, *ports: int) -> None:
        for port in ports:
            if port in self._flags and (up := self._is_up(port)) != self.up.get(port):
                self.up[port] = up
                self._changed(port, up, True)


def _is_real(port: int) -> bool:
    return port <= of.OFPP_MAX or port == of.OFPP_LOCAL
