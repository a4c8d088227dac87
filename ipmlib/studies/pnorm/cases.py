"""The cases of notebooks 01 and 02. Arithmetic is counted on arrays that keep a tally."""

import tracemalloc
from collections.abc import Callable, Iterable, Mapping
from functools import cache, partial
from itertools import islice, takewhile
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval, polyvander
from scipy import optimize

from ipmlib import checks
from ipmlib.problems.regression import noisy_polynomial, regression_problem
from ipmlib.regression import pnorm_fit, pnorm_polyfit, published
from ipmlib.regression.barrier import BarrierSystem  # noqa: F401  (for a direction of one's own)
from ipmlib.regression.designs import PolynomialMatrix, StoredMatrix
from ipmlib.regression.primal_dual import PrimalDualSystem  # noqa: F401
from ipmlib.regression.published import Direction, Options, first_multipliers, measure, settled
from ipmlib.regression.solve import PUBLISHED, published_loop
from ipmlib.result import Array
from ipmlib.studies.stopwatch import timed
from ipmlib.workbook.worker import case

Record = dict[str, Any]
Constants = Mapping[str, Any] | None
MOST_ITERATIONS = 100


@case("regression.as_published")
def as_published(
    problem: str,
    degree: int,
    p: float,
    method: str,
    options: Constants = None,
    rule_3_1: bool = False,
    count_flops: bool = False,
    before_last_step: bool = False,
    direction: Direction | None = None,
) -> Record:
    """A published method under its own stopping rule, or GNCS under the barrier's ``rule_3_1``.

    With ``before_last_step`` the objective is that of the last iterate but one.
    """
    t, b = regression_problem(problem)
    optimum, least_squares = _optimum_and_start(problem, degree, p)
    options, maxiter = constants_for(method, options), MOST_ITERATIONS
    if method == "gncs" and rule_3_1:
        counts = gncs_stops(problem, degree, p, [options["eps1"]], options["eps"])
        options = {"eps": 0.0, "eps1": 0.0}
        maxiter = int(np.fmin(counts["rule_3_1"][0], MOST_ITERATIONS))  # NaN if it never stops
    elif method == "gncs":
        options["eps1"] = options["eps"]  # its own rule has one tolerance
    how: Record = {"method": method, "options": options, "direction": direction}
    # Finding the optimum has compiled the kernels.
    result, seconds = timed(lambda: pnorm_polyfit(t, b, degree, p, maxiter=maxiter, **how))
    objectives = [least_squares, *(record["fun"] for record in result.history)]
    objective = objectives[-2] if before_last_step else result.fun
    return {
        "points": len(t),
        "iterations": result.nit,
        "solved": objective < optimum * (1 + 1e-4),
        "at_start": abs(objective / least_squares - 1) < 1e-3 and objective > optimum * (1 + 1e-4),
        "objective": objective,
        "optimum": optimum,
        "least_squares": least_squares,
        "excess": max(objective / optimum - 1, 0.0),
        "first_step": result.history[0]["step"],
        "first_measure": result.history[0]["measure"],
        "time_s": seconds,
        "flops": _flops(t, b, degree, p, result.nit, **how) if count_flops else np.nan,
    }


@case("regression.to_accuracy")
def to_accuracy(
    problem: str,
    degree: int,
    p: float,
    method: str,
    accuracy: float,
    options: Constants = None,
    direction: Direction | None = None,
) -> Record:
    """With its stopping rule off, a method runs until it is within ``accuracy`` of the optimum."""
    t, b = regression_problem(problem)
    optimum, least_squares = _optimum_and_start(problem, degree, p)
    constants = {} if method == "auto" else constants_for(method, options) | {"eps": 0, "eps1": 0}
    excess = [least_squares / optimum - 1]

    def watch(state: optimize.OptimizeResult) -> None:
        excess.append(_objective(b - polyval(t, state.x), p) / optimum - 1)
        if excess[-1] <= accuracy:
            raise StopIteration

    how: Record = {"method": method, "options": constants, "direction": direction}
    solve = partial(pnorm_polyfit, t, b, degree, p, **how)
    count = solve(maxiter=MOST_ITERATIONS, callback=watch).nit
    record = {"reached": excess[-1] <= accuracy, "curve": excess, "least_excess": min(excess)}
    record |= {"iterations": np.nan, "time_s": np.nan, "flops": np.nan}
    if record["reached"]:
        record |= {"iterations": count, "time_s": timed(partial(solve, maxiter=max(count, 1)))[1]}
        if method != "auto":
            record["flops"] = _flops(t, b, degree, p, count, **how)
    return record


