"""The dissertation's experiment: PCx's presolve and rules, with or without a continued step."""

import contextlib
import copy
import functools
import itertools
import time
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu

from ipmlib.linalg.cholesky import backend, factor_size
from ipmlib.linear.continued import Blocked as Blocked  # for a reader's own direction
from ipmlib.linear.continued import ContinuedDirection, continued_direction, projected_direction
from ipmlib.linear.interior import Variant, iterates
from ipmlib.linear.model import LinearProgram, as_minimisation
from ipmlib.linear.normal import NormalEquations
from ipmlib.linear.rules import PCxForm, PCxRules
from ipmlib.problems.lp_families import load
from ipmlib.result import Status
from ipmlib.studies.continued.presolve import presolved
from ipmlib.workbook.worker import case, stop_when_spent

MOST_ITERATIONS = 100  # PCx's default


@case("linear.pcx_size")
def pcx_size(problem: str, rough_order: bool = False) -> dict[str, Any]:
    """Table 3.1's row: the size after presolve, and the density of L + Lᵀ in PCx's ordering.

    ``rough_order`` takes approximate minimum degree instead, which is far quicker on large factors.
    """
    A = PCxForm(presolved(as_minimisation(load(problem))[0])).A
    rows, columns = A.shape
    lengths = np.diff(A.indptr)
    longest = np.sort(lengths)[::-1][:101]
    # PCx leaves out a few long columns, if they are five times as long as all the others.
    cliffs = np.flatnonzero((longest[:-1] >= 5 * longest[1:]) & (longest[:-1] > rows / 20))
    pattern = (A[:, lengths < longest[cliffs[0]]] if len(cliffs) else A).astype(bool).astype(float)
    normal = sparse.csc_array(pattern @ pattern.T + 1e3 * A.nnz * sparse.eye_array(rows))
    normal.sort_indices()
    if rough_order:
        order = backend(sparse.tril(normal)).minimum_degree()
    else:  # SuperLU holds Liu's multiple minimum degree, as PCx does. Only its order is wanted.
        factor = spilu(normal, drop_tol=1, fill_factor=1, permc_spec="MMD_AT_PLUS_A")
        order = np.argsort(factor.perm_c)
    entries, _ = factor_size(sparse.tril(normal), order)
    return {"rows": rows, "cols": columns, "cholesky_density": (2 * entries - rows) / rows**2}


@functools.cache
def compile_loop() -> None:
    """Load every kernel before anything is timed; the last column here is dense."""
    A, b = sparse.csc_array(np.column_stack([np.eye(400), np.ones(400)])), np.ones(400)
    form = PCxForm(LinearProgram(np.ones(401), A, b, b, np.zeros(401), np.full(401, np.inf)))
    next(iterates(form, NormalEquations(form.A), Variant(), 1e-8))


@functools.lru_cache(maxsize=1)
def _prepared(problem: str) -> tuple[PCxForm, NormalEquations, float, float, float]:
    """What precedes the first iteration, the objective's unit and constant, and the time taken."""
    original = load(problem)
    compile_loop()
    started = time.process_time()
    model, unit = as_minimisation(original)
    form = PCxForm(presolved(model))
    normal = NormalEquations(form.A)
    return form, normal, unit, original.offset, time.process_time() - started


@case("linear.pcx_run")
def pcx_run(
    problem: str,
    first: int = 0,
    last: int = 0,
    projected: bool = False,
    tau: float | None = None,
    direction: ContinuedDirection = continued_direction,
) -> dict[str, Any]:
    """One run, continued along ``direction`` from iteration ``first`` to ``last``.

    ``projected`` solves problem (2.10) as stated instead, and ``tau`` fixes the step fraction.
    The time includes presolve and ordering, which variants share, but not reading.
    """
    form, analysed, unit, offset, preparing = _prepared(problem)
    normal, window = copy.copy(analysed), range(first, last + 1)
    direction = projected_direction if projected else direction
    variant = Variant(window=window, direction=direction, tau=tau, rules=PCxRules())
    started, records, objective = time.process_time() - preparing, [], None
    steps = itertools.islice(iterates(form, normal, variant, 1e-8), MOST_ITERATIONS)
    with np.errstate(all="ignore"), contextlib.suppress(np.linalg.LinAlgError, StopIteration):
        for point, record in steps:
            records.append(record)
            if record["ending"] == Status.OPTIMAL:
                objective = unit * point.objective + offset
            if record["ending"] is not None:
                break
            stop_when_spent()
    solve_operations = 4 * (normal.cholesky.nonzeros + form.A.nnz)
    return {
        "seconds": time.process_time() - started,
        "solved": objective is not None,
        "iterations": len(records),
        "solves": normal.solves,
        "operations": (len(records) + 1) * normal.cholesky.flops + normal.solves * solve_operations,
        "objective": objective,
    } | step_lengths(records)


def step_lengths(records: list[dict[str, Any]]) -> dict[str, list[float]]:
    """Each continued step, and the shorter of the two ordinary steps before it."""
    continued = [record for record in records if record["continued_step"]]
    return {
        "continued_steps": [round(r["continued_step"], 6) for r in continued],
        "ordinary_steps": [round(min(r["primal_step"], r["dual_step"]), 6) for r in continued],
    }
