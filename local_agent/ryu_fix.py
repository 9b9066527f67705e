"""Lets Ryu 4.34 import on a current eventlet.

Ryu reads `eventlet.wsgi.ALREADY_HANDLED`, which eventlet dropped after 0.30.2. The launcher calls
`apply`. For `ryu-manager`, `python -m local_agent.ryu_fix` makes the same change in the copy of
Ryu in the current virtual environment.
"""

from __future__ import annotations

import importlib.util
import sys
from pathlib import Path

_BROKEN = "    from eventlet.wsgi import ALREADY_HANDLED\n"
_MENDED = (
    "    import eventlet.wsgi as _wsgi  # changed by ez-Segway: see local_agent.ryu_fix\n"
    "    ALREADY_HANDLED = getattr(_wsgi, 'ALREADY_HANDLED', ())\n"
)


def apply() -> None:
    import eventlet.wsgi

    if not hasattr(eventlet.wsgi, "ALREADY_HANDLED"):
        eventlet.wsgi.ALREADY_HANDLED = ()


def install() -> None:
    spec = importlib.util.find_spec("ryu")
    if spec is None or spec.origin is None:
        sys.exit("Ryu is not installed here.")
    module = Path(spec.origin).resolve().parent / "app" / "wsgi.py"
    if sys.prefix == sys.base_prefix or Path(sys.prefix).resolve() not in module.parents:
        sys.exit(f"{module} is outside this virtual environment: use local_agent.launcher instead.")
    source = module.read_text(encoding="utf-8")
    if _BROKEN in source:
        # A new file, since some installers link this one to a cache that others share.
        mended = module.with_suffix(".new")
        mended.write_text(source.replace(_BROKEN, _MENDED), encoding="utf-8")
        mended.replace(module)


if __name__ == "__main__":
    install()
