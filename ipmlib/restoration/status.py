"""Decides how a run has ended, from the user's own functions and their measured precision.

No test here loosens as x moves from the origin, except by the rounding of x itself. Where the
evidence is missing the status is "stalled", and the message gives the cause.
"""

from typing import NamedTuple

import numpy as np

from ipmlib.restoration.model import EPSILON, ON_BOUND, Function, Point, clip, largest, within
from ipmlib.restoration.scaling import MANY, known_sizes, recentred
from ipmlib.result import Array, Status

DIVERGED = 1e13  # times a variable's first size
SMALLEST = 1e-8  # of a variable's largest magnitude; below that it counts as on its way to zero
DEPENDENT = 1e4  # times ∇f: forces of the constraints that can only be cancelling one another
BEND = 1e-4  # of a variable's size: the move over which curvature is measured
MARGIN = 4.0  # a measured error is an estimate
# Noise is the scatter of eight values about a cubic. Uneven places keep a staircase from fitting.
PLACES = np.sqrt([0, 2, 7, 17, 31, 53, 71, 101]) / 101**0.5
_CUBICS = np.linalg.qr(np.vander(PLACES, 4))[0]
LENGTHS = 1e-6 * 30.0 ** np.arange(6)  # in sizes; the next is tried while a value stays constant
LONGEST_STEP, TRIALS = 0.1, 6  # of differences: in sizes, and how often they are adjusted
ACCURATE = 1e-9  # an error in a slope, beside the function's terms, that is not worth reducing

_COARSE = "Stalled: the functions' values are too coarse for this tol. They scatter by {:.1g}."
_DOUBTFUL = "Stalled: the derivatives here are too imprecise to show whether the point is optimal."
_NO_STEP = "Stalled: no step improves a point that is not stationary. Is jac right, and f smooth?"
DIVERGING = "Stalled: the constraints' gradients are nearly dependent, so the multipliers diverge."
_CREEP = "Stalled: the violation of the {} is still {:.3g}, and no step reduces it appreciably."
_LOCAL = "Stalled: the violation of the {} has a local minimum of {:.3g}. Try another start."
INFEASIBLE = (
    "The {} appear to be infeasible: their violation could not be brought below {:.3g}. "
    "The search is local, so another start may succeed."
)


class Outcome(NamedTuple):
    """Where a method ended. ``multipliers`` are the λ of the Lagrangian f + λᵀc."""

    point: Point
    multipliers: Array
    status: Status = Status.STALLED
    message: str = ""
    optimality: float = np.nan

    @property
    def optimal(self) -> bool:
        return self.status == Status.OPTIMAL


def kkt_error(point: Point, multipliers: Array, unit: float, doubt: Array | float = 0.0) -> float:
    """The worst relative failure of stationarity (beyond ``doubt``) or of complementarity.

    Each entry of the Lagrangian's gradient is compared with the same entry of ∇f, or with
    ``unit`` over the variable's size, so a larger size only tightens the test. On a bound it
    is enough that f could fall by little over what gap is left.
    """
    slope, (low, high) = point.slope(multipliers), point.problem.limits
    shares = 1 / np.maximum(np.abs(point.gradient), unit / point.size)
    if point.problem.has_bounds:
        gaps = point.gaps(slope)
        shares = np.where(gaps <= ON_BOUND, np.minimum(shares, gaps / unit), shares)
    error = largest(np.maximum(np.abs(slope) - doubt, 0.0) * shares)
    if not point.problem.has_inequalities:
        return error
    spare = np.where(multipliers, point.slack - np.where(multipliers > 0.0, high, low), 0.0)
    spare = np.maximum(np.abs(spare) - 4 * point.c_noise, 0.0)
    return np.maximum(error, largest(multipliers * spare) / unit)


def unit_of(y: Point, change: float) -> float:
    """What counts as a large change in f, given the ``change`` seen so far: at most 1."""
    slopes = largest(y.gradient * np.minimum(y.size, 1 / y.problem.scale))
    return min(1.0, max(change, slopes)) or 1.0


