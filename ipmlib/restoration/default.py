"""The default method: inexact restoration with a line search on a merit function.

It follows Fischer and Friedlander (2010), with the Lagrangian in the merit function, as Bueno,
Haeser and Martínez (2015) have it. Notebook 04 states the steps; step 1 is in ``scaling``.
"""

import math
from itertools import chain, count, islice

import numpy as np

from ipmlib.restoration import scaling, status
from ipmlib.restoration.gauss_newton import Steps, descent, restoration_steps
from ipmlib.restoration.model import EPSILON, Point, all_finite, clip, largest, norm, within
from ipmlib.restoration.status import Outcome, holds, kkt_error, unit_of
from ipmlib.restoration.subproblem import Curvature, Subproblem
from ipmlib.result import Array, History, Status

REDUCTION, FIRST_REDUCTION = 0.1, 1e-3  # the share of the violation that a restoration may leave
CORRECTIONS, LOCAL_STEPS, RESTORATION_STEPS = 4, 25, 1000  # its limits, from cheapest to dearest
ARMIJO = 1e-4
LONGEST_STEP = 10.0  # times the size of x
SETTLING = 100  # iterations; the theory needs a fixed norm and a rising penalty only in the end
SHORT = 100  # times tol and the size of x: a step that is not worth taking
IDLE_ITERATIONS = 15  # without progress, end a descent
FARTHEST = 1e20  # times a variable's scale, ends one too
DESCENTS, FRUITLESS = 12, 2  # the most in all, and in a row without a better point
DIRECTIONS, FEW = 12, 5  # the most that the probe measures; in more than a few, values are dear
FAR_MOVES = 10.0 ** np.arange(1, 18, 2)  # in sizes
_UNSETTLED = f"Stalled: the last of {DESCENTS} descents still left reason to make another."


