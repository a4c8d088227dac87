"""What a notebook needs: run grids, compare them with print, and say what holds.

The names load on first use, so that the command and the workers start without pandas.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from ipmlib.compat import released as _released

if _TYPE_CHECKING:
    from ipmlib.workbook.book import Claim, Workbook
    from ipmlib.workbook.compare import Cause, Column, Rule, as_ratio, digits, exact, factor, within
    from ipmlib.workbook.grid import Experiment, product
    from ipmlib.workbook.markup import plain, volatile
    from ipmlib.workbook.plots import panels
    from ipmlib.workbook.worker import case

SCALES = ("quick", "standard", "paper")
__all__ = ["Experiment", "Workbook", "case", "product"]  # running
__all__ += ["Cause", "Claim", "Column", "Rule", "as_ratio", "digits", "exact", "factor", "within"]
__all__ += ["panels", "plain", "volatile"]  # showing
__all__ += ["Conclusion", "between"]  # for released notebooks


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module 'ipmlib.workbook' has no attribute {name!r}")
    for home in ("worker", "markup", "plots", "grid", "compare", "book"):
        if name in (names := vars(_import_module(f"{__name__}.{home}"))):
            return names[name]
    return _released(__name__)(name)
