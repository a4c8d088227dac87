"""``solve_lp`` and ``linprog``: check the arguments, run a method, and word its result."""

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeResult

from ipmlib import checks
from ipmlib.linear.default import Search
from ipmlib.linear.interior import Variant
from ipmlib.linear.model import Errors, LinearProgram, as_minimisation, constraint_matrix, crossed
from ipmlib.linear.newton import ContinuedDirection, continued_direction
from ipmlib.linear.rules import PCxRules
from ipmlib.result import Callback, History, Status

METHODS = {
    "auto": Variant(centrality=True),
    "affine": Variant(corrector=False),
    "mehrotra": Variant(),
    "continued": Variant(window=range(6, 9)),
    "continued-guarded": Variant(window=range(1, 2**62), guarded=True),
    "gondzio": Variant(centrality=True),
}
# These stop where PCx would, which may be short of tol.
PCX_METHODS = {
    "pcx": Variant(rules=PCxRules()),
    "pcx-continued": Variant(rules=PCxRules(), window=range(6, 9), direction=continued_direction),
}
_SCIPY_METHODS = ("highs", "highs-ds", "highs-ipm", "interior-point", "revised simplex", "simplex")


@checks.known_options
def solve_lp(
    model: LinearProgram,
    *,
    method: str = "auto",
    tol: float = 1e-8,
    maxiter: int = 500,
    callback: Callback | None = None,
    presolve: bool = True,
    window: tuple[int, int] | None = None,
    direction: ContinuedDirection | None = None,
    time_limit: float | None = None,
    disp: bool = False,
) -> OptimizeResult:
    """Solve a linear program, such as ``read_mps`` returns, by an interior-point method.

    ``method`` is ``"auto"``, the dependable one, or one as published: ``"affine"`` scaling;
    ``"mehrotra"``'s predictor-corrector; that with ``"gondzio"``'s correctors, ``"continued"`` or
    ``"continued-guarded"``; or ``"pcx"`` and ``"pcx-continued"``, under PCx's rules. The continued
    ones take a ``window``, the first and last iteration to continue, counted from 1; and a
    ``direction`` of your own, as a function of a ``newton.Blocked`` step.

    It stops when the relative gap and the scaled residuals reach ``tol``, with every row and column
    of ``model`` within 100·tol; or after ``maxiter`` factorisations; or at the first iteration past
    ``time_limit`` seconds, which cover certificates too. ``presolve`` lets HiGHS reduce the model
    first. ``disp`` prints each iteration, and ``callback`` gets its record and ``x``.

    The result's ``status`` is 0 optimal, 1 iteration or time limit, 2 infeasible, 3 unbounded,
    4 stalled, 5 PCx's stop was met short of ``tol``, or 99 the callback raised ``StopIteration``.
    ``x`` and ``fun`` are in the model's variables and sense, and None if there is no point to show.
    ``row_dual`` and ``column_dual`` are the derivatives of ``fun`` with respect to the active
    bounds. ``primal_residual``, ``dual_residual`` and ``gap`` are measured on ``model``.
    ``certificate`` holds row multipliers that prove infeasibility, or a direction along which the
    objective improves for ever.
    """
    seconds = np.inf if time_limit is None else checks.number("time_limit", time_limit, 0)
    deadline, variant = time.monotonic() + seconds, _variant(method, window, direction)
    tol, maxiter = checks.number("tol", tol, 0, 1, strict=True), checks.integer("maxiter", maxiter)
    presolve = bool(checks.choice("presolve", presolve, (True, False)))
    minimisation, unit = as_minimisation(model)
    offset = checks.number("model.offset", model.offset, strict=True)
    history = (_Log if disp else History)(callback)

    fields: Any = dict.fromkeys(["x", "fun", "row_dual", "column_dual", *Errors._fields])
    limits = {"tol": tol, "maxiter": maxiter, "deadline": deadline, "presolve": presolve}
    with np.errstate(all="ignore"):
        search = Search(minimisation, unit, offset, history=history, **limits)
        runs = search.dependable if method == "auto" else search.published
        status, solution, _, proof = search.settle(runs(variant))
        if solution:
            x, y, z = search.units.given(solution)
            fields |= {"x": x, "row_dual": unit * y, "column_dual": unit * z}
            fields |= search.errors(solution)._asdict()
            fields["fun"] = unit * float(minimisation.c @ x) + offset
    fields["certificate"] = None if proof is None else proof / np.abs(proof).max()
    if status == Status.ITERATION_LIMIT and time.monotonic() >= deadline:
        fields["message"] = "The time limit was reached."
    result = history.result(status=status, **fields)
    if disp:
        print(result.message)
    return result