class Run:
    """The descents of one call, and what they share."""

    def __init__(self, start: Point, tol: float, maxiter: int, history: History) -> None:
        self.start, self.tol, self.maxiter, self.history = start, tol, maxiter, history
        self.change = 0.0  # the most by which f has differed from its first value
        self.lowest: Outcome | None = None  # of the feasible iterates
        self.model: Curvature | None = None

    def descend(self, x: Point) -> Outcome:
        """Steps 2 to 8."""
        tol, steps = self.tol, islice(restoration_steps(x), RESTORATION_STEPS)
        y, restored = _restore(x, steps, x.weights, FIRST_REDUCTION * x.distance(x.weights), tol)
        if not restored:
            return Outcome(y, np.zeros(y.c.size), *status.unrestored(y, "constraints"))
        if not math.isfinite(y.steepness):  # step back from a bound such as 0 for √x
            lower, upper = y.problem.box
            margin = 0.01 * np.minimum(1.0, upper - lower)
            y = Point(y.problem, clip(y.x, lower + margin, upper - margin))
        if not math.isfinite(y.steepness):
            raise ValueError("jac is NaN or infinite at x0, or at the feasible point found from it")
        self.model = model = self.model or Curvature(y.x.size, y.steepness or 1.0, y.problem.dense)
        tangent, progress = None, _Progress(x)
        for k in count():
            tangent = Tangent(y, model, tangent, tol)  # step 3
            self._remember(end := Outcome(y, tangent.multipliers))
            if progress.has_ended(tangent, tol):  # step 4
                break
            if len(self.history.records) >= self.maxiter:
                return end._replace(status=Status.ITERATION_LIMIT)
            y, t = tangent.search(model, settled=k >= SETTLING)  # steps 5 and 6
            if y is end.point:
                break
            if t:  # step 7
                bend = y.slope(end.multipliers) - end.point.slope(end.multipliers)
                model.update(y.x - end.point.x, bend)
            if self.history.add(y.user_x, fun=y.f, maxcv=y.maxcv, step=t):
                return Outcome(y, end.multipliers, Status.INTERRUPTED)
        return status.verdict(self.start, y, end.multipliers, self.change, tol)  # step 8

    def minimise(self) -> Outcome:
        """Steps 9 and 10: make another descent while there is reason to."""
        point, best, fruitless = self.start, None, 0
        for _ in range(DESCENTS):
            end = self.descend(point)
            if end.status in (Status.UNBOUNDED, Status.ITERATION_LIMIT, Status.INTERRUPTED):
                return end
            fruitless = 0 if best is None or self._improves(end, best) else fruitless + 1
            earned = Status.OPTIMAL if best and holds(best.point, self.tol) else Status.INFEASIBLE
            if not (best and fruitless) or (end.status == earned and not self._improves(best, end)):
                best = end  # it is better, or no worse and has earned a status
            fresh = fruitless < (1 if best.optimal else FRUITLESS) and self._fresh(end, fruitless)
            if not fresh:
                break
            sound = fresh is end.point and not fruitless and end.message != status.DIVERGING
            point, self.model = fresh, self.model if sound else None
        else:
            best = end if end.status == Status.STALLED else Outcome(*end[:2], message=_UNSETTLED)
        if self.lowest and not best.optimal and self._improves(self.lowest, best):
            return self.lowest._replace(message=best.message * (best.status == Status.STALLED))
        return best

    def _fresh(self, end: Outcome, fruitless: int) -> Point | None:
        """Where the next descent starts: at a lower point, or at the same one in better units."""
        y, tol = end.point, self.tol
        if not holds(y, tol):
            scale = y.problem.scale  # a tiny one may stand for zero, so try the user's own unit
            coarser = np.where(y.problem.movable & (scale < 1 / scaling.MISFIT), 1 / scale, 1.0)
            fresh = scaling.shrunk(y) or (y.in_units(coarser) if largest(coarser) > 1 else None)
            if fresh or end.status == Status.INFEASIBLE:
                return fresh
            return scaling.rescaled(y, allowed=scaling.CLOSE) or y
        probe = Probe(y, end.multipliers, max(self.change, y.steepness) or 1.0)
        if lower := (end.optimal and probe.lower_point(tol)) or probe.in_larger_units(tol):
            return lower
        if not end.optimal:
            return (not fruitless and scaling.rescaled(y, allowed=scaling.CLOSE)) or y
        terms = abs(y.jacobian).dot(scaling.known_sizes(y, status.SMALLEST))
        if not within(y.violation, max(tol, 1e-6) * terms):  # they have shrunk to the violation
            return scaling.rescaled(y, memory=1e-12)
        return scaling.shrunk(y, scaling.CLOSE if y.problem.differenced else scaling.MISFIT)

    def _remember(self, iterate: Outcome) -> None:
        y = iterate.point
        self.change = max(self.change, abs(y.f - self.start.f))
        lower = self.lowest is None or y.f < self.lowest.point.f
        if lower and y.maxcv <= self.tol and holds(y, self.tol):
            self.lowest = iterate

    def _improves(self, new: Outcome, old: Outcome) -> bool:
        """Whether f has fallen by more than noise and the violations account for."""
        y, z = old.point, new.point
        if not holds(y, self.tol):
            return z.maxcv < y.maxcv / 2
        bought = np.abs(old.multipliers).dot(np.abs(y.violation - z.violation)) * old.optimal
        noise = max(100 * min(y.f_noise, z.f_noise), 1e-22 * self.change)
        return holds(z, self.tol) and y.f - z.f > noise + bought


def _leeway(y: Point, tol: float) -> Array:
    """The violations that are not worth restoring."""
    return np.maximum(2 * y.c_noise, tol * np.minimum(1e-3, 1e-4 * y.row_norms))


def _restore(x: Point, steps: Steps, weights: Array, aim: float, tol: float) -> tuple[Point, bool]:
    """Take steps until the violation is at most ``aim``, or else give the least that was met."""
    best = x
    for taken, y in enumerate(chain([x], (point for point, _ in steps))):
        if y.distance(weights) <= aim or within(y.violation, _leeway(y, tol)):
            return y, True
        best = min(y, best, key=lambda point: norm(point.violation))
        if taken >= LOCAL_STEPS and holds(best, tol):  # restarts would lose the way
            break
    return best, holds(best, tol)


