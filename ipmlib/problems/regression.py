"""The data sets of the two p-norm regression papers, as pairs (t, b)."""

from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from pandas.tseries.holiday import USFederalHolidayCalendar

from ipmlib.problems.downloads import Unavailable, require
from ipmlib.problems.locations import DATA
from ipmlib.result import Array

_FIRST_DAY, _LAST_DAY = "1955-09-30", "1997-09-30"  # 10,958 weekdays
_TENTHS = np.arange(1, 11) / 10
_FORMULAS: dict[str, tuple[np.ndarray, Callable[[Array], Array]]] = {
    "sqrt": (_TENTHS, lambda t: np.sqrt(1 + t)),
    "sqrt_rounded": (_TENTHS, lambda t: np.sqrt(1 + t).round(4)),
    "exp": (_TENTHS, np.exp),  # the paper's jump on 0.1 < t < 0.2 contains no point
    "sinh": (-2 + 1e-4 * np.arange(40_000), np.sinh),
    "sine_4.71": (3.14e-5 * np.arange(150_000), np.sin),  # 3π/2 with π = 3.14
    "sine_3pi_over_2": (np.linspace(0, 1.5 * np.pi, 150_000), np.sin),
}


def regression_problem(name: str) -> tuple[Array, Array]:
    """A data set by name.

    ``prime`` needs the Federal Reserve's daily file; ``prime_from_changes`` stands in for it, and
    either takes the suffix ``_interpolated`` for ten times the points. ``outliers`` is our own.
    """
    if name in _FORMULAS:
        t, function = _FORMULAS[name]
        return t.copy(), function(t)
    if name == "outliers":
        b = 1 + 2 * np.linspace(0, 1, 40) + 0.08 * np.random.default_rng(2004).standard_normal(40)
        b[[-14, -9, -6, -2]] -= [1.8, 2.4, 2.0, 2.6]
    elif name == "prime":
        try:
            b = _daily_rates(require("rates", "prime_rate"))
        except Unavailable as error:
            raise Unavailable(f"the daily prime rate is missing: {error}") from None
    elif name == "prime_from_changes":
        b = _rates_from_changes()
    elif name.endswith("_interpolated"):
        _, daily = regression_problem(name.removesuffix("_interpolated"))
        b = np.interp(np.arange(10 * (len(daily) - 1)) / 10, np.arange(len(daily)), daily)
    else:
        raise ValueError(f"unknown regression problem {name!r}")
    return np.linspace(0, 1, len(b)), b.copy()  # the rates are cached


def noisy_polynomial(points: int, degree: int) -> tuple[Array, Array]:
    """A random polynomial on [0, 1], with Gaussian noise of standard deviation 0.1."""
    random = np.random.default_rng(0)
    t = np.linspace(0, 1, points)
    b = np.polyval(random.standard_normal(degree + 1), t)
    return t, b + 0.1 * random.standard_normal(points)


@cache
def _daily_rates(path: Path) -> Array:
    """A day without a quote counts as zero: only that reproduces the printed objectives."""
    rates = pd.read_csv(path, index_col=0, na_values=".").iloc[:, 0]
    return rates.loc[_FIRST_DAY:_LAST_DAY].fillna(0.0).to_numpy()


@cache
def _rates_from_changes() -> Array:
    """Each weekday's rate from the list of changes, with zeros on the holidays from 1980."""
    changes = pd.read_csv(DATA / "prime_rate_changes.csv", index_col=0, parse_dates=True)
    days = pd.bdate_range(_FIRST_DAY, _LAST_DAY)
    rates = changes["rate_percent"].reindex(days, method="ffill").to_numpy()
    return np.where(days.isin(USFederalHolidayCalendar().holidays("1980", _LAST_DAY)), 0.0, rates)
