"""The report of notebooks 01 and 02 on a user's own data."""

import re
from inspect import signature
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial import Polynomial
from scipy.optimize import OptimizeResult

from ipmlib.problems.locations import DATA
from ipmlib.readers.series import NamedSeries, read_named_series, read_series
from ipmlib.regression import pnorm_polyfit
from ipmlib.result import Array, Status
from ipmlib.studies.pnorm.figures import NAMES
from ipmlib.studies.pnorm.tables import LABELS
from ipmlib.studies.stopwatch import timed
from ipmlib.workbook.book import Workbook, plain
from ipmlib.workbook.grid import parse_options
from ipmlib.workbook.plots import literal, panels

_READER_OPTIONS = list(signature(read_series).parameters)[3:]
_NAMES_AN_OPTION = re.compile(rf"\b({'|'.join(['x', 'y', *_READER_OPTIONS])})=")
_WHERE_TO_SET = (
    "In this notebook, x and y are own_x and own_y, and other options go in own_options as JSON, "
    """such as -p own_options '{"dayfirst": true}'"""
)
_MOST_DRAWN = 20_000


def read_own(file: str, x: str, y: str, options: str) -> NamedSeries:
    """The user's table, or the example. ``options`` is a JSON object for ``read_series``."""
    keywords = parse_options(options, "own_options", _READER_OPTIONS)
    path = file or DATA / "examples" / "series.csv"
    try:
        return read_named_series(path, x or None, y or None, **keywords)
    except ValueError as error:
        if not _NAMES_AN_OPTION.search(str(error)):
            raise
        raise ValueError(f"{error}. {_WHERE_TO_SET}") from None


def report_own(book: Workbook, series: NamedSeries, degree: int, p: float, file: str = "") -> None:
    """State, draw and save the default's fit to a user's series, and compare every method."""
    t, b = series.t, series.b
    best = pnorm_polyfit(t, b, degree, p)
    table, faithful = coefficients(t, best)
    book.say(
        f"The fit to {plain(Path(file).name) if file else 'the series'}, of degree {degree} with "
        f"p = {p:g} on {len(t):,} points, is\n\n{_equation(series, table, faithful)}"
    )
    book.say(f"{best.message} {plain(series.reading)}")
    for note in series.notes:
        hint = f". {_WHERE_TO_SET}" if _NAMES_AN_OPTION.search(note) else ""
        book.say(f"While reading: {plain(note + hint)}")
    alt = "The data with the p-norm and least-squares curves, above a plot of the residuals"
    figure = _own_figure(series, best.polynomial, p)
    book.show(figure, "The default's fit beside least squares, and its residuals.", alt=alt)
    unit_t = (t - t.min()) / (np.ptp(t) or 1.0)
    rows = [_own_row(unit_t, b, degree, p, method, best.norm) for method in reversed(NAMES)]
    book.table(
        pd.DataFrame(rows),
        "Every method, with x mapped to [0, 1]. The gap is a proved bound on the relative error.",
        labels=LABELS,
        formats={"objective": ".5g", "excess": ".2%", "gap": ".0e", "time_s": ".4f"},
        volatile=["iterations", "gap", "time_s", "ending"],
    )
    fit, columns = best.polynomial(t), [series.x_name, series.y_name, "fit", "residual"]
    solution = pd.DataFrame(dict(enumerate([_dates(t) if series.dates else t, b, fit, b - fit])))
    book.save("solution", solution.set_axis(columns, axis=1))
    book.save("coefficients", table)


