"""Algorithms 5 and 6: a second step from the new point, on the factor already computed."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ipmlib.linear.newton import Direction, Point
from ipmlib.linear.normal import NormalEquations
from ipmlib.result import Array


class Blocked(NamedTuple):
    """An ordinary step that has just been taken, in the scaled standard form ``point.form``."""

    point: Point  # where it ended: primal = (x, s), y, dual = (z, w), and r_p, r_u, r_d
    normal: NormalEquations  # the old factor: d is D, and precondition(r) solves ADAᵀ·v = r
    last: Direction  # its direction: primal = (dx, ds), y = dy, dual = (dz, dw)
    i: int  # the component of primal that blocked it, or −1 if none did
    j: int  # likewise of dual


# Gives the changes in (primal, y, dual), or None for no continued step. The loop finds the length.
ContinuedDirection = Callable[[Blocked], tuple[Array, Array, Array] | None]


def continued_direction(step: Blocked) -> Direction | None:
    """The closed forms: the nearest direction with the same A·dx that holds primal[i] and dual[j].

    Every case of Sections 2.2 and 2.3 is this one, with one or two components of dx pinned.
    """
    point, normal, last, i, j = step
    form, d, n, bounded = point.form, normal.d, len(point.x), len(point.s)
    blocked = np.array([index for index in (i, j) if index >= 0], dtype=int)
    of_slack = blocked >= n
    pinned = np.where(of_slack, blocked - n, blocked)
    if len(pinned) == 0 or len(set(pinned)) < len(pinned):  # step 5
        return None

    nearest = last.primal[:n]
    # Each row is the least change that moves one pinned component and keeps A·dx: (2.16), (2.17).
    columns = (form.A[:, [k]].toarray()[:, 0] for k in pinned)
    moves = np.array([-d * (normal.precondition(column) @ form.A) for column in columns])
    moves[np.arange(len(pinned)), pinned] += 1

    def complete(target: Array) -> tuple[Array, Array]:
        """(dx, ds) and (dz, dw), for one right-hand side of the complementarity equations."""
        beta = np.where(blocked == i, 0.0, target[blocked] / point.dual[blocked])  # (2.9), (2.29)
        beta[of_slack] = point.r_u[pinned[of_slack]] - beta[of_slack]  # (2.93), (2.94)
        dx = nearest + np.linalg.solve(moves[:, pinned].T, beta - nearest[pinned]) @ moves  # (2.19)
        dx[pinned] = beta
        primal = np.concatenate([dx, point.r_u - dx[:bounded]])
        return primal, (target - point.dual * primal) / point.primal  # (2.83)

    try:
        primal, dual = complete(-point.products)
        mu = point.centring(Direction(primal, point.y, dual))  # needs no dy, which saves a solve
        primal, dual = complete(mu - point.products - primal * dual)  # (2.91)
    except np.linalg.LinAlgError:  # the constraints already fix a pinned component
        return None
    rest = point.r_d - dual[:n]
    rest[:bounded] += dual[n:]
    return Direction(primal, normal.precondition(form.A @ (d * rest)), dual)  # (2.96)


def projected_direction(step: Blocked) -> Direction | None:
    """Problem (2.10) as stated. The closed forms take A·dx = r_p, true only before the step."""
    point, normal, last, i, j = step
    if i == j:  # step 5, before a solve is spent
        return None
    dx = last.primal[: len(point.x)]
    dx = dx + normal.d * (normal.precondition(point.r_p - normal.A @ dx) @ normal.A)
    primal = np.concatenate([dx, point.r_u - dx[: len(point.s)]])
    return continued_direction(step._replace(last=last._replace(primal=primal)))
