"""Linear programs, handed to HiGHS."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import accumulate
from typing import Any

from ezsegway_core.planning.congestion.budget import UNITS_PER_SECOND, Budget

Terms = dict[int, float]
"""A coefficient for each column."""


class LinearProgram:
    """Minimises the cost of its columns. Add all columns and rows before the first `solve`."""

    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self._columns: list[tuple[float, float, float, bool]] = []
        self._rows: list[tuple[float, float, Terms]] = []
        self._solver: Any = None

    def column(self, low: float, high: float, cost: float = 0.0, whole: bool = False) -> int:
        self._budget.spend(4)
        self._columns.append((low, high, cost, whole))
        return len(self._columns) - 1

    def row(self, low: float, high: float, terms: Terms) -> int:
        self._budget.spend(4 + len(terms))
        self._rows.append((low, high, terms))
        return len(self._rows) - 1

    def solve(self, limits: Mapping[int, float] | None = None) -> list[float] | None:
        """The columns' values, or None if there are none. `limits` gives rows new upper bounds.

        Raises OutOfTime if the solver could not tell.
        """
        import highspy  # It loads numpy, which most updates never need.

        solver = self._solver = self._solver or self._load(highspy)
        for row, high in (limits or {}).items():
            solver.changeRowBounds(row, self._rows[row][0], high)
        began = solver.getRunTime()
        solver.setOptionValue("time_limit", began + self._budget.seconds)
        solver.run()
        status, statuses = solver.getModelStatus(), highspy.HighsModelStatus
        found = status in (statuses.kOptimal, statuses.kSolutionLimit)
        is_settled = found or status == statuses.kInfeasible
        spent = solver.getRunTime() - began if is_settled else self._budget.seconds
        self._budget.spend(100 + spent * UNITS_PER_SECOND)
        return list(solver.getSolution().col_value) if found else None

    def _load(self, highspy: Any) -> Any:
        lp, rows = highspy.HighsLp(), [terms for _, _, terms in self._rows]
        lp.num_col_, lp.num_row_ = len(self._columns), len(rows)
        lp.col_lower_, lp.col_upper_, lp.col_cost_, whole = map(list, zip(*self._columns))
        lp.row_lower_ = [low for low, _, _ in self._rows]
        lp.row_upper_ = [high for _, high, _ in self._rows]
        lp.a_matrix_.format_ = highspy.MatrixFormat.kRowwise
        lp.a_matrix_.start_ = list(accumulate(map(len, rows), initial=0))
        lp.a_matrix_.index_ = [column for terms in rows for column in terms]
        lp.a_matrix_.value_ = [value for terms in rows for value in terms.values()]
        if any(whole):
            kinds = highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger
            lp.integrality_ = [kinds[is_whole] for is_whole in whole]
        solver = highspy.Highs()
        solver.setOptionValue("output_flag", False)
        solver.setOptionValue("threads", 1)
        solver.setOptionValue("mip_max_improving_sols", 1)  # any safe order will do
        solver.passModel(lp)
        return solver
