"""A model's natural units: the same whatever units its rows, columns and costs were written in."""

import numpy as np

from ipmlib.linear.model import LinearProgram, Pair, Solution, product
from ipmlib.result import Array

# What counts in the fit: an entry of A, a cost, each side of a row, and each bound of a variable.
# Bounds count least, since many are only stand-ins for infinity.
_WEIGHTS = (1.0, 1.0, 0.5, 0.5, 0.05, 0.05)
_OUTLIER = 13  # binary orders of magnitude from the fit


class Units:
    """``model`` is the minimisation with its numbers brought near 1, exactly, by powers of two."""

    def __init__(self, given: LinearProgram) -> None:
        row, column = _fitted_scales(given)
        sides = np.array([given.row_lower, given.row_upper]) * row
        bounds = np.array([given.lower, given.upper]) / column
        size = _small(sides) or _small(bounds) or 1.0
        self.row, self.column = row / size, column * size
        self.cost = _small(given.c * self.column) or 1.0
        A = given.A.filled(given.A.data * (row[given.A.indices] * column[given.A.owners]))
        c = given.c * self.column / self.cost
        self.model = LinearProgram(c, A, *sides / size, *bounds / size)
        self._factors = self.column, self.row * self.cost, self.cost / self.column

    def given(self, solution: Solution) -> Solution:
        """A solution of ``model``, in the units that were given."""
        return Solution(*map(np.multiply, solution, self._factors))

    def natural(self, solution: Solution) -> Solution:
        """The inverse of ``given``."""
        return Solution(*map(np.divide, solution, self._factors))


def _small(values: Array) -> float:
    """The lower quartile of the sizes that are neither zero nor infinite, as a power of two."""
    sizes = np.sort(np.abs(values[np.isfinite(values) & (values != 0)]))
    return float(np.exp2(np.round(np.log2(sizes[len(sizes) // 4])))) if len(sizes) else 0.0


def _fitted_scales(model: LinearProgram) -> Pair:
    """Curtis and Reid's scaling, which a change of units cannot alter, of A, c and the bounds.

    Each number is an edge of a graph, and its logarithm is fitted by the difference of the two
    ends' exponents. The nodes are the rows, the columns, the objective, and an origin.
    """
    A, (m, n) = model.A, model.A.shape
    rows, columns, objective, origin = np.arange(m), m + np.arange(n), m + n, m + n + 1
    groups = A.data, model.c, model.row_lower, model.row_upper, model.lower, model.upper
    values = np.concatenate(groups)
    sized = np.isfinite(values) & (values != 0)
    heads = np.concatenate([A.indices, np.full(n, objective), rows, rows, columns, columns])[sized]
    tails = np.concatenate([m + A.owners, columns, np.full(2 * (m + n), origin)])[sized]
    ends = np.array([heads, tails, heads], A.indices.dtype).ravel()
    near, far = ends[: 2 * len(heads)], ends[len(heads) :]  # each edge, in both directions
    weights = np.repeat(_WEIGHTS, [len(group) for group in groups])[sized]
    logs = np.log2(np.abs(values[sized]))

    def misfit(exponents: Array) -> Array:
        return logs - exponents[heads] + exponents[tails]

    def fitted(exponents: Array, weights: Array) -> Array:
        """Least squares, by conjugate gradients on the graph's Laplacian."""
        force, links = weights * misfit(exponents), np.append(weights, weights)
        pull = np.bincount(near, np.append(force, -force), origin + 1)
        degrees, search, previous = np.bincount(near, links, origin + 1) + 1e-300, 0.0, np.inf
        for _ in range(1000):
            if np.abs(step := pull / degrees).max() < 0.02:
                break
            search = step + (size := pull.dot(step)) / previous * search
            image = degrees * search - product(near, far, links, search, origin + 1)
            length, previous = size / search.dot(image), size
            exponents, pull = exponents + length * search, pull - length * image
        return exponents

    def refitted(exponents: Array) -> Array:
        ceiling = np.where(np.arange(len(logs)) < A.nnz, 0, np.inf)  # A's large entries all count
        for _ in range(3):
            excess = np.square(np.minimum(misfit(exponents), ceiling) / 8)
            exponents = fitted(exponents, weights / (1 + excess**2))
        return exponents

    def loss(exponents: Array) -> float:
        return float(weights @ np.minimum(np.abs(misfit(exponents)), _OUTLIER))

    exponents = fitted(as_given := np.zeros(origin + 1), weights)
    # Rounding noise and huge bounds must not decide the scale. Refit without what stands out, both
    # from this fit and from the given units, which often show best what is noise.
    if np.count_nonzero(np.abs(misfit(exponents)) > _OUTLIER) > 1e-4 * len(logs):
        plain, exponents = refitted(as_given), refitted(exponents)
        if loss(plain) <= 1.25 * loss(exponents):  # the fit alone can mistake which entry is noise
            exponents = plain
    scales = np.exp2(np.round(exponents - exponents[origin]))
    return 1 / scales[rows], scales[columns]
