"""Interior-point and related solvers, and the workbook that tests five works on them.

The names in ``__all__`` are the whole public interface. Every submodule is private.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from ipmlib import compat as _compat

if _TYPE_CHECKING:
    from ipmlib.linear import linprog as linprog
    from ipmlib.linear import solve_lp as solve_lp
    from ipmlib.problems.inverse import inverse_problem as inverse_problem
    from ipmlib.readers.mps import read_mps as read_mps
    from ipmlib.readers.series import read_series as read_series
    from ipmlib.regression import pnorm_fit as pnorm_fit
    from ipmlib.regression import pnorm_polyfit as pnorm_polyfit
    from ipmlib.restoration import inexact_restoration as inexact_restoration
    from ipmlib.restoration import solve_box_system as solve_box_system
    from ipmlib.tikhonov import tikhonov_l1 as tikhonov_l1

__version__ = "0.1.0"
_HOMES = {
    "inexact_restoration": "restoration",
    "inverse_problem": "problems.inverse",
    "linprog": "linear",
    "pnorm_fit": "regression",
    "pnorm_polyfit": "regression",
    "read_mps": "readers.mps",
    "read_series": "readers.series",
    "solve_box_system": "restoration",
    "solve_lp": "linear",
    "tikhonov_l1": "tikhonov",
}
__all__ = list(_HOMES)

_compat.keep_old_paths()


def __getattr__(name: str) -> object:
    """Load a family when it is first used, which keeps ``import ipmlib`` quick."""
    if name not in _HOMES:
        raise AttributeError(f"module 'ipmlib' has no attribute {name!r}")
    globals()[name] = getattr(_import_module(f"ipmlib.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
