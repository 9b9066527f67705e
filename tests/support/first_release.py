"""Runs an app as the first release has it."""

import subprocess
import sys

import pytest

from benchmarks.harness.global_app import ROOT

FIRST_RELEASE = "f21ad31"


def released_python(directory):
    archive = subprocess.run(["git", "-C", ROOT, "archive", FIRST_RELEASE], capture_output=True)
    if archive.returncode:
        pytest.skip(f"this copy has no git history with the release {FIRST_RELEASE}")
    subprocess.run(["tar", "-xC", directory], input=archive.stdout, check=True)
    python = ["env", "-C", str(directory), f"PYTHONPATH={directory}", sys.executable]
    script = "import local_agent; print(local_agent.__file__)"
    assert str(directory) in subprocess.check_output([*python, "-c", script], text=True)
    return python
