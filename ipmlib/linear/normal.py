"""The normal equations ADAᵀ·dy = r, solved as accurately as the iteration needs."""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ipmlib import checks
from ipmlib.linalg.cholesky import NormalCholesky
from ipmlib.linalg.jit import exact_kernel
from ipmlib.linear.model import Matrix, Pair
from ipmlib.result import Array

_DUAL_PROXIMAL = 1e-14  # added to ADAᵀ, so that y cannot run off where the primal has no interior
_PATIENCE = 6  # conjugate-gradient steps that may pass without halving the error


def norm(vector: Array) -> float:
    """As numpy's, at a quarter of its fixed cost."""
    return math.sqrt(vector.dot(vector))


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

    @property
    def cost_ratio(self) -> float:
        """Operations in one factorisation, over those in one more direction."""
        direction = 4 * self.cholesky.nonzeros + 6 * self.A.nnz + 20 * self.A.shape[1]
        return self.cholesky.flops / direction

    def factor(self, d: Array) -> None:
        self.d = d
        sparse_d = d[self._sparse] if len(self._dense) else d
        self._relative = self.cholesky.factor(sparse_d, _DUAL_PROXIMAL, relative=self._relative)
        if len(self._dense):
            # Goldfarb and Scheinberg's product form stays stable where Woodbury's formula fails.
            W = self.cholesky.half_solve(self._block * np.sqrt(d[self._dense]))
            self._update = np.ascontiguousarray(W), np.empty(W.shape), np.ones(len(W))
            _product_form(*self._update)

    def precondition(self, r: Array) -> Array:
        """One solve with the factor."""
        self.solves += 1
        if not len(self._dense):
            return self.cholesky.solve(r)
        p, beta, pivots = self._update
        inner = _sweep(p, beta, self.cholesky.half_solve(r), 1) / pivots
        return self.cholesky.half_solve(_sweep(beta, p, inner, -1), transposed=True)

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
    pairs = np.square(np.delete(lengths, dense), dtype=float).sum() / 2
    entries = min(pairs, rows**2 / 2)
    return 8 * pairs + (60 + entries / rows) * entries + (60 + 8 * len(dense)) * len(dense) * rows


def _dense_columns(lengths: np.ndarray, rows: int) -> np.ndarray:
    """Columns far longer than most, whose clique alone costs more to factorise than many solves."""
    dense = np.flatnonzero(lengths**3.0 > 1000 * lengths.sum())
    dense = dense[lengths[dense] > 10 * np.median(lengths)] if len(dense) else dense
    return dense if len(dense) <= rows / 4 else dense[:0]


@exact_kernel
def _product_form(W: Array, beta: Array, pivots: Array) -> None:
    """I + WWᵀ = L₁…Lₖ·diag(pivots)·Lₖᵀ…L₁ᵀ, with Lₐ = I + tril(pₐβₐᵀ, −1); p overwrites W."""
    rows, k = W.shape
    t, sums = np.ones(k), np.zeros((k, k))
    for i in range(rows):
        for a in range(k):
            p = W[i, a]
            grown = t[a] + p * p / pivots[i]
            beta[i, a] = weight = p / (pivots[i] * grown)
            pivots[i] *= grown / t[a]
            t[a] = grown
            later, running = W[i, a + 1 :], sums[a, a + 1 :]
            for b in range(len(later)):  # apply Lₐ⁻¹ to the later columns
                later[b] -= p * running[b]
                running[b] += weight * later[b]


@exact_kernel
def _sweep(p: Array, beta: Array, x: Array, way: int) -> Array:
    """Overwrite x with (L₁…Lₖ)⁻¹x; or, going backward with p and β exchanged, the transpose's."""
    rows, k = p.shape
    sums = np.zeros(k)
    for i in range(rows) if way > 0 else range(rows - 1, -1, -1):
        value = x[i]
        for a in range(k) if way > 0 else range(k - 1, -1, -1):
            value -= p[i, a] * sums[a]
            sums[a] += beta[i, a] * value
        x[i] = value
    return x
