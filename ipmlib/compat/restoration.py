"""What released copies of notebook 04 import. Their cases keep that release's reading."""

from typing import Any

import pandas as pd

from ipmlib.problems import nonlinear
from ipmlib.problems.hock_schittkowski import ADDED
from ipmlib.studies.restoration import cases, own, tables
from ipmlib.studies.restoration.cases import COUNTS, Row, spectral_run
from ipmlib.workbook.grid import pivot
from ipmlib.workbook.worker import case

read_program = own.read
_FIRST_SLIP: nonlinear.Slips = {(2, 4): lambda x: 1.0}


@case("restoration.system_case")
def system_case(problem: int, table: str) -> Row:
    if (problem, table) == (7, "3.2"):
        return cases.dogleg_run(nonlinear.with_slips(nonlinear.system(7), _FIRST_SLIP))
    return cases.dogleg_case(problem, table)


@case("restoration.strategy_case")
def strategy_case(problem: int, strategy: str) -> Row:
    programs = {
        6: nonlinear.as_run(6),
        7: nonlinear.with_slips(nonlinear.boxed(7), _FIRST_SLIP | {(0, 0): lambda x: 0.0}),
        9: nonlinear.with_fixed_slopes(),
    }
    return spectral_run(programs.get(problem, nonlinear.boxed(problem)), strategy)


@case("restoration.robustness_case")
def robustness_case(problem: int | str, strategy: str) -> Row:
    program = ADDED[problem] if isinstance(problem, str) else nonlinear.boxed(problem)
    return spectral_run(program, strategy)


@case("restoration.first_eta_case")
def first_eta_case(problem: int, eta: float | str) -> Row:
    return spectral_run(nonlinear.boxed(problem), "0", eta)


@case("restoration.causes_case")
def causes_case() -> Row:
    pairs, system = cases.odd_values_case()["pairs"], system_case(7, "3.2")
    pairs["early stop"][1] = strategy_case(11, "0")["f"]
    pairs["slip 7"][1] = strategy_case(7, "1")["f"]
    pairs["system 7"][1] = f"{system['iterations']}, {system['norm_F_final']:.1e}"
    return {"pairs": pairs}


def by_first_step(runs: pd.DataFrame) -> pd.DataFrame:
    entries = runs.iterations.astype(str) + runs.reached.map({True: "", False: " ✗"})
    named = runs.assign(entry=entries, eta=runs.eta.astype(str))
    return pivot(named, "eta", "problem", "entry").rename_axis("first η")


def unscored(runs: pd.DataFrame, published: Any) -> pd.DataFrame:
    first = [published(f"table_4_{k}").iterations.iloc[-1] for k in range(3, 12)]
    second = [published(f"table_4_{k}").outer_iterations.iloc[-1] for k in range(12, 21)]
    ours = list(runs.iterations[runs.problem == 15])
    rows = {"Tables 4.3–4.11": first, "Tables 4.12–4.20": second, "ours": ours}
    return pd.DataFrame(rows, index=runs.strategy.unique()).T.rename_axis("source")


def medians(runs: pd.DataFrame) -> pd.DataFrame:
    return runs.assign(**{c: runs[f"{c}_median"] for c in [*COUNTS, "Jacobians", "time_s"]})


def ranges(both: pd.DataFrame) -> pd.DataFrame:
    low, high = both.iterations_low, both.iterations_high
    return both.assign(inside=both.iterations_printed.between(low, high), width=high / low)


def overview(spans: pd.DataFrame) -> pd.DataFrame:
    by_problem, typical = spans.groupby("problem"), medians(spans)
    return by_problem.agg(starts=("starts", "max"), inside=("inside", "sum")).assign(
        width=by_problem.width.median(),
        widest=by_problem.width.max(),
        shape=tables.likeness(typical, "iterations", "iterations_printed"),
        time_shape=tables.likeness(typical, "time_s", "time_s_printed"),
    )
