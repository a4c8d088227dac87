"""What a fit minimises, and the proof by duality that it has.

Weights w become scales w^(1/p) on the rows of A and b, or w at p = ∞.

If Aᵀw = 0 then wᵀ(b − Ax) is the same for every x, so by Hölder's inequality no residual has a
p-norm below wᵀr / ‖w‖_q, where 1/p + 1/q = 1. The optimal w attains that bound.

A quantile τ tilts the 1-norm: positive residuals count 2τ times, and negative ones 2(1 − τ) times.
Its dual norm divides by the same factors.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ipmlib import checks
from ipmlib.linalg.jit import ordered_kernel
from ipmlib.regression.designs import Design, binary_scale
from ipmlib.result import Array

_LARGEST_EXPONENT = 1000.0  # beyond it, rounding errors in the norm alone would exceed a gap
_LIGHTEST = 1e-280  # of the heaviest row's scale; lighter rows would underflow, so they are dropped
_LONG = 1000  # entries; with fewer, the kernels would never repay their compiling
# Taylor series, highest term first: log₂((1 + s)/(1 − s)) / s in s², and 2^f in f.
_LOG = tuple(2 / math.log(2) / k for k in range(19, 0, -2))
_EXP = tuple(math.log(2) ** k / math.factorial(k) for k in range(12, -1, -1))
_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))


class Loss(NamedTuple):
    """``unit`` times the norm of the ``kept`` residuals times their ``scales``."""

    p: float
    quantile: float = 0.5
    kept: Any = slice(None)
    scales: Array | None = None
    unit: float = 1.0

    @property
    def factors(self) -> Array | float:
        return 1.0 if self.scales is None else self.scales

    @property
    def exponent(self) -> float:
        """The power of the norm whose relative gap is reported."""
        return self.p if self.p <= _LARGEST_EXPONENT else 1.0

    def norm(self, r: Array, scratch: Array | None = None) -> float:
        if self.quantile == 0.5:
            return norm(r, self.p, scratch)
        return 2 * float(np.subtract(self.quantile, r < 0).dot(r))

    def objective(self, size: float) -> float:
        """Σ|r|^p, or max|r|, from the norm."""
        return size if self.p in (1, math.inf) else float(np.float64(size) ** self.p)

    def bound(self, design: Design, r: Array, w: Array, scratch: Array) -> float:
        """The least norm that the guess w proves, once it is made feasible. Overwrites w."""
        if not (design.remove_range(w, scratch) and 0 < (product := float(w.dot(r))) < math.inf):
            return 0.0
        if self.p == 1:
            return 2 * product / float(max(w.max() / self.quantile, w.min() / (self.quantile - 1)))
        return product / norm(w, 1 + 1 / (self.p - 1), scratch)

    def gap(self, size: float, bound: float) -> float:
        if not math.isfinite(size):
            return 1.0
        return 0.0 if bound >= size else 1 - (bound / size) ** self.exponent


def read_loss(p: Any, quantile: Any, weights: Any, rows: int) -> Loss:
    if p is None and quantile is None:
        raise ValueError("p is missing: give a power from 1 to inf, or a quantile")
    p = checks.number("p", 1 if p is None else p, 1)
    if quantile is not None and p != 1:
        raise ValueError(f"quantile needs p = 1, not {p:g}: leave p out")
    quantile = checks.number("quantile", 0.5 if quantile is None else quantile, 0, 1, strict=True)
    if weights is None:
        return Loss(p, quantile)
    weights = checks.vector("weights", weights, rows)
    if weights.min() < 0 or not weights.any():
        raise ValueError("weights must not be negative, nor all zero")
    scales = weights if p == math.inf else weights ** (1 / p)
    unit = float(binary_scale(scales.max()))
    kept = slice(None) if scales.min() > _LIGHTEST * unit else scales > _LIGHTEST * unit
    return Loss(p, quantile, kept, scales[kept] / unit, unit)


def norm(r: Array, p: float, scratch: Array | None = None) -> float:
    """‖r‖_p without overflow. ``scratch`` may be r itself."""
    size = np.abs(r, out=scratch)
    if p == 1:
        return float(size.sum())
    largest = float(size.max())
    if p == math.inf or not 0 < largest < math.inf:
        return largest
    size /= largest
    return largest * float(raise_to(size, p).sum()) ** (1 / p)


def raise_to(values: Array, exponent: float) -> Array:
    """Overwrite non-negative values with their powers. Subnormal numbers may count as zero.

    Powers are most of a fit's work, and without AVX-512 numpy takes them one at a time.
    """
    if len(values) < _LONG:
        np.power(values, exponent, out=values)
    elif abs(exponent) < 4 and 4 * exponent % 1 == 0:
        _quarter_powers(values, int(abs(4 * exponent)), exponent < 0)
    else:
        _any_powers(values, float(exponent))
    return values


@ordered_kernel
def _quarter_powers(values: Array, quarters: int, invert: bool) -> None:
    """The usual choices of p (1.5, 3) need only square roots."""
    for i in range(len(values)):
        value, root = values[i], math.sqrt(values[i])
        power = (math.sqrt(root) if quarters & 1 else 1.0) * (root if quarters & 2 else 1.0)
        power *= (value if quarters & 4 else 1.0) * (value * value if quarters & 8 else 1.0)
        values[i] = 1 / power if invert else power


@ordered_kernel
def _any_powers(values: Array, exponent: float) -> None:
    """2^(exponent·log₂ value), whose relative error is a few roundings of that product."""
    for i in range(len(values)):
        value, bits = values[i], np.float64(values[i]).view(np.int64)
        twos = (bits - _ROOT_HALF) >> 52  # value = 2^twos·mantissa, with √½ ≤ mantissa < √2
        mantissa = np.int64(bits - (twos << 52)).view(np.float64)
        s, series = (mantissa - 1) / (mantissa + 1), 0.0
        for coefficient in _LOG:
            series = series * (s * s) + coefficient
        logarithm = np.int32(twos) + s * series if value < math.inf else value
        values[i] = exponent * (-math.inf if value < 2.0**-1022 else logarithm)
    for i in range(len(values)):
        logarithm = min(max(values[i], -1023.0), 1024.0)  # these ends give the bits of 0 and ∞
        whole, series = np.rint(logarithm), 0.0
        for coefficient in _EXP:
            series = series * (logarithm - whole) + coefficient
        values[i] = series * np.int64((np.int32(whole) + 1023) << 52).view(np.float64)
