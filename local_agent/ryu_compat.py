"""Ryu or os-ken, under one set of names. No other module imports either.

The one that is already running the app wins. Otherwise EZSEGWAY_HOST decides, and without it
Ryu, if it is installed. Both run on eventlet.
"""

from __future__ import annotations

import errno
import importlib
import importlib.util
import logging
import os
import ssl
import sys
from typing import Any, Callable, NoReturn

import eventlet
import greenlet

from local_agent import ryu_fix
from local_agent.openflow.connection import Connection
from local_agent.runtime.listener import ListeningSocket

LOG = logging.getLogger(__name__)

_PACKAGES = {"ryu": "ryu", "os-ken": "os_ken"}


_OF_SETTINGS = {
    *(errno.ENOENT, errno.ENOTDIR, errno.EISDIR, errno.ELOOP, errno.ENAMETOOLONG),
    *(errno.EACCES, errno.EPERM, errno.EINVAL, errno.EAFNOSUPPORT),
}


def may_pass(error: BaseException | None) -> bool:
    """Whether it is a fault of the machine, such as a taken port, and not of a setting."""
    is_of_system = isinstance(error, OSError) and not isinstance(error, ssl.SSLError)
    return is_of_system and getattr(error, "errno", None) not in _OF_SETTINGS


def fail(message: str, passing: bool = False) -> NoReturn:
    """Ends the process: with 2 on bad input, or with 1 if it is worth starting again."""
    print("ezsegway:", " ".join(message.split()), file=sys.stderr)
    sys.exit(1 if passing else 2)


def _choose() -> str:
    for name, package in _PACKAGES.items():
        if f"{package}.base.app_manager" in sys.modules:
            return name
    asked = os.environ.get("EZSEGWAY_HOST")
    if asked and asked not in _PACKAGES:
        fail(f"EZSEGWAY_HOST: expected ryu or os-ken, not {asked!r}")
    candidates = [asked] if asked else list(_PACKAGES)
    for name in candidates:
        if importlib.util.find_spec(_PACKAGES[name]):
            return name
    fail(f"{' or '.join(candidates)} must be installed")


NAME = _choose()


def load(module: str) -> Any:
    """A module of the framework, such as "lib.packet"."""
    return importlib.import_module(f"{_PACKAGES[NAME]}.{module}")


def _put_on_eventlet(hub: Any) -> None:
    """os-ken's own threads cannot be killed, so it would never notice that a switch has gone."""

    def run(function: Callable[..., Any], *args: Any, **named: Any) -> Any:
        raise_error = named.pop("raise_error", False)
        try:
            return function(*args, **named)
        except greenlet.GreenletExit:
            return None
        except Exception:
            if raise_error:
                raise
            LOG.exception("a thread failed")
            return None

    def joinall(threads: list[Any]) -> None:
        for thread in threads:
            try:
                thread.wait()
            except greenlet.GreenletExit:
                continue

    hub.spawn = lambda *args, **named: eventlet.spawn(run, *args, **named)
    hub.spawn_after = lambda delay, *args, **named: eventlet.spawn_after(delay, run, *args, **named)
    hub.kill = lambda thread: thread.kill()
    hub.joinall = joinall
    hub.TaskExit = greenlet.GreenletExit
    hub.Timeout = eventlet.Timeout


def _openflow_server(address: Any, serve: Callable[..., None], **tls: Any) -> Any:
    """Ryu's own server uses up its TLS settings on the first connection, and fails all others."""
    if not tls:
        return hub.StreamServer(address, serve)
    context = tls["ssl_ctx"]
    context.load_cert_chain(tls["certfile"], tls["keyfile"])
    if "ca_certs" in tls:
        context.verify_mode = tls["cert_reqs"]
        context.load_verify_locations(tls["ca_certs"])

    def serve_securely(plain: Any, peer: Any) -> None:
        try:
            plain.settimeout(cfg.CONF.socket_timeout)
            secure = context.wrap_socket(plain, server_side=True)
        except OSError as error:
            LOG.warning("TLS with %s failed: %s", peer[0], error)
        else:
            serve(secure, peer)

    return hub.StreamServer(address, serve_securely)


if NAME == "ryu":
    ryu_fix.apply()
    hub = load("lib.hub")
else:
    os.environ.setdefault("OSKEN_HUB_TYPE", "eventlet")  # os-ken 3 and 4 offer a choice
    hub = load("lib.hub")
    _put_on_eventlet(hub)

cfg = load("cfg")
app_manager = load("base.app_manager")
ofp_event = load("controller.ofp_event")
handler = load("controller.handler")
ofproto = load("ofproto.ofproto_v1_3")
parser = load("ofproto.ofproto_v1_3_parser")


def _lasting_server(*args: Any, **named: Any) -> Any:
    server = (_openflow_server if NAME == "ryu" else hub.StreamServer)(*args, **named)
    server.server = ListeningSocket(server.server, "OpenFlow")
    return server


load("controller.controller").StreamServer = _lasting_server

App: Any = app_manager.RyuApp if NAME == "ryu" else app_manager.OSKenApp
set_ev_cls = handler.set_ev_cls
MAIN_DISPATCHER = handler.MAIN_DISPATCHER
DEAD_DISPATCHER = handler.DEAD_DISPATCHER


def _connect_directly(datapath_class: Any) -> None:
    """Makes each datapath's `socket` a Connection. All apps write to that, so their messages keep
    their order. The class is changed in place, since Ryu's constructor names it."""
    construct, send = datapath_class.__init__, datapath_class.send

    def send_directly(datapath: Any, buf: bytes, close_socket: bool = False) -> bool:
        if close_socket or not datapath.send_q:
            return send(datapath, buf, close_socket)
        datapath.socket.write(buf)
        datapath.socket.wait_for_room()
        return True

    datapath_class.__init__ = lambda self, sock, peer: construct(self, Connection(sock), peer)
    datapath_class.send = send_directly


def _skip_unknown_matches(dispatch: Any) -> None:
    """A packet-in or flow-removed can carry a foreign rule's fields. For each one that it does
    not know, the framework would log a traceback, and for some it would drop the switch."""
    parse = dispatch.msg
    kinds = ofproto.OFPT_PACKET_IN, ofproto.OFPT_FLOW_REMOVED

    def parse_or_skip(datapath: Any, version: int, kind: int, *rest: Any) -> Any:
        if version != ofproto.OFP_VERSION or kind not in kinds:
            return parse(datapath, version, kind, *rest)
        try:
            return parser.msg_parser(datapath, version, kind, *rest)
        except Exception as error:
            LOG.debug("%s cannot parse a message of type %d: %r", NAME, kind, error)
            return None

    dispatch.msg = parse_or_skip


_connect_directly(load("controller.controller").Datapath)
_skip_unknown_matches(load("ofproto.ofproto_parser"))
