import csv
import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.linalg import norm
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ipmlib import inverse_problem, tikhonov_l1
from ipmlib.problems.inverse import add_noise
from ipmlib.problems.locations import DATA
from ipmlib.result import Status
from ipmlib.tikhonov import systems
from ipmlib.tikhonov.default import Default
from ipmlib.tikhonov.iteration import Task, interior_point, iterates
from ipmlib.tikhonov.published import METHODS, Preconditioned, Published, split
from ipmlib.tikhonov.solve import solve_with

pytestmark = pytest.mark.filterwarnings("error", "ignore:.* does not suit these units")

with open(DATA / "reference" / "tikhonov.csv") as file:
    OPTIMA = list(csv.DictReader(file))
optima = pytest.mark.parametrize("row", OPTIMA, ids=lambda row: "-".join(list(row.values())[:4]))


def reference_problem(row):
    n = int(row["n"])
    A, b, _ = inverse_problem(row["problem"], round(n**0.5) if row["problem"] == "blur" else n)
    wave = np.sin(np.arange(1, n + 1))
    return A, b + float(row["noise_level"]) * norm(b) * wave / norm(wave), float(row["tau"])


def proven_gap(A, b, result):
    """Weak duality, from the result's own x and y."""
    x, y, tau = result.x, result.dual, result.tau
    upper = tau / 2 * x @ x + abs(b - A @ x).sum()
    assert abs(y).max() <= 1 and result.fun == pytest.approx(upper)
    return (upper - b @ y + norm(A.T @ y) ** 2 / (2 * tau)) / upper


@optima
def test_the_default_reaches_the_certified_optimum(row):
    result = tikhonov_l1(*reference_problem(row))
    assert result.success and result.gap <= 1e-8
    assert result.fun == pytest.approx(float(row["objective"]), rel=1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_the_other_methods_agree_wherever_they_converge(method):
    rows = [row for row in OPTIMA if row["n"] in ("100", "256")]
    results = [tikhonov_l1(*reference_problem(row), method=method) for row in rows]
    assert sum(result.status in (0, 5) for result in results) >= 16
    for row, result in zip(rows, results, strict=True):
        excess = result.fun - float(row["objective"])
        assert -1e-10 * result.fun <= excess <= (result.gap + 1e-10) * result.fun
        assert result.success == (result.gap <= 1e-8) and result.cg_iterations > 0
        if result.status in (0, 5):
            assert excess <= 1e-7 * (1 + result.fun)


@given(
    st.integers(0, 10_000),
    st.sampled_from([1, 2, 7, 40, 90]),
    st.sampled_from([1, 2, 7, 40, 90]),
    st.sampled_from(["full", "deficient", "integer", "sparse", "operator"]),
    st.integers(-4, 3),
)
def test_random_problems_are_certified(seed, m, n, kind, exponent):
    generator = np.random.default_rng(seed)
    A = generator.standard_normal((m, n))
    if kind == "deficient":
        A = A[:, :2] @ generator.standard_normal((min(n, 2), n))
    A = {"integer": np.round(A), "sparse": sparse.csr_array(A * (A > 2))}.get(kind, A)
    b = A @ generator.standard_normal(n) + generator.standard_cauchy(m)
    result = tikhonov_l1(aslinearoperator(A) if kind == "operator" else A, b, 10.0**exponent)
    assert result.success and proven_gap(A, b, result) <= 1.1e-8


def noisy(name, n):
    A, b, _ = inverse_problem(name, n)
    return A, add_noise(b, 1e-3, 0, outliers=0.02)


def stacked_blur():
    A, b = noisy("blur", 30)
    return sparse.vstack([A, sparse.eye_array(900)]), np.r_[b, b]


def as_operator(A, b):
    return LinearOperator(A.shape, matvec=A.dot, rmatvec=A.T.dot), b


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda: noisy("shaw", 300), "low rank"),
        (lambda: noisy("phillips", 800), "low rank"),
        (lambda: as_operator(*noisy("gravity", 100)), "low rank"),
        (lambda: noisy("blur", 10), "dense dual"),
        (lambda: noisy("odftomo", 10), "dense primal"),
        (lambda: noisy("blur", 30), "sparse dual"),
        (stacked_blur, "sparse primal"),
        (lambda: as_operator(*noisy("blur", 12)), "dense dual"),
        (lambda: as_operator(*noisy("odftomo", 8)), "dense primal"),
    ],
)
def test_the_linear_algebra_suits_the_problem(make, expected):
    A, b = make()
    result = tikhonov_l1(A, b)
    assert result.linear_solver == expected
    assert result.success and proven_gap(A, b, result) <= 1.1e-8


