"""What Algorithms 1 to 6 leave open: the scaling, the start, the step lengths and the stop.

PCx 1.1, by Czyzyk, Mehrotra, Wagner and Wright, is the code that the dissertation changed.
"""

from collections.abc import Callable

import numpy as np

from ipmlib.linear.model import Matrix, Pair, norm
from ipmlib.linear.newton import Direction, NormalEquations, Point
from ipmlib.linear.standard import StandardForm
from ipmlib.result import Array, Status

_LEAST_TAU = 0.9
_WIDEST_PAIR = 100


class Rules:
    """The library's own choices. ``PCxRules`` holds those of the dissertation's host code."""

    form = StandardForm
    steadied = True  # whether D is regularised, and the direction refined
    most_centring = 1.0  # of μ over the present mean product
    horizon = np.inf  # the step beyond which no component is said to block
    exponent = 3  # in (1.37)
    # Gondzio's correctors: how many more, by what factor they aim further, and their box around μ.
    more_correctors, reach, box = 0, 1.0, (0.1, 10.0)
    # Made from the start and tol, then asked about each iterate. None leaves it to the caller.
    stop: Callable[[Point, float], Callable[[Point], Status | None]] | None = None

    def start(self, form: StandardForm, normal: NormalEquations) -> Point:
        """Mehrotra's: x and z of least norm, then shifted to be positive, and again to balance."""
        normal.factor(np.ones(len(form.c)))
        minus_z, y = normal.project(np.zeros(len(form.b)), form.c)
        x, dual = self.guess(form, normal, -minus_z)
        primal, dual = self.positive(np.concatenate([x, form.u - x[: len(form.u)]]), dual, len(x))
        gamma = primal @ dual
        return Point(form, primal + gamma / 2 / dual.sum(), y, dual + gamma / 2 / primal.sum())

    def guess(self, form: StandardForm, normal: NormalEquations, z: Array) -> Pair:
        """x and (z, w), whatever their signs. A bounded variable's z is shared with its w."""
        x, bounded = normal.project(form.b, np.zeros(len(z)))[0], len(form.u)
        return x, np.concatenate([z[:bounded] / 2, z[bounded:], -z[:bounded] / 2])

    def positive(self, primal: Array, dual: Array, n: int) -> Pair:
        return primal + max(-1.5 * primal.min(), 1e-2), dual + max(-1.5 * dual.min(), 1e-2)

    def steps(self, point: Point, direction: Direction, tau: float | None) -> tuple[float, float]:
        """(1.40). Mehrotra's τ stops each blocking product at a tenth of the average product."""
        if tau is not None:
            return point.steps(direction, tau)
        (primal, i), (dual, j) = point.blocking(direction, self.horizon)
        full = min(1.0, primal), min(1.0, dual)
        share = (1 - _LEAST_TAU) * (point.products_after(direction, *full).sum() / len(point.dual))

        def length(limit: float, product: float) -> float:
            tau = 1 - share / product if product > 0 else _LEAST_TAU
            return float(min(1.0, limit * min(max(tau, _LEAST_TAU), 1 - 1e-6)))

        return (
            length(primal, point.primal[i] * (point.dual[i] + full[1] * direction.dual[i])),
            length(dual, point.dual[j] * (point.primal[j] + full[0] * direction.primal[j])),
        )

    def tightened(self, point: Point) -> Point:
        """The halves of a split variable drift up together, and their difference loses digits."""
        if not (pairs := point.form.pairs).size:
            return point
        halves = point.x[pairs]
        widest = _WIDEST_PAIR * np.maximum(np.abs(halves[0] - halves[1]), 1)
        excess = np.maximum(halves.min(axis=0) - widest, 0)
        if not excess.any():
            return point
        primal, dual = _lowered_pairs(point, excess), point.dual.copy()
        dual[pairs] *= halves / primal[pairs]  # which keeps their products
        return Point(point.form, primal, point.y, dual)


class BoldRules(Rules):
    """The default's first try, which takes a quarter fewer iterations on Netlib."""

    exponent, more_correctors, reach, box = 5, 1, 1.5, (0.3, 3.0)

    def positive(self, primal: Array, dual: Array, n: int) -> Pair:
        """Each component is raised by itself, so that one outlier cannot displace them all."""
        x, z = np.sqrt(np.mean(primal[:n] ** 2)), np.sqrt(np.mean(dual**2))
        return np.maximum(np.abs(primal), x / 2 + 1e-2), np.maximum(np.abs(dual), 3 * z + 1e-2)


def _lowered_pairs(point: Point, amounts: Array) -> Array:
    """(x, s) with an amount taken off both halves of each split variable."""
    pairs, primal = point.form.pairs, point.primal.copy()
    amounts, bounded = np.broadcast_to(amounts, pairs.shape), pairs < len(point.s)
    primal[pairs] -= amounts
    primal[len(point.x) + pairs[bounded]] += amounts[bounded]
    return primal


