"""One run of one method on a test problem: a row of the thesis's tables.

The long runs depend on this file and on what it imports, so an edit here makes them stale.
"""

import functools
from typing import Any

import numpy as np
from numpy.linalg import norm
from scipy import optimize, sparse

from ipmlib.linalg.pcg import Splitting
from ipmlib.problems.folding import folded
from ipmlib.problems.inverse import add_noise, inverse_problem
from ipmlib.result import Array, Callback, History, Status
from ipmlib.studies import stopwatch
from ipmlib.tikhonov.default import Default
from ipmlib.tikhonov.iteration import Task, certify
from ipmlib.tikhonov.published import READINGS, Published
from ipmlib.tikhonov.solve import solve_with
from ipmlib.tikhonov.svd import Filters, LowRank
from ipmlib.tikhonov.systems import normal_product
from ipmlib.workbook.worker import case, stop_when_spent

TAU = 5e-3  # Section 6.2
Row = dict[str, Any]


def relative(estimate: Array, truth: Array) -> Any:
    return norm(estimate - truth, axis=-1) / norm(truth)


@functools.cache
def load_kernels() -> None:
    """So that no case is timed doing it."""
    for name, size in [("blur", 30), ("prtomo", 4)]:
        for method in ("auto", "MPCFCC"):
            timed(*inverse_problem(name, size)[:2], method, maxiter=1)
    normal_product(np.zeros((1001, 1001)), np.zeros(1001), np.zeros(1001))


def timed(
    A: Any,
    b: Array,
    method: str,
    tau: Any = TAU,
    maxiter: int | None = None,
    tol: float = 1e-8,
    observe: Callback | None = None,
    **settings: Any,
) -> optimize.OptimizeResult:
    """Run a method within the case's budget; ``settings`` are those of ``Published``."""
    solver = Default(A) if method == "auto" else Published(A, method, **settings)
    task = Task(b, tau, tol, maxiter, History(observe), _late)
    with np.errstate(all="ignore"):
        result, seconds = stopwatch.timed(lambda: solve_with(solver, task))
    result.solver, result.time_s = solver, seconds
    return result


def _late() -> bool:
    try:
        stop_when_spent()
    except StopIteration:
        return True
    return False


@case("tikhonov.solve")
def solve(
    problem: str,
    size: int,
    noise_level: float,
    method: str,
    keep: bool = False,
    trace: bool = False,
    fold: bool = False,
    low_rank: bool = False,
    **options: Any,
) -> Row:
    """One row of a table, with the noise of seed 0. ``options`` are those of ``timed``.

    ``trace`` adds each iterate's error, gap and CG steps, and ``keep`` the solution too.
    ``fold`` and ``low_rank`` are shortcuts, after which the gap is still that of the true A.
    """
    A, clean, truth = inverse_problem(problem, size)
    b, errors = add_noise(clean, noise_level, 0), []
    quick = folded(A) if fold else LowRank(A) if low_rank else A

    def observe(iterate: Any) -> None:
        errors.append(relative(iterate.x, truth))

    load_kernels()
    if method == "SVD":
        (x, corner), seconds = stopwatch.timed(lambda: Filters(quick, True).at_corner(b))
        row: Row = {"time_s": seconds, "corner": corner}
    else:
        result = timed(quick, b, method, observe=observe, **options)
        x, row = result.x, _summary(A, b, result)
        if keep or trace:
            row["steps"] = [record["cg_iterations"] for record in result.history]
            row |= {"errors": errors, "gaps": [record["gap"] for record in result.history]}
    row |= {"m": len(b), "n": len(x), "error_x": relative(x, truth)}
    row |= {"residual": relative(A @ x, clean), "noisy_residual": relative(A @ x, b)}
    return row | ({"x": np.round(x, 3)} if keep else {})


@case("tikhonov.recovered")
def recovered(problem: str, size: int, noise_level: float, method: str, **changes: Any) -> Row:
    """As ``solve``, in the recovered reading but for ``changes``."""
    return solve(problem, size, noise_level, method, **READINGS["recovered"] | changes)


def _summary(A: Any, b: Array, result: optimize.OptimizeResult) -> Row:
    found = certify(A, b, result.tau, result.x, result.dual)
    row = {key: result[key] for key in ("cg_iterations", "time_s", "linear_solver")}
    row |= {"iterations": result.nit, "fun": found.fun, "gap": found.gap}
    row["converged"] = result.status in (Status.OPTIMAL, Status.STOPPED_EARLY)
    if isinstance(result.solver, Published):
        system = result.solver.system
        chosen = np.sum(system.factor.rows < len(b)) if isinstance(system.factor, Splitting) else 0
        row |= {"stop": result.solver.ending, "start_steps": system.start_steps}
        row |= {"factorisations": system.factorisations, "rows_of_a": int(chosen)}
        row["operations"] = _operations(A, system, result)
    return row


def _operations(A: Any, system: Any, result: optimize.OptimizeResult) -> float:
    """A model of a run's arithmetic without shortcuts; every factor is as large as the last."""
    (m, n), nonzeros = A.shape, float(A.nnz if sparse.issparse(A) else A.size)
    products = 4 * nonzeros * (result.cg_iterations + 2 * result.nit)
    if system.factor is None:
        return products
    entries = float(system.factor.entries)
    if isinstance(system.factor, Splitting):
        building = entries**2 / n * (m + n) / n
    else:
        building = entries**2 / n + nonzeros**2 / m  # the second term forms AᵀΘA
    solves = 4 * entries * (result.cg_iterations - system.start_steps)
    return products + solves + system.factorisations * building
