import importlib
import os
import pkgutil

import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from scipy import sparse
from scipy.optimize import lsq_linear

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=50,
    database=None,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def third_party():
    """Finds a third-party file in IPMLIB_DATA, or skips. Tests never download."""

    def find(collection, name):
        from ipmlib.problems.downloads import require, why_unavailable

        if not os.environ.get("IPMLIB_DATA") or why_unavailable(collection, name):
            pytest.skip(f"needs the third-party file {collection}/{name} in IPMLIB_DATA")
        return require(collection, name)

    return find


@pytest.fixture(scope="session")
def case_functions():
    """Every declared case function, by the name under which its rows are stored."""
    found = {}
    for package in map(importlib.import_module, ("ipmlib.studies", "ipmlib.compat")):
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            for value in vars(importlib.import_module(module.name)).values():
                if callable(value) and hasattr(value, "declared_name"):
                    assert found.setdefault(value.declared_name, value) is value
    return found


@pytest.fixture(scope="session")
def stationarity():
    """What is left of ∇f, relative to its size, after the best multipliers of the right signs."""
    from ipmlib.problems.nonlinear import rooms

    def measure(program, x):
        jacobians = [c["jac"](x) if isinstance(c, dict) else c.A for c in program.constraints]
        normals, signs = [], []
        for sides, J in zip(rooms(program, x), [np.eye(x.size), *jacobians], strict=True):
            J = np.atleast_2d(J.toarray() if sparse.issparse(J) else J)
            lengths = np.linalg.norm(J, axis=1)
            on_lower, on_upper = (room <= 1e-5 * np.maximum(1, lengths) for room in sides)
            binds = (on_lower | on_upper) & (lengths > 0)
            normals.append(J[binds] / lengths[binds, None])
            signs.append(np.where([on_upper, on_lower], [[-np.inf], [np.inf]], 0.0)[:, binds])
        g, A = np.asarray(program.jac(x), dtype=float), np.vstack(normals).T
        g = g / max(1.0, np.abs(g).max())
        if A.size:
            g = g - A @ lsq_linear(A, g, np.hstack(signs), method="bvls", tol=1e-14).x
        return float(np.abs(g).max())

    return measure
