"""The dissertation's experiment: PCx's presolve and rules, with or without a continued step."""

import contextlib
import copy
import functools
import itertools
import time
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu

from ipmlib.linalg.cholesky import backend, factor_size
from ipmlib.linear.interior import Variant, iterates
from ipmlib.linear.model import LinearProgram, as_minimisation
from ipmlib.linear.newton import Blocked as Blocked  # for a reader's own direction
from ipmlib.linear.newton import (
    ContinuedDirection,
    NormalEquations,
    continued_direction,
    projected_direction,
)
from ipmlib.linear.rules import PCxForm, PCxRules
from ipmlib.problems.lp_families import load
from ipmlib.result import Array, Status
from ipmlib.workbook.worker import case, stop_when_spent

MOST_ITERATIONS = 100  # PCx's default
_NOTHING = np.zeros(0, dtype=int)


@case("linear.pcx_size")
def pcx_size(problem: str, rough_order: bool = False) -> dict[str, Any]:
    """Table 3.1's row: the size after presolve, and the density of L + Lᵀ in PCx's ordering.

    ``rough_order`` takes approximate minimum degree instead, which is far quicker on large factors.
    """
    A = PCxForm(presolved(as_minimisation(load(problem))[0])).A
    rows, columns = A.shape
    lengths = np.diff(A.indptr)
    longest = np.sort(lengths)[::-1][:101]
    # PCx leaves out a few long columns, if they are five times as long as all the others.
    cliffs = np.flatnonzero((longest[:-1] >= 5 * longest[1:]) & (longest[:-1] > rows / 20))
    pattern = (A[:, lengths < longest[cliffs[0]]] if len(cliffs) else A).astype(bool).astype(float)
    normal = sparse.csc_array(pattern @ pattern.T + 1e3 * A.nnz * sparse.eye_array(rows))
    normal.sort_indices()
    if rough_order:
        order = backend(sparse.tril(normal)).minimum_degree()
    else:  # SuperLU holds Liu's multiple minimum degree, as PCx does. Only its order is wanted.
        factor = spilu(normal, drop_tol=1, fill_factor=1, permc_spec="MMD_AT_PLUS_A")
        order = np.argsort(factor.perm_c)
    entries, _ = factor_size(sparse.tril(normal), order)
    return {"rows": rows, "cols": columns, "cholesky_density": (2 * entries - rows) / rows**2}


@functools.cache
def compile_loop() -> None:
    """Load every kernel before anything is timed; the last column here is dense."""
    A, b = sparse.csc_array(np.column_stack([np.eye(400), np.ones(400)])), np.ones(400)
    form = PCxForm(LinearProgram(np.ones(401), A, b, b, np.zeros(401), np.full(401, np.inf)))
    next(iterates(form, NormalEquations(form.A), Variant(), 1e-8))


@functools.lru_cache(maxsize=1)
def _prepared(problem: str) -> tuple[PCxForm, NormalEquations, float, float, float]:
    """What precedes the first iteration, the objective's unit and constant, and the time taken."""
    original = load(problem)
    compile_loop()
    started = time.process_time()
    model, unit = as_minimisation(original)
    form = PCxForm(presolved(model))
    normal = NormalEquations(form.A)
    return form, normal, unit, original.offset, time.process_time() - started


