"""Checks of users' arguments. Each failure is a ``ValueError`` that names the argument."""

import functools
import inspect
import math
import numbers
import os
import warnings
from collections.abc import Callable, Collection
from typing import Any, TypeVar, cast

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeWarning

from ipmlib.result import Array

_Function = TypeVar("_Function", bound=Callable[..., Any])
_DEFAULT_LIMITS_GB = {"IPMLIB_MAX_MEMORY_GB": 16.0, "IPMLIB_MAX_FILE_GB": 2.0}


class LimitError(ValueError):
    """A file or a method would need more room than the stated limit."""


def floats(name: str, value: Any, *, finite: bool = True) -> Array:
    """``value`` as a float array, which may share its memory. NaN never passes."""
    try:
        if np.ma.is_masked(value):
            raise ValueError("it has masked entries")
        array = np.asarray(value)
        if array.dtype.kind not in "biufO":
            raise ValueError(f"its type is {array.dtype}")
        array = array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} must be an array of real numbers: {error}") from None
    if not np.isfinite(array).all():
        if np.isnan(array).any():
            raise ValueError(f"{name} contains NaN")
        if finite:
            raise ValueError(f"{name} contains an infinite value")
    return array


def vector(name: str, value: Any, size: int | None = None, *, finite: bool = True) -> Array:
    """A contiguous 1-D float array, not empty unless ``size`` is 0. A column is flattened."""
    array = floats(name, value.toarray() if sparse.issparse(value) else value, finite=finite)
    if sum(length != 1 for length in array.shape) > 1:
        raise ValueError(f"{name} must be one-dimensional, but has shape {array.shape}")
    if size is not None and array.size != size:
        raise ValueError(f"{name} must have {size} entries, but has {array.size}")
    if size is None and array.size == 0:
        raise ValueError(f"{name} is empty")
    return np.ascontiguousarray(array.reshape(-1))


def matrix(name: str, value: Any) -> Any:
    """A finite, non-empty 2-D float array; any sparse format becomes a CSR copy."""
    checked = value if sparse.issparse(value) else floats(name, value)
    if checked.ndim != 2:
        raise ValueError(f"{name} must be two-dimensional, but has shape {checked.shape}")
    if 0 in checked.shape:
        raise ValueError(f"{name} is empty: its shape is {checked.shape}")
    if sparse.issparse(checked):
        checked = sparse.csr_array(checked, copy=True)
        checked.data = floats(name, checked.data)
        checked.sum_duplicates()
    return checked


def bounds(value: Any, size: int, *, pairs: bool, lenient: bool = False) -> tuple[Array, Array]:
    """The lower and upper bounds on ``size`` variables, infinite where None was given.

    ``value`` is scipy's ``Bounds``; or else (min, max) ``pairs``, as in ``minimize``; or else
    (lower, upper), as in ``least_squares``. ``lenient`` is as in ``linprog``: one bare pair serves
    for all, NaN is no bound, and bounds may cross.
    """
    if value is None:
        lower = upper = None
    elif hasattr(value, "lb") and hasattr(value, "ub"):
        lower, upper = value.lb, value.ub
    else:
        try:
            rows = value.to_numpy() if hasattr(value, "to_numpy") else value
            if lenient:
                rows = np.array(rows, dtype=float)
                rows = rows.reshape(1, 2) if rows.shape in ((2,), (2, 1)) else rows
            lower, upper = zip(*rows, strict=True) if pairs else rows
        except (TypeError, ValueError):
            form = "a (min, max) pair for each variable" if pairs else "a pair (lower, upper)"
            raise ValueError(f"bounds must be {form}, or a scipy.optimize.Bounds") from None
    limits = interval("bounds", lower, upper, size, of="x", lenient=lenient)
    if not pairs and size == 2 and _suggests_pairs(value):
        warn(
            f"bounds is read as (lower, upper), so x[0] lies from {limits[0][0]:g} to "
            f"{limits[1][0]:g}, and not as a (min, max) pair for each variable; "
            "pass scipy.optimize.Bounds(lower, upper) to leave no doubt"
        )
    return limits


