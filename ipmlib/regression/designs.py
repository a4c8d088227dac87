"""The matrix A of a regression, reduced to the few operations that the methods need."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from numpy.polynomial.polynomial import polyvander
from scipy import linalg, sparse
from scipy.linalg import lapack

from ipmlib import checks
from ipmlib.linalg.jit import kernel, ordered_kernel
from ipmlib.result import Array

EPS = float(np.finfo(np.float64).eps)
Solve = Callable[[Array], Array]

_CHEAP_WORK, _BEARABLE_WORK = 1e7, 1e11  # m·n², for treating a sparse matrix as dense
_BLOCK = 512  # points at a time: the recurrence stays in cache, and its loops use SIMD


class StoredMatrix:
    """A dense or sparse matrix held in memory."""

    def __init__(self, A: Any) -> None:
        self.entries, self.shape = A, A.shape

    def times(self, x: Array, out: Array | None = None) -> Array:
        if out is None:
            return self.entries @ x
        out[:] = self.entries @ x
        return out

    def block(self, rows: Any) -> Array:
        return self.entries[rows]

    def transposed_times(self, y: Array) -> Array:
        return self.entries.T @ y

    def normal_equations(self, d: Array, y: Array) -> tuple[Array, Array]:
        A = self.entries
        checks.within_limit("The dense normal matrix", 16 * A.shape[1] ** 2)
        normal = (A.T * d) @ A
        return normal.toarray() if sparse.issparse(normal) else normal, A.T @ y


class PolynomialMatrix:
    """The matrix of 1, t, t², … or of Chebyshev's polynomials, with rows times any ``scales``.

    It is never stored. For powers, entry (j, k) of AᵀDA is the moment Σ dᵢtᵢ^(j+k): a Hankel
    matrix. For Chebyshev's, 2·TⱼTₖ = Tⱼ₊ₖ + T|ⱼ₋ₖ| adds a Toeplitz matrix. Either way 2n − 1
    moments replace n² inner products, and the work is O(points × degree).
    """

    def __init__(
        self, t: Array, degree: int, chebyshev: bool = False, scales: Array | None = None
    ) -> None:
        self.shape, self._scales = (len(t), degree + 1), scales
        self._t, self._c = t.view(), float(chebyshev)
        self._t.flags.writeable = False  # one array type, so that each kernel is compiled once
        self._work = tuple(np.empty((2, _BLOCK)))  # allocating in a kernel is slow to compile

    def times(self, x: Array, out: Array | None = None) -> Array:
        """A·x."""
        out = np.empty(self.shape[0]) if out is None else out
        _evaluate(self._t, self._c, np.ascontiguousarray(x), out, *self._work)
        return out if self._scales is None else np.multiply(out, self._scales, out=out)

    def block(self, rows: Any) -> Array:
        """Some rows, as a stored matrix."""
        block: Any = (chebvander if self._c else polyvander)(self._t[rows], self.shape[1] - 1)
        return block if self._scales is None else block * self._scales[rows, None]

    def transposed_times(self, y: Array) -> Array:
        """Aᵀ·y."""
        y, moments = y if self._scales is None else y * self._scales, np.zeros((2, self.shape[1]))
        _add_moments(self._t, self._c, y, y, moments, *self._work)
        return moments[1]

    def normal_equations(self, d: Array, y: Array) -> tuple[Array, Array]:
        """AᵀDA and Aᵀy, from one pass over the points."""
        k, moments = np.arange(self.shape[1]), np.zeros((2, 2 * self.shape[1] - 1))
        if self._scales is not None:
            d, y = d * self._scales * self._scales, y * self._scales
        _add_moments(self._t, self._c, d, y, moments, *self._work)
        hankel, toeplitz = moments[0, k[:, None] + k], moments[0, abs(k[:, None] - k)]
        return (hankel + toeplitz) / 2 if self._c else hankel, moments[1, k]


# Both bases obey P₀ = 1, P₁ = t and Pₖ₊₁ = (1 + c)·t·Pₖ − c·Pₖ₋₁, with c = 1 for Chebyshev's.


@ordered_kernel
def _evaluate(t: Array, c: float, x: Array, out: Array, near: Array, far: Array) -> None:
    """Clenshaw's recurrence, which is Horner's rule when c = 0."""
    for start in range(0, len(t), _BLOCK):
        s, values = t[start : start + _BLOCK], out[start : start + _BLOCK]
        coefficient = x[-1] if len(x) > 1 else 0.0
        for i in range(len(s)):
            near[i], far[i] = coefficient, 0.0
        for k in range(len(x) - 2, 0, -1):
            coefficient = x[k]
            for i in range(len(s)):
                near[i], far[i] = coefficient + (1 + c) * s[i] * near[i] - c * far[i], near[i]
        coefficient = x[0]
        for i in range(len(s)):
            values[i] = coefficient + s[i] * near[i] - c * far[i]


@kernel
def _add_moments(
    t: Array, c: float, d: Array, y: Array, moments: Array, current: Array, previous: Array
) -> None:
    """Two rows: Σ dᵢPₖ(tᵢ) and Σ yᵢPₖ(tᵢ)."""
    for start in range(0, len(t), _BLOCK):
        rows = slice(start, start + _BLOCK)
        s, d_block, y_block = t[rows], d[rows], y[rows]
        for i in range(len(s)):
            current[i], previous[i] = 1.0, s[i]  # T₋₁ = T₁
        for k in range(moments.shape[1]):
            d_sum = y_sum = 0.0
            for i in range(len(s)):
                value = current[i]
                d_sum += d_block[i] * value
                y_sum += y_block[i] * value
                current[i], previous[i] = (1 + c) * s[i] * value - c * previous[i], value
            moments[0, k] += d_sum
            moments[1, k] += y_sum


Matrix = StoredMatrix | PolynomialMatrix


class Design:
    """A well-conditioned basis of A's range; ``lift`` turns its coordinates into the user's x."""

    def __init__(self, basis: Matrix, lift: Solve = lambda x: x) -> None:
        self.basis, self.lift = basis, lift
        self.rows: int = basis.shape[0]
        self.columns: int = basis.shape[1]
        self.rank: int | None = self.columns
        self.times: Callable[..., Array] = basis.times
        self.transposed_times: Callable[..., Array] = basis.transposed_times
        self.normal_equations = basis.normal_equations

    def factor(self, d: Array, y: Array) -> tuple[Solve, Array]:
        """A solver for AᵀDA with d ≥ 0, and Aᵀy."""
        normal, right = self.normal_equations(d, y)
        R, failed = lapack.dpotrf(normal)
        pivots = R.diagonal().tolist()
        if failed or not min(pivots) > 1e-5 * max(pivots):
            # Near a degenerate optimum AᵀDA loses the light rows, but a QR of √D·A keeps them.
            R = 100 * EPS * np.sqrt(normal.max()) * np.eye(self.columns)
            height = max(4096, 4 * self.columns)
            for rows in (slice(start, start + height) for start in range(0, self.rows, height)):
                block = np.sqrt(abs(d[rows, None])) * self.basis.block(rows)
                R = np.linalg.qr(np.vstack([block, R]), mode="r")
        return lambda vector: lapack.dpotrs(R, vector)[0], right

    @cached_property
    def gram(self) -> Array:
        ones = np.ones(self.rows)
        return self.basis.normal_equations(ones, ones)[0]

    def least_squares(self, y: Array) -> Array:
        return np.asarray(np.linalg.solve(self.gram, self.transposed_times(y)), np.float64)

    def remove_range(self, w: Array, scratch: Array) -> bool:
        """Project w, in place, onto Aᵀw = 0, and say whether that holds to rounding error."""
        for _ in range(4):
            before = w.dot(w)
            w -= self.times(self.least_squares(w), scratch)
            if w.dot(w) > before / 2:  # little cancelled, so little rounding error is left
                return True
        return False

    def leverages(self) -> Array:
        """The rows' squared lengths in an orthonormal basis."""
        squares, column = np.zeros(self.rows), np.empty(self.rows)
        for combination in np.linalg.inv(np.linalg.cholesky(self.gram)):
            squares += np.square(self.times(combination, column), out=column)
        return squares


