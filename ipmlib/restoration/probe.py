"""Looks for a better point near one that meets the first-order conditions.

Those conditions also hold at a saddle, and seem to hold where the functions are flat in the units
chosen. Measured curvature tells both from a minimum, and only a lower value is taken as proof.
"""

import numpy as np

from ipmlib.restoration.model import Point, clip, largest, norm, values_at
from ipmlib.restoration.status import bound_multipliers
from ipmlib.restoration.subproblem import Subproblem
from ipmlib.result import Array

DIRECTIONS = 12  # the most in which curvature is measured
FAR_MOVES = 10.0 ** np.arange(1, 18, 2)  # in sizes
FEW = 5  # in more directions, values cost more than the user's gradients


class Probe:
    """The Lagrangian around y, within the limits that its multipliers press on."""

    def __init__(self, y: Point, multipliers: Array, unit: float) -> None:
        self.y, self._multipliers, self._unit = y, multipliers, unit
        self._slope = y.slope(multipliers)
        forces = np.concatenate([bound_multipliers(y, self._slope), multipliers / y.weights])
        self._pressed = np.abs(forces) > 1e-4 * max(min(1.0, unit), y.steepness)
        self._held = self._pressed | (y.problem.lower == y.problem.upper)
        self._noise = 30 * y.noise(multipliers)
        self._projector = Subproblem(1.0, y.jacobian * y.weights[:, None], 1e-14)

    def lower_point(self, tol: float) -> Point | None:
        """A point where the Lagrangian is lower, along a direction of least curvature."""
        y = self.y
        curvatures, directions = self._curvatures()
        doubt = 1e-4 * largest(curvatures)
        for curvature, v in zip(curvatures[:3], directions, strict=False):
            reach, slope = max(np.abs(v).dot(y.magnitude), 1e-3), self._slope.dot(v)
            for t in (0.1, -0.1, 0.01, -0.01, 1e-3, -1e-3, 1e-3 * reach, -1e-3 * reach):
                if t * slope * (t * t >= tol * reach**2 / 2) + t * t * (curvature - doubt) / 2 > 0:
                    continue
                room = np.where(self._held, 0.0, y.room(y.weights, y.slack))
                d = self._projector.solve(-t * v, *room)[0][: v.size]
                needed = self._noise + 1e-8 * doubt * t * t
                if norm(d) > abs(t) / 10 and needed < self._fall(y.x + d):
                    while norm(d) < 0.01 and self._fall(y.x + 3 * d) > self._fall(y.x + d):
                        d = 3 * d
                    return Point(y.problem, y.x + d)
        return None

    def in_larger_units(self) -> Point | None:
        """y rescaled, if the Lagrangian falls far beyond a variable's size, as from 1e-15 to 1."""
        y, n, (lower, upper) = self.y, self.y.x.size, self.y.problem.box
        terms, factors = y.terms(self._multipliers * self._pressed[n:]), np.ones(n)
        suspect = (np.abs(self._slope) > 1e-4 * terms) & (terms > 0)
        # Differences may miss a slope altogether, and its sign with it.
        unseen = (terms < 1e4 * self._noise) & y.problem.differenced
        suspect = (suspect | unseen) & ~self._held[:n] & (upper - lower > 10 * y.size)
        for j in sorted(suspect.nonzero()[0], key=terms.item)[:DIRECTIONS]:
            for sign in (1, -1) if unseen[j] else (-np.sign(self._slope[j]),):
                x, deepest = y.x.copy(), self._noise
                for move in y.size[j] * FAR_MOVES:
                    x[j] = y.x[j] + sign * move
                    if (fall := self._fall(x)) > deepest:
                        factors[j], deepest = move, fall
                    rose = not fall > deepest - 2 * self._noise
                    if rose or deepest > self._unit or not lower[j] < x[j] < upper[j]:
                        break
        return y.in_units(factors) if largest(factors) > 1 else None

    def _fall(self, x: Array) -> float:
        falls = self.y.values - values_at(self.y.problem, x)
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
        for k, random in enumerate(np.random.default_rng(0).normal(0, 1e-3, (DIRECTIONS, n))):
            v = image / (norm(image) or 1.0) + random  # which carries on where Krylov's space ends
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
