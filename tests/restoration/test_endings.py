"""The default leaves saddles, recognises a solution that it has reached, and ends a creep."""

import math

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from ipmlib import inexact_restoration

pytestmark = pytest.mark.filterwarnings("error")
DERIVATIVES = pytest.mark.parametrize("derivatives", [True, False])


@DERIVATIVES
@pytest.mark.parametrize(("size", "unit"), [(1, 1), (1e-12, 1e9), (1e12, 1e-9)])
@pytest.mark.parametrize(
    ("fun", "jac", "x0", "least"),
    [
        (lambda x: -x @ x, lambda x: -2 * x, [1, 1], -36),
        (lambda x: -x[0] * x[1], lambda x: -x[::-1], [0, 0], -9),
        (lambda x: -x.prod(), lambda x: -np.roll(x, 1) * np.roll(x, 2), [0, 0, 0], -8),
        (lambda x: x[0] * x[1], lambda x: x[::-1], [0, 0], 0),
        (lambda x: -x @ x, lambda x: -2 * x, [0.1] * 30, -36),
    ],
    ids=["symmetric", "flat start", "third order", "a minimum after all", "many variables"],
)
def test_saddles_on_a_simplex(fun, jac, x0, least, size, unit, derivatives):
    result = inexact_restoration(
        lambda x: size * fun(x / unit),
        unit * np.array(x0),
        jac=(lambda x: size * jac(x / unit) / unit) if derivatives else None,
        bounds=Bounds(0, 9 * unit),
        constraints=LinearConstraint(np.ones(len(x0)), ub=6 * unit),
    )
    assert result.success and result.fun / size == pytest.approx(least, abs=1e-5)


@DERIVATIVES
@pytest.mark.parametrize("n", [2, 8, 40])
def test_every_other_eigenvector_is_a_saddle_on_the_sphere(n, derivatives):
    eigenvalues = np.arange(1.0, n + 1) ** 0.5
    result = inexact_restoration(
        lambda x: eigenvalues @ x**2,
        np.eye(n)[1],
        jac=(lambda x: 2 * eigenvalues * x) if derivatives else None,
        constraints=NonlinearConstraint(lambda x: x @ x, 1, 1, lambda x: 2 * x),
    )
    assert result.success and result.fun == pytest.approx(1, abs=1e-6)


def test_an_unbounded_saddle():
    assert inexact_restoration(lambda x: x[0] ** 2 - x[1] ** 2, [1, 0]).status == 3


@DERIVATIVES
def test_the_tip_of_a_narrow_wedge(derivatives):
    def sides(x):
        return [x[1] - np.sin(x[0]), np.sin(x[0]) + 1e-4 * x[0] - x[1]]

    def slopes(x):
        return [[-np.cos(x[0]), 1], [np.cos(x[0]) + 1e-4, -1]]

    rows = {"type": "ineq", "fun": sides, "jac": slopes if derivatives else None}
    result = inexact_restoration(lambda x: x[0], [1, 5], constraints=rows)
    assert result.success and abs(result.x).max() < 1e-6


def test_a_minimum_that_cancellation_blurs():
    def fun(x):
        return 1e4 * x @ x - 2e4 * x.sum() + 3e4 + 0.01 * (x[0] - x[1]) ** 2

    result = inexact_restoration(fun, [0, 3, 0], constraints=LinearConstraint([1, 1, 1], ub=9))
    assert result.success and abs(result.x - 1).max() < 1e-6


def test_a_creep_towards_dependent_gradients_ends():
    def rows(x):  # they force x₀ = x₁ = 0, where no multipliers exist
        return [
            x[0] ** 2 + 3 * x[1],
            x[2] ** 2 + x[3] - 2 * x[4],
            x[1] ** 2 - x[4],
            x[1] - x[3] ** 2,
        ]

    def fun(x):
        return (4 * x[0] - x[1]) ** 2 + (x[1] + x[2] - 2) ** 4 + (x[3] - 1) ** 2 + (x[4] - 1) ** 2

    result = inexact_restoration(fun, [2.0] * 5, constraints={"type": "eq", "fun": rows})
    assert result.status == 4 and "dependent" in result.message
    assert result.nit < 300 and result.maxcv <= 1e-6 and result.fun == pytest.approx(18, rel=0.1)
    regular = {"type": "eq", "fun": lambda x: rows(x)[:3]}
    assert inexact_restoration(fun, [2.0] * 5, constraints=regular).success


def test_a_least_value_that_is_never_reached_is_not_called_unbounded():
    result = inexact_restoration(lambda x: x[0] ** -0.25, [1], bounds=[(1, None)], tol=1e-12)
    assert result.status != 3 and result.fun < 1e-2
    assert inexact_restoration(lambda x: -(x[0] ** 1.25), [1], bounds=[(1, None)]).status == 3


def test_looking_around_survives_functions_that_raise():
    def fun(x):
        return x[0] - math.log(x[0]) + (x[0] - 1) ** 2 * math.exp(x[1] ** 2)

    result = inexact_restoration(fun, [1.001, 0])
    assert result.success and result.fun == pytest.approx(1)
