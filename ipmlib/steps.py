"""Step lengths that keep iterates inside the positive orthant."""

import numpy as np

from ipmlib.result import Array


def step_to_boundary(*pairs: tuple[Array, Array]) -> float:
    """The largest t with value + t·change ≥ 0 for every (value, change); values are positive."""
    fastest_fall = min(float((change / value).min(initial=0.0)) for value, change in pairs)
    return -1.0 / fastest_fall if fastest_fall < 0 else np.inf


def damped_step(fraction: float, *pairs: tuple[Array, Array]) -> float:
    """A fraction of the step to the boundary, and at most the full Newton step."""
    return min(1.0, fraction * step_to_boundary(*pairs))
