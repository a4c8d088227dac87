"""Hock–Schittkowski problems with their derivatives: the dissertation's eleven, and sixteen more.

W. Hock and K. Schittkowski, Test Examples for Nonlinear Programming Codes, 1981.
The formulas count variables from 0.
"""

from math import asin, cos, log, sin, sqrt
from typing import Any

import numpy as np

from ipmlib.restoration.program import Formula, Program
from ipmlib.result import Array

INF, ROOT2 = np.inf, sqrt(2)


def zero(fun: Formula, jac: Formula) -> dict[str, Any]:
    """The constraints fun(x) = 0."""
    return {"type": "eq", "fun": _array(fun), "jac": _array(jac)}


def nonnegative(fun: Formula, jac: Formula) -> dict[str, Any]:
    """The constraints fun(x) ≥ 0."""
    return {**zero(fun, jac), "type": "ineq"}


def _array(formula: Formula) -> Formula:
    return lambda x: np.array(v, dtype=float) if isinstance(v := formula(x), list) else v


def _hs46_family(name: str, pull: float, levels: tuple, x0: list, best: float) -> Program:
    """HS46 and HS77 differ by a term in the objective and by their right-hand sides."""

    def fun(x: Array) -> float:
        a, b, c, d, e = x
        return pull * (a - 1) ** 2 + (a - b) ** 2 + (c - 1) ** 2 + (d - 1) ** 4 + (e - 1) ** 6

    def jac(x: Array) -> Array:
        a, b, c, d, e = x
        first = 2 * pull * (a - 1) + 2 * (a - b)
        return np.array([first, 2 * (b - a), 2 * (c - 1), 4 * (d - 1) ** 3, 6 * (e - 1) ** 5])

    equations = zero(
        lambda x: [
            x[0] ** 2 * x[3] + sin(x[3] - x[4]) - levels[0],
            x[1] + x[2] ** 4 * x[3] ** 2 - levels[1],
        ],
        lambda x: [
            [2 * x[0] * x[3], 0, 0, x[0] ** 2 + cos(x[3] - x[4]), -cos(x[3] - x[4])],
            [0, 1, 4 * x[2] ** 3 * x[3] ** 2, 2 * x[2] ** 4 * x[3], 0],
        ],
    )
    return Program(name, fun, jac, x0, [equations], best=best)


def _hs53() -> Program:
    A = np.array([[1.0, 3, 0, 0, 0], [0, 0, 1, 1, -2], [0, 1, 0, 0, -1]])
    M = np.array([[1.0, -1, 0, 0, 0], [0, 1, 1, 0, 0], [0, 0, 0, 1, 0], [0, 0, 0, 0, 1]])
    b, equations = np.array([0.0, 2, 1, 1]), zero(lambda x: A @ x, lambda x: A)
    f = lambda x: (M @ x - b) @ (M @ x - b), lambda x: 2 * (M @ x - b) @ M
    return Program("HS53", *f, [2] * 5, [equations], lower=-10, upper=10, best=176 / 43)


def _hs56() -> Program:
    A, height = np.vstack([np.eye(3), [1, 2, 2]]), np.array([4.2, 4.2, 4.2, 7.2])
    equations = zero(
        lambda x: A @ x[:3] - height * np.sin(x[3:]) ** 2,
        lambda x: np.hstack([A, np.diag(-height * np.sin(2 * x[3:]))]),
    )
    f = (
        lambda x: -x[0] * x[1] * x[2],
        lambda x: -np.array([x[1] * x[2], x[0] * x[2], x[0] * x[1], 0, 0, 0, 0]),
    )
    x0 = [1, 1, 1, *[asin(sqrt(1 / 4.2))] * 3, asin(sqrt(5 / 7.2))]
    return Program("HS56", *f, x0, [equations], best=-3.456)


def _hs63() -> Program:
    f = (
        lambda x: 1000 - x[0] ** 2 - 2 * x[1] ** 2 - x[2] ** 2 - x[0] * x[1] - x[0] * x[2],
        lambda x: -np.array([2 * x[0] + x[1] + x[2], 4 * x[1] + x[0], 2 * x[2] + x[0]]),
    )
    equations = zero(
        lambda x: [8 * x[0] + 14 * x[1] + 7 * x[2] - 56, x @ x - 25], lambda x: [[8, 14, 7], 2 * x]
    )
    return Program("HS63", *f, [2, 2, 2], [equations], lower=0, best=961.7151721)