@case("linear.pcx_run")
def pcx_run(
    problem: str,
    first: int = 0,
    last: int = 0,
    projected: bool = False,
    tau: float | None = None,
    direction: ContinuedDirection = continued_direction,
) -> dict[str, Any]:
    """One run, continued along ``direction`` from iteration ``first`` to ``last``.

    ``projected`` solves problem (2.10) as stated instead, and ``tau`` fixes the step fraction.
    The time includes presolve and ordering, which variants share, but not reading.
    """
    form, analysed, unit, offset, preparing = _prepared(problem)
    normal, window = copy.copy(analysed), range(first, last + 1)
    direction = projected_direction if projected else direction
    variant = Variant(window=window, direction=direction, tau=tau, rules=PCxRules())
    started, records, objective = time.process_time() - preparing, [], None
    steps = itertools.islice(iterates(form, normal, variant, 1e-8), MOST_ITERATIONS)
    with np.errstate(all="ignore"), contextlib.suppress(np.linalg.LinAlgError, StopIteration):
        for point, record in steps:
            records.append(record)
            if record["ending"] == Status.OPTIMAL:
                objective = unit * point.objective + offset
            if record["ending"] is not None:
                break
            stop_when_spent()
    solve_operations = 4 * (normal.cholesky.nonzeros + form.A.nnz)
    return {
        "seconds": time.process_time() - started,
        "solved": objective is not None,
        "iterations": len(records),
        "solves": normal.solves,
        "operations": (len(records) + 1) * normal.cholesky.flops + normal.solves * solve_operations,
        "objective": objective,
    } | step_lengths(records)


def step_lengths(records: list[dict[str, Any]]) -> dict[str, list[float]]:
    """Each continued step, and the shorter of the two ordinary steps before it."""
    continued = [record for record in records if record["continued_step"]]
    return {
        "continued_steps": [round(r["continued_step"], 6) for r in continued],
        "ordinary_steps": [round(min(r["primal_step"], r["dual_step"]), 6) for r in continued],
    }


def presolved(model: LinearProgram) -> LinearProgram:
    """PCx's presolve: a minimisation with Ax = b, slacks included, that no reduction can shrink.

    It keeps the optimal value and no way back to x, and takes for granted that there is an optimum.
    """
    work, shape = _Reduction(model), None
    while shape != work.A.shape:
        shape = work.A.shape
        work.drop_duplicate_columns()
        work.drop_duplicate_rows()
        work.drop_empty()
        work.solve_singleton_rows()
        work.solve_forcing_rows()
        work.substitute_singleton_columns()
    A = sparse.csc_array(work.A)
    return LinearProgram(work.c, A, work.b, work.b, work.lower, work.upper, work.offset)


