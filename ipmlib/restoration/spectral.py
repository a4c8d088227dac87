"""Algorithms 2.1 and 2.2: inexact restoration with spectral tangent steps, as published."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from itertools import islice
from typing import Any

import numpy as np

from ipmlib import checks
from ipmlib.restoration.dogleg import SMALLEST_RADIUS, dogleg_steps
from ipmlib.restoration.model import EPSILON, Function, Point, Problem, clip, dense, largest, norm
from ipmlib.restoration.status import INFEASIBLE, Outcome, kkt_error
from ipmlib.restoration.subproblem import Subproblem
from ipmlib.result import Array, History, Status

# The constants of Section 4.2.
R, BETA = 0.5, 1e6
ALPHA = 0.1
ETA_MIN, ETA_MAX = 1e-3, 1e3
STEP_LENGTHS, SMALLEST_THETA = [0.5**k for k in range(27)], 1e-5  # t is halved while above 1e-8
RESTORATION_STEPS = 5000
FEASIBLE, STATIONARY, MOST_VALUES = 1e-4, 1e-6, 1000  # for the projection by differences
SLACKNESS = 1e-26  # its rows must hold to rounding error, or their error would mask the noise

ADAPTIVE: dict[str, Callable[[float], int]] = {
    "round(eta)": lambda eta: int(eta + 0.5),  # (4.22)
    "max(10,round(eta))": lambda eta: max(10, int(eta + 0.5)),
}


class Stop(IntEnum):
    """The stop codes of Table 4.2, and two endings that it leaves without one."""

    CONVERGED = 0
    STEP_FLOOR = 1
    THETA_FLOOR = 2
    ITERATION_LIMIT = 3
    NOT_RESTORED = 4
    INTERRUPTED = 99


_STATUS = {
    Stop.CONVERGED: Status.STOPPED_EARLY,
    Stop.ITERATION_LIMIT: Status.ITERATION_LIMIT,
    Stop.NOT_RESTORED: Status.INFEASIBLE,
    Stop.INTERRUPTED: Status.INTERRUPTED,
}


Tangent = Callable[[Point, float], Array]
"""A tangent step ``d = step(y, eta)``, from the restored point and the spectral step η.

``y`` has ``x``, ``f``, ``gradient``, ``violation`` (C), ``jacobian`` and ``problem.box``, and
``Point(y.problem, x)`` is another point, whose evaluations are counted. The step should lower f,
with C′(y)d = 0 and y + d in the box. Its length is the measure of optimality in the stopping test.
"""


def _projected(y: Point, eta: float) -> tuple[Array, Array]:
    """The solution of (2.9), and its estimate of the problem's multipliers."""
    n, subproblem = y.problem.n, Subproblem(1.0, y.jacobian * y.weights[:, None], 1e-16)
    values, multipliers, _ = subproblem.solve(eta * y.gradient, *y.room(y.weights, y.slack))
    return np.nan_to_num(values[:n]), multipliers[n:] * y.weights / eta


def exact_projection(y: Point, eta: float) -> Array:
    """The projection (2.9) of −η∇f on the tangent set."""
    return _projected(y, eta)[0]


def differenced_projection(y: Point, eta: float) -> Array:
    """Minimise ‖d + η∇f‖² on the tangent set, by sequential quadratic programming.

    The dissertation hands (2.9) to MATLAB's ``fmincon``, with no gradient. This imitates that kind
    of solver, and is no copy of it. Its answers carry the noise of differences.
    """
    checks.within_limit("the projection by differences", 32.0 * (y.x.size + y.c.size) ** 2)
    n, J, weights, aim = y.problem.n, dense(y.jacobian), y.weights, -eta * y.gradient
    lower, upper = y.room(weights, y.slack)
    unit_rows, stencil = J * weights[:, None], np.eye(n + 1, n, -1)

    def slopes(d: Array) -> Array:
        h = np.copysign(EPSILON**0.5 * np.maximum(1.0, np.abs(d)), d)
        values = ((d + stencil * h - aim) ** 2).sum(axis=1)
        return (values[1:] - values[0]) / h

    def merits(d: Array, prices: Array) -> tuple[float, float]:
        violation = np.abs(J @ d)
        return ((d - aim) ** 2).sum() + prices @ violation, largest(violation)

    d = clip(y.x, lower[:n], upper[:n])
    gradient, hessian, values = slopes(d), np.eye(n), n + 1
    prices, sides = (gradient @ gradient) * weights**2, None
    while True:
        used = np.concatenate([d, unit_rows @ d])
        model = Subproblem(hessian, unit_rows, SLACKNESS)
        step, forces, sides = model.solve(gradient, lower - used, upper - used, sides)
        step, on_bounds, on_rows = np.nan_to_num(step[:n]), forces[:n], forces[n:] * weights
        prices = np.maximum(np.abs(on_rows), (np.abs(on_rows) + prices) / 2)

        before, move = merits(d, prices), step
        after = merits(d + move, prices)
        while after[0] > before[0] and after[1] > before[1] and values < MOST_VALUES:
            move, values = move / 2, values + 1
            after = merits(d + move, prices)
        d, previous, values = d + move, gradient, values + n + 1
        gradient = slopes(d)

        stationarity = largest(gradient + on_rows @ J + on_bounds)
        error = min(stationarity, largest(step) / 2, abs(float(gradient @ step)) / 2)
        if (error < STATIONARY and after[1] < FEASIBLE) or values >= MOST_VALUES:
            return d
        change, image = gradient - previous, hessian @ move
        if change @ move > EPSILON:  # BFGS
            hessian = hessian + np.outer(change, change) / (change @ move)
            hessian -= np.outer(image, image) / (move @ image)


