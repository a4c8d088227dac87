"""Notebook 03's problems, its cases under the library's own rules, and its picture's method."""

import functools
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from ipmlib import checks
from ipmlib.linear.interior import Variant, attempt
from ipmlib.linear.model import as_minimisation
from ipmlib.linear.normal import NormalEquations
from ipmlib.linear.presolve import to_highs
from ipmlib.linear.solve import METHODS, solve_lp
from ipmlib.problems import downloads
from ipmlib.problems.lp_families import collection, load
from ipmlib.result import Array, Callback, History, Status
from ipmlib.studies.continued.emulation import MOST_ITERATIONS, compile_loop, step_lengths
from ipmlib.workbook.worker import case, stop_when_spent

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
    return source is not None and downloads.fetch(source, problem) is not None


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
