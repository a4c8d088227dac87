"""The default's quick phase: Newton's method on Σρ^p, where ρ² = r² + ε² rounds off the kink.

Each trial point costs one power per row. For p < 2 the curvature is primal-dual, as Chan, Golub
and Mulet (1999) proposed for total variation: it uses the last step's estimate w of the gradient,
which keeps a small residual from being thrown far across zero.
"""

import math

import numpy as np

from ipmlib.linalg.jit import kernel
from ipmlib.regression.designs import Design
from ipmlib.regression.loss import Iterate, Iterates, Loss, exponent, lower_bound, norm, typical
from ipmlib.regression.powers import raise_to
from ipmlib.result import Array

_MOST_ITERATIONS = 30
_MOST_HALVINGS = 12  # in all; a problem that needs more suits the interior-point phase better


def newton_iterates(design: Design, b: Array, loss: Loss, tol: float, x: Array) -> Iterates:
    """Iterates from x, for a least-squares residual b of mean size 1, while they go well."""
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
    for _ in range(_MOST_ITERATIONS):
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
        gap = (decrease / 2 + rounding) * exponent(p) / p
        if gap < 30 * tol and rounding < tol:  # a step removes all but the rounding's share
            bound = lower_bound(design, b, w, p, change)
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