@checks.known_options
def linprog(
    c: Any,
    A_ub: Any = None,
    b_ub: Any = None,
    A_eq: Any = None,
    b_eq: Any = None,
    bounds: Any = (0, None),
    method: str = "auto",
    callback: Callback | None = None,
    options: Mapping[str, Any] | None = None,
    x0: Any = None,
    integrality: Any = None,
    *,
    tol: float = 1e-8,
    maxiter: int = 500,
    presolve: bool = True,
    window: tuple[int, int] | None = None,
    direction: ContinuedDirection | None = None,
    time_limit: float | None = None,
    disp: bool = False,
) -> OptimizeResult:
    """Minimise c·x subject to A_ub·x ≤ b_ub, A_eq·x = b_eq and bounds, like scipy's ``linprog``.

    ``method``, ``callback`` and the keyword-only arguments are those of ``solve_lp``; one of
    scipy's method names selects ``"auto"``, with a warning. ``options`` may hold those keywords
    too. Other options and ``x0`` are ignored with a warning, and integer variables are refused.

    The result has scipy's ``slack``, ``con``, ``ineqlin``, ``eqlin``, ``lower`` and ``upper``
    beside the fields of ``solve_lp``, whose rows are those of A_ub and then those of A_eq. There
    is no crossover: among several optima, ``x`` is usually not a vertex.
    """
    c = checks.vector("c", c)
    A_ub, A_eq = constraint_matrix("A_ub", A_ub, len(c)), constraint_matrix("A_eq", A_eq, len(c))
    b_ub = checks.vector("b_ub", [] if b_ub is None else b_ub, A_ub.shape[0])
    b_eq = checks.vector("b_eq", [] if b_eq is None else b_eq, A_eq.shape[0])
    if bounds is None or not np.array(bounds, dtype=object).size:
        bounds = (0, None)
    lower, upper = checks.bounds(bounds, len(c), pairs=True, lenient=True)
    if integrality is not None and checks.floats("integrality", integrality).any():
        raise ValueError("integrality must be all zero: only continuous problems are solved")
    if options is not None and not isinstance(options, Mapping):
        raise ValueError(f"options must be a dict, not {type(options).__name__}")

    rest = {name: value for name, value in (options or {}).items() if value is not None}
    keywords: dict[str, Any] = {"tol": tol, "maxiter": maxiter, "presolve": presolve, "disp": disp}
    keywords |= {"window": window, "direction": direction, "time_limit": time_limit}
    keywords = {name: rest.pop(name, value) for name, value in keywords.items()}
    if ignored := [*rest, *(["x0"] if x0 is not None else [])]:
        checks.warn(f"linprog ignores {', '.join(map(str, ignored))}")
    if isinstance(method, str) and method.lower() in _SCIPY_METHODS:
        checks.warn(f"method {method!r} is scipy's; using 'auto'")
        method = "auto"

    def watch(state: OptimizeResult, callback: Any = callback) -> None:
        state.update(slack=b_ub - A_ub @ state.x, con=b_eq - A_eq @ state.x)
        callback(OptimizeResult(state, phase=1, status=0, success=False, message=""))

    keywords["callback"] = watch if callable(callback) else callback
    rows = np.concatenate([np.full(len(b_ub), -np.inf), b_eq]), np.concatenate([b_ub, b_eq])
    empty = [f"the bounds of x[{k}] cross" for k in crossed(lower, upper)[:1]]
    empty += [f"row {k} has an infinite right side" for k in crossed(*rows)[:1]]
    model = LinearProgram(c, sparse.vstack([A_ub, A_eq], format="csc"), *rows, lower, upper)
    if empty:  # scipy gives a status here; the contradiction 0·x = 1 yields all its fields
        model = LinearProgram(c[:1], sparse.csc_array((1, 1)), *np.ones((4, 1)))
    result = solve_lp(model, method=method, **keywords)
    if empty and result.status == Status.INFEASIBLE:
        result.update(certificate=None, message=f"The problem is infeasible: {empty[0]}.")

    for name in ("ineqlin", "eqlin", "lower", "upper"):
        result[name] = OptimizeResult(residual=None, marginals=None)
    if (x := result.x) is not None:
        result.ineqlin.update(residual=b_ub - A_ub @ x, marginals=result.row_dual[: len(b_ub)])
        result.eqlin.update(residual=b_eq - A_eq @ x, marginals=result.row_dual[len(b_ub) :])
        result.lower.update(residual=x - lower, marginals=np.maximum(result.column_dual, 0))
        result.upper.update(residual=upper - x, marginals=np.minimum(result.column_dual, 0))
    result.update(slack=result.ineqlin.residual, con=result.eqlin.residual)
    return result


class _Log(History):
    def add(self, x: Any, **record: Any) -> bool:
        nit, fun, gap = len(self.records) + 1, record["fun"], record["gap"]
        print(f"{nit:4d}  objective {fun: .9e}  gap {gap:.1e}", flush=True)
        return super().add(x, **record)


def _variant(method: str, window: Any, direction: Any) -> Variant:
    methods = METHODS | PCX_METHODS
    variant = methods[checks.choice("method", method, methods)]
    if not variant.window and (window is not None or direction is not None):
        name = "direction" if window is None else "window"
        raise ValueError(f"{name} applies only to the continued methods, not to {method!r}")
    if direction is not None and not callable(direction):
        raise ValueError(f"direction must be callable or None, not {type(direction).__name__}")
    if window is not None:
        if not isinstance(window, tuple | list | np.ndarray) or len(window) != 2:
            raise ValueError(f"window must be a pair (first, last), not {window!r}")
        first = checks.integer("window[0]", window[0], 1)
        last = checks.integer("window[1]", window[1], first)
        variant = replace(variant, window=range(first, last + 1))
    return replace(variant, direction=direction or variant.direction)
