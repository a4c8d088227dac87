"""The convex quadratic program behind every projection, tangent step and restoration step.

    minimise  gᵀd + ½ dᵀHd + ‖Jd − s‖² / 2δ    subject to  lower ≤ (d, s) ≤ upper

With a tiny δ the last term enforces Jd = s, yet repeated or contradictory rows do no harm.
Once it is known which bounds hold, the solution comes from the free variables' and the
binding rows' part of

    [ H   Jᵀ ] [ d ]   [ −g ]
    [ J  −δI ] [ λ ] = [  s ].
"""

from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from ipmlib.restoration.model import clip, largest, norm
from ipmlib.result import Array
from ipmlib.steps import damped_step

Mask = np.ndarray[Any, np.dtype[np.bool_]]
# Over the variables and then the rows: (d, s); the multipliers (μ, λ) with g + Hd + Jᵀλ + μ = 0;
# and the sides, −1 on the lower bound, +1 on the upper and 0 between.
Solution = tuple[Array, Array, Array]

ROUNDING = 1e-11
BLOCK_EXCHANGES, INTERIOR_STEPS = 15, 80
ONE_AT_A_TIME = 60  # the most variables and rows for which changing bounds singly is cheap
MEMORY = 15  # steps, in a limited-memory model
SKEW = 1e-6  # a cosine of step and gradient change that tells no size, as with bilinear terms


class LowRank(NamedTuple):
    """The matrix diagonal·I + columns·diag(signs)·columnsᵀ."""

    diagonal: float
    columns: Array
    signs: Array

    def dot(self, v: Array) -> Array:
        return self.diagonal * v + self.columns @ (self.signs * (v @ self.columns))


class Curvature:
    """A damped BFGS model of a Hessian: an array if ``dense``, else from the latest steps."""

    def __init__(self, n: int, size: float, dense: bool | None) -> None:
        self._n, self._dense, self._fresh = n, dense, True
        self._pairs: deque[tuple[Array, Array]] = deque(maxlen=MEMORY)
        self.matrix: Any = self._from_pairs(size)

    @property
    def size(self) -> float:
        return largest(self.matrix.diagonal()) if self._dense else self.matrix.diagonal

    def update(self, s: Array, u: Array) -> None:
        """Learn that a step s changed the gradient by u."""
        su = s.dot(u)
        if self._fresh and su > SKEW * norm(s) * norm(u):  # start from the spectral step (2.16)
            self.matrix = self._from_pairs(su / s.dot(s))
        sBs = s.dot(Bs := self.matrix.dot(s))
        if not (sBs > 0 and abs(su) < np.inf):
            return
        self._fresh = False
        if self._dense and 0 < su < sBs:  # BFGS is slow to forget too much curvature
            shrink = max(su / sBs, 0.5)
            self.matrix, Bs, sBs = shrink * self.matrix, shrink * Bs, shrink * sBs
        if su < 0.2 * sBs:  # Powell's damping keeps the model convex
            u, su = Bs + 0.8 * sBs / (sBs - su) * (u - Bs), 0.2 * sBs
        if self._dense:
            self.matrix = self.matrix + u[:, None] * (u / su) - Bs[:, None] * (Bs / sBs)
        else:
            self._pairs.append((s, u))
            self.matrix = self._from_pairs(u @ (u * (s != 0)) / su)  # held variables do not count

    def _from_pairs(self, size: float) -> Any:
        if self._dense:
            return size * np.eye(self._n)
        columns = np.empty((self._n, 2 * len(self._pairs)), order="F")
        signs = np.tile([1.0, -1.0], len(self._pairs))
        for k, (s, u) in enumerate(self._pairs):
            Bs = LowRank(size, columns[:, : 2 * k], signs[: 2 * k]).dot(s)
            columns[:, 2 * k], columns[:, 2 * k + 1] = u / np.sqrt(s @ u), Bs / np.sqrt(s @ Bs)
        return LowRank(size, columns, signs)