@pytest.mark.parametrize("method", ["auto", "MPCLU"])
def test_an_operator_that_only_takes_flat_vectors(method):
    def smooth(x):
        return np.convolve(x, [0.2, 0.6, 0.2], "same")

    A, b = np.array([smooth(unit) for unit in np.eye(50)]), np.sin(np.arange(50))
    result = tikhonov_l1(LinearOperator((50, 50), smooth, smooth), b, 0.1, method=method)
    assert result.fun == pytest.approx(tikhonov_l1(A, b, 0.1).fun)


def test_a_subspace_that_cannot_close_the_gap_is_abandoned():
    A, b = noisy("phillips", 100)
    result = tikhonov_l1(A, b)
    assert [result.history[i]["linear_solver"] for i in (0, -1)] == ["low rank", "dense dual"]
    assert result.success and proven_gap(A, b, result) <= 1.1e-8


@pytest.mark.parametrize("shape", [(9, 5), (5, 9)])
@pytest.mark.parametrize("corrector", [False, True])
@pytest.mark.parametrize("system", [systems.DenseCholesky, systems.SparseCholesky])
def test_steps_solve_the_full_newton_system(shape, corrector, system):
    (m, n), tau, generator = shape, 0.3, np.random.default_rng(1)
    A, b = generator.standard_normal(shape), generator.standard_normal(m)
    x, y = generator.standard_normal(n), generator.uniform(-0.9, 0.9, m)
    start, centring = interior_point(x, y, b - A @ x), None if corrector else lambda *_: 0.2
    steps = iterates(system(sparse.csr_array(A)), b, tau, start, centring)
    for (p, _), (following, _) in itertools.pairwise(itertools.islice(steps, 5)):
        one, none, wide, diag = np.eye(m), np.zeros((m, m)), np.zeros((m, n)), np.diag
        jacobian = np.block(  # (3.3.20), in the order x, y, u, v, z, w
            [
                [A, none, one, -one, none, none],
                [tau * np.eye(n), -A.T, *[wide.T] * 4],
                [wide, -one, none, none, -one, none],
                [wide, one, none, none, none, -one],
                [wide, none, diag(p.z), none, diag(p.u), none],
                [wide, none, none, diag(p.w), none, diag(p.v)],
            ]
        )
        linear = np.r_[b - A @ p.x - p.u + p.v, A.T @ p.y - tau * p.x, p.z + p.y - 1, p.w - p.y - 1]
        products, slack = np.r_[p.u * p.z, p.v * p.w], np.reshape(p[2:], (4, m))
        target = 0.2 * products.mean()
        if corrector:
            d = np.linalg.solve(jacobian, np.r_[linear, -products])[n + m :].reshape(4, m)
            reached = slack + d / np.maximum(1, (-d / slack).max(axis=1, keepdims=True))
            sigma = (np.sum(reached[:2] * reached[2:]) / products.sum()) ** 3
            target = sigma * products.mean() - (d[:2] * d[2:]).ravel()
        d = np.linalg.solve(jacobian, np.r_[linear, target - products])
        alpha = min(1, 0.995 / (-d[n + m :] / slack.ravel()).max())
        assert np.allclose(np.concatenate(following), np.concatenate(p) + alpha * d, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "n", "rows_of_a"), [("shaw", 60, 0), ("blur", 8, 0), ("hilbert", 60, 1)]
)
def test_the_published_splitting_takes_the_rows_of_the_identity(name, n, rows_of_a):
    A = inverse_problem(name, n)[0]
    assert np.sum(split(A).rows < A.shape[0]) == rows_of_a


def test_weighted_splitting_saves_most_steps_on_blur():
    A, b, _ = inverse_problem("blur", 16)
    plain, weighted = (tikhonov_l1(A, b, method=m).cg_iterations for m in ("MPCLU", "weighted"))
    assert weighted < plain / 10


