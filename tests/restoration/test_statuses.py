"""A status is true wherever the origin lies, and however coarse the functions' values are."""

import numpy as np
import pytest
from scipy.optimize import Bounds, OptimizeWarning, rosen, rosen_der

from ipmlib import inexact_restoration, solve_box_system
from ipmlib.restoration.program import program_start
from ipmlib.restoration.status import verdict

pytestmark = pytest.mark.filterwarnings("error")
DERIVATIVES = pytest.mark.parametrize("derivatives", [True, False])


def valley(steepness, tilt, slope, **options):
    """Minimise over a valley whose floor falls with x₁ at the given slope."""
    return inexact_restoration(
        lambda x: steepness * (x[0] - tilt * x[1]) ** 2 + slope * x[1],
        [1, 2],
        jac=lambda x: 2 * steepness * (x[0] - tilt * x[1]) * np.array([1, -tilt]) + [0, slope],
        **options,
    )


def test_a_slope_along_a_flat_valley_is_no_minimum_until_it_meets_a_bound():
    result = valley(1, 1, 0.001)
    assert result.status in (3, 4) and result.fun < -1e3
    ended = valley(1, 1, 0.001, bounds=Bounds(-1e4, np.inf))
    assert ended.success and ended.fun == pytest.approx(-10)


@DERIVATIVES
def test_quadratics_succeed_only_once_they_are_bounded(derivatives):
    rng = np.random.default_rng(0)
    for _ in range(8):
        n = rng.integers(2, 6)
        B = rng.normal(size=(rng.integers(1, n), n))
        c, x0 = rng.normal(size=n) * 10 ** rng.uniform(-3, 0), rng.normal(size=n)
        jac = (lambda x, B, c: (B @ x) @ B + c) if derivatives else None
        free, boxed = (
            inexact_restoration(
                lambda x, B, c: (B @ x) @ (B @ x) / 2 + c @ x, x0, (B, c), jac=jac, **options
            )
            for options in ({"maxiter": 300}, {"bounds": Bounds(-10, 10)})
        )
        assert free.status in (1, 3, 4) and free.fun < min(-1, boxed.fun)
        assert boxed.success and abs(boxed.x).max() == 10


@DERIVATIVES
def test_a_slope_along_a_line_is_unbounded(derivatives):
    line = {"type": "eq", "fun": lambda x: x[0] - 2 * x[1] - 1}
    jac = np.ones_like if derivatives else None
    assert inexact_restoration(np.sum, [3, 0], jac=jac, constraints=line).status == 3


def test_a_faint_slope_is_no_minimum_however_far_it_has_led():
    for slope in 10 ** np.linspace(-7, -5, 5):
        result = valley(50, 1.3, slope, maxiter=200)
        assert not result.success and result.fun < -1e3 * slope
        ended = valley(50, 1.3, slope, bounds=[(None, None), (-100, None)])
        assert ended.success and ended.x[1] == -100


def test_a_distant_minimum_is_not_unbounded():
    result = inexact_restoration(
        lambda x: (x[0] / 1e15 - 1) ** 2, [1], jac=lambda x: (x - 1e15) * 2e-30
    )
    assert result.success and result.x[0] == pytest.approx(1e15, rel=1e-5)


def moved_rosenbrock(shift, x0, derivatives):
    jac = (lambda x: rosen_der(x - shift)) if derivatives else None
    return inexact_restoration(lambda x: rosen(x - shift), x0, jac=jac, maxiter=500)


@DERIVATIVES
@pytest.mark.parametrize("shift", [1e2, 1e4, 1e6, (0, 1e6), 1.7e9])
def test_rosenbrock_moved(shift, derivatives):
    result = moved_rosenbrock(shift, np.add([-1.2, 1], shift), derivatives)
    if (shift, derivatives) == (1.7e9, False) and result.status == 4:  # x has only 7 decimals
        result = moved_rosenbrock(shift, result.x, derivatives=True)
    assert result.success and result.fun < 1e-6


@DERIVATIVES
def test_rosenbrock_moved_away_from_its_start(derivatives):
    results = [moved_rosenbrock(shift, [-1.2, 1], derivatives) for shift in (1e2, 1e4, 1e6, 1.7e9)]
    assert all(
        result.fun < 1e-6 if result.success else result.status in (1, 4) for result in results
    )
    assert results[0].success


@DERIVATIVES
def test_a_peak_at_a_time_stamp(derivatives):
    t = 1.7e9 + np.linspace(-300, 300, 61)

    def misfit(x):
        u = (t - x[1]) / 60
        shape = np.exp(-u * u / 2)
        residual = x[0] * shape - 2 * np.exp(-(((t - 1.7e9) / 60) ** 2) / 2)
        return residual @ residual, 2 * np.array([shape, x[0] * shape * u / 60]) @ residual

    fun = misfit if derivatives else lambda x: misfit(x)[0]
    result = inexact_restoration(fun, [1, 1.7e9 + 60], jac=derivatives)
    assert result.success
    np.testing.assert_allclose(result.x - [0, 1.7e9], [2, 0], atol=1e-3)