class _Progress:
    """Step 4: the optimality conditions hold, or neither they nor f improve beyond the noise."""

    def __init__(self, first: Point) -> None:
        self._first = self._mark = first
        self._change, self._least, self._idle = 0.0, np.inf, 0

    def has_ended(self, tangent: "Tangent", tol: float) -> bool:
        y, mark = tangent.y, self._mark
        y.visit()
        self._change, self._idle = max(self._change, abs(y.f - self._first.f)), self._idle + 1
        fall, error = abs(y.f - mark.f), np.inf
        moved = fall > 1e-3 * self._change or largest((y.x - mark.x) / y.size) > 1e-5
        fell = moved and fall > max(1e-12 * abs(y.f), 10 * y.noise(tangent.multipliers))
        if (short := tangent.length <= SHORT * tol) or not fell:  # only then can the error decide
            error = kkt_error(y, tangent.multipliers, unit := unit_of(y, self._change))
            if short and max(error, -10 * tangent.slope / unit) <= tol and holds(y, tol / 100):
                return True
        if fell or error < 0.9 * self._least:
            self._mark, self._least, self._idle = y, min(error, self._least), 0
        elif EPSILON * largest(tangent.multipliers / y.weights) > 1e-3 * max(unit, y.steepness):
            return True  # λ and the model have inflated each other until rounding hides ∇f (MSS1)
        return self._idle >= IDLE_ITERATIONS or largest(y.size) > FARTHEST


class Tangent:
    """The least of the quadratic model on the tangent set at y, and the search towards it."""

    def __init__(self, y: Point, model: Curvature, last: "Tangent | None", tol: float) -> None:
        n, weights, size = y.problem.n, y.weights, model.size
        self.y, self._leeway, self._tol = y, _leeway(y, tol), tol
        # δ must outweigh the noise in dependent rows. Centring on the last λ cancels its effect.
        delta = (1e-11 if y.problem.rough else 1e-14) / size
        self._subproblem = Subproblem(model.matrix, y.jacobian * weights[:, None], delta, size)
        centre = last.multipliers / weights * (delta / weights) if last else 0.0
        room, sides = y.room(weights, y.slack + centre), last._sides if last else None
        values, multipliers, sides = self._subproblem.solve(y.gradient, *room, sides)
        self._sides: Array = sides
        self.multipliers: Array = multipliers[n:] * weights
        self._merit: tuple[Array, float] = last._merit if last else (weights, 0.0)
        self.d, self._slack_step = values[:n], values[n:] / weights + centre
        self.slope, self.length = min(y.gradient.dot(self.d), 0.0), largest(self.d / y.size)

    def search(self, model: Curvature, *, settled: bool) -> tuple[Point, float]:
        """The next restored point and the step t. If t is 0, y has only been restored further.

        The merit function is f + λᵀv + penalty·‖weights·v‖, where v is the violation.
        """
        y, slope, tol = self.y, self.slope, self._tol
        weights, penalty = self._merit if settled else (y.weights, self._merit[1] / 2)
        penalty = max(penalty, norm(self.multipliers / weights) + norm(model.matrix.dot(self.d)))
        self._merit = weights, penalty
        distance, noise = y.distance(weights), 5 * y.noise(self.multipliers)
        here = y.f + self.multipliers.dot(y.violation) + penalty * distance
        t = min(1.0, LONGEST_STEP / self.length)
        shortest = (EPSILON**0.5 if y.problem.rough else EPSILON) / self.length
        if infeasible := not within(y.violation, self._leeway):
            shortest = max(shortest, 1e-3 * t)  # restoring y further will help more
        while t > shortest:
            x, residual, reached, target = self._trial(t, weights)
            restorable = reached <= max(5 * target, distance) or within(residual, self._leeway)
            rest = self.multipliers.dot(residual) + penalty * reached
            if not (restorable and math.isfinite(rise := x.f + rest - here)):
                t /= 2
            elif rise > ARMIJO * t * slope + noise:
                t *= min(0.5, max(0.1, -t * slope / (2 * (rise - t * slope))))
            else:
                z, restored = _restore(x, islice(descent(x), LOCAL_STEPS), weights, target, tol)
                if restored and math.isfinite(z.steepness) and all_finite(z.row_norms):
                    if z is not x and (gain := x.distance(weights) - z.distance(weights)) > 0:
                        cost = z.f - x.f + self.multipliers.dot(z.violation - x.violation)
                        self._merit = weights, max(penalty, 2 * cost / gain)  # so restoring pays
                    return z, t
                t /= 4
        if infeasible:
            z, _ = _restore(y, islice(descent(y), LOCAL_STEPS), weights, 0.0, tol)
            if z.distance(weights) < distance / 2 and math.isfinite(z.steepness):
                return z, 0.0
        return y, 0.0

    def _trial(self, t: float, weights: Array) -> tuple[Point, Array, float, float]:
        """y + td, corrected by steps that reuse the factors and keep the binding limits.

        Returns the point, its residual and that residual's norm, and the norm to be restored to.
        """
        y, problem, held = self.y, self.y.problem, self._sides.astype(bool)

        def measured(x: Array) -> tuple[Point, Array, float]:
            z = Point(problem, x)
            residual = z.violation
            if problem.has_inequalities:
                slack = clip(y.slack + t * self._slack_step, *problem.limits)
                residual = np.where(held[problem.n :], z.c - slack, residual)
            return z, residual, norm(weights * residual)

        z, residual, reached = measured(y.x + t * self.d)
        target = REDUCTION * reached
        for _ in range(CORRECTIONS):
            if not target < reached < np.inf or within(residual, self._leeway):
                break
            step = self._subproblem.step(held, 0.0, y.weights * residual)
            sane = largest(step / y.size) <= LONGEST_STEP
            if not (sane and (better := measured(z.x - step))[2] < reached):
                break
            z, residual, reached = better
        return z, residual, reached, target


