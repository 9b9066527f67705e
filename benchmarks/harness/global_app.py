"""The global app, and etcd, as processes on loopback."""

import json
import os
import re
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from http.client import HTTPConnection
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest

from ezsegway_cli.client import BASE, Client
from topo.lab.namespace import wait_until

ROOT = Path(__file__).parents[2]
LAUNCHER = (sys.executable, "-m", "local_agent.launcher")

needs_etcd = pytest.mark.skipif(not shutil.which("etcd"), reason="etcd is not installed")


def eventually(check):
    wait_until(check, "the condition", 60)


def free_ports(count):
    with ExitStack() as stack:
        sockets = [stack.enter_context(socket.socket()) for _ in range(count)]
        for each in sockets:
            each.bind(("127.0.0.1", 0))
        return [each.getsockname()[1] for each in sockets]


def certificate(directory, name="server"):
    """A self-signed certificate for 127.0.0.1, and its key."""
    files = directory / f"{name}.pem", directory / f"{name}.key"
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    options = ["-addext", "subjectAltName=IP:127.0.0.1", "-out", files[0], "-keyout", files[1]]
    subprocess.run([*command.split(), *options], check=True, capture_output=True)
    return files


class GlobalApp:
    """`settings` become EZSEGWAY_ variables. `with` starts it, and waits until it serves."""

    def __init__(self, directory, *arguments, command=LAUNCHER, **settings):
        self.port, self.openflow_port, udp = free_ports(3)
        self.database = directory / "state.sqlite"
        self._log_file = directory / f"global-{self.port}.log"
        self._command = [*command, "ryu_apps.global_app", *arguments]
        self._command += [f"--ofp-tcp-listen-port={self.openflow_port}"]
        self._command += ["--ofp-listen-host=127.0.0.1"]
        defaults = {"api": f"127.0.0.1:{self.port}", "listen": f"127.0.0.1:{udp}"}
        settings = {**defaults, "database": self.database, **settings}
        self._env = {k: v for k, v in os.environ.items() if not k.startswith("EZSEGWAY_")}
        self._env.update({f"EZSEGWAY_{name.upper()}": str(v) for name, v in settings.items()})
        self._env["PYTHONPATH"] = str(ROOT)

    def spawn(self):
        with self._log_file.open("w") as log:
            self.process = subprocess.Popen(self._command, env=self._env, stdout=log, stderr=log)

    def __enter__(self):
        self.spawn()
        try:
            eventually(lambda: "REST at" in self.log or self.process.poll() is not None)
            assert self.process.poll() is None, self.log
        except BaseException:
            self.__exit__()
            raise
        self.url = re.search(r"REST at (\S+)", self.log)[1]
        self.client = Client(self.url)
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()

    def refusal(self, status=2):
        """What it says as it refuses to start."""
        self.spawn()
        try:
            assert self.process.wait(60) == status and "Traceback" not in self.log, self.log
        finally:
            self.__exit__()
        return self.log

    @property
    def log(self):
        return self._log_file.read_text()

    @property
    def workers(self):
        """Their process ids."""
        pid = self.process.pid
        return [
            int(child) for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        ]

    def send(self, method, path, body=None, headers=()):
        """`path` is under the API's base, unless it starts with a slash."""
        connection = HTTPConnection(urlsplit(self.url).netloc, timeout=60)
        try:
            content = json.dumps(body) if isinstance(body, (dict, list)) else body
            target = path if path.startswith("/") else f"{BASE}/{path}"
            connection.request(method, target, content, dict(headers))
            response = connection.getresponse()
            text = response.read().decode()
        finally:
            connection.close()
        is_json = text and "json" in response.getheader("Content-Type", "")
        return SimpleNamespace(
            status=response.status,
            headers=response.headers,
            body=json.loads(text) if is_json else text,
        )


def etcd_command(directory, url, peer_port):
    peer = f"http://127.0.0.1:{peer_port}"
    return [
        *("etcd", f"--data-dir={directory}/etcd", "--heartbeat-interval=20"),
        *("--election-timeout=100", f"--initial-cluster=default={peer}"),
        *(f"--listen-client-urls={url}", f"--advertise-client-urls={url}"),
        *(f"--listen-peer-urls={peer}", f"--initial-advertise-peer-urls={peer}"),
    ]


@contextmanager
def running_etcd(directory, *flags, scheme="http"):
    """The process, with a `url`."""
    port, peer_port = free_ports(2)
    url, log_file = f"{scheme}://127.0.0.1:{port}", directory / "etcd.log"
    with log_file.open("w") as log:
        command = [*etcd_command(directory, url, peer_port), *flags]
        process = subprocess.Popen(command, stdout=log, stderr=log)
    try:
        eventually(lambda: "ready to serve client requests" in log_file.read_text())
        process.url = url
        yield process
    finally:
        process.kill()
        process.wait()