@case("regression.gncs_stops")
def gncs_stops(
    problem: str, degree: int, p: float, tolerances: list[float], eps: float = 1e-8
) -> Record:
    """Where GNCS stops at each tolerance: by its own rule, by η alone, and by the barrier's N."""
    t, b = regression_problem(problem)
    A, x = PolynomialMatrix(t, degree), pnorm_polyfit(t, b, degree, 2).x
    r = b - A.times(x)
    with np.errstate(all="ignore"):
        iterates = islice(published.gncs_iterates(A, b, x, p, Options()), MOST_ITERATIONS)
        points = [(x, first_multipliers(r), np.inf)]
        points += [point[:3] for point in takewhile(lambda q: np.isfinite(q.measure), iterates)]
    values, N = [], []
    for x, w, _ in points:
        r = b - A.times(x)
        conditions = (A.transposed_times(w), r * (p * abs(r) ** (p - 1) * np.sign(r) - w))
        values.append(_objective(r, p))
        N.append(measure(conditions, (x, r, w), len(b)))
    rules: dict[str, Callable[[int, float], bool]] = {
        "own_rule": lambda k, tol: min(abs(values[k - 1] / values[k] - 1), points[k][2]) < tol,
        "eta_alone": lambda k, tol: points[k][2] < tol,
        "rule_3_1": lambda k, tol: settled(N[k], N[k - 1], Options(eps=eps, eps1=tol)),
    }
    return {
        name: [next((k for k in range(1, len(N)) if rule(k, tol)), np.nan) for tol in tolerances]
        for name, rule in rules.items()
    }


@case("regression.structure_counts")
def structure_counts(degree: int, stored: bool, points: int = 1000) -> Record:
    """The operations per point of what ``structure`` times."""
    t, b = noisy_polynomial(points, degree)
    A = StoredMatrix(polyvander(t, degree).view(Counted)) if stored else CountedMoments(t, degree)
    Counted.operations = 0
    A.normal_equations(t.view(Counted), b.view(Counted))
    assembly = Counted.operations
    x, operations = _counted_run(A, b, 1.5, 3, "primal_dual_old", {})
    return {
        "objective": _objective(b - polyval(t, x), 1.5),
        "assembly_flops": assembly / points,
        "run_flops": operations / points,
    }


@case("regression.structure")
def structure(points: int, degree: int, stored: bool) -> Record:
    """Three primal-dual iterations, and one assembly of AᵀDA, with or without a stored matrix."""
    t, b = noisy_polynomial(points, degree)
    keywords: Record = {"method": "primal_dual_old", "maxiter": 3, "options": {"eps": 0, "eps1": 0}}

    def solve() -> optimize.OptimizeResult:
        if stored:
            return pnorm_fit(polyvander(t, degree), b, 1.5, **keywords)
        return pnorm_polyfit(t, b, degree, 1.5, **keywords)

    A = StoredMatrix(polyvander(t, degree)) if stored else PolynomialMatrix(t, degree)
    result, seconds = timed(solve, repeats=5)
    tracemalloc.start()
    solve()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {
        "objective": result.fun,
        "time_s": seconds,
        "assembly_s": timed(lambda: A.normal_equations(t, b), repeats=5)[1],
        "megabytes": peak / 1e6,
    }


@case("regression.against_scipy")
def against_scipy(problem: str, degree: int, p: float | str) -> Record:
    """The default beside scipy's usual choice: HiGHS for p = 1 and "inf", and BFGS otherwise."""
    t, b = regression_problem(problem)
    A, p = np.vander(t, degree + 1, increasing=True), float(p)
    ours = pnorm_polyfit(t, b, degree, p)  # untimed, since it may compile
    seconds = timed(lambda: pnorm_polyfit(t, b, degree, p), repeats=3)[1]
    name, peer = ("HiGHS", _highs) if p in (1, np.inf) else ("BFGS", _bfgs)
    x, peer_seconds = timed(lambda: peer(A, b, p), repeats=3)
    return {
        "points": len(t),
        "objective": ours.fun,
        "iterations": ours.nit,
        "certified": ours.success,
        "time_s": seconds,
        "peer": name,
        "peer_excess": _objective(b - A @ x, p) / ours.fun - 1,
        "peer_time_s": peer_seconds,
    }


