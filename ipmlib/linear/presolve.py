"""HiGHS's presolve and postsolve. None of its solvers runs here."""

from threading import Thread
from typing import Any

import highspy
import numpy as np

from ipmlib.linear.model import LinearProgram, Matrix, Solution, admissible

# Dependent rows (rule 10), parallel ones (13) and cancelling entries (14) take more time to find
# than they save. The published methods also do without the aggregator (12).
_PLAIN = {"presolve_rule_off": 1 << 10 | 1 << 12 | 1 << 13 | 1 << 14}
_THOROUGH = {"presolve_rule_off": 1 << 10 | 1 << 13 | 1 << 14, "presolve_substitution_maxfillin": 3}


def to_highs(model: LinearProgram, **options: Any) -> highspy.Highs:
    """A silent HiGHS instance that holds the model."""
    highs, A = highspy.Highs(), model.A
    for name, value in {"output_flag": False, **options}.items():
        highs.setOptionValue(name, value)
    status = highs.passModel(
        A.shape[1], A.shape[0], A.nnz, int(highspy.MatrixFormat.kColwise),
        -1 if model.maximize else 1, model.offset,
        model.c, model.lower, model.upper, model.row_lower, model.row_upper,
        A.indptr, A.indices, A.data, np.zeros(A.shape[1], np.int32),
    )  # fmt: skip
    if status == highspy.HighsStatus.kError:
        raise ValueError("HiGHS refuses the model, as it does one with an entry above 1e15")
    return highs


class Presolved:
    """``model`` is the reduced minimisation, or None where presolve found it to have no optimum.

    HiGHS works to absolute tolerances and drops tiny entries, so all that it finds is unproved.
    """

    def __init__(
        self, original: LinearProgram, enabled: bool = True, thorough: bool = False, **options: Any
    ) -> None:
        self.model: LinearProgram | None = original
        self.infeasible, self.reduced = False, False
        self._original, self._thorough = original, thorough
        if not enabled:
            return
        options |= {"solver": "ipm", "run_crossover": "off", "threads": 1}
        try:
            self._highs = to_highs(original, **options | (_THOROUGH if thorough else _PLAIN))
        except ValueError:
            return
        # HiGHS's first run in a thread fixes how many workers every later run there must ask for.
        elsewhere = Thread(target=self._highs.presolve)
        try:
            elsewhere.start()
        except RuntimeError:  # from 3.12, Python starts no thread while it exits
            self._highs.presolve()
        else:
            elsewhere.join()
        status = self._highs.getModelPresolveStatus().name
        self.infeasible = status == "kInfeasible"
        self.reduced = status in ("kReduced", "kReducedToEmpty")
        if status in ("kInfeasible", "kUnboundedOrInfeasible"):
            self.model = None
        elif self.reduced:
            lp = self._highs.getPresolvedLp()
            entries, shape = lp.a_matrix_, (lp.num_row_, lp.num_col_)
            pattern = np.array(entries.index_, np.int32), np.array(entries.start_, np.int32)
            A = Matrix((np.array(entries.value_), *pattern) if lp.num_col_ else shape, shape)
            parts = lp.col_cost_, lp.row_lower_, lp.row_upper_, lp.col_lower_, lp.col_upper_
            c, row_lower, row_upper, lower, upper = (np.array(part, float) for part in parts)
            self.model = LinearProgram(c, A, row_lower, row_upper, lower, upper, lp.offset_)

    def restore(self, solution: Solution) -> Solution:
        """A solution of the reduced model, in the original's variables."""
        if not self.reduced:
            return solution
        given = highspy.HighsSolution()
        given.col_value, given.row_dual, given.col_dual = (part.tolist() for part in solution)
        given.value_valid = given.dual_valid = True
        if self._thorough:  # postsolve leaves a smaller multiplier than this on the wrong bound
            self._highs.setOptionValue("dual_feasibility_tolerance", 1e-10)
        self._highs.postsolve(given)
        full = self._highs.getSolution()
        x, y, z = (np.array(part, float) for part in (full.col_value, full.row_dual, full.col_dual))
        if self._thorough:  # it may also price a side that a row lacks; the bounds take that over
            signed = admissible(self._original, x, y, z).row_dual
            y, z = signed, z + (y - signed) @ self._original.A
        return Solution(x, y, z)
