"""How many of CUTEst's small problems each solver solves, and with how many gradients.

``python benchmarks/cutest.py`` writes data/reference/cutest.csv and prints the summary.
Finished runs are kept in the cache, so only a solver that has changed is run again.
"""

import hashlib
import importlib
import io
import json
import subprocess
import sys
import tarfile
import time
import warnings
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from importlib import metadata
from itertools import cycle, islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import s2mpj
import transformed
from harness import OURS, table
from scipy import optimize

import ipmlib
from ipmlib.problems.locations import cache_folder
from ipmlib.result import Array
from ipmlib.workbook.store import write_atomically

ROOT = Path(__file__).parents[1]
ACCURACY = 1e-6
EVALUATIONS, ITERATIONS = 20_000, 3000  # the limits on a run
SECONDS = {"set aside": 5.0} | dict.fromkeys(transformed.CHANGES, 2.0)  # of processor time
RELEASES = ("99c3842", "6c80e31")
METHOD = """## CUTEst

These are all the problems of CUTEst's Python translation, S2MPJ, that have general constraints and
at most 50 variables and constraints together: {programs} programs, and {systems} systems with no
more equations than unknowns. Every solver starts from the problem's own point with exact first
derivatives, and gets {iterations:,} iterations or {evaluations:,} evaluations. SLSQP has
`ftol=1e-9`, and IPOPT (from casadi) uses limited-memory BFGS. Ours run with their defaults, which
were developed with these problems in view.

S2MPJ's own functions judge each final point, whatever the solver claims. Solved means feasible to
1e-6 and, for a program, within 1e-6·max(1, |f|) of the least feasible value that any of the three
found. Some problems have no feasible point, and many have several local minima. `least_squares`
claims a minimum of ‖F‖, not a root. Times include the functions' own, and IPOPT's include casadi's
calls into Python. `python benchmarks/cutest.py` runs this part alone, and writes each run to
`data/reference/cutest.csv`.
"""
SET_ASIDE = """### Problems set aside

Of S2MPJ's programs with 51 to 300 variables and constraints, every other family was set aside
before the present default was written. Each run gets 5 s of processor time, functions included.
Solved is as above, against the least value of these solvers, or below −1e20. The test is not quite
blind: the size above which scales come from slopes was changed after a look at the losses, and so
was step 4's test of progress, though that was fitted on other families. Most losses are time-outs,
so the counts move by one or two with the machine.
"""
COPIES = """### Transformed copies

Each of the small programs is changed in two of seven ways, in rotation. Each run gets 2 s.
The answer is judged on the original problem, to 1e-4 where values are rounded. A status is wrong if
it claims success at a point that is neither solved nor a KKT point by an independent check,
infeasibility where any solver has found a feasible point, or unboundedness above f = −1e9.
"""
Answer = tuple[Array, str]  # the point, and the claim: "success", "infeasible", "unbounded" or ""


class Spent(Exception):
    """A run has used up its evaluations or its time."""


class Counted:
    """One run's view of a problem: each point is evaluated once, and derivatives are counted."""

    def __init__(self, problem: s2mpj.Problem | transformed.Copy, seconds: float | None) -> None:
        self.problem, self.x0 = problem, problem.x0.copy()
        self._deadline = seconds and time.process_time() + seconds
        self.bounds = optimize.Bounds(problem.lower, problem.upper)
        self.counts: Counter[str] = Counter()
        self._last: dict[str, tuple[bytes, Any]] = {}

    def _at(self, what: str, x: Array, part: int) -> Any:
        if self._last.get(what, (None,))[0] != x.tobytes():
            late = self._deadline and time.process_time() > self._deadline
            if late or (not self._deadline and self.counts["points"] >= EVALUATIONS):
                raise Spent
            self.counts["points"] += 1
            self._last[what] = x.tobytes(), getattr(self.problem, what)(x)
        return self._last[what][1][part].copy()

    def _derivative(self, name: str, x: Array, part: int) -> Array:
        self.counts[name] += self._last.get(name, (None,))[0] != x.tobytes()
        self._last[name] = x.tobytes(), None
        return self._at("derivatives", x, part)

    def f(self, x: Array) -> float:
        return self._at("values", x, 0)

    def c(self, x: Array) -> Array:
        return self._at("values", x, 1)

    def residual(self, x: Array) -> Array:
        return self.c(x) - self.problem.low

    def gradient(self, x: Array) -> Array:
        return self._derivative("gradients", x, 0)

    def jacobian(self, x: Array) -> Array:
        return self._derivative("jacobians", x, 1)


