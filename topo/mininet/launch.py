"""What `mn` needs: the custom file, a topology file, and a running Open vSwitch."""

from __future__ import annotations

import json
import os
import re
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import resources
from pathlib import Path

from ezsegway_core.model.errors import InputError, Refusal
from ezsegway_core.model.formats.topology_format import topology_json
from ezsegway_core.model.network import Topology

CUSTOM_FILE = "ezsegway_mininet.py"


def write_files(topology: Topology, folder: Path) -> tuple[Path, Path]:
    """Mininet has a Python of its own, so the custom file is told where ours is."""
    custom, network = folder.absolute() / CUSTOM_FILE, folder.absolute() / "topology.json"
    if "," in str(custom) or "=" in str(custom):
        raise InputError(f"mn cannot take a path with a comma or an equals sign: {folder}")
    source = (resources.files("topo.mininet") / "custom.py").read_text("utf-8")
    folder.mkdir(parents=True, exist_ok=True)
    custom.write_text(source.replace("= sys.executable", f"= {sys.executable!r}", 1), "utf-8")
    network.write_text(json.dumps(topology_json(topology), indent=2))
    return custom, network


def check_free(topology: Topology, port: int) -> None:
    """Refuses before anything is made, if the port or the interfaces' names are taken."""
    for _, name in socket.if_nameindex():
        found = re.fullmatch(r"s([1-9][0-9]*)-eth[0-9]+", name)
        if found and int(found[1]) <= len(topology.switches):
            raise Refusal(
                f"the interface {name} exists, so another Mininet is running or was killed. End "
                "it, or run `mn -c`, which removes every Mininet, bridge and controller here"
            )
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError as error:
        cause = os.strerror(error.errno or 0)
        raise Refusal(f"REST cannot have port {port} ({cause}); give another --port") from None


def mn_command(custom: Path, network: Path, port: int, shape: bool) -> list[str]:
    return [
        *("mn", "--custom", str(custom), "--topo", f"ezsegway,{network}"),
        *("--switch", f"ezsegway,api_port={port}", "--controller", "none"),
        *(("--link", "tc") if shape else ()),
    ]


@contextmanager
def open_vswitch(folder: Path) -> Iterator[dict[str, str]]:
    """The environment that reaches the system's Open vSwitch, or else a private one."""
    env = dict(os.environ)
    if subprocess.run(["ovs-vsctl", "--timeout=5", "show"], capture_output=True).returncode == 0:
        yield env
        return
    env.update(dict.fromkeys(("OVS_RUNDIR", "OVS_LOGDIR", "OVS_DBDIR"), str(folder)))
    database = str(folder / "conf.db")
    with ExitStack() as stack:

        def run(*command: str) -> None:
            subprocess.run(command, env=env, capture_output=True, check=True, timeout=30)

        def start(*command: str) -> subprocess.Popen[bytes]:
            # In a session of its own, so that Ctrl-C at Mininet's prompt does not reach it.
            quiet = ("-vconsole:off", "-vsyslog:off", "--log-file", "--pidfile")
            process = subprocess.Popen([*command, *quiet], env=env, start_new_session=True)
            stack.callback(process.wait)
            stack.callback(process.terminate)
            return process

        run("ovsdb-tool", "create", database)
        start("ovsdb-server", database, f"--remote=punix:{folder}/db.sock")
        run("ovs-vsctl", "--retry", "--no-wait", "init")
        start("ovs-vswitchd", "--disable-system")
        try:
            yield env
        finally:  # takes the datapath's own device away too
            subprocess.run(["ovs-appctl", "exit", "--cleanup"], env=env, capture_output=True)