def verdict(start: Point, y: Point, multipliers: Array, change: float, tol: float) -> Outcome:
    """The status of the point where a descent has ended. f has varied by ``change`` on the way."""
    travel, unit = np.abs(y.user_x - start.user_x), unit_of(y, change)
    if largest(travel / np.maximum(start.problem.scale, 1.0)) > DIVERGED:
        steep = 1e3 * largest(y.gradient * y.size) > start.f - y.f  # or else f levels off
        sunk = y.f < -1e3 * abs(start.f) and kkt_error(y, multipliers, start.f - y.f) > tol
        if steep and sunk and is_noise(y):
            return Outcome(y, multipliers, Status.UNBOUNDED)
    if not holds(y, tol):
        return Outcome(y, multipliers, *unrestored(y, "constraints"))

    doubt, coarse, error = np.zeros(y.x.size), False, kkt_error(y, multipliers, unit)
    forces = largest(multipliers / y.weights)
    if 100 * EPSILON * forces > tol * max(unit, y.steepness) and not error <= tol:
        return Outcome(y, multipliers, message=DIVERGING)  # rounding could hide ∇f
    if y.problem.differenced or not error <= tol:  # it may be as good as the precision allows
        y, doubt = measured(recentred(y) or y, np.append(1.0, multipliers), unit)
        unit = max(unit, min(change, max(largest(y.gradient * y.size), abs(y.f) / 100)))
        if not kkt_error(y, multipliers, unit, doubt) <= tol:  # the gradients have noise too
            doubt += _scatter([Point(y.problem, x).slope(multipliers) for x in _line(y)])
        terms = y.terms(multipliers)
        error = kkt_error(y, multipliers, unit, MARGIN * doubt + 100 * EPSILON * terms)
        rounding = max(1e-13 * change, MARGIN * EPSILON * float(terms @ np.abs(y.x)))
        coarse = y.noise(multipliers) > max(tol * max(1.0, abs(y.f)), rounding)

    if not error <= tol and forces > DEPENDENT * y.steepness:
        return Outcome(y, multipliers, message=DIVERGING)
    if coarse or not error <= tol:
        message = _COARSE.format(y.noise(multipliers)) if coarse else _NO_STEP
        return Outcome(y, multipliers, message=message)

    # The slope that is left, or may hide in the doubt, must not matter over the way travelled.
    slope, span = y.slope(multipliers), np.maximum(travel / y.problem.scale, 1e-6 * y.size)
    left = np.abs(slope - y.bound_multipliers(slope)) + doubt
    fall = min(change, abs(y.f)) if abs(y.f) > 1 else change  # a high start excuses nothing
    matters = tol**0.5 * max(fall, y.terms(multipliers).dot(span)) + 1e3 * y.noise(multipliers)
    if (change or y.steepness) and left.dot(span) > matters:
        return Outcome(y, multipliers, message=_DOUBTFUL)
    return Outcome(y, multipliers, Status.OPTIMAL, optimality=error)


def holds(point: Point, tol: float) -> bool:
    """Whether each violation is at most ``tol``, in its own units and beside its slopes.

    Rounding in large terms is excused, but not what a far origin or a drift of x has added.
    """
    rounding = np.minimum(MARGIN * point.c_noise, 400 * EPSILON * point.slopes)
    excused = np.minimum(rounding, tol * point.problem.first_terms)
    return within(point.violation, clip(excused, tol, tol * point.slopes))


def unrestored(point: Point, what: str, *, published: bool = False) -> tuple[Status, str]:
    """Infeasible only at a stationary violation, well above the noise, that seems the least."""
    v, doubt = point.violation, np.zeros(point.x.size)
    if not published:
        point, doubt = measured(recentred(point) or point, np.append(0.0, v))
    if is_noise(point):
        return Status.STALLED, _COARSE.format(largest(point.c_noise * (v != 0)))
    slope = v @ point.jacobian
    left = np.abs(slope) * np.minimum(point.size, point.gaps(slope)) + doubt * point.size
    stationary = largest(left) <= 0.1 * v.dot(v)
    if published or (stationary and _rules_out(point, v)):
        return Status.INFEASIBLE, INFEASIBLE.format(what, point.maxcv)
    return Status.STALLED, (_LOCAL if stationary else _CREEP).format(what, point.maxcv)


