"""Carries out one switch's part of one run. This is ez-Segway's scheduling (section 4.2).

A step waits for other steps, here or at other switches. Then it goes through the states of
STEP_TRANSITIONS, skipping those for which it has no work. When it is done it gives back its
capacity, and the switches that wait for it get a GoodToMove or a Removing. Each step and each wait
is handled once, so a run costs time linear in its size, apart from the heaps of timers.
"""

from __future__ import annotations

import heapq
from collections import defaultdict, deque
from collections.abc import Iterable
from math import inf

from ezsegway_core.model.entries import Entry
from ezsegway_core.model.states import State, Transitions
from ezsegway_core.protocol.messages import (
    CONTROLLER,
    Envelope,
    InstallUpdate,
    Report,
    Step,
)
from ezsegway_core.protocol.packet_tasks import Task
from ezsegway_core.switch.capacity_account import CapacityAccount
from ezsegway_core.switch.signal_batches import SignalBatches


class StepState(State):
    WAITING = "waiting"
    DELAYED = "delayed"
    """Until the packets on the old path have arrived."""
    RESERVING = "reserving"
    WRITING = "writing"
    SETTLING = "settling"
    """Until packets obey what the switch has confirmed."""
    TASK = "task"
    DONE = "done"


WAITING, DELAYED, RESERVING, WRITING, SETTLING, TASK, DONE = StepState

STEP_TRANSITIONS = Transitions(
    {
        WAITING: {DELAYED, RESERVING, WRITING, SETTLING},
        DELAYED: {RESERVING, WRITING, SETTLING},
        RESERVING: {WRITING, SETTLING},
        WRITING: {SETTLING},
        SETTLING: {WRITING, TASK, DONE},
        TASK: {DONE},
    }
)


