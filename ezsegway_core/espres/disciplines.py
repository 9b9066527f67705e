"""The scheduling disciplines.

Each is worked out once, ahead, as an order for the queues and a few more dependencies. A queue
therefore needs no view of other switches, and is the same in an agent and in the global app.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Callable

from ezsegway_core.espres.arrangement import Arrangement, WorkItem
from ezsegway_core.espres.least_table import least_table
from ezsegway_core.espres.shortest_transient import shortest_transient
from ezsegway_core.espres.small_first import small_first_ranks


def arrange(discipline: str, jobs: Sequence[WorkItem]) -> Arrangement:
    return _DISCIPLINES[discipline](jobs)


def _fifo(jobs: Sequence[WorkItem]) -> Arrangement:
    return Arrangement([0] * len(jobs), range(len(jobs)), {})


def _small_first(jobs: Sequence[WorkItem]) -> Arrangement:
    ranks = small_first_ranks(jobs)
    return _by([job.can_wait * len(ranks) + ranks[job.sub_update] for job in jobs])


def _started_first(jobs: Sequence[WorkItem]) -> Arrangement:
    """A rule that follows another of its sub-update goes before any that would start one."""
    started: list[bool] = []
    for job in jobs:
        own = (other for other in job.after if jobs[other].sub_update == job.sub_update)
        started.append(any(jobs[other].writes or started[other] for other in own))
    return _by([2 * job.can_wait + (not late) for job, late in zip(jobs, started)])


def _by(keys: Sequence[int]) -> Arrangement:
    position = [0] * len(keys)
    for place, index in enumerate(sorted(range(len(keys)), key=keys.__getitem__)):
        position[index] = place
    return Arrangement(position, range(len(keys)), {})


_DISCIPLINES: dict[str, Callable[[Sequence[WorkItem]], Arrangement]] = {
    "small-first": _small_first,
    "started-first": _started_first,
    "least-table": least_table,
    "shortest-transient": shortest_transient,
    "fifo": _fifo,
}