class _Reduction:
    """min c·x + offset with Ax = b, where each variable is free or has the lower bound 0."""

    def __init__(self, model: LinearProgram) -> None:
        rows = model.A.shape[0]
        A = sparse.hstack([model.A, -sparse.eye_array(rows)], format="csr")
        c = np.concatenate([model.c, np.zeros(rows)])
        lower = np.concatenate([model.lower, model.row_lower])
        upper = np.concatenate([model.upper, model.row_upper])
        flipped = np.isinf(lower) & np.isfinite(upper)
        sign = np.where(flipped, -1.0, 1.0)
        lower, upper = np.where(flipped, -upper, lower), np.where(flipped, np.inf, upper)
        shift = np.where(np.isfinite(lower), lower, 0.0)
        self.A, self.c = sparse.csr_array(A @ sparse.diags_array(sign)), c * sign
        self.b, self.offset = -(self.A @ shift), model.offset + float(self.c @ shift)
        self.lower, self.upper = lower - shift, upper - shift
        self._remove(_NOTHING, np.flatnonzero(self.upper == 0))

    def _remove(self, rows: np.ndarray, columns: np.ndarray, values: Array | float = 0.0) -> None:
        """Delete rows, and fix columns at their values."""
        if not len(rows) and not len(columns):
            return
        x = np.zeros(len(self.c))
        x[columns] = values
        self.offset += float(self.c @ x)
        self.b = np.delete(self.b - self.A @ x, rows)
        kept = np.delete(np.arange(len(x)), columns)
        self.A = self.A[np.delete(np.arange(self.A.shape[0]), rows)][:, kept]
        self.c, self.lower, self.upper = self.c[kept], self.lower[kept], self.upper[kept]

    def drop_duplicate_columns(self) -> None:
        """Of unbounded columns that are positive multiples, only the cheapest is needed."""
        columns = self.A.T.tocsr()
        plain = (self.lower == 0) & np.isinf(self.upper) & (np.diff(columns.indptr) > 1)
        columns = columns[plain]
        size = np.abs(columns.data[columns.indptr[:-1]])
        order = np.argsort(self.c[plain] / size, kind="stable")
        self._remove(_NOTHING, np.flatnonzero(plain)[order][_repeats(columns[order], size[order])])

    def drop_duplicate_rows(self) -> None:
        long = np.flatnonzero(np.diff(self.A.indptr) > 1)
        rows = sparse.hstack([self.A, self.b[:, None]], format="csr")[long].sorted_indices()
        self._remove(long[_repeats(rows, rows.data[rows.indptr[:-1]])], _NOTHING)

    def drop_empty(self) -> None:
        empty = np.flatnonzero(np.bincount(self.A.indices, minlength=len(self.c)) == 0)
        best = np.where((self.c < 0) & np.isfinite(self.upper), self.upper, 0.0)
        self._remove(np.flatnonzero(np.diff(self.A.indptr) == 0), empty, best[empty])

    def solve_singleton_rows(self) -> None:
        rows = np.flatnonzero(np.diff(self.A.indptr) == 1)
        entries = self.A.indptr[rows]
        self._remove(rows, self.A.indices[entries], self.b[rows] / self.A.data[entries])

    def _extremes(self) -> tuple[sparse.coo_array, Array, Array]:
        """A's entries, and for each the values of its variable that make it least and greatest."""
        A = self.A.tocoo()
        lower, upper = self.lower[A.col], self.upper[A.col]
        return A, np.where(A.data > 0, lower, upper), np.where(A.data > 0, upper, lower)

    def solve_forcing_rows(self) -> None:
        """A row that only its least or greatest value satisfies holds every variable at a bound."""
        A, least, greatest = self._extremes()
        at_least, at_greatest = (
            np.bincount(A.row, A.data * x, len(self.b)) == self.b for x in (least, greatest)
        )
        forced, values = at_least | at_greatest, np.where(at_least[A.row], least, greatest)
        self._remove(np.flatnonzero(forced), A.col[forced[A.row]], values[forced[A.row]])

    def substitute_singleton_columns(self) -> None:
        """A variable that is in one row only, which keeps it within its bounds, takes the row."""
        A, least, greatest = self._extremes()
        b = self.b[A.row]
        implied_free = (
            (np.bincount(A.col, minlength=len(self.c))[A.col] == 1)
            & (b - _rest_of_row(A, greatest, np.inf) >= A.data * least)
            & (b - _rest_of_row(A, least, -np.inf) <= A.data * greatest)
        )
        rows, first = np.unique(A.row[implied_free], return_index=True)
        columns = A.col[implied_free][first]
        prices = self.c[columns] / A.data[implied_free][first]
        self.c = self.c - self.A[rows].T @ prices
        self.offset += float(prices @ self.b[rows])
        self._remove(rows, columns)


def _rest_of_row(A: sparse.coo_array, x: Array, infinity: float) -> Array:
    """For each entry, the sum of the other terms a·x of its row."""
    unbounded = np.isinf(x)
    terms = np.where(unbounded, 0.0, A.data * x)
    others_unbounded = np.bincount(A.row, unbounded)[A.row] > unbounded
    return np.where(others_unbounded, infinity, np.bincount(A.row, terms)[A.row] - terms)


def _repeats(vectors: sparse.csr_array, divisors: Array) -> np.ndarray:
    """The rows that equal an earlier one, once each is divided by its divisor."""
    vectors.data /= np.repeat(divisors, np.diff(vectors.indptr))
    fingerprints = vectors @ np.random.default_rng(0).random((vectors.shape[1], 2))
    _, firsts = np.unique(fingerprints @ [1, 1j], return_index=True)
    return np.delete(np.arange(len(divisors)), firsts)
