"""Ways to solve the augmented system (3.4.9):  Θ⁻¹·dy + A·dx = q,  τ·dx − Aᵀ·dy = ry.

Eliminating dy leaves the primal system, (AᵀΘA + τI)·dx = AᵀΘq + ry (3.4.13).
Eliminating dx leaves the dual one, (AAᵀ + τΘ⁻¹)·dy = τq − A·ry, which stands a far smaller τ.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.linalg import LinAlgError
from scipy import sparse
from scipy.linalg import blas, lapack

from ipmlib import checks
from ipmlib.linalg.cholesky import NormalCholesky
from ipmlib.linalg.jit import kernel
from ipmlib.result import Array


class Reduced:
    """A reduced system, by default the smaller. A subclass prepares and applies its inverse."""

    name = ""
    prepare: Callable[[], None]
    invert: Callable[[Array], Array]

    def __init__(self, A: Any, dual: bool | None = None) -> None:
        self.A, self.cg_iterations = A, 0
        self.dual = A.shape[0] <= A.shape[1] if dual is None else dual

    def update(self, theta: Array, tau: float, gap: float, shrink: Any = 1.0) -> None:
        """Take new weights. Bounds on x replace τI by τ/``shrink``, which is then an array."""
        self.theta, self.tau, self.gap, self.shrink = theta, tau, gap, shrink
        self.cg_iterations = 0
        self.prepare()

    def solve(self, q: Array, ry: Array) -> tuple[Array, Array]:
        """Return dx and dy, with errors that are small beside ``gap``."""
        A, theta, tau = self.A, self.theta, self.tau
        if self.dual:
            dy = self.invert(tau * q - A @ (self.shrink * ry))
            return self.shrink * (ry + A.T @ dy) / tau, dy
        dx = self.invert(A.T @ (theta * q) + ry)
        return dx, theta * (q - A @ dx)  # (3.4.14)


class DenseCholesky(Reduced):
    """LAPACK's factor. The dual system needs AAᵀ only once, unless x has bounds."""

    def __init__(self, A: Any, dual: bool | None = None) -> None:
        super().__init__(A, dual)
        self.name = "dense dual" if self.dual else "dense primal"
        checks.within_limit("The dense Cholesky factor", 16 * min(A.shape) ** 2)

    @cached_property
    def _gram(self) -> Array:
        return normal_matrix(self.A.T)

    def prepare(self) -> None:
        self._lower = None
        if self.dual:
            M = normal_matrix(self.A.T, self.shrink) if np.ndim(self.shrink) else self._gram
        else:
            M = normal_matrix(self.A, self.theta)
        added = self.tau / (self.theta if self.dual else self.shrink)
        for shift in (0, *np.logspace(-15, -3, 9)):
            lower = M.copy(order="F")
            np.fill_diagonal(lower, (M.diagonal() + added) * (1 + shift))
            self._lower, failed = lapack.dpotrf(lower, lower=1, overwrite_a=1, clean=0)
            if not failed:
                return
        raise LinAlgError("the normal matrix is not positive definite")

    def invert(self, rhs: Array) -> Array:
        return blas.dtrsv(self._lower, blas.dtrsv(self._lower, rhs, lower=1), lower=1, trans=1)


class SparseCholesky(Reduced):
    """CHOLMOD's factor, after one symbolic analysis."""

    def __init__(self, A: Any) -> None:
        super().__init__(A)
        self.name = "sparse dual" if self.dual else "sparse primal"
        self._factor = NormalCholesky(A if self.dual else A.T)
        self.invert = self._factor.solve

    def prepare(self) -> None:
        if self.dual:
            self._factor.factor(np.full(self.A.shape[1], self.shrink), self.tau / self.theta)
        else:
            self._factor.factor(self.theta, self.tau / self.shrink)


def stays_sparse(A: Any) -> bool:
    """Whether A is sparse, and a sample of the columns of AAᵀ is nine tenths zeros."""
    if not sparse.issparse(A):
        return False
    sample = A @ sparse.csr_array(A)[:: 1 + A.shape[0] // 32].T
    return bool(sample.nnz < 0.1 * sample.shape[0] * sample.shape[1])


def normal_product(A: Any, theta: Array, x: Array) -> Array:
    """AᵀΘA·x. Large products wait on memory, so reading A once halves their time."""
    if sparse.issparse(A):
        return _sparse_product(A.indptr, A.indices, A.data, theta, x)
    if isinstance(A, np.ndarray) and A.flags.c_contiguous and A.size > 1_000_000:
        return _dense_product(A, theta, x)
    return A.T @ (theta * (A @ x))


def normal_matrix(A: Any, theta: Array | None = None) -> Array:
    """The lower triangle of AᵀΘA, dense and in Fortran order."""
    if sparse.issparse(A):
        A = sparse.csr_array(A)
        A.sort_indices()
        upper = np.zeros((A.shape[1], A.shape[1]))
        weights = np.ones(A.shape[0]) if theta is None else theta
        _accumulate(A.indptr, A.indices, A.data, weights, upper)
        return upper.T
    if theta is not None:
        A = np.sqrt(theta)[:, None] * A
    if A.flags.f_contiguous:
        return blas.dsyrk(1.0, A, lower=1, trans=1)
    return blas.dsyrk(1.0, A.T, lower=1)


@kernel
def _dense_product(A: Array, theta: Array, x: Array) -> Array:
    """Each row is added while the next one arrives from memory."""
    result, last, weight = np.zeros(len(x)), A[0], 0.0
    for i in range(len(A)):
        row, total = A[i], 0.0
        for j in range(len(x)):
            total += row[j] * x[j]
            result[j] += weight * last[j]
        last, weight = row, total * theta[i]
    for j in range(len(x)):
        result[j] += weight * last[j]
    return result


@kernel
def _sparse_product(starts: Any, columns: Any, values: Array, theta: Array, x: Array) -> Array:
    result = np.zeros(len(x))
    for i in range(len(theta)):
        total = 0.0
        for p in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
            total += values[p] * x[np.uint32(columns[p])]
        total *= theta[i]
        for p in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
            result[np.uint32(columns[p])] += total * values[p]
    return result


@kernel
def _accumulate(starts: Any, columns: Any, values: Array, theta: Array, upper: Array) -> None:
    for i in range(len(theta)):
        for p in range(starts[i], starts[i + 1]):
            row, weight = upper[columns[p]], theta[i] * values[p]
            for q in range(np.uint64(p), np.uint64(starts[i + 1])):
                row[np.uint32(columns[q])] += weight * values[q]
