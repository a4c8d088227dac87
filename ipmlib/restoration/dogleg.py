"""Algorithm 3.3: an affine-scaling trust-region method for F(x) = 0 inside a box."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.linalg import lapack

from ipmlib import checks
from ipmlib.restoration.model import Point, all_finite, clip, dense, norm
from ipmlib.result import Array
from ipmlib.steps import step_to_boundary

# The constants of Section 3.8.
INFINITY = 2e16
SMALLEST_RADIUS = 5e-4
THETA = 0.99995
BETA_1, BETA_2, BETA_3 = 0.1, 0.25, 0.75
SHRINK = 0.25
CAUCHY_FACTOR = 0.962


class Region:
    """The model of ½‖F‖² at a point, with the scaling that shapes its trust region."""

    def __init__(self, point: Point, lower: Array, upper: Array) -> None:
        # Rounding can put an iterate on a bound, where the scaling is not defined.
        self.gaps = below, above = np.maximum([point.x - lower, upper - point.x], 1e-100)
        self.F, self.J = point.violation, dense(point.jacobian) * (lower < upper)
        self.gradient = g = self.F @ self.J  # (3.4)
        v = np.where(g < 0, above, below)  # (3.22); D = diag(v)^(−1/2)
        self.v = np.where(np.isfinite(v), v, 1.0)
        self.scaled_gradient = norm(np.sqrt(self.v) * g)  # ‖D⁻¹g‖
        self.descent = -self.v * g
        self.tau = (self.scaled_gradient / norm(self.J @ self.descent)) ** 2
        m, n = self.J.shape  # (3.44), by QR with pivoting, which also serves when J loses rank
        padded, pivots = np.append(-self.F, np.zeros(max(0, n - m))), np.zeros(n, np.int32)
        self.newton = lapack.dgelsy(self.J, padded, pivots, 1e-14, 64 * (m + n + 1))[1][:n]

    def length(self, p: Array) -> float:
        return np.sqrt(p.dot(p / self.v))  # ‖Dp‖

    def decrease(self, p: Array) -> float:
        return -self.gradient.dot(p) - norm(self.J.dot(p)) ** 2 / 2  # (3.10)

    def truncated(self, p: Array) -> Array:
        reach = step_to_boundary((self.gaps, np.array([p, -p])))
        return p if reach > 1 else max(THETA, 1 - norm(p)) * reach * p  # (3.28)

    def cauchy(self, radius: float) -> Array:
        return min(self.tau, radius / self.scaled_gradient) * self.descent  # (3.40)

    def dogleg(self, radius: float) -> Array:
        """Where the path from the Cauchy point to the Newton point leaves the region (3.60)."""
        corner = self.cauchy(np.inf)
        if self.length(corner) >= radius:
            return self.cauchy(radius)
        leg = self.newton - corner
        a, b = self.length(leg) ** 2, corner @ (leg / self.v)
        c = self.length(corner) ** 2 - radius**2
        return corner + (np.sqrt(b * b - a * c) - b) / a * leg  # (3.50)

    def step(self, radius: float, factor: float) -> tuple[Array, str]:
        """Step 4: the Newton or dogleg step if it rivals the Cauchy step (3.54), truncated."""
        cauchy = self.cauchy(radius)
        inside = self.length(self.newton) <= radius
        p = self.truncated(self.newton if inside else self.dogleg(radius))
        if self.decrease(p) >= BETA_1 * self.decrease(self.truncated(cauchy)):
            return p, "newton" if inside else "dogleg"
        return self.truncated(factor * cauchy), "cauchy"


def dogleg_steps(
    point: Point,
    lower: Array,
    upper: Array,
    infinity: float = INFINITY,
    least_first: float = 0.0,
    cauchy_factor: float = CAUCHY_FACTOR,
) -> Iterator[tuple[Point, dict[str, Any]]]:
    """The iterates, for as long as ‖F‖ falls. Missing bounds are put at ±``infinity``.

    The first radius is ‖D⁻¹g‖, or ``least_first`` if that is more.
    """
    checks.within_limit("the dogleg method", 3 * 8.0 * point.c.size * point.x.size)
    lower, upper = np.maximum(lower, -infinity), np.minimum(upper, infinity)
    # The scaling needs an interior point, but starts and projections touch the bounds.
    inward = min(1e-10, norm(point.violation) / 1000) * np.maximum(1.0, np.abs(point.x))
    inward = np.minimum(inward, (upper - lower) / 4)
    if ((x := clip(point.x, lower + inward, upper - inward)) != point.x).any():
        point = Point(point.problem, x)
    radius = 0.0
    while all_finite(point.row_norms):
        region = Region(point, lower, upper)  # steps 1 and 3
        if not region.scaled_gradient > 0:  # step 2
            return
        radius = radius or max(least_first, region.scaled_gradient)
        while True:
            p, kind = region.step(radius, cauchy_factor)
            if not (predicted := region.decrease(p)) > 0 or (point.x + p == point.x).all():
                return
            trial = Point(point.problem, point.x + p)
            actual = (norm(point.violation) ** 2 - norm(trial.violation) ** 2) / 2
            ratio = actual / predicted  # (3.12)
            if ratio >= BETA_2 and actual > 0:  # step 5
                break
            radius = min(SHRINK * radius, region.length(p) / 2)
        yield trial, {"step": kind, "radius": radius}
        point, radius = trial, max(SMALLEST_RADIUS, radius)
        if ratio >= BETA_3:  # step 6
            radius = max(radius, 2 * region.length(p))
