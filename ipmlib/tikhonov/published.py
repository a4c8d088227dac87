"""The thesis's methods: conjugate gradients on AᵀΘA + τI, under one of its preconditioners."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.linalg import norm
from scipy.linalg import blas

from ipmlib import checks
from ipmlib.linalg.pcg import Map, pcg
from ipmlib.result import Array, Status
from ipmlib.tikhonov import iteration, preconditioners
from ipmlib.tikhonov.iteration import Halt, Outcome, Point, Solution, Task
from ipmlib.tikhonov.preconditioners import Equations, Inverse, Preconditioner, entries_of
from ipmlib.tikhonov.systems import Reduced, normal_matrix, normal_product

# Whether each method has a corrector, and its preconditioner. The last two are our additions.
METHODS: dict[str, tuple[bool, Preconditioner]] = {
    "MPIFCC": (False, preconditioners.controlled_cholesky),
    "MPILU": (False, preconditioners.splitting),
    "MPCFCC": (True, preconditioners.controlled_cholesky),
    "MPCLU": (True, preconditioners.splitting),
    "weighted": (True, preconditioners.weighted_splitting),
    "hybrid": (True, preconditioners.hybrid),
}
# Settings of ``Published``. The recovered ones were fitted to the thesis's tables.
READINGS: dict[str, dict[str, Any]] = {
    "simple": {},
    "recovered": {
        "cg_tol": 1e-7,
        "least_squares_start": True,
        "printed_sigma": True,
        "stop_on_rise": True,
        "identity_scale": 0.1,
    },
}
_ENDINGS = {
    Status.OPTIMAL: "gap",
    Status.STOPPED_EARLY: "test",
    Status.ITERATION_LIMIT: "maxiter",
    Status.STALLED: "breakdown",
    Status.INTERRUPTED: "interrupted",
}


@dataclass
class Published:
    """One of ``METHODS``, with the settings that the thesis leaves open."""

    A: Any
    method: str
    cg_tol: float = 1e-8
    largest_lu: float = 2.5e8  # entries of [A; I]; past it, the published splitting takes I
    least_squares_start: bool = False  # in place of x = y = 0
    printed_sigma: bool = False  # the exponent γ, in place of 1/2, while γ > 1
    stop_on_rise: bool = False  # predictor-corrector ends once ‖Aᵀy − τx‖ grows
    identity_scale: float = 1.0  # splitting picks its rows from [A; identity_scale·I]
    eta_by_density: bool = False  # the first η by (4.2.7), in place of 0
    printed_tol: float | None = None  # of (3.3.22), if not that of the gap; 0 turns the test off
    max_cg: int | None = None  # CG steps in all; the iteration that reaches it is dropped
    preconditioner: Preconditioner | None = None  # in place of the method's own
    formed: bool = False  # a shortcut: CG multiplies by AᵀΘA, formed at each iteration
    maxiter = 100

    def solve(self, task: Task, _start: object) -> Outcome:
        """Start afresh, as in the thesis. This solve's ``system`` and ``ending`` are kept."""
        A, b, tau, corrector = self.A, task.b, task.tau, METHODS[self.method][0]
        self.system, start = Preconditioned(self, task.late), iteration.origin(A, b)
        try:
            start = self.system.least_squares(b, tau) if self.least_squares_start else start
        except Halt:
            self.ending = _ENDINGS[Status.INTERRUPTED]
            return iteration.certify(A, b, tau, start.x, start.y), Status.INTERRUPTED
        limit = task.tol if self.printed_tol is None else self.printed_tol
        centring, last, rose = None if corrector else self._sigma, np.inf, False

        def rule(p: Point, now: Solution) -> Status | None:
            nonlocal last, rose
            if _printed_test(b, tau, p, now) <= limit:
                return Status.STOPPED_EARLY
            before, last = last, float(norm(now.stationarity))
            rose = corrector and self.stop_on_rise and last > before
            return Status.STALLED if rose else None

        steps = iteration.iterates(A, b, tau, self.system, start, centring)
        found, status = iteration.minimise(steps, self.system, task, published=rule)
        capped = self.system.capped and status == Status.ITERATION_LIMIT
        self.ending = "rise" if rose else "steps" if capped else _ENDINGS[status]
        return found, status

    def _sigma(self, gamma: float, pairs: int) -> float:
        """The rule after (3.3.21)."""
        if gamma <= 1:
            return pairs**-1.5
        return pairs ** -(gamma if self.printed_sigma else 0.5)


