import json
from math import inf
from random import Random

import pytest

from ezsegway_core.espres.commands import Effect
from ezsegway_core.espres.queue import QueueSettings, SwitchQueue
from ezsegway_core.espres.sub_update_scheduler import SubUpdateScheduler
from ezsegway_core.espres.sub_updates import Mod, SubUpdate
from ezsegway_core.model.errors import InputError, Refusal
from ezsegway_core.model.options import DISCIPLINES
from ezsegway_core.protocol import events
from ezsegway_core.sim.clock import Clock
from ezsegway_core.sim.simulated_switch import SimulatedSwitch, SwitchModel
from tests.espres.switches import entry

BAD_PORT = 99


def mod(switch, number, port=1, after=()):
    made = entry(number, port)
    return Mod(switch, made, made.key, Effect.PUT if port else Effect.REMOVE, after)


class Rig:
    """The scheduler on simulated switches a, b and c, which hold the rules `held`."""

    def __init__(self, size=None, held=(), settle_ms=0, seed=0, threshold=2):
        self.clock, self.effects, self.queues, self.switches = Clock(), [], {}, {}
        self.scheduler = SubUpdateScheduler(self.queues.get, lambda _: settle_ms)
        self._wake_at = None
        for name in "abc":
            model = SwitchModel(100, 0.9, size, lag_ms=settle_ms)
            switch = SimulatedSwitch(name, model, self.clock, Random(seed), self.effects.append)
            switch.table = {entry(n).key: entry(n) for n in held}
            switch.refuses = lambda e: "bad port" if e.buckets[0].port == BAD_PORT else None
            self.switches[name] = switch
            self.queues[name] = SwitchQueue(name, QueueSettings(threshold))
            self.handle(events.SwitchConnected(name, 1, frozenset(), size, tuple(switch.table)))

    def submit(self, *sub_updates, discipline="small-first", **named):
        given = [SubUpdate(mods, **named) for mods in sub_updates]
        update = self.scheduler.submit(given, discipline, self.clock.now)
        self.poll()
        return update

    def handle(self, event):
        self.queues[event.switch].handle(event, self.clock.now)
        self.poll()

    def poll(self):
        now = self.clock.now
        self.scheduler.poll(now)
        for queue in self.queues.values():
            for action in queue.poll(now):
                self.switches[action.switch].accept(action, self.handle)
            for outcome in queue.take_outcomes():
                self.scheduler.hear(outcome, now)
                self.clock.at(now, self.poll)
        if self._wake_at != self.scheduler.deadline < inf:
            self._wake_at = self.scheduler.deadline
            self.clock.at(self._wake_at, self.poll)

    def run(self):
        self.clock.run()
        return [(write.switch, write.entry.match[0][1]) for write in self.effects]


def statuses(update):
    return [[ticket.status for ticket in group] for group in update.sub_updates]


def test_a_mod_waits_until_packets_obey_those_it_depends_on():
    for seed in range(10):
        rig = Rig(settle_ms=200, seed=seed)
        update = rig.submit([mod("c", 1), mod("b", 1, after=[0]), mod("a", 1, after=[1])])
        assert rig.run() == [("c", 1), ("b", 1), ("a", 1)]
        assert update.status == "completed" and rig.clock.now > 600


def test_a_failure_skips_its_dependents_and_nothing_else():
    rig = Rig()
    chain = [mod("a", 1, BAD_PORT), mod("b", 1, after=[0]), mod("c", 1, after=[1]), mod("c", 2)]
    update = rig.submit(chain, [mod("a", 3)])
    assert sorted(rig.run()) == [("a", 3), ("c", 2)]
    assert statuses(update) == [["failed", "skipped", "skipped", "confirmed"], ["confirmed"]]
    assert (update.status, update.error) == ("failed", "bad port")


def test_a_status_prints_and_goes_into_json_as_its_word():
    rig = Rig()
    update = rig.submit([mod("a", 1)])
    rig.run()
    ((ticket,),) = update.sub_updates
    for status, word in ((update.status, "completed"), (ticket.status, "confirmed")):
        assert (str(status), f"{status}", json.dumps(status)) == (word, word, f'"{word}"')


def test_an_urgent_update_passes_a_backlog():
    rig = Rig()
    rig.submit(*([mod("a", n)] for n in range(50)))
    rig.submit([mod("a", 100)], priority=9, slice="security")
    assert rig.run().index(("a", 100)) == 2


