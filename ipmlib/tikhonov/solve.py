"""``tikhonov_l1``: check the arguments, and run a method at one τ or along a path."""

from contextlib import suppress
from dataclasses import replace
from time import monotonic
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult
from scipy.sparse.linalg import LinearOperator

from ipmlib import checks
from ipmlib.linalg.pcg import Map
from ipmlib.result import Callback, History, Status
from ipmlib.tikhonov import penalty
from ipmlib.tikhonov.default import Default
from ipmlib.tikhonov.iteration import Outcome, Solution, Task
from ipmlib.tikhonov.published import METHODS, READINGS, Preconditioner, Published


@checks.known_options
def tikhonov_l1(
    A: Any,
    b: Any,
    tau: float | str = penalty.DEFAULT,
    *,
    method: str = "auto",
    noise_norm: float | None = None,
    tol: float = 1e-8,
    maxiter: int | None = None,
    callback: Callback | None = None,
    reading: str = "simple",
    bounds: Any = None,
    time_limit: float | None = None,
    preconditioner: Preconditioner | None = None,
) -> OptimizeResult:
    """Minimise τ/2·‖x‖₂² + ‖b − A·x‖₁, with a certificate of how near the minimum is.

    Parameters
    ----------
    A : array, sparse matrix or operator, of shape (m, n)
        An operator is any object with ``shape``, ``matvec`` and ``rmatvec``.
    b : array of m numbers
    tau : float or "auto"
        The penalty τ > 0. "auto" chooses it by quasi-optimality, or by the discrepancy principle
        if ``noise_norm`` is given. A doubtful choice, or a number that plainly does not suit the
        units or the noise of A and b, draws an ``OptimizeWarning``.
    method : str
        "auto" picks interior-point or first-order steps, and their linear algebra, from the
        problem. "MPIFCC", "MPILU", "MPCFCC" and "MPCLU" are the methods of Portilho Junior (2020):
        primal-dual (MPI) or predictor-corrector (MPC), with conjugate gradients under controlled
        Cholesky (FCC) or splitting (LU). "weighted" is MPCLU with rows chosen by their weights,
        and "hybrid" starts as MPCFCC and ends as that.
    noise_norm : float, optional
        ‖noise‖₁, outliers included; about 0.8·σ·m for Gaussian noise. Only for ``tau="auto"``.
    tol : float
        The relative duality gap that counts as success.
    maxiter : int, optional
        The most iterations for one τ: by default 200 for "auto", and otherwise 100.
    callback : callable, optional
        Gets each iteration's record, with ``x``. It may raise StopIteration to stop.
    reading : "simple" or "recovered"
        How a published method settles what the thesis leaves open. "recovered" takes the start,
        the rule for σ, the pivoting and the early stop that come nearest to its tables.
    bounds : (lower, upper) or Bounds, optional
        Limits on x, for method "auto". Each is None, a number or n numbers, as in ``(0, None)``.
    time_limit : float, optional
        Seconds after which to return the best point so far, with status 1 and its gap.
    preconditioner : callable, optional
        Replaces a published method's own. At each iteration it gets the ``Equations``, with
        ``A``, ``theta`` and ``tau``, and returns a function r → (AᵀΘA + τI)⁻¹r, roughly; or None.

    Returns
    -------
    OptimizeResult
        ``x``, ``fun``, ``success``, ``status``, ``message``, ``nit`` and ``history``, and:
        ``tau``; ``dual``, a y with |y| ≤ 1; ``gap``, the distance from ``fun`` to the lower bound
        bᵀy + τ/2·‖c‖² − cᵀAᵀy, over ``fun``, where c is Aᵀy/τ moved within any bounds;
        ``linear_solver``, the one last used; ``cg_iterations``; and ``path``, with arrays ``tau``
        (rising), ``x``, ``misfit`` and ``gap`` for each τ solved.
    """
    A = _operator(A) if hasattr(A, "matvec") else checks.matrix("A", A)
    if isinstance(A, np.ndarray) and not A.flags.forc:
        A = np.ascontiguousarray(A)  # BLAS would otherwise copy it for every product
    b = checks.vector("b", b, A.shape[0])
    automatic = isinstance(tau, str)
    tau = checks.choice("tau", tau, ["auto"]) if automatic else checks.positive("tau", tau)
    checks.choice("method", method, ["auto", *METHODS])
    settings = READINGS[checks.choice("reading", reading, list(READINGS))]
    if settings and method == "auto":
        raise ValueError(f'reading={reading!r} needs a published method, such as method="MPCLU"')
    if preconditioner is not None and (method == "auto" or not callable(preconditioner)):
        raise ValueError('preconditioner must be a function, for a method such as "MPCLU"')
    tol = checks.number("tol", tol, 0, 1, strict=True)
    maxiter = None if maxiter is None else checks.integer("maxiter", maxiter)
    if noise_norm is not None:
        noise_norm = checks.positive("noise_norm", noise_norm)
        if not automatic:
            raise ValueError('noise_norm is only used to choose τ: pass tau="auto" with it')
    limits = checks.bounds(bounds, A.shape[1], pairs=False)
    box = limits if np.isfinite(limits).any() else None
    if box is not None and method != "auto":
        raise ValueError(f'bounds need method="auto": the published {method!r} has none')
    allowed = np.inf if time_limit is None else checks.number("time_limit", time_limit, 0)
    deadline = monotonic() + allowed
    task = Task(b, tau, tol, maxiter, History(callback), lambda: monotonic() >= deadline, box)
    settings = settings | {"preconditioner": preconditioner}
    solver = Default(A) if method == "auto" else Published(A, method, **settings)
    with np.errstate(all="ignore"):
        result = solve_with(solver, task, noise_norm)
        ended = result.status not in (Status.ITERATION_LIMIT, Status.INTERRUPTED)
        if ended and not automatic and (fault := penalty.unsuited(A, b, result.tau, result.x, box)):
            doubt = f"τ = {tau:.3g} does not suit these units and data: it is {fault}."
            result.message += f' {doubt} Try tau="auto".'
            checks.warn(f'{doubt} Try tau="auto".')
    return result


