"""The cases of notebook 04: the published algorithms, our defaults, and scipy's solvers."""

import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize, sparse

from ipmlib.problems import nonlinear_check as check
from ipmlib.problems import nonlinear_published as published
from ipmlib.problems.hock_schittkowski_added import ADDED
from ipmlib.problems.nonlinear import heated_rod
from ipmlib.restoration import inexact_restoration, solve_box_system
from ipmlib.restoration.dogleg import INFINITY, dogleg_steps
from ipmlib.restoration.program import Program
from ipmlib.restoration.solve import follow, minimise, system_start
from ipmlib.restoration.spectral import ADAPTIVE, Spectral
from ipmlib.studies.stopwatch import timed
from ipmlib.workbook.budget import stop_when_spent
from ipmlib.workbook.worker import case

Row = dict[str, Any]
STRATEGIES = ["0", "1", "3", "5", "7", "10", "100", *ADAPTIVE]
PROGRAMS, SYSTEMS, as_run = published.PROGRAMS, published.SYSTEMS, published.as_run
PERTURBATION = 1e-10
_UNHINDERED: dict[str, Row] = {}  # this process's runs that never reached their limit of repeats


def _scipy(solver: Callable[..., Any], **keywords: Any) -> Any:
    """scipy's solvers warn of their own troubles; here the independent check is the judge."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        return solver(**keywords)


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
    return _scipy(optimize.minimize, **program.for_minimize(), **keywords)


def _ours(program: Program, **options: Any) -> Any:
    return inexact_restoration(**program.for_minimize(), callback=stop_when_spent, **options)


def _least_squares(program: Program) -> Any:
    system = program.for_system()
    system["jac"] = system["jac"] or "2-point"
    # Its default subproblem solver takes thousands of steps on the underdetermined systems.
    options = {"tr_solver": "lsmr" if len(program.x0) > 1 else "exact", "gtol": 1e-12}
    return _scipy(optimize.least_squares, **system, **options)


MINIMISERS: dict[str, Callable[[Program], Any]] = {
    "default": _ours,
    "Algorithm 2.1": lambda program: _ours(program, method="spectral"),
    "SLSQP": lambda program: _peer(program, "SLSQP"),
    "trust-constr": lambda program: _peer(program, "trust-constr"),
}
SYSTEM_SOLVERS: dict[str, Callable[[Program], Any]] = {
    "default": lambda program: solve_box_system(**program.for_system(), tol=1e-6),
    "Algorithm 3.3": lambda p: solve_box_system(**p.for_system(), method="dogleg", tol=1e-6),
    "least_squares": _least_squares,
}


def program_named(name: str) -> Program:
    """A problem by its published number, by its Hock–Schittkowski name, or as "rod N"."""
    if name.startswith("rod"):
        return heated_rod(int(name.split()[1]))
    return ADDED[name] if name in ADDED else published.PROBLEMS[int(name)]


@np.errstate(all="ignore")
def dogleg_run(program: Program, infinity: float = INFINITY) -> Row:
    """Algorithm 3.3, reported in the columns of Table 3.2."""
    start = system_start(**program.for_system(), args=(), scaled=False)
    result = follow(start, dogleg_steps(start, *start.problem.box, infinity), 1e-6, 5000, None)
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


def _with_limit(strategy: str, **options: Any) -> Spectral:
    return Spectral(strategy if strategy in ADAPTIVE else int(strategy), **options)


def spectral_run(
    program: Program, strategy: str = "0", eta: float | None = None, **options: Any
) -> Row:
    """Algorithms 2.1 and 2.2 in the columns of Tables 4.3–4.20. The options are ``Spectral``'s."""
    method = _with_limit(strategy, eta=eta, **options)
    result, seconds = timed(lambda: minimise(method, **program.for_minimize()))
    iterations = result.nit + 1  # the printed counts are one more than the passes made
    max_eta = max((record["eta"] for record in result.history), default=np.nan)
    return {
        "iterations": iterations,
        "inner_iterations": result.inner_iterations,
        "total_iterations": iterations + result.inner_iterations,
        "norm_d_tan": method.tangent_norm,
        "norm_C": method.infeasibility,
        "f": result.fun,
        "stop_code": result.stop_code,
        "time_s": seconds,
        "Jacobians": result.constr_njev,
        "max_eta": max_eta,
        "max_k_trial": method.repetitions(max_eta) if result.history else 0,
        "most_repeats": method.most_repeats,
    }


def _shared_run(name: str, program: Program, strategy: str, eta: Any, **options: Any) -> Row:
    """As ``spectral_run``, but all the limits that a run never reaches share that one run."""
    key, limit = repr((name, eta, options)), _with_limit(strategy).repetitions
    known, least = _UNHINDERED.get(key), limit(0.0)
    if known is not None and known["most_repeats"] <= least:
        return known | {"max_k_trial": limit(known["max_eta"])}
    row = spectral_run(program, strategy, eta, **options)
    if 0 < row["most_repeats"] < least:
        _UNHINDERED[key] = dict(row)
    return row


