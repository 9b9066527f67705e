"""The two things that a pipeline does for the controller, one at a time: a run, and a survey."""

from __future__ import annotations

from math import inf

from ezsegway_core.control.p4.pending_requests import PendingRequests, Topic
from ezsegway_core.model.entries import Entry
from ezsegway_core.pipeline.layout import PROGRESS, SET, Kind, Phase, members
from ezsegway_core.pipeline.program import Program
from ezsegway_core.pipeline.rule_table import RuleTable
from ezsegway_core.protocol.messages import InstallUpdate, Report, Shortage, Survey, TableDump

ENQUIRY_MS = 250.0


class RunExchange:
    """Loads the steps, and then only watches: the run needs nothing more from the controller.

    The pipeline says when a step is done, but only once. To repeat a step's INSTALL_UPDATE asks
    how far it is.
    """

    def __init__(
        self, switch: str, install: InstallUpdate, program: Program, table: RuleTable, now: float
    ) -> None:
        self.run_id = install.fence, install.run
        self.requests = PendingRequests()
        self._switch = switch
        self._install = install
        self._table = table
        self._bodies = program.bodies()
        self._unfinished = dict(enumerate(program.parts, 1))
        self._shortages: dict[int, Shortage] = {}
        self._unreported: list[tuple[int, float]] = []
        self._reports = 0
        self._signals = 0
        self._report_at = now + install.deadlock_timeout_ms
        self._enquire_at = -inf

    @property
    def is_over(self) -> bool:
        return not self._unfinished

    def body(self, topic: Topic) -> bytes:
        return self._bodies[topic[1]]

    def hear(self, kind: int, index: int, body: bytes) -> None:
        part = self._unfinished.get(index)
        if kind != Kind.PROGRESS or part is None:
            return
        progress = PROGRESS.unpack(body)
        self.requests.answered((Kind.INSTALL_UPDATE, index))
        self._shortages.pop(index, None)
        if progress["phase"] == Phase.STARVED and part.claim:
            self._shortages[index] = Shortage(*part.claim, progress["free"])
        elif progress["phase"] == Phase.DONE:
            del self._unfinished[index]
            self._signals += "tells" in part.fields
            if part.completes is not None:
                self._unreported.append((part.completes, progress["done_us"] / 1000))

    def poll(self, now: float) -> Report | None:
        if self._enquire_at <= now:
            self._enquire_at = now + ENQUIRY_MS
            for number in self._unfinished:
                self.requests.ask((Kind.INSTALL_UPDATE, number))
        if self.is_over:
            last = {entry.key: entry for step in self._install.steps for entry in step.entries}
            self._table.forget(key for key, entry in last.items() if not entry.buckets)
        elif now < self._report_at:
            return None
        self._reports += 1
        self._report_at = now + max(self._install.deadlock_timeout_ms, 1)
        done, self._unreported = tuple(self._unreported), []
        return Report(
            *self.run_id,
            self._switch,
            self._reports,
            done,
            tuple(self._shortages.values()),
            self.is_over,
            self._signals,
            openflow=0,
        )

    @property
    def deadline(self) -> float:
        return min(self._report_at, self._enquire_at, self.requests.deadline)


class SurveyExchange:
    """Halts the pipeline, then reads each bucket that ever held a rule."""

    def __init__(self, switch: str, survey: Survey, connection: int) -> None:
        self.run_id = survey.fence, survey.run
        self.table = RuleTable()
        self.requests = PendingRequests()
        self.requests.ask((Kind.SURVEY, 0))
        self._switch = switch
        self._connection = connection
        self._entries: list[Entry] = []

    @property
    def is_over(self) -> bool:
        return not self.requests

    def body(self, topic: Topic) -> bytes:
        return b""

    def hear(self, kind: int, index: int, body: bytes) -> None:
        if kind == Kind.HALTED and (Kind.SURVEY, 0) in self.requests:
            for bucket in members(SET.unpack(body)["members"]):
                self.requests.ask((Kind.READ, bucket))
            self.requests.answered((Kind.SURVEY, 0))
        elif kind == Kind.RULES and (Kind.READ, index) in self.requests:
            self._entries += self.table.read_bucket(index, body)
            self.requests.answered((Kind.READ, index))

    def poll(self, now: float) -> TableDump | None:
        if not self.is_over:
            return None
        return TableDump(*self.run_id, self._switch, self._connection, tuple(self._entries))

    @property
    def deadline(self) -> float:
        return self.requests.deadline
