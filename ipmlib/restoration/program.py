"""A nonlinear program or system in scipy's terms, and the ``Problem`` and first point it gives."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from ipmlib import checks
from ipmlib.restoration.model import Function, Point, Problem, all_finite, clip, real
from ipmlib.restoration.scaling import recentred, rescaled
from ipmlib.result import Array

Formula = Callable[..., Any]
Rows = tuple[Function, Array, Array]  # constraints, with their lower and upper limits


@dataclass(frozen=True)
class Program:
    """Minimise ``fun``; without one, solve the equations. ``best`` is the best known value."""

    name: str
    fun: Formula | None
    jac: Any
    x0: Any
    constraints: Sequence[Any] = ()
    lower: Any = -np.inf
    upper: Any = np.inf
    best: float = np.nan

    @property
    def start(self) -> Array:
        return np.array(self.x0, dtype=float)

    @property
    def bounds(self) -> Bounds:
        zero = np.zeros(len(self.x0))
        return Bounds(zero + self.lower, zero + self.upper)

    def for_minimize(self) -> dict[str, Any]:
        """The keywords of ``scipy.optimize.minimize``."""
        keywords = {"fun": self.fun, "x0": self.start, "jac": self.jac, "bounds": self.bounds}
        return {**keywords, "constraints": list(self.constraints)}

    def for_system(self) -> dict[str, Any]:
        """The keywords of ``solve_box_system`` and of ``scipy.optimize.least_squares``."""
        (F,) = self.constraints
        return {"fun": F["fun"], "x0": self.start, "jac": F["jac"], "bounds": self.bounds}


def program_start(
    fun: Any, x0: Any, args: Any, jac: Any, bounds: Any, constraints: Any, **how: Any
) -> Point:
    x0 = checks.vector("x0", x0)
    box = checks.bounds(bounds, x0.size, pairs=True)
    x0, objective = clip(x0, *box), _function(fun, jac, args, None)
    rows = [_constraint(f"constraints[{i}] ", c, x0) for i, c in enumerate(as_list(constraints))]
    return _first_point(objective, rows, x0, box, **how)


def system_start(fun: Any, x0: Any, jac: Any, bounds: Any, args: Any, *, scaled: bool) -> Point:
    x0 = checks.vector("x0", x0)
    box = checks.bounds(bounds, x0.size, pairs=False)
    F = _function(fun, jac, args, x0 := clip(x0, *box))
    if F.size == 0:
        raise ValueError("fun returned an empty array")
    return _first_point(None, [(F, np.zeros(F.size), np.zeros(F.size))], x0, box, scaled)


def _function(fun: Any, jac: Any, args: Any, x0: Array | None, owner: str = "") -> Function:
    """Bind ``args``, and learn the number of values at ``x0`` (None for the objective)."""
    if not callable(fun):
        raise ValueError(f"{owner}fun must be callable, not {type(fun).__name__}")
    args = args if isinstance(args, tuple) else (args,)
    value, derivative = (lambda x: fun(x, *args)) if args else fun, None
    if jac is True:
        value, derivative = _split(value, owner)
    elif callable(jac):
        derivative = (lambda x: jac(x, *args)) if args else jac
    elif jac is not None:
        checks.choice(f"{owner}jac, if not callable,", jac, (False, "2-point", "3-point", "cs"))
    if x0 is None:
        return Function(value, derivative)
    values = real(f"{owner}fun", value(x0.copy())).ravel()
    return Function(value, derivative, owner, values.size, known=(x0, values))


def _split(both: Formula, owner: str) -> tuple[Formula, Formula]:
    """Two functions from one that returns (value, derivative), called once per point."""

    @lru_cache(1)
    def pair(x: bytes) -> Any:
        if not isinstance(given := both(np.frombuffer(x).copy()), tuple | list) or len(given) != 2:
            raise ValueError(f"with jac=True, {owner}fun must return (value, derivative)")
        return given

    return (lambda x: pair(x.tobytes())[0]), (lambda x: pair(x.tobytes())[1])


def as_list(constraints: Any) -> list[Any]:
    if isinstance(constraints, Mapping) or not isinstance(constraints, Iterable):
        return [] if constraints is None else [constraints]
    return list(constraints)


def _constraint(name: str, given: Any, x0: Array) -> Rows:
    if isinstance(given, LinearConstraint):
        A = checks.matrix(f"{name}A", given.A)
        if A.shape[1] != x0.size:
            raise ValueError(f"{name}A must have {x0.size} columns, but has {A.shape[1]}")
        c, low, high = Function(A.dot, lambda _: A, name, A.shape[0]), given.lb, given.ub
    elif isinstance(given, NonlinearConstraint):
        c, low, high = _function(given.fun, given.jac, (), x0, name), given.lb, given.ub
    elif isinstance(given, Mapping):
        for key in given:
            checks.choice(f"a key of {name.strip()}", key, ("type", "fun", "jac", "args"))
        kind = checks.choice(f"{name}type", str(given.get("type")).lower(), ("eq", "ineq"))
        args = tuple(args) if isinstance(args := given.get("args", ()), list) else args
        c = _function(given.get("fun"), given.get("jac"), args, x0, name)
        return c, np.zeros(c.size), np.full(c.size, 0.0 if kind == "eq" else np.inf)
    else:
        forms = "a dict, a LinearConstraint or a NonlinearConstraint"
        raise ValueError(f"{name}must be {forms}, not {type(given).__name__}")
    return c, *checks.interval(f"{name}limits", low, high, c.size)


def _first_point(
    f: Function | None, rows: list[Rows], x0: Array, box: Any, scaled: bool, eps: Any = None
) -> Point:
    """The start, moved slightly inward if the functions are singular on the boundary."""
    low, high = box
    typical = np.minimum(np.maximum(np.abs(x0), 1.0), np.where(low < high, high - low, 1.0))
    # A variable that is fixed at zero must not add to the lengths of the constraints' gradients.
    sizes = np.where(low < high, typical, np.abs(x0) + 1e-30) if scaled else np.ones(x0.size)
    lower, upper = map(np.concatenate, zip(box, *(row[1:] for row in rows), strict=True))
    problem = Problem(f, [row[0] for row in rows], lower, upper, sizes)
    problem.visited = np.abs(x0) / problem.scale
    if eps is not None:
        steps = checks.vector("eps", eps, 1 if np.size(eps) == 1 else x0.size)
        checks.positive("eps", steps.min())
        problem.eps, problem.rough = steps, False
    # Units in which the variables look like 1 were probably chosen with care, and are trusted more.
    ordinary = typical.min() > 1e-4 and typical.max() < 1e6
    for margin in (0.0, 0.01 * np.minimum(typical, high - low)):
        point = Point(problem, clip(x0, low + margin, high - margin) / problem.scale)
        if (finite := all_finite(point.values)) and scaled:
            point = recentred(point) or rescaled(point, allowed=1e4 if ordinary else 4.0) or point
        if finite and all_finite(point.row_norms):
            point.problem.first_terms = np.abs(point.violation) + point.slopes
            return point
    owners = ["", *(c.owner for c in problem.constraints for _ in range(c.size))]
    what, values = ("jac", np.append(0, point.row_norms)) if finite else ("fun", point.values)
    raise ValueError(f"{owners[np.isfinite(values).argmin()]}{what} is NaN or infinite at x0")