def test_a_later_change_wins_though_the_earlier_still_waits_for_another_switch():
    rig = Rig()
    first = rig.submit([mod("b", 1), mod("a", 1, 1, after=[0])])
    second = rig.submit([mod("a", 1, 2)], priority=9)
    assert rig.run() == [("b", 1), ("a", 1)]
    assert list(rig.switches["a"].table.values()) == [entry(1, 2)]
    assert statuses(first) + statuses(second) == [["confirmed", "overtaken"], ["confirmed"]]


def test_a_wildcard_keeps_its_place_among_all_of_its_switch():
    rig = Rig(threshold=50)
    wildcard = Mod("a", entry(7), None, Effect.EDIT)
    rig.submit([mod("b", 1), mod("a", 1, after=[0])], [wildcard])
    rig.submit([mod("a", 2)], priority=9)
    assert [number for switch, number in rig.run() if switch == "a"] == [1, 7, 2]


def test_cancelling_skips_what_has_not_been_sent():
    rig = Rig()
    update = rig.submit(*([mod("a", n), mod("b", n, after=[0])] for n in range(3)))
    rig.scheduler.cancel(update, 0)
    assert rig.run() == [("a", 0), ("a", 1)]
    assert statuses(update) == [["confirmed", "skipped"]] * 2 + [["skipped", "skipped"]]


def test_a_switch_that_has_gone_fails_its_mods():
    rig = Rig()
    update = rig.submit([mod("a", 1), mod("b", 1, after=[0])])
    del rig.queues["b"]
    rig.run()
    assert (update.status, update.error) == ("failed", "its switch is not connected")


def test_a_dependency_must_come_earlier():
    with pytest.raises(InputError, match=r"sub_updates\[0\].mods\[0\].after"):
        Rig().submit([mod("a", 1, after=[1]), mod("a", 2, after=[0])])


def test_what_cannot_fit_is_refused_ahead_counting_rules_held_and_promised():
    rig = Rig(size=4, held=[1, 2])
    rig.submit([mod("b", 3), mod("a", 3, after=[0])])
    with pytest.raises(Refusal, match="switch a has room for 2 more rules, and needs room for 3"):
        rig.submit([mod("c", 9)], [mod("a", 4), mod("a", 5)])
    assert rig.run() == [("b", 3), ("a", 3)]


def test_the_order_gives_way_so_that_a_full_table_can_be_rewritten():
    rig = Rig(size=3, held=[1, 2, 3])
    update = rig.submit(*([mod("a", n)] for n in (4, 5, 6)), *([mod("a", n, 0)] for n in (1, 2, 3)))
    rig.run()
    assert update.status == "completed"
    assert set(rig.switches["a"].table.values()) == {entry(4), entry(5), entry(6)}


@pytest.mark.parametrize("discipline", DISCIPLINES)
@pytest.mark.parametrize("seed", range(30))
def test_whatever_is_admitted_completes_in_order_and_fits(discipline, seed):
    dice = Random(seed)
    rig = Rig(dice.choice([5, 7, None]), range(4), dice.choice([0, 15]), seed)
    expected = {name: dict(switch.table) for name, switch in rig.switches.items()}
    updates = []
    for _ in range(6):
        sub_updates = [
            [
                mod(dice.choice("abc"), dice.randrange(10), dice.randrange(3), after)
                for place in range(dice.randint(1, 4))
                for after in [dice.sample(range(place), dice.randint(0, place))]
            ]
            for _ in range(dice.randint(1, 6))
        ]
        try:
            updates.append(
                rig.submit(*sub_updates, discipline=discipline, priority=dice.randrange(3))
            )
        except Refusal:
            continue
        for each in (each for mods in sub_updates for each in mods):
            expected[each.switch][each.key] = each.message
        rig.clock.run(limit_ms=dice.uniform(0, 60))
    rig.run()
    assert [update.error or update.status for update in updates] == ["completed"] * len(updates)
    for name, switch in rig.switches.items():
        assert switch.table == {key: e for key, e in expected[name].items() if e.buckets}
    for group in (group for update in updates for group in update.sub_updates):
        assert all(group[i].finished_at <= t.finished_at for t in group for i in t.mod.after)
