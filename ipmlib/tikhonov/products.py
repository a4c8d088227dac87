"""Products with AᵀΘA, each in one pass over a dense or CSR matrix."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from ipmlib.linalg.jit import kernel
from ipmlib.result import Array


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
def _sparse_product(
    starts: np.ndarray, columns: np.ndarray, values: Array, theta: Array, x: Array
) -> Array:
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
def _accumulate(
    starts: np.ndarray, columns: np.ndarray, values: Array, theta: Array, upper: Array
) -> None:
    for i in range(len(theta)):
        for p in range(starts[i], starts[i + 1]):
            row, weight = upper[columns[p]], theta[i] * values[p]
            for q in range(np.uint64(p), np.uint64(starts[i + 1])):
                row[np.uint32(columns[q])] += weight * values[q]
