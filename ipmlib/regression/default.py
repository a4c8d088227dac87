"""The dependable default: least squares, then subsets, Newton's method and interior points."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np
from scipy.optimize import OptimizeResult

from ipmlib.regression.designs import EPS, Design, Solve, binary_scale
from ipmlib.regression.interior import interior_iterates
from ipmlib.regression.loss import (
    Iterate,
    Loss,
    lower_bound,
    norm,
    objective,
    relative_gap,
    typical,
)
from ipmlib.regression.newton import newton_iterates
from ipmlib.regression.subset import largest_iterates, nearest_iterates
from ipmlib.result import Array, History, Status

_NEWTON_RANGE = (1.25, 6.0)  # where it works from least squares, however few the rows
_ROWS_PER_COLUMN = 300  # with this many the kinks average out, and Newton's method suits p near 1
_SPOILING = 200.0  # times the mean residual: least squares is then a poor start near p = 1
_OUTLIER = 1e3  # times the median residual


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
        p, self.unit = self.loss.p, float(binary_scale(max(self.b.max(), -self.b.min())))
        origin = self.design.lift(np.zeros(self.design.columns))
        x, bound = self._correct(origin, self.b / self.unit)
        if p == 1:
            x = self._see_past_outliers(x)
        self.solution = x = x * self.unit
        r = self.fitted(x)
        np.subtract(self.b, r, out=r)
        size, bound = norm(r, p, r, self.loss.quantile), bound * self.unit
        gap, message = relative_gap(size, bound, p), ""
        if not gap <= self.tol:
            # Residuals are known only to the rounding error of b − Ax. That excuses a gap, unless
            # the terms of A·x are so large that they cancel in most of their digits.
            r[:] = self.terms(x)
            noise, data = EPS * (4 + math.sqrt(len(x))) * norm(r, p, r), norm(self.b, p, r)
            most = 1e-7 * max(data, abs(self.b / self.loss.factors).max())  # a heavy b may be 0
            gap = relative_gap(size, bound + min(noise + 4 * EPS * data, most), p)
            if gap <= self.tol:
                message = "Optimal to within the rounding error of the residuals."
            elif not (self.stopped or noise <= most):
                message = "The columns are too nearly dependent to certify a solution."
        status = Status.OPTIMAL if gap <= self.tol else self.stopped or Status.STALLED
        size *= self.loss.unit
        fields = {"gap": gap, "norm": size, "rank": self.design.rank}
        return self.history.result(self.shown(x), objective(size, p), status, message, **fields)

    def _correct(self, x: Array, r: Array) -> tuple[Array, float]:
        """The best x, and a bound on the norm, from a point whose residual is r (overwritten)."""
        design, p, quantile = self.design, self.loss.p, self.loss.quantile
        given = scale = norm(r, 1) / design.rows
        exact = 4 * EPS * (1.0 if self.loss.scales is None else self.loss.scales.min())
        # Later passes remove the rounding error of a close fit, or of rows with enormous weights.
        for count in range(20):
            lifted = design.lift(step := design.least_squares(r))
            x = x + lifted
            r -= design.times(step) if count else self.fitted(lifted)
            before, scale = scale, norm(r, 1) / design.rows
            settled = scale > 1e-4 * before and (count or self.loss.scales is None)
            if settled or (count and scale <= exact * given):
                break
        if scale <= exact * given and norm(r, p) <= exact * norm(self.b / self.unit, p):
            return x, 0.0  # an exact fit
        r /= scale
        if design.columns == 0:
            return x, scale * norm(r, p, r, quantile)
        if p == 2:
            return x, scale * lower_bound(design, r, r.copy(), p, np.empty(design.rows))

        def shown(correction: Array) -> Array:
            return self.shown((x + scale * design.lift(correction)) * self.unit)

        best, bound = Iterate(np.zeros(design.columns), math.inf, 1.0, 0.0), 0.0
        for phase, point in islice(self._iterates(r), self.maxiter - len(self.history.records)):
            best = point if point.norm <= best.norm else best
            bound = max(bound, point.bound)
            gap = relative_gap(best.norm, bound, p)
            fun = objective(point.norm * scale * self.unit * self.loss.unit, p)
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
