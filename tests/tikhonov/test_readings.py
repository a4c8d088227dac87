import numpy as np
import pytest
from numpy.linalg import norm

from ipmlib import inverse_problem, tikhonov_l1
from ipmlib.result import Status
from ipmlib.studies.tikhonov import cases
from ipmlib.tikhonov.published import Preconditioned, Published

FOUR = ["MPIFCC", "MPILU", "MPCFCC", "MPCLU"]


def test_the_start_is_the_regularised_least_squares_solution():
    A, b, _ = inverse_problem("gravity", 40, noise_level=1e-2)
    p = Preconditioned(Published(A, "MPCLU", cg_tol=1e-13)).least_squares(b, 0.1)
    assert np.allclose(p.x, np.linalg.solve(A.T @ A + 0.1 * np.eye(40), A.T @ b))
    assert np.allclose(A @ p.x + p.u - p.v, b) and np.min(p[2:]) > 0
    assert np.abs(p.y).max() == pytest.approx(0.975)


@pytest.mark.parametrize("method", FOUR)
def test_the_recovered_reading_finds_the_same_minimiser(method):
    A, b, _ = inverse_problem("baart", 100, noise_level=1e-3)
    result, best = tikhonov_l1(A, b, method=method, reading="recovered"), tikhonov_l1(A, b)
    assert result.fun == pytest.approx(best.fun, rel=1e-5)
    assert norm(result.x - best.x) < 1e-2 * norm(best.x)


def test_a_zero_right_side_needs_no_step_from_the_least_squares_start():
    result = tikhonov_l1(np.eye(3), np.zeros(3), method="MPCLU", reading="recovered")
    assert result.success and result.nit == 0 and not result.x.any()


def test_the_simple_reading_keeps_its_counts_and_the_recovered_one_has_the_printed_ones():
    A, b, _ = inverse_problem("shaw", 250, noise_level=1e-4)
    assert tikhonov_l1(A, b, method="MPILU").nit == pytest.approx(21, abs=1)
    assert tikhonov_l1(A, b, method="MPILU", reading="recovered").nit == pytest.approx(56, abs=6)


def test_a_rising_dual_residual_stops_predictor_corrector_but_is_no_success():
    A, b, _ = inverse_problem("prtomo", 8, noise_level=1e-3)
    result = tikhonov_l1(A, b, method="MPCLU", reading="recovered")
    assert result.status == Status.STALLED and result.nit < 15
    assert tikhonov_l1(A, b, method="MPCLU").nit > 15


def test_splitting_takes_the_rows_of_blur_and_the_start_is_counted():
    row = cases.recovered("blur", 12, 0.0, "MPCLU")
    plain = cases.recovered("blur", 12, 0.0, "MPCLU", identity_scale=1.0)
    assert (row["rows_of_a"], plain["rows_of_a"]) == (144, 0)
    assert 0 < row["start_steps"] < row["cg_iterations"] < plain["cg_iterations"] / 4


def test_the_density_rule_starts_a_dense_matrix_from_its_diagonal():
    A, b, _ = inverse_problem("shaw", 40, noise_level=1e-3)
    system = cases.timed(A, b, "MPCFCC", maxiter=1, eta_by_density=True).solver.system
    assert system.precondition.eta == -40 and system.factor.entries == 40


@pytest.mark.parametrize("options", [{"reading": "recovered"}, {"reading": "x", "method": "MPILU"}])
def test_a_reading_must_exist_and_have_a_published_method(options):
    with pytest.raises(ValueError, match="reading"):
        tikhonov_l1(np.eye(2), np.ones(2), **options)
