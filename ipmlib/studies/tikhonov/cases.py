"""The cheaper cases of notebook 05. A size is the order of A, or an image's side."""

import warnings
from inspect import signature
from typing import Any

import numpy as np
from numpy.linalg import norm
from scipy import optimize

from ipmlib import checks
from ipmlib.problems.inverse import CURVES, add_noise, inverse_problem
from ipmlib.result import Array, History
from ipmlib.studies import stopwatch
from ipmlib.studies.tikhonov.runs import TAU, Row, load_kernels, recovered, relative, solve, timed
from ipmlib.tikhonov import published
from ipmlib.tikhonov.default import Default
from ipmlib.tikhonov.iteration import Task, certify, iterates
from ipmlib.tikhonov.solve import solve_with
from ipmlib.tikhonov.svd import Filters, LowRank, l_curve_corner
from ipmlib.workbook.worker import case, stop_when_spent


@case("tikhonov.varied")
def varied(preconditioner: published.Preconditioner | None = None, **options: Any) -> Row:
    """As ``recovered``, for a reader's own step or settings. An unknown name is refused."""
    known = {name for f in (solve, timed, published.Published) for name in signature(f).parameters}
    valid = sorted(known - {"A", "b", "observe", "options", "settings"})
    for name in options:
        checks.choice("each option", name, valid)
    return recovered(preconditioner=preconditioner, **options)


@case("tikhonov.over_seeds")
def over_seeds(
    problem: str, size: int, noise_level: float, seeds: int, tau: float = TAU, quick: bool = False
) -> Row:
    """The least, median and greatest error and residual of the optimum, over draws of noise.

    ``quick`` takes the shortcut of low rank, and keeps every draw's values.
    """
    A, clean, truth = inverse_problem(problem, size)
    solver = Default(LowRank(A) if quick else A)
    row: Row = {}
    noisy = (add_noise(clean, noise_level, seed) for seed in range(seeds))
    results = [solve_with(solver, Task(b, tau, history=History(stop_when_spent))) for b in noisy]
    X = np.array([result.x for result in results if result.success])
    if not len(X):
        return {"certified": 0}
    for name, draws in [("error_x", relative(X, truth)), ("residual", relative(X @ A.T, clean))]:
        ends = {"low": draws.min(), "median": np.median(draws), "high": draws.max()}
        row |= {f"{name}_{end}": value for end, value in ends.items()}
        row |= {f"{name}_draws": draws} if quick else {}
    return row | {"certified": len(X)}


@case("tikhonov.shape")
def shape(problem: str, size: int) -> Row:
    m, n = (size, size) if problem in CURVES else inverse_problem(problem, size)[0].shape
    return {"m": m, "n": n}


@case("tikhonov.hilbert_example")
def hilbert_example() -> Row:
    """Sections 2.2.2 and 2.2.3: no noise, and order 100."""
    A, b, truth = inverse_problem("hilbert", 100)
    filters, alphas = Filters(A), np.geomspace(1e-18, 1, 181)
    solutions = np.array([filters.tikhonov(b, alpha) for alpha in alphas])
    # Formed from x, the residual has the floor of rounding error that makes this curve an L.
    misfits, norms = norm(solutions @ A.T - b, axis=1), norm(solutions, axis=1)
    corner = alphas[misfits <= 2 * misfits[alphas < 1e-13].max()].max()  # where the floor ends
    rows = {"no filter": filters.truncated(b, 0)}
    rows["truncated at ζ = 1e-5"] = filters.truncated(b, 1e-5)
    rows["Tikhonov, α = 1e-11"] = filters.tikhonov(b, 1e-11)
    rows["Tikhonov, at our corner"] = filters.tikhonov(b, corner)
    return {
        "solution": list(rows),
        "error": [norm(x - truth) for x in rows.values()],
        "residual": [norm(b - A @ x) for x in rows.values()],
        "corner": corner,
        "curve": [alphas, misfits, norms, norm(solutions - truth, axis=1)],
    }


@case("tikhonov.rows_of_a_chosen")
def rows_of_a_chosen(problem: str, size: int, identity_scale: float = 1.0) -> Row:
    """How many of the n pivots of an LU factorisation of [A; identity_scale·I] are rows of A."""
    A = inverse_problem(problem, size)[0]
    chosen = int(np.sum(published.split(A, identity_scale).rows < A.shape[0]))
    return {"n": A.shape[1], "largest": abs(A).max(), "chosen": chosen}


