"""Algorithms 2.1, 2.2 and 3.3 against the dissertation's tables."""

import numpy as np
import pandas as pd
import pytest

from ipmlib import inexact_restoration, solve_box_system
from ipmlib.problems import nonlinear as published
from ipmlib.problems.hock_schittkowski import ADDED
from ipmlib.problems.locations import DATA
from ipmlib.problems.nonlinear import solves
from ipmlib.restoration.model import Function, Point, Problem
from ipmlib.restoration.spectral import Spectral, differenced_projection, exact_projection
from ipmlib.studies.restoration import cases
from ipmlib.studies.restoration.cases import STRATEGIES, recovered_case

COUNTS = ["iterations", "evaluations", "cauchy_steps", "dogleg_steps", "newton_steps"]


def printed(table, problem):
    path = DATA / "published" / "inexact_restoration" / f"table_{table.replace('.', '_')}.csv"
    return pd.read_csv(path, index_col="problem").loc[problem]


def spectral(program, **options):
    return inexact_restoration(**program.for_minimize(), method="spectral", **options)


@pytest.mark.parametrize(
    ("table", "problem"),
    [("3.2", k) for k in (1, 2, 3, 4, 5, 6, 7, 11, 12, 13)]
    + [("3.3", k) for k in (1, 2, 3, 4, 6, 7, 12, 13)],
)
def test_algorithm_3_3_takes_the_printed_steps(table, problem):
    ours = cases.dogleg_case(problem, table)
    assert [ours[count] for count in COUNTS] == list(printed(table, problem)[COUNTS])


@pytest.mark.parametrize("problem", published.SYSTEMS)
def test_algorithm_3_3_solves_every_system(problem):
    system = published.system(problem)
    result = solve_box_system(**system.for_system(), method="dogleg", tol=1e-6)
    assert result.success and solves(system, result.x)
    assert sum(result.steps[kind] for kind in ("cauchy", "dogleg", "newton")) == result.nit


@pytest.mark.parametrize(("number", "strategy"), list(enumerate(STRATEGIES, start=3)))
def test_the_short_runs_take_the_printed_iterations(number, strategy):
    for problem in (2, 4):
        ours, row = recovered_case(problem, strategy), printed(f"4.{number}", problem)
        assert (ours["iterations"], ours["stop_code"]) == (row.iterations, row.stop_code)
        assert ours["inner_iterations"] == printed(f"4.{number + 9}", problem).inner_iterations


@pytest.mark.parametrize("problem", [1, 3, 5, 6, 7, 8, 9, 11])
def test_the_long_runs_end_at_the_printed_value(problem):
    ours = recovered_case(problem, "0")
    assert ours["f"] == pytest.approx(printed("4.3", problem).f, rel=2e-4, abs=1e-6)


@pytest.mark.parametrize("problem", [2, 4, 5, 8, 11])
def test_the_largest_spectral_step_is_the_printed_one(problem):
    ours = recovered_case(problem, "round(eta)")
    assert ours["max_eta"] == pytest.approx(printed("4.10", problem).max_eta, rel=5e-5)


def test_the_traced_causes_give_the_odd_values():
    pairs = cases.odd_values_case()["pairs"]
    odd = {"inequality": 5126.5, "slip 6": 0.25186, "slip 7": 0.078996, "slopes": 8972.1}
    for cause, value in (odd | {"corner": -47.369, "early stop": -47.726}).items():
        without, with_cause = (found == pytest.approx(value, rel=2e-4) for found in pairs[cause])
        assert with_cause and not without
    assert pairs["infinity"][1] == 53 and pairs["system 8"][1] == "10, 1.2e-07"


def test_differences_explain_the_second_step_on_the_linear_system():
    assert cases.differences_case(12) == {"exact": 1, "differenced": 2}


def test_the_comparison_counts_the_constraints_as_the_default_does():
    row = cases.minimiser_case("HS71", "default")
    result = inexact_restoration(**ADDED["HS71"].for_minimize())
    assert (row["constraints"], row["Jacobians"]) == (result.constr_nfev, result.constr_njev)


def test_an_early_stop_is_not_a_success():
    result = spectral(published.PROBLEMS[11])
    assert (result.stop_code, result.status, result.success) == (0, 5, False)
    assert result.optimality > 1e-6 and result.fun > published.PROBLEMS[11].best + 0.01


