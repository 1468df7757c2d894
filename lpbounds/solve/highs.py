"""The one file that talks to HiGHS. What comes back is a proposal, to be repaired and checked."""

import threading
from dataclasses import dataclass
from typing import Any

import numpy as np

from lpbounds.discretize.linear import RECORDED, LinearProgram
from lpbounds.model import clock
from lpbounds.model.arrays import Floats, Ints

# A solve this small ends before anyone could wait for it.
_INLINE_ENTRIES = 20_000


@dataclass(frozen=True)
class Columns:
    """Compressed columns: column j has `values[starts[j]:starts[j + 1]]` in those `rows`."""

    costs: Floats
    starts: Ints
    rows: Ints
    values: Floats


@dataclass(frozen=True)
class Solution:
    primal: Floats
    dual: Floats  # per row: the change in the minimum per unit of its bound
    optimal: bool


class Model:
    """A minimisation over non-negative variables that can grow between solves."""

    def __init__(self, row_lower: Floats, row_upper: Floats, tolerance: float = 1e-9) -> None:
        import highspy

        self._highspy = highspy
        self._highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        self._set(output_flag=False, threads=1)
        self._set(primal_feasibility_tolerance=tolerance, dual_feasibility_tolerance=tolerance)
        self._entries = 0
        # Measures of effort that do not vary from run to run, as times would.
        self.pivots = 0  # of the last simplex solve
        self.work = 0.0  # nominal seconds so far
        self.add_rows(row_lower, row_upper)

    def _set(self, **options: Any) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    def add_rows(self, lower: Floats, upper: Floats) -> None:
        none = np.zeros(0, dtype=np.int32)
        starts = np.zeros(len(lower), dtype=np.int32)
        self._highs.addRows(len(lower), lower, upper, 0, starts, none, np.zeros(0))

    def add(
        self, columns: Columns, lower: Floats | None = None, upper: Floats | None = None
    ) -> None:
        count = len(columns.costs)
        self._entries += len(columns.rows)
        self._highs.addCols(
            count,
            columns.costs,
            np.zeros(count) if lower is None else lower,
            np.full(count, np.inf) if upper is None else upper,
            len(columns.rows),
            columns.starts[:count].astype(np.int32),
            columns.rows.astype(np.int32),
            columns.values,
        )

    def remove(self, columns: Ints) -> None:
        self._highs.deleteCols(len(columns), columns.astype(np.int32))

    def solve(self) -> Solution | None:
        """With HiGHS's own choice of algorithm."""
        return self._run()

    def simplex(self) -> Solution | None:
        """Primal simplex, since the last basis stays feasible when columns are added."""
        self._set(solver="simplex", simplex_strategy=4, presolve="off")
        solution = self._run()
        self.pivots = int(self._highs.getInfo().simplex_iteration_count)
        self.work += self.pivots * (1e-5 + 1e-7 * self._highs.getNumRow())
        return solution

    def interior(self, tolerance: float, vertex: bool = False) -> Solution | None:
        """Interior point. Without the crossover to a vertex its duals are central and steady."""
        self._set(solver="ipm", presolve="off", run_crossover="on" if vertex else "off")
        self._set(ipm_optimality_tolerance=tolerance)
        self.pivots //= 2
        self.work += 6e-8 * self._highs.getNumRow() ** 1.5 * self._highs.getNumCol() ** 0.5
        return self._run()

    def _program(self) -> LinearProgram:
        from scipy import sparse

        self._highs.ensureColwise()
        lp = self._highs.getLp()
        entries = (lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_)
        matrix = sparse.csc_array(tuple(map(np.array, entries)), (lp.num_row_, lp.num_col_))
        bounds = (lp.row_lower_, lp.row_upper_, lp.col_lower_, lp.col_upper_)
        return LinearProgram("min", np.array(lp.col_cost_), matrix, *map(np.array, bounds))

    def _run(self) -> Solution | None:
        clock.checkpoint()
        if (recorded := RECORDED.get()) is not None and self._entries:
            recorded.append(self._program())
        # HiGHS holds its time limit against the total of all runs of one model.
        self._set(time_limit=min(self._highs.getRunTime() + clock.remaining(), 1e30))
        if self._entries <= _INLINE_ENTRIES:
            self._highs.run()
        else:
            self._run_aside()
        clock.checkpoint()
        found = self._highs.getSolution()
        primal, dual = np.array(found.col_value), np.array(found.row_dual)
        complete = len(primal) == self._highs.getNumCol() and len(dual) == self._highs.getNumRow()
        if not (
            found.value_valid and complete and np.isfinite(primal).all() and np.isfinite(dual).all()
        ):
            return None
        optimal = self._highs.getModelStatus() == self._highspy.HighsModelStatus.kOptimal
        return Solution(primal, dual, optimal)

    def _run_aside(self) -> None:
        """Solve in a thread, since Python sees Ctrl-C only between calls into HiGHS."""
        finished = threading.Event()

        def work() -> None:
            try:
                self._highs.run()
                self._highspy.Highs.resetThreadScheduler(False)
            finally:
                finished.set()

        self._highs.HandleUserInterrupt = True
        # Not a daemon: Python crashes at exit if a thread returns from HiGHS too late.
        threading.Thread(target=work, name="lpbounds-highs").start()
        try:
            while not finished.wait(0.05):
                clock.checkpoint()
        except BaseException:
            # Presolve does not look at the flag, so the thread is left to end by itself.
            self._highs.cancelSolve()
            raise
        self._highs.HandleUserInterrupt = False
