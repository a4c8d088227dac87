import itertools

import numpy as np
import pytest
from numpy.linalg import norm
from scipy.optimize import OptimizeWarning

from ipmlib import inverse_problem, tikhonov_l1
from ipmlib.problems.inverse import CURVES, add_noise
from ipmlib.result import Status
from ipmlib.studies.tikhonov.cases import choose_tau
from ipmlib.tikhonov.svd import Filters, l_curve_corner

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def shaw():
    A, clean, x = inverse_problem("shaw", 100)
    return A, add_noise(clean, 1e-3, 1), clean, x


def test_the_automatic_tau_is_usually_near_the_best():
    cases = itertools.product(CURVES, [1e-3, 1e-2], [0, 0.05])
    trials = [choose_tau(*case, seed) for seed, case in enumerate(cases, 2000)]
    for rule in ("quasi-optimality", "discrepancy"):
        assert sum(trial[rule] <= 2 * trial["best L1"] for trial in trials) >= 18  # of 24


@pytest.mark.parametrize("method", ["auto", "MPCFCC"])
def test_the_path_is_returned_and_holds_the_solution(shaw, method):
    A, b, _, _ = shaw
    result = tikhonov_l1(A, b, "auto", method=method)
    path = result.path
    assert np.all(np.diff(path["tau"]) > 0) and np.all(np.diff(path["misfit"]) > -1e-6)
    assert np.array_equal(path["x"][list(path["tau"]).index(result.tau)], result.x)
    assert np.allclose(path["misfit"], abs(b - path["x"] @ A.T).sum(axis=1))
    assert result.fun == pytest.approx(tikhonov_l1(A, b, result.tau).fun, rel=1e-7)


def test_the_choice_follows_the_units(shaw):
    A, b, _, _ = shaw
    scaled = tikhonov_l1(1e3 * A, 1e-4 * b, "auto")
    assert scaled.tau == pytest.approx(1e10 * tikhonov_l1(A, b, "auto").tau)


def test_discrepancy_takes_the_largest_tau_that_fits(shaw):
    A, b, clean, _ = shaw
    noise = abs(b - clean).sum()
    tau = tikhonov_l1(A, b, "auto", noise_norm=noise).tau
    at, above = (abs(b - A @ tikhonov_l1(A, b, t).x).sum() for t in (tau, 1.16 * tau))
    assert at <= noise < above


def test_doubtful_choices_warn(shaw):
    A, b, clean, x = shaw
    with pytest.warns(OptimizeWarning, match="probably too small") as caught:
        result = tikhonov_l1(A, b, "auto", noise_norm=0.1 * abs(b - clean).sum())
    assert caught[0].filename == __file__
    assert "doubtful" in result.message and norm(result.x - x) < 0.2 * norm(x)
    with pytest.warns(OptimizeWarning, match="even the largest"):
        tikhonov_l1(A, b, "auto", noise_norm=2 * abs(b).sum())
    with pytest.warns(OptimizeWarning, match="barely regularised"):
        assert tikhonov_l1(np.eye(3), [1, 2, 3], "auto").x == pytest.approx([1, 2, 3])
    with pytest.warns(OptimizeWarning):
        assert not tikhonov_l1(np.eye(3), np.zeros(3), "auto").x.any()


def test_outliers_on_a_well_conditioned_blur_are_not_fitted():
    A, clean, x = inverse_problem("blur", 16)
    b = add_noise(clean, 1e-3, 0, outliers=0.05)
    with pytest.warns(OptimizeWarning, match="nowhere stable"):
        result = tikhonov_l1(A, b, "auto")
    assert norm(result.x - x) < norm(tikhonov_l1(A, b, 1e-4).x - x) / 3


def test_a_callback_stops_the_whole_path(shaw):
    def stop(step):
        if step.nit == 30:
            raise StopIteration

    result = tikhonov_l1(*shaw[:2], "auto", callback=stop)
    assert result.status == Status.INTERRUPTED and result.nit == 30
    assert result.tau == result.history[-1]["tau"]


def test_truncation_gives_the_printed_hilbert_example():
    A, b, truth = inverse_problem("hilbert", 100)
    x = Filters(A).truncated(b, 1e-5)
    assert f"{norm(x - truth):.4f} {norm(b - A @ x):.4e}" == "0.0246 1.9406e-07"


@pytest.mark.parametrize("shape", [(9, 4), (4, 9)])
def test_svd_tikhonov_solves_the_normal_equations(shape):
    generator = np.random.default_rng(0)
    A, b = generator.standard_normal(shape), generator.standard_normal(shape[0])
    x = np.linalg.solve(A.T @ A + 0.25 * np.eye(shape[1]), A.T @ b)
    assert np.allclose(Filters(A).tikhonov(b, 0.5), x)
    assert np.allclose(Filters(A).l_curve(b, np.array([0.5])), [[norm(b - A @ x)], [norm(x)]])


def test_the_corner_gives_a_good_solution(shaw):
    A, b, _, x = shaw
    filters = Filters(A)
    best = min(norm(filters.tikhonov(b, alpha) - x) for alpha in filters.alphas())
    assert norm(filters.at_corner(b)[0] - x) < 2 * best


def test_penalties_that_zero_the_solution_do_not_move_the_corner(shaw):
    A, b, _, _ = shaw
    filters, alphas = Filters(A), np.logspace(-8, 0, 81)
    wider = np.r_[alphas, np.logspace(1, 140, 60)]
    assert filters.l_curve(b, wider)[1][-1] == 0
    (x, found), (same, _) = filters.at_corner(b, wider), filters.at_corner(b, alphas)
    assert found and np.array_equal(x, same)
    misfits, norms = (
        np.array([1, 1.01, 1.02, 1.1, 10, 100, 100]),
        np.array([1e3, 1e2, 10, 1, 0.9, 0.8, 0]),
    )
    assert l_curve_corner(np.r_[misfits[:-1], 100, 100], np.r_[norms, 0]) == (3, True)


@pytest.mark.parametrize(("low", "high", "end"), [(-12, -7, 1e-7), (-1.5, 1, 10**-1.5)])
def test_a_grid_that_misses_the_corner_says_so(shaw, low, high, end):
    alphas = np.logspace(low, high, 60)
    index, found = l_curve_corner(*Filters(shaw[0]).l_curve(shaw[1], alphas))
    assert not found and alphas[index] == pytest.approx(end)


def test_the_svd_respects_the_memory_limit(monkeypatch):
    monkeypatch.setenv("IPMLIB_MAX_MEMORY_GB", "1e-4")
    with pytest.raises(ValueError, match="IPMLIB_MAX_MEMORY_GB"):
        Filters(np.eye(100))


@pytest.mark.parametrize("name", ["shaw", "baart", "blur"])
def test_the_shortcut_for_symmetric_matrices_gives_the_same_solution(name):
    A, b, _ = inverse_problem(name, 12, noise_level=1e-3)
    assert np.allclose(
        Filters(A, use_symmetry=True).tikhonov(b, 0.01), Filters(A).tikhonov(b, 0.01)
    )
