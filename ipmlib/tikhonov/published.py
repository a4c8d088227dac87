"""The thesis's methods: conjugate gradients on AᵀΘA + τI, under one of its preconditioners."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.linalg import norm
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator

from ipmlib import checks
from ipmlib.linalg.pcg import ControlledCholesky, Map, Splitting, next_eta, pcg
from ipmlib.result import Array, Status
from ipmlib.tikhonov import iteration
from ipmlib.tikhonov.iteration import Halt, Outcome, Point, Solution, Task
from ipmlib.tikhonov.svd import LowRank
from ipmlib.tikhonov.systems import Reduced, normal_matrix, normal_product, stays_sparse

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
_NEAR_THE_END = 1e-3  # the fall in γ after which the hybrid may switch

# The step that the thesis studies. At each iteration it returns a positive definite map r → M⁻¹r,
# roughly; or None, for plain conjugate gradients.
Preconditioner = Callable[["Equations"], Map | None]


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
        self.system = Preconditioned(self, task.late)
        try:
            start = self.system.least_squares(b, tau) if self.least_squares_start else None
        except Halt:
            self.ending, x = _ENDINGS[Status.INTERRUPTED], np.zeros(A.shape[1])
            return iteration.certify(A, b, tau, x, np.zeros(len(b))), Status.INTERRUPTED
        limit = task.tol if self.printed_tol is None else self.printed_tol
        centring, last, rose = None if corrector else self._sigma, np.inf, False

        def rule(p: Point, now: Solution) -> Status | None:
            nonlocal last, rose
            if _printed_test(b, tau, p, now) <= limit:
                return Status.STOPPED_EARLY
            before, last = last, float(norm(now.stationarity))
            rose = corrector and self.stop_on_rise and last > before
            return Status.STALLED if rose else None

        steps = iteration.iterates(self.system, b, tau, start, centring)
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
            if inverse is not None:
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
            M = normal_matrix(_entries(self.A), self.theta)
            self._product = partial(linalg.blas.dsymv, 1.0, M, lower=1)


def _check_inverse(inverse: Any, n: int) -> None:
    """CG would take a faulty map for rounding error, and return a zero step in silence."""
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


@dataclass(frozen=True)
class Equations:
    """What a preconditioner is told of one iteration's matrix M = Aᵀ·diag(theta)·A + tau·I."""

    A: Any
    theta: Array
    tau: float
    multiply: Map  # v → M·v
    gamma: float  # the complementarity uᵀz + vᵀw, which falls to 0
    first_gamma: float
    slow: bool  # whether a solve of the last iteration took over n/4 steps
    previous: Any  # what the preconditioner returned last, or None at the first iteration
    settings: Published

    def matrix(self) -> Any:
        """M, sparse if it stays so. Otherwise only its lower triangle, in a dense array."""
        A, n = _entries(self.A), self.A.shape[1]
        if stays_sparse(A.T):
            return A.T @ sparse.diags_array(self.theta) @ A + self.tau * sparse.eye_array(n)
        checks.within_limit("The controlled Cholesky factor", 32 * n * n)  # with the last one
        M = normal_matrix(A, self.theta)
        M[np.diag_indices(n)] += self.tau
        return M

    def weights(self) -> Array:
        """The weights of the rows of [A; I], by (4.2.8)."""
        return np.concatenate([self.theta, np.full(self.A.shape[1], self.tau)])


@dataclass(frozen=True)
class Inverse:
    """A map that a published preconditioner returns, with what it keeps for the next iteration."""

    name: str
    apply: Map
    factor: Any = None
    eta: int = 0

    def __call__(self, residual: Array) -> Array:
        return self.apply(residual)


def controlled_cholesky(system: Equations) -> Inverse:
    """Section 4.2.3: the factor is kept until a solve is slow, and then gets more entries."""
    if system.previous and not system.slow:
        return system.previous
    A, n, by_density = system.A, system.A.shape[1], system.settings.eta_by_density
    eta = next_eta(system.previous.eta, n) if system.previous else 0
    if isinstance(A, LowRank) and not by_density:
        complete = CompleteFactor(A, system.theta, system.tau)
        return Inverse("controlled Cholesky", complete.solve, complete, eta)
    M = system.matrix()
    if by_density and not system.previous:
        per_column = M.nnz // n if sparse.issparse(M) else 2 * np.count_nonzero(M) // n - 1
        eta = int(-per_column if per_column > 10 else per_column)  # (4.2.7)
    factor = ControlledCholesky(M, eta)
    return Inverse("controlled Cholesky", factor.solve, factor, eta)


