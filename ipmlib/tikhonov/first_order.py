"""The default method's path without a factorisation, which needs only products with A and Aᵀ.

It takes primal-dual hybrid gradient steps (Chambolle and Pock, 2011), reflected, anchored and
restarted as in Lu and Yang's method for linear programs (2024). Once they have all but settled
which equations hold exactly, conjugate gradients on the dual finish the work.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ipmlib.result import Array, Status
from ipmlib.tikhonov.iteration import Outcome, Solution, Task, assess, certify, inside, merged

Steps = Iterator[tuple[Array, Array, Array, Array]]  # x, y, b − Ax and Aᵀy

POWER = 4  # at best, the gap falls about as this power of the steps
_CHECK_EVERY = 5  # steps
_LONGEST_ITERATION = 2500  # steps
_NEARLY_SETTLED = 1e-4  # the gap at which conjugate gradients are first tried


class FirstOrder:
    """Solves for any b and τ with one A. A step costs one product with A and one with Aᵀ."""

    def __init__(self, A: Any) -> None:
        self.A, self._rows, self._columns = A, _row_sizes(A), _row_sizes(A.T)
        self._length = 0.99  # safe for any A ≥ 0, and cut when another A proves it too long

    def solve(self, task: Task, start: Solution | None, budget: float) -> Outcome:
        """Stalls when the gap stops falling, or cannot reach its goal within ``budget`` steps.

        An iteration ends when the gap has fallen to a third, or the steps have doubled.
        """
        A, b, tau, tol, box = self.A, task.b, task.tau, task.tol, task.box
        x, y = (start.x, start.y) if start else (np.zeros(A.shape[1]), np.zeros(len(b)))
        best = told = improved = certify(A, b, tau, x, y, box)
        points, due = self._best_points(task, best), 20
        self.steps = self.cg_iterations = improved_at = 0
        while task.maxiter > 0 and best.gap > tol:
            if task.late():
                return best, Status.INTERRUPTED
            best = next(points)
            if best.gap <= tol:  # the products of a long recurrence may have drifted
                best = certify(A, b, tau, best.x, best.y, box)
            if best.gap < 0.9 * improved.gap:
                improved, improved_at = best, self.steps
            hopeless = best.gap * (self.steps / budget) ** POWER > tol
            stalled = hopeless or self.steps > 4 * improved_at + 10_000
            if best.gap <= max(tol, told.gap / 3) or self.steps >= due or stalled:
                if task.report(best.x, best, "first order", self.cg_iterations):
                    return best, Status.INTERRUPTED
                told, due = best, self.steps + min(self.steps, _LONGEST_ITERATION)
                self.cg_iterations = 0
            if stalled and best.gap > tol:
                return best, Status.STALLED
        return best, Status.OPTIMAL if best.gap <= tol else Status.ITERATION_LIMIT

    def _best_points(self, task: Task, best: Solution) -> Iterator[Solution]:
        """The best pair of points so far, every few steps."""

        def advance(steps: Steps) -> Solution:
            for _ in range(_CHECK_EVERY):
                point = next(steps)
            self.steps += _CHECK_EVERY
            return merged(task.tau, best, assess(task.tau, *point, task.box), task.box)

        steps, next_try = self._hybrid_gradient(task, best), 0
        while True:
            best = advance(steps)
            yield best
            if best.gap < _NEARLY_SETTLED and self.steps >= next_try:
                # They go on while they keep halving the gap, which with a tall A they seldom do.
                finish = self._conjugate_gradients(task, best.y)
                tall = self.A.shape[0] > self.A.shape[1]
                patience = max(self.steps / (2 if tall else 1), 50)
                halved, since = best.gap / 2, self.steps
                while self.steps < since + patience:
                    best = advance(finish)
                    yield best
                    if best.gap < halved:
                        halved, since = best.gap / 2, self.steps
                next_try = 3 * self.steps

    def _hybrid_gradient(self, task: Task, start: Solution) -> Steps:
        A, b, tau, rows, columns = self.A, task.b, task.tau, self._rows, self._columns
        now: Any = start.x, start.y, start.residual, start.stationarity + tau * start.x
        # The weight balances the steps in x and y. This first guess has the right units.
        weight = 20 * np.sqrt(tau * rows.sum() / columns.mean() / np.abs(b).sum(initial=start.fun))
        taken = 0
        while True:  # each round restarts from the last point, with a new weight
            primal, dual = self._length / weight / columns, self._length * weight / rows
            anchor, damping = now, 1 / (1 + tau * primal)
            for k in range(1, 3 + taken // 4):
                x, y, r, pull = now
                new_x = inside(damping * (x + primal * pull), task.box)
                new_r = b - A @ new_x
                new_y = np.clip(y + dual * (2 * new_r - r), -1, 1)
                new = new_x, new_y, new_r, A.T @ new_y
                yield new
                # Halpern's average of the reflected point and the anchor
                now = tuple(_anchored(k, *parts) for parts in zip(new, now, anchor, strict=True))
                if k % _CHECK_EVERY == 2:
                    gain = max(
                        _gain(new_x, x, primal, new_r - r, dual),
                        _gain(new_y, y, dual, new[3] - pull, primal),
                    )
                    if gain > 1:
                        self._length *= 0.9 / gain
                        break
            taken, now = taken + k, new
            moved_x, moved_y = columns @ (new_x - anchor[0]) ** 2, rows @ (new_y - anchor[1]) ** 2
            if moved_x > 0 and moved_y > 0:
                weight = weight**0.3 * np.sqrt(moved_y / moved_x) ** 0.7

    def _conjugate_gradients(self, task: Task, y: Array) -> Steps:
        """Polak and Ribière's steps up the dual bound, projected onto |y| ≤ 1."""
        A, b, tau, pull = self.A, task.b, task.tau, self.A.T @ y
        direction, previous, slope = np.zeros(len(y)), np.zeros(len(y)), np.inf
        while True:
            x = inside(pull / tau, task.box)
            r = b - A @ x  # the gradient
            self.cg_iterations += 1
            yield x, y, r, pull
            at_limit = np.abs(y) == 1
            ascent = np.where(at_limit & (r * y > 0), 0, r / self._rows)
            direction = ascent + max(0, r @ (ascent - previous) / slope) * direction
            direction[at_limit & (direction * y > 0)] = 0
            if not direction @ r > 0:
                direction = ascent
            previous, slope, image = ascent, r @ ascent, A.T @ direction
            moving = image if task.box is None else image[x == pull / tau]
            length = tau * (direction @ r) / (moving @ moving) if moving.any() else 0
            y, pull = y + length * direction, pull + length * image
            if np.abs(y).max() > 1:
                y = np.clip(y, -1, 1)
                pull = A.T @ y


def _anchored(k: int, new: Array, old: Array, anchor: Array) -> Array:
    """(k·(2·new − old) + anchor) / (k + 1), in one array."""
    average = new - old
    average += new
    average *= k
    average += anchor
    average /= k + 1
    return average


def _gain(new: Array, old: Array, own: Array, image: Array, other: Array) -> float:
    """By how much the scaled A stretched this move, which for safe steps is at most 1."""
    moved = np.sum((new - old) ** 2 / own)
    above_rounding = moved > 1e-10 * np.sum(old**2 / own)
    return float(np.sqrt(other @ image**2 / moved)) if above_rounding else 0.0


def _row_sizes(A: Any) -> Array:
    """Each row's sum, or an estimate of its 2-norm where signs make that the larger."""
    probes = np.random.default_rng(0).uniform(-np.sqrt(3), np.sqrt(3), (8, A.shape[1]))
    norms = np.sqrt(sum((A @ probe) ** 2 for probe in probes) / len(probes))
    sizes = np.maximum(np.abs(A @ np.ones(A.shape[1])), norms)
    return np.maximum(sizes, 1e-12 * sizes.max() or 1)
