"""Newton's method on the optimality conditions (1.8), by the normal equations ADAᵀ·dy = r.

Algorithms 1, 3 and 5 are Algorithms 2, 4 and 6 with no upper bounds, so s and w are then empty.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from ipmlib import checks
from ipmlib.linalg.cholesky import NormalCholesky
from ipmlib.linalg.jit import exact_kernel
from ipmlib.linear.model import Matrix, Pair, norm
from ipmlib.linear.standard import StandardForm
from ipmlib.result import Array

_PROXIMAL = 1e-15  # added to D⁻¹, so that a variable far from its bounds cannot swamp ADAᵀ
_DUAL_PROXIMAL = 1e-14  # added to ADAᵀ, so that y cannot run off where the primal has no interior
_DENSE_PROXIMAL = 1e-18  # of the dense columns' diagonal, lest they swamp a singular sparse part
_PATIENCE = 6  # conjugate-gradient steps that may pass without halving the error


class NormalEquations:
    """A regularised Cholesky factor, updated for dense columns and refined by conjugate gradients.

    The diagonal is raised by a few units in its last place, which is all that dependent rows
    need, and by more only after a factorisation breaks down.
    """

    def __init__(self, A: Matrix) -> None:
        self.A, self.AT, self.solves, self._relative = A, A.T, 0, 1e-15
        self._dense = _dense_columns(np.diff(A.indptr), A.shape[0])
        if len(self._dense):
            checks.within_limit("The block of dense columns", 48 * A.shape[0] * len(self._dense))
            self._sparse = np.delete(np.arange(A.shape[1]), self._dense)
            self._block = A[:, self._dense].toarray()
        self.cholesky = NormalCholesky(A[:, self._sparse] if len(self._dense) else A)
        direction = 4 * self.cholesky.nonzeros + 6 * A.nnz + 20 * A.shape[1]  # operations
        self.cost_ratio = self.cholesky.flops / max(1, direction)  # of a factor to a direction

    def factor(self, d: Array) -> None:
        self.d = d
        if not len(self._dense):
            self._relative = self.cholesky.factor(d, _DUAL_PROXIMAL, relative=self._relative)
            return
        block = self._block * np.sqrt(d[self._dense])
        raised = _DUAL_PROXIMAL + _DENSE_PROXIMAL * np.square(block).sum(axis=1)
        self._relative = self.cholesky.factor(d[self._sparse], raised, relative=self._relative)
        # What remains is (I + WWᵀ)⁻¹, a block of the projector off the columns of [W; I]. With the
        # largest rows first, pivoted QR stays stable where Woodbury's formula fails.
        stacked = np.vstack([self.cholesky.half_solve(block), np.eye(len(self._dense))])
        self._order = np.argsort(-np.abs(stacked).max(axis=1))
        self._qr, _, self._tau = lapack.dgeqp3(stacked[self._order])[:3]

    def precondition(self, r: Array) -> Array:
        """One solve with the factor."""
        self.solves += 1
        if not len(self._dense):
            return self.cholesky.solve(r)
        v = np.append(self.cholesky.half_solve(r), np.zeros(len(self._dense)))
        turned = lapack.dormqr("L", "T", self._qr, self._tau, v[self._order], 1)[0]
        turned[: len(self._dense)] = 0
        v[self._order] = lapack.dormqr("L", "N", self._qr, self._tau, turned, 1)[0]
        return self.cholesky.half_solve(v[: len(r)], transposed=True)

    def project(self, r: Array, h: Array) -> Pair:
        """(dx, dy) with dx = D(Aᵀdy − h) and A·dx = r, by one solve."""
        dy = self.precondition(r + self.A @ (self.d * h))
        return (dy @ self.A - h) * self.d, dy

    def refine(self, error: Array, accuracy: float) -> Array | None:
        """The dy that best removes ``error`` from A·dx, or None if none is needed or found."""
        dy, search, previous, misses = 0.0, 0.0, np.inf, 0
        least, best = norm(error), None
        for _ in range(3 * _PATIENCE):
            if not least > accuracy or misses == _PATIENCE:
                break
            correction = self.precondition(error)
            search = correction + (product := error.dot(correction)) / previous * search
            image = self.A @ (self.d * (search @ self.A))
            length, previous = product / search.dot(image), product
            dy, error = dy + length * search, error - length * image
            misses += 1
            if (size := norm(error)) < 0.5 * least:
                least, best, misses = size, dy, 0
        return best


class AugmentedSystem(NormalEquations):
    """The same solves by pivoted LU of [−D⁻¹ Aᵀ; A 0]: far slower, but nothing is squared."""

    def factor(self, d: Array) -> None:
        self.d, floor = d, 1e-18 * sparse.eye_array(self.A.shape[0])
        blocks = [[sparse.diags_array(-1 / d), self.AT], [self.A, floor]]
        try:
            self._lu = splu(sparse.block_array(blocks, format="csc"))
        except RuntimeError as error:
            raise np.linalg.LinAlgError(error) from None

    def precondition(self, r: Array) -> Array:
        return self.project(r, np.zeros_like(self.d))[1]

    def project(self, r: Array, h: Array) -> Pair:
        self.solves += 1
        both = self._lu.solve(np.concatenate([h, r]))
        return both[: len(h)], both[len(h) :]


def steadiest(A: Matrix) -> NormalEquations:
    """The augmented system, where the model is small enough to afford it."""
    normal = NormalEquations(A)
    return AugmentedSystem(A) if normal.cholesky.flops < 1e8 and A.nnz < 1e5 else normal


def least_work(lengths: np.ndarray, rows: int) -> float:
    """Roughly the operations in an iteration on columns of these lengths, if nothing fills in."""
    dense = _dense_columns(np.append(lengths, np.ones(rows)), rows)  # with a slack for each row
    pairs = ((lengths**2.0).sum() - (lengths[dense] ** 2.0).sum()) / 2
    entries = min(pairs, rows**2 / 2)
    return 8 * pairs + (60 + entries / rows) * entries + (60 + 8 * len(dense)) * len(dense) * rows


def _dense_columns(lengths: np.ndarray, rows: int) -> np.ndarray:
    """Columns far longer than most, whose clique alone costs more to factorise than many solves."""
    dear = lengths**3.0 > 1000 * lengths.sum()
    long = lengths > 10 * np.median(lengths) if dear.any() else dear
    # A block twice as wide costs little more, and may leave the factor no clique at all.
    dense = np.flatnonzero(long if long.sum() <= 2 * dear.sum() else long & dear)
    return dense if len(dense) <= rows / 4 else dense[:0]


class Direction(NamedTuple):
    primal: Array  # (dx, ds)
    y: Array
    dual: Array  # (dz, dw)


class Point:
    """An interior point, ``primal`` = (x, s) and ``dual`` = (z, w), with its residuals (1.19)."""

    def __init__(self, form: StandardForm, primal: Array, y: Array, dual: Array) -> None:
        self.form, self.primal, self.y, self.dual = form, primal, y, dual
        n, bounded = len(form.c), len(form.u)
        self.x, self.s, self.z, self.w = primal[:n], primal[n:], dual[:n], dual[n:]
        self.r_p = form.b - form.A @ self.x
        self.r_u = form.u - self.x[:bounded] - self.s
        self.r_d = form.c - y @ form.A - self.z
        self.r_d[:bounded] += self.w
        self.products = primal * dual  # −(r_a, r_b)
        self.gamma = float(self.products.sum())  # (1.36)

        cost, (b, u, c) = form.c.dot(self.x), form.norms
        self.objective = float(cost) * form.unit + form.offset
        rows = 1 + b + 1e-7 * norm(self.x)  # a huge x leaves its rounding in r_p
        r_p = max(norm(self.r_p) / rows, norm(self.r_u) / (1 + u))
        r_d = norm(self.r_d) / (1 + c + 1e-7 * norm(y))
        gap = abs(cost - form.b.dot(y) + form.u.dot(self.w)) * form.unit
        self.errors = r_p, r_d, float(gap / (min(1.0, form.unit) + abs(self.objective)))  # (1.7)
        # This falls toward an optimum. The relative gap would not do: it is near 1 for a long time.
        self.merit = r_p + r_d + self.gamma / max(1, len(primal))

    def moved(self, direction: Direction, primal_step: float, dual_step: float) -> "Point":
        primal = self.primal + primal_step * direction.primal
        y, dual = self.y + dual_step * direction.y, self.dual + dual_step * direction.dual
        return Point(self.form, primal, y, dual)

    def blocking(self, direction: Direction, horizon: float = np.inf) -> tuple[Any, Any]:
        """(2.4): the primal and the dual step to the boundary, each with its blocking component."""
        dx, _, dz = direction
        return _ratio_test(self.primal, dx, horizon), _ratio_test(self.dual, dz, horizon)

    def steps(self, direction: Direction, tau: float = 1.0) -> tuple[float, float]:
        """Step lengths (1.40)."""
        (primal, _), (dual, _) = self.blocking(direction)
        return min(1.0, tau * primal), min(1.0, tau * dual)

    def products_after(self, direction: Direction, primal_step: float, dual_step: float) -> Array:
        dx, _, dz = direction
        return _products(self.primal, dx, primal_step, self.dual, dz, dual_step)

    def centring(self, affine: Direction, most: float = 1.0, exponent: int = 3) -> float:
        """Mehrotra's μ (1.37)."""
        predicted = self.products_after(affine, *self.steps(affine)).sum()
        return min(most, predicted / self.gamma) ** exponent * self.gamma / len(self.primal)


