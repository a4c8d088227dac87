"""The dependable method: the cheapest linear algebra whose answer can be certified against A."""

from contextlib import suppress
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator

from ipmlib import checks
from ipmlib.result import Array, Status
from ipmlib.tikhonov import iteration
from ipmlib.tikhonov.first_order import POWER, FirstOrder
from ipmlib.tikhonov.iteration import Box, Iterates, Outcome, Solution, Task, certify, iterates
from ipmlib.tikhonov.systems import DenseCholesky, Reduced, SparseCholesky, stays_sparse

_PROBES = 32  # random combinations of A's rows
_COMPRESSIBLE = 1e-2  # unless the last probes add this little, A is far from low rank
_LARGEST_COPY = 2**27  # entries of an operator that may be written out as a matrix
_FEWEST_STEPS = 50  # in which the first-order method can show its worth


class Default:
    """Solves for any b and τ with one A, and keeps what does not depend on them."""

    maxiter = 200

    def __init__(self, A: Any) -> None:
        self.A = A
        self._subspace = cache(lambda: Subspace(A))  # each is built when first needed
        self._first_order = cache(lambda: FirstOrder(A))

    def solve(self, task: Task, start: Solution | None) -> Outcome:
        """Try a subspace, first-order steps and a factorisation, until one closes the gap."""
        tau, tol, best = task.tau, task.tol, None

        def so_far(found: Solution, status: Status) -> Outcome:
            if best is not None and found.gap > tol:
                found = iteration.merged(tau, best, found, task.box)
            closed = found.gap <= tol and status != Status.INTERRUPTED
            return found, Status.OPTIMAL if closed else status

        while self._in_subspace(task.box):
            found, status = self._subspace().solve(task)
            best, status = so_far(found, status)
            if best.gap <= tol or status in (Status.INTERRUPTED, Status.ITERATION_LIMIT):
                return best, status
            if found.stationarity @ found.stationarity < 0.2 * tau * found.gap * found.fun:
                return best, Status.STALLED  # rounding is to blame, not the subspace
            self._subspace().enlarge(found)
        if self.steps_first(tol, task.box):
            budget = self._factor_cost
            best, status = so_far(*self._first_order().solve(task, best or start, budget))
            if status != Status.STALLED or budget == np.inf:
                return best, status
        if (system := self._system) is None:
            return so_far(*self._first_order().solve(task, best or start, np.inf))
        if task.box is None:
            steps = iterates(system.A, task.b, tau, system, iteration.origin(self.A, task.b))
        else:
            steps = _boxed_iterates(system, task.b, tau, task.box)
        return so_far(*iteration.minimise(steps, system, task))

    def steps_first(self, tol: float, box: Box) -> bool:
        """Whether first-order steps may reach this gap sooner than factorisations would."""
        return not self._in_subspace(box) and (_FEWEST_STEPS / self._factor_cost) ** POWER <= tol

    def _in_subspace(self, box: Box) -> bool:
        return box is None and self._subspace().usable  # bounds push x out of A's row space

    @cached_property
    def _sparse(self) -> bool:
        return stays_sparse(self.A if self.A.shape[0] <= self.A.shape[1] else self.A.T)

    @cached_property
    def _factor_cost(self) -> float:
        """Roughly how many first-order steps take as long as an interior-point run."""
        A, order, entries = self.A, min(self.A.shape), float(np.prod(self.A.shape))
        if self._sparse:
            return 12 * np.sqrt(order)  # measured on images
        if isinstance(A, LinearOperator):
            if entries > _LARGEST_COPY:
                return np.inf
            return order + order**3 / (90 * sum(A.shape))  # as if its products were cheap
        return order**3 / (9 * (A.nnz + sum(A.shape) if sparse.issparse(A) else entries))

    @cached_property
    def _system(self) -> Reduced | None:
        """A factorisation, if one fits in memory."""
        A, (m, n) = self.A, self.A.shape
        with suppress(checks.LimitError):
            if isinstance(A, LinearOperator):
                checks.within_limit("A copy of A", 24 * m * n)
                A = A @ np.eye(n) if n <= m else (A.T @ np.eye(m)).T
            return SparseCholesky(A) if self._sparse else DenseCholesky(A)
        return None


