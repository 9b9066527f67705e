"""The scheduling disciplines.

Each is worked out once, ahead, as an order for the queues and a few more dependencies. A queue
therefore needs no view of other switches, and is the same in an agent and in the global app.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from typing import Any, Callable

from ezsegway_core.espres.jobs import Arrangement, Job
from ezsegway_core.espres.least_table import least_table
from ezsegway_core.espres.shortest_transient import shortest_transient


def arrange(discipline: str, jobs: Sequence[Job]) -> Arrangement:
    return _DISCIPLINES[discipline](jobs)


def _fifo(jobs: Sequence[Job]) -> Arrangement:
    return Arrangement([0] * len(jobs), range(len(jobs)), {})


def _small_first(jobs: Sequence[Job]) -> Arrangement:
    """The sub-update with the least work left. A rule weighs as much as its switch has to do."""
    load = Counter(job.switch for job in jobs if job.writes)
    weights = [load[job.switch] if job.writes and not job.can_wait else 0 for job in jobs]
    work: dict[Hashable, int] = defaultdict(int)
    for job, weight in zip(jobs, weights):
        work[job.sub_update] += weight
    done = _work_before(jobs, weights)
    return _by([(job.can_wait, work[job.sub_update] - before) for job, before in zip(jobs, done)])


def _started_first(jobs: Sequence[Job]) -> Arrangement:
    """A rule that follows another of its sub-update goes before any that would start one."""
    done = _work_before(jobs, [job.writes for job in jobs])
    return _by([(job.can_wait, not before) for job, before in zip(jobs, done)])


def _work_before(jobs: Sequence[Job], weights: Sequence[int]) -> list[int]:
    """What each job's sub-update has done when the job is ready. It may have done more."""
    done = [0] * len(jobs)
    for index, job in enumerate(jobs):
        if own := [other for other in job.after if jobs[other].sub_update == job.sub_update]:
            done[index] = sum([weights[other] for other in own]) + min([done[o] for o in own])
    return done


def _by(keys: Sequence[Any]) -> Arrangement:
    order = [0] * len(keys)
    for place, index in enumerate(sorted(range(len(keys)), key=keys.__getitem__)):
        order[index] = place
    return Arrangement(order, range(len(keys)), {})


_DISCIPLINES: dict[str, Callable[[Sequence[Job]], Arrangement]] = {
    "small-first": _small_first,
    "started-first": _started_first,
    "least-table": least_table,
    "shortest-transient": shortest_transient,
    "fifo": _fifo,
}
