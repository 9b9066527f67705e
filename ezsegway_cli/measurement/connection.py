"""A plain OpenFlow 1.3 connection, beside those of the switch's controllers."""

from __future__ import annotations

import os
import re
import socket
import struct
from collections.abc import Callable
from itertools import count
from typing import Any

from ezsegway_core.model.errors import InputError, Refusal
from ezsegway_core.model.formats.topology_format import parse_address
from ezsegway_core.model.update_status import UpdateStatus
from local_agent import ryu_compat
from local_agent.ryu_compat import ofproto as of
from local_agent.ryu_compat import parser

REPLY_S = 10.0
CALL_S = 60.0
"""How long to wait for a switch to call."""

_HEADER = struct.Struct("!BBHI")
DATAPATH = ryu_compat.load("ofproto.ofproto_protocol").ProtocolDesc(of.OFP_VERSION)
"""All that the framework's message classes need of a switch."""


def open_socket(target: str, note: Callable[[str], None]) -> socket.socket:
    """`target` is written as for Open vSwitch's tools."""
    kind, colon, rest = target.partition(":")
    if not colon:
        folder = os.environ.get("OVS_RUNDIR", "/var/run/openvswitch")
        kind, rest = "unix", os.path.join(folder, f"{target}.mgmt")
    try:
        if kind == "unix":
            return _connect_locally(rest)
        if kind == "tcp":
            stream = socket.create_connection(parse_address(rest), REPLY_S)
        elif kind == "ptcp" and (found := re.fullmatch(r"(\d+)(?::(.+))?", rest)):
            stream = _accept(parse_address(f"{found[2] or '127.0.0.1'}:{found[1]}"), note)
        else:
            raise ValueError
    except ValueError:
        forms = "a bridge, unix:PATH, tcp:HOST:PORT or ptcp:PORT[:HOST]"
        raise InputError(f"SWITCH: expected {forms}, not {target!r}") from None
    except OSError as error:
        raise Refusal(
            f"no OpenFlow connection with {kind}:{rest}: {error}", UpdateStatus.FAILED
        ) from None
    stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return stream


def _connect_locally(path: str) -> socket.socket:
    stream = socket.socket(socket.AF_UNIX)
    try:
        stream.settimeout(REPLY_S)
        stream.connect(path)
    except OSError:
        stream.close()
        raise
    return stream


def _accept(address: tuple[str, int], note: Callable[[str], None]) -> socket.socket:
    family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
    with socket.create_server(address, family=family) as listener:
        note(f"Waiting for the switch to connect to port {address[1]}.")
        listener.settimeout(CALL_S)
        return listener.accept()[0]


class Connection:
    """It claims no role and changes no setting, so the switch's controllers notice nothing."""

    def __init__(self, stream: socket.socket) -> None:
        stream.settimeout(REPLY_S)
        self.socket = stream
        self._xids = count(1)
        self._input = b""
        self.send(parser.OFPHello(DATAPATH))
        self.dpid = int.from_bytes(self.ask(parser.OFPFeaturesRequest(DATAPATH))[:8], "big")

    def send(self, message: Any, xid: int | None = None) -> int:
        message.set_xid(next(self._xids) if xid is None else xid)
        message.serialize()
        self.socket.sendall(message.buf)
        return message.xid

    def ask(self, request: Any) -> bytes:
        """The body of the reply."""
        xid = self.send(request)
        while xid not in (replies := self.receive()):
            pass
        return replies[xid]

    def receive(self) -> dict[int, bytes]:
        """Waits for data, and returns the replies in it by xid. An error raises Refusal."""
        try:
            data = self.socket.recv(2**16)
        except OSError as error:
            raise Refusal(f"the switch does not answer: {error}", UpdateStatus.FAILED) from None
        if not data:
            raise Refusal(
                "the switch has closed the connection; is OpenFlow 1.3 on?", UpdateStatus.FAILED
            )
        self._input += data
        replies = {}
        while len(self._input) >= _HEADER.size:
            version, kind, size, xid = _HEADER.unpack_from(self._input)
            if size < _HEADER.size or (version != of.OFP_VERSION and kind != of.OFPT_HELLO):
                raise Refusal("the switch does not speak OpenFlow 1.3", UpdateStatus.FAILED)
            if len(self._input) < size:
                break
            body, self._input = self._input[_HEADER.size : size], self._input[size:]
            if kind == of.OFPT_ERROR:
                raise Refusal(f"the switch has refused: {_error_name(body)}", UpdateStatus.FAILED)
            if kind == of.OFPT_ECHO_REQUEST:
                self.send(parser.OFPEchoReply(DATAPATH, body), xid)
            elif kind in (of.OFPT_FEATURES_REPLY, of.OFPT_MULTIPART_REPLY, of.OFPT_BARRIER_REPLY):
                replies[xid] = body
        return replies


def _error_name(body: bytes) -> str:
    kind, code = int.from_bytes(body[:2], "big"), int.from_bytes(body[2:4], "big")
    return f"{of.ofp_error_type_to_str(kind)}, {of.ofp_error_code_to_str(kind, code)}"
