"""Cases of notebook 03. A problem is named as in a manifest, or as "family size" if generated."""

import functools
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from ipmlib.linear.attempt import attempt
from ipmlib.linear.interior import Variant
from ipmlib.linear.model import LinearProgram
from ipmlib.linear.normal import NormalEquations
from ipmlib.linear.presolve import to_highs
from ipmlib.linear.solve import METHODS, as_minimisation, solve_lp
from ipmlib.problems import downloads, qap
from ipmlib.problems.lp_families import generated
from ipmlib.readers.mps import read_mps
from ipmlib.result import Array, Callback, History, Status
from ipmlib.workbook.budget import stop_when_spent
from ipmlib.workbook.worker import case

MOST_ITERATIONS = 100  # PCx's default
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


def collection(problem: str) -> str | None:
    """The manifest that lists a problem, if any does."""
    return next((name for name in ("lp", "qaplib") if problem in downloads.manifest(name)), None)


def available(problem: str) -> bool:
    source = collection(problem)
    return source is not None and downloads.fetch(source, problem) is not None


@functools.lru_cache(maxsize=128)  # reading a file can take longer than solving it
def load(problem: str) -> LinearProgram:
    if (source := collection(problem)) is None:
        family, size = problem.split()
        return generated(family, int(size))
    if (path := downloads.fetch(source, problem)) is None:
        raise OSError(downloads.why_unavailable(source, problem))
    return read_mps(path) if source == "lp" else qap.relaxation(*qap.read_qaplib(path))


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
    """One variant, with no second try; or HiGHS's interior-point method without crossover."""
    if variant != "HiGHS":
        return timed(problem, VARIANTS[variant])
    model = load(problem)
    started = time.process_time()
    highs = to_highs(model, solver="ipm", run_crossover="off")
    highs.run()
    info = highs.getInfo()
    return {
        "seconds": time.process_time() - started,
        "solved": highs.getModelStatus().name == "kOptimal",
        "iterations": info.ipm_iteration_count,
        "objective": info.objective_function_value,
    }


def timed(
    problem: str,
    variant: Variant,
    equations: Callable[..., NormalEquations] = NormalEquations,
    callback: Callback = stop_when_spent,
) -> dict[str, Any]:
    """A run's counts and processor time, presolve included and reading excluded."""
    compile_kernels()
    original, history = load(problem), _Records(callback)
    started = time.process_time()
    model, unit = as_minimisation(original)
    with np.errstate(all="ignore"):
        ending = attempt(
            model, variant, history, tol=1e-8, maxiter=MOST_ITERATIONS, equations=equations
        )
    seconds, records = time.process_time() - started, history.records
    return {
        "seconds": seconds,
        "solved": ending.status == Status.OPTIMAL,
        "iterations": len(records),
        "solves": sum(record["solves"] for record in records),
        "objective": unit * (model.c @ ending.solution.x) + original.offset
        if ending.solution
        else None,
        "gap": records[-1]["gap"] if records else None,
    } | step_lengths(records)


def step_lengths(records: list[dict[str, Any]]) -> dict[str, list[float]]:
    """Each continued step, and the shorter of the two ordinary steps before it."""
    continued = [record for record in records if record["continued_step"]]
    return {
        "continued_steps": [round(r["continued_step"], 6) for r in continued],
        "ordinary_steps": [round(min(r["primal_step"], r["dual_step"]), 6) for r in continued],
    }


class _Records(History):
    """Never recovers x for the callback, since a postsolve at every iteration would be timed."""

    def add(self, x: Array | Callable[[], Array], **record: Any) -> bool:
        return super().add(np.empty(0), **record)


@functools.cache
def compile_kernels() -> None:
    """Load every kernel before anything is timed; the last column here is dense."""
    rows = 400
    A = np.column_stack([np.eye(rows), np.ones(rows)])
    sides = np.ones(rows), np.ones(rows), np.zeros(rows + 1), np.full(rows + 1, np.inf)
    solve_lp(LinearProgram(np.ones(rows + 1), A, *sides), presolve=False)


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
