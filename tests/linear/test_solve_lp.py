from dataclasses import replace

import numpy as np
import pytest

from ipmlib import linprog, read_mps, solve_lp
from ipmlib.linalg import cholesky
from ipmlib.linear.model import Solution
from ipmlib.linear.newton import continued_direction, projected_direction
from ipmlib.linear.solve import METHODS
from ipmlib.linear.standard import Presolved, to_highs
from ipmlib.problems.downloads import manifest
from ipmlib.problems.locations import DATA
from ipmlib.problems.lp_families import generated

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
EXAMPLE = DATA / "examples" / "production.mps"


def highs_optimum(model):
    highs = to_highs(model)
    highs.run()
    return highs.getInfo().objective_function_value


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "family, size", [("staircase", 8), ("flow", 20), ("mixed", 60), ("assignment", 9)]
)
def test_every_method_reaches_the_optimum(family, size, method):
    model = generated(family, size)
    result = solve_lp(model, method=method)
    assert result.success and result.gap <= 1e-8 and result.nit == len(result.history)
    assert result.fun == pytest.approx(highs_optimum(model), rel=1e-7)


@pytest.mark.parametrize("size", [162, 180, 200, 276, 288])
def test_degenerate_programs_with_free_variables(size):
    model = generated("mixed", size)
    result = solve_lp(model, method="mehrotra")
    assert result.success and result.fun == pytest.approx(highs_optimum(model), rel=1e-7)


@pytest.mark.parametrize("presolve", [True, False])
def test_a_maximisation_is_answered_in_its_own_sense(presolve):
    model = read_mps(EXAMPLE)
    result = solve_lp(model, presolve=presolve)
    assert result.fun == pytest.approx(highs_optimum(model), rel=1e-7)
    assert result.fun == pytest.approx(model.c @ result.x + model.offset)
    assert result.history[-1]["fun"] == pytest.approx(result.fun)
    np.testing.assert_allclose(model.A.T @ result.row_dual + result.column_dual, model.c, atol=1e-6)
    for nudge in 0.01 * np.eye(model.A.shape[0]):
        moved = replace(model, row_lower=model.row_lower + nudge, row_upper=model.row_upper + nudge)
        assert highs_optimum(moved) - result.fun == pytest.approx(nudge @ result.row_dual, abs=1e-4)


def test_a_wrong_postsolve_is_never_called_optimal(monkeypatch):
    restore = Presolved.restore

    def spoilt(self, solution):
        x, y, z = restore(self, solution)
        return Solution(x, y * (1 + 0.01 * self.reduced), z)

    monkeypatch.setattr(Presolved, "restore", spoilt)
    model = generated("mixed", 200)
    model = replace(
        model,
        upper=np.where(np.arange(400) == 0, 1e3, np.inf),
        lower=np.where(np.arange(400) == 0, 1e3, model.lower),
    )
    assert solve_lp(model, method="mehrotra").status == 4
    assert solve_lp(model).fun == pytest.approx(highs_optimum(model), rel=1e-7)


def test_an_unreachable_tolerance_is_a_stall():
    model = generated("flow", 20)
    result = solve_lp(model, tol=1e-30)
    assert result.status == 4 and result.fun == pytest.approx(highs_optimum(model), rel=1e-7)


def test_the_callback_sees_the_users_variables_and_can_stop():
    model = generated("staircase", 5)

    def stop(state):
        assert state.x.shape == model.c.shape
        if state.nit == 3:
            raise StopIteration

    result = solve_lp(model, callback=stop)
    assert (result.status, result.nit, result.success) == (99, 3, False)


def test_disp_logs_each_iteration_and_the_message(capsys):
    model = read_mps(EXAMPLE)
    result = solve_lp(model, disp=True, presolve=False)
    *lines, last = capsys.readouterr().out.splitlines()
    assert result.success and last == result.message and len(lines) == result.nit
    assert float(lines[-1].split()[2]) == pytest.approx(highs_optimum(model))
    assert solve_lp(model).success and not capsys.readouterr().out


@pytest.mark.parametrize(
    "method, published, plain",
    [("continued", projected_direction, "mehrotra"), ("pcx-continued", continued_direction, "pcx")],
)
def test_a_direction_of_ones_own_takes_the_published_ones_place(method, published, plain):
    model, options = generated("flow", 20), {"method": method, "window": (1, 4)}
    theirs = solve_lp(model, **options)
    assert theirs.success and any(record["continued_step"] for record in theirs.history)
    assert solve_lp(model, direction=lambda s: published(s), **options).history == theirs.history
    never = solve_lp(model, direction=lambda step: None, **options)
    assert never.history == solve_lp(model, method=plain).history != theirs.history


def test_linprog_passes_a_direction_on_and_a_bad_one_is_named():
    plan, steps = {"c": [-1, -2], "A_ub": [[1, 1], [1, 3]], "b_ub": [4, 6]}, []
    result = linprog(**plan, method="continued-guarded", direction=steps.append)
    assert result.success and len(steps) >= result.nit > 0
    with pytest.raises(ValueError, match="direction applies only to the continued methods"):
        linprog(**plan, direction=steps.append)
    with pytest.raises(ValueError, match="direction must be callable"):
        linprog(**plan, method="continued", direction="mine")


def test_the_scipy_fallback_solves_too(monkeypatch):
    monkeypatch.setattr(cholesky, "cvxopt", None)
    model = generated("flow", 20)
    assert solve_lp(model).fun == pytest.approx(highs_optimum(model), rel=1e-7)


def test_too_large_a_factor_is_refused(monkeypatch):
    monkeypatch.setenv("IPMLIB_MAX_MEMORY_GB", "0.002")
    with pytest.raises(ValueError, match="IPMLIB_MAX_MEMORY_GB"):
        solve_lp(generated("assignment", 14))


def test_bad_models_and_windows_are_named():
    model = read_mps(EXAMPLE)
    for change, words in [
        ({"c": model.c * np.nan}, "model.c"),
        ({"lower": model.lower + 50}, "SHELVES"),
        ({"row_upper": model.row_upper[1:]}, "model.row_upper"),
        ({"offset": np.inf}, "model.offset"),
    ]:
        with pytest.raises(ValueError, match=words):
            solve_lp(replace(model, **change))
    with pytest.raises(ValueError, match="read_mps"):
        solve_lp(str(EXAMPLE))
    for window in [(0, 3), (5, 4), 6, (1, 2, 3)]:
        with pytest.raises(ValueError, match="window"):
            solve_lp(model, method="continued", window=window)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", manifest("lp"))
def test_the_public_collections(name, third_party):
    listed, result = manifest("lp")[name], solve_lp(read_mps(third_party("lp", name)))
    if listed["status"] == "optimal":
        assert result.success and result.fun == pytest.approx(float(listed["objective"]), rel=1e-7)
    else:
        assert result.status == 2 and result.certificate is not None