class Newton:
    """System (1.38) at one point: factorised once, then solved for any complementarity target."""

    def __init__(self, point: Point, normal: NormalEquations, damping: float | None) -> None:
        self.point, self.normal = point, normal
        n, bounded = len(point.x), len(point.s)
        self._ratio = point.dual / point.primal
        inverse = self._ratio[:n].copy()
        if damping is not None:  # None leaves D as the text has it
            inverse += _PROXIMAL
            inverse[point.form.pairs] += damping
        inverse[:bounded] += self._ratio[n:]
        normal.factor(1 / inverse)  # D = (X⁻¹Z + S⁻¹W)⁻¹

    def direction(self, target: Array) -> Direction:
        """Solve with ``target`` = (r_s, r_t) on the right of the last two equations."""
        point, n, bounded = self.point, len(self.point.x), len(self.point.s)
        scaled = target / point.primal
        h = point.r_d - scaled[:n]
        h[:bounded] += scaled[n:] - self._ratio[n:] * point.r_u
        dx, dy = self.normal.project(point.r_p, h)
        primal = np.concatenate([dx, point.r_u - dx[:bounded]])
        scaled -= self._ratio * primal
        return Direction(primal, dy, scaled)

    def refined(self, direction: Direction, tol: float) -> Direction:
        """Restore A·dx = r_p, the one equation that an inexact factor spoils.

        The change is added to dx, since computing dx afresh from dy would lose it again.
        """
        point, normal = self.point, self.normal
        accuracy = max(1e-2 * norm(point.r_p), 1e-3 * tol * (1 + point.form.norms[0]))
        dy = normal.refine(point.r_p - normal.A @ direction.primal[: len(point.x)], accuracy)
        if dy is None:
            return direction
        dx = normal.d * (dy @ normal.A)
        change = np.concatenate([dx, -dx[: len(point.s)]])
        return Direction(*map(np.add, direction, (change, dy, -self._ratio * change)))


