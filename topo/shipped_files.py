"""Where the folders are that the manual names, in a checkout or in an installed package."""

from pathlib import Path

FOLDERS = ("examples", "deploy", "p4")
_INSTALLED = Path(__file__).resolve().with_name("shipped")  # setup.py fills it
ROOT = _INSTALLED if _INSTALLED.is_dir() else _INSTALLED.parents[1]
