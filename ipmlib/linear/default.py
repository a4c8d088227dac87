"""The dependable method, in the ten steps of the manual, and the judge of every method's runs.

A run only proposes an answer. It is judged in natural units, whatever those of the model were.
"""

import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice
from typing import Any

import numpy as np
from scipy import sparse

from ipmlib.linear import model as lp
from ipmlib.linear.interior import Attempt, Variant, attempt
from ipmlib.linear.model import Errors, LinearProgram, Matrix, Pair, Solution, admissible, errors
from ipmlib.linear.newton import NormalEquations, steadiest
from ipmlib.linear.rules import BoldRules
from ipmlib.result import Array, History, Status

_ROUNDING = 1e-14  # a sum below this share of its terms may be zero
_PRESOLVE_IS_DEARER = range(50, 5000)  # entries; a still smaller model it often solves outright
# What counts in the fit: an entry of A, a cost, each side of a row, and each bound of a variable.
# Bounds count least, since many are only stand-ins for infinity.
_WEIGHTS = (1.0, 1.0, 0.5, 0.5, 0.05, 0.05)
_OUTLIER = 13  # binary orders of magnitude from the fit


class Units:
    """Step 1: ``model`` is the minimisation with its numbers brought near 1, by powers of two."""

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
        # A row that bounds hold away from zero has a size of its own, which no other may dwarf.
        held = A.filled(np.abs(A.data)) @ np.abs(np.clip(0, *bounds / size))
        held += np.abs(np.clip(0, *sides / size))
        self.most = np.where(held > 0, 1e4 * np.maximum(held, self.row), np.inf)
        self.factors = self.column, self.row * self.cost, self.cost / self.column

    def given(self, solution: Solution) -> Solution:
        """A solution of ``model``, in the units that were given."""
        return Solution(*map(np.multiply, solution, self.factors))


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
            if np.abs(step := pull / degrees).max() < 0.05:
                break
            search = step + (size := pull.dot(step)) / previous * search
            image = degrees * search - lp.product(near, far, links, search, origin + 1)
            length, previous = size / search.dot(image), size
            exponents, pull = exponents + length * search, pull - length * image
        return exponents

    def refitted(exponents: Array) -> Array:
        ceiling = np.where(np.arange(len(logs)) < A.nnz, 0, np.inf)  # A's large entries all count
        for _ in range(3):
            excess = np.square(np.minimum(misfit(exponents), ceiling) / 8)
            exponents = fitted(exponents, weights / (1 + excess**2))
        return exponents

    exponents = fitted(as_given := np.zeros(origin + 1), weights)
    # Rounding noise and huge bounds must not decide the scale. Refit without what stands out, both
    # from this fit and from the given units, which often show best what is noise.
    if np.count_nonzero(np.abs(misfit(exponents)) > _OUTLIER) > 1e-4 * len(logs):
        fits = refitted(as_given), refitted(exponents)
        plain, other = (weights @ np.minimum(np.abs(misfit(fit)), _OUTLIER) for fit in fits)
        exponents = fits[0] if plain <= 1.25 * other else fits[1]  # a fit can mistake what is noise
    scales = np.exp2(np.round(exponents - exponents[origin]))
    return 1 / scales[rows], scales[columns]


