"""The cases of notebook 04: Algorithms 2.1, 2.2 and 3.3, our defaults, and scipy's solvers."""

import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize, sparse

from ipmlib.problems import nonlinear
from ipmlib.problems.hock_schittkowski import ADDED
from ipmlib.problems.nonlinear import solves, violation
from ipmlib.restoration import inexact_restoration, solve_box_system
from ipmlib.restoration.dogleg import INFINITY, dogleg_steps
from ipmlib.restoration.model import Point, clip  # noqa: F401  (for a step of one's own)
from ipmlib.restoration.program import Program, program_start, system_start
from ipmlib.restoration.solve import follow
from ipmlib.restoration.spectral import ADAPTIVE, Spectral, Tangent, exact_projection  # noqa: F401
from ipmlib.result import History
from ipmlib.studies.stopwatch import timed
from ipmlib.workbook.worker import case, stop_when_spent

Row = dict[str, Any]
STRATEGIES = ["0", "1", "3", "5", "7", "10", "100", *ADAPTIVE]
COUNTS = ["iterations", "inner_iterations", "total_iterations"]
PERTURBATION = 1e-10
PROGRAMS, SYSTEMS, as_run = nonlinear.PROGRAMS, nonlinear.SYSTEMS, nonlinear.as_run


def _dense(constraint: Any) -> Any:
    """SLSQP takes no sparse Jacobians."""
    if not isinstance(constraint, dict) or not callable(jac := constraint.get("jac")):
        return constraint
    return {**constraint, "jac": lambda *x: J.toarray() if sparse.issparse(J := jac(*x)) else J}


def _peer(program: Program, method: str) -> Any:
    """A tolerance tighter than the check needs would inflate the peer's cost."""
    small = len(program.x0) <= 50
    options = {"gtol": 1e-8 if small else 1e-12}
    if method == "SLSQP":
        options = {"ftol": 1e-7 if small else 1e-10, "maxiter": 500}
        program = replace(program, constraints=[*map(_dense, program.constraints)])
    keywords = {"method": method, "options": options, "callback": lambda *_: stop_when_spent()}
    with warnings.catch_warnings(action="ignore"):  # the independent check is the judge
        return optimize.minimize(**program.for_minimize(), **keywords)


def _ours(program: Program, **options: Any) -> Any:
    return inexact_restoration(**program.for_minimize(), callback=stop_when_spent, **options)


def _least_squares(program: Program) -> Any:
    system = program.for_system()
    system["jac"] = system["jac"] or "2-point"
    # Its default subproblem solver takes thousands of steps on the underdetermined systems.
    options = {"tr_solver": "lsmr" if len(program.x0) > 1 else "exact", "gtol": 1e-12}
    with warnings.catch_warnings(action="ignore"):
        return optimize.least_squares(**system, **options)


MINIMISERS: dict[str, Callable[[Program], Any]] = {
    "default": _ours,
    "Algorithm 2.1": partial(_ours, method="spectral"),
    "SLSQP": partial(_peer, method="SLSQP"),
    "trust-constr": partial(_peer, method="trust-constr"),
}
SYSTEM_SOLVERS: dict[str, Callable[[Program], Any]] = {
    "default": lambda program: solve_box_system(**program.for_system(), tol=1e-6),
    "Algorithm 3.3": lambda p: solve_box_system(**p.for_system(), method="dogleg", tol=1e-6),
    "least_squares": _least_squares,
}


