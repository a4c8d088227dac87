"""What the published methods share: their constants, start, stopping rule and verdict."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import OptimizeResult

from ipmlib import checks
from ipmlib.regression.designs import EPS, Design, Matrix, Solve
from ipmlib.regression.loss import lower_bound, norm, objective, relative_gap
from ipmlib.result import Array, History, Status

KAPPA = 0.975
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
        values: dict[str, Any] = {}
        for name, value in (given or {}).items():
            if name not in valid:
                takes = ", ".join(valid) or "none"
                raise ValueError(f"unknown name {name!r} in options; this method takes {takes}")
            values[name] = _checked(name, value)
        return cls(**values)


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


Method = Callable[[Matrix, Array, Array, float, Options], Iterator[Point]]
Direction = Callable[[Any], Vectors]  # of a BarrierSystem or a PrimalDualSystem


def checked_direction(direction: Direction, system: Any) -> Vectors:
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


def solve_normal(
    A: Matrix, D: Array, r1: Array, h: Array, solve: Solve | None
) -> tuple[Solve, Array]:
    """dx from AᵀDA·dx = r₁ + AᵀDh, and the factorisation, which a corrector passes back."""
    if solve is None:
        normal, right = A.normal_equations(D, D * h)
        solve = factorise(normal)
    else:
        right = A.transposed_times(D * h)
    return solve, solve(r1 + right)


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
    design, (tol, maxiter, history) = Design(A), limits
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
            fun = objective(norm(r, p), p)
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
    bound = max(lower_bound(design, r, guess, p, scratch) for guess in (w.copy(), gradient))
    gap = relative_gap(size, bound + noise, p)
    status = Status.OPTIMAL if gap <= tol else status
    message = f"The published stopping rule was met, with a duality gap of {gap:.1e} left."
    message = message if status == Status.STOPPED_EARLY else ""
    return history.result(x, objective(size, p), status, message, gap=gap, norm=size)
