import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from ipmlib.linalg.pcg import ControlledCholesky, Splitting, next_eta, pcg

seeds = st.integers(0, 10_000)
storage = pytest.mark.parametrize("store", [np.array, sparse.csr_array], ids=["dense", "sparse"])


def tall(seed, m=30, n=14, density=0.2):
    generator = np.random.default_rng(seed)
    A = generator.standard_normal((m, n)) * (generator.random((m, n)) < density)
    return np.vstack([A, np.eye(n)]), 10 ** generator.uniform(-2, 2, m + n)


def definite(seed, density=0.15):
    C, theta = tall(seed, density=density)
    return C.T @ (theta[:, None] * C)


def dense_factor(factor):
    return sparse.csr_array(factor.lower).toarray() / factor.scale[:, None]


@given(seeds)
def test_pcg_agrees_with_a_direct_solve(seed):
    M, rhs = definite(seed), np.arange(14.0)
    x, steps = pcg(M.dot, rhs, lambda r: r / M.diagonal(), tol=1e-12, maxiter=200)
    assert steps < 200 and np.allclose(x, np.linalg.solve(M, rhs), rtol=1e-7)


def test_pcg_takes_one_step_for_each_distinct_eigenvalue():
    diagonal = np.repeat([1.0, 3.0, 7.0], 5)
    assert pcg(diagonal.__mul__, np.ones(15), tol=1e-10, maxiter=50)[1] == 3
    assert pcg(diagonal.__mul__, np.ones(15), tol=1e-10, maxiter=2)[1] == 2
    assert pcg(diagonal.__mul__, np.zeros(15), tol=1e-10, maxiter=50)[1] == 0


def test_pcg_stops_at_negative_curvature():
    x, steps = pcg(np.negative, np.ones(3), tol=1e-10, maxiter=9)
    assert steps == 0 and not x.any()


@storage
@given(seeds, st.sampled_from([0.15, 1.0]))
def test_controlled_cholesky_runs_from_the_diagonal_to_the_exact_factor(store, seed, density):
    M, rhs = definite(seed, density), np.arange(14.0)
    diagonal, exact = (ControlledCholesky(store(M), eta) for eta in (-14, 14))
    assert np.allclose(dense_factor(diagonal), np.diag(np.sqrt(M.diagonal())))
    assert np.allclose(diagonal.solve(rhs), rhs / M.diagonal())
    assert np.allclose(dense_factor(exact), np.linalg.cholesky(M))
    assert np.allclose(M @ exact.solve(rhs), rhs)


def textbook(M, eta, shift):
    scale = 1 / np.sqrt(M.diagonal())
    L = np.tril(M * np.outer(scale, scale)) + shift * np.eye(len(M))
    for j in range(len(M)):
        quota = max(0, np.count_nonzero(M[j + 1 :, j]) + eta)
        L[j:, j] -= L[j:, :j] @ L[j, :j]
        if L[j, j] <= 0:
            return None
        L[j:, j] /= np.sqrt(L[j, j])
        L[j + 1 + np.argsort(-abs(L[j + 1 :, j]))[quota:], j] = 0
    return L / scale[:, None]


@storage
@given(seeds, st.integers(-14, 14))
def test_controlled_cholesky_keeps_the_largest_entries(store, seed, eta):
    M = definite(seed)
    factor = ControlledCholesky(store(M), eta)
    assert np.allclose(dense_factor(factor), textbook(M, eta, factor.shift))
    if factor.shift:
        assert textbook(M, eta, factor.shift / 2 if factor.shift > 5e-4 else 0) is None


@storage
def test_a_bad_pivot_doubles_the_shift(store):
    assert ControlledCholesky(store(np.ones((3, 3))), 0).shift == 5e-4
    assert ControlledCholesky(store([[1, 1.003], [1.003, 1]]), 0).shift == 4e-3
    for hopeless in ([[1.0, 0], [0, -1]], [[1, np.nan], [np.nan, 1]]):
        with pytest.raises(np.linalg.LinAlgError):
            ControlledCholesky(store(hopeless), 0)


def test_eta_grows_by_ten_up_to_a_quarter_of_the_order():
    assert [next_eta(eta, 100) for eta in (0, 10, 20, 25)] == [10, 20, 25, 25]


def spectrum(C, theta, splitting):
    M = C.T @ (theta[:, None] * C)
    return np.linalg.eigvals(np.array([splitting.solve(column, theta) for column in M])).real


@storage
@given(seeds, st.booleans(), st.sampled_from([0.1, 1.0]))
def test_splitting_leaves_no_eigenvalue_below_one(store, seed, weighted, density):
    C, theta = tall(seed, density=density)
    splitting = Splitting(store(C), theta if weighted else None)
    assert len(set(splitting.rows)) == 14
    assert spectrum(C, theta, splitting).min() >= 1 - 1e-5


@storage
def test_weights_find_the_rows_that_dominate(store):
    C, theta = tall(0, density=1.0)
    theta[3:17] = 1e10
    splitting = Splitting(store(C), theta)
    assert sorted(splitting.rows) == list(range(3, 17))
    assert spectrum(C, theta, splitting).max() < 1.01


@storage
def test_dependent_rows_are_passed_over(store):
    C = np.array([[4.0, 4, 0], [2, 2, 0], [0, 0, 0], [0, 1, 1], [0.5, 1, 0.5], [0, 0, 0.25]])
    assert sorted(Splitting(store(C)).rows) == [0, 3, 5]
    with pytest.raises(np.linalg.LinAlgError):
        Splitting(store(C[:5]))