class Executor:
    """Call `hear` and `confirm` as things happen, then `advance`, and again at `deadline`.

    A removal that nothing waits for is *unhurried*. While other steps have yet to hear their
    signals the run cannot end anyway, so up to `quick_batch` of these wait to go together.
    """

    def __init__(
        self, switch: str, install: InstallUpdate, now: float, quick_batch: int = 0
    ) -> None:
        self.install = install
        self.writes: list[tuple[Step, Entry]] = []
        """For the queue. Whoever takes them calls `confirm` for each."""
        self.tasks: list[tuple[Step, Task]] = []
        """Steps whose task is due. Whoever takes them calls `finish` for each."""
        self.signals_sent = 0
        self.report_at = now + install.deadlock_timeout_ms
        self._switch = switch
        self._started_at = now
        self._steps = {step.id: step for step in install.steps}
        self.states = dict.fromkeys(self._steps, WAITING)
        self._unfinished = len(self._steps)
        self._account = CapacityAccount(install.budgets, install.steps)
        self._unmet: dict[int, int] = {}
        self._needs_any: set[int] = set()
        self._all_of: dict[int, list[Step]] = defaultdict(list)
        self._any_of: dict[int, list[Step]] = defaultdict(list)
        self._written: dict[int, int] = {}
        self._ready: deque[Step] = deque()
        self._delays: list[tuple[float, int]] = []
        self._settling: list[tuple[float, int]] = []
        self._signals = SignalBatches(install.linger_ms or 0)
        self._unreported: list[tuple[int, float]] = []
        self._reports = 0
        self._quick_batch = quick_batch
        self._unhurried: list[tuple[float, int]] = []  # a heap of when each may go
        self._unhurried_until = -inf  # when all of them may
        self._unheard = len(self._steps)
        self._unmoved = 0
        for step in self._steps.values():
            self._unmoved += CONTROLLER in step.good_to_move
            self._unmet[step.id] = len(step.after) + bool(step.any_of)
            for other in step.after:
                self._all_of[other].append(step)
            for other in step.any_of:
                self._any_of[other].append(step)
                self._needs_any.add(step.id)
            if not self._unmet[step.id]:
                self._ready.append(step)

    def _move(self, step: Step, state: StepState) -> None:
        self.states[step.id] = STEP_TRANSITIONS.move(self.states[step.id], state)

    def hear(self, done: Iterable[int]) -> None:
        """These steps are done, here or elsewhere. To hear of one twice does nothing."""
        for number in done:
            for step in self._all_of.pop(number, ()):
                self._meet_one(step)
            for step in self._any_of.pop(number, ()):
                if step.id in self._needs_any:
                    self._needs_any.remove(step.id)
                    self._meet_one(step)

    def _meet_one(self, step: Step) -> None:
        self._unmet[step.id] -= 1
        if not self._unmet[step.id]:
            self._ready.append(step)

    def confirm(self, number: int, now: float) -> None:
        """The switch has confirmed this step's latest write."""
        self._written[number] += 1
        self._settle(self._steps[number], now)

    def advance(self, now: float) -> None:
        """Does all that can be done now."""
        while True:
            if self._ready:
                self._start(self._ready.popleft(), now)
            elif self._settling and self._settling[0][0] <= now:
                step = self._steps[heapq.heappop(self._settling)[1]]
                if self._written[step.id] < len(step.entries):
                    self._write(step, now)
                elif step.task:
                    self._move(step, TASK)
                    self.tasks.append((step, step.task))
                else:
                    self.finish(step, now)
            elif self._delays and self._delays[0][0] <= now:
                self._reserve(self._steps[heapq.heappop(self._delays)[1]], now)
            elif granted := self._account.grant():
                for step in granted:
                    self._write(step, now)
            elif self._unhurried and self._unhurried_at <= now:
                while self._unhurried and self._unhurried[0][0] <= now:
                    self._reserve(self._steps[heapq.heappop(self._unhurried)[1]], now)
            else:
                return

    def _start(self, step: Step, now: float) -> None:
        self._unheard -= 1
        if step.patience_ms and not (step.removing or step.good_to_move or step.id in self._all_of):
            self._move(step, DELAYED)
            heapq.heappush(self._unhurried, (now + step.delay_ms, step.id))
            self._unhurried_until = max(self._unhurried_until, now + step.delay_ms)
        elif step.delay_ms:
            self._move(step, DELAYED)
            heapq.heappush(self._delays, (now + step.delay_ms, step.id))
        else:
            self._reserve(step, now)

    @property
    def _unhurried_at(self) -> float:
        first_at, first = self._unhurried[0]
        if len(self._unhurried) > self._quick_batch:
            return first_at
        latest_at = first_at + self._steps[first].patience_ms
        return latest_at if self._unheard else min(latest_at, self._unhurried_until)

    def _reserve(self, step: Step, now: float) -> None:
        if step.reserve:
            self._move(step, RESERVING)
            self._account.ask(step)
        else:
            self._write(step, now)

    def _write(self, step: Step, now: float) -> None:
        written = self._written.setdefault(step.id, 0)
        if written < len(step.entries):
            self._move(step, WRITING)
            self.writes.append((step, step.entries[written]))
        else:
            self._settle(step, now)

    def _settle(self, step: Step, now: float) -> None:
        self._move(step, SETTLING)
        heapq.heappush(self._settling, (now + step.settle_ms, step.id))

    def finish(self, step: Step, now: float) -> None:
        self._move(step, DONE)
        self._unfinished -= 1
        self._unreported.append((step.id, now - self._started_at))
        self._account.release(step.release)
        self.hear((step.id,))
        self._signals.add(step, now)
        if CONTROLLER in step.good_to_move:
            self._unmoved -= 1
            if not self._unmoved:
                self.report_at = now

    def signals(self, now: float, busy: bool) -> list[Envelope]:
        """Signals linger only while more may join them; `busy` says that writes are under way."""
        if not self._signals.due_at:
            return []
        horizon = now + (self.install.linger_ms or 0)
        if not self._unfinished:
            horizon = inf
        elif busy or self._timer <= horizon:
            horizon = now
        alone = self.install.linger_ms is None
        envelopes = []
        for switch, _, batch in self._signals.take_due(horizon):
            for kind, done in batch.items():
                for steps in [(number,) for number in done] if alone else [tuple(done)]:
                    envelopes.append(
                        Envelope(switch, kind(self.install.fence, self.install.run, steps))
                    )
        return envelopes

    def report(self, now: float, openflow: int) -> Report:
        self._reports += 1
        self.report_at = now + max(self.install.deadlock_timeout_ms, 1)
        done, self._unreported = tuple(self._unreported), []
        return Report(
            self.install.fence,
            self.install.run,
            self._switch,
            self._reports,
            done,
            self._account.shortages(),
            self.finished,
            self.signals_sent,
            openflow,
        )

    @property
    def finished(self) -> bool:
        return not self._unfinished and not self._signals.due_at

    @property
    def _timer(self) -> float:
        return min(
            self._delays[0][0] if self._delays else inf,
            self._settling[0][0] if self._settling else inf,
        )

    @property
    def deadline(self) -> float:
        unhurried_at = self._unhurried_at if self._unhurried else inf
        return min(self._timer, unhurried_at, self.report_at, *self._signals.due_at.values())
