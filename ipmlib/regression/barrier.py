"""The logarithmic-barrier method of 2004 and its predictor-corrector (sections 3 and 4)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ipmlib.regression import published
from ipmlib.regression.designs import Matrix
from ipmlib.regression.published import Direction, Options, Point, Vectors
from ipmlib.result import Array
from ipmlib.steps import damped_step


@dataclass
class BarrierSystem(published.System):
    """Newton's system (3.2), with the right sides r1 to r4."""

    y: Array
    step_fraction: float

    def __post_init__(self) -> None:
        y, u, v, g, G = self.y, self.u, self.v, self.g, self.G
        self.Du = g + y + u * G
        self.K = 1 + u * G / self.Du
        self.S = g - y + v * G - u * v * G**2 / self.Du
        self.D = 1 / (u / self.Du + v * self.K**2 / self.S)

    def solve(self, r1: Array, r2: Array, r3: Array, r4: Array) -> Vectors:
        """dx, dy, du and dv."""
        E = r4 - self.v * self.G * r3 / self.Du
        h = r2 - r3 / self.Du + self.K * E / self.S
        dx, dy = self.solve_reduced(self.D, r1, h)
        dv = (E + self.v * self.K * dy) / self.S
        du = (r3 - self.u * dy - self.u * self.G * dv) / self.Du
        return dx, dy, du, dv

    def step(self, changes: Vectors) -> float:
        """The step length that the method takes along a direction."""
        _, _, du, dv = changes
        return damped_step(self.step_fraction, (self.u, du), (self.v, dv))


def newton(system: BarrierSystem) -> Vectors:
    r1, r2, r3, r4 = system.right
    return system.solve(r1, r2, r3 + system.mu, r4 + system.mu)  # (3.2)


def predictor_corrector(system: BarrierSystem) -> Vectors:
    r1, r2, r3, r4 = system.right
    _, _, du, dv = system.solve(r1, r2, r3, r4)  # (4.1)
    return system.solve(r1, r2, r3 - du * dv + system.mu, r4 - du * dv + system.mu)


def barrier_iterates(
    A: Matrix, b: Array, x: Array, p: float, options: Options, *, direction: Direction
) -> Iterator[Point]:
    """The iterates from the least-squares x, for as long as the caller asks for them."""
    r = b - A.times(x)
    y = published.first_multipliers(r)  # section 3.2
    u, v = published.split_2004(r)
    mu, N, step = options.mu, np.nan, None
    while True:
        g, G = published.derivatives(u, v, p)
        r1, r2 = -A.transposed_times(y), b - A.times(x) - u + v
        r3, r4 = -u * (g + y), -v * (g - y)  # μ is added where they are used
        target = mu if options.measure_mu else 0.0
        previous, N = N, published.measure((r1, r2, r3 + target, r4 + target), (x, u, v, y), len(b))
        if step is not None:  # the start is measured, but not tested
            converged = published.settled(N, previous, options)  # section 3.1
            yield Point(x, -y, N, step, converged)

        system = BarrierSystem(A, u, v, g, G, (r1, r2, r3, r4), mu, y, options.step_fraction)
        dx, dy, du, dv = changes = direction(system)
        step = system.step(changes)
        x, y, u, v = x + step * dx, y + step * dy, u + step * du, v + step * dv
        mu /= options.beta
