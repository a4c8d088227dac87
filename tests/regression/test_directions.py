"""Each reduced Newton direction against a dense solve of its full system."""

import numpy as np
import pytest

from ipmlib.regression import interior
from ipmlib.regression.barrier import BarrierSystem
from ipmlib.regression.default import newton_iterates
from ipmlib.regression.designs import Design, StoredMatrix
from ipmlib.regression.loss import Loss
from ipmlib.regression.primal_dual import PrimalDualSystem
from ipmlib.regression.published import Options, derivatives, gncs_iterates, line_search

M, N = 9, 3
EYE, ZERO, TALL, SMALL = np.eye(M), np.zeros((M, M)), np.zeros((M, N)), np.zeros((N, N))
diag = np.diag


@pytest.fixture
def random():
    return np.random.default_rng(3)


def check_two_right_sides(system, full, random):
    """The second, like a corrector, reuses the first's factorisation."""
    for _ in range(2):
        right = random.standard_normal(len(full))
        ours = system.solve(*np.split(right, range(N, len(full), M)))
        np.testing.assert_allclose(np.concatenate(ours), np.linalg.solve(full, right), atol=1e-9)


@pytest.mark.parametrize("p", [1, 1.3, 2])
def test_barrier(p, random):
    A, y = random.standard_normal((M, N)), random.uniform(-0.5, 0.5, M)
    u, v = random.uniform(0.5, 2, (2, M))
    g, G = derivatives(u, v, p)
    full = np.block(
        [
            [SMALL, A.T, TALL.T, TALL.T],
            [A, ZERO, EYE, -EYE],
            [TALL, diag(u), diag(g + y + u * G), diag(u * G)],
            [TALL, -diag(v), diag(v * G), diag(g - y + v * G)],
        ]
    )
    check_two_right_sides(BarrierSystem(StoredMatrix(A), u, v, g, G, (), 0, y, 1), full, random)


@pytest.mark.parametrize("p", [1, 1.3, 2])
def test_primal_dual(p, random):
    A, (u, v, zu, zv) = random.standard_normal((M, N)), random.uniform(0.1, 2, (4, M))
    g, G = derivatives(u, v, p)
    full = np.block(
        [
            [SMALL, A.T, TALL.T, TALL.T, TALL.T, TALL.T],
            [A, ZERO, EYE, -EYE, ZERO, ZERO],
            [TALL, EYE, diag(G), diag(G), -EYE, ZERO],
            [TALL, -EYE, diag(G), diag(G), ZERO, -EYE],
            [TALL, ZERO, diag(zu), ZERO, diag(u), ZERO],
            [TALL, ZERO, ZERO, diag(zv), ZERO, diag(v)],
        ]
    )
    system = PrimalDualSystem(StoredMatrix(A), u, v, g, G, (), 0, p, zu, zv)
    check_two_right_sides(system, full, random)


def test_gncs(random):
    A, b, p = random.standard_normal((M, N)), random.standard_normal(M), 1.4
    x = np.linalg.lstsq(A, b)[0]
    r = A @ x - b
    g, lam = p * abs(r) ** (p - 1) * np.sign(r), 0.975 * r / abs(r).max()
    eta = max(abs(r * (g - lam)).max() / np.sum(abs(r) ** p), (abs(lam) - abs(g)).max())
    curvature = abs(p * g - (1 - eta / (0.99 * abs(g) + eta)) * lam)
    # Newton's method on Aᵀλ = 0 and |r|(g − λ) = 0.
    full = np.block([[SMALL, A.T], [diag(curvature) @ A, -diag(abs(r))]])
    dx, dlam = np.split(np.linalg.solve(full, np.r_[-A.T @ lam, -abs(r) * (g - lam)]), [N])
    point = next(gncs_iterates(StoredMatrix(A), b, x, p, Options()))
    np.testing.assert_allclose(point.x, x + point.step * dx, atol=1e-12)
    np.testing.assert_allclose(-point.w, lam + dlam, atol=1e-12)


def test_the_line_search_stops_short_of_the_best_breakpoint():
    r, d = np.array([1.0, 2, 3, 4, 5]), -np.ones(5)
    step = line_search(r, d, 1.01 * r**0.01, np.sum(r**1.01), 1.01, tau=0.9)
    assert step == pytest.approx(2.9)  # nine tenths of the way from the second to the median


@pytest.mark.parametrize("p", [3, 4])
def test_default_newton(p, random):
    A, b = random.standard_normal((M, N)), random.standard_normal(M)
    hessian = (A.T * (p - 1) * abs(b) ** (p - 2)) @ A
    expected = np.linalg.solve(hessian, A.T @ (abs(b) ** (p - 2) * b))
    point = next(newton_iterates(Design(StoredMatrix(A)), b, Loss(float(p)), 1e-9, np.zeros(N)))
    np.testing.assert_allclose(point.x, expected, atol=1e-10)


@pytest.mark.parametrize("p", [1.0, 1.4, 5.0, np.inf])
def test_default_interior_point(p, random):
    A, (u, v, zu, zv) = random.standard_normal((M, N)), random.uniform(0.2, 2, (4, M))
    path = interior.CentralPath(Design(StoredMatrix(A)), u - v, p, 0.5)
    zv = 2 - zu if p == 1 else zv  # g starts at 1, and stays there
    path.state[:4] = u, v, zu, zv
    path.predict()
    path.aims = (0.3, 0.7, 0.5, 1.0)
    aim_u, aim_v = [[0.3], [0.7]] - 0.5 * path.state[[interior.CROSS_U, interior.CROSS_V]]
    pull = path.sweep(interior.TRY)[2]
    path.correct(A.T @ path.w, pull)
    path.sweep(interior.ADVANCE, 1.0, 1.0)
    ours = np.r_[path.dx, (path.state[:4] - [u, v, zu, zv]).ravel(), path.t * path.growth]

    def conditions(z, factor=1.0):
        x, u_, v_, zu_, zv_, (t,) = np.split(z, range(N, len(z), M))
        s, g = u_ + v_, (zu_ + zv_) / 2
        link, scale = g - factor * s ** (p - 1 if p <= 2 else 0), t - path.t
        if p > 2:
            link, scale = s - factor * t * g ** (1 / (p - 1)), (u + v) @ (g - (zu + zv) / 2)
        feasible = [A.T @ (zv_ - zu_), A @ x + u_ - v_ - (u - v)]
        return np.concatenate([*feasible, u_ * zu_ - aim_u, v_ * zv_ - aim_v, link, [scale]])

    z = np.r_[np.zeros(N), u, v, zu, zv, path.t]
    # The method takes the link's slope from the curve of the same power through the present point.
    s, g = u + v, (zu + zv) / 2
    through = g / s ** (p - 1) if p <= 2 else s / (path.t * g ** (1 / (p - 1)))
    jacobian = np.array(
        [conditions(z + 1e-30j * e, through).imag / 1e-30 for e in np.eye(len(z))]
    ).T
    expected = np.linalg.solve(jacobian, -conditions(z))
    np.testing.assert_allclose(ours, expected, atol=1e-9)