def _printed_test(b: Array, tau: float, p: Point, now: Solution) -> float:
    """The largest measure of (3.3.22), with τ restored to the dual residual."""
    penalty = tau / 2 * (p.x @ p.x)
    primal, dual = penalty + np.sum(p.u + p.v), b @ p.y - penalty
    infeasibility = norm(now.residual - p.u + p.v) / (norm(b) + 1)
    gap = abs(primal - dual) / (1 + abs(primal) + abs(dual))
    return float(np.max([infeasibility, norm(now.stationarity) / (norm(p.x) + 1), gap]))


class Preconditioned(Reduced):
    """The normal equations (3.4.13), solved from zero in at most n steps.

    ``factorisations`` counts the published preconditioners' factors, and ``factor`` is the latest.
    ``cg_total`` counts every step, and ``capped`` says whether ``max_cg`` cut a solve short.
    """

    def __init__(self, options: Published, late: Callable[[], bool] = lambda: False) -> None:
        super().__init__(options.A, dual=False)
        self._options, self._choose = options, options.preconditioner or METHODS[options.method][1]
        self.start_steps = self.cg_total = self.factorisations = 0
        self._late, self.capped, self._slow, self._first_gap = late, False, False, 0.0
        self.factor: Any = None
        self.precondition: Map | None = None

    def least_squares(self, b: Array, tau: float) -> Point:
        """A start at the solution of (AᵀA + τI)·x = Aᵀb, by plain CG."""
        self.theta, self.tau = np.ones(len(b)), tau
        self._form()
        x, self.start_steps = self._run_cg(self.A.T @ b, self._options.cg_tol)
        r = b - self.A @ x
        return iteration.interior_point(x, 0.975 * r / (np.abs(r).max() or 1), r)

    def multiply(self, v: Array) -> Array:
        if self._late():
            raise Halt(Status.INTERRUPTED)
        return self._product(v) + self.tau * v

    def prepare(self) -> None:
        """Ask the preconditioner for this iteration's approximate inverse."""
        if not self._first_gap:
            self._first_gap, self.cg_iterations = self.gap, self.start_steps
        self._form()
        matrix = self.A, self.theta.copy(), self.tau, self.multiply
        progress = self.gap, self._first_gap, self._slow, self.precondition
        inverse = self._choose(Equations(*matrix, *progress, self._options))
        if isinstance(inverse, Inverse):
            self.factorisations += inverse.factor is not self.factor
            self.name, self.factor = inverse.name, inverse.factor
        else:
            self.name = getattr(self._choose, "__name__", "own preconditioner")
            _check_inverse(inverse, self.A.shape[1])
        self.precondition, self._slow = inverse, False

    def invert(self, rhs: Array) -> Array:
        tol = self._options.cg_tol
        if self._options.method in ("weighted", "hybrid"):
            # A fixed one can stall the iteration: a residual e adds ‖e‖²/(2τ) to the gap.
            tol = min(tol, np.sqrt(0.01 * self.tau * self.gap) / norm(rhs))
        dx, steps = self._run_cg(rhs, tol)
        if self.capped:
            raise Halt(Status.ITERATION_LIMIT)
        self.cg_iterations += steps
        self._slow |= steps > len(rhs) / 4
        return dx

    def _run_cg(self, rhs: Array, tol: float) -> tuple[Array, int]:
        cap, n = self._options.max_cg, len(rhs)
        allowed = n if cap is None else min(n, cap - self.cg_total)
        x, steps = pcg(self.multiply, rhs, self.precondition, tol=tol, maxiter=allowed)
        self.cg_total += steps
        self.capped = steps == allowed < n
        return x, steps

    def _form(self) -> None:
        self._product = partial(normal_product, self.A, self.theta)
        if self._options.formed:
            checks.within_limit("The formed matrix", 16 * self.A.shape[1] ** 2)
            M = normal_matrix(entries_of(self.A), self.theta)
            self._product = partial(blas.dsymv, 1.0, M, lower=1)


def _check_inverse(inverse: Any, n: int) -> None:
    """CG would take a faulty map for rounding error, and return a zero step in silence."""
    if inverse is None:
        return
    if not callable(inverse):
        kind = type(inverse).__name__
        raise ValueError(f"preconditioner must return a function of r, or None, not {kind}")
    probe = np.random.default_rng(0).standard_normal(n)
    image = inverse(residual := probe.copy())
    if not isinstance(image, np.ndarray) or image.shape != (n,):
        raise ValueError(f"the preconditioner's function must return an array of shape ({n},)")
    if not np.array_equal(residual, probe):
        raise ValueError("the preconditioner's function must not change its argument")
    if not 0 < probe @ image < np.inf:
        raise ValueError("the preconditioner's function must be finite and positive definite")
