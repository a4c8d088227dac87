"""A trial of notebook 05's preconditioners in place of the Cholesky factor of ADAᵀ."""

import time
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ipmlib.linalg.pcg import ControlledCholesky, Splitting, next_eta, pcg
from ipmlib.linear.interior import Variant
from ipmlib.linear.normal import NormalEquations
from ipmlib.result import Array
from ipmlib.studies.continued.cases import timed
from ipmlib.workbook.worker import case, stop_when_spent

_LARGEST_ETA = 50


class IterativeEquations(NormalEquations):
    """Conjugate gradients. The hybrid turns to splitting once more fill has stopped helping."""

    def __init__(self, A: sparse.csc_array, preconditioner: str) -> None:
        self.A, self.AT, self.solves, self.steps = A, A.T, 0, 0
        self._kind, self._eta, self._last = preconditioner, 0, 0
        self._order = np.argsort(np.diff(sparse.csr_array(A @ A.T).indptr), kind="stable")
        # Columns of tiny weight complete the basis where rows are dependent.
        self._C = sparse.vstack([A.T, sparse.eye_array(A.shape[0])], format="csr")
        self._basis: Splitting | None = None

    def factor(self, d: Array) -> None:
        rows = self.A.shape[0]
        self.d, self._weights = d, np.concatenate([d, np.full(rows, 1e-10)])
        slow = self._last > rows / 6
        if self._kind == "hybrid" and slow and self._eta >= min(_LARGEST_ETA, rows // 4):
            self._kind = "splitting"
        if self._kind == "splitting":
            if self._basis is None or self._last > rows / 8:
                self._basis = Splitting(self._C, self._weights)
            return
        self._eta = next_eta(self._eta, rows) if slow else self._eta
        C = self._C[:, self._order]
        self._factor = ControlledCholesky(C.T @ sparse.diags_array(self._weights) @ C, self._eta)

    def precondition(self, r: Array) -> Array:
        def multiply(y: Array) -> Array:
            return self._C.T @ (self._weights * (self._C @ y))

        y, self._last = pcg(multiply, r, self._approximate, tol=1e-8, maxiter=len(r))
        self.solves, self.steps = self.solves + 1, self.steps + self._last
        return y

    def _approximate(self, r: Array) -> Array:
        if self._basis is not None:
            return self._basis.solve(r, self._weights)
        y = np.empty_like(r)
        y[self._order] = self._factor.solve(r[self._order])
        return y


@case("linear_iterative.run")
def run(problem: str, preconditioner: str, patience: float) -> dict[str, Any]:
    """Mehrotra's method, given up after ``patience`` times the time that it takes with a factor."""
    direct, made = timed(problem, Variant()), []
    for kind in ("controlled", "splitting"):  # load the kernels before anything is timed
        tiny = IterativeEquations(sparse.eye_array(2, format="csc"), kind)
        tiny.factor(np.ones(2))
        tiny.precondition(np.ones(2))
    deadline = time.process_time() + patience * direct["seconds"]

    def equations(A: sparse.csc_array) -> IterativeEquations:
        made.append(IterativeEquations(A, preconditioner))
        return made[-1]

    def watch(_: object) -> None:
        stop_when_spent()
        if time.process_time() > deadline:
            raise StopIteration

    result = timed(problem, Variant(), equations, watch)
    kept = {name: result[name] for name in ("solved", "iterations", "gap", "seconds")}
    kept |= {f"direct_{name}": direct[name] for name in ("iterations", "seconds")}
    return kept | {"cg_steps": made[0].steps}


def summary(runs: pd.DataFrame) -> pd.DataFrame:
    """The runs' measures, with their outcomes only if a budget stopped one."""
    ending = [] if (runs.outcome == "done").all() else ["outcome"]
    measures = ["solved", "iterations", "cg_steps", "gap", "seconds"]
    direct = ["direct_iterations", "direct_seconds"]
    return runs.reindex(columns=["problem", "preconditioner", *ending, *measures, *direct])