def solve_with(solver: Default | Published, task: Task, noise_norm: Any = None) -> OptimizeResult:
    """``tikhonov_l1`` after its checks. A solver can be used again for another task."""
    solved: dict[float, Outcome] = {}
    aims: dict[float, float] = {}
    tau = latest = task.tau
    limit, history = solver.maxiter if task.maxiter is None else task.maxiter, task.history

    def solve(tau: float, slack: float) -> Solution:
        nonlocal latest
        latest, near = tau, min(solved, key=lambda other: abs(np.log(other / tau)), default=None)
        start = None if near is None else solved[near][0]
        # Outliers swell the objective but not the penalty, so slack is measured by the penalty.
        size = tau / 2 * float(start.x @ start.x) if start else 0.0
        aim = max(task.tol, slack * size / (size + start.misfit) if start and size else slack / 10)
        if tau not in solved or (not slack and aims[tau] > task.tol):
            one = replace(task, tau=tau, tol=aim, maxiter=limit)
            solved[tau], aims[tau] = solver.solve(one, start), aim
        if solved[tau][1] == Status.INTERRUPTED:
            raise InterruptedError
        return solved[tau][0]

    doubt, message = "", ""
    with suppress(InterruptedError):
        if tau == "auto":
            taus = penalty.candidates(solver.A, task.b)
            rough = isinstance(solver, Default) and solver.steps_first(1e-3, task.box)
            if noise_norm is None:
                tau, doubt = penalty.quasi_optimal(solve, taus, rough)
            else:
                tau, doubt = penalty.discrepancy(solve, taus, rough, noise_norm)
        solve(tau, 0.0)
    found, status = solved[latest]
    if status == Status.INTERRUPTED and task.late():
        status, message = Status.ITERATION_LIMIT, "The time limit was reached."
    path = {"tau": np.array(sorted(solved))}
    for name in ("x", "misfit", "gap"):
        path[name] = np.array([getattr(solved[t][0], name) for t in path["tau"]])
    result = history.result(
        found.x,
        found.fun,
        status,
        message,
        tau=float(latest),
        dual=found.y,
        gap=found.gap,
        linear_solver=history.records[-1]["linear_solver"] if history.records else "none",
        cg_iterations=sum(record["cg_iterations"] for record in history.records),
        path=path,
    )
    if not result.success:
        result.message += f" The relative duality gap is {found.gap:.1e}."
    if tau == "auto":
        result.message += " No τ had been chosen yet: this is the last one tried."
    if doubt:
        result.message += f" The choice of τ is doubtful: {doubt}."
        checks.warn(f"tau={tau:.3g} is doubtful: {doubt}")
    return result


def _operator(given: Any) -> LinearOperator:
    """Check an operator on random vectors: the certificate rests on its transpose."""
    shape = tuple(getattr(given, "shape", ()))
    if len(shape) != 2 or 0 in shape:
        raise ValueError(f"A is empty or not two-dimensional: its shape is {shape}")

    def guarded(product: Map) -> Map:  # scipy may pass n×1, and a product may reuse its arrays
        return lambda vector: np.array(product(vector.flatten()))

    transposed = guarded(given.rmatvec) if hasattr(given, "rmatvec") else None
    A = LinearOperator(shape, guarded(given.matvec), transposed, dtype=float)
    y, x = (np.random.default_rng(seed).standard_normal(size) for seed, size in enumerate(shape))
    try:
        forward, backward = checks.floats("A", A.matvec(x)), checks.floats("A", A.rmatvec(y))
    except NotImplementedError:
        raise ValueError("A must define rmatvec, the product with its transpose") from None
    if abs(y @ forward - x @ backward) > 1e-4 * sum(map(np.linalg.norm, (forward, backward))):
        raise ValueError("A's rmatvec is not the transpose of its matvec")
    return A
