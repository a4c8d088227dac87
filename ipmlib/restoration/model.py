"""The problem as the solvers see it: min f(x) with lower ≤ (x, c(x)) ≤ upper."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from ipmlib import checks
from ipmlib.result import Array

EPSILON = float(np.finfo(float).eps)
ON_BOUND = 1e-9  # of a variable's scale
ALWAYS_DENSE = 400  # variables plus constraints
DENSE_SHARE = 0.05  # of that number squared, as nonzeros of the Jacobian
_Value = TypeVar("_Value")


class _lazy(cached_property[_Value]):
    """Without the lock that ``cached_property`` takes before Python 3.12."""

    def __get__(self, instance: Any, _: Any = None) -> _Value:  # type: ignore[override]
        value = instance.__dict__[self.attrname] = self.func(instance)
        return value


@dataclass
class Function:
    """A user's function with its derivative (None if missing). Messages begin with ``owner``."""

    value: Callable[[Array], Any]
    derivative: Callable[[Array], Any] | None
    owner: str = ""
    size: int = 1
    known: tuple[Array, Array] | None = None  # the point and values that revealed the size
    steps: Array | None = None  # of central differences, in units of each variable's size


def real(name: str, returned: Any) -> Array:
    """A float copy of what a function returned. NaN passes: it only shortens a step."""
    try:
        array = np.asarray(returned)
        if returned is None or array.dtype.kind not in "biufO":
            raise TypeError
        return array.astype(float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must return real numbers, not {returned!r:.60}") from None


class Problem:
    """Evaluates and counts. The solvers' variables are the user's divided by ``scale``.

    ``lower`` and ``upper`` bound the n variables and then the m constraint values.
    Scales are powers of two, so that a point on a bound is exactly on the user's bound.
    """

    def __init__(
        self, f: Function | None, c: list[Function], lower: Array, upper: Array, scale: Array
    ) -> None:
        self.objective, self.constraints, self.functions = f, c, [f, *c] if f else c
        self.n, self.m = scale.size, lower.size - scale.size
        self.lower, self.upper = lower, upper
        self.scale = self.ones = np.ones(self.n)
        # Where magnitudes are measured from, and the largest so far.
        self.origin, self.visited = np.zeros(self.n), np.zeros(self.n)
        self.rescale(scale)
        self.first_terms = np.zeros(self.m)  # how large each constraint was at the start
        self.explored: list[Array] = []  # c where restarts of the restoration began and ended
        self.eps: Array | None = None  # the user's own steps for differences
        self.has_bounds, self.movable = bool(np.isfinite(self.box).any()), np.less(*self.box)
        self.has_inequalities = bool(np.count_nonzero(np.less(*self.limits)))
        self.counts = {"nfev": 0, "njev": 0, "constr_nfev": 0, "constr_njev": 0}
        self.differenced = self.rough = any(each.derivative is None for each in self.functions)
        self.dense: bool | None = None  # settled by the first Jacobian

    def rescale(self, sizes: Array) -> None:
        factors = np.ldexp(1.0, np.rint(np.log2(sizes)).astype(int))
        units = np.concatenate([factors, np.ones(self.m)])
        self.lower, self.upper = self.lower / units, self.upper / units
        self.scale, self.box = self.scale * factors, (self.lower[: self.n], self.upper[: self.n])
        self.limits = self.lower[self.n :], self.upper[self.n :]
        self.origin, self.visited = self.origin / factors, self.visited / factors
        self.noise = np.zeros(1 + self.m)  # of f and of c, once it is measured over these scales

    def evaluate(self, function: Function, x: Array) -> Array:
        """Here alone, x is in the user's units."""
        if function is self.objective:
            self.counts["nfev"] += 1
        elif function is self.constraints[0]:
            self.counts["constr_nfev"] += 1
        known, function.known = function.known, None
        if known and known[0].tobytes() == x.tobytes():
            return known[1]
        values = real(name := function.owner + "fun", function.value(x.copy())).ravel()
        if values.size != function.size:
            raise ValueError(f"{name} must return {function.size} value(s), not {values.size}")
        return values

    def values_at(self, x: Array) -> Array:
        """f and c where no step has asked for them, and so NaN if the functions raise there."""
        try:
            return Point(self, x).values
        except (ArithmeticError, ValueError):  # as math.exp and math.log raise
            return np.full(1 + self.m, np.nan)

    def differentiate(self, function: Function, point: "Point", value: Any) -> Any:
        """The user's derivative, or differences: forward ones until better steps are known."""
        if function.derivative is None:
            return self.differences(function, point.x, np.ravel(value), point.steps(function))
        J, name = function.derivative(point.user_x.copy()), function.owner + "jac"
        if whole := isinstance(J, np.ndarray) or not sparse.issparse(J):
            J = real(name, J)
        if J.shape != (shape := (function.size, self.n)):
            if min(shape) > 1 or math.prod(J.shape) != max(shape):
                raise ValueError(f"{name} must return shape {shape}, not {J.shape}")
            J = J.reshape(shape)
        return (J if whole else sparse.csr_array(J, dtype=float)) * self.scale

    def differences(self, function: Function, x: Array, value: Array, steps: Array) -> Array:
        """Quotients from inside the box: of first order while ``rough``, and then of second."""
        checks.within_limit(f"differencing {function.owner}fun", 8.0 * value.size * self.n)
        J = np.zeros((value.size, self.n))
        for j, (h, low, high) in enumerate(zip(steps, *self.box, strict=True)):
            forward, back = min(h, (high - x[j]) / 2), -min(h, (x[j] - low) / 2)
            sides = (forward, back) if forward >= -back else (back, forward)
            central = [sides] if forward == -back and not self.rough else []
            for stencil in central + [(k, 2 * k) for k in sides]:  # until the values are finite
                slopes = []
                for offset in stencil[: 1 if self.rough else 2]:
                    moved = x.copy()
                    moved[j] = min(max(x[j] + offset, low), high)
                    if step := moved[j] - x[j]:
                        change = self.evaluate(function, moved * self.scale) - value
                        slopes.append((step, change / step))
                if slopes:
                    (a, near), (b, far) = slopes[0], slopes[-1]
                    J[:, j] = near if a == b else (b * near - a * far) / (b - a)
                if np.isfinite(J[:, j]).all():
                    break
        return J

    def stack(self, blocks: list[Any]) -> Any:
        """The constraints' Jacobians as one matrix, dense if it is small or well filled."""
        if self.dense is None:
            order = self.n + self.m
            filled = (J.nnz if sparse.issparse(J) else np.count_nonzero(J) for J in blocks)
            self.dense = bool(order <= ALWAYS_DENSE or sum(filled) > DENSE_SHARE * order**2)
            checks.within_limit("a dense Jacobian", 4 * 8.0 * order**2 * self.dense)
        blocks = blocks or [np.empty((0, self.n))]
        if not self.dense:
            return sparse.vstack([sparse.csr_array(J) for J in blocks], format="csr")
        return dense(blocks[0]) if len(blocks) == 1 else np.concatenate([*map(dense, blocks)])


class Point:
    """A point of the box. The objective and the derivatives are evaluated when first used."""

    def __init__(self, problem: Problem, x: Array) -> None:
        self.problem, self.x = problem, clip(x, *problem.box) if problem.has_bounds else x
        self.user_x = self.x * problem.scale
        self._parts = parts = [problem.evaluate(each, self.user_x) for each in problem.constraints]
        self.c = parts[0] if len(parts) == 1 else np.concatenate(parts or [np.empty(0)])
        # An inequality is the equation c(x) = s, with its slack s as near to c(x) as it may be.
        low, high = problem.limits
        self.slack = clip(self.c, low, high) if problem.has_inequalities else low
        self.violation = self.c - self.slack
        self.maxcv = largest(self.violation)

    @_lazy
    def f(self) -> float:
        objective = self.problem.objective
        return float(self.problem.evaluate(objective, self.user_x)[0]) if objective else 0.0

    @_lazy
    def values(self) -> Array:
        return np.concatenate([[self.f], self.c])

    @_lazy
    def gradient(self) -> Array:
        if (objective := self.problem.objective) is None:
            return np.zeros(self.x.size)
        self.problem.counts["njev"] += 1
        value = None if objective.derivative else self.f
        return dense(self.problem.differentiate(objective, self, value))[0]

    @_lazy
    def steepness(self) -> float:
        return largest(self.gradient)

    @_lazy
    def jacobian(self) -> Any:
        problem, pairs = self.problem, zip(self.problem.constraints, self._parts, strict=True)
        problem.counts["constr_njev"] += bool(problem.m)
        return problem.stack([problem.differentiate(c, self, value) for c, value in pairs])

    @_lazy
    def row_norms(self) -> Array:
        return np.sqrt((self.jacobian * self.jacobian).sum(axis=1))

    @_lazy
    def weights(self) -> Array:
        """Factors that give the constraints' gradients unit length."""
        return np.reciprocal(np.where(self.row_norms, self.row_norms, 1.0))

    @_lazy
    def magnitude(self) -> Array:
        return np.abs(self.x - self.problem.origin)

    @_lazy
    def size(self) -> Array:
        """What a change in each variable is measured against."""
        return np.maximum(self.magnitude, self.problem.ones)

    @_lazy
    def f_noise(self) -> float:
        """The least change in f that means anything: as measured, or as the last bits of x give."""
        rounding = EPSILON * (abs(self.f) + np.abs(self.gradient).dot(np.abs(self.x)))
        return max(self.problem.noise[0], rounding)

    @_lazy
    def c_noise(self) -> Array:
        """The same for each constraint."""
        return np.maximum(self.problem.noise[1:], self.c_rounding)

    @_lazy
    def c_rounding(self) -> Array:
        return EPSILON * (abs(self.jacobian).dot(np.maximum(np.abs(self.x), self.size)))

    @_lazy
    def slopes(self) -> Array:
        """How much each constraint would change if every variable moved by its size."""
        return abs(self.jacobian).dot(self.size)

    def slope(self, multipliers: Array) -> Array:
        """The gradient of the Lagrangian f + λᵀc."""
        return self.gradient + self.jacobian.T.dot(multipliers)

    def terms(self, multipliers: Array) -> Array:
        """The magnitudes that cancel in each entry of the Lagrangian's gradient."""
        return np.abs(self.gradient) + abs(self.jacobian).T.dot(np.abs(multipliers))

    def noise(self, multipliers: Array) -> float:
        """The least change in the Lagrangian that means anything."""
        return self.f_noise + float(np.abs(multipliers).dot(self.c_noise))

    def steps(self, function: Function) -> Array:
        """The steps for differences, which grow with |x| only as its rounding does."""
        if self.problem.eps is not None:
            return self.problem.eps / self.problem.scale
        if function.steps is not None:
            return np.maximum(function.steps * self.size, 4 * EPSILON * np.abs(self.x))
        rounding = EPSILON * np.maximum(1.0, np.abs(self.x) / self.size)
        return rounding ** (1 / 2 if self.problem.rough else 1 / 3) * self.size

    def visit(self) -> None:
        """Remember each variable's magnitude, unless it may be only a rounded zero."""
        visited = self.problem.visited
        np.maximum(visited, self.magnitude, out=visited, where=self.magnitude > 1e-14)

    def in_units(self, sizes: Array) -> "Point":
        """This point in a copy of the problem, whose variables are divided by about ``sizes``."""
        problem = copy.copy(self.problem)
        problem.rescale(sizes)
        return Point(problem, self.user_x / problem.scale)

    def distance(self, weights: Array) -> float:
        """With the weights of a point nearby, about the distance to the feasible set."""
        return norm(weights * self.violation)

    def room(self, weights: Array, c: Array) -> tuple[Array, Array]:
        """Bounds on a step d and on the weighted change J·d of the constraint values ``c``."""
        here, factors = np.concatenate([self.x, c]), np.concatenate([self.problem.ones, weights])
        return (self.problem.lower - here) * factors, (self.problem.upper - here) * factors

    def inward(self, move: Array) -> Array:
        """The move, turned or cut in each variable so as to stay in the box."""
        ahead, back = (clip(self.x + way, *self.problem.box) - self.x for way in (move, -move))
        return np.where(np.abs(back) > 2 * np.abs(ahead), back, ahead)

    def gaps(self, slope: Array) -> Array:
        """How far each variable can move downhill, beyond rounding."""
        gaps = np.where(slope > 0.0, self.x - self.problem.box[0], self.problem.box[1] - self.x)
        return np.maximum(gaps - 2 * EPSILON * np.maximum(np.abs(self.x), 1.0), 0.0)

    def bound_multipliers(self, slope: Array) -> Array:
        """The part of the Lagrangian's gradient that presses a variable onto its bound."""
        return slope * (self.problem.has_bounds and self.gaps(slope) <= ON_BOUND)


def clip(x: Array | float, lower: Array | float, upper: Array) -> Array:
    """``numpy.clip`` without its overhead, which shows on small problems."""
    return np.minimum(np.maximum(x, lower), upper)


def norm(v: Array) -> float:
    """A numpy scalar, so that overflow and division by zero give inf rather than an error."""
    return np.float64(math.sqrt(blas.ddot(v, v)) if v.size else 0.0)


def largest(v: Array) -> float:
    """The largest magnitude, or NaN if there is one. LAPACK has less overhead than numpy."""
    return np.float64(lapack.dlange("M", v))


def within(v: Array, limits: Array) -> bool:
    """Whether no magnitude is above its limit, or NaN. Counting has less overhead than ``all``."""
    return np.count_nonzero(np.abs(v) <= limits) == v.size


def all_finite(v: Array) -> bool:
    return math.isfinite(lapack.dlange("M", v))


def dense(J: Any) -> Array:
    return J if isinstance(J, np.ndarray) else J.toarray()
