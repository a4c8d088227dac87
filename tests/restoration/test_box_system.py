"""The default solver of equations in a box."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import lsq_linear

from ipmlib import solve_box_system
from ipmlib.problems.nonlinear import SYSTEMS, solves, system

pytestmark = pytest.mark.filterwarnings("error")
BOTH = pytest.mark.parametrize("method", ["auto", "dogleg"])


@pytest.mark.parametrize("derivatives", [True, False])
@pytest.mark.parametrize("number", SYSTEMS)
def test_solves_the_published_systems(number, derivatives):
    problem = system(number).for_system()
    result = solve_box_system(**problem | ({} if derivatives else {"jac": None}))
    assert result.success and solves(system(number), result.x) and result.nit <= 20


@given(st.integers(0, 10**6), st.integers(1, 8), st.integers(1, 12))
def test_any_shape_and_scale_with_a_root_on_the_boundary(seed, n, m):
    rng = np.random.default_rng(seed)
    A, root = rng.normal(size=(m, n)) * 10 ** rng.uniform(-3, 3, (m, 1)), rng.uniform(-1, 1, n)
    lower, upper = root - rng.choice([0, 1], n), root + rng.choice([0, 2, np.inf], n)

    def fun(x):
        assert (lower <= x).all() and (x <= upper).all()
        return A @ (np.sinh(x) - np.sinh(root))

    result = solve_box_system(fun, rng.normal(size=n), bounds=(lower, upper))
    assert result.success and np.linalg.norm(fun(result.x)) <= 1e-8


@pytest.mark.parametrize(
    ("fun", "x0"),
    [
        (lambda x: [1e4 * x[0] * x[1] - 1, np.exp(-x).sum() - 1.0001], [0, 1]),
        (lambda x: [x[0] - 1e6, x[1] - 2e-6, x[0] * x[1] - 2], [1, 1]),
        (lambda x: [10 * (x[1] - x[0] ** 2), 1 - x[0]], [-120, 100]),
        (lambda x: [x[0] + 10 * x[1], (x[1] - 2 * x[0]) ** 2], [3, -1]),
        (lambda x: x @ x - 1, [0, 0]),
        (lambda x: np.log(x) + 5, [3.0]),
        (np.arctan, [50.0]),
        (lambda x: np.exp(x) - 2, [-10.0, 30.0]),
    ],
    ids=["Powell", "Brown", "Rosenbrock", "singular", "flat-start", "NaN", "arctan", "exponential"],
)
def test_hard_small_systems(fun, x0):
    result = solve_box_system(fun, x0)
    assert result.success and np.linalg.norm(fun(result.x)) <= 1e-8


def test_a_large_sparse_system_needs_no_dense_memory(monkeypatch):
    monkeypatch.setenv("IPMLIB_MAX_MEMORY_GB", "0.01")
    n = 5000  # Bratu's problem
    L = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n)) * (n + 1)

    def both(u, heat):
        source = heat * np.exp(u) / (n + 1)
        return L @ u - source, L - sparse.diags_array(source)

    result = solve_box_system(both, np.zeros(n), True, (0, None), args=(1.0,))
    assert result.success and result.nit < 8 and result.x.max() == pytest.approx(0.140539, abs=1e-5)
    with pytest.raises(ValueError, match="IPMLIB_MAX_MEMORY_GB"):
        solve_box_system(both, np.zeros(n), True, args=(1.0,), method="dogleg")
    with pytest.raises(ValueError, match="IPMLIB_MAX_MEMORY_GB"):
        solve_box_system(lambda u: both(u, 1.0)[0], np.zeros(n))


def test_without_a_root_it_ends_at_the_least_squares_point():
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(9, 4)) * rng.uniform(0.1, 10, (9, 1)), 9 * rng.normal(size=9)
    result = solve_box_system(lambda x: A @ x - b, np.zeros(4), lambda x: A, (-0.5, 0.5))
    assert result.status == 2 and "infeasible" in result.message
    np.testing.assert_allclose(result.x, lsq_linear(A, b, (-0.5, 0.5), "bvls").x, atol=1e-5)


@BOTH
def test_other_endings(method):
    def stop(record):
        raise StopIteration

    def run(fun=lambda x: x**2 - 2, **options):
        return solve_box_system(fun, [9.0], method=method, **options)

    assert run(bounds=(3, 9)).status == run(lambda x: x**2 + 1).status == 2
    assert (run(maxiter=2).status, run(maxiter=2).nit, run(callback=stop).status) == (1, 2, 99)
    assert run(tol=1e-30).status == 4 and run(lambda x: x - 9).nit == 0


@BOTH
def test_a_fixed_variable(method):
    result = solve_box_system(lambda x: x @ x - 5, [3, 3], None, ([1, 0], [1, 9]), method=method)
    assert result.success and result.x == pytest.approx([1, 2])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"x0": [np.nan, 1]}, "x0"),
        ({"x0": []}, "x0"),
        ({"fun": lambda x: []}, "fun returned an empty"),
        ({"fun": lambda x: x * np.nan}, "fun is NaN"),
        ({"jac": lambda x: np.ones((3, 2))}, "jac must return shape"),
        ({"bounds": (1, 0)}, "bounds"),
        ({"bounds": ([0, 0, 0], 1)}, "bounds"),
        ({"bounds": 1}, "bounds"),
        ({"method": "newton"}, "method"),
        ({"tol": 0}, "tol"),
        ({"xtol": 1}, "xtol"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        solve_box_system(**{"fun": lambda x: x, "x0": [1, 1]} | change)