def _hs75() -> Program:
    """Without its inequality |x₃ − x₄| ≤ 0.48, as the dissertation states it."""
    angles = np.array([[-1.0, 0], [0, -1], [1, 0], [1, -1], [0, 1], [-1, 1]])
    sums, supply = np.repeat(1000 * np.eye(3), 2, axis=1), -np.eye(3, 2)
    demand = np.array([894.8, 894.8, 1294.8])
    equations = zero(
        lambda x: sums @ np.sin(angles @ x[2:] - 0.25) + demand + supply @ x[:2],
        lambda x: np.hstack([supply, (sums * np.cos(angles @ x[2:] - 0.25)) @ angles]),
    )
    f = (
        lambda x: 3 * x[0] + 1e-6 * x[0] ** 3 + 2 * x[1] + 2e-6 / 3 * x[1] ** 3,
        lambda x: np.array([3 + 3e-6 * x[0] ** 2, 2 + 2e-6 * x[1] ** 2, 0, 0]),
    )
    box = [0, 0, -0.48, -0.48], [1200, 1200, 0.48, 0.48]
    return Program("HS75", *f, [0] * 4, [equations], *box, best=5126.49811)


def _hs79() -> Program:
    M, b = np.eye(5, k=-1) - np.eye(5), np.array([1.0, 0, 0, 0, 0])  # 1 − x₁, then differences
    power = np.array([2, 2, 2, 4, 4])
    equations = zero(
        lambda x: [
            x[0] + x[1] ** 2 + x[2] ** 3 - 2 - 3 * ROOT2,
            x[1] - x[2] ** 2 + x[3] + 2 - 2 * ROOT2,
            x[0] * x[4] - 2,
        ],
        lambda x: [
            [1, 2 * x[1], 3 * x[2] ** 2, 0, 0],
            [0, 1, -2 * x[2], 1, 0],
            [x[4], 0, 0, 0, x[0]],
        ],
    )
    f = lambda x: ((M @ x + b) ** power).sum(), lambda x: (power * (M @ x + b) ** (power - 1)) @ M
    return Program("HS79", *f, [2] * 5, [equations], best=0.07877682)


def _product_gradient(x: Array) -> Array:
    """The gradient of the product of all entries."""
    return np.where(np.eye(x.size, dtype=bool), 1.0, x).prod(axis=1)


def _hs81() -> Program:
    def cubic(x: Array) -> float:
        return x[0] ** 3 + x[1] ** 3 + 1

    def cubic_gradient(x: Array) -> Array:
        return np.array([3 * x[0] ** 2, 3 * x[1] ** 2, 0, 0, 0])

    equations = zero(
        lambda x: [x @ x - 10, x[1] * x[2] - 5 * x[3] * x[4], cubic(x)],
        lambda x: [2 * x, [0, x[2], x[1], -5 * x[4], -5 * x[3]], cubic_gradient(x)],
    )
    f = (
        lambda x: np.exp(x.prod()) - cubic(x) ** 2 / 2,
        lambda x: np.exp(x.prod()) * _product_gradient(x) - cubic(x) * cubic_gradient(x),
    )
    limit = np.array([2.3, 2.3, 3.2, 3.2, 3.2])
    return Program("HS81", *f, [-2, 2, 2, -1, -1], [equations], -limit, limit, best=0.05394985)


def _hs87() -> Program:
    """The prices jump, so the objective is discontinuous, and ``best`` is a local minimum."""
    A, B = 131.078, 1.48477
    D, E = 0.90798 / A * cos(1.47588), 0.90798 / A * sin(1.47588)

    def prices(x: Array) -> Array:
        return np.array([30.0 + (x[0] >= 300), 28.0 + (x[1] >= 100) + (x[1] >= 200), 0, 0, 0, 0])

    def flows(x: Array) -> list:
        w = x[2] * x[3] / A
        return [
            300 - x[0] - w * cos(B - x[5]) + D * x[2] ** 2,
            -x[1] - w * cos(B + x[5]) + D * x[3] ** 2,
            -x[4] - w * sin(B + x[5]) + E * x[3] ** 2,
            200 - w * sin(B - x[5]) + E * x[2] ** 2,
        ]

    def jacobian(x: Array) -> list:
        u, v, w = x[2] / A, x[3] / A, x[2] * x[3] / A
        cm, cp, sm, sp = cos(B - x[5]), cos(B + x[5]), sin(B - x[5]), sin(B + x[5])
        return [
            [-1, 0, 2 * D * x[2] - v * cm, -u * cm, 0, -w * sm],
            [0, -1, -v * cp, 2 * D * x[3] - u * cp, 0, w * sp],
            [0, 0, -v * sp, 2 * E * x[3] - u * sp, -1, -w * cp],
            [0, 0, 2 * E * x[2] - v * sm, -u * sm, 0, w * cm],
        ]

    f, x0 = (lambda x: prices(x) @ x, prices), [390, 1000, 419.5, 340.5, 198.175, 0.5]
    box = [0, 0, 340, 340, -1000, 0], [400, 1000, 420, 420, 1000, 0.5236]
    return Program("HS87", *f, x0, [zero(flows, jacobian)], *box, best=8927.5977)


