"""Every direction against a dense solve of the system or problem that defines it."""

import numpy as np
import pytest
from scipy import sparse

import ipmlib
from ipmlib.linalg.cholesky import NormalCholesky
from ipmlib.linear.interior import Variant, iterates
from ipmlib.linear.model import LinearProgram
from ipmlib.linear.newton import (
    Blocked,
    Newton,
    NormalEquations,
    Point,
    continued_direction,
    projected_direction,
)
from ipmlib.linear.standard import StandardForm
from ipmlib.problems.lp_families import generated

M, N = 5, 12


def somewhere(bounded, seed=0):
    """An infeasible interior point of a dense problem, and its factorised Newton system."""
    rng = np.random.default_rng(seed)
    b, upper = rng.normal(size=M), np.where(np.arange(N) < bounded, 3.0, np.inf)
    A = sparse.csc_array(rng.normal(size=(M, N)))
    form = StandardForm(LinearProgram(rng.normal(size=N), A, b, b, np.zeros(N), upper))
    primal, dual = rng.uniform(0.2, 2, (2, N + bounded))
    point = Point(form, primal, rng.normal(size=M), dual)
    return point, Newton(point, NormalEquations(form.A), 0.0)


@pytest.mark.parametrize("bounded", [0, 4, N])
def test_direction_solves_the_full_newton_system(bounded):
    point, newton = somewhere(bounded)
    A, E, size = point.form.A.toarray(), np.eye(N)[:bounded], N + bounded
    constraints = np.block([[A, np.zeros((M, bounded))], [E, np.eye(bounded)]])
    jacobian = np.block(
        [
            [constraints, np.zeros((M + bounded, M + size))],
            [np.zeros((N, size)), A.T, np.eye(N), -E.T],
            [np.diag(point.dual), np.zeros((size, M)), np.diag(point.primal)],
        ]
    )
    target = 0.3 - point.products
    expected = np.linalg.solve(jacobian, np.r_[point.r_p, point.r_u, point.r_d, target])
    np.testing.assert_allclose(np.concatenate(newton.direction(target)), expected, atol=1e-9)


def dense_continued(point, d, last_dx, i, j, target):
    """Problem (2.92) with its conditions as first stated: no change in primal[i] or dual[j]."""
    A, bounded = point.form.A.toarray(), len(point.s)
    to_primal, shift = np.vstack([np.eye(N), -np.eye(N)[:bounded]]), np.r_[np.zeros(N), point.r_u]
    to_dual = -(point.dual / point.primal)[:, None] * to_primal
    dual_shift = (target - point.dual * shift) / point.primal
    rows, values = list(A), list(point.r_p)
    for index, linear, constant in [(i, to_primal, shift), (j, to_dual, dual_shift)]:
        if index >= 0:
            rows.append(linear[index])
            values.append(-constant[index])
    C = np.array(rows)
    kkt = np.block([[np.diag(1 / d), C.T], [C, np.zeros((len(C), len(C)))]])
    dx = np.linalg.solve(kkt, np.r_[last_dx / d, values])[:N]
    primal, dual = to_primal @ dx + shift, to_dual @ dx + dual_shift
    rest = point.r_d - to_primal.T @ dual
    dy = np.linalg.lstsq(np.sqrt(d)[:, None] * A.T, np.sqrt(d) * rest)[0]
    return primal, dy, dual


BLOCKERS = [(0, 2, 7), (0, 2, -1), (0, -1, 7)] + [
    (4, i, j) for i in (-1, 0, 9, N + 1) for j in (-1, 2, 7, N + 3) if (i, j) != (-1, -1)
]


@pytest.mark.parametrize("bounded, i, j", BLOCKERS)
def test_continued_direction_solves_its_auxiliary_problem(bounded, i, j):
    before, newton = somewhere(bounded, seed=1)
    last = newton.direction(0.3 - before.products)
    point, normal = before.moved(last, *before.steps(last, 0.9)), newton.normal
    arguments = point, normal.d, last.primal[:N], i, j

    primal, _, dual = dense_continued(*arguments, -point.products)
    ends = [
        v + min([1, *(-v[dv < 0] / dv[dv < 0])]) * dv
        for v, dv in [(point.primal, primal), (point.dual, dual)]
    ]
    mu = min(1, ends[0] @ ends[1] / point.gamma) ** 3 * point.gamma / len(primal)
    expected = dense_continued(*arguments, mu - point.products - primal * dual)

    solves = normal.solves
    found = projected_direction(Blocked(point, normal, last, i, j))
    np.testing.assert_allclose(np.concatenate(found), np.concatenate(expected), atol=1e-7)
    assert normal.solves - solves == 2 + (i >= 0) + (j >= 0)


