"""Replays changes of forwarding and finds what they break.

The verifier knows rules and the model, and nothing of how an update was planned.
"""

from ezsegway_core.verify.replay import Replay
from ezsegway_core.verify.trace import peak_loads, verify
from ezsegway_core.verify.violation import Violation, ViolationKind

__all__ = ["Replay", "Violation", "ViolationKind", "peak_loads", "verify"]
