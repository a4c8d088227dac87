"""Polynomial design matrices that are never stored.

For the Vandermonde matrix A, entry (j, k) of AᵀDA is the moment Σ dᵢtᵢ^(j+k): a Hankel matrix.
For Chebyshev polynomials 2·TⱼTₖ = Tⱼ₊ₖ + T|ⱼ₋ₖ|, so it is a Hankel plus a Toeplitz matrix. Either
way 2n − 1 moments replace n² inner products, and the work is O(points × degree).
"""

from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from numpy.polynomial.polynomial import polyvander

from ipmlib.linalg.jit import kernel, ordered_kernel
from ipmlib.result import Array

_BLOCK = 512  # points at a time: the recurrence stays in cache, and its loops use SIMD


class PolynomialMatrix:
    """The matrix of 1, t, t², … or of Chebyshev's polynomials, with rows times any ``scales``."""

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
