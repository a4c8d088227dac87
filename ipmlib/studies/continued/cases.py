"""Notebook 03's problems, its cases under the library's own rules, and its picture's method."""

import functools
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from ipmlib import checks
from ipmlib.linalg.pcg import ControlledCholesky, Splitting, next_eta, pcg
from ipmlib.linear.interior import Variant, attempt
from ipmlib.linear.model import as_minimisation
from ipmlib.linear.newton import NormalEquations
from ipmlib.linear.solve import METHODS, solve_lp
from ipmlib.linear.standard import to_highs
from ipmlib.problems import downloads
from ipmlib.problems.lp_families import collection, load
from ipmlib.result import Array, Callback, History, Status
from ipmlib.studies.continued.emulation import MOST_ITERATIONS, compile_loop, step_lengths
from ipmlib.workbook.worker import case, stop_when_spent

_LARGEST_ETA = 50
GIANTS = ["kra30a", "kra30b", "ste36a", "ste36b", "ste36c"]
WINDOWS = {"IC-I": (1, 5), "IC-II": (5, 10), "IC-III": (1, 10), "IC-IV": (6, 8)}
# Under the library's own rules, whatever their names: stored cases are found by these.
VARIANTS = {
    "PCx": METHODS["mehrotra"],
    **{name: Variant(window=range(first, last + 1)) for name, (first, last) in WINDOWS.items()},
    "always": Variant(window=range(1, MOST_ITERATIONS + 1)),
    "guarded": METHODS["continued-guarded"],
    "Gondzio": METHODS["gondzio"],
    "PCx, fixed τ": Variant(tau=0.9995),
    "IC-IV, fixed τ": Variant(window=range(6, 9), tau=0.9995),
}


def netlib(but: list[str]) -> list[str]:
    rows = downloads.manifest("lp").items()
    return [name for name, row in rows if row["collection"] == "netlib" and name not in but]


def giants(names: list[str]) -> list[str]:
    return [checks.choice("each of giants", name, GIANTS) for name in names if name]


def generated(*sizes: int) -> list[str]:
    multiples = {"staircase": 3, "flow": 5, "mixed": 20, "assignment": 1}
    return [f"{family} {k * size}" for family, k in multiples.items() for size in sizes]


def available(problem: str) -> bool:
    source = collection(problem)
    return source is not None and not downloads.why_unavailable(source, problem)


def optimum(problem: str) -> float:
    """HiGHS's optimal value: from a manifest, which may lack it (NaN), or else by its simplex."""
    if source := collection(problem):
        entry = downloads.manifest(source)[problem]
        return float(entry["objective" if source == "lp" else "lp_objective"] or "nan")
    highs = to_highs(load(problem))
    highs.run()
    return float(highs.getInfo().objective_function_value)


@case("linear.run")
def run(problem: str, variant: str) -> dict[str, Any]:
    """One variant, with no second try; the default; or HiGHS's interior-point method."""
    if variant not in ("default", "HiGHS"):
        return timed(problem, VARIANTS[variant])
    model = load(problem)
    compile_kernels()
    started = time.process_time()
    if variant == "default":
        result = solve_lp(model)
        solved, iterations, value = result.success, result.nit, result.fun
    else:
        highs = to_highs(model, solver="ipm", run_crossover="off")
        highs.run()
        solved, info = highs.getModelStatus().name == "kOptimal", highs.getInfo()
        iterations, value = info.ipm_iteration_count, info.objective_function_value
    seconds = time.process_time() - started
    return {"seconds": seconds, "solved": solved, "iterations": iterations, "objective": value}


def timed(
    problem: str,
    variant: Variant,
    equations: Callable[..., NormalEquations] = NormalEquations,
    callback: Callback = stop_when_spent,
) -> dict[str, Any]:
    """A run's counts and processor time, presolve included and reading excluded."""
    original, history = load(problem), _Records(callback)
    compile_kernels()
    started = time.process_time()
    model, unit = as_minimisation(original)
    with np.errstate(all="ignore"):
        ending = attempt(
            model, variant, history, tol=1e-8, maxiter=MOST_ITERATIONS, equations=equations
        )
    seconds, records = time.process_time() - started, history.records
    value = unit * (model.c @ ending.solution.x) + original.offset if ending.solution else None
    return {
        "seconds": seconds,
        "solved": ending.status == Status.OPTIMAL,
        "iterations": len(records),
        "solves": sum(record["solves"] for record in records),
        "objective": value,
        "gap": records[-1]["gap"] if records else None,
    } | step_lengths(records)


