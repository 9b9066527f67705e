"""The scheduling disciplines.

Each is worked out once, ahead, as an order for the queues and a few more dependencies. A queue
therefore needs no view of other switches, and is the same in an agent and in the global app.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Callable

from ezsegway_core.espres.arrangement import Arrangement, WorkItem, positions_in
from ezsegway_core.espres.least_table import least_table
from ezsegway_core.espres.shortest_transient import shortest_transient
from ezsegway_core.espres.small_first import small_first_ranks


def arrange(discipline: str, items: Sequence[WorkItem]) -> Arrangement:
    return _DISCIPLINES[discipline](items)


def _fifo(items: Sequence[WorkItem]) -> Arrangement:
    return Arrangement([0] * len(items), range(len(items)), {})


def _small_first(items: Sequence[WorkItem]) -> Arrangement:
    ranks = small_first_ranks(items)
    return _by([item.can_wait * len(ranks) + ranks[item.sub_update] for item in items])


def _started_first(items: Sequence[WorkItem]) -> Arrangement:
    """A rule that follows another of its sub-update goes before any that would start one."""
    started: list[bool] = []
    for item in items:
        own = (other for other in item.after if items[other].sub_update == item.sub_update)
        started.append(any(items[other].writes or started[other] for other in own))
    return _by([2 * item.can_wait + (not late) for item, late in zip(items, started)])


def _by(keys: Sequence[int]) -> Arrangement:
    position = positions_in(sorted(range(len(keys)), key=keys.__getitem__))
    return Arrangement(position, range(len(keys)), {})


_DISCIPLINES: dict[str, Callable[[Sequence[WorkItem]], Arrangement]] = {
    "small-first": _small_first,
    "started-first": _started_first,
    "least-table": least_table,
    "shortest-transient": shortest_transient,
    "fifo": _fifo,
}
