"""The default method on the test problems, disguised and perturbed, under an independent check."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import (
    LinearConstraint,
    NonlinearConstraint,
    isotonic_regression,
    linprog,
    minimize,
)

from ipmlib import inexact_restoration
from ipmlib.problems.hock_schittkowski import ADDED
from ipmlib.problems.nonlinear import (
    PROBLEMS,
    PROGRAMS,
    heated_rod,
    product_on_sphere,
    solves,
    violation,
)
from ipmlib.restoration import model

pytestmark = pytest.mark.filterwarnings("error")
PUBLISHED = [PROBLEMS[number] for number in PROGRAMS]
EVERY = [*PUBLISHED, *ADDED.values()]
SMOOTH = [program for program in EVERY if program.name != "HS87"]


def run(program):
    return minimize(**program.for_minimize(), method=inexact_restoration)


@pytest.fixture
def is_kkt_point(stationarity):
    return lambda program, x: violation(program, x) <= 1e-6 and stationarity(program, x) <= 1e-4


def mapped(constraint, W):
    fun, jac = constraint["fun"], constraint["jac"]
    return {**constraint, "fun": lambda x: W @ fun(x), "jac": lambda x: W @ jac(x)}


def without_derivatives(p, rng):
    return replace(p, jac=None, constraints=[{**c, "jac": None} for c in p.constraints])


def repeated(p, rng):
    sums = [mapped(c, rng.uniform(size=(1, c["fun"](p.start).size))) for c in p.constraints]
    return replace(p, constraints=[*p.constraints, *p.constraints, *sums])


def scaled_rows(p, rng):
    sizes = [10 ** rng.uniform(-6, 6, c["fun"](p.start).size) for c in p.constraints]
    return replace(p, constraints=list(map(mapped, p.constraints, map(np.diag, sizes))))


def scaled_objective(p, rng):
    size = 10.0 ** rng.choice([-8, 8])
    return replace(p, fun=lambda x: size * p.fun(x), jac=lambda x: size * p.jac(x))


def offset_objective(p, rng):
    return replace(p, fun=lambda x: p.fun(x) + 1e8)


@pytest.mark.parametrize("program", EVERY, ids=lambda p: p.name)
def test_solves_every_problem_with_its_multipliers(program, is_kkt_point):
    result = run(program)
    assert result.success and solves(program, result.x) and is_kkt_point(program, result.x)
    assert result.fun == pytest.approx(program.best, rel=1e-6, abs=1e-6)
    g, J = program.jac(result.x), np.vstack([c["jac"](result.x) for c in program.constraints])
    balance = result.multipliers @ J + result.bound_multipliers
    np.testing.assert_allclose(balance, g, atol=1e-5 * max(1, abs(g).max()))


def test_needs_no_more_gradients_than_slsqp():
    with np.errstate(all="ignore"):
        theirs = [minimize(**p.for_minimize(), method="SLSQP", tol=1e-7).njev for p in EVERY]
    assert sum(run(program).njev for program in EVERY) <= sum(theirs)


@pytest.mark.parametrize(
    "disguise", [without_derivatives, repeated, scaled_rows, scaled_objective, offset_objective]
)
def test_a_disguise_changes_nothing(disguise, is_kkt_point):
    rng = np.random.default_rng(0)
    for program in SMOOTH:
        result = run(disguise(program, rng))
        assert result.success and is_kkt_point(program, result.x), program.name


def test_the_sparse_path_solves_the_same_problems(monkeypatch, is_kkt_point):
    monkeypatch.setattr(model, "ALWAYS_DENSE", 0)
    monkeypatch.setattr(model, "DENSE_SHARE", 1.0)
    for program in SMOOTH:
        result = run(program)
        assert result.success and is_kkt_point(program, result.x), program.name


def test_random_starts_nearly_always_succeed_and_never_falsely(is_kkt_point):
    rng, successes = np.random.default_rng(1), []
    for program in SMOOTH * 3:
        x0 = program.start + rng.normal(size=len(program.x0)) * np.maximum(1, abs(program.start))
        result = inexact_restoration(**program.for_minimize() | {"x0": x0}, maxiter=200)
        assert is_kkt_point(program, result.x) or not result.success, program.name
        successes.append(result.success)
    assert np.mean(successes) >= 0.95


@pytest.mark.parametrize("program", SMOOTH, ids=lambda p: p.name)
def test_variables_in_other_units(program, is_kkt_point):
    unit = 10 ** np.random.default_rng(2).uniform(-2, 2, len(program.x0))

    def converted(fun, jac):
        return {"fun": lambda x: fun(x * unit), "jac": lambda x: jac(x * unit) * unit}

    rows = [c | converted(c["fun"], c["jac"]) for c in program.constraints]
    box = {"lower": program.lower / unit, "upper": program.upper / unit, "x0": program.x0 / unit}
    result = run(replace(program, constraints=rows, **box, **converted(program.fun, program.jac)))
    assert result.success and is_kkt_point(program, result.x * unit)


@pytest.mark.parametrize(
    "program", [heated_rod(1000), product_on_sphere(1000)], ids=lambda p: p.name
)
def test_a_thousand_variables(program, monkeypatch):
    monkeypatch.setenv("IPMLIB_MAX_MEMORY_GB", "0.001")
    result = run(program)
    assert result.success and solves(program, result.x) and result.njev < 40


def test_a_thousand_sparse_inequalities():
    y = np.linspace(0, 3, 1000) + np.random.default_rng(0).normal(size=1000)
    rises = LinearConstraint(sparse.eye_array(999, 1000, k=1) - sparse.eye_array(999, 1000), 0)
    result = inexact_restoration(
        lambda x: ((x - y) @ (x - y), 2 * (x - y)), y, jac=True, constraints=rises
    )
    np.testing.assert_allclose(result.x, isotonic_regression(y).x, atol=1e-6)


@given(st.integers(0, 10**6), st.integers(1, 6), st.integers(1, 10))
def test_degenerate_linear_programs_agree_with_highs(seed, n, m):
    rng = np.random.default_rng(seed)
    A, b, c = rng.integers(-2, 3, (m, n)), rng.integers(-1, 3, m), rng.integers(-2, 3, n)
    problem = {"bounds": [(-3, 3)] * n, "constraints": LinearConstraint(A, ub=b)}
    ours = inexact_restoration(c.dot, rng.normal(size=n), jac=lambda x: c, **problem)
    theirs = linprog(c, A, b, bounds=(-3, 3))
    assert ours.status == theirs.status
    assert ours.status == 2 or ours.fun == pytest.approx(theirs.fun, abs=1e-6)


def test_diverging_multipliers_end_a_descent_instead_of_prolonging_it():
    """Stable sets, posed as CUTEst's MSS1 is: the gradients are dependent at every solution."""
    n, solved, values = 10, 0, 0
    for seed in range(8):
        i, j = np.random.default_rng(seed).permutation(np.transpose(np.triu_indices(n, 1)))[:15].T
        edges = np.einsum("ea,eb->eab", np.eye(n)[i], np.eye(n)[j])
        forms = np.kron(np.eye(2), [np.eye(n), *(edges + edges.transpose(0, 2, 1)) / 2])
        total, sphere = np.kron(np.eye(2), np.ones((n, n))), np.eye(len(forms))[0]
        rows = NonlinearConstraint(
            lambda x, Q=forms: Q @ x @ x, sphere, sphere, lambda x, Q=forms: 2 * Q @ x
        )
        result = inexact_restoration(
            lambda x, Q=total: (-x @ Q @ x, -2 * Q @ x), np.ones(2 * n), jac=True, constraints=rows
        )
        sets = np.array(list(product([0, 1], repeat=n)))
        most = sets[~(sets[:, i] & sets[:, j]).any(axis=1)].sum(axis=1).max()
        solved += result.success and result.fun == pytest.approx(-most, abs=1e-4)
        values += result.nfev
    assert solved >= 2 and values < 15_000  # rounding decides which; it takes some 2,500 values