class Subspace:
    """An orthonormal V that nearly spans A's rows: x = V·c leaves a small problem in A·V."""

    def __init__(self, A: Any) -> None:
        self.A, (m, n) = A, A.shape
        rank = min(_PROBES, m, n)
        # An operator pays for each probe, so a few first show whether any decay is to be hoped for.
        glance = isinstance(A, LinearOperator) and rank < min(m, n)
        if glance and (added := _span(A, 8)[1]).min() > 0.8 * added.max():
            self.usable = False
            return
        self.basis, added = _span(A, rank)
        self.usable = rank == min(m, n) or added[-4:].max() <= _COMPRESSIBLE * added.max()
        self.image = A @ self.basis if self.usable else np.empty((m, 0))

    def solve(self, task: Task) -> Outcome:
        """The optimum within the subspace, with its gap in the whole problem."""
        system = DenseCholesky(self.image, dual=False)
        if self.basis.shape[1] < min(self.A.shape):
            system.name = "low rank"
        steps = iterates(self.image, task.b, task.tau, system, iteration.origin(self.image, task.b))
        found, status = iteration.minimise(steps, system, task, self.basis)
        return certify(self.A, task.b, task.tau, self.basis @ found.x, found.y), status

    def enlarge(self, found: Solution) -> None:
        """The optimum is Aᵀy/τ: add that direction, and the rows whose y may still move."""
        m, rank = self.image.shape
        free = np.flatnonzero(np.abs(found.y) < 1 - 1e-3)
        self.usable = rank + len(free) < min(min(self.A.shape) / 4, 1000)
        if self.usable:
            picks = np.zeros((m, len(free) + 1))
            picks[:, 0], picks[free, 1 + np.arange(len(free))] = found.y, 1
            stacked = np.hstack([self.basis, self.A.T @ picks])
            new = linalg.qr(stacked, mode="economic", check_finite=False)[0][:, rank:]
            self.basis = np.hstack([self.basis, new])
            self.image = np.hstack([self.image, self.A @ new])


def _span(A: Any, count: int) -> tuple[Array, Array]:
    """A basis for random combinations of A's rows, and what each adds to those before it."""
    probes = np.random.default_rng(0).standard_normal((count, A.shape[0]))
    basis, R = linalg.qr(A.T @ probes.T, mode="economic", check_finite=False)
    return basis, np.abs(R.diagonal())


def _boxed_iterates(system: Reduced, b: Array, tau: float, box: tuple[Array, Array]) -> Iterates:
    """As ``iterates``, with the bounds as further rows of the misfit, and judged in the box.

    A row whose multiplier is held to [0, 1], and not [−1, 1], costs max(r, 0) in place of |r|. With
    a weight above any that the bound's own multiplier can reach, it enforces that bound exactly.
    """
    A, (m, n) = system.A, system.A.shape
    first = certify(A, b, tau, np.zeros(n), np.zeros(m), box)
    floors = np.concatenate([box[0], -box[1]])  # of x, then of −x
    kept = np.flatnonzero(floors >= -np.sqrt(2 * first.fun / tau))  # the optimum is no larger
    columns, floors = kept % n, floors[kept]
    sums = abs(A).sum(axis=0)
    weights = 2 * (np.where(sums, sums, sums.max() or 1)[columns] + tau * np.maximum(floors, 0))
    entries = np.where(kept < n, weights, -weights), (np.arange(len(kept)), columns)
    rows = sparse.csr_array(entries, shape=(len(kept), n))
    stacked = LinearOperator(
        (m + len(kept), n),
        lambda x: np.concatenate([A @ x, rows @ x]),
        lambda y: A.T @ y[:m] + rows.T @ y[m:],
        dtype=float,
    )
    rhs = np.concatenate([b, weights * floors])
    start = iteration.interior_point(first.x, np.zeros(len(rhs)), rhs - stacked @ first.x)
    start.y[m:] = start.z[m:] = start.w[m:] = 0.5  # y + z and w − y keep their first values
    for point, _ in iterates(stacked, rhs, tau, _WithBounds(system, rows), start):
        yield point, certify(A, b, tau, point.x, point.y[:m], box)


class _WithBounds(Reduced):
    """Eliminating the bounds' rows only raises the diagonal τI of the system for A."""

    def __init__(self, system: Reduced, rows: sparse.csr_array) -> None:
        self._system, self._rows, self._m = system, rows, system.A.shape[0]
        self.name, self.cg_iterations = system.name, 0

    def update(self, theta: Array, tau: float, gap: float, shrink: Any = 1.0) -> None:
        self._theta = theta[self._m :]
        raised = tau + self._theta @ self._rows**2
        self._system.update(theta[: self._m], tau, gap, shrink=tau / raised)

    def solve(self, q: Array, ry: Array) -> tuple[Array, Array]:
        own, others = q[: self._m], q[self._m :]
        dx, dy = self._system.solve(own, ry + self._rows.T @ (self._theta * others))
        return dx, np.concatenate([dy, self._theta * (others - self._rows @ dx)])
