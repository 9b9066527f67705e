"""The CPU time that a station takes."""

from __future__ import annotations

from dataclasses import dataclass

CENTEC_FACTOR = 20.0
"""A guess at the 528 MHz PowerPC of a Centec switch: a fifth of the clock, and a quarter of the
work in each tick."""


@dataclass(frozen=True)
class ProcessorModel:
    """The defaults are what `python -m benchmarks.processor` has measured on real agents."""

    wake_ms: float = 0.21
    datagram_ms: float = 0.09
    """For each that is received or sent."""
    rule_ms: float = 0.055
    agent_factor: float = 1.0
    """A switch's processor takes this many times as long as the controller's."""
    shared_cores: float | None = None
    """All stations share so many cores, as in the lab. Otherwise each has one of its own."""

    def turn_ms(self, datagrams: int, rules: int) -> float:
        return self.wake_ms + datagrams * self.datagram_ms + rules * self.rule_ms


INSTANT = ProcessorModel(0.0, 0.0, 0.0)


class Cores:
    """They serve one turn after the other. More cores serve more turns, but none of them sooner."""

    def __init__(self, count: float = 1.0) -> None:
        self.free_at = 0.0
        self._count = count

    def work(self, now: float, cpu_ms: float) -> float:
        """When a turn that begins now is over."""
        self.free_at = now + cpu_ms / self._count
        return max(self.free_at, now + cpu_ms)