class OrthonormalDesign(Design):
    """An orthonormal basis for a dense A with scaled columns, without the negligible directions."""

    def __init__(self, A: Array, scales: Array | None = None) -> None:
        m, n = A.shape
        checks.within_limit("The orthogonal factorisation of A", 8 * (3 * m + 5 * min(m, n)) * n)
        Q, inverse = _cholesky_basis(A) or _pivoted_basis(A, scales)
        super().__init__(StoredMatrix(Q), inverse.dot)
        self._Q, columns = Q, Q.T
        self.times, self.transposed_times = Q.dot, columns.dot  # a small fit feels each call
        self.normal_equations = lambda d, y: ((columns * d).dot(Q), columns.dot(y))

    def least_squares(self, y: Array) -> Array:
        return self.transposed_times(y)

    def leverages(self) -> Array:
        return np.einsum("ij,ij->i", self._Q, self._Q)


def _cholesky_basis(A: Array) -> tuple[Array, Array] | None:
    """Q = A·R⁻¹ and R⁻¹, where RᵀR = AᵀA; or None if the columns are too nearly dependent.

    Q's own basis restores what orthogonality was lost (Yamamoto and others, 2015).
    """
    if len(A) < A.shape[1]:
        return None
    gram = A.T.dot(A)
    R, failed = lapack.dpotrf(gram)
    inverse = lapack.dtrtri(R)[0]
    condition = sum(gram.diagonal().dot(inverse * inverse).tolist())  # with columns of unit length
    if failed or not 0 < condition < 1e10:
        return None
    Q = inverse.T.dot(A.T).T
    again = _cholesky_basis(Q) if condition > 100 * len(R) else None
    return (again[0], inverse @ again[1]) if again else (Q, inverse)


