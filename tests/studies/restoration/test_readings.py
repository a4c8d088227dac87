"""The recovered reading against values that it was not fitted to, and the study's own reports."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint

from ipmlib.problems.locations import DATA
from ipmlib.restoration.program import Program
from ipmlib.studies.restoration import cases, own, tables

FOLDER = DATA / "published" / "inexact_restoration"
PRINTED = tables.printed_runs(lambda item: pd.read_csv(FOLDER / f"{item}.csv"))
PRINTED = PRINTED.set_index(tables.KEYS)


@pytest.mark.parametrize(("problem", "strategy"), [(7, "0"), (7, "1"), (7, "5"), (11, "1")])
def test_the_recovered_problems_give_the_printed_rows(problem, strategy):
    ours, row = cases.recovered_case(problem, strategy), PRINTED.loc[problem, strategy]
    columns = [*tables.COUNTS, "stop_code"]
    assert [ours[column] for column in columns] == list(row[columns])
    assert ours["f"] == pytest.approx(row.f, rel=2e-5)


@pytest.mark.parametrize("strategy", ["0", "1", "3", "5", "7", "10"])
def test_a_stricter_step_7_gives_problem_8(strategy):
    ours, row = cases.recovered_case(8, strategy, acceptance=0.213), PRINTED.loc[8, strategy]
    assert ours["total_iterations"] == row.total_iterations
    assert ours["norm_d_tan"] == pytest.approx(row.norm_d_tan, rel=0.02)


def test_only_the_differenced_projection_makes_theta_collapse():
    noisy = cases.perturbed_case(5, "0", 8, "differences")
    exact = cases.perturbed_case(5, "0", 4, "exact")
    assert 2 in noisy["stop_codes"] and set(exact["stop_codes"]) == {0}
    assert noisy["iterations_low"] < noisy["iterations_median"] < noisy["iterations_high"]


def test_the_report_says_what_it_read():
    rows = [LinearConstraint(np.eye(2), 0, 1), {"type": "ineq", "fun": lambda x: x[0]}]
    program = Program("mine", lambda x: x @ x, None, [1, 1], rows, lower=[0, -np.inf])
    assert own.contents(program).values.tolist() == [
        ["variables", 2, ""],
        ["objective", 1, "differences"],
        ["constraint 1, within limits", 2, "given"],
        ["constraint 2, ≥ 0", 1, "differences"],
        ["lower bounds", 1, ""],
        ["upper bounds", 0, ""],
    ]


@pytest.mark.parametrize("problem", [1, 2, 4, 6, 7])
def test_limits_that_share_a_run_would_each_have_made_it(problem):
    program, times = cases.as_run(problem), set()
    for limit in ["100", *cases.STRATEGIES]:
        shared = cases.recovered_case(problem, limit)
        alone = cases.spectral_run(program, limit, reading="stated")
        times.add(shared["time_s"])
        assert shared | {"time_s": 0} == alone | {"time_s": 0}
    shareable = cases.recovered_case(problem, "100")["most_repeats"] <= 10
    assert (len(times) < len(cases.STRATEGIES)) == shareable