@exact_kernel
def _ratio_test(values: Array, changes: Array, horizon: float) -> tuple[float, int]:
    """When the first value reaches zero, and its index; (∞, −1) if none does before ``horizon``."""
    fall, index = 0.0, -1
    for t in range(len(values)):
        if changes[t] < fall * values[t]:
            fall, index = changes[t] / values[t], t
    return (-1 / fall, index) if fall < 0 and -1 / fall < horizon else (np.inf, -1)


@exact_kernel
def _products(x: Array, dx: Array, s: float, z: Array, dz: Array, t: float) -> Array:
    return (x + s * dx) * (z + t * dz)


class Blocked(NamedTuple):
    """An ordinary step in ``point.form``, which Algorithms 5 and 6 continue on the same factor."""

    point: Point  # where it ended: primal = (x, s), y, dual = (z, w), and r_p, r_u, r_d
    normal: NormalEquations  # the old factor: d is D, and precondition(r) solves ADAᵀ·v = r
    last: Direction  # its direction: primal = (dx, ds), y = dy, dual = (dz, dw)
    i: int  # the component of primal that blocked it, or −1 if none did
    j: int  # likewise of dual


# Gives the changes in (primal, y, dual), or None for no continued step. The loop finds the length.
ContinuedDirection = Callable[[Blocked], tuple[Array, Array, Array] | None]


