"""Packs the agent and its libraries for a switch with no internet and any CPU.

The archive holds no compiled code. The switch brings Python 3.9 or later and greenlet.
"""

from __future__ import annotations

import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
TOP = "ezsegway-agent"
OURS = [
    "LICENSE",
    "deploy/agent.conf",
    "deploy/ezsegway-agent.service",
    "local_agent",
    "ezsegway_core/__init__.py",
    "ezsegway_core/espres",
    "ezsegway_core/model",
    "ezsegway_core/protocol",
    "ezsegway_core/switch",
]
# What the agent and its part of os-ken import. os-ken's other requirements serve BGP and OVSDB.
LIBRARIES = ["eventlet", "msgpack", "netaddr", "oslo.config", "packaging"]
LEFT_OUT = {"__pycache__", "bin", "tests", "greenlet"}
COMPILED = {".so", ".pyd", ".dylib", ".exe"}


def install(target: Path, *arguments: str) -> None:
    oldest = ["--python-version=3.9", "--only-binary=:all:"]
    quiet = ["-q", "--no-compile", "--no-warn-conflicts", "--root-user-action=ignore"]
    pip = [sys.executable, "-m", "pip", "install", f"--target={target}"]
    if subprocess.run([*pip, *oldest, *quiet, *arguments]).returncode:
        sys.exit("pip could not fetch the agent's libraries")


def portable(member: tarfile.TarInfo) -> tarfile.TarInfo | None:
    """msgpack and PyYAML fall back on plain Python without their extensions."""
    path = Path(member.name)
    if path.name.partition("-")[0] in LEFT_OUT or path.suffix in COMPILED:
        return None
    member.uid = member.gid = 0
    member.uname = member.gname = "root"
    member.mode = 0o755 if member.isdir() else 0o644
    return member


def main(archive: Path) -> None:
    archive.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        libraries, packed = Path(scratch, "libraries"), Path(scratch, archive.name)
        install(libraries, *LIBRARIES)
        install(libraries, "--no-deps", "os-ken")
        with tarfile.open(packed, "w:gz") as tar:
            tar.add(libraries, TOP, filter=portable)
            for name in OURS:
                tar.add(ROOT / name, f"{TOP}/{name}", filter=portable)
        shutil.move(packed, archive)
    print(f"{archive}: {archive.stat().st_size / 1e6:.1f} MB")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