class Search:
    """Runs on a minimisation whose value v is unit·v + offset to the user, under shared limits.

    ``primal`` and ``dual`` are the least residuals seen. A model one unit in a billion short of
    feasible has points within tol, so only ``rounding`` shows it to be feasible, or bounded.
    """

    def __init__(self, given: LinearProgram, unit: float, offset: float, **limits: Any) -> None:
        self.given, self.unit, self.offset = given, unit, offset
        self.limits, self.tol, self.deadline = limits, limits["tol"], limits["deadline"]
        self.units = Units(given)
        self.model, self.primal, self.dual = self.units.model, np.inf, np.inf
        self.rounding = np.clip(_ROUNDING * given.A.nnz, 1e-13, 1e-10) * max(1, self.tol / 1e-8)

    def dependable(self, gondzio: Variant) -> Iterator[Attempt]:
        """Steps 2 to 6; then, only if they settle nothing, the two further runs of step 10."""
        presolve = self.limits["presolve"] and self.model.A.nnz not in _PRESOLVE_IS_DEARER
        bold = replace(gondzio, rules=BoldRules())
        yield self._run(self.model, bold, presolve=presolve, reshape=True)
        # Needed by Netlib's bandm with 1e15 written for infinity.
        yield self._run(_without_far_bounds(self.model), gondzio, presolve=False, reshape=True)
        # Needed by MIPLIB's dsbmip, and by kb2 with 1e-17 for zero, which misleads the units.
        yield self._run(self.given, replace(gondzio, damping=0.0), equations=steadiest)

    def published(self, variant: Variant) -> Iterator[Attempt]:
        """The method on the model as it was given, with no second try if it has run."""
        yield (run := self._run(self.given, variant))
        if run.solution is None:
            yield self._run(self.given, replace(variant, damping=0.0), presolve=False)

    def settle(self, runs: Iterator[Attempt]) -> Attempt:
        """The first status that the evidence bears out; failing that, a stall at the best point."""
        best, least, allowed = None, np.inf, self.tol
        for tried, run in enumerate(runs):
            found = run.solution if run.status == Status.OPTIMAL else None
            if run.status == Status.INTERRUPTED or (found and self._beyond_doubt(run.onward)):
                return run  # step 7
            if run.solution and (error := max(self.errors(run.solution))) < least:
                best, least = run.solution, error
            if run.status == Status.ITERATION_LIMIT:
                return Attempt(run.status, best)
            if not tried and (proof := self._disproof([] if found else [*islice(run.onward, 1)])):
                return proof  # steps 8 and 9
            if run.status == Status.INFEASIBLE:  # against presolve's word, tol is not enough
                allowed = 0.0
            feasible = self.primal <= max(allowed, self.rounding)
            optimal = found and feasible and not self._disputed(found)  # step 10
            if time.monotonic() >= self.deadline:
                return Attempt(Status.ITERATION_LIMIT, best)
            if optimal or run.status == Status.STOPPED_EARLY:
                return run
        return Attempt(Status.STALLED, best)

    def _run(self, model: LinearProgram, variant: Variant, **options: Any) -> Attempt:
        """A run on ``given``, or on a model in natural units. Its solutions come back in those."""
        units, as_given = self.units, model is self.given

        def natural(solution: Solution) -> Solution:
            if as_given:
                return Solution(*map(np.divide, solution, units.factors))
            return solution if model is self.model else admissible(self.model, *solution)

        def accept(solution: Solution) -> bool:
            if as_given and not errors(model, solution)[0].within(self.tol):
                return False
            return self.errors(natural(solution)).within(self.tol)

        x_unit, cost = (1.0, 1.0) if as_given else (units.column, units.cost)
        options |= {"x_unit": x_unit, "objective": lambda v: self.unit * cost * v + self.offset}
        run = attempt(model, variant, accept=accept, **self.limits | options)
        return Attempt(run.status, run.solution and natural(run.solution), map(natural, run.onward))

    def errors(self, solution: Solution) -> Errors:
        """A solution's errors, which are also evidence."""
        # Far enough out, rounding alone can satisfy any rows, so count it against them.
        found, at_worst = errors(self.model, solution, self.units.most)
        self.primal, self.dual = min(self.primal, at_worst), min(self.dual, found.dual_residual)
        return found

    def _beyond_doubt(self, onward: Iterable[Solution]) -> bool:
        """Step 7: whether the iterates so far, or three more, rule out a slight conflict."""
        if max(self.primal, self.dual) <= self.rounding:
            return True
        for solution in islice(onward, 3):
            gap, residual = self.errors(solution).gap, max(self.primal, self.dual)
            # A large model's residuals may stick above rounding. A conflict would open the gap too.
            closed = self.model.A.nnz > 1e4 and gap <= 0.1 * self.rounding and residual <= self.tol
            if closed or residual <= self.rounding:
                return True
        return False

    def _disproof(self, hints: Iterable[Solution]) -> Attempt | None:
        """A certificate that there is no optimum, sought on whichever side is still in doubt."""
        if self.primal > self.rounding and (y := self._farkas(hints)) is not None:
            return Attempt(Status.INFEASIBLE, certificate=y * self.units.row)
        in_doubt = self.dual > self.rounding and self.primal <= max(self.tol, self.rounding)
        if in_doubt and (ray := self._ray(self.model, hints)) is not None:
            return Attempt(Status.UNBOUNDED, certificate=ray * self.units.column)
        return None

    def _farkas(self, hints: Iterable[Solution]) -> Array | None:
        """Step 8: multipliers y such that the rows hold y·Ax above what the bounds on x allow.

        ``hints`` are tried first: a run that diverges often does so along the proof.
        """
        model, near, n = self.model, _without_far_bounds(self.model), len(self.model.c)
        for relaxed in [model] if near is model else [near, model]:
            free = np.isinf(relaxed.upper), np.isinf(relaxed.lower)
            for x, y, z in chain(hints, self._solutions(_least_violation(relaxed))):
                self.errors(nearest := admissible(model, x[:n], y, z[:n]))
                if self.primal <= self.rounding:
                    return None
                for ray, pull, slip in _rays(model.A.T, y, free, self.deadline):
                    multipliers = np.concatenate([ray, -pull])
                    terms = multipliers * lp.active_sides(relaxed, multipliers)
                    if _exceeds_rounding(terms, slip * np.abs(nearest.x)):
                        return ray
        return None

    def _ray(self, model: LinearProgram, hints: Iterable[Solution] = ()) -> Array | None:
        """Step 9: a direction that lowers the objective, and that nothing in ``model`` resists."""
        limits = zip(model.sides, (-np.inf, np.inf, -1.0, 1.0), strict=True)
        sides: Any = [np.where(np.isinf(side), limit, 0.0) for side, limit in limits]
        cone = LinearProgram(model.c, model.A, *sides)
        resisted = np.isfinite(model.row_upper), np.isfinite(model.row_lower)
        shrunk = (Solution(x / (1 + np.abs(x).max()), y, z) for x, y, z in hints)
        for rough, y, _ in chain(shrunk, self._solutions(cone)):
            direction = np.clip(rough, cone.lower, cone.upper)
            for ray, _, slip in _rays(model.A, direction, resisted, self.deadline):
                if _exceeds_rounding(-model.c * ray, slip * np.abs(y)):
                    return ray
            duals = admissible(model, direction, y, model.c - y @ model.A)
            if errors(model, duals, np.inf)[0].dual_residual <= self.rounding:
                break
        return None

    def _disputed(self, solution: Solution) -> bool:
        """Whether multipliers that never came down to rounding hide a way to do better."""
        if self.dual <= self.rounding:
            return False
        if errors(self.given, self.units.given(solution))[0].dual_residual > 1e4 * self.tol:
            return True
        # A slope too slight for tol may still lead to bounds far beyond x.
        near = _without_far_bounds(self.model, np.abs(solution.x).max())
        return near is not self.model and self._ray(near) is not None

    def _solutions(self, auxiliary: LinearProgram) -> Iterator[Solution]:
        """Ever closer solutions, however the run ended: the certificates' own checks judge them."""
        options: Any = {"tol": 1e-10, "maxiter": 200, "deadline": self.deadline, "presolve": False}
        run = attempt(auxiliary, Variant(centrality=True), History(), reshape=True, **options)
        yield from chain([run.solution], run.onward) if run.solution else []


