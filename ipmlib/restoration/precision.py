"""Measures how far the user's functions, and the derivatives taken from them, can be trusted."""

import numpy as np

from ipmlib.restoration.model import EPSILON, Function, Point, clip, inward, values_at, within
from ipmlib.result import Array

# Noise is the scatter of eight values about a cubic. Uneven places keep a staircase from fitting.
PLACES = np.sqrt([0, 2, 7, 17, 31, 53, 71, 101]) / 101**0.5
_CUBICS = np.linalg.qr(np.vander(PLACES, 4))[0]
LENGTHS = 1e-6 * 30.0 ** np.arange(6)  # in sizes; the next is tried while a value stays constant
LONGEST_STEP, TRIALS = 0.1, 6  # of differences: in sizes, and how often they are adjusted
ACCURATE = 1e-9  # an error in a slope, beside the function's terms, that is not worth reducing


def measured(point: Point, factors: Array, unit: float = 0.0) -> tuple[Point, Array]:
    """The point with its noise known and steps for differences that suit it, and a doubt.

    The doubt bounds the error in the gradient of ``factors``·(f, c). ``unit`` is a change in f
    that matters.
    """
    problem, here = point.problem, point.values
    problem.noise, problem.rough = np.maximum(_noise(point), EPSILON * np.abs(here)), False
    doubt, row = np.zeros(problem.n), int(problem.objective is None)
    for function in problem.functions:
        rows = slice(row, row := row + function.size)
        if function.derivative is None:
            least = unit if function is problem.objective else 0.0
            errors = _adjust_steps(point, function, here[rows], problem.noise[rows], least)
            doubt += np.abs(factors[rows]) @ errors
    return Point(problem, point.x), doubt


def derivative_noise(point: Point, multipliers: Array) -> Array:
    """The noise in the Lagrangian's gradient, which includes what the last bits of x do to it."""
    line = (Point(point.problem, x) for x in _line(point, LENGTHS[0]))
    return _scatter([z.slope(multipliers) for z in line])


def is_noise(point: Point) -> bool:
    """Whether noise, or a move in the last few digits of x, accounts for each violation."""
    return within(point.violation, 4 * point.c_noise + 400 * point.c_rounding)


def _line(point: Point, length: float) -> Array:
    reach = np.maximum(length * point.size, 100 * EPSILON * np.abs(point.x))
    move = inward(point, reach * np.random.default_rng(0).uniform(0.5, 1, reach.size))
    return clip(point.x + PLACES[:, None] * move, *point.problem.box)


def _scatter(samples: list[Array]) -> Array:
    changes = np.array(samples) - samples[0]
    misfit = changes - _CUBICS @ (_CUBICS.T @ changes)
    return np.nan_to_num(2 * np.abs(misfit).max(axis=0), posinf=0)


def _noise(point: Point) -> Array:
    noise = np.zeros(1 + point.problem.m)
    for length in LENGTHS:
        samples = [values_at(point.problem, x) for x in _line(point, length)]
        noise = np.where(noise > 0, noise, _scatter(samples))
        if noise[point.problem.objective is None :].all():
            break
    return noise


def _adjust_steps(
    point: Point, function: Function, value: Array, noise: Array, least: float
) -> Array:
    """Balance noise against truncation, which doubling a step reveals. Returns the errors."""
    problem = point.problem
    for trial in range(TRIALS):
        h = point.steps(function)
        near, far = (problem.differences(function, point.x, value, k * h) for k in (1, 2))
        truncation, blur = np.nan_to_num(np.abs(far - near)), noise[:, None] / h
        enough = ACCURATE * np.maximum(np.abs(near) @ point.size, least)[:, None] / point.size
        excess = np.nan_to_num(truncation / np.maximum(blur, enough)).max(axis=0)
        grows = (excess < 2) & (blur > enough).any(axis=0) & (h < LONGEST_STEP * point.size / 2)
        factors = np.select([grows, excess > 2000], [8.0, (100 / excess) ** (1 / 3)], 1.0)
        if problem.eps is not None or (factors == 1).all() or trial == TRIALS - 1:
            break
        function.steps = np.minimum(factors * h / point.size, LONGEST_STEP)
    return (truncation + blur) * problem.movable
