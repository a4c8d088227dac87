"""What every method for min τ/2·‖x‖² + ‖b − Ax‖₁ shares: the certificate, and the iteration.

With b − Ax = u − v and u, v ≥ 0, the multipliers are y, z = 1 − y and w = 1 + y (3.3.1).
Equation numbers are those of Portilho Junior's thesis (Unicamp, 2020).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ipmlib.result import Array, History, Status
from ipmlib.steps import damped_step
from ipmlib.tikhonov.systems import Reduced

Box = tuple[Array, Array] | None  # lower and upper bounds on x

_BETA = 0.995
_PATIENCE = 20  # iterations without a better gap


@dataclass(frozen=True)
class Solution:
    """A pair of points, with b − Ax as ``residual`` and Aᵀy − τx as ``stationarity``."""

    x: Array
    y: Array
    residual: Array
    stationarity: Array
    misfit: float
    fun: float
    gap: float


def inside(x: Array, box: Box) -> Array:
    return x if box is None else np.clip(x, *box)


def certify(A: Any, b: Array, tau: float, x: Array, y: Array, box: Box = None) -> Solution:
    """Any |y| ≤ 1 bounds the optimum below by bᵀy − ‖Aᵀy‖²/(2τ); the gap is relative to f(x).

    In a box, the bound is bᵀy + τ/2·‖c‖² − cᵀAᵀy, where c is Aᵀy/τ moved into the box.
    """
    x, y = inside(x, box), np.clip(y, -1, 1)
    return assess(tau, x, y, b - A @ x, A.T @ y, box)


def assess(tau: float, x: Array, y: Array, r: Array, pull: Array, box: Box) -> Solution:
    """``certify`` for feasible points whose r = b − Ax and pull = Aᵀy are known."""
    ry, misfit = pull - tau * x, float(np.abs(r).sum())
    fun = tau / 2 * (x @ x) + misfit
    gap: Any = np.sum(np.abs(r) - r * y)  # every term of the gap is ≥ 0: no cancellation
    if box is None:
        gap += ry @ ry / (2 * tau)
    else:
        move = inside(pull / tau, box) - x
        gap += move @ (ry - tau / 2 * move)
    return Solution(x, y, r, ry, misfit, float(fun), float(gap / fun) if fun else 0.0)


def merged(tau: float, old: Solution, new: Solution, box: Box = None) -> Solution:
    """The x of lower objective, with the y of higher bound."""
    primal = new if new.fun <= old.fun else old
    dual = new if new.fun * (1 - new.gap) >= old.fun * (1 - old.gap) else old
    if primal is dual:
        return primal
    return assess(tau, primal.x, dual.y, primal.residual, dual.stationarity + tau * dual.x, box)


@dataclass
class Task:
    """What a solver is asked. ``maxiter`` falls as the iterations are reported."""

    b: Array
    tau: Any
    tol: float = 1e-8
    maxiter: Any = None  # the solver's own, if None
    history: History = field(default_factory=History)
    late: Callable[[], bool] = lambda: False  # whether the time is spent
    box: Box = None

    def report(self, x: Any, now: Solution, solver: str, steps: int) -> bool:
        """Record an iteration and its CG steps, and return whether to stop."""
        self.maxiter -= 1
        record = {"tau": float(self.tau), "fun": now.fun, "gap": now.gap, "linear_solver": solver}
        return self.history.add(x, **record, cg_iterations=steps) or self.late()


class Halt(Exception):
    """Ends a run from inside a linear solve. Its argument is the status."""


class Point(NamedTuple):
    x: Array
    y: Array
    u: Array
    v: Array
    z: Array
    w: Array


Outcome = tuple[Solution, Status]
Iterates = Iterator[tuple[Point, Solution]]
Rule = Callable[[Point, Solution], Status | None]  # how an iterate ends the run, if it does
Centring = Callable[[float, int], float]  # σ, from γ = uᵀz + vᵀw and the number of those products


def interior_point(x: Array, y: Array, residual: Array) -> Point:
    """The point at x and |y| < 1 whose u and v are the parts of b − Ax, plus its mean size."""
    margin = np.abs(residual).mean()
    u, v = np.maximum(residual, 0) + margin, np.maximum(-residual, 0) + margin
    return Point(x, y, u, v, 1 - y, 1 + y)


def iterates(
    system: Reduced, b: Array, tau: float, p: Point | None = None, centring: Centring | None = None
) -> Iterates:
    """The start p, then each iterate: primal-dual given a rule for σ, else predictor-corrector."""
    A, pairs = system.A, 2 * len(b)
    p = p or interior_point(np.zeros(A.shape[1]), np.zeros(len(b)), b)
    while True:
        now = certify(A, b, tau, p.x, p.y)
        yield p, now
        gamma = np.float64(p.u @ p.z + p.v @ p.w)
        mu = gamma / pairs
        system.update(1 / (p.u / p.z + p.v / p.w), tau, gamma)  # Θ, by (3.4.8)
        if centring:  # Algorithm 2
            r1 = r2 = np.full(len(b), centring(gamma, pairs) * mu)  # (3.3.21)
        else:  # Algorithm 3
            d = _direction(system, p, now, -p.u * p.z, -p.v * p.w)  # the predictor, (3.3.23)
            u, v, z, w = (s + damped_step(1, (s, ds)) * ds for s, ds in _positive(p, d))
            sigma = ((u @ z + v @ w) / gamma) ** 3  # (3.3.25), (3.3.26)
            r1, r2 = sigma * mu - d.u * d.z, sigma * mu - d.v * d.w  # (3.4.33)
        d = _direction(system, p, now, r1 - p.u * p.z, r2 - p.v * p.w)
        alpha = damped_step(_BETA, *_positive(p, d))
        p = Point(*(s + alpha * ds for s, ds in zip(p, d, strict=True)))


def _direction(system: Reduced, p: Point, now: Solution, r1: Array, r2: Array) -> Point:
    """Newton's system (3.3.20). Its rz and rw are zero at the start, and so ever after."""
    q = now.residual - p.u + p.v - r1 / p.z + r2 / p.w  # (3.4.7)
    dx, dy = system.solve(q, now.stationarity)
    du, dv = (r1 + p.u * dy) / p.z, (r2 - p.v * dy) / p.w  # (3.4.3), (3.4.4)
    return Point(dx, dy, du, dv, -dy, dy)