def test_the_other_stop_codes():
    uphill = inexact_restoration(lambda x: x @ x, [1.0], jac=lambda x: -x, method="spectral")
    steep = {"type": "eq", "fun": lambda x: x[0] - 1}
    priced = inexact_restoration(
        lambda x: 1e7 * x[0] + x[1] ** 4, [0, 1], constraints=steep, method="spectral"
    )
    runs = [uphill, priced, spectral(published.PROBLEMS[1], maxiter=3)]
    assert [(run.stop_code, run.success) for run in runs] == [(1, False), (2, False), (3, False)]


@pytest.mark.parametrize("name", ["HS14", "HS35", "HS71"])
def test_inequalities_get_slacks(name, stationarity):
    result = spectral(ADDED[name])
    assert solves(ADDED[name], result.x) and stationarity(ADDED[name], result.x) < 1e-3
    default = inexact_restoration(**ADDED[name].for_minimize())
    np.testing.assert_allclose(result.multipliers, default.multipliers, atol=1e-2)


@pytest.mark.parametrize("name", ["HS35", "HS40", "HS71"])
@pytest.mark.parametrize("options", [{"reading": "stated"}, {"projection": "differences"}])
def test_the_other_readings_reach_the_known_minimum(name, options):
    result = spectral(ADDED[name], **options)
    assert result.fun == pytest.approx(ADDED[name].best, rel=1e-5) and result.maxcv < 1e-6
    default = inexact_restoration(**ADDED[name].for_minimize())
    np.testing.assert_allclose(result.multipliers, default.multipliers, atol=1e-2)


def test_the_stated_weight_is_the_largest_that_passes():
    program, trace = published.PROBLEMS[8], []
    result = inexact_restoration(
        **program.for_minimize(), method=Spectral(trace=trace, reading="stated")
    )
    lowered = [
        p for p, record in zip(trace, result.history, strict=False) if p["theta"] < record["theta"]
    ]
    first, C = lowered[0], program.constraints[0]["fun"]
    gain = np.linalg.norm(C(first["x"])) - np.linalg.norm(C(first["y"]))
    fall = program.fun(first["x"]) - program.fun(first["z"])
    assert first["theta"] * fall + (1 - first["theta"]) * gain == pytest.approx(gain / 2)


def test_the_differenced_projection_is_near_the_dense_one():
    rng = np.random.default_rng(0)
    A, aim = rng.standard_normal((2, 5)), rng.standard_normal(5)
    objective, rows = (
        Function(aim.dot, lambda x: aim, "", 1),
        Function(A.dot, lambda x: A, "", 2),
    )
    upper = np.array([np.inf] * 5 + [0, 0])
    y = Point(Problem(objective, [rows], -upper, upper, np.ones(5)), rng.standard_normal(5))
    expected = -2 * (aim - np.linalg.pinv(A) @ A @ aim)
    np.testing.assert_allclose(differenced_projection(y, 2.0), expected, atol=1e-3)
    np.testing.assert_allclose(exact_projection(y, 2.0), expected, atol=1e-12)


def test_a_tangent_step_of_ones_own():
    program = published.PROBLEMS[8]
    steps = "exact", lambda y, eta: exact_projection(y, eta), lambda y, _: exact_projection(y, 0.5)
    named, same, other = (spectral(program, projection=step) for step in steps)
    assert same.history == named.history != other.history
    assert other.fun == pytest.approx(program.best, rel=1e-5)


@pytest.mark.parametrize("returned", [None, np.zeros(2), np.full(5, np.nan)])
def test_a_faulty_tangent_step_is_named(returned):
    with pytest.raises(ValueError, match="the tangent step"):
        spectral(published.PROBLEMS[8], projection=lambda y, eta: returned)


@pytest.mark.parametrize("options", [{"reading": "stated"}, {"projection": "differences"}])
def test_the_readings_belong_to_the_published_method(options):
    program, (name,) = published.PROBLEMS[2], options
    with pytest.raises(ValueError, match="applies only to method='spectral'"):
        inexact_restoration(**program.for_minimize(), **options)
    with pytest.raises(ValueError, match=name):
        spectral(program, **{name: "other"})
