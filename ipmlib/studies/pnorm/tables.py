"""The tables that notebooks 01 and 02 share, and the ratios and answers drawn from them."""

from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from ipmlib.compat import released
from ipmlib.regression import pnorm_polyfit
from ipmlib.result import Array
from ipmlib.studies.pnorm import cases
from ipmlib.studies.pnorm.figures import NAMES
from ipmlib.workbook import Claim, Column, Workbook, digits, exact
from ipmlib.workbook.compare import align, all_or_some  # noqa: F401  (for the notebooks)


def written_out(figures: int) -> Callable[[str | float], str]:
    """A format without exponents: printed text keeps its digits, and ours gets ``figures``."""
    return lambda x: f"{Decimal(x if isinstance(x, str) else f'{x:.{figures - 1}e}'):f}"


__getattr__ = released(__name__)
COLUMNS = {
    "time_s": Column("time (s)", ".4f", varies=True),
    "flops": Column(varies=True),  # rounding can add a probe to GNCS's line search
    "peer_time_s": Column("peer's time (s)"),
    "peer_excess": Column("peer above ours", varies=True),
    "excess": Column("above optimum", ".2%"),
    "least_squares": Column("least squares"),
    "iterations_stated": Column("iterations as stated"),
    "objective_stated": Column("objective as stated", "#.4g"),
    "iterations_printed": Column("printed iterations"),
    "objective_printed": Column("printed objective"),
    "epsilon1": Column("ε₁", ".0e"),
    "first_step": Column("first step", ".2f"),
    "first_measure": Column("N after one step", ".1e"),
    "assembly_flops": Column("to form the normal equations", ".0f"),
    "run_flops": Column("for the start and three iterations", ".0f"),
}
LABELS = {name: column.label for name, column in COLUMNS.items() if column.label}
# The 2004 article calls the barrier's predictor-corrector by the name of the 2011 paper's.
AS_PRINTED_2004 = {"method": {"barrier_predictor_corrector": "predictor_corrector"}}
NAMES_2004 = NAMES | {"predictor_corrector": "predictor-corrector"}
PROBLEMS = {
    "exp": "exp t",
    "sinh": "sinh t",
    "sine_4.71": "sin t",
    "prime": "prime rate",
    "prime_interpolated": "interpolated rate",
    "prime_from_changes": "stand-in rate",
    "prime_from_changes_interpolated": "interpolated stand-in",
}
_GNCS_RULES = {"rule_3_1": "the barrier's N", "own_rule": "its own rule", "eta_alone": "η alone"}


def compare(
    book: Workbook, item: str, title: str, runs: pd.DataFrame, keys: list[str], **options: Any
) -> pd.DataFrame:
    """``book.compare``, except that runs on the stand-in are shown but never compared."""
    printed = book.published(item, text=True)
    if keys[0] == "method":
        printed = printed.sort_values("method", kind="stable")
    if _on_stand_in(runs):
        printed, runs = printed.assign(data="daily"), runs.assign(data="stand-in")
        keys = ["data", *keys]
        why = "We ran a stand-in, rebuilt from the rate's changes. The standard scale has the rate."
        options |= {"conclusion": Claim("", "untested", why), "fold": True}
    return book.compare(item, title, runs, printed=printed, keys=keys, **options)


def _on_stand_in(runs: pd.DataFrame) -> bool:
    return bool(runs.problem.str.contains("from_changes").any())


def in_full(figures: int) -> dict[str, Callable[[str | float], str]]:
    """Formats that write every column of objectives without an exponent."""
    names = ("objective", "objective_stated", "least_squares", "optimum")
    return dict.fromkeys(names, written_out(figures))


def named(runs: pd.DataFrame, names: Mapping[str, str]) -> pd.DataFrame:
    """The runs, with each method's name for a legend."""
    return runs.assign(name=runs.method.map(names))


def with_stated(runs: pd.DataFrame, stated: pd.DataFrame) -> pd.DataFrame:
    """A reading's runs, with the results of the same grid as the work states it."""
    return runs.assign(iterations_stated=stated.iterations, objective_stated=stated.objective)


def cost_ratios(runs: pd.DataFrame, first: str, second: str) -> pd.Series:
    """The median of one method's cost over another's, in all and for each iteration (X_each).

    A run that failed costs infinitely much in all, and says nothing about one iteration.
    """
    keys = [key for key in ("problem", "degree", "epsilon1", "p") if key in runs]
    runs = runs.set_index(["method", *keys]).sort_index()
    totals = runs[[cost for cost in ("flops", "time_s") if cost in runs]].astype(float)
    each = totals.div(runs.iterations.astype(float), axis=0).rename(columns={"time_s": "time"})
    costs = totals.fillna(np.inf).join(each.add_suffix("_each"))
    return (costs.loc[first] / costs.loc[second]).median()


