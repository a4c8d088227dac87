"""The one loop behind every method, and one run of it, which is steps 2 to 6 of the default."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field
from itertools import count, islice
from typing import Any, NamedTuple

import numpy as np

from ipmlib.checks import LimitError
from ipmlib.linear import newton
from ipmlib.linear.model import Errors, LinearProgram, Solution, admissible, errors
from ipmlib.linear.newton import Blocked, Direction, Newton, NormalEquations, Point, least_work
from ipmlib.linear.rules import Rules
from ipmlib.linear.standard import DualForm, Presolved, StandardForm
from ipmlib.result import Array, History, Status

_COST_RATIOS = [1, 12, 40, 150, 500]  # each one that a factorisation exceeds buys a corrector
_PATIENCE = 25  # iterations allowed without a tenth off the merit
_DIVERGENCE = 1e6  # growth of the merit over its least value
_CHECKS = 4  # converged iterates that may fail the check against the original model
_ONWARD = 8  # iterates on offer after a run has ended
_NEGLIGIBLE = 3e5  # operations in an iteration, below which the choice of form saves nothing


@dataclass(frozen=True)
class Variant:
    """What an iteration does after the affine-scaling direction."""

    corrector: bool = True  # Mehrotra's, Algorithms 3 and 4
    centrality: bool = False  # Gondzio's correctors
    window: range = range(0)  # the iterations that are continued, Algorithms 5 and 6
    direction: newton.ContinuedDirection = newton.projected_direction  # that of their second step
    guarded: bool = False  # keep a continued step only if it passes the acceptance test
    tau: float | None = None  # a fixed τ in (1.40), in place of Mehrotra's rule
    damping: float = 1e-12  # added to D⁻¹ for free variables: steadier, but they move more slowly
    rules: Rules = field(default_factory=Rules)


def iterates(
    form: StandardForm, normal: NormalEquations, variant: Variant, tol: float
) -> Iterator[tuple[Point, dict[str, Any]]]:
    """Each iterate and its record. Unless the rules have a stop, the caller decides when to."""
    rules = variant.rules
    point = rules.start(form, normal)
    stop = rules.stop(point, tol) if rules.stop else None
    correctors = int(np.searchsorted(_COST_RATIOS, normal.cost_ratio)) if variant.centrality else 0
    correctors += rules.more_correctors
    for k in count(1):
        solves = normal.solves
        system = Newton(point, normal, variant.damping if rules.steadied else None)  # factorises
        direction = system.direction(-point.products)  # the predictor, (1.20)
        if variant.corrector:
            mu = point.centring(direction, rules.most_centring, rules.exponent)
            target = mu - point.products - direction.primal * direction.dual  # (1.39)
            direction = system.direction(target)  # (1.38)
            direction = _centred(system, direction, target, mu, correctors, rules)
        if rules.steadied:
            direction = system.refined(direction, tol)
        primal_step, dual_step = rules.steps(point, direction, variant.tau)
        before, point = point, point.moved(direction, primal_step, dual_step)
        record: dict[str, Any] = {"primal_step": primal_step, "dual_step": dual_step}
        record["continued_step"] = 0.0
        if k in variant.window:
            (_, i), (_, j) = before.blocking(direction, rules.horizon)  # (2.4)
            step = Blocked(point, normal, direction, i, j)
            point, record["continued_step"] = _continued(step, variant)

        point = rules.tightened(point)
        record["solves"] = normal.solves - solves
        if stop:
            record["ending"] = stop(point)
        yield point, record


def _continued(step: Blocked, variant: Variant) -> tuple[Point, float]:
    """The point after the continued step, and that step's one length (2.99); 0 if there is none."""
    point = step.point
    try:
        proposed = variant.direction(step)
    except np.linalg.LinAlgError as error:  # which callers would take for a failed factorisation
        raise ValueError(f"the continued direction raised {error!r}") from error
    if proposed is None:
        return point, 0.0
    shapes = [part.shape for part in step.last]
    if not isinstance(proposed, tuple | list) or [np.shape(part) for part in proposed] != shapes:
        raise ValueError(
            "the continued direction must be None, or three arrays with the shapes of "
            "step.point.primal, step.point.y and step.point.dual"
        )
    onward = Direction(*(np.asarray(part, dtype=float) for part in proposed))
    length = min(variant.rules.steps(point, onward, variant.tau))
    trial = point.moved(onward, length, length)
    if variant.guarded:  # complementarity must fall, and no residual outgrow the worst error
        acceptable = trial.gamma < point.gamma and max(trial.errors[:2]) <= max(point.errors)
        return (trial, length) if acceptable else (point, 0.0)
    return trial, length


def _centred(
    system: Newton, direction: Direction, target: Array, mu: float, most: int, rules: Rules
) -> Direction:
    """Gondzio's correctors: aim at a longer step, and pull outlying products back toward μ."""
    point, low, high = system.point, rules.box[0] * mu, rules.box[1] * mu
    steps = point.steps(direction) if most else (1.0, 1.0)
    for _ in range(most):
        if min(steps) > 0.9:
            break
        aims = (min(1.0, rules.reach * step + 0.3) for step in steps)
        products = point.products_after(direction, *aims)
        target = target + np.maximum(products.clip(low, high) - products, -high)
        trial = system.direction(target)
        longer = point.steps(trial)
        if sum(longer) < 1.01 * sum(steps) or min(longer) < 0.9 * min(steps):
            break
        direction, steps = trial, longer
    return direction


