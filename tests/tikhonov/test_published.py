"""The published loop: a reader's preconditioner, how a run ends, and the shortcuts."""

import numpy as np
import pytest
from numpy.linalg import norm
from scipy import linalg

from ipmlib import inverse_problem, tikhonov_l1
from ipmlib.problems.folding import folded
from ipmlib.result import Status
from ipmlib.tikhonov.iteration import Task
from ipmlib.tikhonov.published import METHODS, READINGS, Published, split, split_by_few_rows
from ipmlib.tikhonov.solve import solve_with
from ipmlib.tikhonov.svd import Filters, LowRank

FOUR = ["MPIFCC", "MPILU", "MPCFCC", "MPCLU"]


def noisy(name, size):
    return inverse_problem(name, size, noise_level=1e-3)[:2]


def run(A, b, method, tol=1e-8, maxiter=None, **settings):
    solver = Published(A, method, **settings)
    return solve_with(solver, Task(b, 0.05, tol, maxiter)), solver


@pytest.mark.parametrize("reading", READINGS)
@pytest.mark.parametrize("method", METHODS)
def test_a_published_preconditioner_passed_in_gives_the_published_run(method, reading):
    A, b = noisy("blur", 8)
    options = {"method": method, "reading": reading}
    ours = tikhonov_l1(A, b, preconditioner=lambda system: METHODS[method][1](system), **options)
    assert ours.history == tikhonov_l1(A, b, **options).history


def test_the_exact_inverse_needs_one_step_a_solve_and_none_needs_many():
    A, b = noisy("phillips", 40)

    def exact(system):
        M = system.A.T @ np.diag(system.theta) @ system.A + system.tau * np.eye(40)
        np.testing.assert_allclose(system.matrix(), np.tril(M), atol=1e-12 * M.max())
        return lambda r: linalg.solve(M, r)

    quick, plain = (
        tikhonov_l1(A, b, 0.5, method="MPCLU", maxiter=5, preconditioner=step)
        for step in (exact, lambda _: None)
    )
    assert quick.cg_iterations == 10 < plain.cg_iterations / 5 and quick.linear_solver == "exact"
    assert quick.fun == pytest.approx(plain.fun, rel=1e-4)


@pytest.mark.parametrize(
    ("method", "step", "message"),
    [
        ("auto", lambda _: None, "for a method such as"),
        ("MPCLU", "jacobi", "must be a function"),
        ("MPCLU", lambda _: np.eye(2), "function of r, or None, not ndarray"),
        ("MPCLU", lambda _: lambda r: r[:, None], r"shape \(2,\)"),
        ("MPCLU", lambda _: np.negative, "positive definite"),
        ("MPCLU", lambda _: lambda r: r * np.nan, "finite"),
        ("MPCLU", lambda _: lambda r: r.__imul__(2), "change its argument"),
    ],
)
def test_a_faulty_preconditioner_is_refused(method, step, message):
    with pytest.raises(ValueError, match=message):
        tikhonov_l1(np.eye(2), np.ones(2), method=method, preconditioner=step)


def test_each_ending_is_named():
    A, b = noisy("prtomo", 8)
    loose, solver = run(*noisy("baart", 40), "MPCLU", printed_tol=1e-2)
    assert solver.ending == "test" and loose.gap > 1e-8 and loose.status == Status.STOPPED_EARLY
    certified, solver = run(*noisy("baart", 40), "MPCLU", tol=1e-3, printed_tol=0)
    assert solver.ending == "gap" and certified.gap <= 1e-3 < certified.history[-2]["gap"]
    assert run(A, b, "MPCLU", maxiter=2)[1].ending == "maxiter"
    assert run(A, b, "MPCLU", **READINGS["recovered"])[1].ending == "rise"


@pytest.mark.parametrize("cap", [3, 300])
def test_a_cap_on_cg_steps_returns_the_last_whole_iterate(cap):
    A, b = noisy("prtomo", 8)
    capped, solver = run(A, b, "MPCLU", max_cg=cap, least_squares_start=True)
    assert (solver.ending, solver.system.cg_total, capped.status) == ("steps", cap, 1)
    further = run(A, b, "MPCLU", maxiter=capped.nit + 1, least_squares_start=True)[0]
    assert capped.history == further.history[:-1] and further.cg_iterations >= cap


@pytest.mark.parametrize("method", FOUR)
@pytest.mark.parametrize(
    ("name", "size", "shortcut"),
    [("hilbert", 200, "low rank"), ("phillips", 200, "folded"), ("prtomo", 8, "formed matrix")],
)
def test_a_shortcut_gives_the_same_iterates(name, size, shortcut, method):
    A, b = noisy(name, size)
    stand_in = {"low rank": LowRank, "folded": folded}.get(shortcut, lambda A: A)(A)
    quick, solver = run(stand_in, b, method, maxiter=4, formed=stand_in is A)
    slow, plain = run(A, b, method, maxiter=4)
    assert norm(quick.x - slow.x) < 1e-4 * norm(slow.x)
    assert quick.cg_iterations == pytest.approx(slow.cg_iterations, rel=0.1, abs=2)
    assert solver.system.factorisations == plain.system.factorisations


@pytest.mark.parametrize("scale", [1, 0.1, 0.01])
@pytest.mark.parametrize("name", ["hilbert", "gravity", "shaw"])
def test_the_quick_choice_of_rows_is_that_of_the_dense_lu(name, scale):
    A = inverse_problem(name, 30)[0]
    dense, quick = split(A, scale), split_by_few_rows(A, scale)
    assert set(quick.rows) == set(dense.rows)
    theta, r = np.random.default_rng(0).uniform(1, 2, 60), np.ones(30)
    np.testing.assert_allclose(quick.solve(r, theta), dense.solve(r, theta), rtol=1e-6)


def test_low_rank_factors_give_the_svd_solution_or_are_refused():
    A, b = noisy("shaw", 200)
    quick, full = Filters(LowRank(A)), Filters(A)
    assert len(quick.s) < 40 < len(full.s)
    np.testing.assert_allclose(*(f.at_corner(b)[0] for f in (quick, full)), atol=1e-8)
    with pytest.raises(ValueError, match="far from rank 96"):
        LowRank(np.eye(200))
