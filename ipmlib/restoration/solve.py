"""The two public solvers: their arguments, their loops' endings and their results."""

import functools
import inspect
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ipmlib import checks
from ipmlib.restoration.default import Run
from ipmlib.restoration.dogleg import dogleg_steps
from ipmlib.restoration.gauss_newton import Steps, system_steps
from ipmlib.restoration.model import Point, norm
from ipmlib.restoration.program import as_list, program_start, system_start
from ipmlib.restoration.spectral import Spectral, Tangent
from ipmlib.restoration.status import holds, is_root, kkt_error, unit_of, unrestored
from ipmlib.result import Callback, History, Status

# The options that users of SLSQP and trust-constr bring along.
HONOURED = ("ftol", "gtol", "eps", "disp", "verbose")
UNUSED = (
    *("iprint", "finite_diff_rel_step", "workers", "xtol", "barrier_tol"),
    *("sparse_jacobian", "factorization_method", "initial_tr_radius", "initial_constr_penalty"),
    *("initial_barrier_parameter", "initial_barrier_tolerance"),
)


@checks.known_options
def solve_box_system(
    fun: Callable[..., Any],
    x0: Any,
    jac: Any = None,
    bounds: Any = None,
    *,
    args: Any = (),
    method: str = "auto",
    tol: float = 1e-8,
    maxiter: int = 5000,
    callback: Callback | None = None,
) -> OptimizeResult:
    """Solve F(x) = 0 with lower ≤ x ≤ upper, for any number of equations and unknowns.

    Parameters
    ----------
    fun, x0, args
        ``fun(x, *args)`` returns F(x), and is never called outside the box. x0 is moved into it.
    jac : callable or True, optional
        The Jacobian, dense or sparse. True means that ``fun`` returns (F, Jacobian).
        Finite differences stand in for a missing one.
    bounds : (lower, upper) or scipy.optimize.Bounds, optional
        Numbers or vectors; None and ±inf mean no bound.
    method : {"auto", "dogleg"}
        "auto" takes damped minimum-norm Gauss–Newton steps within the box, and restarts
        from local minima of ‖F‖. "dogleg" is the published trust-region Algorithm 3.3.
    tol : float
        Success means ‖F(x)‖₂ ≤ tol. "auto" also wants F small beside its own terms and the
        last step small beside x, and excuses what is only rounding in large terms.
    maxiter, callback
        The limit on iterations, and a function that gets each one's record with ``x``. It may
        raise StopIteration.

    Returns
    -------
    OptimizeResult
        ``x`` (the best point found), ``fun`` (the vector F), ``success``, ``status``,
        ``message``, ``nit``, ``history``, the counts ``nfev`` and ``njev``, and ``steps``,
        a ``Counter`` of the kinds of step taken.
    """
    checks.choice("method", method, ("auto", "dogleg"))
    with np.errstate(all="ignore"):
        start = system_start(fun, x0, jac, bounds, args, scaled=method == "auto")
        steps = system_steps(start) if method == "auto" else dogleg_steps(start, *start.problem.box)
        return follow(start, steps, tol, maxiter, callback, published=method == "dogleg")


def follow(
    start: Point, steps: Steps, tol: float, maxiter: int, callback: Any, published: bool = True
) -> OptimizeResult:
    """Take a system solver's steps up to a root. The ``published`` test is ‖F‖ ≤ tol alone."""
    tol, maxiter = checks.positive("tol", tol), checks.integer("maxiter", maxiter)
    history, status, message = History(callback), Status.OPTIMAL, ""
    best = behind = point = start
    lingering, each, counts = 0, tol / start.c.size**0.5, start.problem.counts
    while status == Status.OPTIMAL:
        lingering += (small := norm(point.c) <= tol)  # at a singular root, steps may stay long
        root = small and (published or is_root(point, behind, tol))
        if root or (lingering > 100 and holds(point, each)):
            best = point
            break
        if len(history.records) >= maxiter:
            status = Status.ITERATION_LIMIT
        elif step := next(steps, None):
            behind, (point, record) = point, step
            best = min(best, point, key=lambda p: norm(p.c))
            if history.add(point.user_x, residual=norm(point.c), **record):
                status = Status.INTERRUPTED
        elif not published and (settled := [p for p in (best, point) if holds(p, each)]):
            best = settled[0]
            break
        else:
            status, message = unrestored(best, "equations", published=published)
    message = "Solved: ‖F(x)‖ is within the tolerance." if status == Status.OPTIMAL else message
    work = {"nfev": counts["constr_nfev"], "njev": counts["constr_njev"]}
    kinds = Counter(record["step"] for record in history.records)
    return history.result(best.user_x, best.c, status, message, **work, steps=kinds)


