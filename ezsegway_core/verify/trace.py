"""Checks a whole trace."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from ezsegway_core.model.flows import Configuration
from ezsegway_core.model.network import Hop, Topology
from ezsegway_core.model.options import GUARANTEES, Options
from ezsegway_core.model.rules import Change
from ezsegway_core.verify.in_flight import InFlight
from ezsegway_core.verify.replay import Replay
from ezsegway_core.verify.violation import Violation


def verify(
    topology: Topology,
    current: Configuration,
    trace: Sequence[Change],
    target: Configuration | None = None,
    options: Options | None = None,
    *,
    timed: bool = True,
    complete: bool = True,
    guarantee: Sequence[str] = (),
) -> list[Violation]:
    """All that `trace`, in its order of effect, breaks on the way from `current`; earliest first.

    `timed` also follows packets in flight. Turn it off for a trace that has an order but no real
    times; "lossless" and "in-order" then add nothing. `complete` requires the trace to end at
    `target`; turn it off for an update that was stopped. `guarantee` adds to those of `options`.
    """
    if unknown := set(guarantee).difference(GUARANTEES):
        raise ValueError(f"unknown guarantees: {sorted(unknown)}")
    options = options or Options()
    options = replace(options, guarantee=(*options.guarantee, *guarantee))
    start = Replay(topology, current, target, options)
    replay = start.copy()
    found = [violation for change in trace for violation in replay.apply(change)]
    if timed:
        # A fault of the rules themselves hits packets in flight too. Once is enough to say so.
        known = {(v.kind, v.flow) for v in found if v.flow}
        found += (v for v in _in_flight(start, trace, options) if (v.kind, v.flow) not in known)
    if complete:
        found += replay.finish()
    return sorted(found, key=lambda violation: violation.t_ms)


def _in_flight(start: Replay, trace: Sequence[Change], options: Options) -> Iterator[Violation]:
    flight = InFlight(start, trace)
    for flow in flight.flows:
        yield from flight.flow_violations(flow, exactly_once="in-order" in options.guarantee)
    yield from flight.prefix_violations()
    if "lossless" in options.guarantee:
        yield from flight.link_loads().overloads(start.load_limits)


def peak_loads(
    topology: Topology, current: Configuration, trace: Sequence[Change], *, in_flight: bool = False
) -> dict[Hop, int]:
    """The most that each used link carries in any state, or at any time with `in_flight`."""
    replay = Replay(topology, current)
    if in_flight:
        return InFlight(replay, trace).link_loads().peaks()
    for change in trace:
        replay.apply(change)
    return replay.peak_loads