def _highs(A: Array, b: Array, p: float) -> Array:
    """The dual LP, max bᵀw with Aᵀw = 0, which is far quicker than the primal."""
    zeros = np.zeros(A.shape[1])
    if p == 1:
        solved = optimize.linprog(-b, A_eq=A.T, b_eq=zeros, bounds=(-1, 1), method="highs-ipm")
    else:
        both = np.hstack([A.T, -A.T])
        solved = optimize.linprog(np.r_[-b, b], np.ones((1, 2 * len(b))), [1], both, zeros)
    return -solved.eqlin.marginals


def _bfgs(A: Array, b: Array, p: float) -> Array:
    def value_and_gradient(x: Array) -> tuple[float, Array]:
        r = A @ x - b
        g = abs(r) ** (p - 1) * np.sign(r)
        return float(g @ r), p * (A.T @ g)

    return optimize.minimize(value_and_gradient, np.linalg.lstsq(A, b)[0], jac=True).x


def _objective(r: Array, p: float) -> float:
    return float(abs(r).max() if p == np.inf else np.sum(abs(r) ** p))


def constants_for(method: str, options: Constants, among: Iterable[str] = PUBLISHED) -> Record:
    """Those of an experiment's constants that this method takes. Another must take the rest."""
    valid = dict.fromkeys(name for other in among for name in PUBLISHED[other][1])
    for name in options or {}:
        checks.choice("each name in options", name, valid)
    return {k: v for k, v in (options or {}).items() if k in PUBLISHED[method][1]}


@cache
def _optimum_and_start(problem: str, degree: int, p: float) -> tuple[float, float]:
    t, b = regression_problem(problem)
    best, start = pnorm_polyfit(t, b, degree, p, tol=1e-11), pnorm_polyfit(t, b, degree, 2)
    if not best.gap <= 1e-9:
        raise RuntimeError(f"the optimum of {problem} is not certified")
    return best.fun, _objective(b - start.polynomial(t), p)


class Counted(np.ndarray):
    """An array that counts each +, −, ×, ÷ and power applied to it as one operation."""

    operations = 0
    _ARITHMETIC = (np.add, np.subtract, np.multiply, np.divide, np.power, np.square, np.sqrt)

    def __array_ufunc__(self, ufunc: np.ufunc, method: Any, *inputs: Any, **keywords: Any) -> Any:
        plain = [np.asarray(a) if isinstance(a, Counted) else a for a in inputs]
        if "out" in keywords:  # as in r -= s
            keywords["out"] = tuple(map(np.asarray, keywords["out"]))
        result = getattr(ufunc, method)(*plain, **keywords)
        if ufunc is np.matmul:
            Counted.operations += 2 * result.size * plain[0].shape[-1]
        elif ufunc in self._ARITHMETIC:
            Counted.operations += max(np.size(array) for array in plain)
        return result.view(Counted) if np.ndim(result) else result


class CountedMoments:
    """The 2011 paper's products without a matrix, in numpy: compiled loops cannot be counted."""

    def __init__(self, t: Array, degree: int) -> None:
        self._t, self._n = t.view(Counted), degree + 1

    def times(self, x: Array) -> Array:
        values = np.full(len(self._t), x[-1]).view(Counted)
        for coefficient in x[-2::-1]:  # Horner's rule
            values = values * self._t + coefficient
        return values

    def transposed_times(self, y: Array) -> Array:
        return self._moments(y, self._n)

    def normal_equations(self, d: Array, y: Array) -> tuple[Array, Array]:
        orders = np.add.outer(range(self._n), range(self._n))
        return self._moments(d, 2 * self._n - 1)[orders], self.transposed_times(y)

    def _moments(self, terms: Array, count: int) -> Array:
        sums = [terms.sum()]
        while len(sums) < count:
            terms = terms * self._t
            sums.append(terms.sum())
        return np.array(sums)


def _counted_run(
    A: Any, b: Array, p: float, iterations: int, method: str, options: Record, direction: Any = None
) -> tuple[Array, int]:
    """The last x, and the operations of the start and the iterations. A must count too."""
    b, loop = b.view(Counted), published_loop(method, direction)
    Counted.operations = 0
    x = np.linalg.solve(*A.normal_equations(np.ones(len(b)).view(Counted), b))
    if isinstance(A, StoredMatrix):
        Counted.operations -= A.entries.size  # least squares need not multiply by these ones
    with np.errstate(all="ignore"):
        points = list(islice(loop(A, b, x, p, Options(**options)), iterations))
    return np.asarray(points[-1].x if points else x), Counted.operations


def _flops(t: Array, b: Array, degree: int, p: float, iterations: int, **how: Any) -> int:
    A = StoredMatrix(polyvander(t, degree).view(Counted))
    return _counted_run(A, b, p, iterations, **how)[1]
