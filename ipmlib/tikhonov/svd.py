"""The classical baselines (Section 2.2 of the thesis), and a shortcut for an A of low rank."""

from functools import partial
from typing import Any

import numpy as np
from numpy.linalg import norm
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator

from ipmlib import checks
from ipmlib.result import Array

_NEGLIGIBLE = 1e-5  # the last singular value kept must be under this share of the first


class LowRank(LinearOperator):
    """``matrix`` ≈ U·diag(s)·Vt, from ``rank`` random probes, less what is rounding error."""

    def __init__(self, matrix: Array, rank: int = 96) -> None:
        super().__init__(float, matrix.shape)
        probes = np.random.default_rng(0).standard_normal((matrix.shape[1], rank))
        basis = linalg.qr(matrix @ probes, mode="economic")[0]
        U, s, Vt = linalg.svd(basis.T @ matrix, full_matrices=False)
        if rank < min(matrix.shape) and s[-1] > _NEGLIGIBLE * s[0]:
            raise ValueError(f"A is far from rank {rank}: σ falls only by {s[-1] / s[0]:.0e}")
        kept = s >= np.finfo(float).eps * s[0]
        self.matrix, self.U, self.s, self.Vt = matrix, basis @ U[:, kept], s[kept], Vt[kept]

    def _matvec(self, x: Array) -> Array:
        return self.U @ (self.s * (self.Vt @ x.ravel()))

    def _rmatvec(self, y: Array) -> Array:
        return (self.s * (y.ravel() @ self.U)) @ self.Vt


class Filters:
    """Regularised solutions of A·x ≈ b, for any b, from one singular value decomposition.

    With ``use_symmetry``, a symmetric A gets its SVD from its eigenvectors, in under half the time.
    """

    def __init__(self, A: Any, use_symmetry: bool = False) -> None:
        (m, n), self._cut = A.shape, isinstance(A, LowRank)
        if self._cut:  # it brings its own factors, without the least values
            self.U, self.s, self.Vt = A.U, A.s, A.Vt
            return
        checks.within_limit("The SVD", 8 * (2 * m * n + 4 * min(m, n) ** 2))
        dense = A.toarray() if sparse.issparse(A) else A
        symmetric = use_symmetry and m == n and linalg.issymmetric(dense)
        decompose: Any = partial(np.linalg.svd, hermitian=True) if symmetric else linalg.svd
        self.U, self.s, self.Vt = decompose(dense, full_matrices=False)

    def truncated(self, b: Array, cutoff: float) -> Array:
        """Algorithm 1: drop the singular values below ``cutoff`` times the largest."""
        kept = (self.s >= cutoff * self.s[0]) & (self.s > 0)
        return (b @ self.U)[kept] / self.s[kept] @ self.Vt[kept]

    def tikhonov(self, b: Array, alpha: float) -> Array:
        """The minimiser of ‖b − Ax‖₂² + α²‖x‖₂², by (2.2.7) and (2.2.8)."""
        return self.s / (self.s**2 + alpha**2) * (b @ self.U) @ self.Vt

    def alphas(self) -> Array:
        """200 parameters that span the singular values above rounding error."""
        least = 0.0 if self._cut else self.s[-1]
        return np.geomspace(max(least, 16 * np.finfo(float).eps * self.s[0]), self.s[0], 200)

    def l_curve(self, b: Array, alphas: Array) -> tuple[Array, Array]:
        """The norms of the residual and of the solution for each α: (2.2.10) and (2.2.11)."""
        beta, squares = b @ self.U, alphas[:, None] ** 2
        outside = norm(b - self.U @ beta) if len(b) > len(beta) else 0.0
        damped = beta / (self.s**2 + squares)
        return np.hypot(norm(squares * damped, axis=1), outside), norm(self.s * damped, axis=1)

    def at_corner(self, b: Array, alphas: Any = None) -> tuple[Array, bool]:
        """The solution at the L-curve's corner, and whether there was a corner."""
        alphas = self.alphas() if alphas is None else alphas
        index, found = l_curve_corner(*self.l_curve(b, alphas))
        return self.tikhonov(b, alphas[index]), found


def l_curve_corner(misfits: Array, norms: Array) -> tuple[int, bool]:
    """The index of greatest curvature in logarithmic axes, for points in order of rising penalty.

    Points with a zero norm have no place on those axes, and points closer than 1e-4 there
    count as one. The flag says whether there is a corner; if not, the likelier end is returned.
    """
    with np.errstate(divide="ignore"):
        points = np.log10(misfits) + 1j * np.log10(np.where(norms > 0, norms, np.nan))
    kept: list[int] = []
    for index in np.flatnonzero(np.isfinite(points)):
        if not kept or abs(points[index] - points[kept[-1]]) > 1e-4:
            kept.append(int(index))
    sides = np.diff(points[kept])
    # The signed curvature of the circle through three neighbours; an L turns to the left.
    curvature = 2 * np.sin(np.angle(sides[1:] / sides[:-1])) / np.abs(sides[1:] + sides[:-1])
    if len(curvature) and curvature.max() > 0:
        sharpest = int(curvature.argmax())
        steep, flat = np.abs(sides.imag) > np.abs(sides.real) / 10, sides.real > -sides.imag / 10
        if 0 < sharpest < len(curvature) - 1 and steep[:sharpest].any() and flat[sharpest:].any():
            return kept[sharpest + 1], True
    only_steep = len(sides) and -sides[0].imag > sides[0].real
    return (kept[-1 if only_steep else 0] if kept else 0), False
