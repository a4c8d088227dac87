"""Fits in the p-norm and of quantiles, beside least squares, R's quantreg and Python's peers."""

import shutil
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cache, partial
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from harness import OURS, Job, Timed
from numpy.polynomial.polynomial import polyval, polyvander
from scipy import linalg, optimize

from ipmlib import pnorm_fit, pnorm_polyfit
from ipmlib.problems.regression import noisy_polynomial
from ipmlib.result import Array

LEAST_SQUARES = "numpy.linalg.lstsq"
_ACCURACY = 2e-9  # the solvers' 1e-9, and as much again for the check's own bound
_POWERS = (1, 1.001, 1.01, 1.1, 1.5, 2, 3, 5, 8, 10, 25, 30, 100, 1000, np.inf)
_EXTREMES = (1e-6, 0.001, 0.99, 0.9999, 1 - 1e-6)
_SHAPES = (
    (3000, 4),
    (4000, 15),
    (20_000, 8),
    (30_000, 40),
    (100_000, 20),
    (800_000, 4),
    (800_000, 40),
)
_NOISES: dict[str, Callable[[np.random.Generator, int], Array]] = {
    "Gaussian": lambda random, count: random.standard_normal(count),
    "Student t (3)": lambda random, count: random.standard_t(3, count),
    "Cauchy": lambda random, count: random.standard_cauchy(count),
}


def jobs() -> Iterator[Job]:
    yield from _quantreg_jobs()
    yield from _hard_jobs()
    for degree, powers in ((2, _POWERS), (8, (1, 1.01, 1.5, 10, 1000, np.inf))):
        for noise in _NOISES:
            t, b = _points(150_000, degree, noise)
            group = f"pnorm_polyfit, 150,000 points, degree {degree}, {noise} noise"
            for p in powers:
                yield _job(group, f"p = {p:g}", t, b, degree, p)
    t, b = _points(150_000, 2, "Student t (3)")
    for quantile in (0.5, 0.9, 0.999):
        group, peers = "Quantiles, 150,000 points, degree 2", {"statsmodels QuantReg": _statsmodels}
        yield _job(group, f"quantile = {quantile}", t, b, 2, 1, quantile, peers)
    t, b = noisy_polynomial(150_000, 2)
    for p in (1.1, 1.5, 3):
        group = "pnorm_polyfit beside BFGS, 150,000 points, degree 2"
        yield _job(group, f"p = {p:g}", t, b, 2, p, peers={"scipy BFGS": _bfgs})
    t, b = noisy_polynomial(10_000, 2)
    for p in (1, 1.5, np.inf):
        group = "pnorm_polyfit beside CVXPY, 10,000 points, degree 2"
        yield _job(group, f"p = {p:g}", t, b, 2, p, peers={"CVXPY": _cvxpy})
    yield from _dense_jobs()
    for p in (1, 1.5, np.inf):
        for points in (150_000, 1_500_000, 5_000_000):
            t, b = noisy_polynomial(points, 8)
            ours = {OURS: partial(_ours, t, b, 8, p)}
            judge = _judge(polyvander(t, 8), b, p, partial(_ours, t, b, 8, p))
            yield Job(
                f"pnorm_polyfit, degree 8, p = {p}", f"{points:,} points", ours, judge, size=points
            )


def _points(count: int, degree: int, noise: str) -> tuple[Array, Array]:
    random, t = np.random.default_rng(0), np.linspace(0, 1, count)
    return t, polyval(t, random.standard_normal(degree + 1)) + 0.1 * _NOISES[noise](random, count)


def _job(
    group: str,
    name: str,
    t: Array,
    b: Array,
    degree: int,
    p: float,
    quantile: float | None = None,
    peers: Mapping[str, Callable[[Array, Array, float], Array]] | None = None,
    weights: Array | None = None,
) -> Job:
    """A peer takes A, b, and the quantile if there is one or else p."""
    ours = partial(_ours, t, b, degree, p, quantile=quantile, weights=weights)
    A = polyvander(t, degree)
    if weights is not None:
        scales = weights if p == np.inf else weights ** (1 / p)
        A, b = A * scales[:, None], b * scales
    others = {peer: partial(f, A, b, quantile or p) for peer, f in (peers or {}).items()}
    yardsticks = {LEAST_SQUARES: partial(np.linalg.lstsq, A, b)}
    return Job(
        group, name, {OURS: ours, **others}, _judge(A, b, p, ours, quantile or 0.5), yardsticks
    )