@np.errstate(all="ignore")
def spectral_run(
    program: Program, strategy: str = "0", eta: float | str | None = None, **options: Any
) -> Row:
    """Algorithms 2.1 and 2.2 in the columns of Tables 4.3–4.20. The options are ``Spectral``'s."""
    start = program_start(**program.for_minimize(), args=(), scaled=False)
    history, trace = History(), list[Row]()
    if isinstance(eta, str):
        eta = {"rule (4.4)": None, "2n": 2.0 * len(program.x0)}[eta]
    method = Spectral(strategy if strategy in ADAPTIVE else int(strategy), eta, trace, **options)
    (end, *_), seconds = timed(lambda: method.minimise(start, 1e-6, 500, history))
    iterations = len(history.records) + 1  # the printed counts are one more than the passes made
    max_eta = max((record["eta"] for record in history.records), default=np.nan)
    return {
        "iterations": iterations,
        "inner_iterations": method.inner_iterations,
        "total_iterations": iterations + method.inner_iterations,
        "norm_d_tan": method.tangent_norm,
        "norm_C": method.infeasibility,
        "f": end.f,
        "stop_code": int(method.stop),
        "reached": method.stop == 0 and end.f <= program.best + 0.01 * max(1, abs(program.best)),
        "time_s": seconds,
        "Jacobians": start.problem.counts["constr_njev"],
        "max_eta": max_eta,
        "max_k_trial": method.repetitions(max_eta) if history.records else 0,
        "ends_curved": all(last["curvature"] > 0 for last in trace[-1:]),
    }


@case("restoration.stated_case")
def stated_case(
    problem: int | str, strategy: str = "0", eta: float | str = "rule (4.4)", **options: Any
) -> Row:
    """The method as stated, on a correct problem: a published one, or an added one by name."""
    program = ADDED[problem] if isinstance(problem, str) else nonlinear.boxed(problem)
    row = spectral_run(program, strategy, eta, reading="stated", **options)
    return row | {"best": program.best}


@case("restoration.recovered_case")
def recovered_case(
    problem: int,
    strategy: str,
    seed: int = 0,
    reading: str = "stated",
    projection: str | Tangent = "exact",
    **options: Any,
) -> Row:
    """The problem as it appears to have been run. A seed other than 0 perturbs the start."""
    program = nonlinear.as_run(problem, appendix=reading == "recovered")
    if seed:
        noise = PERTURBATION * np.random.default_rng(seed).standard_normal(len(program.x0))
        program = replace(program, x0=program.start + noise * np.maximum(1, abs(program.start)))
    first = nonlinear.FIRST_ETAS.get(problem)
    return spectral_run(program, strategy, first, reading=reading, projection=projection, **options)


@case("restoration.perturbed_case")
def perturbed_case(problem: int, strategy: str, starts: int, **options: Any) -> Row:
    """The run from the given start, and how it and the runs from perturbed starts end."""
    runs = [recovered_case(problem, strategy, seed, **options) for seed in range(starts)]
    row = dict(runs[0])
    for column in (*COUNTS, "Jacobians", "time_s", "max_eta", "max_k_trial"):
        spread = np.quantile([run[column] for run in runs], [0, 0.5, 1])
        row[f"{column}_low"], row[f"{column}_median"], row[f"{column}_high"] = spread
    return row | {
        "f_seen": sorted({float(f"{run['f']:.5g}") for run in runs}),
        "stop_codes": [run["stop_code"] for run in runs],
        "endings": [[run["iterations"], run["inner_iterations"], run["stop_code"]] for run in runs],
    }


@np.errstate(all="ignore")
def dogleg_run(program: Program, infinity: float = INFINITY, **options: Any) -> Row:
    """Algorithm 3.3, reported in the columns of Table 3.2."""
    start = system_start(**program.for_system(), args=(), scaled=False)
    steps = dogleg_steps(start, *start.problem.box, infinity, **options)
    result = follow(start, steps, 1e-6, 5000, None)
    for_differences = start.x.size * result.njev if start.problem.rough else 0
    return {
        "m": start.c.size,
        "n": start.x.size,
        "iterations": result.nit,
        "norm_F_start": np.linalg.norm(start.c),
        "norm_F_final": np.linalg.norm(result.fun),
        "evaluations": result.nfev - for_differences,
        **{f"{kind}_steps": result.steps[kind] for kind in ("cauchy", "dogleg", "newton")},
    }


def _differenced(system: Program) -> Program:
    return replace(system, constraints=[{**F, "jac": None} for F in system.constraints])


