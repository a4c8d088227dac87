"""From a model to the standard form (1.5), min c·x with Ax = b and 0 ≤ x ≤ u; and the way back."""

from contextlib import suppress
from threading import Thread
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from ipmlib.linear.model import LinearProgram, Matrix, Pair, Solution, admissible, norm
from ipmlib.result import Array

_FAR = 1e5  # shifting a variable by a bound further out than this would cost it digits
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

    None of HiGHS's solvers runs. Its tolerances are absolute, so all that it finds is unproved.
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
        with suppress(RuntimeError):  # from 3.12, Python starts no thread while it exits
            elsewhere.start()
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


class StandardForm:
    """A minimisation rewritten with slacks, shifts and splits, and the way back.

    Each variable or slack is ``shift + Σ step·x`` over its columns here: none if it is fixed, two
    (a positive and a negative part) if it is free, and otherwise one. Bounded ones come first.
    """

    def __init__(self, model: LinearProgram) -> None:
        self._model = model
        self._rows = np.flatnonzero(np.isfinite(model.row_lower) | np.isfinite(model.row_upper))
        A = model.A[self._rows] if len(self._rows) < len(model.row_lower) else model.A
        (m, n), slacks = A.shape, np.arange(A.shape[0], dtype=A.indices.dtype)
        parts = (A.data, -np.ones(m)), (A.indices, slacks), (A.indptr, A.nnz + 1 + slacks)
        A = Matrix(tuple(map(np.concatenate, parts)), (m, n + m))
        c = np.concatenate([model.c, np.zeros(m)])
        lower = np.concatenate([model.lower, model.row_lower[self._rows]])
        upper = np.concatenate([model.upper, model.row_upper[self._rows]])
        self._row_scale, scale = self.scales(A, lower < upper)

        split = (lower < -_FAR) & (upper > _FAR)
        flipped = ~split & (np.abs(upper) < np.abs(lower)) & (lower < -_FAR)
        self._shift = np.where(split, 0.0, np.where(flipped, upper, lower))
        rising = np.flatnonzero(~flipped & (lower < upper))
        falling = np.flatnonzero((flipped | split) & (lower < upper))
        width = np.concatenate([(upper - self._shift)[rising], (self._shift - lower)[falling]])
        order = np.argsort(np.isinf(width), kind="stable")
        self._source = np.concatenate([rising, falling])[order]
        self._step = step = np.concatenate([scale[rising], -scale[falling]])[order]
        self._split = split[self._source]
        halves = np.flatnonzero(self._split)
        self.pairs = halves[np.argsort(self._source[halves], kind="stable")].reshape(-1, 2).T

        self.A = A[:, self._source]
        self.A.data *= self._row_scale[self.A.indices] * step[self.A.owners]
        self.AT, b = self.A.T, -(A @ self._shift)
        b[np.abs(b) < 1e-14 * (A.filled(np.abs(A.data)) @ np.abs(self._shift))] = 0  # mere rounding
        b *= self._row_scale
        u = (width[order] / np.abs(step))[: np.isfinite(width).sum()]
        self.offset = float(c @ self._shift) + model.offset
        c = c[self._source] * step
        primal_unit, self._dual_unit = self.typical(b if b.any() else u), self.typical(c)
        self.b, self.u, self.c = b / primal_unit, u / primal_unit, c / self._dual_unit
        self.norms = norm(self.b), norm(self.u), norm(self.c)
        self._primal_unit, self.unit = primal_unit, primal_unit * self._dual_unit  # of x and c·x

    def scales(self, A: Matrix, varying: np.ndarray) -> Pair:
        """Powers of two that bring A's rows and columns near unit length (Ruiz's iteration).

        Balancing logarithms instead would let negligible entries decide. Slacks stay at ±1.
        """
        n = len(self._model.c)
        squares = A.filled(A.data**2 * (A.owners < n))
        row, column = np.ones(A.shape[0]), np.ones(A.shape[1])
        for _ in range(4):
            rows, columns = row * (squares @ column), column * (row @ squares)
            row /= np.sqrt(np.where(rows > 0, rows, 1))
            column /= np.sqrt(np.where(columns > 0, columns, 1))
        row, column = (np.exp2(np.rint(np.log2(part) / 2)) for part in (row, column[:n]))
        return row, np.concatenate([column, 1 / row])

    def typical(self, values: Array) -> float:
        """The unit of b or c: the root mean square of the entries that are not zero."""
        count = np.count_nonzero(values)
        return norm(values) / np.sqrt(count) if count else 1.0

    def solution(self, x: Array, y: Array, z: Array, w: Array) -> Solution:
        """The model's variables, row multipliers and reduced costs."""
        size, columns = len(self._shift), len(self._model.c)
        values = self._shift + np.bincount(self._source, self._primal_unit * self._step * x, size)
        row_dual = np.zeros(len(self._model.row_lower))
        row_dual[self._rows] = self._dual_unit * self._row_scale * y
        net = np.where(self._split, 0.0, z)  # zero is no real bound of a split variable
        net[: len(w)] -= w
        reduced = np.bincount(self._source, self._dual_unit * net / self._step, size)[:columns]
        if (fixed := self._model.lower == self._model.upper).any():
            reduced = np.where(fixed, self._model.c - row_dual @ self._model.A, reduced)
        return Solution(values[:columns].astype(float), row_dual, reduced.astype(float))