def _hs107() -> Program:
    """Power flow among three buses with voltages x₅..x₇ and phases (0, x₈, x₉)."""
    line = 48.4 / 50.176 * (sin(0.25) + 1j * cos(0.25))
    Y = line * (3 * np.eye(3) - 1)
    load, supply = np.array([0.4, 0.4, 0.8, 0.2, 0.2, -0.337]), -np.eye(6)[:, [0, 1, 3, 4]]

    def flows(x: Array) -> Array:
        V = x[4:7] * np.exp([0, 1j * x[7], 1j * x[8]])
        S = V * (Y @ V.conj())
        return load + supply @ x[:4] + np.concatenate([S.real, S.imag])

    def jacobian(x: Array) -> Array:
        phase = np.exp([0, 1j * x[7], 1j * x[8]])
        V = x[4:7] * phase
        own, others = np.diag(phase * (Y @ V.conj())), V[:, None] * Y * phase.conj()
        dS = np.hstack([own + others, (1j * (own - others) * x[4:7])[:, 1:]])
        return np.hstack([supply, np.vstack([dS.real, dS.imag])])

    f = (
        lambda x: 3000 * x[0] + 1000 * x[0] ** 3 + 2000 * x[1] + 2000 / 3 * x[1] ** 3,
        lambda x: np.array([3000 + 3000 * x[0] ** 2, 2000 + 2000 * x[1] ** 2, *[0] * 7]),
    )
    x0 = [0.8, 0.8, 0.2, 0.2, 1.0454, 1.0454, 1.0454, 0, 0]
    box = [0, 0, -INF, -INF, *[0.90909] * 3, -INF, -INF], [*[INF] * 4, *[1.0909] * 3, INF, INF]
    return Program("HS107", *f, x0, [zero(flows, jacobian)], *box, best=5055.01145)


def _hs111() -> Program:
    """Chemical equilibrium of ten compounds of three elements; x holds log amounts."""
    k = -np.array([6.089, 17.164, 34.054, 5.914, 24.721, 14.986, 24.1, 10.708, 26.662, 22.179])
    hydrogen = [1.0, 2, 2, 0, 0, 1, 0, 0, 0, 1]
    nitrogen = [0, 0, 0, 1, 2, 1, 1, 0, 0, 0]
    oxygen = [0, 0, 1, 0, 0, 0, 1, 1, 2, 1]
    atoms = np.array([hydrogen, nitrogen, oxygen])

    def energies(x: Array) -> Array:  # their sum is f, and they are its gradient
        y = np.exp(x)
        return y * (k + x - np.log(y.sum()))

    f = lambda x: energies(x).sum(), energies
    balance = zero(lambda x: atoms @ np.exp(x) - [2, 1, 1], lambda x: atoms * np.exp(x))
    return Program("HS111", *f, [-2.3] * 10, [balance], lower=-100, upper=100, best=-47.761091)


_HS46 = _hs46_family("HS46", 0, (1, 2), [ROOT2 / 2, 1.75, 0.5, 2, 2], 0.0)
_HS77 = _hs46_family("HS77", 1, (2 * ROOT2, 8 + ROOT2), [2] * 5, 0.24150513)
# In the dissertation's order.
USED = [_HS46, _hs53(), _hs56(), _hs63(), _hs75(), _HS77]
USED += [_hs79(), _hs81(), _hs87(), _hs107(), _hs111()]


def _of(formula: Formula) -> Formula:
    """A formula in named variables as a function of one vector."""
    return lambda x: np.array(formula(*x), dtype=float)[()]


def _program(
    number: int, best: float, x0: list, f: tuple, *, eq: tuple = (), ineq: tuple = (), **box: Any
) -> Program:
    """``f``, ``eq`` and ``ineq`` each pair a formula with its derivative."""
    rows = [kind(*map(_of, pair)) for kind, pair in ((zero, eq), (nonnegative, ineq)) if pair]
    return Program(f"HS{number}", _of(f[0]), _of(f[1]), x0, rows, best=best, **box)


