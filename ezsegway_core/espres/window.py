"""Decides how many flow-mods may be at a switch without a barrier reply.

Too few leave the switch idle, and too many can no longer be reordered. The ESPRES paper fixes this
threshold at 2. `AdaptiveWindow` follows the round trips of barriers, in constant time for each.
"""

from __future__ import annotations

from collections import deque
from math import inf

DISTANT_FIRST_SIZE = 4096
"""Enough for 20,000 rules a second at 200 ms."""
NEAR_FIRST_SIZE = 4
"""Beside the switch a round trip costs nothing, so the switch must first show that it is fast."""
QUICK_SIZE = 64
"""Up to this, it opens at once to what its replies show. Beyond, it doubles each round trip."""
MIN_SIZE = 2
MAX_SIZE = 65_536
SLACK_MS = 10.0
PROOF = 3
"""So many late replies in a row prove a switch slow. Fewer may be a hiccup."""
MEMORY = 64
"""For so many replies, a switch gets credit for the best speed that it has shown."""


class Window:
    """A fixed threshold. With two barriers in it, the switch works while one is answered."""

    def __init__(self, size: int) -> None:
        self.size = size

    def next_batch(self) -> int:
        """The most flow-mods that the next barrier should cover."""
        return max(1, self.size // 2)

    def observe(self, rules: int, depth: int, round_trip_ms: float) -> None:
        """A barrier behind `rules` flow-mods is answered. It left with `depth` in flight."""


class AdaptiveWindow(Window):
    """Holds what the switch can do in one and a half round trips, as TCP Vegas does for a path.

    Distance delays all replies alike. A slow switch delays a reply by the rules ahead of it.
    """

    def __init__(self, is_distant: bool) -> None:
        super().__init__(DISTANT_FIRST_SIZE if is_distant else NEAR_FIRST_SIZE)
        self._base_ms = inf
        self._late = 0
        self._speeds: deque[float] = deque(maxlen=MEMORY)
        self._probe = 1

    def next_batch(self) -> int:
        # The first barriers come close together, to tell the distance from the speed.
        batch = min(self._probe, max(1, self.size // 4))
        self._probe = min(2 * self._probe, MAX_SIZE)
        return batch

    def observe(self, rules: int, depth: int, round_trip_ms: float) -> None:
        # A lone rule measures the distance afresh, in case the path has grown longer.
        self._base_ms = round_trip_ms if depth == 1 else min(self._base_ms, round_trip_ms)
        allowed_ms = 1.5 * self._base_ms + SLACK_MS
        self._speeds.append(depth / max(round_trip_ms, 1e-3))
        if round_trip_ms > allowed_ms:
            self._late += 1
            if self._late >= PROOF:
                # By its best of late: a reply behind few rules says little of how many it can take.
                fitting = int(max(self._speeds) * allowed_ms)
                self.size = max(MIN_SIZE, min(self.size, fitting))
        else:
            self._late = 0
            if 2 * depth > self.size:
                self.size = min(self.size + rules, 2 * depth, MAX_SIZE)
            self.size = max(self.size, min(QUICK_SIZE, int(self._speeds[-1] * SLACK_MS)))