def test_the_factor_is_kept_until_a_solve_is_slow():
    A, b = noisy("phillips", 200)
    system = Preconditioned(Published(A, "MPIFCC"))
    start = interior_point(np.zeros(200), np.zeros(200), b)
    steps, seen = iterates(system, b, 5e-3, start, lambda *_: 0.05), []
    for _ in itertools.islice(steps, 16):
        inverse = system.precondition
        seen.append((inverse and inverse.eta, inverse, system.cg_iterations > 50))
    for (eta, factor, slow), (next_eta, next_factor, _) in itertools.pairwise(seen[1:]):
        assert next_eta == (min(eta + 10, 50) if slow else eta)
        assert (next_factor is factor) != slow
    assert seen[1][0] == 0 < seen[-1][0]


def test_the_hybrid_switches_once():
    result = tikhonov_l1(*noisy("prtomo", 12), method="hybrid")
    names = [name for name, _ in itertools.groupby(r["linear_solver"] for r in result.history)]
    assert result.gap < 1e-7 and names == ["controlled Cholesky", "weighted splitting"]


def test_a_published_early_stop_is_no_success():
    A, b = noisy("baart", 50)
    result = tikhonov_l1(A, 1e-6 * b, 5e3, method="MPCLU")
    assert result.status == Status.STOPPED_EARLY and not result.success
    assert result.gap > 1e-8 and "gap" in result.message


def test_an_unreachable_gap_returns_the_best_iterate():
    A, b, x = inverse_problem("shaw", 100)
    result = tikhonov_l1(A, b, 1e-13)
    assert result.status == Status.STALLED and not result.success and result.gap > 1e-8
    assert norm(result.x - x) < 1e-2 * norm(x)


@pytest.mark.parametrize(("rows", "data"), [(1e-8, 1), (1, 1e12), (1e30, 1e-30)])
def test_units_do_not_matter(rows, data):
    A, b = noisy("gravity", 80)
    scaled = tikhonov_l1(rows * A, data * b, 0.1 * rows**2 / data)
    assert scaled.success and scaled.fun / data == pytest.approx(tikhonov_l1(A, b, 0.1).fun)


@pytest.mark.parametrize("method", ["auto", *METHODS])
def test_degenerate_and_extreme_data(method):
    zero = tikhonov_l1(np.eye(3), np.zeros(3), method=method)
    assert zero.success and zero.nit == 0 and not zero.x.any()
    assert tikhonov_l1(np.zeros((3, 2)), [1, -2, 3], method=method).fun == pytest.approx(6)
    assert tikhonov_l1([[2]], [6], 1, method=method).x == pytest.approx([2], rel=1e-3)
    huge = tikhonov_l1(1e200 * np.eye(3), [1e200, 1, -1e300], method=method)
    assert not huge.success and np.isfinite(huge.x).all()


@pytest.mark.parametrize("method", ["auto", "MPCLU"])
def test_callback_and_iteration_limit(method):
    (A, b), seen = noisy("shaw", 80), []

    def stop_at_three(step):
        seen.append(step)
        if step.nit == 3:
            raise StopIteration

    result = tikhonov_l1(A, b, method=method, callback=stop_at_three)
    assert result.status == Status.INTERRUPTED and result.nit == len(seen) == 3
    x = seen[-1].x
    assert seen[-1].fun == pytest.approx(2.5e-3 * x @ x + abs(b - A @ x).sum())
    for limit in (0, 2):
        result = tikhonov_l1(A, b, method=method, maxiter=limit)
        assert result.status == Status.ITERATION_LIMIT and result.nit == limit


def test_a_published_method_can_be_stopped_inside_a_solve():
    (A, b), calls = noisy("shaw", 80), itertools.count()
    result = solve_with(Published(A, "MPCLU"), Task(b, 5e-3, late=lambda: next(calls) >= 30))
    assert "time limit" in result.message and result.fun == result.history[-1]["fun"]


def test_the_matrix_free_default_can_be_stopped_inside_a_solve():
    A, b, _ = inverse_problem("blur", 32, noise_level=1e-2)
    calls = itertools.count()
    result = solve_with(Default(aslinearoperator(A)), Task(b, 5e-3, late=lambda: next(calls) > 0))
    assert "time limit" in result.message and result.nit == 0


@pytest.mark.parametrize("seed", [0, 14])
def test_no_method_runs_on_past_a_certified_point(seed):
    A, b, _ = inverse_problem("phillips", 252, noise_level=1e-3, seed=seed)
    gaps = [record["gap"] for record in tikhonov_l1(A, b, method="hybrid").history]
    assert min(gaps[:-1]) > 1e-8 and gaps[-1] < 1e-6