def _positive(p: Point, d: Point) -> list[tuple[Array, Array]]:
    return list(zip(p[2:], d[2:], strict=True))


def minimise(
    steps: Iterates, system: Reduced, task: Task, basis: Any = None, published: Rule | None = None
) -> Outcome:
    """Iterate until the gap is within the tolerance, or until a ``published`` rule ends the run.

    A published method returns its last iterate. The default, if it falls short, returns the best x
    and the best y. Iterates in the coordinates of a ``basis`` get half of the tolerance.
    """
    first = kept = next(steps)[1]
    record, idle, tol = np.inf, 0, task.tol if basis is None else task.tol / 2
    if first.gap <= tol:
        return first, Status.OPTIMAL
    while task.maxiter > 0:
        try:
            p, now = next(steps)
        except np.linalg.LinAlgError:
            return kept, Status.STALLED
        except Halt as halt:
            return kept, halt.args[0]
        if not np.isfinite(now.gap):
            return kept, Status.STALLED
        kept = now if published or now.gap <= tol else merged(task.tau, kept, now, task.box)
        x = now.x if basis is None else partial(np.matmul, basis, now.x)
        if task.report(x, now, system.name, system.cg_iterations):
            return kept, Status.INTERRUPTED
        if now.gap <= tol:
            return now, Status.OPTIMAL
        if published and (ending := published(p, now)):
            return now, ending
        # The start has a gap near 1 and the first iterates may have far more, so it sets no record.
        record, idle = (now.gap, 0) if published or now.gap < record else (record, idle + 1)
        # Once complementarity is a small part of the gap, the rest is error in the solves.
        share = (p.u @ p.z + p.v @ p.w) / (min(first.gap, record) * now.fun)
        if (idle >= 2 and share < 1e-2) or idle >= _PATIENCE:
            return kept, Status.STALLED
    return kept, Status.ITERATION_LIMIT
