"""Rules that choose τ from the path of solutions x(τ), which is followed from large τ down."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.linalg import norm

from ipmlib.result import Array
from ipmlib.tikhonov.iteration import Box, Solution, inside

_DECADES = 10
DEFAULT = 5e-3
_AMPLIFIED = 20  # ‖A‖·‖x‖/‖Ax‖, which is near 1 for a regularised x
_FAINT = 1 / 60  # of ‖A‖: a gain at which noise of under 1% in b can make a quarter of x
_STRIPPING_STEPS = 30
_SETTLED = 1e-4  # smaller relative changes of x count as none
_VISIBLE = 0.03  # larger ones, over half a decade, show as speckle in a picture
_UNSTABLE = 0.3  # and these mean that no solution is stable
_ROUGH = 1e-2  # the same as _SETTLED on a rough path, and the most slack of its solves

# Solves at a τ, with a slack: the share of τ/2·‖x‖² by which the objective may miss the optimum.
Solve = Callable[[float, float], Solution]


def candidates(A: Any, b: Array) -> Array:
    """Half decades, from above the τ at which x = Aᵀsign(b)/τ begins to fit the data."""
    reach = norm(A @ (A.T @ np.sign(b)))
    top = 10 * reach / norm(b) if reach else 1.0
    return top * 10 ** -np.arange(0, _DECADES + 0.5, 0.5)


def unsuited(A: Any, b: Array, tau: float, x: Array, box: Box = None) -> str:
    """How a given τ plainly fails the units of A and b, if it does, judged by its solution x."""
    least = inside(np.zeros(len(x)), box)  # where a very large τ would leave x
    move, rest = x - least, b - A @ least if least.any() else b
    fit = np.where(rest < 0, -1, 1) * (A @ move)
    gain = np.minimum(fit, 2 * np.abs(rest) - fit).sum()  # the misfit's fall, without cancellation
    least_share = 0.25 if tau == DEFAULT else 0.01  # another τ may be large on purpose
    # The two are equal only while the penalty alone holds x back, whatever the outliers are.
    if 0 < 0.8 * gain < tau * (x @ move) and norm(fit, 1) < least_share * norm(rest, 1):
        return "so large that x is nearly 0"
    leading = A.T @ np.sign(b)
    size = norm(A @ leading) / norm(leading)  # nearly ‖A‖
    if size * norm(move) > _AMPLIFIED * norm(fit) and tau < 1e-8 * candidates(A, b)[0]:
        return "so small that x is mostly amplified noise"
    if tau == DEFAULT and _barely_seen(A, x, float(size)):
        return "so small that over a quarter of x may be amplified noise"
    return ""


def _barely_seen(A: Any, x: Array, size: float) -> bool:
    """Whether over a quarter of x has almost no effect on A·x.

    Conjugate gradients on the normal equations strip from x the parts that A sees best.
    """
    left, image, direction, previous = x, A @ x, np.zeros(len(x)), 1.0
    for _ in range(_STRIPPING_STEPS):
        slope = A.T @ image
        direction, previous = slope + (slope @ slope) / previous * direction, slope @ slope
        moved = A @ direction
        step = previous / (moved @ moved)
        left, image = left - step * direction, image - step * moved
        if not norm(left) > norm(x) / 4:
            return False
        if norm(image) < _FAINT * size * norm(left):
            return True
    return False


def quasi_optimal(solve: Solve, taus: Array, rough: bool) -> tuple[float, str]:
    """The τ across whose decade x changes least, and any reason to doubt it.

    Where each smaller τ costs more, the path is ``rough``: its solves are only as accurate as the
    changes need, and it ends at the first clear rise.
    """
    slack, least = (_ROUGH, _ROUGH) if rough else (0.0, _SETTLED)
    path, changes = [solve(taus[0], slack), solve(taus[1], slack)], []
    for tau in taus[2:]:
        path.append(solve(tau, slack))
        size = norm(path[-3].x)
        changes.append(max(float(norm(path[-1].x - path[-3].x) / size) if size else 0, least))
        settled = changes[-1] == least or path[-2].misfit <= 1e-7 * path[-2].fun
        too_much = 1.3 * min(changes) if rough else max(10 * min(changes), _UNSTABLE)
        if settled or changes[-1] > too_much:
            break
        slack = min(slack, changes[-1] ** 2)  # x is then within that change of the minimiser
    # A well-posed x(τ) settles as τ → 0, so only a minimum that is followed by a rise counts.
    dips = [i for i, change in enumerate(changes) if max(changes[i:]) > 1.1 * change]
    if not dips:
        return taus[int(np.argmin(changes)) + 2], (
            "x(τ) just settles as τ falls, so it is barely regularised; for a very noisy b, "
            "give noise_norm"
        )
    best = min(dips, key=changes.__getitem__)
    if changes[best] > _UNSTABLE:
        return taus[best + 1], "x(τ) is nowhere stable"
    # Where x moves visibly even here, and faster as τ falls, noise has already begun to enter.
    upper, lower = (norm(path[i + 1].x - path[i].x) / norm(path[i].x) for i in (best, best + 1))
    return taus[best if _VISIBLE < upper < lower else best + 1], ""


def discrepancy(solve: Solve, taus: Array, rough: bool, noise_norm: float) -> tuple[float, str]:
    """The largest τ with ‖b − Ax‖₁ ≤ noise_norm, to a sixteenth of a decade, and any doubt."""

    def fits(tau: float, slack: float = _ROUGH / 10 if rough else 0.0) -> bool:
        return solve(tau, slack).misfit <= noise_norm

    # The misfit never rises as τ falls, so bisection applies.
    low = next(filter(fits, taus[::2]), None)
    if low is None:
        doubt = "no τ fits b within noise_norm, which is probably too small, so it was ignored"
        return quasi_optimal(solve, taus, rough)[0], doubt
    if low == taus[0]:
        return low, "even the largest τ tried fits b within noise_norm, which is nearly ‖b‖₁"
    for decades in (1 / 2, 1 / 4, 1 / 8, 1 / 16):
        if fits(low * 10**decades):
            low *= 10**decades
    below = low / 10 ** (np.arange(8) / 16)  # a rough solve may have flattered the misfit
    return next((tau for tau in below if fits(tau, 0.0)), low), ""