def test_the_fused_product_of_a_large_matrix():
    generator = np.random.default_rng(0)
    A, theta, x = generator.random((1100, 1000)), generator.random(1100), generator.random(1000)
    assert np.allclose(systems.normal_product(A, theta, x), A.T @ (theta * (A @ x)))


FORMS = [np.ndarray.tolist, pd.DataFrame, np.asfortranarray, np.float32, sparse.csc_matrix]
FORMS += [getattr(sparse, f"{form}_array") for form in ("coo", "csr", "bsr", "dia", "dok", "lil")]
FORMS += [lambda A: np.repeat(A, 2, axis=1).astype(float)[:, ::2]]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("method", ["auto", "MPCFCC", "MPILU"])
def test_any_form_of_input_works(form, method):
    A, b = np.array([[3, 1, 0], [1, 2, 1], [0, 1, 4], [1, 0, 1]]), [1, 2, 3, 9]
    expected = tikhonov_l1(A.astype(float), np.array(b, float)).fun
    assert tikhonov_l1(form(A), pd.Series(b), method=method).fun == pytest.approx(expected)


@pytest.mark.parametrize("method", ["auto", *METHODS])
def test_inputs_are_not_modified(method):
    A, b = noisy("gravity", 40)
    before = A.copy(), b.copy()
    A.flags.writeable = b.flags.writeable = False
    assert tikhonov_l1(A, b, method=method).nit > 0
    assert np.array_equal(A, before[0]) and np.array_equal(b, before[1])


EYE = np.eye(2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"A": [[1, np.nan], [0, 1]]}, "A contains NaN"),
        ({"A": sparse.csr_array([[1, np.inf], [0, 1]])}, "A contains an infinite"),
        ({"A": [1, 2]}, "A must be two-dimensional"),
        ({"A": np.empty((2, 0))}, "A is empty"),
        ({"A": 1j * EYE}, "A must be an array of real"),
        ({"A": aslinearoperator(1j * EYE)}, "A must be an array of real"),
        ({"A": aslinearoperator(np.nan * EYE)}, "A contains NaN"),
        ({"A": LinearOperator((2, 2), np.cumsum)}, "A must define rmatvec"),
        ({"A": LinearOperator((2, 2), np.cumsum, np.cumsum)}, "not the transpose"),
        ({"A": aslinearoperator(EYE), "method": "MPCFCC"}, "needs A as a matrix"),
        ({"b": [1, 2, 3]}, "b must have 2 entries"),
        ({"b": [1, np.inf]}, "b contains an infinite"),
        ({"tau": 0}, "tau"),
        ({"tau": np.nan}, "tau"),
        ({"tau": [1, 2]}, "tau"),
        ({"tau": "gcv"}, "tau"),
        ({"method": "newton"}, "method must be one of"),
        ({"tol": -1}, "tol"),
        ({"maxiter": 1.5}, "maxiter"),
        ({"callback": 3}, "callback"),
        ({"noise_norm": 1}, "noise_norm is only used"),
        ({"tau": "auto", "noise_norm": -1}, "noise_norm"),
        ({"bounds": (1, 0)}, r"no room for x\[0\]"),
        ({"bounds": (np.inf, None)}, "no room"),
        ({"bounds": 0}, "bounds must be a pair"),
        ({"bounds": ([0, 0, 0], None)}, "the lower bound must have 2 entries"),
        ({"bounds": (0, np.nan)}, "the upper bound contains NaN"),
        ({"bounds": (0, "one")}, "the upper bound must be an array of real"),
        ({"bounds": (0, None), "method": "MPCLU"}, 'bounds need method="auto"'),
        ({"time_limit": -1}, "time_limit"),
        ({"alpha": 1}, "unknown option 'alpha'"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        tikhonov_l1(**{"A": EYE, "b": [1, 2]} | arguments)


def test_past_the_memory_limit_factors_are_refused_and_the_default_iterates(monkeypatch):
    A, b = noisy("blur", 12)
    monkeypatch.setenv("IPMLIB_MAX_MEMORY_GB", "1e-4")
    for method in ("MPCFCC", "weighted"):
        with pytest.raises(ValueError, match="IPMLIB_MAX_MEMORY_GB"):
            tikhonov_l1(A, b, method=method)
    result = tikhonov_l1(A, b)
    assert result.success and result.linear_solver == "first order"
