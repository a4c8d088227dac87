"""PCx's rules in ``solve_lp``. The study's tests compare them with PCx's own counts."""

import numpy as np
import pytest
from scipy import sparse

from ipmlib import solve_lp
from ipmlib.linear.model import LinearProgram
from ipmlib.linear.rules import PCxForm
from ipmlib.problems.lp_families import generated
from ipmlib.result import Status


@pytest.mark.parametrize("method", ["pcx", "pcx-continued"])
@pytest.mark.parametrize("family, size", [("staircase", 8), ("flow", 20), ("mixed", 60)])
def test_success_is_claimed_only_within_the_tolerance(family, size, method):
    model = generated(family, size)
    result = solve_lp(model, method=method)
    assert result.fun == pytest.approx(solve_lp(model).fun, rel=1e-6)
    assert result.status == (Status.OPTIMAL if result.gap <= 1e-8 else Status.STOPPED_EARLY)


def test_the_window_is_continued():
    result = solve_lp(generated("staircase", 10), method="pcx-continued", window=(2, 3))
    assert [record["nit"] for record in result.history if record["continued_step"]] == [2, 3]


def test_an_infeasible_program_ends_by_the_failure_rules():
    A = sparse.csc_array([[1.0, 1, 0], [1, 1, 1]])
    b = np.array([2.0, 1])
    model = LinearProgram(np.ones(3), A, b, b, np.zeros(3), np.full(3, np.inf))
    result = solve_lp(model, method="pcx", presolve=False)
    assert result.status == Status.INFEASIBLE and result.nit <= 31


@pytest.mark.parametrize("spread, scaled", [(0.1, False), (4.0, True)])
def test_scaling_undoes_row_and_column_factors_unless_they_are_mild(spread, scaled):
    rng = np.random.default_rng(0)
    A = np.outer(rng.lognormal(0, spread, 6), rng.lognormal(0, spread, 9))
    b = np.ones(6)
    form = PCxForm(LinearProgram(np.ones(9), sparse.csc_array(A), b, b, np.zeros(9), np.ones(9)))
    np.testing.assert_allclose(form.A.toarray(), np.ones_like(A) if scaled else A)
