"""A linear program, its solutions, and a measure of their errors that trusts no solver."""

import copy
import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ipmlib import checks
from ipmlib.linalg.jit import exact_kernel
from ipmlib.result import Array

Pair = tuple[Array, Array]
INFINITY = 1e20  # a bound this large means no bound, as in HiGHS and scipy


class Matrix(sparse.csc_array):
    """A CSC array whose A @ x and y @ A skip scipy's dispatch, which dwarfs a small product."""

    @cached_property
    def owners(self) -> np.ndarray:
        """The column of each entry."""
        return np.arange(self.shape[1], dtype=self.indices.dtype).repeat(np.diff(self.indptr))

    def filled(self, entries: Array) -> "Matrix":
        """The same pattern, with other entries."""
        other = copy.copy(self)
        other.owners, other.data = self.owners, entries
        return other

    def __matmul__(self, x: Any) -> Any:
        if type(x) is np.ndarray and x.shape == self.shape[1:]:
            return product(self.indices, self.owners, self.data, x, self.shape[0])
        return super().__matmul__(x)

    def __rmatmul__(self, y: Any) -> Any:
        if type(y) is np.ndarray and y.shape == self.shape[:1]:
            return product(self.owners, self.indices, self.data, y, self.shape[1])
        return super().__rmatmul__(y)


@exact_kernel
def product(rows: np.ndarray, columns: np.ndarray, entries: Array, x: Array, size: int) -> Array:
    """A matrix that is given entry by entry, times x."""
    image, last, total = np.zeros(size), np.uint64(size), 0.0
    for k in range(len(entries)):
        if np.uint64(rows[k]) != last:  # a run of entries in one row is summed in a register
            last = np.uint64(rows[k])
            total = image[last]
        image[last] = total = total + entries[k] * x[np.uint64(columns[k])]
    return image


def norm(vector: Array) -> float:
    """As numpy's, at a quarter of its fixed cost."""
    return math.sqrt(vector.dot(vector))


@dataclass(frozen=True, eq=False)
class LinearProgram:
    """Optimise c·x + offset, subject to row_lower ≤ Ax ≤ row_upper and lower ≤ x ≤ upper."""

    c: Array
    A: sparse.csc_array
    row_lower: Array
    row_upper: Array
    lower: Array
    upper: Array
    offset: float = 0.0
    maximize: bool = False
    name: str = ""
    row_names: list[str] = field(default_factory=list, repr=False)
    column_names: list[str] = field(default_factory=list, repr=False)

    @property
    def sides(self) -> tuple[Array, Array, Array, Array]:
        return self.row_lower, self.row_upper, self.lower, self.upper


class Solution(NamedTuple):
    """Values and multipliers of a minimisation: at an optimum, c = Aᵀ·row_dual + column_dual."""

    x: Array
    row_dual: Array
    column_dual: Array


class Errors(NamedTuple):
    """The worst row's and column's residual, each against its own terms, and the relative gap."""

    primal_residual: float
    dual_residual: float
    gap: float

    def within(self, tol: float) -> bool:
        """The worst single row is allowed more than the norm that the iteration drives to tol."""
        return self.gap <= tol and max(self.primal_residual, self.dual_residual) <= 100 * tol


def as_minimisation(model: LinearProgram) -> tuple[LinearProgram, float]:
    """A checked copy that minimises, with no offset, and what to multiply its objective by."""
    if not isinstance(model, LinearProgram):
        raise ValueError(f"model must be what read_mps returns, not {type(model).__name__}")
    c = checks.vector("model.c", model.c)
    A = constraint_matrix("model.A", model.A, len(c))
    rows = _interval("row_", model.row_lower, model.row_upper, A.shape[0], model.row_names)
    columns = _interval("", model.lower, model.upper, len(c), model.column_names)
    # Tolerances have an absolute part, under which tiny costs would all pass for zero.
    unit = (-1.0 if model.maximize else 1.0) * (min(1.0, float(np.abs(c).max())) or 1.0)
    return LinearProgram(c / unit, A, *rows, *columns), unit


def constraint_matrix(name: str, value: Any, columns: int) -> Matrix:
    """A checked copy without stored zeros. It may have no rows."""
    if not sparse.issparse(value):
        value = checks.floats(name, [] if value is None else value)
    if value.shape != (0,) and value.shape[1:] != (columns,):
        wanted = f"two-dimensional, and have {columns} columns, one for each cost"
        raise ValueError(f"{name} must be {wanted}, but has shape {value.shape}")
    A = Matrix(value if value.shape[0] else (0, columns), copy=True)
    A.data = checks.floats(name, A.data)
    A.sum_duplicates()
    A.eliminate_zeros()
    return A