class Attempt(NamedTuple):
    """How a run ended. ``INFEASIBLE`` without a certificate is only presolve's word."""

    status: Status
    solution: Solution | None = None
    onward: Iterable[Solution] = ()  # the next few iterates, made on demand and not recorded
    certificate: Array | None = None


def attempt(
    model: LinearProgram,
    variant: Variant,
    history: History,
    *,
    tol: float,
    maxiter: int,
    deadline: float = np.inf,
    presolve: bool = True,
    reshape: bool = False,
    equations: Callable[..., NormalEquations] = NormalEquations,
    accept: Callable[[Solution], bool] | None = None,
    objective: Callable[[float], float] = float,
    x_unit: Array | float = 1.0,
) -> Attempt:
    """Minimise until ``history`` holds ``maxiter`` records, or the clock reaches ``deadline``.

    ``reshape`` presolves with more rules, and iterates on the dual where that is cheaper.
    ``accept`` checks a converged point, and ``objective`` and ``x_unit`` word the records.
    """
    seconds = max(0, deadline - time.monotonic())
    presolved = Presolved(model, presolve, reshape, time_limit=seconds)  # step 2
    if time.monotonic() >= deadline:
        return Attempt(Status.ITERATION_LIMIT)
    if presolved.model is None:
        return Attempt(Status.INFEASIBLE if presolved.infeasible else Status.STALLED)
    dual = _cheaper_dual(presolved.model) if reshape else None  # step 3
    form = dual[0] if dual else variant.rules.form(presolved.model)
    optimal = accept or (lambda solution: errors(model, solution)[0].within(tol))

    def restored(point: Point) -> Solution:
        solution = form.solution(point.x, point.y, point.z, point.w)
        return admissible(model, *presolved.restore(solution))

    if not len(form.c):  # every variable is fixed
        solution = restored(Point(form, form.c, np.zeros(len(form.b)), form.c))
        return Attempt(Status.OPTIMAL if optimal(solution) else Status.STALLED, solution)

    steps = _sound(iterates(form, dual[1] if dual else equations(form.A), variant, tol), deadline)
    onward = (restored(point) for point, _ in islice(steps, _ONWARD))
    published, best, mark, waited, rejected = bool(variant.rules.stop), None, np.inf, 0, 0
    for point, record in islice(steps, max(0, maxiter - len(history.records))):  # steps 4 and 5
        ending = record.pop("ending", None)  # a published stop replaces ours
        converged = ending == Status.OPTIMAL if published else max(point.errors) <= tol
        record |= dict(zip(Errors._fields, point.errors, strict=True))
        record = dual[0].worded(record, point.y) if dual else record | {"fun": point.objective}
        record["fun"] = objective(record["fun"])
        interrupted = history.add(lambda: x_unit * restored(point).x, **record)  # noqa: B023
        if converged and optimal(solution := restored(point)):  # step 6
            return Attempt(Status.OPTIMAL, solution, onward)
        if interrupted or ending is not None:
            status = Status.STOPPED_EARLY if converged else Status.STALLED
            return Attempt(Status.INTERRUPTED if interrupted else status, restored(point), onward)
        best, rejected = min(best or point, point, key=lambda p: p.merit), rejected + converged
        mark, waited = (point.merit, 0) if point.merit < 0.9 * mark else (mark, waited + 1)
        diverged = point.merit > _DIVERGENCE * max(best.merit, 0.01)
        if not published and (diverged or waited >= _PATIENCE or rejected >= _CHECKS):
            break
    spent = len(history.records) >= maxiter or time.monotonic() >= deadline
    status = Status.ITERATION_LIMIT if spent else Status.STALLED
    return Attempt(status, restored(best) if best else None, onward)


def _cheaper_dual(model: LinearProgram) -> tuple[DualForm, NormalEquations] | None:
    """The dual's form and equations, if an iteration costs less there."""
    A, lengths = model.A, np.diff(model.A.indptr)
    if not (m := A.shape[0]) or (work := least_work(lengths, m)) < _NEGLIGIBLE:
        return None
    # Penalties are variables in [0, ∞) that ease one row at a price: at most one for each side.
    priced = (model.c > 0) & (model.lower == 0) & np.isinf(model.upper)
    at = A.indptr[found := np.flatnonzero(priced & (lengths == 1))]
    penalties = found[np.unique(2 * A.indices[at] + (A.data[at] > 0), return_index=True)[1]]
    n = A.shape[1] - len(penalties)
    widths = np.bincount(np.delete(A.indices, A.indptr[penalties]), minlength=m)
    if not n or work < (1 if m > n else 4) * least_work(widths, n):
        return None
    # If the smaller and sparser of the two is too large to factor, ordering the other is wasted.
    with nullcontext() if m > n else suppress(LimitError):
        form = DualForm(model, penalties)
        normal = NormalEquations(form.A) if len(form.c) else None
        if normal and (m > n or normal.cholesky.flops < work):  # a wide model's dual may fill badly
            return form, normal
    return None


def _sound(steps: Iterator[Any], deadline: float) -> Iterator[tuple[Point, dict[str, Any]]]:
    """The iterates, until one breaks down or the time is up."""
    with suppress(np.linalg.LinAlgError):
        while time.monotonic() < deadline and np.isfinite((step := next(steps))[0].merit):
            yield step
