"""Everything that scipy's minimize may hand over, awkward functions, and bad input."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import (
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    OptimizeWarning,
    minimize,
    rosen,
    rosen_der,
)

from ipmlib import inexact_restoration

pytestmark = pytest.mark.filterwarnings("error")
BOTH = pytest.mark.parametrize("method", ["auto", "spectral"])
ENDINGS = {"auto": [0], "spectral": [0, 5]}  # the published rule may stop early
LINE = {"type": "eq", "fun": lambda x: x[0] + x[1] - 2}


def solve(fun=lambda x: x @ x, x0=(3, 0), **keywords):
    return minimize(fun, x0, method=inexact_restoration, **keywords)


@BOTH
@pytest.mark.parametrize(
    "constraints",
    [
        LINE,
        (LINE | {"type": "INEQ", "jac": lambda x: [1, 1]},),
        {"type": "eq", "fun": lambda x, a, b: x.sum() - a * b, "args": (1, 2)},
        LinearConstraint([1, 1], 2, 5),
        *[LinearConstraint(sparse.coo_array([[1, 1]]).asformat(f), 2, 2) for f in ("dok", "dia")],
        NonlinearConstraint(np.sum, 2, np.inf, jac="3-point"),
        NonlinearConstraint(np.sum, 2, 2, jac=lambda x: sparse.lil_matrix([[1, 1]])),
        NonlinearConstraint(np.sum, 2, 2, jac=lambda x: np.ones((1, 2), int)),
    ],
)
def test_every_form_of_constraint(constraints, method):
    result = solve(constraints=constraints, options={"method": method})
    assert result.status in ENDINGS[method]
    np.testing.assert_allclose([*result.x, *result.multipliers], [1, 1, 2], atol=1e-3)


@pytest.mark.parametrize(
    "bounds",
    [
        [(1, None), (None, -2)],
        Bounds([1, -np.inf], [np.inf, -2]),
        np.array([[1, 1], [-2, -2]]),
        pd.DataFrame({"low": [1, -9], "high": [9, -2]}),
    ],
)
def test_every_form_of_bounds(bounds):
    result = solve(jac=lambda x: 2 * x, bounds=bounds)
    assert result.success and list(result.x) == [1, -2]
    np.testing.assert_allclose(result.bound_multipliers, [2, -4])


@pytest.mark.parametrize("through_scipy", [True, False])
def test_args_jac_true_and_counts(through_scipy):
    calls = {"fun": 0, "c": 0}

    def both(x, centre):
        calls["fun"] += 1
        x -= centre  # a function may spoil its argument
        return x @ x, 2 * x

    def line(x):
        calls["c"] += 1
        return x.sum()

    x0, rows = pd.Series([3.0, 0.0]), {"type": "eq", "fun": line}
    call = solve if through_scipy else inexact_restoration
    fun = (lambda x, centre: both(x.copy(), centre)) if through_scipy else both
    result = call(fun, x0, args=(np.array([1, 3]),), jac=True, constraints=rows)
    assert result.success and result.x == pytest.approx([-1, 1], abs=1e-6)
    assert calls["fun"] <= result.nfev and calls["c"] == result.constr_nfev and list(x0) == [3, 0]


@BOTH
def test_callbacks_and_limits(method):
    def stop(intermediate_result):
        if intermediate_result.nit == 3:
            raise StopIteration

    points, options = [], {"method": method, "maxiter": 5}
    limited = solve(rosen, [-1.2, 1], options=options, callback=lambda xk: points.append(xk))
    stopped = solve(rosen, [-1.2, 1], options=options, callback=stop)
    assert (limited.status, limited.nit, np.shape(points)) == (1, 5, (5, 2))
    assert (stopped.status, stopped.nit, list(stopped.x)) == (99, 3, list(points[2]))


def test_each_kind_of_callback_gets_what_it_expects():
    seen = []
    solve(callback=lambda params: seen.append(params.x))
    solve(callback=lambda record, log=seen: log.append(record.x))
    solve(callback=lambda *records: seen.append(records[0].x))
    solve(callback=seen.append)
    assert seen[-1].nit >= 1 and np.shape(seen[0]) == (2,)
    stopped = solve(rosen, [-1.2, 1], callback=lambda xk, state: xk.size == 2 and state.nit == 4)
    assert (stopped.status, stopped.nit) == (99, 4)


@pytest.mark.parametrize("name", ["ftol", "gtol"])
def test_scipys_tolerances_are_honoured(name):
    loose, tight = (solve(rosen, [-1.2, 1], tol=1e-4, options={name: t}) for t in (0.1, 1e-7))
    assert loose.nit < tight.nit and tight.success and tight.optimality <= 1e-7
    assert solve(rosen, [-1.2, 1], options={"ftol": 1e-16}).success


@pytest.mark.parametrize(
    "options", [None, {"maxiter": 3}, {"ftol": 0.1}, {"method": "spectral", "k_trial": 2}]
)
def test_options_mean_the_same_in_a_direct_call_as_through_minimize(options):
    problem = {"fun": rosen, "x0": [-1.2, 1], "constraints": LINE, "options": options}
    direct = inexact_restoration(**problem)
    assert direct.history == solve(**problem).history and direct.status != 4


def test_a_warning_of_an_unused_option_points_at_the_call():
    with pytest.warns(OptimizeWarning, match="xtol") as caught:
        inexact_restoration(lambda x: x @ x, [3, 0], options={"xtol": 1e-8})
    assert caught[0].filename == __file__


def test_scipys_displays_are_honoured(capsys):
    solve(options={"disp": False, "verbose": 0, "finite_diff_rel_step": None})
    assert not capsys.readouterr().out
    for options in ({"disp": True}, {"verbose": 2}):
        assert solve(options=options).success and "Optimal" in capsys.readouterr().out


@pytest.mark.parametrize("name", ["iprint", "xtol", "barrier_tol", "initial_tr_radius"])
def test_scipys_other_options_are_warned_of(name):
    with pytest.warns(OptimizeWarning, match=name):
        assert solve(options={name: 1}).success


def test_keep_feasible_holds_for_bounds_and_is_warned_of_elsewhere():
    box = Bounds(1, 5, keep_feasible=True)
    assert solve(bounds=box).success
    with pytest.warns(OptimizeWarning, match="keep_feasible"):
        solve(constraints=LinearConstraint([1, 1], 2, keep_feasible=True))
    with pytest.warns(OptimizeWarning, match="keep_feasible"):
        solve(bounds=box, options={"method": "spectral"})


def test_tol_and_hess():
    loose, tight = (solve(rosen, [-1.2, 1], jac=rosen_der, tol=tol) for tol in (1e-2, 1e-12))
    assert loose.nit < tight.nit and tight.success and abs(tight.x - 1).max() < 1e-11
    with pytest.warns(OptimizeWarning, match="hess"):
        assert solve(hess=lambda x: 2 * np.eye(2)).success


@pytest.mark.parametrize("derivatives", [True, False])
@pytest.mark.parametrize("width", [1, 1e-9])
def test_never_evaluated_outside_the_box(derivatives, width):
    upper = np.array([0.7, 1.3, 0.1 + width])

    def guarded(function):
        def inside(x):
            if (x < 0.1).any() or (x > upper).any():
                raise RuntimeError(f"called at {x}")
            return function(x)

        return inside

    jac, row = (guarded(lambda x: np.array([-1.0, 0, 1])), guarded(lambda x: 2 * x))
    sphere = {
        "type": "eq",
        "fun": guarded(lambda x: x @ x - 1),
        "jac": row if derivatives else None,
    }
    result = solve(
        guarded(lambda x: x[2] - x[0]),
        [0.11, 0.11, 0.11],
        jac=jac if derivatives else None,
        bounds=Bounds(0.1, upper),
        constraints=sphere,
    )
    assert result.success
    np.testing.assert_allclose(result.x, [0.7, np.sqrt(0.5), 0.1], atol=1e-6)


@pytest.mark.parametrize(
    ("problem", "answer"),
    [
        ({"fun": lambda x: (100 * x - np.log(x)).sum(), "x0": [3, 5]}, 0.01),
        (
            {"fun": np.sum, "x0": [3, 5], "constraints": NonlinearConstraint(np.log, -4, 9)},
            np.exp(-4),
        ),
        ({"fun": lambda x: x @ np.log(x), "x0": [0, 9], "bounds": Bounds(0, 9)}, np.exp(-1)),
        (
            {
                "fun": lambda x: (9 * x - np.sqrt(x)).sum(),
                "jac": lambda x: 9 - 0.5 / np.sqrt(x),
                "x0": [0, 1],
                "bounds": Bounds(0, 1),
            },
            1 / 324,
        ),
    ],
    ids=["objective", "constraint", "start on a singular bound", "infinite slope"],
)
def test_a_nan_only_shortens_the_step(problem, answer):
    result = solve(**problem)
    assert result.success
    np.testing.assert_allclose(result.x, answer, rtol=1e-4)


@BOTH
def test_every_equality_twice(method):
    rows = [LINE, {"type": "eq", "fun": lambda x: x[0] * x[2] - 1}]
    once, twice = (
        solve(x0=[3, 0, 1], constraints=rows * k, options={"method": method}) for k in (1, 2)
    )
    assert twice.status in ENDINGS[method]
    np.testing.assert_allclose(once.x, twice.x, atol=1e-4)


@BOTH
@pytest.mark.parametrize(
    "problem",
    [
        {"constraints": [LINE, {"type": "eq", "fun": np.sum}]},
        {"constraints": LINE, "bounds": [(0, 0.5)] * 2},
        {"constraints": {"type": "ineq", "fun": lambda x: -1 - abs(x[0])}},
        {"constraints": [LINE, NonlinearConstraint(lambda x: x @ x, 0, 1)]},
        {"constraints": {"type": "eq", "fun": lambda x: 1}},
    ],
)
def test_impossible_constraints(problem, method):
    result = solve(**problem, options={"method": method})
    assert not result.success and result.status == 2 and "infeasible" in result.message


def test_more_equations_than_unknowns_and_a_flat_start():
    rows = NonlinearConstraint(
        lambda x: [x @ x, x[0] * x[1], x[0] ** 2 - x[1] ** 2], [2, 1, 0], [2, 1, 0]
    )
    result = solve(np.sum, [0, 0], constraints=rows)
    assert result.success and abs(result.fun) == pytest.approx(2)


def test_no_success_without_optimality():
    wrong_gradient = solve(jac=lambda x: 2 * x + [5, -5], constraints=LINE)
    offset = solve(lambda x: 1e9 + x @ x, jac=lambda x: -np.ones(2))
    unbounded = solve(lambda x: x[0], constraints=LINE)
    assert (wrong_gradient.success, offset.success, unbounded.status) == (False, False, 3)


def test_a_start_that_is_already_optimal():
    assert solve(x0=[0, 0], jac=lambda x: 2 * x).nit == 0
    assert solve(lambda x: 7.0, constraints=LINE).success
    assert solve(rosen, [1, 1]).success and solve(rosen, [1 + 1e-15, 1], jac=rosen_der).success


def test_a_dense_problem_past_the_memory_limit(monkeypatch):
    monkeypatch.setenv("IPMLIB_MAX_MEMORY_GB", "0.001")
    with pytest.raises(ValueError, match="IPMLIB_MAX_MEMORY_GB"):
        solve(x0=np.ones(300), constraints=LinearConstraint(np.ones((200, 300)), 0, 1))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"x0": [1, np.inf]}, "x0"),
        ({"x0": []}, "x0"),
        ({"x0": np.ones((2, 2))}, "x0"),
        ({"fun": None}, "fun must be callable"),
        ({"fun": lambda x: x}, "fun must return 1"),
        ({"fun": lambda x: 1j}, "fun must return real"),
        ({"fun": lambda x: np.nan}, "fun is NaN"),
        ({"jac": lambda x: [1, 2, 3]}, "jac must return shape"),
        ({"jac": lambda x: x * np.nan}, "jac is NaN"),
        ({"jac": True}, "jac=True"),
        ({"jac": "exact"}, "jac"),
        ({"jac": np.ones(2)}, "jac"),
        ({"bounds": [(1, 0), (0, 1)]}, "bounds"),
        ({"bounds": [(0, np.nan), (0, 1)]}, "bounds"),
        ({"bounds": [(0, 1)] * 3}, "bounds"),
        ({"bounds": (0, 1)}, "bounds"),
        ({"constraints": np.sum}, r"constraints\[0\] must be a dict"),
        ({"constraints": [LINE, {"type": "eq"}]}, r"constraints\[1\] fun"),
        ({"constraints": LINE | {"jacobian": None}}, "jacobian"),
        ({"constraints": LINE | {"type": "le"}}, "type"),
        ({"constraints": LINE | {"fun": lambda x: np.inf}}, r"constraints\[0\] fun is NaN or inf"),
        ({"constraints": LINE | {"jac": lambda x: np.eye(2)}}, r"constraints\[0\] jac"),
        ({"constraints": LinearConstraint([1, 1, 1], 0, 1)}, "2 columns"),
        ({"constraints": LinearConstraint([1, np.nan], 0, 1)}, "A contains NaN"),
        ({"constraints": NonlinearConstraint(np.sum, 1, 0)}, "limits"),
        ({"method": "SLSQP"}, "method"),
        ({"k_trial": 3}, "k_trial"),
        ({"k_trial": "eta", "method": "spectral"}, "k_trial"),
        ({"tol": -1}, "tol"),
        ({"maxiter": 1.5}, "maxiter"),
        ({"callback": 3}, "callback"),
        ({"ftoll": 1e-9}, "unknown option 'ftoll'"),
        ({"gtol": -1}, "gtol"),
        ({"options": {"ftoll": 1e-9}}, "unknown option 'ftoll'"),
        ({"options": [1]}, "options must be a dict"),
        ({"options": {"maxiter": 5}, "maxiter": 9}, "maxiter is given both"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        inexact_restoration(**{"fun": lambda x: x @ x, "x0": [3, 0]} | change)
