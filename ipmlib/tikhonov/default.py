"""The dependable method: the cheapest linear algebra whose answer can be certified against A."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator

from ipmlib import checks
from ipmlib.result import Array, Status
from ipmlib.tikhonov import iteration
from ipmlib.tikhonov.iteration import Box, Iterates, Outcome, Solution, Task, certify, inside
from ipmlib.tikhonov.systems import DenseCholesky, Reduced, SparseCholesky, stays_sparse

_PROBES = 32  # random combinations of A's rows
_COMPRESSIBLE = 1e-2  # unless the last probes add this little, A is far from low rank
_LARGEST_COPY = 2**27  # entries of an operator that may be written out as a matrix
_FEWEST_STEPS = 50  # in which the first-order method can show its worth
_POWER = 4  # at best, the gap falls about as this power of the steps
_CHECK_EVERY = 5  # steps
_LONGEST_ITERATION = 2500  # steps
_NEARLY_SETTLED = 1e-4  # the gap at which conjugate gradients are first tried

Steps = Iterator[tuple[Array, Array, Array, Array]]  # x, y, b − Ax and Aᵀy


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
            steps = iteration.iterates(system, task.b, tau)
        else:
            steps = _boxed_iterates(system, task.b, tau, task.box)
        return so_far(*iteration.minimise(steps, system, task))

    def steps_first(self, tol: float, box: Box) -> bool:
        """Whether first-order steps may reach this gap sooner than factorisations would."""
        return not self._in_subspace(box) and (_FEWEST_STEPS / self._factor_cost) ** _POWER <= tol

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
        steps = iteration.iterates(system, task.b, task.tau)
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


class FirstOrder:
    """The path without a factorisation. A step costs one product with A and one with Aᵀ.

    It takes primal-dual hybrid gradient steps (Chambolle and Pock, 2011), reflected, anchored and
    restarted as in Lu and Yang's method for linear programs (2024). Once they have all but settled
    which equations hold exactly, conjugate gradients on the dual finish the work.
    """

    def __init__(self, A: Any) -> None:
        self.A, self._rows, self._columns = A, _row_sizes(A), _row_sizes(A.T)
        self._length = 0.99  # safe for any A ≥ 0, and cut when another A proves it too long

    def solve(self, task: Task, start: Solution | None, budget: float) -> Outcome:
        """Stalls when the gap stops falling, or cannot reach its goal within ``budget`` steps.

        An iteration ends when the gap has fallen to a third, or the steps have doubled.
        """
        A, b, tau, tol, box = self.A, task.b, task.tau, task.tol, task.box
        x, y = (start.x, start.y) if start else (np.zeros(A.shape[1]), np.zeros(len(b)))
        best = told = improved = certify(A, b, tau, x, y, box)
        points, due = self._best_points(task, best), 20
        self.steps = self.cg_iterations = improved_at = 0
        while task.maxiter > 0 and best.gap > tol:
            if task.late():
                return best, Status.INTERRUPTED
            best = next(points)
            if best.gap <= tol:  # the products of a long recurrence may have drifted
                best = certify(A, b, tau, best.x, best.y, box)
            if best.gap < 0.9 * improved.gap:
                improved, improved_at = best, self.steps
            hopeless = best.gap * (self.steps / budget) ** _POWER > tol
            stalled = hopeless or self.steps > 4 * improved_at + 10_000
            if best.gap <= max(tol, told.gap / 3) or self.steps >= due or stalled:
                if task.report(best.x, best, "first order", self.cg_iterations):
                    return best, Status.INTERRUPTED
                told, due = best, self.steps + min(self.steps, _LONGEST_ITERATION)
                self.cg_iterations = 0
            if stalled and best.gap > tol:
                return best, Status.STALLED
        return best, Status.OPTIMAL if best.gap <= tol else Status.ITERATION_LIMIT

    def _best_points(self, task: Task, best: Solution) -> Iterator[Solution]:
        """The best pair of points so far, every few steps."""

        def advance(steps: Steps) -> Solution:
            for _ in range(_CHECK_EVERY):
                point = next(steps)
            self.steps += _CHECK_EVERY
            found = iteration.assess(task.tau, *point, task.box)
            return iteration.merged(task.tau, best, found, task.box)

        steps, next_try = self._hybrid_gradient(task, best), 0
        while True:
            best = advance(steps)
            yield best
            if best.gap < _NEARLY_SETTLED and self.steps >= next_try:
                # They go on while they keep halving the gap, which with a tall A they seldom do.
                finish = self._conjugate_gradients(task, best.y)
                tall = self.A.shape[0] > self.A.shape[1]
                patience = max(self.steps / (2 if tall else 1), 50)
                halved, since = best.gap / 2, self.steps
                while self.steps < since + patience:
                    best = advance(finish)
                    yield best
                    if best.gap < halved:
                        halved, since = best.gap / 2, self.steps
                next_try = 3 * self.steps

    def _hybrid_gradient(self, task: Task, start: Solution) -> Steps:
        A, b, tau, rows, columns = self.A, task.b, task.tau, self._rows, self._columns
        now: Any = start.x, start.y, start.residual, start.stationarity + tau * start.x
        # The weight balances the steps in x and y. This first guess has the right units.
        weight = 20 * np.sqrt(tau * rows.sum() / columns.mean() / np.abs(b).sum(initial=start.fun))
        taken = 0
        while True:  # each round restarts from the last point, with a new weight
            primal, dual = self._length / weight / columns, self._length * weight / rows
            anchor, damping = now, 1 / (1 + tau * primal)
            for k in range(1, 3 + taken // 4):
                x, y, r, pull = now
                new_x = inside(damping * (x + primal * pull), task.box)
                new_r = b - A @ new_x
                new_y = np.clip(y + dual * (2 * new_r - r), -1, 1)
                new = new_x, new_y, new_r, A.T @ new_y
                yield new
                # Halpern's average of the reflected point and the anchor
                now = tuple(_anchored(k, *parts) for parts in zip(new, now, anchor, strict=True))
                if k % _CHECK_EVERY == 2:
                    by_x = _gain(new_x, x, primal, new_r - r, dual)
                    if (gain := max(by_x, _gain(new_y, y, dual, new[3] - pull, primal))) > 1:
                        self._length *= 0.9 / gain
                        break
            taken, now = taken + k, new
            moved_x, moved_y = columns @ (new_x - anchor[0]) ** 2, rows @ (new_y - anchor[1]) ** 2
            if moved_x > 0 and moved_y > 0:
                weight = weight**0.3 * np.sqrt(moved_y / moved_x) ** 0.7

    def _conjugate_gradients(self, task: Task, y: Array) -> Steps:
        """Polak and Ribière's steps up the dual bound, projected onto |y| ≤ 1."""
        A, b, tau, pull = self.A, task.b, task.tau, self.A.T @ y
        direction, previous, slope = np.zeros(len(y)), np.zeros(len(y)), np.inf
        while True:
            x = inside(pull / tau, task.box)
            r = b - A @ x  # the gradient
            self.cg_iterations += 1
            yield x, y, r, pull
            at_limit = np.abs(y) == 1
            ascent = np.where(at_limit & (r * y > 0), 0, r / self._rows)
            direction = ascent + max(0, r @ (ascent - previous) / slope) * direction
            direction[at_limit & (direction * y > 0)] = 0
            if not direction @ r > 0:
                direction = ascent
            previous, slope, image = ascent, r @ ascent, A.T @ direction
            moving = image if task.box is None else image[x == pull / tau]
            length = tau * (direction @ r) / (moving @ moving) if moving.any() else 0
            y, pull = y + length * direction, pull + length * image
            if np.abs(y).max() > 1:
                y = np.clip(y, -1, 1)
                pull = A.T @ y


