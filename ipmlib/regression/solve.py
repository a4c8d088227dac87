"""The two public functions: they check the arguments and choose a method and a basis."""

import datetime
import math
from collections.abc import Mapping
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from ipmlib import checks
from ipmlib.regression import barrier, designs, primal_dual, published
from ipmlib.regression.default import DefaultFit
from ipmlib.regression.loss import Loss, read_loss
from ipmlib.regression.published import Direction, Limits, Method, Options, run_published
from ipmlib.result import Array, Callback, History, Status

_OLD = ("eps", "eps1", "mu", "beta")
_BARRIER = (*_OLD, "step_fraction", "measure_mu")
_NEW = ("eps", "eps1", "mu", "sigma", "mu_factor", "first_test")
_barrier_corrector = partial(barrier.barrier_iterates, direction=barrier.predictor_corrector)
_new = partial(primal_dual.primal_dual_iterates, new=True)
_old = partial(primal_dual.primal_dual_iterates, new=False)
_old_corrector = partial(primal_dual.predictor_corrector, new=False)
PUBLISHED: dict[str, tuple[Method, tuple[str, ...]]] = {
    "barrier": (partial(barrier.barrier_iterates, direction=barrier.newton), _BARRIER),
    "barrier_predictor_corrector": (_barrier_corrector, _BARRIER),
    "gncs": (published.gncs_iterates, ("eps", "eps1", "gamma", "tau", "beta_f")),
    "primal_dual": (partial(_new, direction=primal_dual.newton), _NEW),
    "primal_dual_old": (partial(_old, direction=primal_dual.newton), _OLD),
    "predictor_corrector": (partial(_new, direction=primal_dual.predictor_corrector), _NEW),
    "predictor_corrector_old": (partial(_old, direction=_old_corrector), _OLD),
}
_FEW_POINTS = 1000  # with fewer, moments would never repay the compiling of their kernels
_WORST_GRAM_CONDITION = 1e5  # beyond it, moments lose digits that a gap of 1e-9 needs