def test_the_closed_forms_are_those_printed():
    before, newton = somewhere(0, seed=1)
    last = newton.direction(0.3 - before.products)
    point, i = before.moved(last, *before.steps(last, 0.9)), 2
    A, d, last_dx = point.form.A.toarray(), newton.normal.d, last.primal
    solved = np.linalg.solve(A * d @ A.T, A[:, i])
    alpha = last_dx[i] / (d[i] * (1 - d[i] * A[:, i] @ solved))  # (2.44)
    v = -alpha * d[i] * solved  # (2.42)
    expected = last_dx - d * (A.T @ v) - alpha * d[i] * np.eye(N)[i]  # (2.41)
    found = continued_direction(Blocked(point, newton.normal, last, i, -1))
    np.testing.assert_allclose(found.primal, expected, atol=1e-9)


@pytest.mark.parametrize("i, j", [(-1, -1), (3, 3), (N + 1, 1)])
def test_no_continued_direction_without_distinct_blockers(i, j):
    point, newton = somewhere(4)
    step = Blocked(point, newton.normal, newton.direction(-point.products), i, j)
    assert continued_direction(step) is None and projected_direction(step) is None


@pytest.mark.parametrize("method", ["mehrotra", "continued", "continued-guarded", "gondzio"])
def test_one_analysis_and_one_factorisation_per_iteration(method, monkeypatch):
    factored, factor = [], NormalCholesky.factor

    def counted(self, *arguments, **options):
        factored.append(self)
        return factor(self, *arguments, **options)

    monkeypatch.setattr(NormalCholesky, "factor", counted)
    result = ipmlib.solve_lp(generated("staircase", 10), method=method)
    assert result.success
    assert len(factored) == result.nit + 1  # one more for the starting point
    assert len(set(map(id, factored))) == 1


@pytest.mark.parametrize("window, continued", [(None, [6, 7, 8]), ((2, 3), [2, 3])])
def test_only_the_window_is_continued(window, continued):
    result = ipmlib.solve_lp(generated("staircase", 10), method="continued", window=window)
    assert [r["nit"] for r in result.history if r["continued_step"]] == continued


def test_the_acceptance_test_rescues_continuing_at_every_iteration():
    model = generated("staircase", 18)
    assert not ipmlib.solve_lp(model, method="continued", window=(1, 99), maxiter=50).success
    guarded = ipmlib.solve_lp(model, method="continued-guarded")
    assert guarded.success
    assert {record["continued_step"] > 0 for record in guarded.history} == {True, False}


def test_dense_columns_stay_out_of_the_factor_even_where_the_rest_is_singular():
    rng = np.random.default_rng(0)
    A = sparse.csc_array(np.hstack([rng.normal(size=(300, 3)), np.eye(300)[:, 2:]]))
    normal, d, r = NormalEquations(A), rng.uniform(0.1, 9, 301), rng.normal(size=300)
    normal.factor(d)
    assert normal.cholesky.nonzeros == 300
    expected = np.linalg.solve(A.toarray() * d @ A.toarray().T, r)
    np.testing.assert_allclose(normal.precondition(r), expected, rtol=1e-6, atol=1e-6)


def first_iterate(direction):
    form = StandardForm(generated("staircase", 4))
    variant = Variant(window=range(1, 2), direction=direction)
    return next(iterates(form, NormalEquations(form.A), variant, 1e-8))


def test_the_loop_steps_along_any_direction_that_it_is_given():
    plain, record = first_iterate(lambda step: None)
    assert record["continued_step"] == 0
    moved, record = first_iterate(lambda step: (0 * step.point.primal, plain.y, step.point.dual))
    assert record["continued_step"] == 1
    np.testing.assert_array_equal(np.r_[moved.y, moved.dual], 2 * np.r_[plain.y, plain.dual])


@pytest.mark.parametrize(
    "direction, message",
    [
        (lambda step: step.last.primal, "three arrays"),
        (lambda step: (step.last.primal, step.last.dual, step.last.y), "three arrays"),
        (lambda step: np.linalg.inv(np.ones((2, 3))), "raised LinAlgError"),
    ],
)
def test_a_faulty_direction_is_an_error_and_not_a_failed_run(direction, message):
    with pytest.raises(ValueError, match=message) as caught:
        first_iterate(direction)
    assert not isinstance(caught.value, np.linalg.LinAlgError)
