"""The tutorial's commands, as they stand in the manual."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.manual import blocks


@pytest.mark.ovs
def test_the_tutorial(tmp_path):
    env = {**os.environ, "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    lab = None
    try:
        for block in blocks("docs/tutorial.md", "sh"):
            if block.startswith("ezsegway lab up"):
                command = [*block.split(), "--port", "0", "--json"]
                lab = subprocess.Popen(command, cwd=tmp_path, env=env, stdout=subprocess.PIPE)
                env["EZSEGWAY_URL"] = json.loads(lab.stdout.readline())["url"]
            else:
                shell = ["bash", "-ec", block]
                subprocess.run(shell, cwd=tmp_path, env=env, stdin=subprocess.DEVNULL, check=True)
        flows = subprocess.check_output(["ezsegway", "flows", "--json"], env=env)
    finally:
        if lab:
            lab.terminate()
            lab.communicate()
    paths = {flow["id"]: flow["path"] for flow in json.loads(flows)["flows"]}
    assert paths == {"red": ["s1", "s3"], "blue": ["s1", "s2", "s3"], "green": ["s2", "s1"]}
    assert (tmp_path / "triangle.html").stat().st_size