def _minimize(run: Counted, method: Any, **options: Any) -> Answer:
    given = getattr(run.problem, "has_derivatives", True)
    gradient, jacobian = (run.gradient, run.jacobian) if given else (None, "2-point")
    rows = optimize.NonlinearConstraint(run.c, run.problem.low, run.problem.high, jacobian)
    keywords = {"jac": gradient, "bounds": run.bounds, "constraints": rows}
    options["maxiter"] = ITERATIONS
    result = optimize.minimize(run.f, run.x0, method=method, **keywords, options=options)
    claims = {4: "infeasible"} if method == "SLSQP" else {2: "infeasible", 3: "unbounded"}
    return result.x, "success" if result.success else claims.get(result.status, "")


@cache
def _released(commit: str) -> Callable[..., Any]:
    """An earlier commit's ``inexact_restoration``, imported beside today's."""
    folder = cache_folder() / "releases" / commit
    archive = subprocess.check_output(["git", "archive", commit, "ipmlib"], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")

    def unloaded() -> dict[str, Any]:
        return {
            name: sys.modules.pop(name) for name in list(sys.modules) if name.startswith("ipmlib")
        }

    todays = unloaded()
    sys.path.insert(0, str(folder))
    try:
        return importlib.import_module("ipmlib").inexact_restoration
    finally:
        sys.path.remove(str(folder))
        unloaded()
        sys.modules.update(todays)


def _minimize_as_released(run: Counted, commit: str) -> Answer:
    return _minimize(run, _released(commit))


def _ipopt(run: Counted) -> Answer:
    """IPOPT as casadi carries it, with limited-memory BFGS since no solver gets Hessians."""
    import casadi

    n, m = run.x0.size, run.problem.low.size

    class Oracle(casadi.Callback):
        def __init__(self, shapes: list[tuple[int, int]], *functions: Callable) -> None:
            super().__init__()
            self.shapes, self.functions = [casadi.Sparsity.dense(*s) for s in shapes], functions
            self.construct("oracle", {})

        def get_n_in(self) -> int:
            return 2

        def get_n_out(self) -> int:
            return len(self.shapes)

        def get_sparsity_in(self, i: int) -> Any:
            return casadi.Sparsity.dense(0 if i else n)  # x, and no parameters

        def get_sparsity_out(self, i: int) -> Any:
            return self.shapes[i]

        def eval(self, arguments: list[Any]) -> list[Any]:
            try:
                return [function(arguments[0].full().ravel()) for function in self.functions]
            except Spent:  # an exception cannot pass through IPOPT, but NaN ends its run
                return [np.full(shape.shape, np.nan) for shape in self.shapes]

    values = Oracle([(1, 1), (m, 1)], run.f, run.c)
    options = {
        "grad_f": Oracle([(1, 1), (n, 1)], run.f, run.gradient),
        "jac_g": Oracle([(m, 1), (m, n)], run.c, run.jacobian),
        "ipopt": {"hessian_approximation": "limited-memory", "max_iter": ITERATIONS},
        "no_nlp_grad": True,
    }
    options |= dict.fromkeys(["calc_lam_p", "print_time", "show_eval_warnings"], False)
    # By default IPOPT widens every limit, and accepts violations that the judge does not.
    options["ipopt"] |= {"bound_relax_factor": 0.0, "constr_viol_tol": ACCURACY}
    options["ipopt"] |= {"print_level": 0, "sb": "yes"}
    x, parameters = casadi.MX.sym("x", n), casadi.MX.sym("p", 0)
    f, c = values(x, parameters)
    solver = casadi.nlpsol("ipopt", "ipopt", {"x": x, "p": parameters, "f": f, "g": c}, options)
    p = run.problem
    found = solver(x0=run.x0, lbx=p.lower, ubx=p.upper, lbg=p.low, ubg=p.high)
    return found["x"].full().ravel(), "success" * solver.stats()["success"]


def _box_system(run: Counted) -> Answer:
    result = ipmlib.solve_box_system(run.residual, run.x0, run.jacobian, run.bounds)
    return result.x, "success" * result.success


def _least_squares(run: Counted) -> Answer:
    """It refuses variables that are fixed by their bounds, so they are taken out for it."""
    x, free = run.x0, run.problem.lower < run.problem.upper

    def whole(v: Array) -> Array:
        x[free] = v
        return x.copy()

    result = optimize.least_squares(
        lambda v: run.residual(whole(v)),
        x[free],
        lambda v: run.jacobian(whole(v))[:, free],
        (run.problem.lower[free], run.problem.upper[free]),
        **dict.fromkeys(["ftol", "xtol", "gtol"], 1e-14),
        max_nfev=ITERATIONS,
    )
    return whole(result.x), "success" * result.success


SOLVERS: dict[str, dict[str, Callable[[Counted], Answer]]] = {
    "program": {
        OURS: lambda run: _minimize(run, ipmlib.inexact_restoration),
        "SLSQP": lambda run: _minimize(run, "SLSQP", ftol=1e-9),
        "IPOPT": _ipopt,
    },
    "system": {OURS: _box_system, "least_squares": _least_squares},
}
SOLVERS |= {
    change: {name: SOLVERS["program"][name] for name in (OURS, "SLSQP")}
    for change in transformed.CHANGES
}
SOLVERS["set aside"] = {OURS: SOLVERS["program"][OURS]} | {
    f"{OURS} at {commit}": partial(_minimize_as_released, commit=commit) for commit in RELEASES
}


def measure(problem: s2mpj.Problem, kind: str, solver: str) -> dict[str, Any]:
    posed = transformed.Copy(problem, kind) if kind in transformed.CHANGES else problem
    run, (x, claim) = Counted(posed, SECONDS.get(kind)), (posed.x0, "")
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        started = time.process_time()
        with suppress(Spent, ValueError):  # a copy's start may be refused as singular
            x, claim = SOLVERS[kind][solver](run)
        seconds, stationary = time.process_time() - started, False
        if isinstance(posed, transformed.Copy):
            stationary, x = claim == "success" and posed.is_kkt_point(x), posed.back(x)
        f, violation = problem.judge(x)
    return {
        "problem": problem.name,
        "kind": kind,
        "solver": solver,
        "gradients": run.counts["jacobians" if kind == "system" else "gradients"],
        "jacobians": run.counts["jacobians"],
        "seconds": seconds,
        "claim": claim,
        "stationary": stationary,
        "f": float(f),
        "violation": violation,
    }


def _version(solver: str) -> str:
    """What a kept run must have been made with."""
    packages = ["optiprofiler", "numpy", "casadi" if solver == "IPOPT" else "scipy"]
    made = [metadata.version(package) for package in packages] + [
        f"{EVALUATIONS} {sorted(set(SECONDS.values()))}"
    ]
    if solver == OURS:
        sources = sorted((ROOT / "ipmlib" / "restoration").glob("*.py"))
        made.append(hashlib.sha256(b"".join(map(Path.read_bytes, sources))).hexdigest())
    return " ".join(made)


def _kinds() -> dict[str, list[str]]:
    """The ways in which each problem is posed."""
    kinds, changes = (
        {name: [kind] for name, kind in s2mpj.catalogue().items()},
        cycle(transformed.CHANGES),
    )
    for posed in kinds.values():
        if posed == ["program"]:
            posed += islice(changes, 2)
    return {name: ["set aside"] for name in s2mpj.set_aside()} | kinds


def all_runs(kept: Path) -> pd.DataFrame:
    """Every solver on every problem. The file ``kept`` holds one line per finished run."""
    kept.parent.mkdir(parents=True, exist_ok=True)
    kept.touch()
    known, runs = {}, []
    for line in kept.read_text().splitlines():
        with suppress(ValueError):  # a line torn by an interruption
            run = json.loads(line)
            known[run["problem"], run["kind"], run["solver"], run["version"]] = run
    versions = {solver: _version(solver) for solvers in SOLVERS.values() for solver in solvers}
    for commit in RELEASES:  # before any clock starts
        _released(commit)
    for name, kinds in _kinds().items():
        problem = None
        for kind, solver in [(way, each) for way in kinds for each in SOLVERS[way]]:
            if (run := known.get((name, kind, solver, versions[solver]))) is None:
                if problem is None:
                    problem = s2mpj.Problem(name)
                    problem.check_assembly()
                run = measure(problem, kind, solver) | {"version": versions[solver]}
                print(name, kind, solver, run["f"], run["violation"], file=sys.stderr)
                with kept.open("a") as file:
                    file.write("\n" + json.dumps(run))
            runs.append(run)
    return pd.DataFrame(runs)


def judged(runs: pd.DataFrame) -> pd.DataFrame:
    """Adds ``solved`` and, for the copies, ``wrong``. The best values come from the originals."""
    accuracy = np.where(runs.kind.isin(transformed.BLURS), transformed.BLURRED, ACCURACY)
    feasible, original = runs.violation <= accuracy, ~runs.kind.isin(transformed.CHANGES)
    best = runs.f.where(feasible & original).groupby(runs.problem).transform("min")
    least = runs.f <= (best + accuracy * np.maximum(1.0, best.abs())).clip(lower=-1e20)  # unbounded
    solved = feasible & (least | (runs.kind == "system"))
    wrong = (runs.claim == "success") & ~solved & ~runs.stationary
    wrong |= (runs.claim == "infeasible") & best.notna()
    wrong |= (runs.claim == "unbounded") & (runs.f > -1e9)
    return runs.assign(solved=solved, wrong=wrong)


def _small(runs: pd.DataFrame) -> str:
    rows = [
        [
            f"{len(own)} {kind}s",
            solver,
            str(own.solved.sum()),
            str(((own.claim == "success") & ~own.solved).sum()),
            f"{own.gradients.median():g}" if kind == "program" else "–",
            f"{own.jacobians.median():g}",
            f"{1000 * own.seconds.median():.3g} ms",
        ]
        for (kind, solver), own in runs.groupby(["kind", "solver"], sort=False)
    ]
    head = ["Problems", "Solver", "Solved", "Success claimed, but not solved"]
    head += ["Median gradients", "Median Jacobians", "Median processor time"]
    counts = {f"{kind}s": count for kind, count in runs.groupby("kind").problem.nunique().items()}
    method = METHOD.format(**counts, iterations=ITERATIONS, evaluations=EVALUATIONS)
    return f"{method}\n{table(head, sorted(rows, key=lambda row: row[0]))}"


def _set_aside(runs: pd.DataFrame) -> str:
    rows = [
        [solver, f"{own.solved.sum()} of {len(own)}", f"{own.seconds.sum():.0f} s"]
        for solver, own in runs.groupby("solver", sort=False)
    ]
    return f"{SET_ASIDE}\n{table(['Solver', 'Solved', 'Processor time in all'], rows)}"


def _copies(runs: pd.DataFrame) -> str:
    rows = []
    for change, words in transformed.CHANGES.items():
        ours, peer = (
            runs[(runs.kind == change) & (runs.solver == name)] for name in SOLVERS[change]
        )
        counts = len(ours), ours.solved.sum(), ours.wrong.sum(), peer.solved.sum(), peer.wrong.sum()
        rows.append([words, *map(str, counts)])
    head = [
        "Change",
        "Copies",
        "We solve",
        "Our wrong statuses",
        "SLSQP solves",
        "Its wrong statuses",
    ]
    return f"{COPIES}\n{table(head, rows)}"


def section() -> str:
    """Run what is missing, write the CSV, and return the section of docs/performance.md."""
    runs = judged(all_runs(cache_folder() / "cutest.jsonl"))
    small = runs[runs.kind.isin(["program", "system"])]
    columns = ["problem", "kind", "solver", "solved", "gradients", "seconds"]
    text = small[columns].to_csv(index=False, float_format="%.3g", lineterminator="\n")
    write_atomically(ROOT / "data" / "reference" / "cutest.csv", text)
    return "\n\n".join([_small(small), _set_aside(runs[runs.kind == "set aside"]), _copies(runs)])


if __name__ == "__main__":
    print(section())