def continued_direction(step: Blocked) -> Direction | None:
    """The closed forms: the nearest direction with the same A·dx that holds primal[i] and dual[j].

    Every case of Sections 2.2 and 2.3 is this one, with one or two components of dx pinned.
    """
    point, normal, last, i, j = step
    form, d, n, bounded = point.form, normal.d, len(point.x), len(point.s)
    blocked = np.array([index for index in (i, j) if index >= 0], dtype=int)
    of_slack = blocked >= n
    pinned = np.where(of_slack, blocked - n, blocked)
    if len(pinned) == 0 or len(set(pinned)) < len(pinned):  # step 5
        return None

    nearest = last.primal[:n]
    # Each row is the least change that moves one pinned component and keeps A·dx: (2.16), (2.17).
    columns = (form.A[:, [k]].toarray()[:, 0] for k in pinned)
    moves = np.array([-d * (normal.precondition(column) @ form.A) for column in columns])
    moves[np.arange(len(pinned)), pinned] += 1

    def complete(target: Array) -> tuple[Array, Array]:
        """(dx, ds) and (dz, dw), for one right-hand side of the complementarity equations."""
        beta = np.where(blocked == i, 0.0, target[blocked] / point.dual[blocked])  # (2.9), (2.29)
        beta[of_slack] = point.r_u[pinned[of_slack]] - beta[of_slack]  # (2.93), (2.94)
        dx = nearest + np.linalg.solve(moves[:, pinned].T, beta - nearest[pinned]) @ moves  # (2.19)
        dx[pinned] = beta
        primal = np.concatenate([dx, point.r_u - dx[:bounded]])
        return primal, (target - point.dual * primal) / point.primal  # (2.83)

    try:
        primal, dual = complete(-point.products)
        mu = point.centring(Direction(primal, point.y, dual))  # needs no dy, which saves a solve
        primal, dual = complete(mu - point.products - primal * dual)  # (2.91)
    except np.linalg.LinAlgError:  # the constraints already fix a pinned component
        return None
    rest = point.r_d - dual[:n]
    rest[:bounded] += dual[n:]
    return Direction(primal, normal.precondition(form.A @ (d * rest)), dual)  # (2.96)


def projected_direction(step: Blocked) -> Direction | None:
    """Problem (2.10) as stated. The closed forms take A·dx = r_p, true only before the step."""
    point, normal, last, i, j = step
    if i == j:  # step 5, before a solve is spent
        return None
    dx = last.primal[: len(point.x)]
    dx = dx + normal.d * (normal.precondition(point.r_p - normal.A @ dx) @ normal.A)
    primal = np.concatenate([dx, point.r_u - dx[: len(point.s)]])
    return continued_direction(step._replace(last=last._replace(primal=primal)))