class Subproblem:
    """Holds J, δ and H: a number (times I), an array for dense J, or a ``LowRank``.

    The rows of J should have about unit length, and ``size`` is that of H.
    """

    def __init__(self, H: Any, J: Any, delta: float, size: float = 1.0) -> None:
        m, n = J.shape
        # Björck's scaling makes both diagonal blocks equally small, so that pivots come from J.
        self._scale, self._delta = (delta / size) ** 0.5, (delta * size) ** 0.5
        self.n, self._is_variable = n, np.arange(n + m) < n
        self._low_rank: LowRank | None = None
        if isinstance(H, LowRank):
            columns = np.vstack([H.columns, np.zeros((m, H.signs.size))])
            H, self._low_rank = H.diagonal, LowRank(0.0, columns * self._scale**0.5, H.signs)
        if isinstance(J, np.ndarray):
            self._K = K = np.zeros((n + m, n + m))
            K[n:, :n], K[:n, n:], diagonal = J, J.T, K.ravel()[:: n + m + 1]
            diagonal[n:] = -self._delta
            (K[:n, :n] if isinstance(H, np.ndarray) else diagonal[:n])[:] = H * self._scale
        else:
            J, index = J.tocoo(), np.arange(n + m)
            values = [np.repeat([H * self._scale, -self._delta], [n, m]), J.data, J.data]
            places = np.hstack([[index, index], [J.row + n, J.col], [J.col, J.row + n]])
            self._K = sparse.csc_array((np.concatenate(values), tuple(places)))
        self._factored: dict[bytes, Callable[[Array], Array]] = {}

    def solve(self, g: Array | float, lower: Array, upper: Array, sides: Any = None) -> Solution:
        """Correct a guess of the ``sides``; if that fails, find them by a surer way."""
        self._linear = np.zeros(lower.size)
        self._linear[: self.n] = g * self._scale
        self._lower, self._upper, self._movable = lower, upper, lower < upper
        if sides is None:
            sides = np.subtract(upper <= 0.0, lower >= 0.0, dtype=float)
        if solution := self._exchange(sides, BLOCK_EXCHANGES):
            return solution
        if lower.size > ONE_AT_A_TIME:
            values, sides = self._interior()
            return self._exchange(sides, BLOCK_EXCHANGES // 3) or self._descend(values, sides)
        values = clip(0.0, lower, upper)
        return self._descend(values, np.where(values == lower, -1.0, values == upper))

    def step(self, held: Mask, g: Array | float, s: Array | float) -> Array:
        """The minimiser that leaves the held variables alone and has Jd = s in the held rows."""
        right = np.empty(held.size)
        right[: self.n], right[self.n :] = g * -self._scale, s
        return self._unknowns(held, right, np.zeros(held.size))[: self.n]

    def _exchange(self, sides: Array, most: int) -> Solution | None:
        """Change all wrongly guessed sides at once. It is quick, but it can cycle."""
        sides = np.where(self._movable, sides, -1.0)
        seen: set[bytes] = set()
        while len(seen) < most and (key := sides.tobytes()) not in seen:
            seen.add(key)
            face, crossed, pulling = self._on_face(sides)
            if not (np.count_nonzero(crossed) or np.count_nonzero(pulling)):
                return face
            sides = np.where(pulling, 0.0, sides + crossed)
        return None

    def _interior(self) -> tuple[Array, Array]:
        """Values and sides from primal-dual interior-point steps, however many bounds change."""
        linear, lower, upper, movable = self._linear, self._lower, self._upper, self._movable
        is_variable, bounds = self._is_variable, np.array([lower, upper])
        real, sign = np.isfinite(bounds) & movable, np.array([[1.0], [-1.0]])
        margin = np.minimum(1.0, (upper - lower) / 2)
        values = clip(0.0, lower + margin, upper - margin)
        gaps = np.where(real, sign * (values - bounds), 1.0)
        # Rows that cannot be met have multipliers of about their violation over δ.
        force = least = max(largest(linear), self._delta)
        first = least + largest(clip(0.0, lower, upper)) / self._delta
        z, lam = real * first, np.zeros(lower.size)  # multipliers of the bounds, and of the rows
        keep, centring = movable | ~is_variable, 0.3
        for _ in range(INTERIOR_STEPS):
            mean, force = (gaps * z).sum() / max(1, real.sum()), max(least, largest(lam))
            if not mean > 1e-14 * force:
                break
            pull, stiffness = (real * sign * centring * mean / gaps).sum(0), (z / gaps).sum(0)
            give = np.where(stiffness > 0, 1 / stiffness, 1e30) * movable  # of a slack, to its λ
            image = self._times(np.where(is_variable, values, lam)) + linear
            right = np.where(is_variable, pull - image, values - image + give * (pull + lam))
            step, added = np.zeros(lower.size), np.where(is_variable, stiffness, -give)
            step[keep] = self._factor(keep, added)(right[keep])
            move = np.where(is_variable, step, give * (pull + lam + step))
            dgaps = real * sign * move
            dz = real * (centring * mean - z * dgaps) / gaps - z
            if not np.isfinite(step.sum()):
                break
            t = damped_step(0.99, (gaps[real], dgaps[real]), (z[real], dz[real]))
            values, lam, gaps, z = values + t * move, lam + t * step, gaps + t * dgaps, z + t * dz
            lam[is_variable], centring = 0.0, min(0.5, max(0.02, (1 - t) ** 2))
        binds = real & (gaps * force < z)
        sides = np.where(binds[0] | ~movable, -1.0, binds[1])
        return np.select([sides < 0, sides > 0], [lower, upper], clip(values, lower, upper)), sides

    def _descend(self, values: Array, sides: Array) -> Solution:
        """The primal active-set method: it adds one bound at a time, and only ever descends."""
        lower, upper, seen = self._lower, self._upper, set()
        for _ in range(100 + 3 * lower.size):
            (aim, multipliers, last), crossed, pulling = self._on_face(sides)
            if crossed.any():
                change, gaps = aim - values, np.where(crossed > 0, upper, lower) - values
                reach = np.where(crossed, gaps / change, 2)
                values = clip(values + reach.min() * change, lower, upper)
                sides = np.where(reach <= reach.min(), crossed, sides)
                continue
            values = clip(aim, lower, upper)
            if not pulling.any() or (key := sides.tobytes()) in seen:
                break
            seen.add(key)
            sides = np.where(pulling, 0.0, sides)
        return values, np.where(pulling | ~np.isfinite(multipliers), 0.0, multipliers), last

    def _on_face(self, sides: Array) -> tuple[Solution, Array, Mask]:
        """The minimiser with the given bounds held as equalities and the others ignored.

        Also the side on which each free value leaves its bounds, and the bounds that pull.
        """
        n, held, lower, upper = self.n, sides.astype(bool), self._lower, self._upper
        bound, u = np.where(sides > 0.0, upper, lower)[held], np.zeros(held.size)
        u[held] = bound
        right = u - self._linear
        u[n:] = 0.0
        if np.count_nonzero(u):
            right -= self._times(u)
        values = self._times(self._unknowns(held, right, u)) + self._linear  # (−μ, s)
        values[:n], u[:n] = u[:n], -values[:n] * held[:n]  # u was (d, λ)
        values[held], multipliers = bound, u / self._scale
        crossed = values - clip(values, lower, upper)
        if np.count_nonzero(crossed):
            crossed = np.sign(crossed) * (np.abs(crossed) > ROUNDING * largest(values[:n]))
        pulling = self._movable & (multipliers * sides < 0.0)
        return (values, multipliers, sides), crossed, pulling

    def _unknowns(self, held: Mask, right: Array, u: Array) -> Array:
        """Fill in u with d where it is free, and λ where it binds. The last factors are kept."""
        unknown = held ^ self._is_variable
        if (right := right[unknown]).size:
            if (key := held.tobytes()) not in self._factored:
                self._factored = {key: self._factor(unknown)}
            u[unknown] = self._factored[key](right)
        return u

    def _times(self, u: Array) -> Array:
        product = self._K.dot(u)
        return product if self._low_rank is None else product + self._low_rank.dot(u)

    def _factor(self, keep: Mask, added: Array | None = None) -> Callable[[Array], Array]:
        """A solver for the kept rows and columns, with something added to the diagonal."""
        K = self._K
        if added is not None:
            K = K + (np.diag(added) if isinstance(K, np.ndarray) else sparse.diags_array(added))
        if isinstance(K, np.ndarray):
            kept = keep.nonzero()[0]
            lu, pivots, _ = lapack.dgetrf(K.take(kept, 0).take(kept, 1))
            return lambda right: lapack.dgetrs(lu, pivots, right)[0]
        try:
            solve = splu(K[:, keep][keep], diag_pivot_thresh=0.01).solve
        except RuntimeError:  # singular by rounding: as with LAPACK, the step is not finite
            return lambda right: right * np.nan
        if self._low_rank is None or not self._low_rank.signs.size:
            return solve
        U = self._low_rank.columns[keep]  # Sherman–Morrison–Woodbury
        Z = solve(U)
        lu, pivots, _ = lapack.dgetrf(np.diag(self._low_rank.signs) + U.T @ Z)
        return lambda right: (v := solve(right)) - Z @ lapack.dgetrs(lu, pivots, v @ U)[0]