def splitting(system: Equations) -> Inverse:
    """Section 4.2.4: n rows of [A; I] are chosen once, whatever Θ is."""
    factor = system.previous.factor if system.previous else _published_rows(system)
    weights, tau = system.weights(), system.tau
    if factor is None:
        return Inverse("splitting", lambda r: r / tau)
    return Inverse("splitting", lambda r: factor.solve(r, weights), factor)


def weighted_splitting(system: Equations) -> Inverse:
    """Splitting whose rows are chosen afresh at each iteration, by their weights."""
    weights = system.weights()
    factor = split(_entries(system.A), weights=weights)
    return Inverse("weighted splitting", lambda r: factor.solve(r, weights), factor)


def hybrid(system: Equations) -> Inverse:
    """Controlled Cholesky, and weighted splitting from the first slow solve near the end."""
    switched = system.previous and system.previous.name == "weighted splitting"
    if switched or (system.slow and system.gamma < _NEAR_THE_END * system.first_gamma):
        return weighted_splitting(system)
    return controlled_cholesky(system)


# Whether each method has a corrector, and its preconditioner. The last two are our additions.
METHODS: dict[str, tuple[bool, Preconditioner]] = {
    "MPIFCC": (False, controlled_cholesky),
    "MPILU": (False, splitting),
    "MPCFCC": (True, controlled_cholesky),
    "MPCLU": (True, splitting),
    "weighted": (True, weighted_splitting),
    "hybrid": (True, hybrid),
}


def _entries(A: Any) -> Any:
    """A itself, or the matrix that a shortcut stands for."""
    if isinstance(A := getattr(A, "matrix", A), LinearOperator):
        raise ValueError("this method needs A as a matrix, not as an operator")
    return A


def split(A: Any, scale: float = 1.0, weights: Array | None = None) -> Splitting:
    """The rows that an LU factorisation picks from [A; scale·I], or from [A; I] by ``weights``."""
    m, n = A.shape
    checks.within_limit("The LU factorisation of [A; I]", 16 * (m + n) * n)
    weights = np.repeat([1.0, scale**2], A.shape) if weights is None else weights
    return Splitting(np.vstack([A.toarray() if sparse.issparse(A) else A, np.eye(n)]), weights)


def _published_rows(system: Equations) -> Splitting | None:
    """None where the rows are those of I, so that no LU is needed.

    Pivoting on a row of I changes no other column, so it picks them all when every |aᵢⱼ| is
    below their scale.
    """
    low_rank, scale = isinstance(system.A, LowRank), system.settings.identity_scale
    A = system.A.matrix if low_rank else system.A
    if isinstance(A, LinearOperator) or sum(A.shape) * A.shape[1] > system.settings.largest_lu:
        return None
    if max(A.max(), -A.min()) < scale:
        return None
    return split_by_few_rows(A, scale) if low_rank else split(A, scale)


def split_by_few_rows(A: Array, scale: float) -> Splitting:
    """The rows that an LU factorisation of [A; scale·I] picks, quickly if few are A's.

    A pivot in I changes no other column. Any other is kept as an update of the later columns,
    in which the row of I that lost takes the winner's place.
    """
    m, n = A.shape
    holders, chosen = np.arange(m), m + np.arange(n)
    updates: list[tuple[int, Array]] = []
    for j in range(n):
        column = A[:, j].copy()
        for i, multipliers in updates:
            column -= column[i] * multipliers
        i = int(np.abs(column).argmax())
        if abs(pivot := column[i]) >= scale:
            column[i] += scale
            updates.append((i, column / pivot))
            chosen[j], holders[i] = holders[i], m + j
    picks = sparse.csr_array((np.ones(n), (chosen, chosen)), shape=(m + n, m + n))
    of_a = chosen[chosen < m]
    C = picks[:, of_a] @ sparse.csr_array(A[of_a]) + picks[:, m:]
    return Splitting(C, np.repeat([0.0, 1.0], [m, n]))  # taking I's rows first avoids fill


class CompleteFactor:
    """Stands for the controlled Cholesky factor of a full AᵀΘA + τI, which drops nothing."""

    def __init__(self, A: LowRank, theta: Array, tau: float) -> None:
        _, roots, turn = linalg.svd(np.sqrt(theta)[:, None] * A.U * A.s, full_matrices=False)
        self._vectors, self._values, self._tau = turn @ A.Vt, roots**2 + tau, tau
        self.entries = A.shape[1] * (A.shape[1] + 1) // 2

    def solve(self, rhs: Array) -> Array:
        within = self._vectors @ rhs
        rest = (rhs - within @ self._vectors) / self._tau
        # The second projection removes rounding error, which the large eigenvalues would magnify.
        return rest + (within / self._values - self._vectors @ rest) @ self._vectors
