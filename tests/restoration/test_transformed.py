"""The answer follows a transformation of the problem, or the run says that it has stalled."""

from dataclasses import replace

import numpy as np
import pytest

from ipmlib import inexact_restoration, solve_box_system
from ipmlib.problems.hock_schittkowski import ADDED
from ipmlib.problems.nonlinear import PROBLEMS, PROGRAMS, SYSTEMS, system, violation

pytestmark = pytest.mark.filterwarnings("error")
SMOOTH = [p for p in [*map(PROBLEMS.get, PROGRAMS), *ADDED.values()] if p.name != "HS87"]


def posed(program, rng, shift=0.0, units=0, permute=False, repeats=1, derivatives=True, blur=None):
    """The program in new variables, and the map from those back to its own."""
    n, blur = len(program.x0), blur or np.asarray
    order = rng.permutation(n) if permute else np.arange(n)
    origin, unit = shift * rng.uniform(0.5, 1, n), 10 ** rng.uniform(-units, units, n)

    def back(u):
        return ((u - origin) * unit)[np.argsort(order)]

    def forth(x):
        return np.broadcast_to(x, n)[order] / unit + origin

    def converted(fun, jac):
        def slope(u):
            return blur(jac(back(u))[..., order] * unit)

        return {"fun": lambda u: blur(fun(back(u))), "jac": slope if derivatives else None}

    changes = {name: forth(getattr(program, name)) for name in ("x0", "lower", "upper")}
    rows = [c | converted(c["fun"], c["jac"]) for c in program.constraints] * repeats
    if program.fun:
        changes |= converted(program.fun, lambda x: np.asarray(program.jac(x), float))
    return replace(program, constraints=rows[:: -1 if permute else 1], **changes), back


def rounded(values):
    return np.round(values, 7)


# Each with the least share of runs that must end in success.
CHANGES = {
    "moved": ({"shift": 1e6}, 0.85),
    "moved, no derivatives": ({"shift": 1e4, "derivatives": False}, 0.85),
    "moved and rescaled": ({"shift": 1e3, "units": 3}, 0.85),
    "permuted and repeated": ({"permute": True, "repeats": 2}, 1.0),
    "rounded": ({"blur": rounded, "derivatives": False}, 0.6),
    "float32": ({"blur": np.float32}, 0.6),
    "float32, no derivatives": ({"blur": np.float32, "derivatives": False}, 0.6),
}


@pytest.mark.parametrize("change", CHANGES)
def test_programs(change, stationarity):
    rng, (options, share), successes = np.random.default_rng(0), CHANGES[change], []
    for program in SMOOTH:
        copy, back = posed(program, rng, **options)
        result = inexact_restoration(**copy.for_minimize())
        successes.append(result.success)
        assert result.status in (0, 4), program.name
        if result.success:
            x = back(result.x)
            assert violation(copy, result.x) <= 1e-6, program.name
            least = program.fun(x) <= program.best + 1e-5 * max(1, abs(program.best))
            assert least or stationarity(program, x) <= 1e-3, program.name
    assert np.mean(successes) >= share


@pytest.mark.parametrize("change", [name for name in CHANGES if "repeated" not in name])
def test_systems(change):
    rng, (options, share), successes = np.random.default_rng(0), CHANGES[change], []
    for equations in (each for each in map(system, SYSTEMS) if len(each.x0) < 20):
        copy, back = posed(equations, rng, **options)
        result = solve_box_system(**copy.for_system(), tol=1e-5)
        successes.append(result.success)
        assert (
            violation(equations, back(result.x)) <= 2e-5 if result.success else result.status == 4
        )
    assert np.mean(successes) >= share


@pytest.mark.parametrize("derivatives", [True, False])
def test_convex_programs_at_a_time_stamp(derivatives, convex_program):
    rng, solved = np.random.default_rng(0), []
    for _ in range(30):
        program, answer = convex_program(rng)
        copy, back = posed(program, rng, shift=1.7e9, derivatives=derivatives)
        result = inexact_restoration(**copy.for_minimize())
        solved.append(result.success)
        assert abs(back(result.x) - answer).max() < 1e-2 if result.success else result.status == 4
    assert np.mean(solved) >= 0.7