@case("restoration.dogleg_case")
def dogleg_case(problem: int, table: str, **options: Any) -> Row:
    """The code quoted in Table 3.3 takes differences, and leaves missing bounds infinite."""
    system = nonlinear.system_as_run(problem, table)
    if table == "3.2":
        return dogleg_run(system, **options)
    return dogleg_run(_differenced(system), np.inf)


@case("restoration.differences_case")
def differences_case(problem: int) -> Row:
    """Algorithm 3.3's iterations from one start, with each kind of Jacobian."""
    system = nonlinear.system(problem)
    kinds = {"exact": system, "differenced": _differenced(system)}
    return {kind: dogleg_run(program)["iterations"] for kind, program in kinds.items()}


@case("restoration.optimum_case")
def optimum_case(problem: int) -> Row:
    program = nonlinear.with_inequality() if problem == 5 else nonlinear.PROBLEMS[problem]
    return {"f_star": _ours(program).fun}


def _counting(solver: Callable[[Program], Any], program: Program) -> tuple[Any, Counter[str]]:
    """The result, and the calls of the first constraint, which not every solver reports."""
    (first, *others), calls = program.constraints, Counter[str]()

    def call(part: str, x: Any) -> Any:
        calls[part] += 1
        return first[part](x)

    watched = first | {part: partial(call, part) for part in ("fun", "jac")}
    return solver(replace(program, constraints=[watched, *others])), calls


@case("restoration.minimiser_case")
def minimiser_case(problem: str, solver: str) -> Row:
    """A problem by its published number, by its Hock–Schittkowski name, or as "rod N"."""
    if problem.startswith("rod"):
        program = nonlinear.heated_rod(int(problem.split()[1]))
    else:
        program = ADDED.get(problem) or nonlinear.PROBLEMS[int(problem)]
    (result, calls), seconds = timed(partial(_counting, MINIMISERS[solver], program), 2)
    return {
        "solved": solves(program, result.x),
        "success": bool(result.success),
        "f": float(result.fun),
        "violation": violation(program, result.x),
        "iterations": result.nit,
        "values": result.nfev,
        "gradients": result.njev,
        "constraints": calls["fun"],
        "Jacobians": calls["jac"],
        "seconds": seconds,
    }


@case("restoration.system_solver_case")
def system_solver_case(problem: int, solver: str) -> Row:
    program = nonlinear.system(problem)
    result, seconds = timed(partial(SYSTEM_SOLVERS[solver], program), 3)
    return {
        "solved": solves(program, result.x),
        "values": result.nfev,
        "seconds": seconds,
    }


@case("restoration.odd_values_case")
def odd_values_case() -> Row:
    """Each odd printed value, beside runs without and with its suspected cause."""
    problems, slips = nonlinear.PROBLEMS, nonlinear.JACOBIAN_SLIPS
    corner = np.full(10, -40.0)  # logarithms of amounts: the third is 1, the fifth ½, the rest 0
    corner[[2, 4]] = 0.0, np.log(0.5)
    pairs = {
        "corner": [_ours(problems[11]).fun, spectral_run(replace(problems[11], x0=corner))["f"]],
        "inequality": [_ours(p).fun for p in (nonlinear.with_inequality(), problems[5])],
        "slopes": [_ours(p).fun for p in (problems[9], nonlinear.with_fixed_slopes())],
        "early stop": [_ours(problems[11]).fun, spectral_run(as_run(11))["f"]],
    }
    for k in slips:
        programs = nonlinear.boxed(k), as_run(k)
        pairs[f"slip {k}"] = [spectral_run(program, "1")["f"] for program in programs]
    for k in (*slips, 8):
        runs = [dogleg_run(p) for p in (nonlinear.system(k), nonlinear.system_as_run(k, "3.2"))]
        pairs[f"system {k}"] = [f"{r['iterations']}, {r['norm_F_final']:.1e}" for r in runs]
    ends = (INFINITY, np.inf)
    pairs["infinity"] = [dogleg_run(nonlinear.system(14), end)["iterations"] for end in ends]
    return {"pairs": pairs}