@checks.known_options
def pnorm_fit(
    A: Any,
    b: ArrayLike,
    p: float | None = None,
    *,
    weights: ArrayLike | None = None,
    quantile: float | None = None,
    method: str = "auto",
    tol: float = 1e-9,
    maxiter: int = 200,
    callback: Callback | None = None,
    options: Mapping[str, float] | None = None,
    direction: Direction | None = None,
) -> OptimizeResult:
    """Minimise Σ|b − Ax|^p, or max|b − Ax| for p = inf.

    Parameters
    ----------
    A : (m, n) array or sparse matrix
        The default method takes any shape, rank and scaling of the columns, and issues an
        ``OptimizeWarning`` if it treats some as dependent. An operator is stored as a matrix.
    b : (m,) array
        Rows are paired by position. pandas labels that disagree give an ``OptimizeWarning``.
    p : float
        From 1 to ``inf``. The published methods need a finite p, and were designed for p ≤ 2.
    weights : (m,) array, optional
        Minimise Σw|r|^p, or max w|r|, where r = b − Ax. Rows of weight zero are left out.
    quantile : float, optional
        A τ in (0, 1), for a fit with that share of the points below it. Then p is 1 and may be left
        out. Positive residuals count 2τ times and negative ones 2(1 − τ), so 0.5 changes nothing.
    method : str
        ``"auto"`` is the dependable default. The published methods, early stops included, are
        ``"barrier"``, ``"barrier_predictor_corrector"`` and ``"gncs"`` (2004), and
        ``"primal_dual"``, ``"predictor_corrector"``, ``"primal_dual_old"`` and
        ``"predictor_corrector_old"`` (2011). They need independent columns, and take neither
        weights nor a quantile.
    tol : float
        The relative duality gap that counts as success. The default method stops there.
    maxiter : int
        The most iterations to take.
    callback : callable, optional
        Called with each iteration's record and ``x``. It may raise ``StopIteration``.
    options : dict, optional
        Constants of the published methods, such as the stopping tolerances ``eps`` (1e-10) and
        ``eps1`` (1e-8), and the first barrier parameter ``mu`` (1e-3). docs/regression.md lists
        each method's, and an unknown name raises an error that does too.
    direction : callable, optional
        Replaces the direction of a published method other than GNCS. It receives Newton's system
        at the iterate, and returns dx, dy, du and dv, and in the 2011 methods also dzu and dzv.
        ``system.right`` holds the right sides for μ = 0, ``system.solve(*sides)`` solves for any,
        and ``system.step(changes)`` is the step length along a direction. It also has ``mu``,
        ``u``, ``v``, and the derivatives ``g`` and ``G`` of (u + v)^p; the 2004 system has ``y``,
        and the 2011 one ``zu``, ``zv`` and ``p``.

    Returns
    -------
    OptimizeResult
        ``x``; ``fun``, the objective; ``norm``, the p-norm of the residual, which stays in range
        when ``fun`` cannot; ``gap``, a proved bound on (fun − minimum) / fun that excuses only the
        rounding error of b − Ax; ``rank``, the number of independent columns; ``success``,
        ``status``, ``message``, ``nit`` and ``history``.
    """
    _warn_of_labels(A=A, b=b, weights=weights)
    if hasattr(A, "matvec"):
        checks.within_limit("Storing the operator A", 16 * math.prod(A.shape))
        units = (np.eye(1, A.shape[1], j)[0] for j in range(A.shape[1]))
        A = np.column_stack([np.array(A.matvec(unit)) for unit in units])
    A = checks.matrix("A", A)
    b = checks.vector("b", b, A.shape[0])
    loss = read_loss(p, quantile, weights, len(b))
    constants, limits = _settings(loss, method, tol, maxiter, callback, options, direction)
    with np.errstate(all="ignore"):
        if method != "auto":
            loop = published_loop(method, direction)
            result = run_published(loop, designs.StoredMatrix(A), b, loss.p, constants, limits)
            return OptimizeResult(result, rank=A.shape[1])
        if loss.scales is not None:
            A, b = designs.scaled_rows(A[loss.kept], loss.scales), loss.scales * b[loss.kept]
        operations = (A.__matmul__, lambda x: abs(A) @ abs(x), np.copy)
        for design in designs.designs_for(A, loss.scales):
            result = DefaultFit(design, *operations, b, loss, *limits).run()
            if result.status != Status.STALLED:
                break
    if result.rank is None or result.rank < min(A.shape):
        doubt = f"Columns of A were treated as dependent (rank={result.rank}). If they are only"
        doubt += " nearly so, a better fit may exist: centre them, or use pnorm_polyfit."
        result.message += f" {doubt}"
        checks.warn(doubt)
    return result


