"""The scaled standard form (1.5) of a model or its dual: min c·x, with Ax = b and 0 ≤ x ≤ u."""

from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse

from ipmlib.checks import LimitError
from ipmlib.linear.model import LinearProgram, Matrix, Pair, Solution
from ipmlib.linear.normal import NormalEquations, least_work, norm
from ipmlib.result import Array

_FAR = 1e5  # shifting a variable by a bound further out than this would cost it digits
_NEGLIGIBLE = 3e5  # operations in an iteration, below which the choice of form saves nothing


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
        step = np.concatenate([scale[rising], -scale[falling]])[order]
        self._split = split[self._source]
        halves = np.flatnonzero(self._split)
        self.pairs = halves[np.argsort(self._source[halves], kind="stable")].reshape(-1, 2).T

        self.A = A[:, self._source]
        self.A.data *= self._row_scale[self.A.indices] * step[self.A.owners]
        b = -(A @ self._shift)
        b[np.abs(b) < 1e-14 * (A.filled(np.abs(A.data)) @ np.abs(self._shift))] = 0  # mere rounding
        b *= self._row_scale
        u = (width[order] / np.abs(step))[: np.isfinite(width).sum()]
        self.offset = float(c @ self._shift) + model.offset
        c = c[self._source] * step
        primal_unit, self._dual_unit = self.typical(b if b.any() else u), self.typical(c)
        self.b, self.u, self.c = b / primal_unit, u / primal_unit, c / self._dual_unit
        self._step, self._primal_unit = step, primal_unit
        self.norms = norm(self.b), norm(self.u), norm(self.c)
        self.unit = primal_unit * self._dual_unit  # of the objective

    @property
    def AT(self) -> sparse.csr_array:
        return self.A.T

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
        net = np.zeros(rows + len(self._kept))
        np.add.at(net, self._owner, super().solution(x, y, z, w).x)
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
            rows = model.A @ x
            lack = np.clip(rows, model.row_lower, model.row_upper) - rows
            x[self._penalties] = np.maximum(lack[eased.indices] / eased.data, 0)
        return x


def cheaper_dual(model: LinearProgram) -> tuple[DualForm, NormalEquations] | None:
    """The dual's form and equations, if an iteration costs less there."""
    A, lengths = model.A, np.diff(model.A.indptr)
    if (work := least_work(lengths, m) if (m := A.shape[0]) else 0) < _NEGLIGIBLE:
        return None
    # Penalties are variables in [0, ∞) that ease one row at a price: at most one for each side.
    priced = (model.c > 0) & (model.lower == 0) & np.isinf(model.upper)
    at = A.indptr[found := np.flatnonzero(priced & (lengths == 1))]
    penalties = found[np.unique(2 * A.indices[at] + (A.data[at] > 0), return_index=True)[1]]
    n = A.shape[1] - len(penalties)
    widths = np.bincount(np.delete(A.indices, A.indptr[penalties]), minlength=m)
    if not n or work < (1 if m > n else 4) * least_work(widths, n):
        return None
    form = DualForm(model, penalties)
    with suppress(LimitError):
        normal = NormalEquations(form.A) if len(form.c) else None
        if normal and (m > n or normal.cholesky.flops < work):  # a wide model's dual may fill badly
            return form, normal
    return None
