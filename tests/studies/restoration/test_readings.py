"""The recovered reading against values that it was not fitted to, and the study's own reports."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint

from ipmlib.problems.locations import DATA
from ipmlib.restoration.program import Program
from ipmlib.restoration.solve import inexact_restoration
from ipmlib.restoration.spectral import Spectral
from ipmlib.studies.restoration import cases, own, tables

FOLDER = DATA / "published" / "inexact_restoration"
PRINTED = tables.printed_runs(lambda item: pd.read_csv(FOLDER / f"{item}.csv"))
PRINTED = PRINTED.set_index(tables.KEYS)


ENDING = [*cases.COUNTS, "stop_code"]


@pytest.mark.parametrize(
    ("problem", "strategy"),
    [(7, limit) for limit in cases.STRATEGIES]
    + [(6, "1"), (6, "3"), (6, "5"), (6, "10"), (11, "1")],
)
def test_the_recovered_reading_gives_the_printed_rows(problem, strategy):
    ours = cases.recovered_case(problem, strategy, reading="recovered")
    row = PRINTED.loc[problem, strategy]
    assert [ours[column] for column in ENDING] == list(row[ENDING])
    assert ours["f"] == pytest.approx(row.f, rel=2e-5)


@pytest.mark.parametrize("strategy", ["5", "10"])
@pytest.mark.parametrize("problem", [6, 7])
def test_it_predicts_the_last_norms_only_if_short_steps_are_skipped(problem, strategy):
    program, norms = cases.as_run(problem, appendix=True), ["norm_d_tan", "norm_C"]
    printed = pytest.approx(list(PRINTED.loc[problem, strategy][norms]), rel=1e-3)
    for reading, skips in (("recovered", True), ("stated", False)):
        ours = cases.spectral_run(program, strategy, reading=reading)
        assert ([ours[norm] for norm in norms] == printed) == skips


def test_the_last_curvature_is_that_of_the_objective():
    """Problem 2 is convex, and problem 4 concave."""
    assert [cases.stated_case(k)["ends_curved"] for k in (2, 4)] == [True, False]


def test_the_damping_acts_only_without_positive_curvature():
    convex, concave = (
        [cases.stated_case(k, damping=d)["max_eta"] for d in (0.99, np.inf)] for k in (2, 4)
    )
    assert convex[0] == convex[1] and concave == [2 / 3, 1000]


def test_restoring_z_halves_its_infeasibility():
    program, C, ends = cases.as_run(8), cases.as_run(8).constraints[0]["fun"], []
    for restore_z in (False, True):
        method = Spectral(trace=(trace := []), restore_z=restore_z)
        inexact_restoration(**program.for_minimize(), method=method)
        ends.append(np.linalg.norm(C(trace[0]["z"])))
    assert ends[1] <= ends[0] / 2


def test_the_cauchy_factor_acts_only_on_cauchy_steps():
    newton, cauchy = (
        {cases.dogleg_case(k, "3.2", cauchy_factor=c)["iterations"] for c in (0.5, 0.962)}
        for k in (1, 14)
    )
    assert (len(newton), len(cauchy)) == (1, 2)


def test_a_step_that_gives_up_has_not_reached_the_minimum():
    idle = cases.stated_case(1, projection=lambda y, eta: np.zeros(5))
    assert idle["stop_code"] == 0 and not idle["reached"] and cases.stated_case(1)["reached"]


@pytest.mark.parametrize("strategy", ["0", "1", "3", "5", "7", "10"])
def test_a_stricter_step_7_gives_problem_8(strategy):
    ours, row = cases.recovered_case(8, strategy, acceptance=0.213), PRINTED.loc[8, strategy]
    assert ours["total_iterations"] == row.total_iterations
    assert ours["norm_d_tan"] == pytest.approx(row.norm_d_tan, rel=0.02)


def test_only_the_differenced_projection_makes_theta_collapse():
    noisy = cases.perturbed_case(5, "0", 8, projection="differences")
    exact = cases.perturbed_case(5, "0", 4, projection="exact")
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