def _rules_out(point: Point, v: Array) -> bool:
    """Whether φ = vᵀ(c − slack), which is at most 0 at any feasible point, seems least here.

    It must have been no lower wherever the restarts went, and be convex or owed to one constraint.
    """
    problem, J, shares = point.problem, point.jacobian, np.abs(v) * (np.abs(v) + point.slopes)
    if any(v.dot(c - point.slack) < 0.9999 * v.dot(v) for c in problem.explored):
        return False
    if np.count_nonzero(shares > 1e-3 * v.dot(v)) == 1:
        return True
    chosen, moves = np.argsort(-np.abs(v) @ abs(J))[:MANY], point.inward(BEND * point.size)
    moved = (Point(problem, point.x + moves * (np.arange(problem.n) == j)) for j in chosen)
    hessian = np.array([(v @ (z.jacobian - J) * moves)[chosen] for z in moved])
    least, most = np.linalg.eigvalsh(np.nan_to_num(hessian))[[0, -1]]
    return bool(least >= -1e-3 * max(most, BEND**2 * shares.sum()))


def is_root(point: Point, behind: Point, tol: float) -> bool:
    """Whether both F beside its terms and the last step beside x are small.

    The terms are measured with the Jacobian at ``behind``, where that step began.
    """
    if behind.problem is not point.problem or not point.maxcv:
        return not point.maxcv
    size = known_sizes(point, SMALLEST)
    short = point is not behind and within(point.x - behind.x, tol**0.5 * size)
    terms = abs(behind.jacobian) @ np.minimum(size, known_sizes(behind, SMALLEST))
    return within(point.c, (100 * tol if short else 4 * EPSILON) * terms)


def measured(point: Point, factors: Array, unit: float = 0.0) -> tuple[Point, Array]:
    """The point with its noise known and steps for differences that suit it, and a doubt.

    The doubt bounds the error in the gradient of ``factors``·(f, c). ``unit`` is a change in f
    that matters.
    """
    problem, here, noise = point.problem, point.values, np.zeros(1 + point.c.size)
    doubt, row = np.zeros(problem.n), int(problem.objective is None)
    for length in LENGTHS:
        samples = [problem.values_at(x) for x in _line(point, length)]
        if (noise := np.where(noise > 0, noise, _scatter(samples)))[row:].all():
            break
    problem.noise, problem.rough = np.maximum(noise, EPSILON * np.abs(here)), False
    for function in problem.functions:
        rows = slice(row, row := row + function.size)
        if function.derivative is None:
            least = unit if function is problem.objective else 0.0
            doubt += np.abs(factors[rows]) @ _adjust_steps(point, function, rows, least)
    return Point(problem, point.x), doubt


def is_noise(point: Point) -> bool:
    """Whether noise, or a move in the last few digits of x, accounts for each violation."""
    return within(point.violation, 4 * point.c_noise + 400 * point.c_rounding)


def _line(point: Point, length: float = LENGTHS[0]) -> Array:
    reach = np.maximum(length * point.size, 100 * EPSILON * np.abs(point.x))
    move = point.inward(reach * np.random.default_rng(0).uniform(0.5, 1, reach.size))
    return clip(point.x + PLACES[:, None] * move, *point.problem.box)


def _scatter(samples: list[Array]) -> Array:
    changes = np.array(samples) - samples[0]
    misfit = changes - _CUBICS @ (_CUBICS.T @ changes)
    return np.nan_to_num(2 * np.abs(misfit).max(axis=0), posinf=0)


def _adjust_steps(point: Point, function: Function, rows: slice, least: float) -> Array:
    """Balance noise against truncation, which doubling a step reveals. Returns the errors."""
    problem, value, noise = point.problem, point.values[rows], point.problem.noise[rows]
    for trial in range(TRIALS):
        h = point.steps(function)
        near, far = (problem.differences(function, point.x, value, k * h) for k in (1, 2))
        truncation, blur = np.nan_to_num(np.abs(far - near)), noise[:, None] / h
        enough = ACCURATE * np.maximum(np.abs(near) @ point.size, least)[:, None] / point.size
        excess = np.nan_to_num(truncation / np.maximum(blur, enough)).max(axis=0)
        grows = (excess < 2) & (blur > enough).any(axis=0) & (h < LONGEST_STEP * point.size / 2)
        factors = np.select([grows, excess > 2000], [8.0, (100 / excess) ** (1 / 3)], 1.0)
        if problem.eps is not None or (factors == 1).all() or trial == TRIALS - 1:
            break
        function.steps = np.minimum(factors * h / point.size, LONGEST_STEP)
    return (truncation + blur) * problem.movable
