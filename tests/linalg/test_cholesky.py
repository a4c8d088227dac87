import threading

import numpy as np
import pytest
from scipy import sparse

from ipmlib.linalg import cholesky
from ipmlib.linalg.cholesky import NormalCholesky


@pytest.fixture(
    params=["cholmod", "superlu", "cholmod without metis", "superlu without metis"], autouse=True
)
def backend(request, monkeypatch):
    if "superlu" in request.param:
        monkeypatch.setattr(cholesky, "cvxopt", None)
    if "without metis" in request.param:
        monkeypatch.setattr(cholesky, "pymetis", None)


@pytest.mark.parametrize("rows, density", [(1, 1.0), (30, 0.5), (40, 0.03), (300, 0.05)])
def test_each_factorisation_matches_a_dense_solve(rows, density):
    rng = np.random.default_rng(rows)
    A = sparse.random_array((rows, 2 * rows), density=density, rng=rng)
    normal = NormalCholesky(A)
    for shape in [(rows,), (rows, 3)]:
        d, e, rhs = rng.uniform(0.1, 9, 2 * rows), rng.uniform(0.1, 1, rows), rng.normal(size=shape)
        assert normal.factor(d, e) == 0
        dense = A.toarray() * d @ A.toarray().T + np.diag(e)
        np.testing.assert_allclose(normal.solve(rhs), np.linalg.solve(dense, rhs), atol=1e-10)
        twice = normal.half_solve(normal.half_solve(rhs), transposed=True)
        np.testing.assert_allclose(twice, normal.solve(rhs), atol=1e-10)


def test_counts_of_a_full_and_of_a_diagonal_factor():
    full = NormalCholesky(np.ones((5, 1)))
    assert (full.nonzeros, full.flops) == (15, 25 + 16 + 9 + 4 + 1)
    assert NormalCholesky(sparse.eye_array(7)).nonzeros == 7


@pytest.mark.parametrize("seed", range(8))
def test_counts_are_those_of_a_dense_factor_in_any_order(seed):
    rng = np.random.default_rng(seed)
    lower = sparse.tril(sparse.random_array((60, 60), density=0.015 * (1 + seed), rng=rng))
    order = rng.permutation(60)
    matrix = 30 * np.eye(60) - (lower + lower.T).toarray()  # an M-matrix, so nothing cancels
    counts = np.count_nonzero(np.linalg.cholesky(matrix[order][:, order]), axis=0)
    assert cholesky.factor_size(lower, order) == (counts.sum(), counts @ counts)


def test_a_sample_refuses_a_hopeless_factor_and_none_that_fits(monkeypatch):
    A, ordered, best = (
        sparse.random_array((1500, 3000), density=0.003, rng=0),
        [],
        cholesky._best_order,
    )
    needed = 12e-9 * NormalCholesky(A).nonzeros
    monkeypatch.setattr(cholesky, "_SAMPLE", 12_000)
    monkeypatch.setattr(
        cholesky, "_best_order", lambda *a: ordered.append(a[0].lower.nnz) or best(*a)
    )
    monkeypatch.setenv("IPMLIB_MAX_MEMORY_GB", str(1.001 * needed))
    NormalCholesky(A)
    monkeypatch.setenv("IPMLIB_MAX_MEMORY_GB", str(needed / 4))
    ordered.clear()
    with pytest.raises(ValueError, match="Cholesky factor"):
        NormalCholesky(A)
    assert max(ordered) < 15_000


def test_every_ordering_keeps_an_arrow_sparse(monkeypatch):
    monkeypatch.setattr(cholesky, "_DISSECTION_FLOPS", 0)  # so that METIS is wanted
    A = np.eye(200)
    A[0] = 1  # in the given order, the factor would be full
    assert NormalCholesky(A).nonzeros <= 2 * 200


def test_dependent_and_empty_rows_still_solve_a_consistent_system():
    A = np.array([[1.0, 2, 0], [1, 2, 0], [0, 0, 0], [0, 1, 1]])
    normal = NormalCholesky(A)
    assert 0 < normal.factor(np.ones(3)) < 1e-12
    rhs = A @ np.array([1.0, 2, 3])
    np.testing.assert_allclose(A @ A.T @ normal.solve(rhs), rhs, atol=1e-9)


@pytest.mark.parametrize("weight", [-1.0, np.nan])
def test_an_indefinite_matrix_is_refused(weight):
    with pytest.raises(np.linalg.LinAlgError):
        NormalCholesky(np.eye(2)).factor(np.array([1.0, weight]))


def test_limits_refuse_a_dense_normal_matrix_and_a_large_factor(monkeypatch):
    with pytest.raises(ValueError, match=r"normal matrix.*IPMLIB_MAX_MEMORY_GB"):
        monkeypatch.setenv("IPMLIB_MAX_MEMORY_GB", "0.001")
        NormalCholesky(np.ones((100_000, 1)))
    with pytest.raises(ValueError, match=r"Cholesky factor.*IPMLIB_MAX_MEMORY_GB"):
        NormalCholesky(sparse.random_array((2000, 3000), density=0.0012, rng=0))


def test_a_thread_waits_while_another_has_cholmods_options_swapped(monkeypatch):
    if cholesky.cvxopt is None:
        pytest.skip("SuperLU has no global options")
    cholmod, seen = cholesky.cholmod, []
    theirs, numeric = cholmod.options, cholmod.numeric
    first, second = NormalCholesky(np.eye(2)), NormalCholesky(np.eye(2))
    other = threading.Thread(target=second.factor, args=[np.ones(2)])

    def interrupted(*arguments):
        seen.append("in")
        if len(seen) == 1:
            other.start()
            other.join(0.2)
        numeric(*arguments)
        seen.append("out")

    monkeypatch.setattr(cholmod, "numeric", interrupted)
    first.factor(np.ones(2))
    other.join()
    assert seen == ["in", "out", "in", "out"] and cholmod.options is theirs
