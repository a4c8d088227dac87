"""The test problems' derivatives and optima, and the check that judges answers."""

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import solve_banded
from scipy.optimize import minimize

from ipmlib.problems import nonlinear as published
from ipmlib.problems.hock_schittkowski import ADDED
from ipmlib.problems.nonlinear import ROD_OPTIMA, heated_rod, solves, violation

EVERY = [*published.PROBLEMS.values(), *ADDED.values(), heated_rod(20)]
EVERY += [published.with_inequality(), published.with_fixed_slopes()]


@pytest.mark.parametrize("program", EVERY, ids=lambda program: program.name)
def test_derivatives_match_central_differences(program):
    x = program.start + np.random.default_rng(0).uniform(0.05, 0.2, len(program.x0))
    pairs = [(c["fun"], c["jac"]) for c in program.constraints]
    for fun, jac in pairs + [(program.fun, program.jac)] * bool(program.fun):
        steps = np.diag(1e-6 * np.maximum(1, abs(x)))
        columns = [(fun(x + h) - fun(x - h)) / (2 * h.sum()) for h in steps]
        J = jac(x).toarray() if sparse.issparse(jac(x)) else jac(x)
        np.testing.assert_allclose(J, np.transpose(columns), rtol=1e-6, atol=1e-7 * abs(J).max())


@pytest.mark.parametrize("program", [p for p in EVERY if p.best == p.best], ids=lambda p: p.name)
def test_slsqp_finds_the_stated_optimum(program, stationarity):
    problem = program.for_minimize() | {
        "x0": program.start + (program.name == "HS61") * np.resize([3, -1, 1], len(program.x0))
    }
    with np.errstate(all="ignore"):
        x = minimize(**problem, method="SLSQP", options={"ftol": 1e-10}).x
    assert program.fun(x) == pytest.approx(program.best, rel=1e-6, abs=1e-6)
    assert solves(program, x) and stationarity(program, x) < 1e-4


@pytest.mark.parametrize("variables", ROD_OPTIMA)
def test_rod_optimum_with_the_temperatures_eliminated(variables):
    program, k = heated_rod(variables), variables // 2
    h, y = 1 / (k + 1), np.zeros(k)

    def solve(right):
        return solve_banded((1, 1), [[-1 / h**2] * k, 2 / h**2 + 3 * y**2, [-1 / h**2] * k], right)

    def reduced(u):
        for _ in range(8):
            y[:] = solve(50 * u + 2 * y**3)  # Newton's method
        g = program.jac(np.r_[y, u])
        return program.fun(np.r_[y, u]), g[k:] + 50 * solve(g[:k])

    best = minimize(reduced, np.zeros(k), jac=True, bounds=[(-1, 1)] * k, tol=1e-10)
    assert best.fun == pytest.approx(program.best, abs=1e-7)


def test_the_check_refuses_wrong_answers(stationarity):
    program = ADDED["HS35"]
    assert solves(program, np.array([4 / 3, 7 / 9, 4 / 9]))
    assert violation(program, np.array([2.0, 2.0, -0.25])) == 0.5
    assert not solves(program, program.start) and not solves(program, np.full(3, np.nan))
    assert stationarity(program, np.zeros(3)) == 1  # only multipliers of the wrong sign would fit