def _takes_options(solver: Callable[..., OptimizeResult]) -> Callable[..., OptimizeResult]:
    """Turn ``options={...}`` into keywords, as ``minimize`` does, and refuse unknown ones."""
    valid = [*list(inspect.signature(solver).parameters)[:-1], *HONOURED]

    @functools.wraps(solver)
    def unpacked(*args: Any, options: Any = None, **keywords: Any) -> OptimizeResult:
        if not isinstance(options := {} if options is None else options, Mapping):
            raise ValueError(f"options must be a dict or None, not {type(options).__name__}")
        for name in (*options, *keywords):
            if name in options and name in keywords:
                raise ValueError(f"{name} is given both as an argument and in options")
            if name not in valid and name not in UNUSED:
                takes = f"{solver.__name__} takes {', '.join(valid)}"
                raise ValueError(f"unknown option {name!r}; {takes}")
        return solver(*args, **keywords, **options)

    return unpacked


def _with_record(callback: Any) -> Any:
    """Serve ``callback(xk)`` and trust-constr's ``callback(xk, state)``. Others get the record."""
    try:
        parameters = inspect.signature(callback).parameters
    except (TypeError, ValueError):
        return callback
    if list(parameters) in (["x"], ["xk"]):
        return lambda record: callback(record.x)

    def stop_if_true(record: Any) -> None:
        if callback(record.x, record):
            raise StopIteration

    positional = [p for p in parameters.values() if p.kind <= p.POSITIONAL_OR_KEYWORD]
    return stop_if_true if sum(p.default is p.empty for p in positional) == 2 else callback


def _honour(options: dict[str, Any], tol: float | None, unkept: list[Any]) -> float:
    """The tolerance. Options, and any ``keep_feasible``, that have no effect raise a warning."""
    given = {name: value for name, value in options.items() if value is not None}
    if any(np.count_nonzero(getattr(limit, "keep_feasible", False)) for limit in unkept):
        given["keep_feasible"] = True
    if unused := [name for name in given if name not in HONOURED]:
        checks.warn(f"inexact_restoration does not use {', '.join(unused)}")
    if "gtol" in given:  # as in scipy, a method's own tolerance overrides the general one
        return checks.positive("gtol", given["gtol"])
    if "ftol" in given:  # at tol = 1e-8 a smooth minimum has f to its last digits
        return max(checks.positive("ftol", given["ftol"]), 1e-8)
    return 1e-6 if tol is None else checks.positive("tol", tol)