def _hard_jobs() -> Iterator[Job]:
    for noise in _NOISES:
        t, b = _points(150_000, 2, noise)
        weights = 10 ** np.random.default_rng(1).uniform(-3, 3, len(t))
        group = "Extreme quantiles, 150,000 points, degree 2"
        for quantile in _EXTREMES:
            yield _job(group, f"{noise}, quantile = {quantile:g}", t, b, 2, 1, quantile)
        group = "Weights over six decades, 150,000 points, degree 2"
        for p in (1, 1.01, 1.5, 8, np.inf):
            yield _job(group, f"{noise}, p = {p:g}", t, b, 2, p, weights=weights)
        for quantile in (0.9, 1e-6):
            name = f"{noise}, quantile = {quantile:g}"
            yield _job(group, name, t, b, 2, 1, quantile, weights=weights)
    t, b = _points(150_000, 2, "Student t (3)")
    for decades in (2, 6):
        group, weights = "Weights that rise with t, 150,000 points, degree 2", 10 ** (decades * t)
        for p, quantile in ((1, None), (1.5, None), (1, 0.9)):
            name = f"{decades} decades, " + (f"quantile = {quantile}" if quantile else f"p = {p}")
            yield _job(group, name, t, b, 2, p, quantile, weights=weights)
    for points in (15_000, 150_000, 1_500_000):
        t, b = _points(points, 2, "Student t (3)")
        job = _job("pnorm_polyfit, degree 2, quantile 0.99", f"{points:,} points", t, b, 2, 1, 0.99)
        yield replace(job, size=points)


def _quantreg_jobs() -> Iterator[Job]:
    """Only methods that can be the fastest at a size are run: br is quadratic in the rows."""
    if not shutil.which("Rscript"):
        print("Skipping the jobs beside quantreg: Rscript is not on PATH.", file=sys.stderr)
        return
    command = ["Rscript", str(Path(__file__).with_name("quantreg.R"))]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as R:
        if not (R.stdout and R.stdout.readline()):
            print("Skipping the jobs beside quantreg: R could not load it.", file=sys.stderr)
            return

        def job(group: str, name: str, A: Array, b: Array, quantile: float, *methods: str) -> Job:
            def ours(**options: Any) -> Array:
                return pnorm_fit(A, b, quantile=quantile, **options).x

            peers = {f"quantreg {m}": partial(_quantreg, R, m, A, b, quantile) for m in methods}
            name = f"{name}, quantile = {quantile}"
            return Job(group, name, {OURS: ours, **peers}, _judge(A, b, 1, ours, quantile))

        random = np.random.default_rng(0)
        for (rows, columns), (noise, quantile) in zip(
            sorted(2 * _SHAPES),
            cycle([("heavy-tailed", 0.5), ("uneven", 0.9), ("heavy-tailed", 0.1), ("uneven", 0.5)]),
        ):
            A = np.c_[np.ones(rows), random.standard_normal((rows, columns - 1))]
            spread = np.exp(A[:, 1] / 2) * random.standard_normal(rows)
            b = A.sum(axis=1) + (spread if noise == "uneven" else random.standard_t(2, rows))
            methods = ("pfn", "fnb", "br")[: 1 + (rows <= 30_000) + (rows < 5000)]
            name = f"{rows:,} × {columns}, {noise}"
            yield job("pnorm_fit beside R's quantreg", name, A, b, quantile, *methods)
        income = random.lognormal(6.8, 0.45, 235)  # shaped like Engel's households
        spending = 100 + income * (0.55 + 0.1 * random.standard_normal(235))
        for quantile in (0.1, 0.25, 0.5, 0.75, 0.9):
            draw = random.integers(235, size=235)
            A, b = np.c_[np.ones(235), income[draw]], spending[draw]
            yield job("pnorm_fit on bootstrap samples", "235 × 2", A, b, quantile, "br")


