"""What the two papers share: constants, start, stopping rule, verdict, and their rival GNCS."""

import dataclasses
import math
from bisect import bisect_left
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import OptimizeResult

from ipmlib import checks
from ipmlib.regression.designs import EPS, Design, Matrix, Solve
from ipmlib.regression.loss import Loss, norm
from ipmlib.result import Array, History, Status

KAPPA = 0.975
_RHO = 1e6  # GNCS's longest step
Vectors = tuple[Array, ...]
Limits = tuple[float, int, History]  # tol, maxiter and the callback's keeper


@dataclasses.dataclass(frozen=True)
class Options:
    """The papers' constants. The defaults are those of 2011."""

    eps: float = 1e-10
    eps1: float = 1e-8
    mu: float = 1e-3
    beta: float = 10.0
    sigma: float = 1e-10
    step_fraction: float = 0.9995  # the barrier methods' τ
    measure_mu: bool = True  # whether the barrier methods' N includes μ
    mu_factor: float = 1.0  # multiplies the new methods' rule for μ
    first_test: int = 1  # the first iteration at which the new methods may stop
    gamma: float = 0.99  # GNCS's γ, τ and β_f, which the 2004 paper leaves without values
    tau: float = 0.975
    beta_f: float = 1e-4

    @classmethod
    def read(cls, given: Any, valid: tuple[str, ...]) -> "Options":
        if not isinstance(given, Mapping | None):
            raise ValueError(f"options must be a dict or None, not {type(given).__name__}")
        for name in given or {}:
            if name not in valid:
                takes = ", ".join(valid) or "none"
                raise ValueError(f"unknown name {name!r} in options; this method takes {takes}")
        return cls(**{name: _checked(name, value) for name, value in (given or {}).items()})


def _checked(name: str, value: Any) -> Any:
    label = f"options[{name!r}]"
    if name == "first_test":
        return checks.integer(label, value, 1)
    if name == "measure_mu":
        return checks.choice(label, value, (True, False))
    if name in ("step_fraction", "gamma", "tau", "beta_f"):
        return checks.number(label, value, 0, 1, strict=True)
    if name in ("mu", "sigma", "mu_factor"):
        return checks.number(label, value, 0, 1e300, strict=True)
    return checks.number(label, value, 1 if name == "beta" else 0, 1e300)


class Point(NamedTuple):
    """An iterate: x, its estimate w of the gradient at b − Ax, and the method's own measure."""

    x: Array
    w: Array
    measure: float
    step: float
    converged: bool


@dataclasses.dataclass
class System:
    """Newton's system at an iterate. One factorisation of AᵀDA serves every right side."""

    A: Matrix
    u: Array
    v: Array
    g: Array  # the first and second derivatives of (u + v)^p
    G: Array
    right: Vectors  # with μ = 0
    mu: float

    def solve_reduced(self, D: Array, r1: Array, h: Array) -> tuple[Array, Array]:
        """dx from AᵀDA·dx = r₁ + AᵀDh, and dy."""
        if hasattr(self, "_factor"):
            right = self.A.transposed_times(D * h)
        else:
            normal, right = self.A.normal_equations(D, D * h)
            self._factor = factorise(normal)
        dx = self._factor(r1 + right)
        return dx, D * (self.A.times(dx) - h)


Method = Callable[[Matrix, Array, Array, float, Options], Iterator[Point]]
Direction = Callable[[Any], Vectors]  # of a BarrierSystem or a PrimalDualSystem


def checked_direction(direction: Direction, system: System) -> Vectors:
    """A user's direction, refused where numpy would broadcast it in silence."""
    changes, wanted = direction(system), [part.shape for part in system.right]
    listed = isinstance(changes, tuple | list)
    found = [getattr(part, "shape", type(part).__name__) for part in changes] if listed else None
    if found != wanted:
        names = ", ".join(("dx", "dy", "du", "dv", "dzu", "dzv")[: len(wanted)])
        raise ValueError(
            f"direction must return the arrays {names}, of shapes {wanted}, "
            f"not {found or type(changes).__name__}"
        )
    return changes


def factorise(normal: Array) -> Solve:
    """LU, since nothing in the published methods keeps AᵀDA definite."""
    factor, pivots, _ = lapack.dgetrf(normal)
    return lambda right: lapack.dgetrs(factor, pivots, right)[0]


def first_multipliers(r: Array) -> Array:
    return KAPPA * r / np.abs(r).max()


def split_2004(r: Array) -> tuple[Array, Array]:
    """u − v = r and u + v = λ|r|, with λ = 2."""
    return np.abs(r) + r / 2, np.abs(r) - r / 2


def derivatives(u: Array, v: Array, p: float) -> tuple[Array, Array]:
    """g and G, the first and second derivatives of (u + v)^p."""
    s = u + v
    g = p * s ** (p - 1)
    return g, (p - 1) * g / s


def measure(conditions: Vectors, variables: Vectors, rows: int) -> float:
    """The papers' N: the norm of the optimality conditions over 2m·(1 + the variables' norms)."""
    size = 1 + sum(math.sqrt(variable @ variable) for variable in variables)
    return math.sqrt(sum(part @ part for part in conditions)) / (size * 2 * rows)


def settled(N: float, previous: float, options: Options) -> bool:
    """The papers' rule: N is small, or has hardly changed."""
    return options.eps >= N or abs(N - previous) < options.eps1