@checks.known_options
def pnorm_polyfit(
    t: ArrayLike,
    b: ArrayLike,
    degree: int,
    p: float | None = None,
    *,
    weights: ArrayLike | None = None,
    quantile: float | None = None,
    method: str = "auto",
    tol: float = 1e-9,
    maxiter: int = 200,
    callback: Callback | None = None,
    options: Mapping[str, float] | None = None,
    direction: Direction | None = None,
) -> OptimizeResult:
    """Fit a polynomial of the given degree to the points (t, b) in the p-norm.

    No Vandermonde matrix is stored, and an iteration costs O(points × degree). Only where t is
    too clustered for that to be accurate does the default factorise a stored matrix instead.
    Dates in t become days since 1970-01-01 UTC, as in ``read_series``, and ``polynomial`` then
    takes both dates and days.
    The other arguments and the result's fields are those of ``pnorm_fit``, and:

    - ``polynomial`` is the fit, as a callable ``numpy.polynomial`` series in t;
    - ``x`` holds its coefficients of 1, t, t², … They lose accuracy when t lies far from zero or
      the degree is high, so evaluate ``polynomial`` instead.
    """
    _warn_of_labels(t=t, b=b, weights=weights)
    days = _in_days(t)
    dated, t = days is not t, checks.vector("t", days)
    b = checks.vector("b", b, len(t))
    degree = checks.integer("degree", degree)
    loss = read_loss(p, quantile, weights, len(b))
    constants, limits = _settings(loss, method, tol, maxiter, callback, options, direction)
    if loss.scales is not None:
        t, b = t[loss.kept], loss.scales * b[loss.kept]
    # A few points usually settle this, without sorting them all.
    if all(len(np.unique(part)) <= degree for part in (t[: 4 * degree + 4], t[::97], t)):
        counts = f"{len(np.unique(t))}, where {degree + 1} are needed"
        points = "distinct points" if weights is None else "distinct points of positive weight"
        raise ValueError(f"t has too few {points} for degree {degree}: {counts}")
    checks.within_limit("The normal matrix of this degree", 48 * (degree + 1) ** 2)
    with np.errstate(all="ignore"):
        if method == "auto":
            result = _default_polyfit(t, b, degree, loss, limits)
        else:
            loop, powers = published_loop(method, direction), designs.PolynomialMatrix(t, degree)
            result = run_published(loop, powers, b, loss.p, constants, limits)
            result.update(polynomial=Polynomial(result.x), rank=degree + 1)
    if dated:
        kind = DatedChebyshev if method == "auto" else DatedPolynomial
        result.polynomial = kind(result.polynomial.coef, result.polynomial.domain)
    return result


def published_loop(method: str, direction: Direction | None = None) -> Method:
    """A published method's iterates, along its own direction or the given one."""
    loop: Any = PUBLISHED[method][0]
    checked = partial(published.checked_direction, direction) if direction else None
    return partial(loop, direction=checked) if checked else loop


def _warn_of_labels(**arguments: Any) -> None:
    """pandas pairs rows by label, so its users may not expect them to be paired by position."""
    indexes = [(name, getattr(value, "index", None)) for name, value in arguments.items()]
    labelled: list[Any] = [pair for pair in indexes if hasattr(pair[1], "equals")]
    for (first, these), (second, those) in pairwise(labelled):
        if len(these) != len(those) or these.equals(those):
            continue
        for row, (this, that) in enumerate(zip(these, those, strict=True)):
            if (this == that) is not True and repr(this) != repr(that):  # a label may be NaN
                checks.warn(
                    f"The labels of {first} and {second} disagree: row {row} is {this!r} in "
                    f"{first}, but {that!r} in {second}. Rows are paired by position. Align them "
                    f"with {second}.loc[{first}.index], or pass {second}.to_numpy() to keep this."
                )
                break


def _settings(
    loss: Loss, method: Any, tol: Any, maxiter: Any, callback: Any, options: Any, direction: Any
) -> tuple[Options, Limits]:
    if not (isinstance(method, str) and method == "auto"):
        checks.choice("method", method, ["auto", *PUBLISHED])
        if loss.p == math.inf:
            raise ValueError(f"p must be finite for method {method!r}; 'auto' takes p = inf")
        if loss.scales is not None or loss.quantile != 0.5:
            raise ValueError(f"method {method!r} takes neither weights nor a quantile; 'auto' does")
    if direction is not None and not callable(direction):
        raise ValueError(f"direction must be callable or None, not {type(direction).__name__}")
    if direction is not None and method in ("auto", "gncs"):
        raise ValueError(f"method {method!r} takes no direction; the papers' other methods do")
    constants = Options.read(options, () if method == "auto" else PUBLISHED[method][1])
    tol = checks.number("tol", tol, 0, 1, strict=True)
    return constants, (tol, checks.integer("maxiter", maxiter, 1), History(callback))