class DualForm(StandardForm):
    """The standard form of the dual, which gives its solutions and records in the model's terms.

    Each finite side has a multiplier. Each variable has a row, but a penalty is only a bound.
    """

    def __init__(self, model: LinearProgram, penalties: np.ndarray) -> None:
        self._primal, self._penalties = model, penalties
        self._kept = kept = np.delete(np.arange(len(model.c)), penalties)
        lower = np.r_[model.row_lower, model.lower[kept]]
        upper = np.r_[model.row_upper, model.upper[kept]]
        floors = np.flatnonzero(np.isfinite(lower))
        ceilings = np.flatnonzero(np.isfinite(upper) & (lower < upper))
        self._owner = owner = np.r_[floors, ceilings]
        sides = np.r_[lower[floors], upper[ceilings]]
        least, most = np.full(len(lower), -np.inf), np.full(len(lower), np.inf)
        self._eased = eased = model.A[:, penalties]
        prices = model.c[penalties] / eased.data
        least[eased.indices[prices < 0]] = prices[prices < 0]
        most[eased.indices[prices > 0]] = prices[prices > 0]
        serves = sides == [upper[owner], lower[owner]]
        low, high = np.where(serves, [least[owner], most[owner]], 0.0)
        A = sparse.vstack([model.A[:, kept].tocsr(), sparse.eye_array(len(kept), format="csr")])
        c = model.c[kept]
        super().__init__(LinearProgram(-sides, A[owner].T, c, c, low, high, -model.offset))

    def solution(self, x: Array, y: Array, z: Array, w: Array) -> Solution:
        model, rows = self._primal, len(self._primal.row_lower)
        net: Any = np.bincount(self._owner, super().solution(x, y, z, w).x, rows + len(self._kept))
        column_dual = np.empty(len(model.c))
        column_dual[self._kept] = net[rows:]
        column_dual[self._penalties] = model.c[self._penalties] - net[:rows] @ self._eased
        return Solution(self._values(y), net[:rows], column_dual)

    def worded(self, record: dict[str, Any], y: Array) -> dict[str, Any]:
        """An iterate's record, with the model's objective and its two sides exchanged."""
        for name in ("step", "residual"):
            primal, dual = f"primal_{name}", f"dual_{name}"
            record[primal], record[dual] = record[dual], record[primal]
        return record | {"fun": float(self._primal.c @ self._values(y) + self._primal.offset)}

    def _values(self, y: Array) -> Array:
        """The model's x, where each penalty makes up what its row lacks."""
        model, eased, x = self._primal, self._eased, np.zeros(len(self._primal.c))
        x[self._kept] = -self._dual_unit * self._row_scale * y
        x = np.clip(x, model.lower, model.upper)
        if eased.nnz:
            lack = np.clip(rows := model.A @ x, model.row_lower, model.row_upper) - rows
            x[self._penalties] = np.maximum(lack[eased.indices] / eased.data, 0)
        return x