def _anchored(k: int, new: Array, old: Array, anchor: Array) -> Array:
    """(k·(2·new − old) + anchor) / (k + 1), in one array."""
    average = new - old
    average += new
    average *= k
    average += anchor
    average /= k + 1
    return average


def _gain(new: Array, old: Array, own: Array, image: Array, other: Array) -> float:
    """By how much the scaled A stretched this move, which for safe steps is at most 1."""
    moved = np.sum((new - old) ** 2 / own)
    above_rounding = moved > 1e-10 * np.sum(old**2 / own)
    return float(np.sqrt(other @ image**2 / moved)) if above_rounding else 0.0


def _row_sizes(A: Any) -> Array:
    """Each row's sum, or an estimate of its 2-norm where signs make that the larger."""
    probes = np.random.default_rng(0).uniform(-np.sqrt(3), np.sqrt(3), (8, A.shape[1]))
    norms = np.sqrt(sum((A @ probe) ** 2 for probe in probes) / len(probes))
    sizes = np.maximum(np.abs(A @ np.ones(A.shape[1])), norms)
    return np.maximum(sizes, 1e-12 * sizes.max() or 1)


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
    stacked, rhs = _WithBounds(system, rows), np.concatenate([b, weights * floors])
    start = iteration.interior_point(first.x, np.zeros(len(rhs)), rhs - stacked.A @ first.x)
    start.y[m:] = start.z[m:] = start.w[m:] = 0.5  # y + z and w − y keep their first values
    for point, _ in iteration.iterates(stacked, rhs, tau, start):
        yield point, certify(A, b, tau, point.x, point.y[:m], box)


class _WithBounds(Reduced):
    """Eliminating the bounds' rows only raises the diagonal τI of the system for A."""

    def __init__(self, system: Reduced, rows: sparse.csr_array) -> None:
        A, (m, n) = system.A, system.A.shape
        products = lambda x: np.hstack([A @ x, rows @ x]), lambda y: A.T @ y[:m] + rows.T @ y[m:]
        super().__init__(LinearOperator((m + rows.shape[0], n), *products, dtype=float))
        self._system, self._rows, self._m, self.name = system, rows, m, system.name

    def update(self, theta: Array, tau: float, gap: float, shrink: Any = 1.0) -> None:
        self._theta = theta[self._m :]
        raised = tau + self._theta @ self._rows**2
        self._system.update(theta[: self._m], tau, gap, shrink=tau / raised)

    def solve(self, q: Array, ry: Array) -> tuple[Array, Array]:
        own, others = q[: self._m], q[self._m :]
        dx, dy = self._system.solve(own, ry + self._rows.T @ (self._theta * others))
        return dx, np.concatenate([dy, self._theta * (others - self._rows @ dx)])
