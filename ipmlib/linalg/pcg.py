"""Conjugate gradients and two preconditioners (Algorithm 5 and Section 4.2, Tikhonov thesis)."""

import heapq
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack
from scipy.sparse.linalg import splu

from ipmlib import checks
from ipmlib.linalg.jit import exact_kernel, kernel
from ipmlib.result import Array

Map = Callable[[Array], Array]
Sparse = tuple[np.ndarray, np.ndarray, Array]  # the starts of the columns or rows, indices, entries

_SMALLEST_PIVOT = 1e-14  # of a unit diagonal: anything less is rounding error


def pcg(
    multiply: Map, rhs: Array, precondition: Map | None = None, *, tol: float, maxiter: int
) -> tuple[Array, int]:
    """Solve M·x = rhs from zero, until ‖residual‖ ≤ tol·‖rhs‖; return x and the steps taken.

    ``multiply`` applies the positive definite M, and ``precondition`` an approximate inverse.
    Where rounding makes either look indefinite, the iterate reached is returned.
    """
    x, direction, residual = np.zeros(len(rhs)), np.zeros(len(rhs)), rhs.astype(float)
    goal, previous = tol**2 * (rhs @ rhs), 1.0
    for step in range(maxiter):
        if not residual @ residual > goal:
            return x, step
        z = precondition(residual) if precondition else residual
        rho = residual @ z
        direction = z + rho / previous * direction
        image = multiply(direction)
        curvature = direction @ image
        if not (rho > 0 and curvature > 0):
            return x, step
        x += rho / curvature * direction
        residual -= rho / curvature * image
        previous = rho
    return x, maxiter


class ControlledCholesky:
    """Campos's incomplete factor of a positive definite M, whose lower triangle is read.

    Column j keeps its n_j + ``eta`` largest entries below the diagonal, n_j being M's own count.
    So ``eta`` = −n gives the diagonal of M, and ``eta`` = n the exact factor. M is scaled to a
    unit diagonal, and the i-th bad pivot restarts the work with the ``shift`` 5e-4·2^(i−1):
    ``lower``·``lower``ᵀ ≈ S·M·S + shift·I, where S = diag(``scale``).
    """

    def __init__(self, M: Any, eta: int) -> None:
        n, diagonal = M.shape[0], M.diagonal()
        if not np.all((diagonal > 0) & np.isfinite(diagonal)):
            raise np.linalg.LinAlgError("the matrix needs a positive, finite diagonal")
        self.scale, self.shift = 1 / np.sqrt(diagonal), 0.0
        if sparse.issparse(M):
            scaling = sparse.diags_array(self.scale)
            below = sparse.csc_array(scaling @ sparse.tril(M, -1) @ scaling)
            counts = np.diff(below.indptr)
        else:
            checks.within_limit("The controlled Cholesky factor", 16 * n * n)
            below = np.triu(M.T, 1).T
            below *= self.scale
            below *= self.scale[:, None]
            counts = np.count_nonzero(below, axis=0)
        quota = np.clip(counts.astype(np.int64) + eta, 0, np.arange(n - 1, -1, -1))
        checks.within_limit("The controlled Cholesky factor", 12 * (int(quota.sum()) + n))
        while (lower := _attempt(below, quota, 1 + self.shift)) is None:
            if self.shift > 2 * n:  # past diagonal dominance
                raise np.linalg.LinAlgError("the matrix is not positive definite")
            self.shift = max(5e-4, 2 * self.shift)
        self.lower: Any = lower
        self.entries = lower.nnz if sparse.issparse(lower) else n * (n + 1) // 2

    def solve(self, rhs: Array) -> Array:
        """Apply the approximate inverse of M."""
        L, x = self.lower, self.scale * rhs
        if sparse.issparse(L):
            _substitute(L.indptr, L.indices, L.data, x)
        else:
            x = blas.dtrsv(L, blas.dtrsv(L, x, lower=1), lower=1, trans=1)
        return self.scale * x


