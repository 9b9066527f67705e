"""Stale, repeated, early and conflicting instructions, at one switch."""

from ezsegway_core.espres.commands import Command
from ezsegway_core.espres.queue import QueueSettings
from ezsegway_core.model.entries import COOKIE, Bucket, Entry
from ezsegway_core.protocol import events
from ezsegway_core.protocol import messages as m
from ezsegway_core.switch import machine as switch_module
from ezsegway_core.switch.machine import SwitchMachine


def entry(priority=1000):
    return Entry(COOKIE, priority, (), (Bucket(1),))


def install(run, fence=1, after=(), priority=1000, oldest=1):
    return m.InstallUpdate(fence, run, oldest, (m.Step(1, after, entries=(entry(priority),)),))


class Switch:
    def __init__(self):
        self.machine = SwitchMachine("a", QueueSettings())
        self.told, self.barriers, self.now = [], [], 0.0
        self.give(events.SwitchConnected("a", 1))

    def give(self, *inputs):
        """Returns what the machine then sends to the switch, but for barriers."""
        for item in inputs:
            is_event = type(item).__module__ == events.__name__
            (self.machine.handle if is_event else self.machine.receive)(item, self.now)
        envelopes, actions = self.machine.poll(self.now)
        self.told = [envelope.message for envelope in envelopes]
        self.barriers += [a for a in actions if isinstance(a, events.Barrier)]
        return [type(a).__name__ for a in actions if not isinstance(a, events.Barrier)]

    def confirm(self):
        return self.give(events.BarrierReplied(*self.barriers.pop(0)))


def test_a_repeated_order_runs_once():
    switch = Switch()
    assert switch.give(install(1), install(1)) == ["Write"]
    switch.confirm()
    assert switch.told[0].finished
    assert switch.give(install(1)) == switch.told == []


def test_an_order_that_a_survey_or_a_later_controller_has_overtaken_is_ignored():
    switch = Switch()
    switch.give(m.Survey(1, 3))
    assert switch.give(install(2)) == []
    assert switch.give(install(1, fence=2)) == ["Write"]
    switch.confirm()
    assert switch.give(install(9)) == switch.give(m.Survey(1, 10)) == []


def test_a_signal_counts_for_its_own_run_even_if_it_comes_first():
    switch = Switch()
    strangers = m.GoodToMove(1, 1, (7,)), m.GoodToMove(1, 3, (7,)), m.GoodToMove(2, 2, (7,))
    assert switch.give(*strangers, install(2, after=(7,)), *strangers) == []
    assert switch.give(install(3, after=(7,), priority=5)) == ["Write"]


def test_two_runs_may_not_change_the_same_rule():
    switch = Switch()
    assert switch.give(install(1, after=(7,)), install(2)) == []
    assert switch.told == [m.Failed(1, 2, "a", False, "another update is changing the same rules")]


def test_a_survey_stops_the_run_and_reads_once_packets_obey_the_last_write():
    switch = Switch()
    switch.give(install(1), install(2, after=(7,), priority=5))
    assert switch.give(m.Survey(1, 3, settle_ms=10), m.GoodToMove(1, 2, (7,))) == []
    assert switch.confirm() == []
    switch.now = switch.machine.deadline
    assert (switch.now, switch.give()) == (10, ["ReadTable"])


def test_a_survey_does_not_wait_for_the_rules_of_other_apps():
    switch = Switch()
    for priority in range(10):
        switch.machine.queue.submit(Command(entry(priority), "a guest"), 0)
    assert "ReadTable" in switch.give(m.Survey(1, 1))


def test_the_table_for_an_earlier_survey_does_not_answer_a_later_one():
    switch = Switch()
    switch.machine.receive(m.Survey(1, 1), 0)
    (read,) = switch.machine.poll(0)[1]
    switch.give(m.Survey(2, 1))
    switch.give(events.TableRead("a", read.id, ()))
    assert switch.told == []


def test_a_run_ends_with_the_connection():
    switch = Switch()
    switch.give(install(1, after=(7,)), events.SwitchConnected("a", 1))
    assert m.Failed(1, 1, "a", False, "its OpenFlow channel went down") in switch.told
    assert switch.give(m.GoodToMove(1, 1, (7,))) == []


def test_early_signals_and_runs_are_bounded(monkeypatch):
    monkeypatch.setattr(switch_module, "MAX_RUNS", 3)
    switch = Switch()
    switch.give(*(m.GoodToMove(1, run, (7,)) for run in range(100, 200)))
    assert len(switch.machine._early) == 3
    switch.give(*(install(run, after=(7,), priority=run) for run in range(1, 5)))
    assert switch.told == [m.Failed(1, 4, "a", False, "it has too many updates at once")]
