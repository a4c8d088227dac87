"""Decides how a run has ended, from the user's own functions at its last point.

No test here loosens as x moves from the origin, except by the rounding of x itself. Where the
evidence is missing the status is "stalled", and the message gives the cause.
"""

from typing import NamedTuple

import numpy as np

from ipmlib.restoration.model import EPSILON, Point, clip, inward, largest, within
from ipmlib.restoration.precision import derivative_noise, is_noise, measured
from ipmlib.restoration.scaling import MANY, known_sizes, recentred
from ipmlib.result import Array, Status

ON_BOUND = 1e-9  # of a variable's scale
DIVERGED = 1e13  # times a variable's first size
SMALLEST = 1e-8  # of a variable's largest magnitude; below that it counts as on its way to zero
DEPENDENT = 1e4  # times ∇f: forces of the constraints that can only be cancelling one another
BEND = 1e-4  # of a variable's size: the move over which curvature is measured
MARGIN = 4.0  # a measured error is an estimate

_COARSE = "Stalled: the functions' values are too coarse for this tol. They scatter by {:.1g}."
_DOUBTFUL = "Stalled: the derivatives here are too imprecise to show whether the point is optimal."
_NO_STEP = "Stalled: no step improves a point that is not stationary. Is jac right, and f smooth?"
_DEPENDENT = "Stalled: the constraints' gradients are nearly dependent, so the multipliers diverge."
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


def _gaps(point: Point, slope: Array) -> Array:
    """How far each variable can move downhill, beyond rounding."""
    lower, upper = point.problem.box
    gaps = np.where(slope > 0.0, point.x - lower, upper - point.x)
    return np.maximum(gaps - 2 * EPSILON * np.maximum(np.abs(point.x), 1.0), 0.0)


def bound_multipliers(point: Point, slope: Array) -> Array:
    """The part of the Lagrangian's gradient that presses a variable onto its bound."""
    return slope * (_gaps(point, slope) <= ON_BOUND)


def kkt_error(point: Point, multipliers: Array, unit: float, doubt: Array | float = 0.0) -> float:
    """The worst relative failure of stationarity (beyond ``doubt``) or of complementarity.

    Each entry of the Lagrangian's gradient is compared with the same entry of ∇f, or with
    ``unit`` over the variable's size, so a larger size only tightens the test. On a bound it
    is enough that f could fall by little over what gap is left.
    """
    slope, (low, high) = point.slope(multipliers), point.problem.limits
    shares = 1 / np.maximum(np.abs(point.gradient), unit / point.size)
    if point.problem.has_bounds:
        gaps = _gaps(point, slope)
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
        return Outcome(y, multipliers, message=_DEPENDENT)  # rounding could hide ∇f
    if y.problem.differenced or not error <= tol:  # it may be as good as the precision allows
        y, doubt = measured(recentred(y) or y, np.append(1.0, multipliers), unit)
        unit = max(unit, min(change, max(largest(y.gradient * y.size), abs(y.f) / 100)))
        if not kkt_error(y, multipliers, unit, doubt) <= tol:
            doubt += derivative_noise(y, multipliers)
        terms = y.terms(multipliers)
        error = kkt_error(y, multipliers, unit, MARGIN * doubt + 100 * EPSILON * terms)
        rounding = max(1e-13 * change, MARGIN * EPSILON * float(terms @ np.abs(y.x)))
        coarse = y.noise(multipliers) > max(tol * max(1.0, abs(y.f)), rounding)

    if not error <= tol and forces > DEPENDENT * y.steepness:
        return Outcome(y, multipliers, message=_DEPENDENT)
    if coarse or not error <= tol:
        message = _COARSE.format(y.noise(multipliers)) if coarse else _NO_STEP
        return Outcome(y, multipliers, message=message)

    # The slope that is left, or may hide in the doubt, must not matter over the way travelled.
    slope, span = y.slope(multipliers), np.maximum(travel / y.problem.scale, 1e-6 * y.size)
    left = np.abs(slope - bound_multipliers(y, slope)) + doubt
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
    left = np.abs(slope) * np.minimum(point.size, _gaps(point, slope)) + doubt * point.size
    stationary = largest(left) <= 0.1 * v.dot(v)
    if published or (stationary and _rules_out(point, v)):
        return Status.INFEASIBLE, INFEASIBLE.format(what, point.maxcv)
    return Status.STALLED, (_LOCAL if stationary else _CREEP).format(what, point.maxcv)


def _rules_out(point: Point, v: Array) -> bool:
    """Whether φ = vᵀ(c − slack), which is at most 0 at any feasible point, seems least here.

    It must have stayed high wherever the restarts went, and be convex or owed to one constraint.
    """
    problem, J, shares = point.problem, point.jacobian, np.abs(v) * (np.abs(v) + point.slopes)
    if any(v.dot(c - point.slack) < v.dot(v) / 2 for c in problem.explored):
        return False
    if np.count_nonzero(shares > 1e-3 * v.dot(v)) == 1:
        return True
    chosen, moves = np.argsort(-np.abs(v) @ abs(J))[:MANY], inward(point, BEND * point.size)
    moved = (Point(problem, point.x + moves * (np.arange(problem.n) == j)) for j in chosen)
    hessian = np.array([(v @ (z.jacobian - J) * moves)[chosen] for z in moved])
    least, most = np.linalg.eigvalsh(np.nan_to_num(hessian))[[0, -1]]
    return bool(least >= -1e-3 * max(most, BEND**2 * shares.sum()))


def is_resolved(point: Point, tol: float) -> bool:
    """Whether each violation is small beside its terms, however far they have shrunk."""
    terms = abs(point.jacobian) @ known_sizes(point, SMALLEST)
    return within(point.violation, max(tol, 1e-6) * terms)


def is_root(point: Point, behind: Point, tol: float) -> bool:
    """Whether both F beside its terms and the last step beside x are small.

    The terms are measured with the Jacobian at ``behind``, where that step began.
    """
    if behind.problem is not point.problem:
        return False
    if not point.c.any():
        return True
    size = known_sizes(point, SMALLEST)
    short = point is not behind and within(point.x - behind.x, tol**0.5 * size)
    terms = abs(behind.jacobian) @ np.minimum(size, known_sizes(behind, SMALLEST))
    return within(point.c, (100 * tol if short else 4 * EPSILON) * terms)
