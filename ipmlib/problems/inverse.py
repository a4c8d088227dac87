"""The ten discrete ill-posed problems of the Tikhonov thesis, written from their formulas.

They follow the defaults of Regularization Tools (Hansen, 2007), AIR Tools (Hansen and
Saxild-Hansen, 2012; Hansen and Jørgensen, 2018) and IR Tools (Gazzola, Hansen and Nagy, 2019).
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.special import cosdg, exprel, sindg

from ipmlib import checks
from ipmlib.result import Array

Problem = tuple[Any, Array, Array]

# Shepp and Logan's ellipses with Toft's contrasts: value, semi-axes, centre, tilt in degrees.
_ELLIPSES = [
    (1.0, 0.69, 0.92, 0.0, 0.0, 0),
    (-0.8, 0.6624, 0.874, 0.0, -0.0184, 0),
    (-0.2, 0.11, 0.31, 0.22, 0.0, -18),
    (-0.2, 0.16, 0.41, -0.22, 0.0, 18),
    (0.1, 0.21, 0.25, 0.0, 0.35, 0),
    (0.1, 0.046, 0.046, 0.0, 0.1, 0),
    (0.1, 0.046, 0.046, 0.0, -0.1, 0),
    (0.1, 0.046, 0.023, -0.08, -0.605, 0),
    (0.1, 0.023, 0.023, 0.0, -0.606, 0),
    (0.1, 0.023, 0.046, 0.06, -0.605, 0),
]


@checks.known_options
def inverse_problem(name: str, n: int, *, noise_level: float = 0.0, seed: int = 0) -> Problem:
    """Build a test problem ``A x ≈ b`` and return ``(A, b, x)``, where ``x`` is the true solution.

    Parameters
    ----------
    name : str
        With a dense n×n matrix: "hilbert", "baart", "shaw" (both need an even n), "phillips"
        (a multiple of 4), "foxgood" or "gravity". With a sparse matrix, and an n×n image stacked
        by columns as ``x``: "blur", "odftomo", "sphericaltomo" or "prtomo".
    n : int
        The number of unknowns, or an image's side.
    noise_level : float
        Gaussian noise e is added to ``b``, scaled so that ‖e‖₂ = noise_level·‖b‖₂.
    seed : int
        The seed of the noise.
    """
    checks.choice("name", name, [*CURVES, *IMAGES])
    n = checks.integer("n", n, 3 if name in IMAGES else 1)
    noise_level = checks.number("noise_level", noise_level, 0, 1e6)
    seed = checks.integer("seed", seed)
    multiple = {"baart": 2, "shaw": 2, "phillips": 4}.get(name, 1)
    if n % multiple:
        raise ValueError(f"n must be a multiple of {multiple} for {name}, not {n}")
    bytes_per_square = {"blur": 600, "odftomo": 2200}.get(name, 5600 if name in IMAGES else 8)
    checks.within_limit(f"{name} with n={n}", bytes_per_square * n**2)
    A, b, x = (CURVES | IMAGES)[name](n)
    return A, add_noise(b, noise_level, seed), x


def add_noise(b: Array, level: float, seed: int, outliers: float = 0.0) -> Array:
    """Add Gaussian noise of norm level·‖b‖, and ±(0.5 to 1)·max|b| to a share of the entries."""
    generator = np.random.default_rng(seed)
    noise = generator.standard_normal(b.size)
    noisy = b + level * np.linalg.norm(b) / np.linalg.norm(noise) * noise
    hit = generator.choice(b.size, _nearest(outliers * b.size), replace=False)
    sizes = generator.uniform(0.5, 1, hit.size) * generator.choice([-1, 1], hit.size)
    noisy[hit] += sizes * np.abs(b).max()
    return noisy


def blur_matrix(rows: int, columns: int, width: float = 0.7, band: int = 3) -> sparse.csr_array:
    """A Gaussian blur of a column-stacked image, cut off ``band`` pixels from its centre."""

    def along(size: int) -> Any:
        offsets = np.arange(1 - min(band, size), min(band, size))
        weights = np.exp(-(offsets**2) / (2 * width**2))
        return sparse.diags_array(list(weights), offsets=offsets, shape=(size, size))

    return sparse.kron(along(columns), along(rows), format="csr") / (2 * np.pi * width**2)


def _nearest(value: float) -> int:
    """Round with halves going up, as the original test problems do."""
    return int(np.floor(value + 0.5))


def _midpoints(low: float, high: float, n: int) -> Array:
    return low + (np.arange(n) + 0.5) * (high - low) / n


def _tabulate(kernel: Callable[[Any], Array], n: int) -> Array:
    """The n×n matrix whose rows i are kernel(i), in slabs that keep temporaries small."""
    A = np.empty((n, n))
    for first in range(0, n, 64):
        A[first : first + 64] = kernel(np.arange(first, min(first + 64, n))[:, None])
    return A


def _exact(A: Any, x: Array) -> Problem:
    x = x.ravel(order="F")
    return A, A @ x, x


def _hilbert(n: int) -> Problem:
    return _exact(linalg.hilbert(n), np.ones(n))


def _shaw(n: int) -> Problem:
    t = _midpoints(-np.pi / 2, np.pi / 2, n)
    cos, sin = np.cos(t), np.sin(t)
    A = _tabulate(lambda i: np.pi / n * ((cos[i] + cos) * np.sinc(sin[i] + sin)) ** 2, n)
    return _exact(A, 2 * np.exp(-6 * (t - 0.8) ** 2) + np.exp(-2 * (t + 0.5) ** 2))


def _foxgood(n: int) -> Problem:
    t = _midpoints(0, 1, n)
    return _tabulate(lambda i: np.sqrt(t[i] ** 2 + t**2) / n, n), ((1 + t**2) ** 1.5 - t**3) / 3, t


def _gravity(n: int) -> Problem:
    t, depth = _midpoints(0, 1, n), 0.25
    A = linalg.toeplitz(depth / n * (depth**2 + (t - t[0]) ** 2) ** -1.5)
    return _exact(A, np.sin(np.pi * t) + 0.5 * np.sin(2 * np.pi * t))


def _baart(n: int) -> Problem:
    h = np.pi / (2 * n)
    s = h / 2 * np.arange(2 * n + 1)
    cos = np.cos(2 * s)

    def simpson(values: Array) -> Array:
        return (values[..., :-2:2] + 4 * values[..., 1::2] + values[..., 2::2]) / 3

    cell = h * exprel(h * cos) / np.sqrt(2)
    A = _tabulate(lambda i: simpson(np.exp(i * h * cos) * cell), n)
    sinhc = (exprel(s) + exprel(-s)) / 2
    return A, np.sqrt(h) * simpson(sinhc), -np.diff(cos[::2]) / np.sqrt(2 * h)


def _phillips(n: int) -> Problem:
    h, c = 12 / n, np.pi / 3
    ripple = 4 * np.sin(c * h / 2) ** 2 / (h * c**2)
    diagonals = np.zeros(n)
    diagonals[: n // 4] = h + ripple * np.cos(c * h * np.arange(n // 4))
    diagonals[n // 4] = (h - ripple) / 2
    edges = np.linspace(-6, 6, n + 1)
    t, s = np.clip(edges, -3, 3), np.abs(edges)
    # Antiderivatives of the solution and of the right side.
    solution = t + np.sin(c * t) / c
    right = 6 * s - s**2 / 2 + (3 - s / 2) * np.sin(c * s) / c + 2 * (1 - np.cos(c * s)) / c**2
    b, x = np.diff([np.sign(edges) * right, solution]) / np.sqrt(h)
    return linalg.toeplitz(diagonals), b, x


def _blur(side: int) -> Problem:
    half, third, sixth, twelfth = (_nearest(side / k) for k in (2, 3, 6, 12))
    image = np.zeros((2 * side + 4, 2 * side + 4))

    def patch(row: int, column: int, shape: tuple[int, ...]) -> Array:
        return image[row : row + shape[0], column : column + shape[1]]

    down, across = (np.r_[k:0:-1, 1 : k + 1] / k for k in (sixth, third))
    ellipse = down[:, None] ** 2 + across**2
    patch(2, third - 1, ellipse.shape)[ellipse < 1] = 1
    patch(sixth, third - 1, ellipse.shape)[ellipse < 0.6] = 2
    patch(third + twelfth, 1, (third, third))[:] = np.triu(np.full((third, third), 3))
    cross = patch(half + twelfth, half, (2 * sixth + 1, 2 * sixth + 1))
    cross[:] = 0
    cross[sixth] = cross[:, sixth] = 4
    return _exact(blur_matrix(side, side), image[:side, :side])


def _odftomo(side: int) -> Problem:
    t = np.arange(1, side + 1) / side
    first, second = (
        np.exp(-(((t - column) / 0.3) ** 2) - ((t[:, None] - row) / 0.25) ** 2)
        for column, row in [(0.6, 0.6), (0.5, 0.3)]
    )
    A = _parallel_beams(side, np.arange(0.0, 180, 5), 2 * side, side)
    return _exact(A, first + 0.5 * second)


def _prtomo(side: int) -> Problem:
    rays = _nearest(np.sqrt(2) * side)
    return _exact(_parallel_beams(side, np.arange(180.0), rays, rays - 1), shepp_logan(side))


def _sphericaltomo(side: int) -> Problem:
    """Integrals along circles centred on the unit circle, by nearest-pixel quadrature."""
    pixel, centre = np.sqrt(2) / side, np.ceil(side / 2)
    circles, degrees = _nearest(np.sqrt(2) * side), np.arange(0.0, 360, 2)
    radii = 2 * np.arange(1, circles + 1) / circles
    steps = np.ceil(4 * np.pi * radii / pixel).astype(int)
    circle = np.repeat(np.arange(circles), steps + 1)
    phi = np.concatenate([2 * np.pi * np.arange(count + 1) / count for count in steps])
    right, up = radii[circle] * np.cos(phi), radii[circle] * np.sin(phi)
    arc = (2 * np.pi * radii / steps)[circle]
    blocks = []
    for cos, sin in zip(cosdg(degrees), sindg(degrees), strict=True):
        column = np.floor((cos + right) / pixel + centre + 0.5) - 1
        height = np.floor((sin + up) / pixel + centre + 0.5) - 1
        blocks.append(_rows(side, circles, circle, column, height, arc))
    return _exact(sparse.vstack(blocks, format="csr"), shepp_logan(side))


def shepp_logan(side: int) -> Array:
    """The head phantom."""
    u = (np.arange(side) - (side - 1) / 2) / ((side - 1) / 2)
    image = np.zeros((side, side))
    for value, a, c, u0, v0, tilt in _ELLIPSES:
        right, up = u - u0, -u[:, None] - v0
        along = right * cosdg(tilt) + up * sindg(tilt)
        across = up * cosdg(tilt) - right * sindg(tilt)
        image += value * ((along / a) ** 2 + (across / c) ** 2 <= 1)
    return np.maximum(image, 0)


def _parallel_beams(side: int, degrees: Array, rays: int, width: float) -> sparse.csr_array:
    """The length of each ray inside each unit pixel, one block of rows per angle."""
    offsets = np.linspace(-width / 2, width / 2, rays)[:, None]
    edges = np.arange(side + 1) - side / 2
    blocks = []
    for cos, sin in zip(cosdg(degrees), sindg(degrees), strict=True):
        # A ray is offset·(cos, sin) + t·(−sin, cos); find each t where it crosses a grid line.
        crossings = [(offsets * cos - edges) / sin] if sin else []
        crossings += [(edges - offsets * sin) / cos] if cos else []
        t = np.sort(np.hstack(crossings), axis=1)
        middle, length = (t[:, 1:] + t[:, :-1]) / 2, np.diff(t)
        column = np.floor(offsets * cos - middle * sin + side / 2)
        height = np.floor(offsets * sin + middle * cos + side / 2)
        ray = np.arange(rays)[:, None]
        blocks.append(_rows(side, rays, ray, column, height, length * (length >= 1e-10)))
    return sparse.vstack(blocks, format="csr")


def _rows(
    side: int, count: int, row: np.ndarray, column: Array, height: Array, weight: Array
) -> sparse.csr_array:
    """Sum the weights that fall inside the image; pixels count from its bottom left."""
    inside = (weight > 0) & (np.minimum(column, height) >= 0) & (np.maximum(column, height) < side)
    pixels = (column * side + side - 1 - height)[inside].astype(np.int32)
    rows = np.broadcast_to(row, inside.shape)[inside].astype(np.int32)
    return sparse.csr_array((weight[inside], (rows, pixels)), shape=(count, side * side))


CURVES = {
    "hilbert": _hilbert,
    "baart": _baart,
    "shaw": _shaw,
    "phillips": _phillips,
    "foxgood": _foxgood,
    "gravity": _gravity,
}
IMAGES = {"blur": _blur, "odftomo": _odftomo, "sphericaltomo": _sphericaltomo, "prtomo": _prtomo}
