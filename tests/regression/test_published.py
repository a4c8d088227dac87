"""The published methods against the printed tables, and their honesty about early stops."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from ipmlib import pnorm_fit, pnorm_polyfit
from ipmlib.problems.locations import DATA
from ipmlib.problems.regression import regression_problem
from ipmlib.regression.barrier import BarrierSystem
from ipmlib.regression.published import derivatives, first_multipliers, split_2004
from ipmlib.regression.solve import PUBLISHED
from ipmlib.result import Status


def printed(work, number, method):
    table = pd.read_csv(DATA / "published" / work / f"table_{number}.csv")
    return table[table.method == method]


@pytest.mark.parametrize(("number", "problem"), [(1, "sqrt_rounded"), (2, "exp")])
@pytest.mark.parametrize("method", ["barrier", "barrier_predictor_corrector"])
def test_2004_small_tables(number, problem, method):
    options = {"eps": 1e-5, "eps1": 1e-3, "beta": 1}
    for row in printed("pnorm_barrier", number, method.removeprefix("barrier_")).itertuples():
        fit = pnorm_polyfit(*regression_problem(problem), 1, row.p, method=method, options=options)
        assert fit.nit == row.iterations
        assert fit.fun == pytest.approx(row.objective, abs=7e-4 if number == 2 else 5e-5)


@pytest.mark.parametrize("method", ["barrier", "barrier_predictor_corrector"])
def test_2004_table_2_has_every_printed_digit_under_the_recovered_reading(method):
    options = {"eps": 1e-5, "eps1": 1e-3, "step_fraction": 0.99995, "measure_mu": False}
    for row in printed("pnorm_barrier", 2, method.removeprefix("barrier_")).itertuples():
        fit = pnorm_polyfit(*regression_problem("exp"), 1, row.p, method=method, options=options)
        assert (fit.nit, round(fit.fun, 4)) == (row.iterations, row.objective)


def test_2004_table_3(third_party):
    third_party("rates", "prime_rate")
    for row in printed("pnorm_barrier", 3, "barrier").itertuples():
        options = {"mu": 1e-2, "eps": 1e-8, "eps1": row.epsilon1}
        fit = pnorm_polyfit(
            *regression_problem("prime"), 0, row.p, method="barrier", options=options
        )
        assert fit.nit == row.iterations


@pytest.mark.parametrize(
    ("number", "problem", "method"),
    [
        (1, "prime", "primal_dual_old"),
        (2, "prime", "predictor_corrector_old"),
        (3, "sinh", "primal_dual_old"),
        (4, "sinh", "predictor_corrector_old"),
        (4, "sinh", "predictor_corrector"),
    ],
)
def test_2011_tables(number, problem, method, third_party):
    if problem == "prime":
        third_party("rates", "prime_rate")
    for row in printed("pnorm_primal_dual", number, method).itertuples():
        fit = pnorm_polyfit(*regression_problem(problem), 1, row.p, method=method)
        assert np.isnan(row.iterations) or fit.nit == row.iterations
        assert np.isnan(row.objective) or fit.fun == pytest.approx(row.objective, rel=2.5e-5)


@pytest.mark.parametrize(("number", "method"), [(1, "primal_dual"), (2, "predictor_corrector")])
def test_2011_new_methods_under_the_recovered_reading(number, method, third_party):
    third_party("rates", "prime_rate")
    options = {"sigma": 0.2, "mu_factor": 2**-1.5}
    legible = printed("pnorm_primal_dual", number, method).dropna(subset="iterations")
    for row in legible[legible.p != 1.8].itertuples():  # Table 2's count there is doubtful
        fit = pnorm_polyfit(*regression_problem("prime"), 1, row.p, method=method, options=options)
        assert abs(fit.nit - row.iterations) <= 1
        assert abs(round(fit.fun) - row.objective) <= 1  # the last printed digit


def test_the_barrier_methods_matrix_can_be_indefinite():
    t, b = regression_problem("exp")
    A = np.vander(t, 2)
    r = b - A @ np.linalg.lstsq(A, b)[0]
    u, v = split_2004(r)
    D = BarrierSystem(None, u, v, *derivatives(u, v, 1.8), (), 0, first_multipliers(r), 1).D
    assert np.linalg.eigvalsh((A.T * D) @ A)[0] < 0


def test_first_test_delays_a_false_stop():
    t, b = regression_problem("sinh")
    for first in (1, 2, 3):
        options = {"first_test": first}
        assert (
            pnorm_polyfit(t, b, 1, 1.2, method="predictor_corrector", options=options).nit == first
        )


@pytest.mark.parametrize("options", [{"gamma": 0.1}, {"tau": 0.5}, {"beta_f": 0.9}])
def test_each_constant_of_gncs_changes_its_path_but_not_its_answer(options):
    t, b = regression_problem("outliers")
    usual, other = (pnorm_polyfit(t, b, 1, 1.1, method="gncs", options=o) for o in ({}, options))
    assert other.history != usual.history
    assert other.fun == pytest.approx(usual.fun, rel=1e-6)


@pytest.mark.parametrize(
    ("method", "name", "value"),
    [
        ("barrier", "step_fraction", 1),
        ("barrier", "measure_mu", "no"),
        ("gncs", "gamma", 0),
        ("primal_dual", "first_test", 1.5),
        ("primal_dual", "mu_factor", 0),
    ],
)
def test_a_bad_constant_is_named(method, name, value):
    with pytest.raises(ValueError, match=name):
        pnorm_polyfit(*regression_problem("exp"), 1, 1.5, method=method, options={name: value})


@pytest.mark.parametrize("method", PUBLISHED)
def test_without_its_stopping_rule_each_converges_on_any_storage(method):
    t, b = regression_problem("exp")
    A, keywords = np.vander(t, 2, True), {"method": method, "options": {"eps": 0, "eps1": 0}}
    for fit in (
        pnorm_polyfit(t, b, 1, 1.3, maxiter=25, **keywords),
        pnorm_fit(A, b, 1.3, maxiter=25, **keywords),
        pnorm_fit(sparse.csr_array(A), b, 1.3, maxiter=25, **keywords),
    ):
        assert np.sum(abs(b - A @ fit.x) ** 1.3) == pytest.approx(0.245330, abs=1e-6)


def test_an_early_stop_says_so_and_its_gap_covers_the_error():
    t, b = regression_problem("sinh")
    fit = pnorm_polyfit(t, b, 1, 1.2, method="predictor_corrector")
    assert (fit.success, fit.status) == (False, Status.STOPPED_EARLY)
    assert 0.02 < 1 - pnorm_polyfit(t, b, 1, 1.2).fun / fit.fun <= fit.gap
    assert np.sum(abs(b - fit.polynomial(t)) ** 1.2) == pytest.approx(fit.fun)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", PUBLISHED)
def test_exact_fits_and_dependent_columns(method):
    t = np.arange(6.0)
    assert pnorm_polyfit(t, 2 * t, 1, 1.5, method=method).success
    with pytest.raises(ValueError, match="method='auto'"):
        pnorm_fit(np.c_[t, t], t**2, 1.5, method=method)