@_takes_options
def inexact_restoration(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    *,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    method: str | Spectral = "auto",
    k_trial: int | str = 0,
    reading: str = "plain",
    projection: str | Tangent = "exact",
    tol: float | None = None,
    maxiter: int | None = None,
    callback: Callback | None = None,
    **options: Any,
) -> OptimizeResult:
    """Minimise f(x) under bounds and nonlinear constraints, by inexact restoration.

    Call it directly, or as ``scipy.optimize.minimize(..., method=inexact_restoration)``,
    where ``method``, ``k_trial`` and ``maxiter`` go in ``options``.

    Parameters
    ----------
    fun, x0, args, jac, bounds, constraints
        As in ``scipy.optimize.minimize``. Constraints are dicts, ``LinearConstraint`` or
        ``NonlinearConstraint`` objects, with dense or sparse Jacobians. Finite differences
        stand in for missing derivatives. Under "auto" nothing is evaluated outside the
        bounds, and a NaN at a trial point shortens the step.
    method : {"auto", "spectral"}
        Quasi-Newton tangent steps on the Lagrangian, or the published Algorithm 2.1.
    k_trial : int, "round(eta)" or "max(10,round(eta))"
        For "spectral": the limit on repeated tangent steps (Algorithm 2.2).
    reading, projection
        For "spectral": "plain", "stated" or "recovered", as ``restoration.spectral.Spectral``
        explains; and "exact", "differences" or a ``restoration.spectral.Tangent`` of your own.
    tol, maxiter
        The bound on ``optimality`` and ``maxcv`` (1e-6), and on iterations (3000; "spectral" 500).
    callback : callable, optional
        Gets each iteration's record with ``x``, or only the point if its parameter is
        named ``x`` or ``xk``, or both if it takes two. It may raise StopIteration.
    ftol, gtol, eps, disp, verbose
        As for SLSQP and trust-constr: the first two set ``tol``, ``eps`` is the step for
        differences, and the others print the outcome. Their other options, ``hess`` and ``hessp``
        raise a warning. Any keyword may be given in ``options={...}``, as for ``minimize``.

    Returns
    -------
    OptimizeResult
        ``x``, ``fun``, ``success``, ``status``, ``message``, ``nit`` and ``history``;
        ``maxcv``, the largest constraint violation; ``optimality``, the relative error in
        the KKT conditions; ``jac``, ``multipliers`` (one per constraint value, in order) and
        ``bound_multipliers``, with jac = Jᵀ·multipliers + bound_multipliers at a solution;
        and the counts ``nfev``, ``njev``, ``constr_nfev`` and ``constr_njev``. "spectral"
        adds ``stop_code`` and ``inner_iterations``.
    """
    spectral = method if isinstance(method, Spectral) else None  # as the studies set it up
    if spectral is None and checks.choice("method", method, ("auto", "spectral")) == "spectral":
        spectral = Spectral(k_trial, reading=reading, projection=projection)
    elif (k_trial, reading, projection) != (0, "plain", "exact"):
        raise ValueError("reading, projection or k_trial applies only to method='spectral'")
    constraints = as_list(constraints)
    unkept = [*constraints, bounds] if spectral else constraints
    tol = _honour({"hess": hess, "hessp": hessp, **options}, tol, unkept)
    maxiter = (500 if spectral else 3000) if maxiter is None else checks.integer("maxiter", maxiter)
    history, eps = History(_with_record(callback)), options.get("eps")
    with np.errstate(all="ignore"):
        start = program_start(fun, x0, args, jac, bounds, constraints, scaled=not spectral, eps=eps)
        run = start, tol, maxiter, history
        end = spectral.minimise(*run) if spectral else Run(*run).minimise()
        y, scale, error = end.point, end.point.problem.scale, end.optimality
        if np.isnan(error) and holds(y, tol):
            error = kkt_error(y, end.multipliers, unit_of(y, abs(y.f - start.f)))
        result = history.result(y.user_x, y.f, end.status, end.message)
        result.update(start.problem.counts, maxcv=float(y.maxcv), optimality=float(error))
        result.update(jac=y.gradient / scale, multipliers=0.0 - end.multipliers)
        result.bound_multipliers = y.bound_multipliers(y.slope(end.multipliers)) / scale + 0.0
    if spectral:
        result.update(stop_code=int(spectral.stop), inner_iterations=spectral.inner_iterations)
    if options.get("disp") or options.get("verbose"):
        counts = f"{result.nit} iterations, {result.nfev} values and {result.njev} gradients"
        print(f"{result.message}\nf = {result.fun:.10g}, maxcv = {result.maxcv:.2g}; {counts}.")
    return result
