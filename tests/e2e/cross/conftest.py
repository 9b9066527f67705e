from __future__ import annotations

import os
import subprocess
from pathlib import Path

import pytest

from topo.lab import why_unavailable

ROOT = Path(__file__).resolve().parents[3]
ARCHIVE = ROOT / "dist" / "ezsegway-agent.tar.gz"


@pytest.fixture(scope="session")
def arch() -> str:
    return os.environ.get("ARCH", "s390x")


@pytest.fixture(scope="session")
def system(request: pytest.FixtureRequest, arch: str) -> Path:
    """Only `make test-cross` asks for it, and then a missing part is a failure."""
    if request.config.getoption("markexpr") != "cross":
        pytest.skip("it needs qemu and a Python for another CPU, so only `make test-cross` runs it")
    directory = ROOT / "build" / "cross" / arch
    for needed in (directory / "python", ARCHIVE):
        if not needed.exists():
            pytest.fail(f"{needed} is missing: run `make test-cross`", pytrace=False)
    if obstacle := why_unavailable():
        pytest.fail(obstacle, pytrace=False)
    return directory


@pytest.fixture(scope="session")
def bundle(system: Path, tmp_path_factory: pytest.TempPathFactory) -> Path:
    directory = tmp_path_factory.mktemp("opt")
    subprocess.run(["tar", "-xzf", ARCHIVE, "-C", directory], check=True)
    return directory / "ezsegway-agent"


@pytest.fixture(scope="session")
def python(system: Path, bundle: Path) -> list[str]:
    """A command that sees the bundle, the standard library and greenlet, and nothing else."""
    path = f"PYTHONPATH={bundle}:{system}/root/usr/lib/python3/dist-packages"
    # Without cached bytecode, every start would compile everything under emulation.
    unset = ["-u", "PYTHONDONTWRITEBYTECODE", "-u", "EZSEGWAY_HOST"]
    # -C keeps the checkout off the path. -S does so for this machine's packages, which qemu shows.
    return ["env", "-C", str(bundle), *unset, path, str(system / "python"), "-S"]
