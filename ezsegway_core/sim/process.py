"""One simulated process: what the Ryu runtime is to a station on a real machine."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from math import inf

from ezsegway_core.control.jobs import Job
from ezsegway_core.control.leader import Leader
from ezsegway_core.control.report.timeline import timeline_events
from ezsegway_core.control.store import StoreError
from ezsegway_core.model.network import Address
from ezsegway_core.protocol import events
from ezsegway_core.sim.clock import Clock
from ezsegway_core.sim.processor import Cores
from ezsegway_core.switch.station import AgentStation


class Process:
    """A turn takes CPU time. What it sends leaves at its end, and the next turn waits for that."""

    def __init__(
        self,
        station: AgentStation | Leader,
        site: str,
        address: Address,
        clock: Clock,
        perform: Callable[[Process, events.Action], None],
        cores: Cores,
        turn_ms: Callable[[int, int], float],
    ) -> None:
        self.station = station
        self.site = site
        self.address = address
        self.is_alive = True
        self._clock = clock
        self._perform = perform
        self._cores = cores
        self._turn_ms = turn_ms
        self._datagrams = 0
        self._busy_until = -inf
        self._wake_at = inf

    def handle(self, event: events.Event) -> None:
        if self.is_alive:
            self._datagrams += isinstance(event, events.DatagramReceived)
            self.station.handle(event, self._clock.now)
            self.wake(self._clock.now)  # after the other events of this instant

    def wake(self, time: float) -> None:
        time = max(time, self._clock.now, self._busy_until)
        if time < self._wake_at:
            self._wake_at = time
            self._clock.at(time, self._on_timer, time)

    def _on_timer(self, time: float) -> None:
        if self.is_alive and time == self._wake_at:
            self._wake_at = inf
            if self._cores.free_at > time:
                self.wake(self._cores.free_at)
            else:
                self.poll()

    def poll(self) -> None:
        now = self._clock.now
        actions = self.station.poll(now)
        sent = sum(isinstance(action, events.SendDatagram) for action in actions)
        rules = sum(isinstance(action, events.Write) for action in actions)
        cpu_ms, self._datagrams = self._turn_ms(self._datagrams + sent, rules), 0
        if cpu_ms:
            self._busy_until = self._cores.work(max(now, self._busy_until), cpu_ms)
            self._clock.at(self._busy_until, self._send, actions)
        else:
            self._send(actions)
        self.wake(self.station.deadline)

    def _send(self, actions: list[events.Action]) -> None:
        for action in actions if self.is_alive else ():
            self._perform(self, action)


class ControllerProcess(Process):
    """Also runs the controller's jobs, each of which takes `planning_ms` of simulated time."""

    station: Leader
    on_result: Callable[[Job], None]
    on_poll: Callable[[], None]
    planning_ms = 0.0
    _job: Job | None = None
    _ready_at = -inf

    def poll(self) -> None:
        controller, now = self.station.controller, self._clock.now
        self._poll_station()
        while self.is_alive and (job := controller.job):
            if self.planning_ms and job is not self._job:
                self._job, self._ready_at = job, now + self.planning_ms
            if now < self._ready_at:
                self.wake(self._ready_at)
                return
            with suppress(StoreError), self.station.acting(now):
                controller.on_result(job, job.run(), now)
                self.on_result(job)
                self._poll_station()

    def _poll_station(self) -> None:
        super().poll()
        with suppress(StoreError), self.station.acting(self._clock.now) as controller:
            self.on_poll()
            for update, runs in list(controller.database.pending_timelines.items()):
                events = timeline_events(update.timeline, runs)
                controller.database.store_timeline(update, len(runs), events)