def _default_polyfit(t: Array, b: Array, degree: int, loss: Loss, limits: Limits) -> OptimizeResult:
    low, high = float(t.min()), float(t.max())
    if low == high:
        low, high = min(low, -1.0), max(high, 1.0)
    if not 1e-300 < high - low < math.inf:
        raise ValueError("t spans a range too wide or too narrow for double precision")
    centre, radius = low / 2 + high / 2, high / 2 - low / 2
    basis = designs.PolynomialMatrix((t - centre) * (1 / radius), degree, True, loss.scales)
    design = designs.Design(basis)
    fitted: designs.Solve = basis.times
    if len(t) < _FEW_POINTS or not np.linalg.cond(design.gram) < _WORST_GRAM_CONDITION:
        checks.within_limit("The matrix for such t or weights", 32 * len(t) * (degree + 1))
        A = basis.block(slice(None))
        design, fitted = designs.OrthonormalDesign(A, loss.scales), A.dot
    powers = partial(_in_powers, centre=centre, radius=radius)
    operations = (fitted, lambda x: abs(x).sum() * loss.factors, powers)
    fit = DefaultFit(design, *operations, b, loss, *limits)
    result = fit.run()
    result.polynomial = _series(fit.solution, low, high)
    exact = 1e-13 * len(b) ** (1 / loss.p) * abs(b).max() * loss.unit
    if design.columns <= degree and result.norm > exact:
        # The bound covers only the polynomials that double precision can tell apart on this t.
        result.update(success=False, status=int(Status.STALLED), gap=1.0)
        result.message = (
            f"The degree is too high for this t: only {design.columns} of the "
            f"{degree + 1} coefficients can be determined in double precision."
        )
    return result


def _series(coefficients: Array, low: float, high: float) -> Chebyshev:
    """numpy maps t as offset + scale·t, which far from zero is exact only for a binary scale."""
    centre, radius = low / 2 + high / 2, high / 2 - low / 2
    if abs(centre) < 10 * radius * 3.0 ** min(len(coefficients), 100):  # the change would cost more
        return Chebyshev(coefficients, domain=(low, high))
    binary = float(designs.binary_scale(1.4 * radius))
    middle = round(16 * centre / binary) * binary / 16
    s = Chebyshev([(middle - centre) / radius, binary / radius])
    return Chebyshev(Chebyshev(coefficients)(s).coef, domain=(middle - binary, middle + binary))


def _in_powers(coefficients: Array, centre: float, radius: float) -> Array:
    """Clenshaw's recurrence on polynomials; numpy's ``convert`` takes longer than a small fit."""
    near, far = np.zeros(len(coefficients)), np.zeros(len(coefficients))
    for k in reversed(range(len(coefficients))):
        times_s = (np.concatenate(([0.0], near[:-1])) - centre * near) / radius
        near, far = (2 if k else 1) * times_s - far, near
        near[0] += coefficients[k]
    return near


def _in_days(t: Any) -> Any:
    """numpy's, Python's and pandas's dates and durations as days. Anything else is t itself."""
    try:
        array = np.asanyarray(t)
        items = array.ravel() if array.dtype == object else []
        if len(items) and all(isinstance(item, datetime.timedelta) for item in items):
            array = array.astype("timedelta64[us]")
        elif len(items) and all(hasattr(item, "year") for item in items):
            moments = [getattr(item, "start_time", item) for item in items]  # a Period
            utc = [m.astimezone(datetime.UTC) if getattr(m, "tzinfo", 0) else m for m in moments]
            texts = [moment.isoformat().removesuffix("+00:00") for moment in utc]
            array = np.array(texts, "datetime64[us]").reshape(array.shape)
    except ValueError:
        return t  # for the check of vectors to name the fault
    if array.dtype.kind == "M":
        array = array - np.datetime64("1970-01-01")
    return array / np.timedelta64(1, "D") if array.dtype.kind == "m" else t


class _TakesDates:
    def __call__(self, t: Any) -> Any:
        return super().__call__(_in_days(t))  # type: ignore[misc]

    @classmethod
    def __subclasshook__(cls, other: type) -> Any:
        """numpy combines a series only with instances of its class, which plain ones must be."""
        return other is cls.__bases__[-1] or NotImplemented


class DatedChebyshev(_TakesDates, Chebyshev):
    """A Chebyshev series in days, which takes dates too."""


class DatedPolynomial(_TakesDates, Polynomial):
    """A power series in days, which takes dates too."""
