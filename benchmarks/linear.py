"""solve_lp beside HiGHS's interior-point methods without crossover, and beside its default.

HiPO takes part where ``highspy-extras`` is installed at the very version of ``highspy``.
"""

import csv
import sys
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import highspy
import numpy as np
from harness import OURS, Job
from scipy import sparse

import ipmlib
from ipmlib.linear.model import LinearProgram
from ipmlib.linear.standard import to_highs
from ipmlib.problems.downloads import manifest, require, why_unavailable
from ipmlib.problems.locations import DATA
from ipmlib.studies.continued.cases import compile_kernels

ACCURACY = 1e-6
SMALL = 10_000  # entries
INF = np.inf
Answer = tuple[int, np.ndarray]  # scipy's status, and x


def ours(model: LinearProgram) -> Answer:
    result = ipmlib.solve_lp(model)
    return result.status, result.x


def with_highs(model: LinearProgram, **options: str) -> Answer:
    highs = to_highs(model, threads=1, **options)
    highs.run()
    status = {"kInfeasible": 2, "kUnbounded": 3}.get(highs.getModelStatus().name, 0)
    return status, np.array(highs.getSolution().col_value)


@cache
def has_hipo() -> bool:
    """Asked for a solver that it lacks, HiGHS would run its simplex method instead."""
    highs = highspy.Highs()
    highs.silent()
    found = highs.setOptionValue("solver", "hipo") == highspy.HighsStatus.kOk
    if not found:
        print("HiPO is left out: highspy-extras does not match highspy", file=sys.stderr)
    return found


def solvers(model: LinearProgram) -> dict[str, Callable[[], Answer]]:
    peers = {"HiGHS IPX": "ipx"} | ({"HiGHS HiPO": "hipo"} if has_hipo() else {})
    interior = partial(with_highs, model, run_crossover="off")
    calls = {name: partial(interior, solver=solver) for name, solver in peers.items()}
    return {OURS: partial(ours, model), **calls}


def right(model: LinearProgram, status: int, optimum: float, answer: Answer) -> bool:
    """The right status; and an optimum must be feasible row by row, at the known objective."""
    found, x = answer
    if found or status:
        return found == status
    values = np.r_[model.A @ x, x]
    inside = np.clip(
        values, np.r_[model.row_lower, model.lower], np.r_[model.row_upper, model.upper]
    )
    feasible = np.abs(values - inside) <= ACCURACY * (1 + np.r_[abs(model.A) @ abs(x), abs(x)])
    return feasible.all() and abs(model.c @ x + model.offset - optimum) <= ACCURACY * abs(optimum)


def program(
    c: Any, A: Any, row_lower: Any = -INF, row_upper: Any = INF, lower: Any = -INF, upper: Any = INF
) -> LinearProgram:
    m, n = A.shape
    rows = (np.full(m, side, float) for side in (row_lower, row_upper))
    bounds = (np.full(n, side, float) for side in (lower, upper))
    return LinearProgram(c, sparse.csc_array(A), *rows, *bounds)


def tall_programs() -> Iterator[tuple[str, LinearProgram]]:
    rng = np.random.default_rng(0)
    if not why_unavailable("lp_hard", "f2177"):
        yield "f2177", ipmlib.read_mps(require("lp_hard", "f2177"), relax_integers=True)
    for m, n, entries in [(6000, 300, 3), (4000, 1500, 3), (8000, 1000, 2)]:
        chosen = np.concatenate([rng.choice(n, entries, replace=False) for _ in range(m)])
        A = sparse.csr_array((np.ones(len(chosen)), chosen, entries * np.arange(m + 1)), (m, n))
        name = f"covering, {m}×{n}, {entries} entries a row"
        yield name, program(rng.uniform(1, 2, n), A, row_lower=1, lower=0)
    A, c, y = rng.normal(size=(3000, 25)), rng.normal(size=25), rng.normal(size=3000)
    yield "dense, 3000×25", program(c, A, row_upper=1)
    yield "the same, ranged and boxed", program(c, A, -1, 2, -0.1, 0.1)
    yield "the same, infeasible", program(c, A, row_upper=1 + y)
    yield "the same, unbounded", program(c, np.sign(A @ c)[:, None] * A, row_upper=1)
    one, identity = np.ones((3000, 1)), sparse.eye_array(3000)
    both_sides = np.block([[A, -one], [-A, -one]])
    yield "Chebyshev fit, 3000×25", program(np.eye(26)[25], both_sides, row_upper=np.r_[y, -y])
    split, c = sparse.hstack([A, identity, -identity]), np.repeat([0.0, 1.0], [25, 6000])
    yield "L1 fit, 3000×25", program(c, split, y, y, np.where(c, 0, -INF))


def jobs() -> Iterator[Job]:
    highspy.Highs.resetGlobalScheduler(True)  # an earlier run may have fixed the number of threads
    compile_kernels()
    table = DATA / "published" / "continued_iteration" / "table_3_1.csv"
    for row in csv.DictReader(table.read_text(encoding="utf-8").splitlines()):
        name = row["problem"]
        if name in manifest("lp") and not why_unavailable("lp", name):
            model = ipmlib.read_mps(require("lp", name))
            check = partial(right, model, 0, float(manifest("lp")[name]["objective"]))
            yield Job("solve_lp on the files of Table 3.1", name, solvers(model), check)
    for name, row in manifest("lp").items():
        small = row["collection"] == "netlib" and int(row["nonzeros"]) < SMALL
        if small and not why_unavailable("lp", name):
            model = ipmlib.read_mps(require("lp", name))
            calls = {OURS: partial(ours, model), "HiGHS's default": partial(with_highs, model)}
            check = partial(right, model, 0, float(row["objective"]))
            yield Job(f"solve_lp on Netlib, under {SMALL:,} entries", name, calls, check)
    for name, model in tall_programs():
        status, x = with_highs(model, solver="simplex")
        check = partial(right, model, status, np.nan if status else model.c @ x)
        yield Job("solve_lp on tall programs", name, solvers(model), check)
