"""The runs of Algorithms 2.1 and 2.2, apart from the default solver so that it stales none."""

from dataclasses import replace
from typing import Any

import numpy as np

from ipmlib.problems import nonlinear_published as published
from ipmlib.problems.hock_schittkowski import ADDED
from ipmlib.restoration.model import Point, clip  # noqa: F401  (for a step of one's own)
from ipmlib.restoration.program import Program, program_start
from ipmlib.restoration.spectral import ADAPTIVE, Spectral, Tangent, exact_projection  # noqa: F401
from ipmlib.result import History
from ipmlib.studies.stopwatch import timed
from ipmlib.workbook.worker import case

Row = dict[str, Any]
STRATEGIES = ["0", "1", "3", "5", "7", "10", "100", *ADAPTIVE]
COUNTS = ["iterations", "inner_iterations", "total_iterations"]
PERTURBATION = 1e-10


@np.errstate(all="ignore")
def spectral_run(
    program: Program, strategy: str = "0", eta: float | None = None, **options: Any
) -> Row:
    """Algorithms 2.1 and 2.2 in the columns of Tables 4.3–4.20. The options are ``Spectral``'s."""
    start = program_start(**program.for_minimize(), args=(), scaled=False)
    history = History()
    trace: list[Row] = []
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
    program = ADDED[problem] if isinstance(problem, str) else published.boxed(problem)
    named = {"rule (4.4)": None, "2n": 2.0 * len(program.x0)}
    first = named[eta] if isinstance(eta, str) else eta
    row = spectral_run(program, strategy, first, reading="stated", **options)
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
    program = published.as_run(problem, appendix=reading == "recovered")
    if seed:
        noise = PERTURBATION * np.random.default_rng(seed).standard_normal(len(program.x0))
        program = replace(program, x0=program.start + noise * np.maximum(1, abs(program.start)))
    first = published.FIRST_ETAS.get(problem)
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
