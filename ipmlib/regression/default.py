"""The dependable default: least squares, then subsets, Newton's method and interior points."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeResult

from ipmlib.linalg.jit import kernel
from ipmlib.regression.designs import EPS, Design, Solve, binary_scale, designs_for, scaled_rows
from ipmlib.regression.interior import Iterate, Iterates, interior_iterates
from ipmlib.regression.loss import Loss, norm, raise_to
from ipmlib.result import Array, History, Status

_NEWTON_RANGE = (1.25, 6.0)  # where it works from least squares, however few the rows
_ROWS_PER_COLUMN = 300  # with this many the kinks average out, and Newton's method suits p near 1
_SPOILING = 200.0  # times the mean residual: least squares is then a poor start near p = 1
_OUTLIER = 1e3  # times the median residual
_MOST_ROUNDS, _MOST_IN_A_ROUND = 12, 100  # then the later phases, on all the rows, do better
_MOST_NEWTON_STEPS, _MOST_HALVINGS = 30, 12  # in all; then the interior-point phase does better
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples fall in step with no period in the data


@dataclass
class DefaultFit:
    """One run, which works on b divided by a power of two. A and b come with their rows scaled."""

    design: Design
    fitted: Solve  # A·x, computed from the user's own A
    terms: Solve  # |A|·|x|, or a bound on it: the scale of the rounding error in A·x
    shown: Solve  # x in the form that the user sees
    b: Array
    loss: Loss
    tol: float
    maxiter: int
    history: History
    stopped: Status | None = None

    def run(self) -> OptimizeResult:
        loss, p = self.loss, self.loss.p
        self.unit = float(binary_scale(max(self.b.max(), -self.b.min())))
        origin = self.design.lift(np.zeros(self.design.columns))
        x, bound = self._correct(origin, self.b / self.unit)
        if p == 1:
            x = self._see_past_outliers(x)
        self.solution = x = x * self.unit
        r = self.fitted(x)
        np.subtract(self.b, r, out=r)
        size, bound = loss.norm(r, r), bound * self.unit
        gap, message = loss.gap(size, bound), ""
        if not gap <= self.tol:
            # Residuals are known only to the rounding error of b − Ax. That excuses a gap, unless
            # the terms of A·x are so large that they cancel in most of their digits.
            r[:] = self.terms(x)
            noise, data = EPS * (4 + math.sqrt(len(x))) * norm(r, p, r), norm(self.b, p, r)
            most = 1e-7 * max(data, abs(self.b / loss.factors).max())  # a heavy b may be 0
            gap = loss.gap(size, bound + min(noise + 4 * EPS * data, most))
            if gap <= self.tol:
                message = "Optimal to within the rounding error of the residuals."
            elif not (self.stopped or noise <= most):
                message = "The columns are too nearly dependent to certify a solution."
        status = Status.OPTIMAL if gap <= self.tol else self.stopped or Status.STALLED
        size *= loss.unit
        fun, fields = loss.objective(size), {"gap": gap, "norm": size, "rank": self.design.rank}
        return self.history.result(self.shown(x), fun, status, message, **fields)

    def _correct(self, x: Array, r: Array) -> tuple[Array, float]:
        """The best x, and a bound on the norm, from a point whose residual is r (overwritten)."""
        design, loss, p = self.design, self.loss, self.loss.p
        given = scale = norm(r, 1) / design.rows
        exact = 4 * EPS * (1.0 if loss.scales is None else loss.scales.min())
        # Later passes remove the rounding error of a close fit, or of rows with enormous weights.
        for count in range(20):
            lifted = design.lift(step := design.least_squares(r))
            x = x + lifted
            r -= design.times(step) if count else self.fitted(lifted)
            before, scale = scale, norm(r, 1) / design.rows
            settled = scale > 1e-4 * before and (count or loss.scales is None)
            if settled or (count and scale <= exact * given):
                break
        if scale <= exact * given and norm(r, p) <= exact * norm(self.b / self.unit, p):
            return x, 0.0  # an exact fit
        r /= scale
        if design.columns == 0:
            return x, scale * loss.norm(r, r)
        if p == 2:
            return x, scale * loss.bound(design, r, r.copy(), np.empty(design.rows))

        def shown(correction: Array) -> Array:
            return self.shown((x + scale * design.lift(correction)) * self.unit)

        best, bound = Iterate(np.zeros(design.columns), math.inf, 1.0, 0.0), 0.0
        for phase, point in islice(self._iterates(r), self.maxiter - len(self.history.records)):
            best = point if point.norm <= best.norm else best
            bound = max(bound, point.bound)
            gap = loss.gap(best.norm, bound)
            fun = loss.objective(point.norm * scale * self.unit * loss.unit)
            record = {"fun": fun, "gap": gap if point.bound else point.gap, "phase": phase}
            if self.history.add(partial(shown, point.x), **record):
                self.stopped = Status.INTERRUPTED
            if self.stopped or gap <= 0.9 * self.tol:  # a margin for the final rounding of x
                break
        if len(self.history.records) == self.maxiter:
            self.stopped = self.stopped or Status.ITERATION_LIMIT
        return x + scale * design.lift(best.x), scale * bound

    def _iterates(self, b: Array) -> Iterator[tuple[str, Iterate]]:
        """Each phase starts where the last one ended."""
        design, p, (low, high) = self.design, self.loss.p, _NEWTON_RANGE
        x, phases = np.zeros(design.columns), {}
        if p == 1 or p > high or (p < low and norm(b, math.inf) > _SPOILING):
            phases["subset"] = nearest_iterates if p == 1 else largest_iterates
        if 1 < p < math.inf and (p >= low or design.rows >= _ROWS_PER_COLUMN * design.columns):
            phases["newton"] = newton_iterates
        for phase, iterates in (phases | {"interior": interior_iterates}).items():
            if phase == "newton" and p > high and not x.any():  # it needs a subset's x
                continue
            try:
                for point in iterates(design, b, self.loss, self.tol, x):
                    x = point.x
                    yield phase, point
            except np.linalg.LinAlgError:  # the best point so far is judged by its gap
                continue

    def _see_past_outliers(self, x: Array) -> Array:
        """A gap relative to Σ|r| says little about x when a few residuals dwarf the others.

        Moving a point towards the fit leaves the 1-norm solution unchanged, so clip the largest
        residuals and solve again. That is valid if none of them changes sign.
        """
        limit, factors = math.inf, self.loss.factors  # a heavy weight does not make an outlier
        while not self.stopped:
            r = (self.b / self.unit - self.fitted(x)) / factors
            solved_at, limit = np.minimum(abs(r), limit).sum() / len(r), _OUTLIER * typical(r)
            if 2 * limit < solved_at:  # but the median may be mere rounding error
                data = (self.b / factors)[self.b != 0] / self.unit
                limit = max(limit, _OUTLIER * 1e-12 * typical(data))
            if not 2 * limit < solved_at:
                break
            better, _ = self._correct(x, np.multiply(r.clip(-limit, limit, out=r), factors, out=r))
            if self.stopped or not norm(self.fitted(better - x) / factors, math.inf) < limit:
                break
            x = better
        return x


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
        A, w = scaled_rows(design.basis.block(rows), scales), np.zeros(design.rows)
        x, dual = _fit(A, scales * b[rows], loss, tol, rough=p < 2)
        np.subtract(b, design.times(x, r), out=r)
        w[rows] = scales * dual
        bound = loss.bound(design, b, w, scratch)
        if (whole := norm(r, p, scratch)) < 2 * first:  # missing a column's rows can give any x
            yield Iterate(x, whole, loss.gap(whole, bound), bound)


def nearest_iterates(design: Design, b: Array, loss: Loss, tol: float, x: Array) -> Iterates:
    """Portnoy and Koenker's (1997) reduction at p = 1, where only the residuals' signs matter.

    A sample's fit shows which rows are too far from it to change sides. Their multipliers w are
    known, so they add up to one row. Rows that cross after all are taken out of that sum.
    """
    m, n, quantile = design.rows, design.columns, loss.quantile
    # A sample of k rows leaves about 6m·√(τ(1 − τ)·n/k) in doubt, or 9m·n/k for a far quantile.
    size = int(max(math.cbrt(32 * quantile * (1 - quantile) * n * m * m), 3 * (m * n) ** 0.5, 300))
    if 3 * size >= m or n**3 > 1000 * m:  # the summed row makes even a sparse AᵀDA dense
        return
    # A row's length says how much it moves the fit and is moved by it, so it sets both the row's
    # chance of being sampled and the unit of its distance.
    units = lengths = np.sqrt(design.leverages()) + 1e-100
    x = _fit_sample(design, b, lengths, loss, size)
    r, scratch = b - design.times(x), np.empty(m)
    w, side = np.subtract(quantile, r < 0), quantile if quantile > 0.5 else quantile - 1
    for _ in range(_MOST_ROUNDS):
        some = np.sort(np.divide(r, units, out=scratch)[_sample(size, m).astype(int)])
        zero, half = some.searchsorted(0.0), size * size // m // 2 + 1
        low, high = np.r_[-math.inf, some, math.inf].take([zero - half, zero + half], mode="clip")
        w[((low <= scratch) & (scratch <= high)) | ((w < 0) != (r < 0))] = 0.0
        if 2 * len(rows := np.flatnonzero(w == 0)) > m:
            return
        block, far = design.basis.block(rows), design.transposed_times(w)[None] / side
        A = (sparse.vstack if sparse.issparse(block) else np.vstack)([block, far])
        dx, dual = _fit(A, np.append(r[rows], r @ w / side), loss, tol)
        moved = np.subtract(r, design.times(dx, scratch), out=scratch)
        crossed, step = np.count_nonzero((w > 0) & (moved < 0) | (w < 0) & (moved > 0)), 1.0
        if crossed > size:
            step = min((1.0, 0.1, 0.01, 0.0), key=lambda step: loss.norm(r + step * (moved - r)))
        x, units = x + step * dx, lengths
        if step < 1:  # too few rows resisted, so take more: the longest that it met first
            units, size = lengths * (abs(moved - r) + 1e-100), size * 3 // 2
            r += step * (moved - r)
            continue
        r, scratch, guess = moved, r, w * (dual[-1] / side)
        guess[rows] = dual[:-1]
        whole, bound = loss.norm(r, scratch), loss.bound(design, b, guess, scratch)
        yield Iterate(x, whole, loss.gap(whole, bound), bound)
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


def _sample(size: int, length: float) -> Array:
    """One point in each of ``size`` equal parts of [0, length)."""
    parts = np.arange(size)
    return (parts + np.modf((parts + 1) * _GOLDEN)[0]) * (length / size)


def _fit(A: Any, b: Array, loss: Loss, tol: float, rough: bool = False) -> tuple[Array, Any]:
    """x and the multipliers. A rough fit ends at the error of sampling: two residuals a column."""
    design = next(designs_for(A))
    point = Iterate(np.zeros(design.columns), 0.0, 1.0, 0.0, np.zeros(len(b)))
    solving = interior_iterates(design, b, loss, tol, point.x)
    for point in islice(solving, _MOST_IN_A_ROUND if design.columns and b.any() else 0):
        excess = point.gap / (2 * design.columns)
        near = rough and excess * len(b) < 1  # by the mean residual; and then by the median
        near = near and excess * point.norm < typical(b - design.times(point.x))
        if near or loss.gap(point.norm, point.bound) < tol / 3:
            break
    return design.lift(point.x), point.dual


def newton_iterates(design: Design, b: Array, loss: Loss, tol: float, x: Array) -> Iterates:
    """Iterates from x, for a least-squares residual b of mean size 1, while they go well.

    This is Newton's method on Σρ^p, where ρ² = r² + ε² rounds off the kink. For p < 2 the curvature
    is primal-dual (Chan, Golub and Mulet, 1999): it uses the last step's estimate w of the
    gradient, which keeps a small residual from being thrown far across zero.
    """
    p, scales, r, unit = loss.p, loss.scales, b - design.times(x), 1.0
    if p > 2:  # keep high powers in range
        unit = norm(r, math.inf)
    elif x.any():  # a start that outliers have not spoilt shows how narrow the rounding can be
        heavy = 1.0 if scales is None else scales @ scales / scales.sum()
        unit = max(0.01, heavy * typical(r / loss.factors))
    r /= unit
    w, g, d, change = (np.zeros(design.rows) for _ in range(4))

    def move(step: float, estimate: Array = w) -> tuple[float, float]:
        _move(r, change, step, epsilon, d)
        return _derivatives(r, estimate, epsilon, p, g, raise_to(d, p / 2 - 1))

    epsilon = min(0.1, 3 / math.sqrt(design.rows)) ** min(3.0, 1 / (2 - p)) if p < 2 else 1e-8
    (value, smoothing), halvings = move(0.0, g), 0  # with no estimate yet, g stands for it
    for _ in range(_MOST_NEWTON_STEPS):
        solve, gradient = design.factor(d, g)
        dx = solve(gradient)
        d *= design.times(dx, change)
        np.subtract(g, d, out=w)  # the linearised gradient after a full step has Aᵀw = 0
        decrease, rounding = p * float(gradient @ dx) / value, smoothing / value
        if rounding > tol / 10:  # keep the rounding about as wide as the steps are long
            moved = math.sqrt(change @ change / design.rows)
            epsilon = min(epsilon, max(moved / 2, epsilon / (4 if p < 1.05 else 30)))
        step, before = 1.0, value
        value, smoothing = move(step)
        while not value <= before * (1 - 0.1 * step * decrease + 1e-14):
            step, halvings = step / 2, halvings + 1
            if halvings > _MOST_HALVINGS:
                return
            value, smoothing = move(-step)
        x = x + step * unit * dx
        gap = (decrease / 2 + rounding) * loss.exponent / p
        if gap < 30 * tol and rounding < tol:  # a step removes all but the rounding's share
            bound = loss.bound(design, b, w, change)
            yield Iterate(x, unit * norm(r, p, change), gap, bound)
        else:
            yield Iterate(x, unit * value ** (1 / p), gap, 0.0)
        if gap < tol / 1000:  # converged, yet the caller is not satisfied
            return


@kernel
def _move(r: Array, change: Array, step: float, epsilon: float, squares: Array) -> None:
    """Take the step, and find ρ²."""
    for i in range(len(r)):
        r[i] -= step * change[i]
        squares[i] = r[i] * r[i] + epsilon * epsilon


@kernel
def _derivatives(
    r: Array, w: Array, epsilon: float, p: float, g: Array, d: Array
) -> tuple[float, float]:
    """From d = ρ^(p−2), the gradient g and curvature d. Returns Σρ^p, and the rounding's gap."""
    value, smoothing, floor = 0.0, 0.0, epsilon * epsilon
    for i in range(len(r)):
        power, residual, square = d[i], r[i], r[i] * r[i] + floor
        inverse, gradient = 1.0 / square, power * residual
        g[i], most = gradient, abs(gradient) * math.sqrt(inverse)
        estimate = (w[i] if p < 2.0 else gradient) * residual * inverse
        d[i] = power - (2.0 - p) * max(-most, min(most, estimate))
        value += power * square
        smoothing += power * inverse
    return value, smoothing * floor * floor


def typical(r: Array) -> float:
    """The median size in a sample of the entries."""
    sizes = np.sort(abs(r[:: 1 + len(r) // 1000]))
    return float(sizes[len(sizes) // 2])
