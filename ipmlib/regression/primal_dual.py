"""The primal-dual barrier method of 2011 and its predictor-corrector (sections 3.1 and 3.2).

The new variants differ from the old in three ways: the start, the rule for μ and the residual R₁.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from ipmlib.regression import published
from ipmlib.regression.designs import Matrix
from ipmlib.regression.published import Direction, Options, Point, Vectors
from ipmlib.result import Array
from ipmlib.steps import damped_step

_TAU = 0.99995


@dataclass
class PrimalDualSystem(published.System):
    """Newton's system for (5), with the right sides r1 to r6. The paper's D is minus this one."""

    p: float
    zu: Array
    zv: Array

    def __post_init__(self) -> None:
        u, v, zu, zv, G = self.u, self.v, self.zu, self.zv, self.G
        self.Dzu = G + zu / u
        self.K = 1 + G / self.Dzu
        self.S = zv / v + G * (zu / u) / self.Dzu  # Dzv − G²/Dzu, without the cancellation
        self.D = 1 / (1 / self.Dzu + self.K**2 / self.S)

    def solve(self, r1: Array, r2: Array, r3: Array, r4: Array, r5: Array, r6: Array) -> Vectors:
        """dx, dy, du, dv, dzu and dzv."""
        F = (r3 + r5 / self.u) / self.Dzu
        E = r4 + r6 / self.v - self.G * F
        h = r2 - F + self.K * E / self.S
        dx, dy = self.solve_reduced(self.D, r1, h)
        dv = (E + self.K * dy) / self.S
        du = F - (dy + self.G * dv) / self.Dzu
        return dx, dy, du, dv, (r5 - self.zu * du) / self.u, (r6 - self.zv * dv) / self.v

    def step(self, changes: Vectors) -> float:
        """The step length that the method takes along a direction."""
        positive = (self.u, self.v, self.zu, self.zv)
        return damped_step(_TAU, *zip(positive, changes[2:], strict=True))


def newton(system: PrimalDualSystem) -> Vectors:
    r1, r2, r3, r4, r5, r6 = system.right
    return system.solve(r1, r2, r3, r4, r5 + system.mu, r6 + system.mu)


def predictor_corrector(system: PrimalDualSystem, new: bool = True) -> Vectors:
    r1, r2, r3, r4, r5, r6 = system.right
    _, _, du, dv, dzu, dzv = system.solve(r1, r2, r3, r4, r5, r6)  # (6)
    if new:
        p, s, ds = system.p, system.u + system.v, du + dv
        R1 = p * (s + damped_step(_TAU, (s, ds)) * ds) ** (p - 1) - system.g - system.G * ds
        r3, r4 = r3 - R1, r4 - R1
    r5, r6 = r5 - du * dzu, r6 - dv * dzv  # R₃ and R₄
    return system.solve(r1, r2, r3, r4, r5 + system.mu, r6 + system.mu)


def primal_dual_iterates(
    A: Matrix, b: Array, x: Array, p: float, options: Options, *, direction: Direction, new: bool
) -> Iterator[Point]:
    """The iterates from the least-squares x, for as long as the caller asks for them."""
    m, r = len(b), b - A.times(x)
    y, zu, zv = published.first_multipliers(r), np.ones(m), np.ones(m)
    if new:
        u, v = np.maximum(r, 0) + options.sigma, np.maximum(-r, 0) + options.sigma
    else:
        u, v = published.split_2004(r)
    mu, N, step = options.mu, np.nan, 0.0
    for iteration in count():
        g, G = published.derivatives(u, v, p)
        r1, r2 = -A.transposed_times(y), b - A.times(x) - u + v
        r3, r4, r5, r6 = zu - g - y, zv - g + y, -u * zu, -v * zv  # μ is added later
        conditions = (r1, r2, r3, r4, r5 + mu, r6 + mu)  # (5)
        previous, N = N, published.measure(conditions, (x, u, v, y, zu, zv), m)
        if iteration > 0:
            converged = iteration >= options.first_test and published.settled(N, previous, options)
            yield Point(x, -y, N, step, converged)

        system = PrimalDualSystem(A, u, v, g, G, (r1, r2, r3, r4, r5, r6), mu, p, zu, zv)
        dx, dy, du, dv, dzu, dzv = changes = direction(system)
        step = system.step(changes)
        x, y, u, v = x + step * dx, y + step * dy, u + step * du, v + step * dv
        zu, zv = zu + step * dzu, zv + step * dzv
        if new:
            mu = options.mu_factor * (u @ zu + v @ zv) / m**1.5
        else:
            mu /= options.beta