PROJECTIONS: dict[str, Tangent] = {"exact": exact_projection, "differences": differenced_projection}


@dataclass
class Spectral:
    """One run. ``trace`` keeps the points of every pass that reaches step 8.

    The reading "plain" halves θ in step 6. "stated" takes that step's largest θ, and a first
    radius of at least Δmin. "recovered" also skips steps 5 to 8 when the tangent step is short.
    """

    k_trial: int | str = 0
    eta: float | None = None  # the first spectral step; by default (4.4)
    trace: list[dict[str, Any]] | None = None
    reading: str = "plain"
    projection: str | Tangent = "exact"
    acceptance: float = 0.1  # the share of the predicted fall that step 7 asks for
    damping: float = 0.99  # η's factor without positive curvature: (4.20), or inf for (2.35)
    restore_z: bool = False  # as Section 4.2.2 says, and Algorithm 2.1 does not

    def __post_init__(self) -> None:
        if isinstance(self.k_trial, str):
            checks.choice("k_trial, if not an integer,", self.k_trial, ADAPTIVE)
        else:
            self.k_trial = checks.integer("k_trial", self.k_trial)
        checks.choice("reading", self.reading, ("plain", "stated", "recovered"))
        if not callable(self.projection):
            checks.choice("projection, if not callable,", self.projection, PROJECTIONS)

    def minimise(self, start: Point, tol: float, maxiter: int, history: History) -> Outcome:
        self._n, self._history = start.problem.n, history
        self._feasible, self._stationary = tol, 100 * tol  # ε₁ and ε₂ of (4.14)
        self.inner_iterations, self.tangent_norm = 0, np.nan
        y, self.stop = self.iterate(_with_slacks(start), maxiter)
        self.infeasibility, multipliers = norm(y.violation), np.zeros(start.problem.m)
        if history.records:
            multipliers = _projected(y, history.records[-1]["eta"])[1]
        if y.problem is not start.problem:
            y = Point(start.problem, y.x[: self._n])
        error = kkt_error(y, multipliers, 1.0)
        if error <= tol and (np.abs(y.violation) <= np.maximum(tol, 8 * y.c_noise)).all():
            return Outcome(y, multipliers, Status.OPTIMAL, optimality=error)
        message = INFEASIBLE.format("constraints", y.maxcv) * (self.stop == Stop.NOT_RESTORED)
        return Outcome(y, multipliers, _STATUS.get(self.stop, Status.STALLED), message, error)

    def repetitions(self, eta: float) -> int:
        return ADAPTIVE[self.k_trial](eta) if isinstance(self.k_trial, str) else self.k_trial

    def iterate(self, x: Point, maxiter: int) -> tuple[Point, Stop]:
        """Algorithm 2.1. A ``Point`` holds f, its gradient, and C as ``violation``."""
        eta, lowest_theta = self.eta or first_eta(x), 0.5
        for k in range(1, maxiter + 1):
            if (restored := self._restore(x)) is None:  # step 1
                return x, Stop.NOT_RESTORED
            theta = min(1.0, lowest_theta + x.problem.n / (1 + k) ** 1.01)  # step 2
            y, d, repeated = self._repeat(x, restored, eta)  # steps 3 and 4, with Algorithm 2.2
            if self._record(y, d, eta, theta):
                return y, Stop.INTERRUPTED
            if norm(d) <= self._stationary:
                if norm(y.violation) <= self._feasible:
                    return y, Stop.CONVERGED
                if self.reading == "recovered":  # a short step is skipped
                    x = y
                    continue

            z, theta = self.search(x, y, d, theta)  # steps 5 to 7
            if z is None:
                return y, Stop.THETA_FLOOR if theta <= SMALLEST_THETA else Stop.STEP_FLOOR
            if self.restore_z:
                z = self._restore(z) or z

            s, w = z.x - x.x, z.gradient - x.gradient  # step 8
            if self.trace is not None:
                points = {"x": x.x, "y": restored.x, "repeated": repeated, "z": z.x, "d": d}
                self.trace.append(points | {"eta": eta, "theta": theta, "curvature": s @ w})
            eta = max(float(s @ s / (s @ w)), ETA_MIN) if s @ w > 0 else self.damping * eta
            eta = min(eta, ETA_MAX)
            x, lowest_theta = z, min(lowest_theta, theta)
        return x, Stop.ITERATION_LIMIT

    def search(self, x: Point, y: Point, d: Array, theta: float) -> tuple[Point | None, float]:
        """Steps 5 to 7: the accepted z and its weight. There is no z if t or θ sinks too far."""
        gain, descends = norm(x.violation) - norm(y.violation), False
        for t in STEP_LENGTHS:
            z = Point(y.problem, y.x + t * d)
            descends = descends or z.f <= y.f + ALPHA * t * y.gradient.dot(d)  # step 5, (2.28)
            if not descends:
                continue
            fall = x.f - z.f
            if (theta := self._lowered(theta, fall, gain)) <= SMALLEST_THETA:  # step 6, (2.29)
                break
            predicted = theta * fall + (1 - theta) * gain
            actual = theta * fall + (1 - theta) * (norm(x.violation) - norm(z.violation))
            if actual >= self.acceptance * predicted:  # step 7, (2.32)
                return z, theta
        return None, theta

    def _record(self, y: Point, d: Array, eta: float, theta: float) -> bool:
        """Add the pass to the history. True if the callback asks to stop."""
        self.tangent_norm = norm(d)
        record = {"fun": y.f, "maxcv": y.maxcv, "tangent_norm": norm(d), "eta": eta}
        return self._history.add(y.x[: self._n], **record, theta=theta)

    def _lowered(self, theta: float, fall: float, gain: float) -> float:
        """A weight, at most ``theta``, that makes the predicted fall at least half the gain."""
        while theta > SMALLEST_THETA and theta * fall + (1 - theta) * gain < gain / 2:
            if self.reading != "plain":
                return gain / (2 * (gain - fall))  # the largest such weight
            theta /= 2
        return theta

    def _restore(self, x: Point) -> Point | None:
        """Algorithm 3.3 until (4.5) holds, within the box (4.7)–(4.8) that ensures (4.6)."""
        infeasibility, (lower, upper) = norm(x.violation), x.problem.box
        if infeasibility == 0:
            return x
        reach = BETA * infeasibility
        box = np.maximum(lower, x.x - reach), np.minimum(upper, x.x + reach)
        least_first = 0.0 if self.reading == "plain" else SMALLEST_RADIUS
        for y, _ in islice(dogleg_steps(x, *box, least_first=least_first), RESTORATION_STEPS):
            if norm(y.violation) <= R * infeasibility:
                return y
        return x if infeasibility <= self._feasible else None

    def _tangent(self, y: Point, eta: float) -> Array:
        if isinstance(self.projection, str):
            return PROJECTIONS[self.projection](y, eta)
        return checks.vector("the tangent step", self.projection(y, eta), y.problem.n)

    def _repeat(self, x: Point, y: Point, eta: float) -> tuple[Point, Array, list[Array]]:
        """Algorithm 2.2: take whole tangent steps while they leave the point restored."""
        d, tried, infeasibility = self._tangent(y, eta), [], norm(x.violation)
        for _ in range(self.repetitions(eta)):
            if norm(d) <= self._stationary:
                break
            self.inner_iterations += 1
            z = Point(y.problem, y.x + d)
            tried.append(z.x)
            near = largest(z.x - x.x) <= BETA * infeasibility  # (4.6)
            if not (norm(z.violation) <= R * infeasibility and near and np.isfinite(z.f)):
                break
            y, d = z, self._tangent(z, eta)
        return y, d, tried