class _Records(History):
    """Never recovers x for the callback, since a postsolve at every iteration would be timed."""

    def add(self, x: Array | Callable[[], Array], **record: Any) -> bool:
        return super().add(np.empty(0), **record)


@functools.cache
def compile_kernels() -> None:
    """Load every kernel before anything is timed."""
    compile_loop()
    solve_lp(load("mixed 20"))


class IterativeEquations(NormalEquations):
    """Conjugate gradients under notebook 05's preconditioners, in place of the factor of ADAᵀ.

    The hybrid turns to splitting once more fill has stopped helping.
    """

    def __init__(self, A: sparse.csc_array, preconditioner: str) -> None:
        self.A, self.AT, self.solves, self.steps = A, A.T, 0, 0
        self._kind, self._eta, self._last = preconditioner, 0, 0
        self._order = np.argsort(np.diff(sparse.csr_array(A @ A.T).indptr), kind="stable")
        # Columns of tiny weight complete the basis where rows are dependent.
        self._C = sparse.vstack([A.T, sparse.eye_array(A.shape[0])], format="csr")
        self._basis: Splitting | None = None

    def factor(self, d: Array) -> None:
        rows = self.A.shape[0]
        self.d, self._weights = d, np.concatenate([d, np.full(rows, 1e-10)])
        slow = self._last > rows / 6
        if self._kind == "hybrid" and slow and self._eta >= min(_LARGEST_ETA, rows // 4):
            self._kind = "splitting"
        if self._kind == "splitting":
            if self._basis is None or self._last > rows / 8:
                self._basis = Splitting(self._C, self._weights)
            return
        self._eta = next_eta(self._eta, rows) if slow else self._eta
        C = self._C[:, self._order]
        self._factor = ControlledCholesky(C.T @ sparse.diags_array(self._weights) @ C, self._eta)

    def precondition(self, r: Array) -> Array:
        def multiply(y: Array) -> Array:
            return self._C.T @ (self._weights * (self._C @ y))

        y, self._last = pcg(multiply, r, self._approximate, tol=1e-8, maxiter=len(r))
        self.solves, self.steps = self.solves + 1, self.steps + self._last
        return y

    def _approximate(self, r: Array) -> Array:
        if self._basis is not None:
            return self._basis.solve(r, self._weights)
        y = np.empty_like(r)
        y[self._order] = self._factor.solve(r[self._order])
        return y


@case("linear_iterative.run")
def iterative_run(problem: str, preconditioner: str, patience: float) -> dict[str, Any]:
    """Mehrotra's method, given up after ``patience`` times the time that it takes with a factor."""
    direct, made = timed(problem, Variant()), []
    for kind in ("controlled", "splitting"):  # load the kernels before anything is timed
        tiny = IterativeEquations(sparse.eye_array(2, format="csc"), kind)
        tiny.factor(np.ones(2))
        tiny.precondition(np.ones(2))
    deadline = time.process_time() + patience * direct["seconds"]

    def equations(A: sparse.csc_array) -> IterativeEquations:
        made.append(IterativeEquations(A, preconditioner))
        return made[-1]

    def watch(_: object) -> None:
        stop_when_spent()
        if time.process_time() > deadline:
            raise StopIteration

    result = timed(problem, Variant(), equations, watch)
    kept = {name: result[name] for name in ("solved", "iterations", "gap", "seconds")}
    kept |= {f"direct_{name}": direct[name] for name in ("iterations", "seconds")}
    return kept | {"cg_steps": made[0].steps}


def dual_affine_path(A: Array, b: Array, c: Array, y: Array, continued: bool) -> list[Array]:
    """Dual affine scaling for max b·y with Aᵀy ≤ c: each iteration's points, from its first."""
    path: list[Array] = []
    while len(path) < 50:
        inverse = np.linalg.inv(A / (c - A.T @ y) ** 2 @ A.T)
        dy, points = inverse @ b, [y]
        for _ in range(2 if continued else 1):
            k = np.argmax(fall := A.T @ dy / (c - A.T @ y))
            points.append(y := y + 0.9 / fall[k] * dy)
            toward = inverse @ A[:, k]
            dy = dy - toward * (A[:, k] @ dy) / (A[:, k] @ toward)  # dz_k = 0, on the same inverse
        path.append(np.array(points))
        if b @ (y - points[0]) < 1e-2:
            break
    return path