def _quantreg(R: Any, method: str, A: Array, b: Array, quantile: float) -> Timed:
    """R reads the data before it starts its clock."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data"
        np.vstack([A.T, b]).tofile(path)
        print(method, quantile, *A.shape, path, sep="\t", file=R.stdin, flush=True)
        seconds, *x = map(float, R.stdout.readline().split())
    return Timed(seconds, np.array(x))


def _dense_jobs() -> Iterator[Job]:
    random = np.random.default_rng(0)
    A = random.standard_normal((50_000, 20))
    b = A.sum(axis=1) + random.standard_t(3, len(A))

    def ours(p: float, **options: Any) -> Array:
        return pnorm_fit(A, b, p, **options).x

    for p in (1, 1.5, 10, 1000, np.inf):
        yield Job(
            "pnorm_fit, dense 50,000 × 20, Student t (3) noise",
            f"p = {p:g}",
            {OURS: partial(ours, p)},
            _judge(A, b, p, partial(ours, p)),
            {LEAST_SQUARES: partial(np.linalg.lstsq, A, b)},
        )


def _ours(t: Array, b: Array, degree: int, p: float, **options: Any) -> Array:
    return pnorm_polyfit(t, b, degree, p, **options).x


def _bfgs(A: Array, b: Array, p: float) -> Array:
    def value_and_gradient(x: Array) -> tuple[float, Array]:
        r = A @ x - b
        g = np.copysign(abs(r) ** (p - 1), r)
        return g @ r / len(b), p * (g @ A) / len(b)

    start = np.linalg.lstsq(A, b)[0]
    return optimize.minimize(value_and_gradient, start, jac=True, options={"gtol": 1e-6}).x


def _statsmodels(A: Array, b: Array, quantile: float) -> Array:
    from statsmodels.regression.quantile_regression import QuantReg

    with warnings.catch_warnings(action="ignore"):
        return QuantReg(b, A).fit(quantile, p_tol=1e-8).params  # its default misses the accuracy


def _cvxpy(A: Array, b: Array, p: float) -> Array:
    import cvxpy

    x = cvxpy.Variable(A.shape[1])
    with warnings.catch_warnings(action="ignore"):
        try:
            cvxpy.Problem(cvxpy.Minimize(cvxpy.pnorm(b - A @ x, p))).solve(cvxpy.CLARABEL)
        except cvxpy.SolverError:
            return np.full(A.shape[1], np.nan)
    return x.value


def _judge(
    A: Array, b: Array, p: float, fit: Callable[..., Array], quantile: float = 0.5
) -> Callable[[Array], bool]:
    bound = cache(lambda: _dual_bound(A, b - A @ fit(tol=1e-12), p, quantile))
    allowed = 1 + _ACCURACY / (1 if p == np.inf else p)

    def accurate(x: Array) -> bool:
        r = b - A @ x
        return bool(_norm(2 * np.maximum(quantile * r, (quantile - 1) * r), p) <= allowed * bound())

    return accurate


def _norm(r: Array, p: float) -> float:
    return float(abs(r).max() * np.linalg.norm(r / abs(r).max(), p))


def _dual_bound(A: Array, r: Array, p: float, quantile: float) -> float:
    """Hölder's bound for a w with Aᵀw = 0. A fit suggests w, but the bound does not trust it."""
    Q, unit = linalg.qr(A, mode="economic")[0] * len(r) ** 0.5, abs(r).max()
    w = np.zeros(len(r))
    if p == 1:  # the smallest residuals say least about their multipliers, so an LP finds those
        near, sides = np.argsort(abs(r))[:500], (2 * quantile - 2, 2 * quantile)
        w = np.where(r > 0, sides[1], sides[0]).astype(float)
        w[near] = 0
        w[near] = optimize.linprog(-1e6 * r[near], A_eq=Q[near].T, b_eq=-w @ Q, bounds=sides).x
    elif p == np.inf:  # only the largest have any
        far = np.argpartition(abs(r), -500)[-500:]
        rows = np.vstack([Q[far].T * np.sign(r[far]), np.ones(500)])
        slack = 1e6 * (1 - abs(r[far]) / unit)
        w[far] = np.sign(r[far]) * optimize.linprog(slack, A_eq=rows, b_eq=np.eye(len(rows))[-1]).x
    else:  # the gradient after one step of Newton's method
        curvature = np.maximum(abs(r) / unit, 1e-16) ** (p - 2)
        w, weighted = curvature * r, Q.T * curvature
        w -= np.linalg.lstsq(weighted @ Q, w @ Q)[0] @ weighted
    w -= Q @ (w @ Q) / len(r)
    if p == 1:
        return float(w @ r / max(w.max() / sides[1], w.min() / sides[0]))
    return float(w @ r) / _norm(w, 1 + 1 / (p - 1))
