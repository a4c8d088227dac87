"""The quadratic subproblem, against bounded least squares on the same objective."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import lsq_linear

from ipmlib.restoration import subproblem


@pytest.mark.parametrize(
    "settings",
    [{}, {"BLOCK_EXCHANGES": 0}, {"BLOCK_EXCHANGES": 1, "ONE_AT_A_TIME": 0}],
    ids=["block exchanges", "descent alone", "interior point"],
)
@given(st.integers(0, 10**6), st.integers(1, 8), st.integers(0, 10), st.booleans())
def test_matches_bounded_least_squares(settings, seed, n, m, dense):
    rng, delta = np.random.default_rng(seed), 1e-4
    J, g, model = (
        rng.normal(size=(m, n)),
        3 * rng.normal(size=n),
        subproblem.Curvature(n, 1.0, dense=dense),
    )
    J[m // 2 :] = J[: m - m // 2] if seed % 2 else J[m // 2 :]
    for s in rng.normal(size=(4, n)):
        model.update(s, s + rng.normal(size=n))
    lower = rng.normal(size=n + m) - 0.5
    upper = lower + rng.choice([0.5, 2, np.inf], n + m)
    with pytest.MonkeyPatch.context() as patch, np.errstate(all="ignore"):
        for name, value in settings.items():
            patch.setattr(subproblem, name, value)
        program = subproblem.Subproblem(model.matrix, J if dense else sparse.csr_array(J), delta)
        values, multipliers, _ = program.solve(g, lower, upper)

    H = np.array([model.matrix.dot(e) for e in np.eye(n)])
    L = np.linalg.cholesky(H)
    A = np.block([[L.T, np.zeros((n, m))], [J / delta**0.5, -np.eye(m) / delta**0.5]])
    b = np.r_[-np.linalg.solve(L, g), np.zeros(m)]
    expected = lsq_linear(A, b, (lower, upper), method="bvls", tol=1e-14, max_iter=1000).x
    np.testing.assert_allclose(values, expected, atol=1e-6)
    slope = g + H @ values[:n] + multipliers[n:] @ J + multipliers[:n]
    np.testing.assert_allclose(slope, 0, atol=1e-6)


def test_hundreds_of_bounds_are_found_without_adding_them_singly(monkeypatch):
    monkeypatch.delattr(subproblem.Subproblem, "_descend")
    rng = np.random.default_rng(0)
    J, g = rng.normal(size=(150, 100)) / 10, 100 * rng.normal(size=100)
    lower, upper = np.repeat([-1, -np.inf], [100, 150]), np.repeat([1, 0.1], [100, 150])
    with np.errstate(all="ignore"):
        values, multipliers, _ = subproblem.Subproblem(1.0, J, 1e-14).solve(g, lower, upper)
    d, image = values[:100], np.r_[values[:100], J @ values[:100]]
    assert (lower - 1e-9 <= image).all() and (image <= upper + 1e-9).all()
    assert abs(g + d + multipliers[:100] + multipliers[100:] @ J).max() < 1e-8
    assert abs(image - np.where(multipliers > 0, upper, lower))[multipliers != 0].max() < 1e-9


@pytest.mark.parametrize("dense", [True, False])
def test_the_model_meets_the_secant_equation(dense):
    rng, model = np.random.default_rng(1), subproblem.Curvature(6, 1.0, dense=dense)
    for s in rng.normal(size=(20, 6)):
        model.update(s, u := np.linspace(1, 3, 6) * s)
        np.testing.assert_allclose(model.matrix.dot(s), u, atol=1e-10)


@pytest.mark.parametrize("dense", [True, False])
def test_a_first_change_at_right_angles_to_its_step_leaves_the_model_moderate(dense):
    model = subproblem.Curvature(2, 1.0, dense=dense)
    model.update(np.array([1.0, 1e-17]), np.array([0.0, 1.0]))  # as x₀x₁ gives, up to rounding
    curvatures = np.linalg.eigvalsh([model.matrix.dot(e) for e in np.eye(2)])
    assert 1e-3 < curvatures[0] <= curvatures[1] < 1e3
