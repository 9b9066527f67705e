"""Every order, loss and repeat of messages on the paper's figures."""

from dataclasses import replace

import pytest

from benchmarks.harness.examples import example
from benchmarks.harness.explorer import Explorer
from benchmarks.harness.rig import scenario
from ezsegway_core.model.options import Options
from ezsegway_core.switch.capacity_account import CapacityAccount
from ezsegway_core.switch.executor import Executor
from ezsegway_core.switch.machine import SwitchMachine

TWO_SIGNALS = scenario({"red": "ad"}, {"red": "abcd"}, links=["ad", "ab", "bc", "cd"])


@pytest.mark.parametrize("signalling", ["direct", "hop-by-hop"])
@pytest.mark.parametrize("figure", ["1", "2", "3", "4a", "4b", "5"])
def test_no_order_is_unsafe_or_gets_stuck(figure, signalling):
    options = Options(signalling=signalling)
    explorer = Explorer(replace(example(f"figure{figure}"), options=options))
    found = explorer.explore()
    assert (found.fault, found.path) == (None, ())
    assert found.states > found.tables > len(explorer.plan.rules)


def ignore_capacity(patch):
    patch.setattr(Executor, "_reserve", Executor._write)


def ignore_ranks(patch):
    def grant(self):
        for step in reversed(self._asking.values()):
            if all(amount <= self._free[resource] for resource, amount in step.reserve):
                self._take(step)
                return [step]
        return []

    patch.setattr(CapacityAccount, "grant", grant)


def count_a_repeated_signal_twice(patch):
    def hear(self, done):
        for step in [step for number in done for step in self._all_of.get(number, ())]:
            if self._unmet[step.id]:
                self._meet_one(step)

    patch.setattr(Executor, "hear", hear)


def drop_early_signals(patch):
    def on_signal(self, signal):
        if run := self._runs.get((signal.fence, signal.run)):
            run.hear(signal.steps)

    patch.setattr(SwitchMachine, "_on_signal", on_signal)


def skip_the_barrier(patch):
    write = Executor._write

    def hasty(self, step, now):
        write(self, step, now)
        if step.entries:
            self._written[step.id] = len(step.entries)
            write(self, step, now)

    patch.setattr(Executor, "_write", hasty)
    patch.setattr(Executor, "confirm", lambda *_: None)


@pytest.mark.parametrize(
    ("plant", "case", "fault"),
    [
        (ignore_capacity, example("figure2"), "overload"),
        (ignore_ranks, example("figure5"), "deadlock"),
        (count_a_repeated_signal_twice, TWO_SIGNALS, "black-hole"),
        (drop_early_signals, example("figure4a"), "deadlock"),
        (skip_the_barrier, example("figure4a"), "black-hole"),
    ],
)
def test_a_planted_bug_is_found(plant, case, fault, monkeypatch):
    plant(monkeypatch)
    found = Explorer(case).explore()
    assert (found.fault or "").startswith(fault)
    assert found.path
