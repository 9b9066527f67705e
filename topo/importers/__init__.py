"""Reads networks and flows in other people's formats: GraphML, GML, Rocketfuel, topohub and CSV.

`topo.files` picks the importer, which returns a `Topology` or a `Configuration`. Start with
`graphs`, which converts a NetworkX graph. No importer guesses silently: each takes a `Warn`, and
tells it what had to be assumed.
"""

from __future__ import annotations

import logging
from collections.abc import Callable

Warn = Callable[[str], None]
log_warning: Warn = logging.getLogger(__name__).warning