# fmt: off
ADDED = {program.name: program for program in [
    _program(6, 0.0, [-1.2, 1],
        (lambda a, b: (1 - a)**2, lambda a, b: [2*(a - 1), 0]),
        eq=(lambda a, b: [10*(b - a*a)], lambda a, b: [[-20*a, 10]])),
    _program(7, -sqrt(3), [2, 2],
        (lambda a, b: log(1 + a*a) - b, lambda a, b: [2*a / (1 + a*a), -1]),
        eq=(lambda a, b: [(1 + a*a)**2 + b*b - 4], lambda a, b: [[4*a*(1 + a*a), 2*b]])),
    _program(14, 9 - 2.875*sqrt(7), [2, 2],
        (lambda a, b: (a - 2)**2 + (b - 1)**2, lambda a, b: [2*(a - 2), 2*(b - 1)]),
        eq=(lambda a, b: [a - 2*b + 1], lambda a, b: [[1, -2]]),
        ineq=(lambda a, b: [1 - a*a/4 - b*b], lambda a, b: [[-a/2, -2*b]])),
    _program(18, 5.0, [2, 2],
        (lambda a, b: 0.01*a*a + b*b, lambda a, b: [0.02*a, 2*b]),
        ineq=(lambda a, b: [a*b - 25, a*a + b*b - 25], lambda a, b: [[b, a], [2*a, 2*b]]),
        lower=[2, 0], upper=50),
    _program(23, 2.0, [3, 1],
        (lambda a, b: a*a + b*b, lambda a, b: [2*a, 2*b]),
        ineq=(lambda a, b: [a + b - 1, a*a + b*b - 1, 9*a*a + b*b - 9, a*a - b, b*b - a],
              lambda a, b: [[1, 1], [2*a, 2*b], [18*a, 2*b], [2*a, -1], [-1, 2*b]]),
        lower=-50, upper=50),
    _program(26, 0.0, [-2.6, 2, 2],
        (lambda a, b, c: (a - b)**2 + (b - c)**4,
         lambda a, b, c: [2*(a - b), 2*(b - a) + 4*(b - c)**3, -4*(b - c)**3]),
        eq=(lambda a, b, c: [(1 + b*b)*a + c**4 - 3], lambda a, b, c: [[1 + b*b, 2*a*b, 4*c**3]])),
    _program(27, 0.04, [2, 2, 2],
        (lambda a, b, c: 0.01*(a - 1)**2 + (b - a*a)**2,
         lambda a, b, c: [0.02*(a - 1) - 4*a*(b - a*a), 2*(b - a*a), 0]),
        eq=(lambda a, b, c: [a + c*c + 1], lambda a, b, c: [[1, 0, 2*c]])),
    _program(35, 1/9, [0.5] * 3,
        (lambda a, b, c: 9 - 8*a - 6*b - 4*c + 2*a*a + 2*b*b + c*c + 2*a*b + 2*a*c,
         lambda a, b, c: [4*a + 2*b + 2*c - 8, 2*a + 4*b - 6, 2*a + 2*c - 4]),
        ineq=(lambda a, b, c: [3 - a - b - 2*c], lambda a, b, c: [[-1, -1, -2]]),
        lower=0),
    _program(39, -1.0, [2] * 4,
        (lambda a, b, c, d: -a, lambda a, b, c, d: [-1, 0, 0, 0]),
        eq=(lambda a, b, c, d: [b - a**3 - c*c, a*a - b - d*d],
            lambda a, b, c, d: [[-3*a*a, 1, -2*c, 0], [2*a, -1, 0, -2*d]])),
    _program(40, -0.25, [0.8] * 4,
        (lambda a, b, c, d: -a*b*c*d, lambda *x: -_product_gradient(np.array(x))),
        eq=(lambda a, b, c, d: [a**3 + b*b - 1, a*a*d - c, d*d - b],
            lambda a, b, c, d: [[3*a*a, 2*b, 0, 0], [2*a*d, 0, -1, a*a], [0, -1, 0, 2*d]])),
    _program(43, -44.0, [0] * 4,
        (lambda a, b, c, d: a*a + b*b + 2*c*c + d*d - 5*a - 5*b - 21*c + 7*d,
         lambda a, b, c, d: [2*a - 5, 2*b - 5, 4*c - 21, 2*d + 7]),
        ineq=(lambda a, b, c, d: [8 - a*a - b*b - c*c - d*d - a + b - c + d,
                                  10 - a*a - 2*b*b - c*c - 2*d*d + a + d,
                                  5 - 2*a*a - b*b - c*c - 2*a + b + d],
              lambda a, b, c, d: [[-2*a - 1, 1 - 2*b, -2*c - 1, 1 - 2*d],
                                  [1 - 2*a, -4*b, -2*c, 1 - 4*d],
                                  [-4*a - 2, 1 - 2*b, -2*c, 1]])),
    _program(60, 0.03256820025, [2] * 3,
        (lambda a, b, c: (a - 1)**2 + (a - b)**2 + (b - c)**4,
         lambda a, b, c: [4*a - 2*b - 2, 2*(b - a) + 4*(b - c)**3, -4*(b - c)**3]),
        eq=(lambda a, b, c: [(1 + b*b)*a + c**4 - 4 - 3*sqrt(2)],
            lambda a, b, c: [[1 + b*b, 2*a*b, 4*c**3]]),
        lower=-10, upper=10),
    _program(61, -143.6461422, [0] * 3,
        (lambda a, b, c: 4*a*a + 2*b*b + 2*c*c - 33*a + 16*b - 24*c,
         lambda a, b, c: [8*a - 33, 4*b + 16, 4*c - 24]),
        eq=(lambda a, b, c: [3*a - 2*b*b - 7, 4*a - c*c - 11],
            lambda a, b, c: [[3, -4*b, 0], [4, 0, -2*c]])),
    _program(71, 17.0140173, [1, 5, 5, 1],
        (lambda a, b, c, d: a*d*(a + b + c) + c,
         lambda a, b, c, d: [d*(2*a + b + c), a*d, a*d + 1, a*(a + b + c)]),
        eq=(lambda *x: [np.dot(x, x) - 40], lambda *x: [2*np.array(x)]),
        ineq=(lambda a, b, c, d: [a*b*c*d - 25], lambda *x: [_product_gradient(np.array(x))]),
        lower=1, upper=5),
    _program(100, 680.6300573, [1, 2, 0, 4, 0, 1, 1],
        (lambda a, b, c, d, e, f, g: ((a - 10)**2 + 5*(b - 12)**2 + c**4 + 3*(d - 11)**2 + 10*e**6
                                      + 7*f*f + g**4 - 4*f*g - 10*f - 8*g),
         lambda a, b, c, d, e, f, g: [2*(a - 10), 10*(b - 12), 4*c**3, 6*(d - 11), 60*e**5,
                                      14*f - 4*g - 10, 4*g**3 - 4*f - 8]),
        ineq=(lambda a, b, c, d, e, f, g: [127 - 2*a*a - 3*b**4 - c - 4*d*d - 5*e,
                                           282 - 7*a - 3*b - 10*c*c - d + e,
                                           196 - 23*a - b*b - 6*f*f + 8*g,
                                           -4*a*a - b*b + 3*a*b - 2*c*c - 5*f + 11*g],
              lambda a, b, c, d, e, f, g: [[-4*a, -12*b**3, -1, -8*d, -5, 0, 0],
                                           [-7, -3, -20*c, -1, 1, 0, 0],
                                           [-23, -2*b, 0, 0, 0, -12*f, 8],
                                           [3*b - 8*a, 3*a - 2*b, -4*c, 0, 0, -5, 11]])),
    _program(106, 7049.24802, [5000, 5000, 5000, 200, 350, 150, 225, 425],
        (lambda *x: sum(x[:3]), lambda *x: [1, 1, 1, 0, 0, 0, 0, 0]),
        ineq=(lambda a, b, c, d, e, f, g, h: [1 - (d + f)/400, 1 - (e + g - d)/400, 1 - (h - e)/100,
                                              a*f - 833.33252*d - 100*a + 83333.333,
                                              b*g - 1250*e - b*d + 1250*d,
                                              c*h - 1250000 - c*e + 2500*e],
              lambda a, b, c, d, e, f, g, h: [[0, 0, 0, -1/400, 0, -1/400, 0, 0],
                                              [0, 0, 0, 1/400, -1/400, 0, -1/400, 0],
                                              [0, 0, 0, 0, 1/100, 0, 0, -1/100],
                                              [f - 100, 0, 0, -833.33252, 0, a, 0, 0],
                                              [0, g - d, 0, 1250 - b, -1250, 0, b, 0],
                                              [0, 0, h - e, 0, 2500 - c, 0, 0, c]]),
        lower=[100, 1000, 1000, *[10] * 5], upper=[*[10000] * 3, *[1000] * 5]),
]}
# fmt: on