class PCxForm(StandardForm):
    """Curtis and Reid's scaling, slack columns included. b and c keep their own size."""

    def scales(self, A: Matrix, varying: np.ndarray) -> Pair:
        """Rough minimisers r and c of Σ (log|a_ij| − r_i − c_j)², by conjugate gradients.

        The residual lies on the columns and on the rows in turn. As in PCx, only the last update
        has the method's momentum term, and the counts of iterations depend on that.
        """
        logs, columns = A[:, varying], np.ones(A.shape[1])
        logs.data = np.log(np.abs(logs.data))
        if logs.data @ logs.data <= 0.1 * logs.nnz:
            return np.ones(A.shape[0]), columns
        pattern = logs.filled(np.ones(logs.nnz))
        counts = np.maximum(pattern.sum(axis=1), 1), np.maximum(pattern.sum(axis=0), 1)
        fitted = [logs.sum(axis=1) / counts[0], np.zeros(logs.shape[1])]
        changes = [np.zeros(length) for length in logs.shape]
        side, residual, earlier = 1, logs.sum(axis=0) - fitted[0] @ pattern, np.zeros(A.shape[0])
        size, enough, e = residual @ (residual / counts[1]), 0.01 * logs.nnz, 0.0
        while size > enough:
            step, carried = residual / counts[side] / (1 - e), e / (1 - e)
            spread = pattern @ step if side else step @ pattern
            earlier, residual = residual, -spread - carried * earlier
            earlier_size, size = size, residual @ (residual / counts[1 - side])
            e = (1 - e) * size / earlier_size
            changes[side] = step / (1 - e) if size > enough else step + e * carried * changes[side]
            fitted[side] += changes[side]
            side = 1 - side
        columns[varying] = np.exp(-fitted[1])
        return np.exp(-fitted[0]), columns

    def typical(self, values: Array) -> float:
        return 1.0


class PCxStop:
    """Says of each iterate whether PCx would call it optimal, give up, or go on (None)."""

    def __init__(self, start: Point, tol: float) -> None:
        b, u, c = start.form.norms
        self._tol, self._sizes = tol, np.maximum(1, [np.hypot(b, u), c])
        infeasibility, mu, merit = self._measures(start)
        self._first_ratio, self._least = infeasibility / mu, [merit]

    def _measures(self, point: Point) -> tuple[float, float, float]:
        form, residuals = point.form, [np.hypot(norm(point.r_p), norm(point.r_u)), norm(point.r_d)]
        primal, dual = residuals / self._sizes
        gap = abs(form.c @ point.x - form.b @ point.y + form.u @ point.w) / max(self._sizes)
        return max(primal, dual), point.products.mean(), primal + dual + gap

    def __call__(self, point: Point) -> Status | None:
        infeasibility, mu, merit = self._measures(point)
        feasible, least = infeasibility < self._tol, self._least
        if feasible and mu < self._tol / 100 * (1 + abs(point.form.c @ point.x)):
            return Status.OPTIMAL
        least.append(min(merit, least[-1]))
        diverged = not merit <= max(1e5 * least[-1], 1e-8)
        left_infeasible = not feasible and infeasibility / mu >= 1e6 * self._first_ratio
        slow = len(least) > 30 and least[-1] >= least[-31] / 2
        return Status.STALLED if diverged or left_infeasible or slow else None


class PCxRules(Rules):
    form = PCxForm
    stop = PCxStop
    steadied = False
    most_centring, horizon = np.inf, 1.0

    def start(self, form: StandardForm, normal: NormalEquations) -> Point:
        return self.tightened(super().start(form, normal))

    def guess(self, form: StandardForm, normal: NormalEquations, z: Array) -> Pair:
        """x is nearest the middle of its bounds, and z is halved, bounded or not."""
        middle = np.concatenate([form.u / 2, np.zeros(len(z) - len(form.u))])
        return normal.project(form.b, -middle)[0], np.concatenate([z, -z[: len(form.u)]]) / 2

    def tightened(self, point: Point) -> Point:
        """Put the smaller half of each split variable between 10 and 100."""
        pairs = point.form.pairs
        others = np.delete(np.arange(len(point.primal)), pairs)
        if not pairs.size or not others.size:
            return point
        halves = point.x[pairs]
        half_width = np.abs(halves[0] - halves[1]) / 2
        # Their geometric mean is then the mean of the other variables.
        smaller = np.hypot(half_width, point.primal[others].mean()) - half_width
        primal = _lowered_pairs(point, halves.min(axis=0) - np.clip(smaller, 10, 100))
        dual = point.dual.copy()
        dual[pairs] = np.maximum(dual[pairs], 0.01 * point.products[others].mean() / primal[pairs])
        return Point(point.form, primal, point.y, dual)
