"""The defaults give the same answer in any units of the variables, the rows and the objective."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der

from ipmlib import inexact_restoration, solve_box_system
from ipmlib.problems.hock_schittkowski import ADDED
from ipmlib.problems.nonlinear import PROBLEMS, PROGRAMS, SYSTEMS, solves, system, violation

pytestmark = pytest.mark.filterwarnings("error")
SMOOTH = [p for p in [*map(PROBLEMS.get, PROGRAMS), *ADDED.values()] if p.name != "HS87"]
SEVERAL_MINIMA = ("HS23", "HS61")


def in_other_units(program, rng, derivatives=True):
    """The program in units from 1e-12 to 1e12, and what its variables must be multiplied by."""

    def units(*shape):
        return 10 ** rng.uniform(-12, 12, shape)

    def converted(fun, jac, size):
        def slope(x):
            return np.asarray(size)[..., None] * jac(x * unit) * unit

        return {"fun": lambda x: size * fun(x * unit), "jac": slope if derivatives else None}

    unit = units(len(program.x0))
    rows = [
        c | converted(c["fun"], c["jac"], units(c["fun"](program.start).size))
        for c in program.constraints
    ]
    changes = {"lower": program.lower / unit, "upper": program.upper / unit, "constraints": rows}
    if program.fun:
        changes |= converted(program.fun, program.jac, units())
    return replace(program, x0=program.x0 / unit, **changes), unit


@pytest.mark.parametrize("derivatives", [True, False])
def test_programs_have_the_same_answer_in_any_units(derivatives, stationarity):
    rng, successes = np.random.default_rng(0), []
    for program in SMOOTH * 2:
        disguised, unit = in_other_units(program, rng, derivatives)
        result = inexact_restoration(**disguised.for_minimize())
        successes.append(result.success)
        assert result.status in (0, 4), program.name
        if result.success:
            x = result.x * unit
            assert violation(program, x) <= 1e-6 and stationarity(program, x) <= 1e-4, program.name
            assert solves(program, x) or program.name in SEVERAL_MINIMA, program.name
    assert np.mean(successes) >= 0.98


@pytest.mark.parametrize("derivatives", [True, False])
def test_systems_have_a_root_in_any_units(derivatives):
    rng, successes = np.random.default_rng(0), []
    for equations in [*map(system, SYSTEMS)] * 4:
        disguised, unit = in_other_units(equations, rng, derivatives)
        result = solve_box_system(**disguised.for_system())
        successes.append(result.success)
        assert solves(equations, result.x * unit) if result.success else result.status == 4
    assert np.mean(successes) >= 0.98


@pytest.mark.parametrize("derivatives", [True, False])
def test_convex_programs_have_the_same_answer_in_any_units(derivatives, convex_program):
    rng, successes = np.random.default_rng(0), []
    for _ in range(50):
        program, answer = convex_program(rng)
        disguised, unit = in_other_units(program, rng, derivatives)
        result = inexact_restoration(**disguised.for_minimize())
        successes.append(result.success)
        assert abs(result.x * unit - answer).max() < 1e-3 if result.success else result.status == 4
    assert np.mean(successes) >= 0.98


@pytest.mark.parametrize("derivatives", [True, False])
def test_a_peak_of_nanoamps(derivatives):
    t = np.linspace(6540, 6580, 81)

    def peak(height, centre, width):
        return height * np.exp(-(((t - centre) / width) ** 2) / 2)

    def misfit(x):
        u, values = (t - x[1]) / x[2], peak(*x)
        residual = values - peak(3e-9, 6561, 4)
        slopes = np.array([values / x[0], values * u / x[2], values * u * u / x[2]])
        return residual @ residual, 2 * slopes @ residual

    fun = misfit if derivatives else lambda x: misfit(x)[0]
    result = inexact_restoration(fun, [2e-9, 6559, 3], jac=derivatives)
    assert result.success
    np.testing.assert_allclose(result.x, [3e-9, 6561, 4], rtol=1e-5)


def dilute_acid(x):
    h, o, a, u = x
    return [h * o - 1e-14, h * a - 1.8e-5 * u, a + u - 1e-5, h - o - a]


def tiny_circle(x):
    return [(x / 1e-10) @ (x / 1e-10) - 4, x[0] * x[1] / 1e-20 - 1]


@pytest.mark.parametrize("as_program", [False, True])
@pytest.mark.parametrize(
    ("equations", "x0", "index", "answer"),
    [
        (tiny_circle, [2e-10, 1e-10], slice(2), [1.93185e-10, 0.51764e-10]),
        (dilute_acid, [1e-7, 1e-7, 5e-6, 5e-6], 1, 1.3973e-9),
        (dilute_acid, [1, 1, 1, 1], 1, 1.3973e-9),
        (dilute_acid, [0, 0, 0, 0], 1, 1.3973e-9),
        (lambda x: 1e-16 * np.exp(x) - 1e-12, [0], 0, 9.2103),
        (lambda x: x * x - 1e-20, [1], 0, 1e-10),
        (lambda x: 1e12 * (x * x - 2), [1], 0, 1.41421),
    ],
)
def test_equations_in_extreme_units(equations, x0, index, answer, as_program):
    if as_program:
        rows, box = {"type": "eq", "fun": equations}, [(0, None)] * len(x0)
        result = inexact_restoration(lambda x: 0.0, x0, bounds=box, constraints=rows)
    else:
        result = solve_box_system(equations, x0, bounds=(0, None))
    assert result.success
    np.testing.assert_allclose(result.x[index], answer, rtol=1e-4)


@pytest.mark.parametrize("size", [1e-12, 1, 1e12])
@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_no_root_and_no_minimum_in_any_units(size, unit):
    def no_root(x):
        return size * ((x / unit) ** 2 + 1e-3)

    rows = {"type": "eq", "fun": no_root}
    assert solve_box_system(no_root, [unit]).status == 2
    assert inexact_restoration(np.sum, [unit], constraints=rows).status == 2
    assert inexact_restoration(lambda x: -size * x[0] / unit, [unit]).status == 3


@pytest.mark.parametrize("derivatives", [True, False])
@pytest.mark.parametrize("size", [1e-12, 1, 1e12])
@pytest.mark.parametrize("x0", [(1e-8, 1e-8), (1e-15, 1), (0, 0), (100, 100), (-1e3, 1e3)])
def test_a_start_that_misleads_about_the_sizes(x0, size, derivatives):
    jac = (lambda x: size * rosen_der(x)) if derivatives else None
    positive = {"type": "ineq", "fun": lambda x: x[0] if x0[0] > 0 else 1.0}
    result = inexact_restoration(lambda x: size * rosen(x), x0, jac=jac, constraints=positive)
    assert result.success
    np.testing.assert_allclose(result.x, 1, atol=1e-3)