def _equation(series: NamedSeries, table: pd.DataFrame, faithful: bool) -> str:
    """With as many digits as it takes to give the fit to five, however its terms cancel."""
    centre, scale = table.centre[0], table.scale[0]
    letter = "t" if (centre, scale) == (0, 1) else "s"
    where = "t is " + ("the days since 1970-01-01" if series.dates else plain(series.x_name))
    if letter == "s":
        where = f"s = (t − {centre:.17g}) / {scale:.17g}, and {where}"
    if not faithful:
        return f"the Chebyshev series of s in the saved column `chebyshev`, where {where}."
    largest = Polynomial(abs(table.coefficient))(abs(series.t - centre).max() / scale)
    digits = 6 + int(np.log10(1 + largest / (np.ptp(series.b) or np.inf)))
    powers = ["", f" {letter}", *(f" {letter}^{k}" for k in range(2, len(table)))]
    terms = [f"{number:+.{digits}g}{powers[k]}" for k, number in enumerate(table.coefficient)]
    right = " ".join([terms[0].lstrip("+"), *(f"{term[0]} {term[1:]}" for term in terms[1:])])
    return f"{plain(f'{series.y_name} = {right}')}, where {where}."


def coefficients(t: Array, fit: OptimizeResult) -> tuple[pd.DataFrame, bool]:
    """A fit in powers of s = (t − centre) / scale, and whether those give it back to ten digits.

    Plain powers of t are kept where they do. Far from zero they cancel, so s then spans [−1, 1].
    """
    values, (low, high) = fit.polynomial(t), fit.polynomial.domain
    centred = np.polynomial.chebyshev.cheb2poly(fit.polynomial.coef)
    forms = [(0.0, 1.0, fit.x), (low / 2 + high / 2, high / 2 - low / 2, centred)]
    for centre, scale, numbers in forms:
        with np.errstate(all="ignore"):
            error = abs(Polynomial(numbers)((t - centre) / scale) - values).max()
        if faithful := bool(error <= 1e-10 * abs(values).max()):
            break
    table = pd.DataFrame({"coefficient": numbers})
    if not faithful:
        table["chebyshev"] = pd.Series(fit.polynomial.coef)
    table = table.reindex(range(len(fit.x))).fillna(0.0)  # numpy drops leading zeros
    return table.rename_axis("power").reset_index().assign(centre=centre, scale=scale), faithful


def _own_row(t: Any, b: Any, degree: int, p: float, method: str, least: float) -> dict[str, Any]:
    row: dict[str, Any] = {"method": NAMES[method]}
    # The published methods take seconds per iteration on millions of points.
    most = 200 if method == "auto" else 50
    try:
        result, seconds = timed(lambda: pnorm_polyfit(t, b, degree, p, method=method, maxiter=most))
    except ValueError:
        return row | {"ending": "needs a finite p" if p == np.inf else "singular normal equations"}
    exact = least <= 1e-12 * abs(b).max()
    with np.errstate(all="ignore"):
        excess = (np.float64(result.norm) / least) ** (1 if p == np.inf else p) - 1
    return row | {
        "iterations": result.nit,
        "objective": result.fun,
        "excess": np.nan if exact else max(excess, 0.0),
        "gap": result.gap,
        "time_s": seconds,
        "ending": Status(result.status).name.lower().replace("_", " "),
    }


def _dates(days: Any) -> Any:
    return np.round(days * 86_400_000).astype("datetime64[ms]")


def _own_figure(series: NamedSeries, polynomial: Any, p: float) -> Any:
    place = _dates if series.dates else np.asarray
    some = slice(None, None, 1 + len(series.t) // _MOST_DRAWN)
    t, b, grid = series.t[some], series.b[some], np.linspace(series.t.min(), series.t.max(), 400)
    least_squares = pnorm_polyfit(series.t, series.b, polynomial.degree(), 2).polynomial
    dots: dict[str, Any] = {"color": "#777777", "markersize": 6 if len(t) < 500 else 1.5}
    figure, (top, bottom) = panels(2, 1, figsize=(8, 5), sharex=True, height_ratios=[2, 1])
    top.plot(place(t), b, ".", label="data" if len(t) == len(series.t) else "a sample", **dots)
    top.plot(place(grid), polynomial(grid), label=f"p = {p:g}")
    top.plot(place(grid), least_squares(grid), "--", label="least squares")
    top.set_ylabel(literal(series.y_name))
    figure.legend(loc="outside upper center", ncols=3)
    bottom.plot(place(t), b - polynomial(t), ".", **dots)
    bottom.set(xlabel=literal(series.x_name), ylabel="residual")
    return figure
