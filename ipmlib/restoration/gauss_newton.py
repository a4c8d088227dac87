"""The default restoration: damped minimum-norm Gauss–Newton steps that respect the box."""

import math
from collections.abc import Generator, Iterator
from typing import Any

import numpy as np

from ipmlib.restoration.model import Point, all_finite, clip, largest, norm
from ipmlib.restoration.scaling import MISFIT, recentred, rescaled, shrunk
from ipmlib.restoration.status import is_noise, measured
from ipmlib.restoration.subproblem import Subproblem
from ipmlib.result import Array

Step = tuple[Point, dict[str, Any]]
Steps = Iterator[Step]

UNDAMPED = 1e-20
LONGEST_STEP = 100.0  # times the size of x
RESTART_RADII = (0.01, 0.3, 1.0, 3.0, 3.0, 30.0)
PATIENCE = 10


def restoration_steps(start: Point) -> Steps:
    """Ever more feasible points. Ends only when restarts cannot leave a local minimum either."""
    point = yield from descent(start)
    point, _ = measured(point, np.zeros(1 + point.c.size))
    point = yield from descent(point, columns=True)
    random, box = np.random.default_rng(0), start.problem.box
    for k, radius in enumerate((*RESTART_RADII, None)):
        if is_noise(point):
            return
        if radius is None:  # even powers put a ridge between the two signs of a variable
            x = np.abs(start.x) if (start.x < 0).any() else -start.x
        else:
            centre = point if k % 2 else start
            low, high = clip(centre.x + np.outer([-radius, radius], centre.size), *box)
            x = random.uniform(low, high, low.size)
        if _usable(restart := Point(start.problem, x)):
            yield restart, {"step": "restart"}
            reached = yield from descent(restart, columns=k % 2 == 1)
            start.problem.explored += [restart.c, reached.c]
            point = min(point, reached, key=lambda p: norm(p.violation))
    yield from descent(point, rows=False, columns=True)


def system_steps(start: Point, rescalings: int = 5) -> Steps:
    """The restoration's steps, begun afresh if x turns out to lie far below its scales."""
    point = start
    for k, (point, record) in enumerate(restoration_steps(start), 1):
        point.visit()
        yield point, record
        due = rescalings and k % 20 == 0 and largest(point.x) < MISFIT
        if due and point.distance(point.weights) < 1e-5 and (fresh := rescaled(point, memory=0.0)):
            break
    else:
        fresh = (recentred(point) or shrunk(point)) if rescalings else None
    if fresh:
        yield from system_steps(fresh, rescalings - 1)


def _usable(point: Point) -> bool:
    return all_finite(point.c) and math.isfinite(point.f) and all_finite(point.row_norms)


def descent(point: Point, rows: bool = True, columns: bool = False) -> Generator[Step, None, Point]:
    """Levenberg–Marquardt: minimise ‖violation of the linearised rows‖² + δ‖d‖² in the box.

    ``rows`` and ``columns`` say which lines of the Jacobian are scaled to unit length.
    """
    n, delta = point.problem.n, UNDAMPED
    weights: Array = point.weights if rows else np.full(point.problem.m, point.weights.min())
    lengths: Any = 1e-8 if columns else 1.0
    progress: list[float] = []
    enough = 0.99 if rows else 0.9999  # the last descent must reach a stationary point
    while len(progress) < PATIENCE or math.prod(progress[-PATIENCE:]) < enough:
        if rows:  # weights only fall, so that the measure of progress cannot cycle
            weights = np.minimum(weights, np.where(point.row_norms > 0, point.weights, np.inf))
        J, residual = point.jacobian * weights[:, None], point.distance(weights)
        lower, upper = point.room(weights, point.c)
        if columns:
            lengths = np.maximum(lengths, np.sqrt((J * J).sum(axis=0)))
            J, lower[:n], upper[:n] = J * (1 / lengths), lower[:n] * lengths, upper[:n] * lengths
        sides = None
        for _ in range(60):
            values, _, sides = Subproblem(1.0, J, delta).solve(0.0, lower, upper, sides)
            cut = min(1.0, LONGEST_STEP * largest(point.size) / largest(values[:n] / lengths))
            d = cut * values[:n]
            change = J.dot(d)
            predicted = residual**2 - norm(change - clip(change, lower[n:], upper[n:])) ** 2
            if not predicted > 1e-12 * cut * residual**2:
                if delta > 1e-9:
                    return point
                delta = max(1e4 * delta, 1e-12)  # rounding may have spoilt an undamped step
                continue
            trial = Point(point.problem, point.x + d / lengths)
            reached = trial.distance(weights)
            ratio = (residual**2 - reached**2) / predicted
            halving = (norm(change) / norm(d)) ** 2  # about the δ that halves the step
            if ratio > 1e-4 and _usable(trial):
                break
            delta = max(4 * delta, halving)
        else:
            return point
        yield trial, {"step": "newton" if delta <= 1e-6 * halving else "damped"}
        point = trial
        progress.append(reached / residual)
        if ratio > 0.75:
            delta = max(UNDAMPED, delta / (100 if ratio > 0.99 else 5))
        elif ratio < 0.25:
            delta = max(2 * delta, halving / 4)
    return point
