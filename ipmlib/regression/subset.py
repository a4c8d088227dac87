"""The default's first phase on many rows: small problems, of the rows that matter most.

Their multipliers, spread over all the rows, bound the whole problem.
"""

import math
from itertools import islice
from typing import Any

import numpy as np
from scipy import sparse

from ipmlib.regression.designs import Design, designs_for, scaled_rows
from ipmlib.regression.interior import interior_iterates
from ipmlib.regression.loss import Iterate, Iterates, Loss, lower_bound, norm, relative_gap, typical
from ipmlib.result import Array

_MOST_ROUNDS, _MOST_ITERATIONS = 12, 100  # then the later phases, on all the rows, do better
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples fall in step with no period in the data


def largest_iterates(design: Design, b: Array, loss: Loss, tol: float, x: Array) -> Iterates:
    """Each round takes the largest residuals so far, and a sample that stands for the others.

    At large p that ends the fit, or leaves Newton's method little to do. At small p one rough
    round gives it a start.
    """
    p, size = loss.p, max(500, 20 * design.columns)
    if design.rows < 10 * size:
        return
    sample = _sample(size, design.rows).astype(int)
    r, scratch, largest = b - design.times(x), np.empty(design.rows), sample[:0]
    first = whole = norm(r, p, scratch)
    for _ in range(_MOST_ROUNDS if p > 2 else 1):
        new = np.setdiff1d(np.argpartition(np.abs(r, out=scratch), -size)[-size:], largest)
        if not len(new) or (len(largest) and norm(r[new], p) < 0.5 ** (1 / p) * whole):
            return
        largest = np.r_[largest, new]
        rows = np.union1d(largest, sample)
        scales = np.where(np.isin(rows, largest), 1.0, (design.rows / size) ** (1 / p))
        A = scaled_rows(design.basis.block(rows), scales)
        x, dual = _fit(A, scales * b[rows], loss, tol, rough=p < 2)
        np.subtract(b, design.times(x, r), out=r)
        w = np.zeros(design.rows)
        w[rows] = scales * dual
        bound = lower_bound(design, b, w, p, scratch)
        if (whole := norm(r, p, scratch)) < 2 * first:  # missing a column's rows can give any x
            yield Iterate(x, whole, relative_gap(whole, bound, p), bound)


def nearest_iterates(design: Design, b: Array, loss: Loss, tol: float, x: Array) -> Iterates:
    """Portnoy and Koenker's (1997) reduction at p = 1, where only the residuals' signs matter.

    A sample's fit shows which rows are too far above or below it to change sides, and each of
    those two sets is summed into one row. Rows that cross after all are taken out of the sums.
    """
    m, n, quantile = design.rows, design.columns, loss.quantile
    # A sample of k rows leaves about 6m·√(τ(1 − τ)·n/k) in doubt, or 9m·n/k for a far quantile.
    balanced = (32 * quantile * (1 - quantile) * n * m * m) ** (1 / 3)
    if 3 * (size := int(max(balanced, 3 * math.sqrt(m * n), 300))) >= m:
        return
    # A row's length says how much it moves the fit and is moved by it, so it sets both the row's
    # chance of being sampled and the unit of its distance.
    units = lengths = np.sqrt(design.leverages()) + 1e-100
    x = _fit_sample(design, b, lengths, loss, size)
    r, far = b - design.times(x), np.ones((2, m), bool)
    for _ in range(_MOST_ROUNDS):
        rows = _release(far, r / units, size)
        if 2 * len(rows) > m:
            return
        block, sums = design.basis.block(rows), [design.transposed_times(1.0 * s) for s in far]
        A = (sparse.vstack if sparse.issparse(block) else np.vstack)([block, np.array(sums)])
        dx, dual = _fit(A, np.append(r[rows], [r @ side for side in far]), loss, tol)
        change = design.times(dx)
        crossed = np.count_nonzero(far[0] & (r < change) | far[1] & (r > change))
        steps = (1.0, 0.1, 0.01, 0.0) if crossed > size else (1.0,)
        whole, step = min((norm(r - step * change, 1, None, quantile), step) for step in steps)
        x, units = x + step * dx, lengths
        r -= np.multiply(step, change, out=change)
        if step < 1:  # too few rows resisted, so take more: the longest that it met first
            units, size = lengths * (abs(design.times(dx)) + 1e-100), size * 3 // 2
            continue
        w = dual[-2] * far[0] + dual[-1] * far[1]
        w[rows] = dual[:-2]
        bound = lower_bound(design, b, w, 1, change, quantile)
        yield Iterate(x, whole, relative_gap(whole, bound, 1), bound)
        if not crossed:
            return


def _fit_sample(design: Design, b: Array, lengths: Array, loss: Loss, size: int) -> Array:
    """Half of the sample comes from a far quantile's tail, whose rows pull hardest."""
    share, chances = max(1 - abs(2 * loss.quantile - 1), size / len(b)), lengths
    if share < 0.3:
        heights = b / lengths if loss.quantile > 0.5 else -b / lengths
        edge = np.sort(heights[_sample(size, len(b)).astype(int)])[-int(share * size)]
        chances = np.where(heights >= edge, lengths / share, lengths)
    ends = chances.cumsum()
    rows = ends.searchsorted(_sample(size, ends[-1]))
    A = scaled_rows(design.basis.block(rows), 1 / chances[rows])
    return _fit(A, b[rows] / chances[rows], loss, 1e-9, rough=True)[0]


def _release(far: Array, distances: Array, size: int) -> Any:
    """Keep in the two sets only rows beyond the nearest ``size``. Returns all the other rows."""
    some = np.sort(distances[_sample(size, len(distances)).astype(int)])
    zero, half = some.searchsorted(0.0), size * size // len(distances) // 2 + 1
    far[0] &= distances > (some[zero + half] if zero + half < size else math.inf)
    far[1] &= distances < (some[zero - half] if zero >= half else -math.inf)
    return np.flatnonzero(far[0] == far[1])


def _sample(size: int, length: float) -> Array:
    """One point in each of ``size`` equal parts of [0, length)."""
    parts = np.arange(size)
    return (parts + np.modf((parts + 1) * _GOLDEN)[0]) * (length / size)


def _fit(A: Any, b: Array, loss: Loss, tol: float, rough: bool = False) -> tuple[Array, Any]:
    """x and the multipliers. A rough fit ends at the error of sampling: two residuals a column."""
    design = next(designs_for(A))
    point = Iterate(np.zeros(design.columns), 0.0, 1.0, 0.0, np.zeros(len(b)))
    solving = interior_iterates(design, b, loss, tol, point.x)
    for point in islice(solving, _MOST_ITERATIONS if design.columns and b.any() else 0):
        excess = point.gap / (2 * design.columns)
        near = rough and excess * len(b) < 1  # by the mean residual; and then by the median
        near = near and excess * point.norm < typical(b - design.times(point.x))
        if near or relative_gap(point.norm, point.bound, loss.p) < tol / 3:
            break
    return design.lift(point.x), point.dual