def first_eta(x: Point) -> float:
    """(4.1)–(4.4): the spectral step between x ± 0.01, which may lie outside the box."""
    problem, free = x.problem, np.full(x.x.size, np.inf)
    unboxed = Problem(problem.objective, [], -free, free, problem.scale)
    unboxed.counts = problem.counts
    w = Point(unboxed, x.x + 0.01).gradient - Point(unboxed, x.x - 0.01).gradient
    eta = 0.02 * problem.n / w.sum()
    return max(ETA_MIN, eta) if 0 < eta <= ETA_MAX else max(problem.m, 1) / problem.n


def _with_slacks(start: Point) -> Point:
    """The same start in the form (2.1): each inequality gets a slack variable of its own."""
    problem, n, m = start.problem, start.problem.n, start.problem.m
    if not problem.has_inequalities:
        return start
    (low, high), loose = problem.limits, np.less(*problem.limits)
    checks.within_limit("the spectral method's slacks", 8.0 * m * (n + m))
    slacks, level = np.eye(m)[:, loose], np.where(loose, 0.0, low)
    objective = Function(
        lambda v: problem.evaluate(problem.functions[0], v[:n]),
        lambda v: np.append(Point(problem, v[:n]).gradient, np.zeros(loose.sum())),
    )
    equations = Function(
        lambda v: Point(problem, v[:n]).c - slacks @ v[n:],
        lambda v: np.hstack([dense(Point(problem, v[:n]).jacobian), -slacks]),
        *("constraints ", m),
    )
    lower, upper = np.hstack([problem.box, (low[loose], high[loose]), (level, level)])
    extended = Problem(objective, [equations], lower, upper, np.ones(n + loose.sum()))
    return Point(extended, np.append(start.x, start.slack[loose]))
