"""`python -m local_agent.launcher APP... [flags]`: runs apps on Ryu or os-ken.

It takes the flags of `ryu-manager`, but listens for OpenFlow on loopback unless told otherwise.
"""

from __future__ import annotations

import logging
import os
import re
import signal
import socket
import ssl
import sys
import warnings
from typing import Any


def main() -> None:
    warnings.filterwarnings("ignore", message=r"\s*Eventlet is deprecated")
    # Nothing here needs dnspython, which is the larger part of eventlet's start-up.
    os.environ.setdefault("EVENTLET_NO_GREENDNS", "yes")
    import eventlet

    eventlet.monkey_patch()
    from local_agent import ryu_compat

    conf = _parse_flags(ryu_compat)
    manager = ryu_compat.app_manager.AppManager.get_instance()
    try:
        _check_openflow_socket(conf)
        manager.load_apps(conf.app)
    except (ImportError, ValueError) as error:
        ryu_compat.fail(str(error), ryu_compat.may_pass(error.__cause__))
    if not manager.applications_cls:
        ryu_compat.fail(f"no {ryu_compat.NAME} app in {', '.join(conf.app)}")
    services = manager.instantiate_apps(**manager.create_contexts())
    if ryu_compat.NAME == "ryu" and (web := ryu_compat.load("app.wsgi").start_service(manager)):
        services.append(ryu_compat.hub.spawn(web))

    # A handler may interrupt any green thread, so it does nothing: the signal's byte wakes us.
    woken, waker = socket.socketpair()
    waker.setblocking(False)
    signal.set_wakeup_fd(waker.fileno())
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: None)
    for service in services:
        service.link(lambda _: waker.send(b"\0"))
    while (cause := woken.recv(1)[0]) not in (0, signal.SIGTERM, signal.SIGINT):
        pass  # a signal that another app handles
    with eventlet.Timeout(5, False):
        manager.close()
    logging.shutdown()
    sys.exit(0 if cause else 1)


def _parse_flags(ryu_compat: Any) -> Any:
    from oslo_config import cfg

    log = ryu_compat.load("log")
    ryu_compat.load("flags")
    # The LLDP service brings flags, so it must load before they are parsed. An agent is spared it.
    if re.search("discovery|topology|observe-links", " ".join(sys.argv[1:])):
        ryu_compat.load("topology.switches")
    conf = ryu_compat.cfg.CONF
    conf.register_cli_opt(cfg.MultiStrOpt("app", positional=True, help="module of an app to run"))
    conf.set_default("ofp_listen_host", "127.0.0.1")
    if ryu_compat.NAME == "ryu":
        conf.set_default("wsapi_host", "127.0.0.1")
    try:
        conf(sys.argv[1:], prog="python -m local_agent.launcher", default_config_files=[])
        log.init_log()
    except (cfg.Error, OSError, UnicodeError) as error:
        ryu_compat.fail(str(error), ryu_compat.may_pass(error))
    return conf


def _check_openflow_socket(conf: Any) -> None:
    """Ryu would share a taken port in silence, and drop to plain TCP for want of one TLS flag."""
    tls = bool(conf.ctl_privkey or conf.ctl_cert or conf.ca_certs)
    if tls:
        if not (conf.ctl_privkey and conf.ctl_cert):
            raise ValueError("OpenFlow over TLS needs both --ctl-privkey and --ctl-cert")
        try:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(conf.ctl_cert, conf.ctl_privkey)
            if conf.ca_certs:
                context.load_verify_locations(conf.ca_certs)
        except OSError as error:
            raise ValueError(f"--ctl-privkey, --ctl-cert or --ca-certs: {error}") from error
    port = conf.ofp_ssl_listen_port if tls else conf.ofp_tcp_listen_port
    if not port and (conf.ofp_ssl_listen_port or conf.ofp_tcp_listen_port):
        raise ValueError("--ofp-ssl-listen-port goes with TLS, and --ofp-tcp-listen-port without")
    address = (conf.ofp_listen_host, port or 6653)
    if "/" in address[0]:  # a Unix socket
        return
    try:
        with socket.socket(socket.AF_INET6 if ":" in address[0] else socket.AF_INET) as probe:
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            probe.bind(address)
    except (OSError, OverflowError) as error:
        raise ValueError(
            f"cannot listen for OpenFlow on {address[0]}:{address[1]}: {error}"
        ) from error


if __name__ == "__main__":
    main()
