"""Points, residuals and Newton directions of the optimality conditions (1.8).

Algorithms 1, 3 and 5 are Algorithms 2, 4 and 6 with no upper bounds, so s and w are then empty.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ipmlib.linalg.jit import exact_kernel
from ipmlib.linear.normal import NormalEquations, norm
from ipmlib.linear.standard import StandardForm
from ipmlib.result import Array

_PROXIMAL = 1e-15  # added to D⁻¹, so that a variable far from its bounds cannot swamp ADAᵀ


class Direction(NamedTuple):
    primal: Array  # (dx, ds)
    y: Array
    dual: Array  # (dz, dw)


class Point:
    """An interior point, ``primal`` = (x, s) and ``dual`` = (z, w), with its residuals (1.19)."""

    def __init__(self, form: StandardForm, primal: Array, y: Array, dual: Array) -> None:
        self.form, self.primal, self.y, self.dual = form, primal, y, dual
        n, bounded = len(form.c), len(form.u)
        self.x, self.s, self.z, self.w = primal[:n], primal[n:], dual[:n], dual[n:]
        self.r_p = form.b - form.A @ self.x
        self.r_u = form.u - self.x[:bounded] - self.s
        self.r_d = form.c - y @ form.A - self.z
        self.r_d[:bounded] += self.w
        self.products = primal * dual  # −(r_a, r_b)
        self.gamma = float(self.products.sum())  # (1.36)

    def moved(self, direction: Direction, primal_step: float, dual_step: float) -> "Point":
        primal = self.primal + primal_step * direction.primal
        y, dual = self.y + dual_step * direction.y, self.dual + dual_step * direction.dual
        return Point(self.form, primal, y, dual)

    def blocking(self, direction: Direction) -> tuple[tuple[float, int], tuple[float, int]]:
        """The primal and the dual step to the boundary, each with the component that blocks it."""
        return _ratio_test(self.primal, direction.primal), _ratio_test(self.dual, direction.dual)

    def steps(self, direction: Direction, tau: float = 1.0) -> tuple[float, float]:
        """Step lengths (1.40)."""
        (primal, _), (dual, _) = self.blocking(direction)
        return min(1.0, tau * primal), min(1.0, tau * dual)

    def products_after(self, direction: Direction, primal_step: float, dual_step: float) -> Array:
        dx, _, dz = direction
        return _products(self.primal, dx, primal_step, self.dual, dz, dual_step)

    def centring(self, affine: Direction, most: float = 1.0, exponent: int = 3) -> float:
        """Mehrotra's μ (1.37)."""
        predicted = self.products_after(affine, *self.steps(affine)).sum()
        return min(most, predicted / self.gamma) ** exponent * self.gamma / len(self.primal)

    @property
    def objective(self) -> float:
        return float(self.form.c.dot(self.x)) * self.form.unit + self.form.offset

    @cached_property
    def errors(self) -> tuple[float, float, float]:
        """Relative primal residual, dual residual and duality gap (1.7)."""
        form, (b, u, c) = self.form, self.form.norms
        rows = 1 + b + 1e-7 * norm(self.x)  # a huge x leaves its rounding in r_p
        primal = max(norm(self.r_p) / rows, norm(self.r_u) / (1 + u))
        gap = abs(form.c.dot(self.x) - form.b.dot(self.y) + form.u.dot(self.w)) * form.unit
        size = min(1.0, form.unit) + abs(self.objective)
        return primal, norm(self.r_d) / (1 + c + 1e-7 * norm(self.y)), float(gap / size)

    @property
    def merit(self) -> float:
        """Falls toward an optimum. The relative gap would not do: it is near 1 for a long time."""
        return sum(self.errors[:2]) + self.gamma / len(self.primal)


class Newton:
    """System (1.38) at one point: factorised once, then solved for any complementarity target."""

    def __init__(self, point: Point, normal: NormalEquations, damping: float | None) -> None:
        self.point, self.normal = point, normal
        n, bounded = len(point.x), len(point.s)
        self._ratio = point.dual / point.primal
        inverse = self._ratio[:n].copy()
        if damping is not None:  # None leaves D as the text has it
            inverse += _PROXIMAL
            inverse[point.form.pairs] += damping
        inverse[:bounded] += self._ratio[n:]
        normal.factor(1 / inverse)  # D = (X⁻¹Z + S⁻¹W)⁻¹

    def direction(self, target: Array) -> Direction:
        """Solve with ``target`` = (r_s, r_t) on the right of the last two equations."""
        point, n, bounded = self.point, len(self.point.x), len(self.point.s)
        scaled = target / point.primal
        h = point.r_d - scaled[:n]
        h[:bounded] += scaled[n:] - self._ratio[n:] * point.r_u
        dx, dy = self.normal.project(point.r_p, h)
        primal = np.concatenate([dx, point.r_u - dx[:bounded]])
        scaled -= self._ratio * primal
        return Direction(primal, dy, scaled)

    def refined(self, direction: Direction, tol: float) -> Direction:
        """Restore A·dx = r_p, the one equation that an inexact factor spoils.

        The change is added to dx, since computing dx afresh from dy would lose it again.
        """
        point, normal = self.point, self.normal
        accuracy = max(1e-2 * norm(point.r_p), 1e-3 * tol * (1 + point.form.norms[0]))
        dy = normal.refine(point.r_p - normal.A @ direction.primal[: len(point.x)], accuracy)
        if dy is None:
            return direction
        dx = normal.d * (dy @ normal.A)
        change = np.concatenate([dx, -dx[: len(point.s)]])
        return Direction(*map(np.add, direction, (change, dy, -self._ratio * change)))


@exact_kernel
def _ratio_test(values: Array, changes: Array) -> tuple[float, int]:
    """(2.4): the first index to reach zero, and when; (∞, −1) if none falls."""
    fall, index = 0.0, -1
    for t in range(len(values)):
        if changes[t] < fall * values[t]:
            fall, index = changes[t] / values[t], t
    return (-1 / fall if fall < 0 else np.inf), index


@exact_kernel
def _products(x: Array, dx: Array, s: float, z: Array, dz: Array, t: float) -> Array:
    return (x + s * dx) * (z + t * dz)