def _interval(prefix: str, lower: Any, upper: Any, size: int, names: list[str]) -> Pair:
    lower = checks.vector(f"model.{prefix}lower", lower, size, finite=False)
    upper = checks.vector(f"model.{prefix}upper", upper, size, finite=False)
    for k in crossed(lower, upper):
        which = repr(names[k]) if len(names) == size else f"entry {k}"
        both = f"model.{prefix}lower and model.{prefix}upper"
        raise ValueError(f"{both} leave no value for {which}: [{lower[k]:g}, {upper[k]:g}]")
    return np.where(lower <= -INFINITY, -np.inf, lower), np.where(upper >= INFINITY, np.inf, upper)


def crossed(lower: Array, upper: Array) -> np.ndarray:
    """The places at which no finite value lies between the bounds."""
    return np.flatnonzero((lower > upper) | (lower >= INFINITY) | (upper <= -INFINITY))


def admissible(model: LinearProgram, x: Array, y: Array, z: Array) -> Solution:
    """Move x inside its bounds, and drop any multiplier of a bound that does not exist."""
    both = np.concatenate([y, z])
    both[np.isinf(active_sides(model, both))] = 0.0
    return Solution(x.clip(model.lower, model.upper), both[: len(y)], both[len(y) :])


def active_sides(model: LinearProgram, multipliers: Array) -> Array:
    """The bound that each row's and then each column's multiplier belongs to."""
    lower = np.concatenate([model.row_lower, model.lower])
    upper = np.concatenate([model.row_upper, model.upper])
    return np.where(multipliers > 0, lower, np.where(multipliers < 0, upper, 0.0))


def errors(model: LinearProgram, solution: Solution, most: Any = None) -> tuple[Errors, float]:
    """How far an admissible solution is from optimal; and its primal residual, rounded against it.

    What is small is told by 1; or, in natural units, by the solution, up to ``most`` for each row.
    """
    A, c, (x, y, z) = model.A, model.c, solution
    sizes, costs = A.filled(np.abs(A.data)), np.abs(c)
    rows, row_terms, column_terms = A @ x, sizes @ np.abs(x), np.abs(y) @ sizes
    sides = active_sides(model, multipliers := np.concatenate([y, z]))
    excess, rounding = np.maximum(model.row_lower - rows, rows - model.row_upper), 1e-16 * row_terms
    if most is not None:
        reached = np.minimum(np.abs(sides), np.abs(np.concatenate([rows, x])))
        small_x = _floor(reached, multipliers * (sides != 0), smallest(*model.sides))
        small_y = _floor(np.minimum(costs, column_terms), x * (c != 0), smallest(c))
        nearest = np.abs(rows.clip(model.row_lower, model.row_upper))
        row_terms = _capped(row_terms, np.minimum(small_x, most) + nearest)
        column_terms = _capped(column_terms, small_y + costs)
    else:
        small_x, small_y, norms = 1.0, 1.0, sizes @ np.ones(len(x))
        row_terms += np.where(norms > 0, np.minimum(norms, 1), 1)
        column_terms += 1 + costs
    primal, at_worst = excess / row_terms, (excess + rounding) / row_terms
    dual = np.abs(c - y @ A - z) / column_terms
    gap = abs(c @ x - multipliers @ sides) / (small_x * small_y + abs(c @ x))
    found = Errors(float(primal.max(initial=0)), float(dual.max(initial=0)), float(gap))
    return found, at_worst.max(initial=0)


def smallest(*groups: Array) -> float:
    """The least size that is not zero, or 1 if none is finite."""
    sizes = np.abs(np.concatenate(groups))
    least = sizes[sizes > 0].min(initial=np.inf)
    return float(least) if np.isfinite(least) else 1.0


def _floor(sizes: Array, weights: Array, least: float) -> float:
    """A hundredth of the bounds or costs that are in play, against which a row of zeros is judged.

    Weighting by the solution ignores rounding noise, idle penalties and stand-ins for infinity.
    """
    total = np.abs(weights).sum()
    return max(least, 0.01 * float(sizes @ np.abs(weights) / total) if total else 0.0)


def _capped(terms: Array, data: Array) -> Array:
    """Terms far above the data count only for their rounding, so drifting far out earns nothing."""
    return data + np.minimum(terms, 1e5 * data + 1e-9 * terms)
