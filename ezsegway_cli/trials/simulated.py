"""Trials in the simulator, where the verifier stands in for the probes."""

from __future__ import annotations

from typing import Any

from ezsegway_cli.trials.trial import ALL_AT_ONCE, CENTRALIZED, Progress, Series, Trial
from ezsegway_core.model.distances import Distances
from ezsegway_core.model.rules import Change, changed_rules
from ezsegway_core.model.scenario import Scenario
from ezsegway_core.sim.scenario import simulate
from ezsegway_core.verify import Violation, verify


def simulated_trial(series: Series, contender: str, progress: Progress) -> Trial:
    trial = Trial(contender)
    for number, (current, target) in enumerate(series.steps, 1):
        scenario = Scenario(series.topology, current, target, series.options)
        if contender == ALL_AT_ONCE:
            update, violations = _all_at_once(scenario)
        else:
            mode = "centralized" if contender == CENTRALIZED else "decentralized"
            result = simulate(scenario, number, mode=mode)
            update = {"status": result.status, "reason": result.reason, **result.details}
            if series.is_recorded(contender, number):
                update["timeline"] = result.timeline
            violations = result.faults()
        trial.updates.append(update)
        trial.violations.update(violation.kind for violation in violations)
    progress(f"{contender}: simulated {len(trial.updates)} updates")
    return trial


def _all_at_once(scenario: Scenario) -> tuple[dict[str, Any], list[Violation]]:
    distances = Distances(scenario.topology)
    rules = changed_rules(scenario.current, scenario.target)
    trace = [Change(distances.to_controller(rule.switch), rule) for rule in rules]
    trace.sort(key=lambda change: change.t_ms)
    round_trip_ms = 2 * trace[-1].t_ms if trace else 0.0
    messages = len(rules) + 2 * len({rule.switch for rule in rules})  # with one barrier each
    update = {"status": "completed", "completion_ms": round_trip_ms, "messages": messages}
    return update, verify(scenario.topology, scenario.current, trace, scenario.target)
