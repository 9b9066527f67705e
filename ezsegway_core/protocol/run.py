"""The first release's name for `ezsegway_core.switch.executor`. Nothing here imports it."""

from ezsegway_core.switch.executor import Executor as Run

__all__ = ["Run"]
