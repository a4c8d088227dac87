"""Finds each variable's natural size, so that the defaults do not depend on its unit.

A variable's own magnitude says little when it starts at or near zero. Its size is then its
*reach*: the move that changes some function by about as much as that function's other terms.
"""

import numpy as np
from scipy import sparse

from ipmlib.restoration.model import Point
from ipmlib.result import Array

MISFIT = 1e3  # the scales are kept while they and the natural sizes span less than this
CLOSE = 30.0  # the same, where accuracy is short
MEMORY = 0.01  # the share of its largest magnitude that a variable keeps on its way to zero
NUDGE = 0.01  # of a variable's size, to measure its terms
FAR = 100.0  # in the user's units; a smaller offset does no harm
MANY = 50  # variables; above that, trials of each would cost more than the whole solution
RUNGS = 26  # each a factor of 4 in the search for a reach


def rescaled(point: Point, memory: float = MEMORY, allowed: float = MISFIT) -> Point | None:
    """The same point under better scales, or None if its scales will do."""
    problem = point.problem
    large = problem.n > MANY * (4 if problem.differenced else 1)  # differences are as dear
    allowed = max(allowed, 1e5) if large else allowed  # among many, some are small by chance
    if _fit(known := known_sizes(point, memory), allowed):
        return None
    sizes = _from_slopes(point, known) if large else _from_values(point, known)
    sizes = np.minimum(sizes, problem.box[1] - problem.box[0])
    sizes = np.where(sizes > 30 * known, sizes, known)
    sizes[(sizes == 0) | ~problem.movable] = 1.0
    return None if _fit(sizes, allowed) else point.in_units(sizes)


def recentred(point: Point) -> Point | None:
    """The same point with its large variables measured from here, if their magnitudes mislead.

    A time stamp of 1.7e9 is no size: the functions bend within a small part of it.
    """
    problem = point.problem
    if not np.count_nonzero(far := (point.magnitude * problem.scale > FAR) & problem.movable):
        return None
    here, bends = point.values, np.ones(1 + problem.m, bool)
    for shares in np.random.default_rng(0).uniform(-NUDGE, NUDGE, (2, far.size)):
        move = point.inward(shares * far * point.size) / 2
        one, two = (problem.values_at(point.x + k * move) - here for k in (1, 2))
        bends &= ~(np.abs(two - 2 * one) <= np.abs(one) / 2 + 1e-6 * np.abs(here))
    if not bends.any():
        return None
    fresh = point.in_units(np.where(far, 1 / problem.scale, 1.0))
    fresh.problem.origin = np.where(far, fresh.x, fresh.problem.origin)
    fresh.problem.visited *= ~far
    fresh = rescaled(fresh, allowed=4.0) or fresh  # but a gap that is only rounding sets no size
    return fresh.in_units(np.where(far, np.maximum(1.0, 1 / fresh.problem.scale), 1.0))


def shrunk(point: Point, allowed: float = MISFIT) -> Point | None:
    """The same point under better scales, if some scale has proved far too large."""
    known, scale = known_sizes(point), point.problem.scale
    fresh = rescaled(point, allowed=allowed) if known[known < 1 / allowed].any() else None
    return fresh if fresh and (allowed * fresh.problem.scale < scale).any() else None


def known_sizes(point: Point, memory: float = MEMORY) -> Array:
    """What the run has shown of each variable's size: 0 if it has never left zero."""
    known = np.maximum(point.magnitude, memory * point.problem.visited)
    rounded_zero = (point.problem.visited == 0) & (known > 0)
    return np.where(rounded_zero | ~point.problem.movable, 1.0, known)


def _fit(sizes: Array, allowed: float) -> bool:
    return sizes.max(initial=1.0) <= allowed * sizes.min(initial=1.0)


def _yardsticks(point: Point, terms: Array) -> Array:
    """What counts as a large change in f and in each constraint, given their largest ``terms``."""
    gaps = np.abs(point.c - np.array(point.problem.limits)).min(axis=0)
    # A constant may have been added to f, so its value counts in full only as a last resort.
    level = abs(point.f) * (1e-4 if terms[0] else 1.0)
    sizes = np.maximum(terms, np.append(level, np.where(gaps < np.inf, gaps, 0.0)))
    return np.where(sizes > 0, sizes, np.inf)


def _from_slopes(point: Point, known: Array) -> Array:
    """The reaches to first order, or 0 where no function tells."""
    slopes = abs(sparse.vstack([sparse.csr_array([point.gradient]), point.jacobian], "csr"))
    terms = slopes * np.where(point.problem.movable, known, point.magnitude)
    yardsticks = _yardsticks(point, terms.max(axis=1).toarray())
    effects = (slopes / yardsticks[:, None]).max(axis=0).toarray()
    reaches = np.where(effects > 0, 1 / effects, 0.0)
    # A slope may be small by chance, so no single one is trusted to make a variable large.
    if (at_zero := (known == 0) & (effects > 0)).any():
        reaches[at_zero] = np.median(reaches[at_zero])
    return np.where(at_zero, reaches, np.minimum(reaches, 1.0))


def _from_values(point: Point, known: Array) -> Array:
    """The reaches by trial, which needs no derivative and is not misled by a flat start."""
    sizes, terms = np.zeros(known.size), np.zeros((known.size, point.c.size + 1))
    movable = point.problem.movable
    for _ in range(2):  # the sizes found first give terms to functions that had none
        if not (pending := np.flatnonzero(movable & (sizes == 0))).size:
            break
        for j in np.flatnonzero(movable & (known + sizes > 0) & ~terms.any(axis=1)):
            change = _change(point, j, NUDGE * max(known[j], sizes[j]))
            terms[j] = np.where(np.isfinite(change), change / NUDGE, 0.0)
        yardsticks = _yardsticks(point, terms.max(axis=0))
        for j in pending:
            counts = (30 * terms[j] > yardsticks).any()
            sizes[j] = known[j] if counts else _reach(point, j, known[j], yardsticks)
    return sizes


def _reach(point: Point, j: np.intp, least: float, yardsticks: Array) -> float:
    """About the shortest move of variable j that matters, from ``least`` up; 0 if none is found."""

    def matters(move: float) -> bool:
        return not (_change(point, j, move)[judged] < 0.1 * yardsticks[judged]).all()

    judged, width = yardsticks < np.inf, point.problem.upper[j] - point.problem.lower[j]
    if not judged.any():
        return 0.0
    shortest, move, quiet = 0.0, 1.0, 0
    while not least and quiet < 3:  # a periodic function can be quiet by chance
        shortest, quiet = (move, 0) if matters(move) else (shortest, quiet + 1)
        move /= 4
        if move < 4.0**-RUNGS:
            return 0.0
    if shortest:
        return 2 * shortest
    for move in (least or 4.0) * 4.0 ** np.arange(RUNGS):
        if matters(move):
            return 2 * move
        if move > width:
            return least or (width if width < MISFIT else 0.0)
    return 0.0


def _change(point: Point, j: np.intp, move: float) -> Array:
    """How much f and each constraint change when variable j moves, towards its farther bound."""
    x, (lower, upper) = point.x.copy(), point.problem.box
    x[j] += move if upper[j] - x[j] >= min(move, x[j] - lower[j]) else -move
    return np.abs(point.problem.values_at(x) - point.values)