def first_steps(
    book: Workbook, t: Array, b: Array, p: float, methods: Sequence[str], options: Mapping[str, Any]
) -> None:
    """Four iterations of each method on a line, with enough digits to check a program against."""
    measure = "η" if "gncs" in methods else "N"
    labels = {"nit": "iteration", "step": "step α", "measure": measure, "fun": "objective"}
    histories = {}
    for method in methods:
        constants = cases.constants_for(method, options, methods) | {"eps": 0, "eps1": 0}
        fit = pnorm_polyfit(t, b, 1, p, method=method, maxiter=4, options=constants)
        histories[NAMES[method]] = pd.DataFrame(fit.history, columns=list(labels)).set_index("nit")
    start = (abs(b - pnorm_polyfit(t, b, 1, 2).polynomial(t)) ** p).sum()
    book.table(
        pd.concat(histories, axis=1),
        f"Each iteration with p = {p:g}. The objective starts at {start:.5f}, and the optimum is "
        f"{pnorm_polyfit(t, b, 1, p).fun:.5f}.",
        labels=labels,
        formats={"step": ".4f", "measure": ".2e", "fun": ".5f"},
    )


def scores(
    book: Workbook,
    trials: Mapping[tuple[str, ...], pd.DataFrame],
    caption: str,
    truncated: bool = False,
) -> dict[tuple[str, ...], float]:
    """Show how many printed values each reading gives, and return the shares.

    A trial's key names its reading, its table and, optionally, which part of the table it is.
    """
    rules = {"iterations": exact(), "objective": digits(truncated)}
    cells: dict[str, dict[tuple[str, str], str]] = {}
    shares = {}
    for key, runs in trials.items():
        if _on_stand_in(runs):
            continue
        reading, item, *part = key
        printed = book.published(item, text=True)
        keys = [name for name in ("epsilon1", "p", "method") if name in printed]
        marks = pd.DataFrame([line.marks for line in align(printed, runs, keys, rules)])
        heading = ", ".join([item.replace("table_", "Table "), *part])
        for column, values in marks.items():
            score = f"{values.eq(True).sum()} of {values.count()}"
            cells.setdefault(reading, {})[heading, str(column)] = score
        shares[key] = marks.eq(True).sum().sum() / max(marks.count().sum(), 1)
    if cells:
        book.table(pd.DataFrame(cells.values(), pd.Index(list(cells), name="reading")), caption)
    return shares


def gncs_stops(book: Workbook, runs: pd.DataFrame) -> pd.DataFrame:
    """Show where each rule stops GNCS, and return a row for each p and tolerance."""
    types = dict.fromkeys(["tolerance", *_GNCS_RULES], float)
    stops = runs.rename(columns={"tolerances": "tolerance"}).explode(list(types)).astype(types)
    counts = stops.melt(["problem", "degree", "p", "tolerance"], list(_GNCS_RULES), "rule", "count")
    counts["name"] = counts.rule.map(_GNCS_RULES) + counts.tolerance.map(", {:.0e}".format)
    caption = "Iterations of GNCS, by rule and tolerance; a dash means not within 100."
    by_method(book, counts, "count", caption, name="rule, tolerance")
    return stops


def by_method(
    book: Workbook, runs: pd.DataFrame, column: str, caption: str, name: str = "method"
) -> None:
    """One column of a grid of runs, with a row per problem and method, and a column per p."""
    runs = runs.replace({"problem": PROBLEMS})
    rows = [key for key in ("problem", "degree") if runs[key].nunique() > 1] + ["name"]
    table = runs.astype({column: float}).set_index([*rows, "p"])[column].unstack(sort=False)
    table = table.rename(columns=lambda p: f"p = {p:g}").rename_axis(columns=None)
    book.table(table, caption, labels={"name": name}, volatile=list(table))


def peers(book: Workbook, runs: pd.DataFrame) -> None:
    columns = ["problem", "points", "degree", "p", "objective", "iterations", "time_s"]
    book.table(
        runs[[*columns, "peer", "peer_excess", "peer_time_s"]].replace({"problem": PROBLEMS}),
        "The default beside scipy. A peer may be below ours by the default's tolerance.",
        labels=LABELS,
        formats={"objective": ".6g", "peer_excess": ".0e", "time_s": ".4f", "peer_time_s": ".4f"},
        volatile=["iterations", "time_s", "peer_excess", "peer_time_s"],
    )
