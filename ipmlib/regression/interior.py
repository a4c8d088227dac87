"""The default's last phase: one predictor-corrector method for every 1 ≤ p ≤ ∞.

It follows the 2011 paper's central path, with r = u − v, s = u + v and u·zu = v·zv = μ, but treats
the gradient g = (zu + zv)/2 as a variable. Then w = (zv − zu)/2 must satisfy Aᵀw = 0, and g is
tied to s by whichever form of the same equation is concave, so that it linearises safely:

    g = s^(p−1)            for p ≤ 2, which is g = 1 at p = 1
    s = t·g^(1/(p−1))      for p > 2, which is s = t at p = ∞

The scalar t adapts so that Σ s·dg = 0. Linearised, both read α·dg = β·(ds − s·dt/t) + link, with
α = min(1, 1/(p−1)) and β = min(1, p−1)·g/s.

For a quantile τ, w = τ·zv − (1 − τ)·zu instead. At p = 1, u·zu and v·zv aim at μ times the means
of zu and zv, without which a far quantile takes several times the iterations.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ipmlib.linalg.jit import kernel
from ipmlib.regression.designs import Design
from ipmlib.regression.loss import Loss, raise_to
from ipmlib.result import Array

U, V, ZU, ZV, CROSS_U, CROSS_V, LINK, CHANGE, W = range(9)  # rows of the state
WEIGH, PREDICT, TRY, ADVANCE = range(4)  # the passes over them
Floats = tuple[float, ...]


class Iterate(NamedTuple):
    """A point, with estimates of its residual norm and gap, and a proved bound (0 if none)."""

    x: Array
    norm: float
    gap: float
    bound: float
    dual: Array | float = 0.0  # the interior-point phase's w, valid until its next iteration


Iterates = Iterator[Iterate]


class CentralPath:
    """The iterate and its Newton system."""

    def __init__(self, design: Design, r: Array, p: float, quantile: float) -> None:
        self.design, self.p, self.t, self.state = design, p, 1.0, np.zeros((9, design.rows))
        self.constants = (1.0, p - 1, quantile) if p <= 2 else (1 / (p - 1), 1.0, quantile)
        state, s = self.state, np.abs(r)
        self.change, self.w = state[CHANGE], state[W]
        if p > 2:  # a common bound above the residuals
            s = self.t = 1.5 * s.max()
        else:  # a common margin around them
            s += s.sum() / len(s)
        g = raise_to(s.copy(), p - 1) if 1 < p <= 2 else 1.0
        state[U], state[V] = (s + r) / 2, (s - r) / 2
        state[ZU], state[ZV] = 2 * quantile * g, (2 - 2 * quantile) * g  # so that w = 0

    def sweep(self, stage: int, primal: float = 0.0, dual: float = 0.0) -> Floats:
        return _sweep(self.state, stage, self.constants, self.aims, self.growth, (primal, dual))

    def predict(self) -> Floats:
        """Factorise, and find the direction that aims at μ = 0."""
        state, p = self.state, self.p
        if p > 1:
            s, g = np.add(state[U], state[V], out=self.change), (state[ZU] + state[ZV]) / 2
            state[LINK] = s if p <= 2 else g
            power = raise_to(state[LINK], min(p - 1, 1 / (p - 1)))
            state[LINK] = power - g if p <= 2 else g * (1 - self.t * power / s)
        self.aims, self.growth = (0.0, 0.0, 0.0, 1.0), 0.0
        pull, stiffness = self.sweep(WEIGH)[2:4]
        self._solve, infeasibility = self.design.factor(self.change, self.w)
        if p > 2:
            self._border = self.design.transposed_times(state[CROSS_U])
            self._solved_border = self._solve(self._border)
            self._schur = stiffness - self._border @ self._solved_border
        self.dx = self._direction(infeasibility, pull)
        self.design.times(self.dx, self.change)
        return self.sweep(PREDICT)

    def correct(self, infeasibility: Array, pull: float) -> None:
        self.dx += (more := self._direction(infeasibility, pull))
        self.change += self.design.times(more, self.w)

    def _direction(self, infeasibility: Array, pull: float) -> Array:
        """The change of dx that removes Aᵀ(w + dw), and the pull Σ s·dg. Adds to dt/t."""
        more = self._solve(infeasibility)
        if self.p > 2:
            extra = float((pull + self._border @ more) / self._schur)
            more, self.growth = more + extra * self._solved_border, self.growth + extra
        return more


def interior_iterates(design: Design, b: Array, loss: Loss, tol: float, x: Array) -> Iterates:
    """Mehrotra's iterates from x, until rounding error takes over."""
    p, tail = loss.p, min(loss.quantile, 1 - loss.quantile)
    path = CentralPath(design, b - design.times(x), p, loss.quantile)
    w, scratch, rows, power = path.w, path.change, design.rows, loss.exponent
    negligible = (2e-12 * tail) ** 2  # w is bounded by 2τ on one side
    gap, past_target, target = 1.0, 0, max(3 * tol, 1e-15 * power)
    least = min(100 * design.columns / rows, 1.0)  # a smaller share would pin w to its bound
    while past_target < 12:
        primal, dual, _, _, left, multipliers, products, _, _ = path.predict()
        mu = max(left * left * left, min(0.5, 1e-3 * tol / gap)) * products / (2 * rows)
        side, damping, fraction = 1.0, primal, 0.99
        if p == 1:
            side, damping = min(max(multipliers, least), 2 - least), min(1.0, 3 * max(primal, dual))
            fraction = 1 - min(max(gap * left, 1e-7), 1e-3)
        path.aims = (side * mu, (2 - side) * mu, damping, fraction)
        pull = path.sweep(TRY)[2]
        # Weights near 1/μ magnify the rounding error of A·dx, which further corrections remove.
        for count in range(6 if gap < 1e-4 else 1):
            infeasibility = design.transposed_times(w)
            if count and infeasibility.dot(infeasibility) < negligible * w.dot(w):
                break
            path.correct(infeasibility, pull)
            primal, dual, pull = path.sweep(TRY)[:3]
        products, value, size = path.sweep(ADVANCE, primal, dual)[-3:]
        if not (0 < products < math.inf and value > 0):
            return
        x, path.t = x + primal * path.dx, path.t * (1 + primal * path.growth)
        gap = power * products / value
        last = gap < 3 * tol or (gap < 1e-6 and left > 0.1)  # or so slow that it may be
        if last or p > 1 or gap * tail < 1e-10:  # u − v is too rough a residual for that
            size = loss.norm(np.subtract(b, design.times(x, scratch), out=scratch), scratch)
        bound = loss.bound(design, b, w, scratch) if last else 0.0
        past_target += gap < target
        yield Iterate(x, size, min(gap, 1.0), bound, w)
        if last and tail < 0.5:  # a far quantile magnifies the rounding error in u − v = r
            drift = b - design.times(x) - path.state[U] + path.state[V]
            path.state[U] += np.maximum(drift, 0)
            path.state[V] -= np.minimum(drift, 0)


