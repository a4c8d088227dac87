"""The default method, judged by reference optima, HiGHS and an independent dual bound."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, optimize, sparse

from ipmlib import pnorm_fit, pnorm_polyfit
from ipmlib.problems.locations import DATA
from ipmlib.problems.regression import noisy_polynomial, regression_problem
from ipmlib.regression import default, designs

pytestmark = pytest.mark.filterwarnings("error", "ignore:Columns of A were treated as dependent")
REFERENCE = pd.read_csv(DATA / "reference" / "pnorm_regression.csv")
POWERS = [1, 1.0001, 1.01, 1.5, 2, 3, 20, 1000, np.inf]


def norm(r, p):
    return abs(r).max() * np.linalg.norm(r / abs(r).max(), p)


def highs(A, b, p):
    slack = np.eye(len(b)) if p == 1 else np.ones((len(b), 1))
    cost = np.r_[np.zeros(A.shape[1]), np.ones(slack.shape[1])]
    rows = np.block([[A, -slack], [-A, -slack]])
    return optimize.linprog(cost, rows, np.r_[b, -b], bounds=(None, None)).fun


def awkward(kind, seed=0):
    random = np.random.default_rng(seed)
    A, noise = random.standard_normal((60, 5)), random.standard_normal(60)
    if kind == "ties":
        return random.integers(-1, 2, (60, 5)) * 1.0, random.integers(-2, 3, 60) * 1.0
    if kind == "groups":
        return np.c_[np.ones(60), np.eye(4)[np.arange(60) % 4], np.zeros(60)], noise.round()
    if kind == "dependent":
        return A @ random.standard_normal((5, 8)), noise
    if kind == "mostly exact":
        return A, A.sum(axis=1) + noise * (np.arange(60) % 5 == 0)
    return A, A.sum(axis=1) + noise**3


KINDS = ["heavy tails", "ties", "groups", "dependent", "mostly exact"]


@pytest.mark.parametrize(
    ("problem", "degree"), list(REFERENCE.groupby(["problem", "degree"]).groups)
)
def test_reference_optima(problem, degree, third_party):
    if problem in ("prime", "prime_interpolated"):
        third_party("rates", "prime_rate")
    t, b = regression_problem(problem)
    for row in REFERENCE.query("problem == @problem and degree == @degree").itertuples():
        fit = pnorm_polyfit(t, b, degree, row.p)
        assert fit.success and fit.gap <= 1e-9
        assert fit.fun == pytest.approx(row.optimum, rel=2e-9)
        assert np.sum(abs(b - fit.polynomial(t)) ** row.p) == pytest.approx(fit.fun, rel=1e-11)


@given(st.sampled_from(KINDS), st.integers(0, 10**6), st.sampled_from([1, np.inf]))
def test_linear_cases_equal_highs(kind, seed, p):
    A, b = awkward(kind, seed)
    fit = pnorm_fit(A, b, p)
    assert fit.success
    assert norm(b - A @ fit.x, p) == pytest.approx(highs(A, b, p), rel=1e-8)


@given(st.sampled_from(KINDS[:3]), st.integers(0, 10**6), st.sampled_from([1.7, 2, 3, 20]))
def test_smooth_cases_meet_an_independent_dual_bound(kind, seed, p):
    A, b = awkward(kind, seed)
    fit = pnorm_fit(A, b, p, tol=1e-12)
    r, Q = b - A @ fit.x, linalg.orth(A)
    w = np.sign(r) * abs(r / abs(r).max()) ** (p - 1)
    w -= Q @ (Q.T @ w)
    assert fit.success
    assert w @ b / norm(w, p / (p - 1)) == pytest.approx(norm(r, p), rel=1e-8)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("p", [1.0001, 1.01, 1000, 1e9, 1e13])
def test_extreme_powers_lie_in_the_bracket_of_the_linear_case(kind, p):
    A, b = awkward(kind)
    near = 1 if p < 2 else np.inf
    fit, linear = pnorm_fit(A, b, p), pnorm_fit(A, b, near)
    least = highs(A, b, near) * min(1, len(b) ** (1 / p - 1 / near))
    assert fit.success
    assert least * (1 - 1e-9) <= fit.norm <= norm(b - A @ linear.x, p) * (1 + 1e-9)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("p", POWERS)
def test_the_sparse_path_equals_the_dense(kind, p, monkeypatch):
    monkeypatch.setattr(designs, "_BEARABLE_WORK", 0)
    A, b = awkward(kind)
    fit = pnorm_fit(sparse.csr_array(A), b, p)
    assert fit.success
    assert norm(b - A @ fit.x, p) == pytest.approx(pnorm_fit(A, b, p).norm, rel=2e-9)


def test_an_ill_conditioned_sparse_matrix_falls_back_or_fails_honestly(monkeypatch):
    A, b = awkward("heavy tails")
    bad = sparse.csr_array(np.c_[A[:, :4], A[:, 0] + 1e-9 * A[:, 4]])
    monkeypatch.setattr(designs, "_CHEAP_WORK", 0)
    expected = pnorm_fit(A, b, 1.5).fun
    assert pnorm_fit(bad, b, 1.5).fun == pytest.approx(expected, rel=1e-6)
    monkeypatch.setattr(designs, "_BEARABLE_WORK", 0)
    alone = pnorm_fit(bad, b, 1.5)
    assert not alone.success and alone.gap >= 1 - expected / alone.fun


@pytest.mark.parametrize("p", POWERS)
@pytest.mark.parametrize("unit", [1e-150, 1e150])
def test_units_do_not_matter(p, unit):
    A, b = awkward("heavy tails")
    fit = pnorm_fit(A * [1e-150, 1e-20, 1, 1e60, 1e150], b * unit, p)
    assert fit.success
    assert fit.norm / unit == pytest.approx(pnorm_fit(A, b, p).norm, rel=2e-9)


@pytest.mark.parametrize("p", [1, 1.5, np.inf])
@pytest.mark.parametrize("shape", [(3, 8), (5, 5), (50, 4)])
def test_exact_and_nearly_exact_fits(p, shape):
    random = np.random.default_rng(1)
    A, noise = random.standard_normal(shape), random.standard_normal(shape[0])
    exact, nearly = (pnorm_fit(A, A.sum(axis=1) + size * noise, p) for size in (0, 1e-10))
    assert exact.success and exact.norm < 1e-12
    assert nearly.success
    assert nearly.norm == pytest.approx(1e-10 * pnorm_fit(A, noise, p).norm, rel=1e-3, abs=1e-13)


def test_a_matrix_or_a_right_side_of_zeros():
    nothing = pnorm_fit(np.zeros((3, 2)), [1, -2, 2], 3)
    assert nothing.success and nothing.fun == pytest.approx(17) and not nothing.x.any()
    assert pnorm_fit(np.ones((3, 1)), np.zeros(3), 1).x == 0


@pytest.mark.parametrize("outlier", [1e8, 1e20, 1e37])
def test_the_size_of_an_outlier_does_not_move_the_1_norm_fit(outlier):
    t, b = noisy_polynomial(201, 1)
    mild, wild = (pnorm_polyfit(t, b + size * (t > 0.97), 1, 1) for size in (10, outlier))
    assert wild.success
    np.testing.assert_allclose(wild.x, mild.x, atol=1e-5)


def test_a_degenerate_minimax_fit_is_certified():
    """Two neighbouring days, at 21.5% and at zero, all but fix the optimum by themselves."""
    fit = pnorm_polyfit(*regression_problem("prime_from_changes"), 8, np.inf)
    assert fit.success and fit.fun == pytest.approx(10.75, rel=1e-6)


def test_minimax_recovers_a_chebyshev_polynomial():
    t = np.cos(np.linspace(0, np.pi, 601))
    fit = pnorm_polyfit(t, t**6, 5, np.inf)
    assert fit.fun == pytest.approx(2**-5, rel=1e-8)
    np.testing.assert_allclose(fit.x, np.array([1, 0, -18, 0, 48, 0]) / 32, atol=1e-7)


@pytest.mark.parametrize("p", [1, 1.5, np.inf])
@pytest.mark.parametrize(("clustered", "degree"), [(True, 6), (False, 60)])
def test_clustered_points_and_high_degree(p, clustered, degree):
    random = np.random.default_rng(2)
    t = np.exp(random.standard_normal(400)) if clustered else np.linspace(-1, 1, 400)
    b, basis = random.standard_normal(400), np.ones((400, 1)) / 20
    for _ in range(degree):  # Arnoldi gives the same space without any ill-conditioned matrix
        basis = np.linalg.qr(np.c_[basis, t * basis[:, -1]])[0]
    fit = pnorm_polyfit(t, b, degree, p)
    assert fit.success
    assert norm(b - fit.polynomial(t), p) == pytest.approx(pnorm_fit(basis, b, p).norm, rel=1e-8)


def test_a_degree_that_the_points_cannot_resolve_is_no_success():
    t = np.r_[np.linspace(0, 1e-6, 100), 1]
    fit = pnorm_polyfit(t, np.sin(5e6 * t), 8, 1.5)
    assert not fit.success and "degree is too high" in fit.message


def test_uneven_noise_near_p_1():
    random = np.random.default_rng(4)
    A = random.standard_normal((1000, 10))
    b = A.sum(axis=1) + random.standard_normal(1000) * np.exp(2 * A[:, 0])
    fit = pnorm_fit(A, b, 1.01)
    assert fit.success and fit.gap <= 1e-9
    polished = optimize.minimize(lambda x: np.sum(abs(b - A @ x) ** 1.01), fit.x, method="Powell")
    assert polished.fun >= fit.fun * (1 - 1e-9)


def tall(kind):
    random = np.random.default_rng(5)
    A, noise = random.standard_normal((5000, 3)), random.standard_normal(5000)
    if kind == "ties":
        return A.round(), noise.round()
    if kind == "rare columns":
        return np.c_[A, np.eye(5000, 3)], noise + 1e4 * (np.arange(5000) == 9)
    if kind == "sparse":
        return sparse.random_array((5000, 50), density=0.03, rng=random), noise**3
    return np.vander(np.linspace(-1, 1, 5000), 3), random.standard_cauchy(5000) ** 3


@pytest.mark.parametrize("kind", ["ties", "rare columns", "sparse", "wild"])
@pytest.mark.parametrize("p", [1, 8, 300, 1e7, np.inf])
def test_subsets_reach_the_optimum_of_all_the_rows(kind, p, monkeypatch):
    monkeypatch.setattr(designs, "_CHEAP_WORK", 0)
    A, b = tall(kind)
    if kind == "sparse":
        A, b = sparse.vstack([A, A, A]), np.r_[b, -b / 2, b + 1]
    fit = pnorm_fit(A, b, p)
    assert fit.success and fit.history[0]["phase"] == "subset"
    monkeypatch.setattr(default, "largest_iterates", lambda *_: ())
    monkeypatch.setattr(default, "nearest_iterates", lambda *_: ())
    assert norm(b - A @ fit.x, p) == pytest.approx(pnorm_fit(A, b, p).norm, rel=2e-9)


@pytest.mark.parametrize("points", [100, 2000])
def test_exactly_linear_data_at_unix_times(points):
    k = np.arange(float(points))
    fit = pnorm_polyfit(1.7e9 + k, 2 + 3 * k, 3, 1.5)
    assert fit.success
    np.testing.assert_allclose(fit.polynomial(1.7e9 + k), 2 + 3 * k, atol=1e-11)


@pytest.mark.parametrize(
    ("points", "degree", "p"), [(10**6, 1, 1), (10**6, 8, 1.5), (10**5, 8, np.inf)]
)
def test_working_memory_is_at_most_twelve_vectors(points, degree, p):
    t, b = noisy_polynomial(points, degree)
    pnorm_polyfit(t[::20], b[::20], degree, p)  # load the kernels
    tracemalloc.start()
    fit = pnorm_polyfit(t, b, degree, p)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert fit.success and peak <= 12 * b.nbytes
