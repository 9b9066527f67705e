"""Visits every state that the real switch machines can reach while they run one plan.

A move is one of: a message arrives, for the first time or again; a rule takes effect; a barrier is
answered; a timer fires. Any move may come next, so messages are reordered and repeated at will. One
that never arrives is lost, which is every path's prefix. Packets cross in no time here.

A switch's state is hashed from all that its machine holds, and each of its moves is computed once.
The network's state is then a tuple of small numbers.
"""

from __future__ import annotations

from collections import deque
from copy import deepcopy
from dataclasses import dataclass, field
from typing import NamedTuple

from ezsegway_core.espres.queue import QueueSettings
from ezsegway_core.model.rules import Change
from ezsegway_core.plan.install_updates import install_updates
from ezsegway_core.planning.planner import plan_update
from ezsegway_core.protocol import events
from ezsegway_core.protocol.messages import CONTROLLER, Failed, Report
from ezsegway_core.switch.machine import SwitchMachine
from ezsegway_core.verify import Replay

_NEVER = 1e12  # for the timers that only repeat a report or a barrier
_STATISTICS = {"_unreported", "messages", "signals_sent"}


def _frozen(value):
    if isinstance(value, dict):
        return frozenset((key, _frozen(item)) for key, item in value.items())
    if isinstance(value, set):
        return frozenset(value)
    if isinstance(value, (list, deque, tuple)):
        return tuple(map(_frozen, value))
    if callable(value):  # a way back to its owner
        return None
    if hasattr(value, "__dict__") and "__objclass__" not in vars(value):
        return _frozen({name: v for name, v in vars(value).items() if name not in _STATISTICS})
    return value


@dataclass
class _Switch:
    """A machine, the switch behind it, and all that it has heard and said."""

    machine: SwitchMachine
    now: float = 0.0
    channel: list = field(default_factory=list)
    rules: dict = field(default_factory=dict)
    heard: set = field(default_factory=set)
    said: set = field(default_factory=set)
    outcome: str = ""

    def own_moves(self):
        for place, action in enumerate(self.channel):  # writes may swap, up to a barrier
            if isinstance(action, events.Barrier):
                yield from [("confirm", 0)] * (place == 0)
                break
            yield "effect", place
        if self.machine.deadline < _NEVER / 2:
            yield "timer", 0

    def make(self, move, rule_of):
        kind, subject = move
        if kind == "effect":
            rule = rule_of[self.channel.pop(subject).cause.step]
            self.rules[rule.flow, rule.tag] = rule
            return rule
        if kind == "confirm":
            self.machine.handle(events.BarrierReplied(*self.channel.pop(0)), self.now)
        elif kind == "timer":
            self.now = max(self.now, self.machine.deadline)
        else:
            self.heard.add((kind, subject))
            self.machine.receive(subject, self.now)
        envelopes, actions = self.machine.poll(self.now)
        self.channel += actions
        for to, message in envelopes:
            if to != CONTROLLER:
                self.said.add((to, type(message).__name__, message))
            elif isinstance(message, Failed):
                self.outcome = "failed"
            elif isinstance(message, Report) and message.finished:
                self.outcome = "finished"
        if self.outcome:
            self.now = _NEVER / 4  # when it ended no longer matters
        return None


class Exploration(NamedTuple):
    states: int
    moves: int
    tables: int
    """How many different sets of rules the verifier saw."""
    fault: str | None = None
    path: tuple = ()
    """The shortest run that shows the fault."""


