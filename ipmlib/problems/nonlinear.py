"""Constraints in scipy's terms, a large test problem, and a judge of any solver's answer.

The judge sees the point alone, and shares no code with the solvers.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

from ipmlib.restoration.program import Formula, Program
from ipmlib.result import Array

ACCURACY = 1e-6
# By number of variables. The tests find them again, with the temperatures eliminated.
ROD_OPTIMA = {100: 1.72117728, 1000: 1.74097685, 10_000: 1.74279394}


def zero(fun: Formula, jac: Formula) -> dict[str, Any]:
    """The constraints fun(x) = 0."""
    return {"type": "eq", "fun": _array(fun), "jac": _array(jac)}


def nonnegative(fun: Formula, jac: Formula) -> dict[str, Any]:
    """The constraints fun(x) ≥ 0."""
    return {**zero(fun, jac), "type": "ineq"}


def _array(formula: Formula) -> Formula:
    return lambda x: np.array(v, dtype=float) if isinstance(v := formula(x), list) else v


def heated_rod(variables: int = 1000) -> Program:
    """Steer the temperature y of a radiating rod to a target with a bounded source u.

    Minimise the mean of (y − 3 sin 2πt − 1)² + 10⁻⁴u², where −y″ + y³ = u, y(0) = y(1) = 0
    and |u| ≤ 50. The variables are y and u/50 on a uniform grid; the Jacobian is sparse.
    """
    k = variables // 2
    h, eye = 1 / (k + 1), sparse.eye_array(k, format="csr")
    target = 3 * np.sin(2 * np.pi * h * np.arange(1, k + 1)) + 1
    stiffness = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(k, k)) / h
    linear = sparse.hstack([stiffness, -50 * h * eye], format="csr")
    weight, centre = np.repeat([h, 0.25 * h], k), np.concatenate([target, np.zeros(k)])
    heat = zero(
        lambda x: linear @ x + h * x[:k] ** 3,
        lambda x: linear + sparse.diags_array(3 * h * x[:k] ** 2, shape=(k, 2 * k)),
    )
    f = lambda x: weight @ (x - centre) ** 2, lambda x: 2 * weight * (x - centre)
    limit, best = np.repeat([np.inf, 1.0], k), ROD_OPTIMA.get(variables, np.nan)
    return Program(f"heated rod, n = {2 * k}", *f, np.zeros(2 * k), [heat], -limit, limit, best)


def rooms(program: Program, x: Array) -> Iterator[tuple[Array, Array]]:
    """For the bounds and each constraint: the room below, and the room above."""
    yield x - program.lower, program.upper - x
    for c in program.constraints:
        if isinstance(c, LinearConstraint):
            value, low, high = c.A @ x, c.lb, c.ub
        elif isinstance(c, NonlinearConstraint):
            value, low, high = c.fun(x), c.lb, c.ub
        else:
            value = c["fun"](x, *c.get("args", ()))
            low, high = 0.0, 0.0 if c["type"].lower() == "eq" else np.inf
        yield np.ravel(value) - low, high - np.ravel(value)


def violation(program: Program, x: Array) -> float:
    """The most by which a bound or a constraint fails."""
    room = [side for sides in rooms(program, x) for side in sides]
    return abs(float(np.concatenate(room).min(initial=0.0)))


def solves(program: Program, x: Array) -> bool:
    """Whether x is feasible, and as good as the best known value, to ``ACCURACY``."""
    good_enough = program.best + ACCURACY * max(1.0, abs(program.best))
    feasible = violation(program, x) <= ACCURACY
    return feasible and (program.fun is None or bool(program.fun(x) <= good_enough))