def _suggests_pairs(value: Any) -> bool:
    """Whether two by two bounds are written as pairs usually are, and mean something else so."""
    if not isinstance(value, list | tuple):
        return False
    usual = list | tuple if isinstance(value, list) else tuple
    if not all(isinstance(part, usual) and np.shape(part) == (2,) for part in value):
        return False
    low, high = np.array(value, dtype=float).T  # None becomes NaN
    return not (low >= high).any() and bool(high[0] != low[1])


def interval(
    name: str, lower: Any, upper: Any, size: int, *, of: str = "row", lenient: bool = False
) -> tuple[Array, Array]:
    """Limits as two new vectors. A single number serves for all, and None for no limit."""

    def side(which: str, given: Any, absent: float) -> Array:
        label = f"{name}: the {which} bound"
        if lenient:
            given = np.array(given, dtype=float)
            given[np.isnan(given)] = absent
        elif isinstance(given, list | tuple) or getattr(given, "dtype", None) == np.dtype(object):
            given = [absent if entry is None else entry for entry in np.array(given, object).flat]
        entries = floats(label, absent if given is None else given, finite=False).ravel()
        return np.full(size, vector(label, entries, 1 if entries.size == 1 else size, finite=False))

    low, high = side("lower", lower, -np.inf), side("upper", upper, np.inf)
    if not lenient and (empty := (low > high) | (low == np.inf) | (high == -np.inf)).any():
        k = empty.argmax()
        raise ValueError(f"{name}: no room for {of}[{k}] from {low[k]:g} to {high[k]:g}")
    return low, high


def warn(message: str, category: type[Warning] = OptimizeWarning) -> None:
    """Warn at the user's own line, however deep in the library the doubt arose."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("ipmlib."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def number(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, strict: bool = False
) -> float:
    """A real number in [low, high], or in (low, high) when ``strict``."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not real or not (low < value < high if strict else low <= value <= high):
        interval = f"({low:g}, {high:g})" if strict else f"[{low:g}, {high:g}]"
        raise ValueError(f"{name} must be a number in {interval}, not {value!r}")
    return float(value)


def positive(name: str, value: Any) -> float:
    """A finite number above zero."""
    return number(name, value, 0, math.inf, strict=True)


def integer(name: str, value: Any, low: int = 0) -> int:
    """A whole number, at least ``low``. Floats such as 1e3 pass."""
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (real and math.isfinite(value) and value == int(value) and value >= low):
        raise ValueError(f"{name} must be an integer of at least {low}, not {value!r}")
    return int(value)


def choice(name: str, value: Any, options: Collection[Any]) -> Any:
    """One of ``options``."""
    if np.ndim(value) or value not in list(options):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}")
    return value


def known_options(function: _Function) -> _Function:
    """Make an unknown keyword a ``ValueError`` that lists the valid ones."""
    valid = list(inspect.signature(function).parameters)

    @functools.wraps(function)
    def checked(*args: Any, **options: Any) -> Any:
        for name in options:
            if name not in valid:
                takes = f"{function.__name__} takes {', '.join(valid)}"
                raise ValueError(f"unknown option {name!r}; {takes}")
        return function(*args, **options)

    return cast(_Function, checked)


def limit_bytes(variable: str) -> float:
    """The limit that an environment variable sets, in bytes."""
    text = os.environ.get(variable) or _DEFAULT_LIMITS_GB[variable]
    try:
        return positive(variable, float(text)) * 1e9
    except ValueError:
        raise ValueError(f"{variable} must be a positive number of GB, not {text!r}") from None


def within_limit(what: str, needed_bytes: float, variable: str = "IPMLIB_MAX_MEMORY_GB") -> None:
    """Refuse, before allocating, something larger than its limit."""
    limit = limit_bytes(variable)
    if needed_bytes > limit:
        raise LimitError(
            f"{what} needs {needed_bytes / 1e9:.3g} GB or more, above the limit of "
            f"{limit / 1e9:.3g} GB; set the environment variable {variable} to raise it"
        )