def _pivoted_basis(A: Array, scales: Array | None) -> tuple[Array, Array]:
    """Q, and the matrix that gives Q from A, by a factorisation that reveals the rank."""
    plain = A if scales is None else A / scales[:, None]  # heavy rows must stay the largest
    scale = binary_scale(abs(plain).max(axis=0))
    A, rounding = np.divide(A, scale, order="F"), EPS * (4 + np.sqrt(max(A.shape)))
    if scales is None:
        Q, R = linalg.qr(A, overwrite_a=True, mode="economic")
        driver = "gesvd" if A.shape[1] < 200 else "gesdd"
        U, s, Vt = linalg.svd(R, full_matrices=False, lapack_driver=driver)
        rank = int(np.sum(s > s[0] * rounding))
        return (U[:, :rank].T @ Q.T).T, Vt[:rank].T / s[:rank] / scale[:, None]
    # With sorted rows and pivoted columns, QR keeps the digits of rows however light.
    sizes = abs(A).max(axis=1)
    s = linalg.svdvals(A[sizes > 0] / sizes[sizes > 0, None])  # weights cannot add to the rank
    order = np.argsort(-sizes)
    Q, R, pivots = linalg.qr(A[order], overwrite_a=True, mode="economic", pivoting=True)
    remaining = np.hypot.accumulate(sizes[order[::-1]])[::-1]  # what each step's error scales with
    rank = int(np.cumprod(abs(R.diagonal()) > rounding * remaining[: len(R)]).sum())
    rank = min(rank, int(np.sum(s > s.max(initial=0.0) * rounding)))
    Q[order], inverse = Q.copy(), np.zeros((A.shape[1], rank))
    inverse[pivots[:rank]] = np.linalg.inv(R[:rank, :rank])
    return Q[:, :rank], inverse / scale[:, None]


class SparseDesign(Design):
    """A sparse A with scaled columns. A small shift of AᵀDA stands in for a rank decision."""

    def __init__(self, A: sparse.csr_array) -> None:
        from ipmlib.linalg.cholesky import NormalCholesky

        scale = binary_scale(abs(A).max(axis=0).toarray().ravel())
        self._scaled = sparse.csr_array((A.data / scale[A.indices], A.indices, A.indptr), A.shape)
        super().__init__(StoredMatrix(self._scaled), lambda x: x / scale)
        self._lengths = np.maximum(1.0, np.sqrt(self._scaled.power(2).sum(axis=0)))
        self._weighted, self._plain = NormalCholesky(self._scaled.T), NormalCholesky(self._scaled.T)
        self.rank = self._rank(self._plain.factor(np.ones(self.rows), relative=1e-14))

    def _rank(self, shift: float) -> int | None:
        """The shift times the inverse projects onto the null space, which random probes span."""
        lengths, filled = self._lengths[:, None], abs(self._scaled).sum(axis=0) > 0
        for count in (4, 200):
            probes = np.random.default_rng(0).standard_normal((self.columns, count))
            kept = shift * lengths * self._plain.solve(lengths * probes)
            if (nullity := np.linalg.matrix_rank(kept, tol=0.05)) <= count / 2:
                return int(filled.sum() - nullity)
        return None

    def factor(self, d: Array, y: Array) -> tuple[Solve, Array]:
        self._weighted.factor(d, relative=2e-15)
        return self._weighted.solve, self.transposed_times(y)

    def least_squares(self, y: Array) -> Array:
        """Iterative refinement undoes the shift."""
        x, gradient = np.zeros(self.columns), self.transposed_times(y)
        for _ in range(20):
            x += self._plain.solve(gradient)
            gradient = self.transposed_times(y - self.times(x))
            if self._negligible(gradient, y, 30):
                break
        return x

    def remove_range(self, w: Array, scratch: Array) -> bool:
        removed = super().remove_range(w, scratch)
        return removed and self._negligible(self.transposed_times(w), w, 1000)

    def leverages(self) -> Array:
        return self._scaled.power(2) @ self._lengths**-2  # as if columns were orthogonal

    def _negligible(self, product: Array, y: Array, roundings: float) -> bool:
        return bool((abs(product) <= roundings * EPS * np.linalg.norm(y) * self._lengths).all())


def designs_for(A: Any, scales: Array | None = None) -> Iterator[Design]:
    """The bases to try, in turn. Sparse normal equations fail when A is nearly rank-deficient."""
    if not sparse.issparse(A):
        yield OrthonormalDesign(A, scales)
        return
    m, n = A.shape
    work = m * n * min(m, n)
    bearable = work <= _BEARABLE_WORK and 100 * m * n <= checks.limit_bytes("IPMLIB_MAX_MEMORY_GB")
    if work > _CHEAP_WORK or not bearable:
        design = SparseDesign(A.tocsr())
        if scales is None or design.rank == n or not bearable:  # heavy rows can hide light ones
            yield design
    if bearable:
        yield OrthonormalDesign(A.toarray(), scales)


def scaled_rows(A: Any, scales: Array) -> Any:
    return sparse.diags_array(scales) @ A if sparse.issparse(A) else A * scales[:, None]


def binary_scale(largest: Any) -> Any:
    """The power of two just below each value: dividing by it rounds nothing."""
    return np.ldexp(1.0, np.frexp(largest)[1] - 1)
