"""Writes down each change of forwarding, at the moment when packets begin to obey it."""

from __future__ import annotations

from ezsegway_core.control.context import Context
from ezsegway_core.control.tidy import STRAY
from ezsegway_core.model.rules import Change, Rule
from ezsegway_core.planning.plan import Plan
from ezsegway_core.protocol.events import Write
from ezsegway_core.protocol.switch import Version
from ezsegway_core.sim.clock import Clock


class Recorder:
    """A switch sees ports and cookies. The plan behind a write says which rule that is."""

    def __init__(self, clock: Clock) -> None:
        self.trace: list[Change] = []
        self.plans: list[Plan] = []
        self._clock = clock
        self._rules: dict[Version, dict[int, Rule]] = {}

    def learn(self, context: Context) -> None:
        for run, execution in context.runs.items():
            if (context.fence, run) not in self._rules:
                self.plans.append(execution.plan)
                rules = {step.id: step.rule for step in execution.plan.operations if step.rule}
                self._rules[context.fence, run] = rules

    def on_effect(self, write: Write) -> None:
        rule = self._rules[write.cause.version][write.cause.step]
        # The second entry of a step only takes away the rule's twin of another priority.
        if rule.flow != STRAY and rule.priority == write.entry.priority:
            self.trace.append(Change(self._clock.now, rule))