def _without_far_bounds(model: LinearProgram, size: float = 0.0) -> LinearProgram:
    """Drop the limits far beyond ``size``, and beyond all that hold a point from the origin.

    Iterates drift halfway to such limits, and lose their digits.
    """
    forced = np.concatenate([model.row_lower, -model.row_upper, model.lower, -model.upper]).max()
    far = 1e5 * max(size, forced, lp.smallest(*model.sides))
    kept: Any = [np.where(np.abs(side) > far, side * np.inf, side) for side in model.sides]
    same = all(map(np.array_equal, kept, model.sides))
    return model if same else LinearProgram(model.c, model.A, *kept)


def _exceeds_rounding(terms: Array, slips: Array) -> bool:
    return bool(terms.sum() > 3 * (_ROUNDING * np.abs(terms).sum() + slips.sum()))


def _rays(
    M: sparse.sparray, rough: Array, forbidden_signs: tuple[Any, Any], deadline: float
) -> Iterator[tuple[Array, Array, Array]]:
    """Vectors v near ``rough``; Mv, with the signs required; and how far off each entry may be.

    Each entry of Mv is judged beside its own terms, so no choice of units can hide a wrong sign.
    An interior solution has specks where a ray has zeros; they are cut, at one level after another.
    """
    never_above, never_below = forbidden_signs
    sizes, tried = abs(M), 0
    for level in (1e-3, 1e-6, 1e-9, 1e-12, 0):
        v = np.where(np.abs(rough) > level * np.abs(rough).max(initial=0), rough, 0.0)
        if np.count_nonzero(v) == tried:
            continue
        tried = int(np.count_nonzero(v))
        for _ in range(4):
            image, terms = M @ v, sizes @ np.abs(v)
            share = image / np.where(terms > 0, terms, 1)
            forbidden = np.where(share > 0, never_above, never_below)
            wrong = np.abs(share[forbidden]).max(initial=0)
            if wrong <= _ROUNDING:
                excess = np.where(forbidden, image, 0.0)
                yield v, image - excess, np.abs(excess) + np.finfo(float).eps * terms
            if not _ROUNDING < wrong < 1e-4 or time.monotonic() >= deadline:
                break
            # The least relative change in v that makes the doubtful entries zero.
            held = (never_above | never_below) & (terms > 0) & (np.abs(share) <= 10 * wrong)
            weighted = sparse.diags_array(1 / terms[held]) @ M[held] @ sparse.diags_array(v)
            normal = NormalEquations(Matrix(weighted))
            normal.factor(np.ones(len(v)))
            v = v * np.maximum(1 + normal.project(-share[held], np.zeros(len(v)))[0], 0)


def _least_violation(model: LinearProgram) -> LinearProgram:
    """Minimise the sum of the rows' violations. Its multipliers are a Farkas certificate."""
    identity = sparse.eye_array(model.A.shape[0], format="csc")
    short = identity[:, np.isfinite(model.row_lower)]
    over = identity[:, np.isfinite(model.row_upper)]
    A, extra = sparse.hstack([model.A, short, -over], format="csc"), short.shape[1] + over.shape[1]
    c = np.r_[np.zeros_like(model.c), np.ones(extra)]
    bounds = np.r_[model.lower, np.zeros(extra)], np.r_[model.upper, np.full(extra, np.inf)]
    return LinearProgram(c, Matrix(A), model.row_lower, model.row_upper, *bounds)
