"""The first release's name for `ezsegway_core.plan.operations`."""

from ezsegway_core.plan.operations import Operation, Plan

__all__ = ["Operation", "Plan"]