class Probe:
    """Step 9: the Lagrangian around y, within the limits that its multipliers press on.

    First-order conditions also hold at a saddle, and seem to hold where the functions are flat in
    the units chosen. Only a lower value is taken as proof of either.
    """

    def __init__(self, y: Point, multipliers: Array, unit: float) -> None:
        self.y, self._multipliers, self._unit = y, multipliers, unit
        self._slope = y.slope(multipliers)
        forces = np.concatenate([y.bound_multipliers(self._slope), multipliers / y.weights])
        self._pressed = np.abs(forces) > 1e-4 * max(min(1.0, unit), y.steepness)
        self._held = self._pressed | (y.problem.lower == y.problem.upper)
        self._noise = 30 * y.noise(multipliers)
        self._projector = Subproblem(1.0, y.jacobian * y.weights[:, None], 1e-14)

    def lower_point(self, tol: float) -> Point | None:
        """A point where the Lagrangian is lower, along a direction of least curvature."""
        y, (curvatures, directions) = self.y, self._curvatures()
        doubt = 1e-3 * largest(curvatures)  # one-sided differences err by about this
        for curvature, v in zip(curvatures[:3], directions, strict=False):
            reach, slope = max(np.abs(v).dot(y.magnitude), 1e-3), self._slope.dot(v)
            for t in (0.1, -0.1, 0.01, -0.01, 1e-3, -1e-3, 1e-3 * reach, -1e-3 * reach):
                excused = max(-t * slope, 0.0) * (t * t < tol * reach**2 / 2)  # as within tol
                if t * slope + excused + t * t * (curvature - doubt) / 2 > 0:
                    continue
                room = np.where(self._held, 0.0, y.room(y.weights, y.slack))
                d = self._projector.solve(-t * v, *room)[0][: v.size]
                needed = self._noise + excused + 1e-9 * doubt * t * t
                if norm(d) > abs(t) / 10 and needed < self._fall(y.x + d):
                    while norm(d) < 0.01 and self._fall(y.x + 3 * d) > self._fall(y.x + d):
                        d = 3 * d
                    return Point(y.problem, y.x + d)
        return None

    def in_larger_units(self, tol: float) -> Point | None:
        """y rescaled, if the Lagrangian falls far beyond a variable's size, as from 1e-15 to 1."""
        y, n, (lower, upper) = self.y, self.y.x.size, self.y.problem.box
        terms, factors = y.terms(self._multipliers * self._pressed[n:]), np.ones(n)
        suspect = (np.abs(self._slope) > 1e-4 * terms) & (terms > 0)
        # Differences may miss a slope altogether, and its sign with it.
        unseen = (terms < 1e4 * self._noise) & y.problem.differenced
        suspect = (suspect | unseen) & ~self._held[:n] & (upper - lower > 10 * y.size)
        matters = tol * min(1.0, self._unit) / 100
        for j in sorted(suspect.nonzero()[0], key=terms.item)[:DIRECTIONS]:
            for sign in (1, -1) if unseen[j] else (-np.sign(self._slope[j]),):
                x, deepest = y.x.copy(), self._noise
                for move in y.size[j] * FAR_MOVES:
                    x[j] = y.x[j] + sign * move
                    if (fall := self._fall(x, feasibly=True)) > deepest:
                        factors[j], deepest = move if fall > matters else 1.0, fall
                    rose = not fall > deepest - 2 * self._noise
                    if rose or deepest > self._unit or not lower[j] < x[j] < upper[j]:
                        break
        return y.in_units(factors) if largest(factors) > 1 else None

    def _fall(self, x: Array, feasibly: bool = False) -> float:
        """``feasibly``: none counts beyond a limit that has no multiplier to charge for it."""
        y, values = self.y, self.y.problem.values_at(x)
        if feasibly:
            excess = (values[1:] - clip(values[1:], *y.problem.limits)) * ~self._held[x.size :]
            if not within(excess, np.abs(y.violation) + y.slopes):
                return -np.inf
        falls = y.values - values
        return falls[0] + self._multipliers.dot(falls[1:])

    def _curvatures(self) -> tuple[Array, Array]:
        """The Hessian's eigenvalues and vectors in the free directions.

        Differences of values serve for a few directions. Among many, Lanczos steps on
        differences of gradients pick out the extreme ones.
        """
        y, n, (lower, upper) = self.y, self.y.x.size, self.y.problem.box
        few = n - np.count_nonzero(self._held) <= (DIRECTIONS if y.problem.differenced else FEW)
        blur = min(self._noise / self._unit, 1e-4)
        h = max(1e-4, blur**0.25) if few else max(1e-5, blur**0.5)
        margin = np.minimum(2 * h, (upper - lower) / 2) * ~self._held[:n]
        centre, falls = y, [0.0]
        if np.count_nonzero((x := clip(y.x, lower + margin, upper - margin)) - y.x):
            centre, falls = Point(y.problem, x), [self._fall(x) if few else 0.0]
        basis, hessian, image = np.empty((0, n)), np.zeros((DIRECTIONS, DIRECTIONS)), np.zeros(n)
        for k in range(DIRECTIONS):  # an erratic term carries on where Krylov's space ends
            v = image / (norm(image) or 1.0) + 1e-3 * np.sin((np.arange(1, n + 1) + k * n) ** 2)
            for _ in range(2):
                v = self._projector.step(self._held, basis.dot(v).dot(basis) - v, 0.0)
            if not norm(v) > 1e-8:
                break
            basis = np.concatenate([basis, [v / norm(v)]])
            ahead = centre.x + h * basis[k]
            if few:
                falls.append(self._fall(ahead))
                for j, w in enumerate(basis):
                    corner = self._fall(ahead + h * w)
                    hessian[k, j] = (falls[-1] - falls[0] + (falls[j + 1] - corner)) / h**2
            else:
                bend = Point(y.problem, ahead).slope(self._multipliers)
                image = (bend - centre.slope(self._multipliers)) / h
                hessian[k, : k + 1] = basis.dot(image)
        hessian[~np.isfinite(hessian)] = 0.0
        curvatures, vectors = np.linalg.eigh(hessian[: len(basis), : len(basis)], "L")
        return curvatures, vectors.T.dot(basis)
