"""The dissertation's 15 problems, as they should be and as it ran them; a large one; and a judge.

The judge sees a solver's point alone, and shares no code with the solvers.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

from ipmlib.problems.hock_schittkowski import USED, nonnegative, zero
from ipmlib.restoration.program import Formula, Program
from ipmlib.result import Array

ACCURACY = 1e-6
# By number of variables. The tests find them again, with the temperatures eliminated.
ROD_OPTIMA = {100: 1.72117728, 1000: 1.74097685, 10_000: 1.74279394}


def paired_sums(power: int, n: int = 300) -> Program:
    """Systems 12 (``power`` 1) and 13 (``power`` 2), in the sums x_i + x_{n/2+i}."""
    i, pairs = np.arange(1.0, n // 2 + 1), np.tile(np.eye(n // 2), 2)
    weight = np.sqrt(i) if power == 1 else np.ones(n // 2)
    F = zero(
        lambda x: weight * ((x[: n // 2] + x[n // 2 :]) ** power - i),
        lambda x: (weight * power * (x[: n // 2] + x[n // 2 :]) ** (power - 1))[:, None] * pairs,
    )
    return Program(f"paired sums, power {power}", None, None, np.full(n, 150.0), [F], lower=0)


def product_on_sphere(n: int = 20) -> Program:
    """Problem 15: maximise the product of the coordinates on the unit sphere, in logarithms."""
    f = lambda x: -n / 2 * np.log(n) - np.log(x).sum(), lambda x: -1 / x
    sphere = zero(lambda x: [x @ x - 1], lambda x: [2 * x])
    return Program("G3", *f, np.random.default_rng(0).uniform(size=n), [sphere], 0, 1, best=0.0)


_LINE = zero(lambda x: [x[1] - x[0] / 100], lambda x: [[-0.01, 1]])
PROBLEMS = {
    **dict(enumerate(USED, start=1)),
    12: paired_sums(1),
    13: paired_sums(2),
    14: Program("line", None, None, [-0.5, 0.5], [_LINE], lower=[-np.inf, 0]),
    15: product_on_sphere(),
}
PROGRAMS = (*range(1, 12), 15)
SYSTEMS = tuple(range(1, 15))

# The wrong Jacobian entries that give the odd printed values. A search over entries found them.
Slips = dict[tuple[int, int], Formula]
JACOBIAN_SLIPS: dict[int, Slips] = {6: {(0, 0): lambda x: 1.0}, 7: {(0, 2): lambda x: 3 * x[2]}}
# Problem 9's start is the appendix's. Problem 11's is fitted: the collection's, without its sign.
STARTS = {9: [390, 900, 419.5, 340.5, 198.2, 0.5], 11: [2.3] * 10}
FIRST_ETAS = {10: 6 / 9}  # the fallback m/n, which Table 4.10 prints


def boxed(number: int) -> Program:
    """The problem with the artificial bounds of Section 3.8."""
    program = PROBLEMS[number]
    return replace(program, lower=0, upper=2.5) if number in (1, 3, 6, 7) else program


def system(number: int) -> Program:
    """The equations with the starts of Section 3.8: the middle of the box, with exceptions."""
    program = replace(boxed(number), fun=None, jac=None)
    if number >= 12:
        return program
    lower, upper = program.bounds.lb, program.bounds.ub
    if number == 4:  # not stated; this gives the printed ‖F(x⁰)‖
        return replace(program, x0=[4, 4, 4])
    if number == 10:  # the stated start, all threes, lies outside the box
        return replace(program, x0=[3, 3, 0, 0, 1, 1, 1, 0, 0])
    return replace(program, x0=lower + (upper - lower) * (0.25 if number in (2, 8) else 0.5))


def system_as_run(number: int, table: str) -> Program:
    """The system behind a row of Table "3.2" (the author's code) or "3.3" (another code)."""
    program = system(number)
    lower, upper = program.bounds.lb, program.bounds.ub
    if table == "3.2":
        if number == 8:
            return replace(program, x0=lower + 0.75 * (upper - lower))
        return with_slips(program, JACOBIAN_SLIPS.get(number, {}))
    if number == 9:
        upper[4] = 10000
        return replace(program, x0=(lower + upper) / 2, upper=upper)
    return replace(program, x0=program.start / 2) if number in (12, 13) else program


def with_slips(program: Program, slips: Slips) -> Program:
    """The problem with some entries of its Jacobian replaced by other formulas."""
    (equations,) = program.constraints

    def jacobian(x: Array) -> Array:
        J = equations["jac"](x).copy()
        for entry, formula in slips.items():
            J[entry] = formula(x)
        return J

    return replace(program, constraints=[{**equations, "jac": jacobian}]) if slips else program


def with_fixed_slopes() -> Program:
    """Problem 9 with the linear objective 31x₁ + 29x₂ in place of the piecewise one."""
    slopes = np.array([31.0, 29, 0, 0, 0, 0])
    return replace(PROBLEMS[9], fun=lambda x: slopes @ x, jac=lambda x: slopes, best=np.nan)


def with_inequality() -> Program:
    """Problem 5 as Hock and Schittkowski state it, with |x₃ − x₄| ≤ 0.48."""
    A = np.array([[0.0, 0, -1, 1], [0, 0, 1, -1]])
    rows = [*PROBLEMS[5].constraints, nonnegative(lambda x: A @ x + 0.48, lambda x: A)]
    return replace(PROBLEMS[5], constraints=rows, best=5174.4127)


def as_run(number: int, appendix: bool = False) -> Program:
    """The program that Tables 4.3–4.20 appear to have solved.

    With ``appendix``, problem 6 has the appendix's start and no bounds, as its printed runs do.
    """
    program = with_fixed_slopes() if number == 9 else boxed(number)
    if appendix and number == 6:
        program = replace(PROBLEMS[6], x0=[5] * 5)
    program = replace(program, x0=STARTS.get(number, program.x0))
    return with_slips(program, JACOBIAN_SLIPS.get(number, {}))


def heated_rod(variables: int = 1000) -> Program:
    """Steer the temperature y of a radiating rod to a target with a bounded source u.

    Minimise the mean of (y − 3 sin 2πt − 1)² + 10⁻⁴u², where −y″ + y³ = u, y(0) = y(1) = 0
    and |u| ≤ 50. The variables are y and u/50 on a uniform grid; the Jacobian is sparse.
    """
    k = variables // 2
    h, eye = 1 / (k + 1), sparse.eye_array(k, format="csr")
    target = 3 * np.sin(2 * np.pi * h * np.arange(1, k + 1)) + 1
    stiffness = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(k, k)) / h
    linear = sparse.hstack([stiffness, -50 * h * eye], format="csr")
    weight, centre = np.repeat([h, 0.25 * h], k), np.concatenate([target, np.zeros(k)])
    heat = zero(
        lambda x: linear @ x + h * x[:k] ** 3,
        lambda x: linear + sparse.diags_array(3 * h * x[:k] ** 2, shape=(k, 2 * k)),
    )
    f = lambda x: weight @ (x - centre) ** 2, lambda x: 2 * weight * (x - centre)
    limit, best = np.repeat([np.inf, 1.0], k), ROD_OPTIMA.get(variables, np.nan)
    return Program(f"heated rod, n = {2 * k}", *f, np.zeros(2 * k), [heat], -limit, limit, best)


def rooms(program: Program, x: Array) -> Iterator[tuple[Array, Array]]:
    """For the bounds and each constraint: the room below, and the room above."""
    yield x - program.lower, program.upper - x
    for c in program.constraints:
        if isinstance(c, LinearConstraint):
            value, low, high = c.A @ x, c.lb, c.ub
        elif isinstance(c, NonlinearConstraint):
            value, low, high = c.fun(x), c.lb, c.ub
        else:
            value = c["fun"](x, *c.get("args", ()))
            low, high = 0.0, 0.0 if c["type"].lower() == "eq" else np.inf
        yield np.ravel(value) - low, high - np.ravel(value)


def violation(program: Program, x: Array) -> float:
    """The most by which a bound or a constraint fails."""
    room = [side for sides in rooms(program, x) for side in sides]
    return abs(float(np.concatenate(room).min(initial=0.0)))


def solves(program: Program, x: Array) -> bool:
    """Whether x is feasible, and as good as the best known value, to ``ACCURACY``."""
    good_enough = program.best + ACCURACY * max(1.0, abs(program.best))
    feasible = violation(program, x) <= ACCURACY
    return feasible and (program.fun is None or bool(program.fun(x) <= good_enough))
