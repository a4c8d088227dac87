"""Weights and quantiles, judged by HiGHS and by equivalent problems that have neither."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, sparse
from scipy.optimize import OptimizeWarning

from ipmlib import pnorm_fit, pnorm_polyfit
from ipmlib.regression import designs

pytestmark = pytest.mark.filterwarnings("error")
POWERS = [1, 1.0001, 1.5, 2, 3, 50, 1e9, np.inf]


def data(seed=0, points=60):
    random = np.random.default_rng(seed)
    t = np.r_[0, random.random(points - 1)]
    return t, np.vander(t, 3, increasing=True), np.sin(3 * t) + t * random.standard_t(2, points)


def both(t, A, b, p=None, **options):
    fits = pnorm_fit(A, b, p, **options), pnorm_polyfit(t, b, 2, p, **options)
    assert all(fit.success and fit.rank == 3 for fit in fits)
    return fits


def tilted(r, quantile, weights):
    return 2 * np.sum(weights * np.maximum(quantile * r, (quantile - 1) * r))


def highs_quantile(A, b, quantile, weights):
    bounds = 2 * np.outer(weights, [quantile - 1, quantile])
    return -optimize.linprog(-b, A_eq=A.T, b_eq=np.zeros(A.shape[1]), bounds=bounds).fun


@given(st.integers(0, 10**6), st.sampled_from([0.001, 0.1, 0.5, 0.75, 0.99]), st.booleans())
def test_quantiles_equal_highs(seed, quantile, weighted):
    t, A, b = data(seed)
    weights = np.random.default_rng(seed).integers(0, 30, 60) if weighted else np.ones(60)
    least = highs_quantile(A, b, quantile, weights)
    for fit in both(t, A, b, quantile=quantile, weights=weights if weighted else None):
        assert fit.fun == pytest.approx(least, rel=1e-8)
        assert fit.fun == pytest.approx(tilted(b - A @ fit.x, quantile, weights), rel=1e-10)


@pytest.mark.parametrize("quantile", [0.2, 0.998, 1e-5])
def test_quantiles_of_many_points(quantile):
    t, A, b = data(points=6000)
    least = highs_quantile(A, b, quantile, np.ones(6000))
    for fit in both(t, A, b, quantile=quantile):
        assert fit.fun == pytest.approx(least, rel=1e-8)
        assert abs(np.sum(b < A @ fit.x) - 6000 * quantile) <= 3


def test_the_size_of_an_outlier_does_not_move_a_weighted_quantile():
    t, A, b = data()
    options = {"quantile": 0.7, "weights": 10 ** np.linspace(-4, 4, 60)}
    mild, wild = (both(t, A, b + size * (t > 0.97), **options) for size in (1e3, 1e25))
    np.testing.assert_allclose([fit.x for fit in wild], [fit.x for fit in mild], atol=1e-5)


def test_the_median_is_the_1_norm_fit():
    for plain, median in zip(both(*data(), 1), both(*data(), quantile=0.5), strict=True):
        assert plain.fun == median.fun and (plain.x == median.x).all()


@pytest.mark.parametrize("maxiter", [1, 4, 7])
def test_an_unfinished_quantile_fit_has_an_honest_gap(maxiter):
    _, A, b = data()
    fit = pnorm_fit(A, b, quantile=0.9, weights=1 + abs(b), maxiter=maxiter)
    assert fit.gap >= 1 - highs_quantile(A, b, 0.9, 1 + abs(b)) / fit.fun - 1e-12


@pytest.mark.parametrize("p", POWERS[:6])
@pytest.mark.parametrize(("points", "unit"), [(60, 1e-200), (60, 1e200), (8000, 1)])
def test_whole_weights_repeat_points(p, points, unit):
    t, A, b = data(points=points)
    counts = np.arange(points) % 4
    repeated = pnorm_fit(A.repeat(counts, axis=0), b.repeat(counts), p)
    far = np.where(counts == 0, 1e30, 0)  # a point of weight zero may lie anywhere
    for fit in both(t + far, A + far[:, None], b + far, p, weights=unit * counts):
        assert fit.fun / unit == pytest.approx(repeated.fun, rel=3e-9)
        assert fit.history == [] or fit.history[-1]["fun"] == pytest.approx(fit.fun)
        assert counts @ abs(b - A @ fit.x) ** p == pytest.approx(repeated.fun, rel=3e-9)


def test_weighted_minimax_equals_highs():
    t, A, b = data()
    weights = 10 ** np.linspace(-2, 2, 60)
    rows = np.c_[np.r_[A, -A], -1 / np.r_[weights, weights]]
    least = optimize.linprog([0, 0, 0, 1], rows, np.r_[b, -b], bounds=(None, None)).fun
    for fit in both(t, A, b, np.inf, weights=weights):
        assert [fit.fun, max(weights * abs(b - A @ fit.x))] == pytest.approx([least] * 2, rel=1e-8)


@pytest.mark.parametrize("p", [1, 1.0001, 1.5, 2, 3, np.inf])
@pytest.mark.parametrize("weight", [1e20, 1e40, 1e250])
@pytest.mark.parametrize("pinned", [0, 5])
def test_an_enormous_weight_is_a_constraint(p, weight, pinned, monkeypatch):
    monkeypatch.setattr(designs, "_CHEAP_WORK", 0)
    t, A, b = data()
    others = np.arange(60) != pinned
    weights = np.where(others, 1, weight)
    least = pnorm_fit((A - A[pinned])[:, 1:], b - b[pinned], p).norm
    fits = *both(t, A, b, p, weights=weights), pnorm_fit(sparse.csr_array(A), b, p, weights=weights)
    for fit in fits:
        r = b - A @ fit.x
        assert np.linalg.norm(r[others], p) == pytest.approx(least, rel=1e-8)
        assert fit.success and abs(r[pinned]) < 1e-8


@pytest.mark.parametrize("p", POWERS)
def test_weights_that_fade_to_underflow(p):
    t, A, b = data(points=400)
    stored, polynomial = both(t, A, b, p, weights=np.exp(-(((t - 0.5) / 0.015) ** 2)))
    assert stored.norm == pytest.approx(polynomial.norm, rel=3e-9)


def test_rank_is_that_of_the_rows_with_weight():
    t, A, b = data()
    with pytest.warns(OptimizeWarning, match="treated as dependent"):
        fit = pnorm_fit(np.c_[A, t > 0.9, A.sum(axis=1)], b, 1.5, weights=t <= 0.9)
    assert fit.success and fit.rank == 3
    assert fit.fun == pytest.approx(pnorm_fit(A[t <= 0.9], b[t <= 0.9], 1.5).fun, rel=2e-9)


@pytest.mark.parametrize("quantile", [1e-6, 1e-5, 1 - 1e-6])
@pytest.mark.parametrize(("rows", "constant"), [(5000, 0), (9000, 1), (14_000, 0)])
def test_extreme_quantiles_with_weights_over_six_decades(quantile, rows, constant):
    random = np.random.default_rng(rows)
    A, weights = random.standard_normal((rows, 4)), 10 ** random.uniform(-3, 3, rows)
    A[:, 0] = 1 if constant else np.exp(A[:, 0])
    b = A.sum(axis=1) + random.standard_t(3, rows)
    fit = pnorm_fit(A, b, quantile=quantile, weights=weights)
    assert fit.success and fit.gap <= 1e-9
    least = highs_quantile(A, b, quantile, 1e6 * weights) / 1e6  # its tolerances are absolute
    assert tilted(b - A @ fit.x, quantile, weights) == pytest.approx(least, rel=1e-8)


@pytest.mark.parametrize("seed", range(20))
def test_weights_add_no_rank_to_repeated_rows(seed):
    random = np.random.default_rng(seed)
    A, b = random.standard_normal((6, 10))[np.arange(14) % 6], random.standard_normal(14)
    weights = 10 ** random.uniform(-3, 3, 14)
    with pytest.warns(OptimizeWarning, match="treated as dependent"):
        fit = pnorm_fit(A, b, quantile=0.3, weights=weights)
    assert fit.success and fit.rank == 6
    assert fit.fun == pytest.approx(highs_quantile(A, b, 0.3, weights), rel=1e-7)


@pytest.mark.parametrize("quantile", [0.5, 0.99, 1e-6])
@pytest.mark.parametrize("rows", [40, 400, 5000])
def test_rows_of_zeros(quantile, rows):
    _, A, b = data(points=rows)
    A[::2] = 0
    fit, rest = (pnorm_fit(A[k], b[k], quantile=quantile) for k in (slice(None), slice(1, None, 2)))
    assert fit.success and rest.success
    assert fit.fun == pytest.approx(rest.fun + tilted(b[::2], quantile, 1), rel=2e-9)