@pytest.mark.parametrize("as_program", [False, True])
def test_equations_in_single_precision(as_program):
    def equations(x):
        x = x.astype(np.float32)
        return np.array([x @ x - 4, x[0] - x[1]], np.float32)

    for x0 in np.random.default_rng(0).uniform(0, 5, (20, 2)):
        problem = {"x0": x0, "bounds": Bounds(0, 5), "tol": 1e-5}
        if as_program:
            result = inexact_restoration(
                np.sum, constraints={"type": "eq", "fun": equations}, **problem
            )
        else:
            result = solve_box_system(equations, **problem)
        assert result.success and abs(result.x - 2**0.5).max() < 1e-5


def test_a_root_finer_than_single_precision_is_a_stall_with_its_cause():
    fine, coarse = (
        solve_box_system(lambda x: np.float32(x) ** 2 - np.float32(2), [3.0], tol=tol)
        for tol in (1e-10, 1e-5)
    )
    assert fine.status == 4 and "coarse" in fine.message and coarse.success
    assert fine.x[0] == pytest.approx(2**0.5, abs=1e-6)


@pytest.mark.parametrize("far", [100, 1000])
def test_a_local_minimum_of_the_violation_is_not_infeasibility(far):
    def equations(x, bend):  # two lines that never meet, unless they bend and meet at ``far``
        return x[0] + [-1, 1] - bend * (x[0] / far) ** 2 * np.array([far - 1, far + 1])

    assert solve_box_system(equations, [0.5], args=(0,)).status == 2
    assert solve_box_system(equations, [0.9 * far], args=(1,)).success
    system = solve_box_system(equations, [0.5], args=(1,))
    rows = {"type": "eq", "fun": equations, "args": (1,)}
    for result in (system, inexact_restoration(np.sum, [0.5], constraints=rows)):
        assert result.success or (result.status == 4 and "local minimum" in result.message)


def test_huge_multipliers_that_cancel_excuse_nothing():
    twice = [{"type": "eq", "fun": lambda x: x[0], "jac": lambda x: [1, 0]}] * 2
    point = program_start(np.sum, [0, 0], (), np.ones_like, None, twice, scaled=True)
    outcome = verdict(point, point, np.array([1e15, -1e15]), 1.0, 1e-6)
    assert outcome.status == 4 and "dependent" in outcome.message
    assert inexact_restoration(lambda x: x[0] + x[1] ** 2, [0, 1], constraints=twice).success


def printed(decimals):
    return lambda x: round((x[0] - 3) ** 2 + 2 * (x[1] + 1) ** 2 + 5, decimals)


@pytest.mark.parametrize("decimals", [2, 4, 8])
def test_values_printed_to_a_few_decimals(decimals):
    for x0 in [(0, 0), *np.random.default_rng(0).uniform(-5, 5, (8, 2))]:
        result = inexact_restoration(printed(decimals), x0)
        assert result.fun <= 5 + 10.0**-decimals
        assert result.success if decimals == 8 else "coarse" in result.message
    suited = inexact_restoration(printed(decimals), [0, 0], tol=10.0 ** (1 - decimals))
    assert suited.success and suited.fun == pytest.approx(5, abs=10.0 ** (1 - decimals))


@pytest.mark.parametrize("eps", [0.25, [0.25, 0.5]])
def test_eps_is_the_step_for_differences(eps):
    points = []
    inexact_restoration(lambda x: points.append(x) or printed(2)(x), [1, 2], eps=eps, maxiter=0)
    assert all(any((x - step == [1, 2]).all() for x in points) for step in np.eye(2) * eps)
    result = inexact_restoration(printed(2), [1, 2], eps=eps, tol=0.1)
    assert result.success and result.fun == 5


@pytest.mark.parametrize("eps", [0, -1, [1, 2, 3], "small", np.nan])
def test_a_bad_eps_is_named(eps):
    with pytest.raises(ValueError, match="eps"):
        inexact_restoration(printed(2), [1, 2], eps=eps)


def test_two_by_two_bounds_that_look_like_pairs_are_warned_of():
    with pytest.warns(OptimizeWarning, match=r"\(lower, upper\)") as caught:
        result = solve_box_system(lambda x: x - [5.5, 7], [4, 8], bounds=[(0, 5), (6, 10)])
    assert result.success and result.x == pytest.approx([5.5, 7]) and caught[0].filename == __file__