class Explorer:
    def __init__(self, scenario):
        scenario = scenario.wired()
        self.topology = topology = scenario.topology
        self.plan = plan = plan_update(
            topology, scenario.current, scenario.target, scenario.options
        )
        self._rule_of = {operation.id: operation.rule for operation in plan.operations}
        installs = install_updates(plan, topology)
        self._names = list(installs)
        self._place = {name: place for place, name in enumerate(installs)}
        self._moves, self._move_numbers = [], {}
        self._installs = [
            (self._place[name], self._number(("InstallUpdate", order)))
            for name, draft in installs.items()
            for order in [draft._replace(fence=1, run=1, oldest_run=1, deadlock_timeout_ms=_NEVER)]
        ]
        self._switches, self._numbers, self._offers, self._results = [], {}, [], {}
        self._replays = [Replay(topology, plan.current, plan.target, plan.options)]
        self._table_numbers, self._changes = {frozenset(): 0}, {}
        self._written = [{}]

    def _number(self, move):
        if move not in self._move_numbers:
            self._move_numbers[move] = len(self._moves)
            self._moves.append(move)
        return self._move_numbers[move]

    def _intern(self, switch):
        key = _frozen(switch)
        if key not in self._numbers:
            self._numbers[key] = len(self._switches)
            self._switches.append(switch)
            own = [(switch.machine.name, *move) for move in switch.own_moves()]
            offers = [(self._place[to], self._number((k, s))) for to, k, s in (*own, *switch.said)]
            self._offers.append(sorted(offers))
        return self._numbers[key]

    def _result(self, number, move):
        """The switch's next state, the rule that took effect, and whether this was a repeat."""
        switch = deepcopy(self._switches[number])
        is_repeat = self._moves[move] in switch.heard
        rule = switch.make(self._moves[move], self._rule_of)
        self._results[number, move] = result = self._intern(switch), rule, is_repeat
        return result

    def _change(self, table, rule):
        if (table, rule) not in self._changes:
            replay = self._replays[table].copy()
            found = replay.apply(Change(0.0, rule))
            written = {**self._written[table], rule[:3]: rule}
            number = self._table_numbers.setdefault(frozenset(written.values()), len(self._replays))
            if number == len(self._replays):
                self._replays.append(replay)
                self._written.append(written)
            self._changes[table, rule] = number, found
        return self._changes[table, rule]

    def _start(self):
        for name in self._names:
            machine = SwitchMachine(name, QueueSettings(barrier_timeout_ms=_NEVER))
            machine.handle(events.SwitchConnected(name, 1), 0.0)
            yield self._intern(_Switch(machine))

    def explore(self):
        """Breadth first, until the first fault.

        Each move but a repeat uses up a message, write or timer, so no run is endless. Every run
        thus finishes if each state with no such move left is the target, with all switches done.
        """
        start = (*self._start(), 0)
        came_from, frontier, moves = {start: None}, deque([start]), 0

        def result(fault=None, state=None, *last):
            path = list(last)
            while state and came_from[state]:
                state, *step = came_from[state]
                path.insert(0, step)
            steps = (f"{self._names[place]}: {self._moves[move][0]}" for place, move in path)
            return Exploration(len(came_from), moves, len(self._replays), fault, tuple(steps))

        while frontier:
            state = frontier.popleft()
            can_go_on = False
            for offers in (self._installs, *(self._offers[number] for number in state[:-1])):
                for place, move in offers:
                    known = self._results.get((state[place], move))
                    number, rule, is_repeat = known or self._result(state[place], move)
                    moves += 1
                    can_go_on |= not is_repeat
                    if number == state[place]:
                        continue
                    table, found = self._change(state[-1], rule) if rule else (state[-1], ())
                    if found:
                        return result(str(found[0]), state, (place, move))
                    following = (*state[:place], number, *state[place + 1 : -1], table)
                    if following not in came_from:
                        came_from[following] = state, place, move
                        frontier.append(following)
            if not can_go_on and (fault := self._unfinished(state)):
                return result(fault, state)
        return result()

    def _unfinished(self, state):
        switches = [self._switches[number] for number in state[:-1]]
        if stuck := [s.machine.name for s in switches if s.outcome != "finished"]:
            return f"deadlock at {', '.join(stuck)}"
        return next(map(str, self._replays[state[-1]].finish()), None)
