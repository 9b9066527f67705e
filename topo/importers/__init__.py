"""Networks and flows in other people's formats.

No importer guesses silently: each takes a `Warn`, and tells it what had to be assumed.
"""

from __future__ import annotations

import logging
from collections.abc import Callable

Warn = Callable[[str], None]
log_warning: Warn = logging.getLogger(__name__).warning