@kernel
def _sweep(
    state: Array, stage: int, constants: Floats, aims: Floats, growth: float, steps: Floats
) -> Floats:
    """Find each row's direction from A·dx in CHANGE, take the given steps, and leave w + dw in W.

    Returns first the longest steps along it; ``left`` is the share of the products that they leave.
    Every pass finds every sum: one loop of SIMD is quicker to compile, and to run, than one for
    each. The fastest falls are compared by their bits, since a maximum of floats gets no SIMD.
    """
    (alpha, slope, tau), (aim_u, aim_v, damping, fraction), (primal, dual) = constants, aims, steps
    primal_bits = dual_bits = np.int64(0)
    pull = stiffness = first = second = multipliers = products = value = size = 0.0
    reach = dual if stage == ADVANCE else 1.0
    for i in range(state.shape[1]):
        u, v, zu, zv = state[U, i], state[V, i], state[ZU, i], state[ZV, i]
        cross_u, cross_v, change = state[CROSS_U, i], state[CROSS_V, i], state[CHANGE, i]
        over_u, over_v, s = 1.0 / u, 1.0 / v, u + v
        a, c, beta = zu * over_u, zv * over_v, slope * (zu + zv) / s  # twice the β above
        eu = (aim_u - damping * cross_u) * over_u - zu  # dzu = eu − a·du
        ev = (aim_v - damping * cross_v) * over_v - zv
        inverse = 1.0 / (alpha * (a + c) + 2.0 * beta)
        free = alpha * (eu + ev) + beta * s * growth - 2.0 * state[LINK, i]
        dr = 0.0 if stage == WEIGH else -change
        du = (free + (alpha * c + beta) * dr) * inverse
        dv = (free - (alpha * a + beta) * dr) * inverse
        dzu, dzv = eu - a * du, ev - c * dv
        state[W, i] = tau * (zv + reach * dzv) - (1.0 - tau) * (zu + reach * dzu)
        primal_bits = max(primal_bits, np.float64(max(-du * over_u, -dv * over_v)).view(np.int64))
        dual_bits = max(dual_bits, np.float64(max(-dzu / zu, -dzv / zv)).view(np.int64))
        pull += 0.5 * s * (dzu + dzv)
        stiffness += 0.5 * (a + c) * beta * s * s * inverse  # the factor of −dt/t in the pull
        first += du * zu + dv * zv  # the products' change: its part from du and dv alone,
        second += du * dzu + dv * dzv  # and its part of second order
        if stage == WEIGH:  # both factors in dw = … + d·dr + border·dt/t
            change = (alpha * a * c + 0.5 * beta * (a + c)) * inverse
            cross_u = 0.5 * (a - c) * beta * s * inverse
        if stage == PREDICT:  # what the corrector aims against
            cross_u, cross_v = du * dzu, dv * dzv
        u, v, zu, zv = u + primal * du, v + primal * dv, zu + dual * dzu, zv + dual * dzv
        state[U, i], state[V, i], state[ZU, i], state[ZV, i] = u, v, zu, zv
        state[CROSS_U, i], state[CROSS_V, i], state[CHANGE, i] = cross_u, cross_v, change
        multipliers += zu
        products += u * zu + v * zv
        value += (zu + zv) * (tau * u + (1.0 - tau) * v)
        size += 2.0 * (tau if u > v else tau - 1.0) * (u - v)  # the norm at p = 1
    primal = fraction / max(fraction, np.int64(primal_bits).view(np.float64))
    dual = fraction / max(fraction, np.int64(dual_bits).view(np.float64))
    if alpha * slope > 0.0:  # the longest steps may differ only when the problem is linear
        primal = dual = min(primal, dual)
    left = 1.0 - dual + ((primal - dual) * first + primal * dual * second) / products
    return primal, dual, pull, stiffness, left, multipliers / state.shape[1], products, value, size
