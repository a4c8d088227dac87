"""What a fit minimises, and the proof by duality that it has.

Weights w become scales w^(1/p) on the rows of A and b, or w at p = ∞.

If Aᵀw = 0 then wᵀ(b − Ax) is the same for every x, so by Hölder's inequality no residual has a
p-norm below wᵀr / ‖w‖_q, where 1/p + 1/q = 1. The optimal w attains that bound.

A quantile τ tilts the 1-norm: positive residuals count 2τ times, and negative ones 2(1 − τ) times.
Its dual norm divides by the same factors.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ipmlib import checks
from ipmlib.regression.designs import Design, binary_scale
from ipmlib.regression.powers import raise_to
from ipmlib.result import Array

_LARGEST_EXPONENT = 1000.0  # beyond it, rounding errors in the norm alone would exceed a gap
_LIGHTEST = 1e-280  # of the heaviest row's scale; lighter rows would underflow, so they are dropped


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


class Iterate(NamedTuple):
    """A point, with estimates of its residual norm and gap, and a proved bound (0 if none)."""

    x: Array
    norm: float
    gap: float
    bound: float
    dual: Array | float = 0.0  # the interior-point phase's w, valid until its next iteration


Iterates = Iterator[Iterate]


def norm(r: Array, p: float, scratch: Array | None = None, quantile: float = 0.5) -> float:
    """‖r‖_p without overflow. ``scratch`` may be r itself."""
    if quantile != 0.5:
        return 2 * float((quantile - (r < 0)).dot(r))
    size = np.abs(r, out=scratch)
    if p == 1:
        return float(size.sum())
    largest = float(size.max())
    if p == math.inf or not 0 < largest < math.inf:
        return largest
    size /= largest
    return largest * float(raise_to(size, p).sum()) ** (1 / p)


def typical(r: Array) -> float:
    """The median size in a sample of the entries."""
    sizes = np.sort(abs(r[:: 1 + len(r) // 1000]))
    return float(sizes[len(sizes) // 2])


def objective(residual_norm: float, p: float) -> float:
    """Σ|r|^p, or max|r|."""
    return residual_norm if p in (1, math.inf) else float(np.float64(residual_norm) ** p)


def exponent(p: float) -> float:
    """The power of the norm whose relative gap is reported."""
    return p if p <= _LARGEST_EXPONENT else 1.0


def relative_gap(residual_norm: float, bound: float, p: float) -> float:
    if not math.isfinite(residual_norm):
        return 1.0
    return 0.0 if bound >= residual_norm else 1 - (bound / residual_norm) ** exponent(p)


def lower_bound(
    design: Design, r: Array, w: Array, p: float, scratch: Array, quantile: float = 0.5
) -> float:
    """The bound that the guess w proves, once it is made feasible. Overwrites w."""
    if not (design.remove_range(w, scratch) and 0 < (product := float(w.dot(r))) < math.inf):
        return 0.0
    if p == 1:
        return 2 * product / float(max(w.max() / quantile, w.min() / (quantile - 1)))
    return product / norm(w, 1 + 1 / (p - 1), scratch)