def _differenced(system: Program) -> Program:
    return replace(system, constraints=[{**F, "jac": None} for F in system.constraints])


@case("restoration.dogleg_case")
def dogleg_case(problem: int, table: str) -> Row:
    """The code quoted in Table 3.3 takes differences, and leaves missing bounds infinite."""
    system = published.system_as_run(problem, table)
    return dogleg_run(system) if table == "3.2" else dogleg_run(_differenced(system), np.inf)


@case("restoration.differences_case")
def differences_case(problem: int) -> Row:
    """Algorithm 3.3's iterations from one start, with each kind of Jacobian."""
    system = published.system(problem)
    kinds = {"exact": system, "differenced": _differenced(system)}
    return {kind: dogleg_run(program)["iterations"] for kind, program in kinds.items()}


@case("restoration.stated_case")
def stated_case(problem: int | str, strategy: str = "0", eta: float | str = "rule (4.4)") -> Row:
    """The method as stated, on a correct problem: a published one, or an added one by name."""
    program = ADDED[problem] if isinstance(problem, str) else published.boxed(problem)
    named = {"rule (4.4)": None, "2n": 2.0 * len(program.x0)}
    first = named[eta] if isinstance(eta, str) else eta
    row = _shared_run(f"stated {problem}", program, strategy, first, reading="stated")
    return row | {"best": program.best}


@case("restoration.recovered_case")
def recovered_case(problem: int, strategy: str, seed: int = 0, **options: Any) -> Row:
    """The problem as it appears to have been run. A seed other than 0 perturbs the start."""
    program = as_run(problem)
    if seed:
        noise = PERTURBATION * np.random.default_rng(seed).standard_normal(len(program.x0))
        program = replace(program, x0=program.start + noise * np.maximum(1, abs(program.start)))
    first = published.FIRST_ETAS.get(problem)
    name = f"recovered {problem}, seed {seed}"
    return _shared_run(name, program, strategy, first, reading="stated", **options)


@case("restoration.perturbed_case")
def perturbed_case(problem: int, strategy: str, starts: int, projection: str) -> Row:
    """The run from the given start, and what that run and those from perturbed starts span."""
    runs = [recovered_case(problem, strategy, k, projection=projection) for k in range(starts)]
    row = dict(runs[0])
    for column in row.keys() - {"f", "stop_code", "norm_d_tan", "norm_C"}:
        spread = np.quantile([run[column] for run in runs], [0, 0.5, 1])
        row[f"{column}_low"], row[f"{column}_median"], row[f"{column}_high"] = spread
    row["f_seen"] = sorted({float(f"{run['f']:.5g}") for run in runs})
    row["stop_codes"] = [run["stop_code"] for run in runs]
    return dict(sorted(row.items()))


@case("restoration.optimum_case")
def optimum_case(problem: int) -> Row:
    program = published.with_inequality() if problem == 5 else published.PROBLEMS[problem]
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
    program = program_named(problem)
    (result, calls), seconds = timed(partial(_counting, MINIMISERS[solver], program), 2)
    return {
        "solved": check.solves(program, result.x),
        "success": bool(result.success),
        "f": float(result.fun),
        "violation": check.violation(program, result.x),
        "iterations": result.nit,
        "values": result.nfev,
        "gradients": result.njev,
        "constraints": calls["fun"],
        "Jacobians": calls["jac"],
        "seconds": seconds,
    }


@case("restoration.system_solver_case")
def system_solver_case(problem: int, solver: str) -> Row:
    program = published.system(problem)
    result, seconds = timed(partial(SYSTEM_SOLVERS[solver], program), 3)
    return {"solved": check.solves(program, result.x), "values": result.nfev, "seconds": seconds}


@case("restoration.odd_values_case")
def odd_values_case() -> Row:
    """Each odd printed value, beside runs without and with its suspected cause."""
    problems, slips = published.PROBLEMS, published.JACOBIAN_SLIPS
    corner = np.full(10, -40.0)  # logarithms of amounts: the third is 1, the fifth ½, the rest 0
    corner[[2, 4]] = 0.0, np.log(0.5)
    pairs = {
        "corner": [_ours(problems[11]).fun, spectral_run(replace(problems[11], x0=corner))["f"]],
        "inequality": [_ours(p).fun for p in (published.with_inequality(), problems[5])],
        "slopes": [_ours(p).fun for p in (problems[9], published.with_fixed_slopes())],
        "early stop": [_ours(problems[11]).fun, spectral_run(as_run(11))["f"]],
    }
    for k in slips:
        programs = published.boxed(k), as_run(k)
        pairs[f"slip {k}"] = [spectral_run(program, "1")["f"] for program in programs]
    for k in (*slips, 8):
        runs = [dogleg_run(p) for p in (published.system(k), published.system_as_run(k, "3.2"))]
        pairs[f"system {k}"] = [f"{r['iterations']}, {r['norm_F_final']:.1e}" for r in runs]
    ends = (INFINITY, np.inf)
    pairs["infinity"] = [dogleg_run(published.system(14), end)["iterations"] for end in ends]
    return {"pairs": pairs}