@case("tikhonov.spectra")
def spectra(problem: str, size: int, noise_level: float, iteration: int, **settings: Any) -> Row:
    """Eigenvalues of AᵀΘA + τI at one predictor-corrector iterate, under each preconditioner."""
    A, b, _ = inverse_problem(problem, size, noise_level=noise_level)
    row: Row = {}
    for method in ("MPCFCC", "MPCLU", "weighted"):
        system = published.Preconditioned(published.Published(A, method, **settings))
        steps = iterates(system, b, TAU)
        for _ in range(iteration + 1):
            next(steps)
        M = np.array([system.multiply(unit) for unit in np.eye(A.shape[1])])
        assert system.precondition is not None
        values = np.linalg.eigvals([system.precondition(column) for column in M]).real
        row |= {"none": np.linalg.eigvalsh(M), system.name: np.sort(values)}
    return row


@case("tikhonov.choose_tau")
def choose_tau(problem: str, noise_level: float, outliers: float, seed: int) -> Row:
    """The error of each rule for τ, and the best that any τ, or any α of least squares, gives."""
    A, clean, truth = inverse_problem(problem, 256)
    b, solver = add_noise(clean, noise_level, seed, outliers), Default(A)
    noise = np.abs(b - clean).sum()
    ways: list[Any] = [("quasi-optimality", "auto", None), ("discrepancy", "auto", noise)]
    ways += [("discrepancy, 5% high", "auto", 1.05 * noise), ("τ = 5e-3", TAU, None)]
    with warnings.catch_warnings(action="ignore"):  # of a doubtful τ: the errors are the test
        rules = {name: solve_with(solver, Task(b, tau), bound).x for name, tau, bound in ways}
        taus = np.logspace(-7, 3, 41)
        X = np.array([solve_with(solver, Task(b, tau, 1e-6)).x for tau in taus])
        rules["L-curve"] = X[l_curve_corner(norm(b - X @ A.T, 1, axis=1), norm(X, axis=1))[0]]
    filters = Filters(A)
    squares = np.array([filters.tikhonov(b, alpha) for alpha in np.logspace(-7, 2, 73)])
    best = {"best L1": relative(X, truth).min(), "best L2": relative(squares, truth).min()}
    return best | {name: relative(x, truth) for name, x in rules.items()}


@case("tikhonov.restore")
def restore(problem: str, size: int, noise_level: float, outliers: float) -> Row:
    """Our automatic L1 solution, beside the best least-squares one that hindsight can pick."""
    A, clean, truth = inverse_problem(problem, size)
    b, filters = add_noise(clean, noise_level, 0, outliers), Filters(A)
    squares = np.array([filters.tikhonov(b, alpha) for alpha in filters.alphas()])
    with warnings.catch_warnings(action="ignore", category=optimize.OptimizeWarning):
        ours = timed(A, b, "auto", "auto").x
    return {"b": b, "truth": truth, "L1": ours, "L2": squares[relative(squares, truth).argmin()]}


@case("tikhonov.peer")
def peer(problem: str, size: int, noise_level: float, solver: str) -> Row:
    """Minimise ‖Aᵀy‖²/(2τ) − bᵀy over |y| ≤ 1 with a general solver; then x = Aᵀy/τ."""
    A, b, _ = inverse_problem(problem, size, noise_level=noise_level)
    load_kernels()
    if solver == "ipmlib":
        result = timed(A, b, "auto")
        return {"n": size, "time_s": result.time_s, "gap": result.gap}
    import cvxopt

    m = len(b)

    def by_cvxopt() -> Array:
        box = cvxopt.spmatrix([1.0] * m + [-1.0] * m, range(2 * m), [*range(m)] * 2)
        data = cvxopt.matrix(A @ A.T / TAU), cvxopt.matrix(-b), box, cvxopt.matrix(1.0, (2 * m, 1))
        options = {"show_progress": False, "abstol": 0.0, "reltol": 1e-9}
        return np.array(cvxopt.solvers.qp(*data, options=options)["x"]).ravel()

    def dual(y: Array) -> tuple[float, Array]:
        x = A.T @ y / TAU
        return TAU / 2 * (x @ x) - b @ y, A @ x - b

    def by_scipy() -> Array:
        limits, bounds = {"ftol": 0, "gtol": 0, "maxiter": 2000}, [(-1, 1)] * m
        return optimize.minimize(dual, np.zeros(m), jac=True, bounds=bounds, options=limits).x

    y, seconds = stopwatch.timed(by_cvxopt if solver == "CVXOPT" else by_scipy)
    return {"n": size, "time_s": seconds, "gap": certify(A, b, TAU, A.T @ y / TAU, y).gap}