def run_published(
    method: Method, A: Matrix, b: Array, p: float, options: Options, limits: Limits
) -> OptimizeResult:
    """Iterate from least squares until the method's own rule stops it; then check the gap."""
    design, loss, (tol, maxiter, history) = Design(A), Loss(p), limits
    lengths = np.sqrt(design.gram.diagonal())
    scaled = design.gram / np.outer(lengths, lengths)
    if not (np.isfinite(scaled).all() and np.linalg.cond(scaled) < 0.1 / EPS):
        raise ValueError(
            "the published methods solve normal equations, which are singular here: the columns "
            "of A (or the powers of t) are dependent or badly scaled; use method='auto'"
        )
    x = design.least_squares(b)
    r = w = b - A.times(x)
    noise = 16 * EPS * norm(b, p)
    status = Status.OPTIMAL
    if norm(r, p) > noise:
        status = Status.STALLED
        for point in method(A, b, x, p, options):
            if not math.isfinite(point.measure):
                break
            x, w, r = point.x, point.w, b - A.times(point.x)
            fun = loss.objective(norm(r, p))
            if history.add(x, fun=fun, measure=point.measure, step=point.step):
                status = Status.INTERRUPTED
            elif point.converged:
                status = Status.STOPPED_EARLY
            elif len(history.records) == maxiter:
                status = Status.ITERATION_LIMIT
            if status != Status.STALLED:
                break
    size, scratch = norm(r, p), np.empty(len(r))
    gradient = np.sign(r) * (np.abs(r) / np.abs(r).max()) ** (p - 1)
    bound = max(loss.bound(design, r, guess, scratch) for guess in (w.copy(), gradient))
    gap = loss.gap(size, bound + noise)
    status = Status.OPTIMAL if gap <= tol else status
    early = f"The published stopping rule was met, with a duality gap of {gap:.1e} left."
    message = early if status == Status.STOPPED_EARLY else ""
    return history.result(x, loss.objective(size), status, message, gap=gap, norm=size)


def gncs_iterates(A: Matrix, b: Array, x: Array, p: float, options: Options) -> Iterator[Point]:
    """Li's globalised Newton method from the least-squares x, as in section 2.1 of the 2004 paper.

    Here r = b − Ax, the opposite of the paper's. Our γ, τ, β_f and λ⁰ are assumptions.
    """
    r = _off_zero(b - A.times(x))
    multipliers, gradient = first_multipliers(r), _gradient(r, p)  # λ and φ′
    first = value = _objective(r, p)
    eta = _eta(r, gradient, multipliers, first)
    while True:
        theta = eta / (options.gamma * np.abs(gradient) + eta)  # step 1
        weights = np.abs(p * gradient - (1 - theta) * multipliers) / np.abs(r)
        normal, right = A.normal_equations(weights, gradient)  # step 2
        dx = factorise(normal)(right)
        dr = -A.times(dx)
        multipliers = weights * dr + gradient
        tau = max(options.tau, 1 - eta / (options.gamma + eta))  # step 3
        step = line_search(r, dr, gradient, value, p, tau, options.beta_f)
        x, r = x + step * dx, _off_zero(r + step * dr)

        previous, value, gradient = value, _objective(r, p), _gradient(r, p)
        eta = _eta(r, gradient, multipliers, first)
        converged = abs(value - previous) < options.eps1 * value or eta < options.eps  # 2.1.2
        yield Point(x, multipliers, eta, step, converged)


def line_search(
    r: Array, d: Array, g: Array, value: float, p: float, tau: float, beta_f: float = Options.beta_f
) -> float:
    """Section 2.1.1: a breakpoint, the unit step or a quadratic model's step, in that order."""
    slope = float(g @ d)
    if not slope < 0:
        return 0.0
    crossing = r * d < 0
    breakpoints = np.sort(-r[crossing] / d[crossing])
    model_step = -slope / float(np.abs(g / r) @ d**2)

    def decreases(step: float) -> bool:
        return _objective(r + step * d, p) <= value + beta_f * step * slope  # (2.4)

    def short_of(step: float) -> float:
        passed = breakpoints[breakpoints < step].max(initial=0.0)
        return float(passed + tau * (step - passed))

    # The slope rises along the line, so bisection finds the first breakpoint where it is ≥ 0.
    candidates = breakpoints[(model_step <= breakpoints) & (breakpoints <= _RHO)]
    at = bisect_left(candidates, 0.0, key=lambda step: float(_gradient(r + step * d, p) @ d))
    if at < len(candidates) and decreases(candidates[at]):
        return short_of(candidates[at])
    step = 1.0 if decreases(1.0) else model_step
    return step if (r + step * d).all() else short_of(step)


def _off_zero(r: Array) -> Array:
    """The method needs |r| > 0."""
    r[r == 0] = -1e-16 * np.abs(r).max()
    return r


def _objective(r: Array, p: float) -> float:
    return float(np.sum(np.abs(r) ** p))


def _gradient(r: Array, p: float) -> Array:
    return p * np.abs(r) ** (p - 1) * np.sign(r)


def _eta(r: Array, g: Array, multipliers: Array, first: float) -> float:
    """How far complementary slackness and dual feasibility are from holding."""
    slackness = np.abs(r * (g - multipliers)).max() / first
    return float(np.maximum(slackness, (np.abs(multipliers) - np.abs(g)).max()))
