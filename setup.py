"""Puts the files that the manual names into the wheel. The metadata is in pyproject.toml."""

import shutil
from pathlib import Path

from setuptools import setup
from setuptools.command.build_py import build_py


class BuildWithFiles(build_py):
    def run(self):
        super().run()
        for folder in ("examples", "deploy", "p4"):  # as in MANIFEST.in and topo/shipped_files.py
            target = Path(self.build_lib, "topo", "shipped", folder)
            shutil.rmtree(target, ignore_errors=True)
            shutil.copytree(folder, target, ignore=shutil.ignore_patterns("__pycache__"))


setup(cmdclass={"build_py": BuildWithFiles})
