"""A controller for as long as it may lead: the top of the stack, in production and in simulation.

It stops for good when its lease runs out, when an agent tells of a later controller, or when its
store fails. From then on it sends and stores nothing, so two controllers never act at once.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from math import inf
from typing import Callable

from ezsegway_core.control.controller import Controller
from ezsegway_core.control.controller_station import ControllerStation
from ezsegway_core.control.store import Deposed, StoreError
from ezsegway_core.protocol.events import Action, Event


class Leader:
    """A Station. A host makes its other calls on the controller inside `acting`."""

    def __init__(
        self,
        station: ControllerStation,
        on_end: Callable[[], None],
        lease_ends: Callable[[], float] = lambda: inf,
    ) -> None:
        self.station = station
        self.controller = station.controller
        self.machines = station.machines
        self.transport = station.transport
        self.ended: StoreError | None = None
        self._on_end = on_end
        self._lease_ends = lease_ends

    def end(self, why: StoreError) -> None:
        if not self.ended:
            self.ended = why
            self._on_end()

    @contextmanager
    def acting(self, now: float, harmless_to_fail: bool = False) -> Iterator[Controller]:
        """Raises Deposed once it has ended. A failed commit ends it, unless that is harmless."""
        if now >= self._lease_ends():
            self.end(Deposed("its lease in etcd was not renewed in time"))
        if self.ended:
            raise Deposed(str(self.ended))
        try:
            yield self.controller
        except StoreError as error:
            if isinstance(error, Deposed) or not harmless_to_fail:
                self.end(error)
            raise

    def handle(self, event: Event, now: float) -> None:
        self.station.handle(event, now)

    def poll(self, now: float) -> list[Action]:
        with suppress(StoreError), self.acting(now) as controller:
            actions = self.station.poll(now)
            if controller.fenced_by:
                raise Deposed("the agents obey a controller that started later")
        return [] if self.ended else actions

    @property
    def deadline(self) -> float:
        return inf if self.ended else min(self.station.deadline, self._lease_ends())