def next_eta(eta: int, n: int) -> int:
    """The thesis's schedule: ten more entries a column after a slow solve, up to n/4."""
    return min(eta + 10, n // 4)


def _attempt(below: Any, quota: np.ndarray, diagonal: float) -> Any:
    """The factor of below + belowᵀ + diagonal·I, or None after a bad pivot."""
    n = len(quota)
    if not sparse.issparse(below):
        # Where no entry has to be dropped, LAPACK gives the same factor much sooner.
        np.fill_diagonal(below, diagonal)
        exact, failed = lapack.dpotrf(below, lower=1)
        np.fill_diagonal(below, 0)
        if not failed and exact.diagonal().min() ** 2 > _SMALLEST_PIVOT:
            if np.all(np.count_nonzero(exact, axis=0) <= quota + 1):
                return exact
        elif quota.sum() == n * (n - 1) // 2:
            return None
        below = sparse.csc_array(below)
    arrays = below.indptr.astype(np.int64), below.indices.astype(np.int64), below.data
    values, rows = np.empty(quota.sum() + n), np.empty(quota.sum() + n, np.int32)
    starts = np.zeros(n + 1, np.int64)
    if not _factor(arrays, quota, diagonal, (starts, rows, values)):
        return None
    return sparse.csc_array((values[: starts[n]], rows[: starts[n]], starts), shape=(n, n))


@exact_kernel
def _factor(M: Sparse, quota: np.ndarray, diagonal: float, L: Sparse) -> bool:
    """Left-looking elimination into L. Each finished column waits in the list of its next row."""
    (M_starts, M_rows, M_values), (starts, rows, values), n = M, L, len(quota)
    first, following, cursor = np.full(n, -1), np.full(n, -1), np.zeros(n, np.int64)
    column, seen, found = np.zeros(n), np.full(n, -1), np.empty(n, np.int64)

    def enlist(k: int, position: int) -> None:
        cursor[k] = position
        if position < starts[k + 1]:
            following[k], first[rows[position]] = first[rows[position]], k

    for j in range(n):
        count, pivot = 0, diagonal
        for p in range(M_starts[j], M_starts[j + 1]):
            column[M_rows[p]], seen[M_rows[p]], found[count] = M_values[p], j, M_rows[p]
            count += 1
        while first[j] >= 0:
            k = first[j]
            first[j], multiplier = following[k], values[cursor[k]]
            pivot -= multiplier**2
            for q in range(np.uint64(cursor[k] + 1), np.uint64(starts[k + 1])):
                i = np.uint32(rows[q])
                if seen[i] != j:
                    column[i], seen[i], found[count] = 0.0, j, i
                    count += 1
                column[i] -= multiplier * values[q]
            enlist(k, cursor[k] + 1)
        if not pivot > _SMALLEST_PIVOT:
            return False
        kept = found[:count]
        if count > quota[j]:
            kept = kept[np.argsort(-np.abs(column[kept]))[: quota[j]]]  # (4.2.6)
        end = starts[j]
        rows[end], values[end] = j, np.sqrt(pivot)
        for row in np.sort(kept):
            end += 1
            rows[end], values[end] = row, column[row] / values[starts[j]]
        starts[j + 1] = end + 1
        enlist(j, starts[j] + 1)
    return True


@kernel
def _substitute(starts: np.ndarray, rows: np.ndarray, values: Array, x: Array) -> None:
    """Overwrite x with (L·Lᵀ)⁻¹x; each column of L starts with its diagonal."""
    for j in range(len(x)):
        x[j] = known = x[j] / values[starts[j]]
        for p in range(np.uint64(starts[j] + 1), np.uint64(starts[j + 1])):
            x[np.uint32(rows[p])] -= values[p] * known
    for j in range(len(x) - 1, -1, -1):
        total = x[j]
        for p in range(np.uint64(starts[j] + 1), np.uint64(starts[j + 1])):
            total -= values[p] * x[np.uint32(rows[p])]
        x[j] = total / values[starts[j]]


class Splitting:
    """Oliveira and Sorensen's preconditioner C₁ᵀΘ₁C₁ for CᵀΘC, from a square block of a tall C.

    It leaves I + WᵀW (4.2.10), which has no eigenvalue below 1. The block's ``rows`` are the pivots
    of an LU factorisation of diag(√weights)·C or, if C is sparse, the first independent rows in
    order of weighted norm. ``LinAlgError`` means deficient column rank.
    """

    def __init__(self, C: Any, weights: Array | None = None) -> None:
        m, n = C.shape
        scale = np.ones(m) if weights is None else np.sqrt(weights)
        if sparse.issparse(C):
            C = sparse.csr_array(C, dtype=np.float64)
            order = np.argsort(-scale * sparse.linalg.norm(C, axis=1), kind="stable")
            arrays = C.indptr.astype(np.int64), C.indices.astype(np.int64), C.data
            self.rows = _first_independent(arrays, order, np.bincount(C.indices, minlength=n))
        else:
            lu, swaps, _ = lapack.dgetrf(np.multiply(C, scale[:, None], order="F"), overwrite_a=1)
            order = np.arange(m)
            for i, j in enumerate(swaps):
                order[i], order[j] = order[j], order[i]
            self.rows, self._lu = order[:n][lu.diagonal() != 0], np.asfortranarray(lu[:n])
        if len(self.rows) < n:
            raise np.linalg.LinAlgError("the matrix does not have full column rank")
        self._weights, self._sparse = scale[self.rows] ** 2, None
        if sparse.issparse(C) or np.count_nonzero(self._lu) < n * n / 8:
            self._sparse = splu(sparse.csc_array(C[self.rows]))
        self.entries = self._lu.size if self._sparse is None else self._sparse.nnz

    def solve(self, rhs: Array, theta: Array) -> Array:
        """Apply (C₁ᵀΘ₁C₁)⁻¹, where ``theta`` holds the current weights of all the rows of C."""
        if self._sparse is not None:
            return self._sparse.solve(self._sparse.solve(rhs, "T") / theta[self.rows])
        lu = self._lu  # of diag(√weights)·C₁
        half = blas.dtrsv(lu, blas.dtrsv(lu, rhs, trans=1), lower=1, trans=1, diag=1)
        half *= self._weights / theta[self.rows]
        return blas.dtrsv(lu, blas.dtrsv(lu, half, lower=1, diag=1))


@exact_kernel
def _first_independent(C: Sparse, order: np.ndarray, crowding: np.ndarray) -> np.ndarray:
    """Reduce each row by those already chosen, and choose it if anything is left."""
    (starts, columns, values), n = C, len(crowding)
    chosen, pivots, rank = np.empty(n, np.int64), np.empty(n, np.int64), 0
    echelon = [(np.empty(0, np.int64), np.empty(0)) for _ in range(n)]
    owner, seen, row = np.full(n, -1), np.full(n, -1), np.zeros(n)
    for i in order:
        waiting, free = [0][:0], [0][:0]  # empty lists that numba can type
        where, entries = columns[starts[i] : starts[i + 1]], values[starts[i] : starts[i + 1]]
        multiplier, size = 1.0, np.sqrt(np.sum(entries**2))
        while True:
            if abs(multiplier) > 1e-14 * min(size, 1.0):
                for p, j in enumerate(where):
                    if seen[j] != i:
                        seen[j], row[j] = i, 0.0
                        if owner[j] < 0:
                            free.append(j)
                        else:
                            heapq.heappush(waiting, owner[j])
                    row[j] += multiplier * entries[p]
            if not waiting:
                break
            k = heapq.heappop(waiting)
            multiplier, (where, entries) = -row[pivots[k]], echelon[k]
        left = np.array([j for j in free if abs(row[j]) > 1e-14 * size], np.int64)
        largest = np.abs(row[left]).max() if len(left) else 0.0
        if largest > 1e-7 * size:
            stable = left[np.abs(row[left]) >= 0.1 * largest]
            pivot = stable[np.argmin(crowding[stable])]  # the rarest column causes the least fill
            left = left[left != pivot]
            echelon[rank] = (left, row[left] / row[pivot])
            chosen[rank], pivots[rank], owner[pivot] = i, pivot, rank
            rank += 1
            if rank == n:
                break
    return chosen[:rank]
