"""What a user has who installed a wheel, and has no checkout."""

import os
import shutil
import subprocess
import sys
import zipfile
from importlib.metadata import version

import pytest

from ezsegway_cli.main import main
from tests.support.manual import ROOT
from topo.shipped_files import FOLDERS


@pytest.mark.skipif(int(version("setuptools").split(".")[0]) < 77, reason="needs setuptools 77")
def test_a_wheel_made_from_the_sdist_has_the_files_that_the_manual_names(tmp_path):
    source, site, home = tmp_path / "source", tmp_path / "site", tmp_path / "home"
    unwanted = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "dist", "results")
    shutil.copytree(ROOT, source, ignore=unwanted)
    subprocess.run([sys.executable, "-m", "build", "--no-isolation"], cwd=source, check=True)
    with zipfile.ZipFile(next(source.glob("dist/*.whl"))) as wheel:
        wheel.extractall(site)
    home.mkdir()
    env = {**os.environ, "PYTHONPATH": str(site)}
    for words in (["examples"], ["plan", "examples/figure1.yaml"]):
        subprocess.run(
            [sys.executable, "-m", "ezsegway_cli", *words], cwd=home, env=env, check=True
        )
    for folder in FOLDERS:
        assert sorted(os.listdir(home / folder)) == sorted(os.listdir(source / folder))
    assert os.access(home / "deploy/connect-bridge.sh", os.X_OK)


def test_an_edited_example_is_kept(tmp_path, capsys):
    assert main(["examples", str(tmp_path)]) == 0
    edited = tmp_path / "examples/figure1.yaml"
    edited.write_text("mine")
    assert main(["examples", str(tmp_path)]) == 0
    assert edited.read_text() == "mine"
    assert (
        capsys.readouterr().err == f"warning: {edited} differs from ours, and was left as it is\n"
    )


def test_ryu_is_not_installed_outside_a_virtual_environment(monkeypatch, capsys):
    monkeypatch.setattr(sys, "base_prefix", sys.prefix)
    assert main(["install-ryu"]) == 1
    assert "python3 -m venv" in capsys.readouterr().out
