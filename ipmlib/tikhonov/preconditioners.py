"""The step that the thesis studies: an approximate inverse of AᵀΘA + τI, at each iteration."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator

from ipmlib import checks
from ipmlib.linalg.pcg import ControlledCholesky, Map, Splitting, next_eta
from ipmlib.result import Array
from ipmlib.tikhonov.svd import LowRank
from ipmlib.tikhonov.systems import normal_matrix, stays_sparse

_NEAR_THE_END = 1e-3  # the fall in γ after which the hybrid may switch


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
    settings: Any  # the run's ``Published``

    def matrix(self) -> Any:
        """M, sparse if it stays so. Otherwise only its lower triangle, in a dense array."""
        A, n = entries_of(self.A), self.A.shape[1]
        if stays_sparse(A.T):
            return A.T @ sparse.diags_array(self.theta) @ A + self.tau * sparse.eye_array(n)
        checks.within_limit("The controlled Cholesky factor", 32 * n * n)  # with the last one
        M = normal_matrix(A, self.theta)
        M[np.diag_indices(n)] += self.tau
        return M

    def weights(self) -> Array:
        """The weights of the rows of [A; I], by (4.2.8)."""
        return np.concatenate([self.theta, np.full(self.A.shape[1], self.tau)])


# Returns a positive definite map r → M⁻¹r, roughly; or None, for plain conjugate gradients.
Preconditioner = Callable[[Equations], Map | None]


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
    factor = split(entries_of(system.A), weights=weights)
    return Inverse("weighted splitting", lambda r: factor.solve(r, weights), factor)


def hybrid(system: Equations) -> Inverse:
    """Controlled Cholesky, and weighted splitting from the first slow solve near the end."""
    switched = system.previous and system.previous.name == "weighted splitting"
    if switched or (system.slow and system.gamma < _NEAR_THE_END * system.first_gamma):
        return weighted_splitting(system)
    return controlled_cholesky(system)


def entries_of(A: Any) -> Any:
    """A itself, or the matrix that a shortcut stands for."""
    if isinstance(A, LinearOperator) and not hasattr(A, "matrix"):
        raise ValueError("this method needs A as a matrix, not as an operator")
    return A.matrix if isinstance(A, LinearOperator) else A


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
