"""What released copies of notebook 05 import."""

import re
from collections.abc import Container, Iterable, Mapping
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ipmlib import checks
from ipmlib.problems.inverse import shepp_logan
from ipmlib.studies.tikhonov import cases, figures, own, tables
from ipmlib.studies.tikhonov.tables import ACCURACY, COLUMNS, COUNTS, PROBLEM
from ipmlib.workbook.book import Workbook
from ipmlib.workbook.compare import Cause, Column, Row, Rule, align, exact, factor, missing
from ipmlib.workbook.plots import panels, with_legend

Rules = Mapping[str, Rule]
UNDECIDED = "is undecided within the budgets"
_ROLES = {True: "used in the fit", False: "held out"}
_EXTRA = {f"{c}_simple": f"{COLUMNS[c].label or c}, simple" for c in COUNTS}
_EXTRA |= {"error_x_range": "error range", "residual_range": "residual range"}
_EXTRA["default_s"] = "default (s)"
LABELS = {n: c.label for n, c in COLUMNS.items() if c.label} | _EXTRA | {"auto": "our default"}
FORMATS = {n: c.format for n, c in COLUMNS.items() if c.format}
FORMATS["default_s"] = FORMATS["time_s"]
CHAOTIC = [name for name, c in COLUMNS.items() if c.varies]


def show_tables(
    book: Workbook, numbers: Iterable[int], *rest: Any, unfolded: Container[int] = (), **how: Any
) -> None:
    how["volatile"] = [*CHAOTIC, *how.pop("unstable", ())]
    for number in numbers:
        show_table(book, number, *rest, fold=number not in unfolded, **how)


def iterations(run: Row) -> str:
    return "1 iteration" if run["iterations"] == 1 else f"{run['iterations']:.0f} iterations"


def progress(run: Row) -> str:
    """How far a run got, as the end of a sentence."""
    if missing(run["iterations"]):
        cause = f"its {run['budget']} budget" if run["outcome"] == "budget" else "a failure"
        return f"was stopped by {cause}, and left no iterate"
    how = {"converged": "converged", "stalled": "stalled", "iter. limit": "was halted"}
    steps = f" and {run['cg_iterations']:,.0f} CG steps" if run["cg_iterations"] else ""
    ending = how.get(run["ending"], "was stopped by its time budget")
    accuracy = "an error of {error_x:.3g} and a gap of {gap:.1g}".format(**run)
    return f"{ending} after {iterations(run)}{steps}, with {accuracy}"


def both_readings(recovered: pd.DataFrame, simple: pd.DataFrame) -> pd.DataFrame:
    """The recovered runs beside the simple ones, which stand in where there is no other."""
    runs = pd.concat([recovered.assign(reading="recovered"), simple.assign(reading="simple")])
    return tables.joined(runs.drop_duplicates([*PROBLEM, "method"]), simple, "_simple")


def with_context(runs: pd.DataFrame, ranges: pd.DataFrame | None = None) -> pd.DataFrame:
    """The other methods' rows, each with the default's time and its problem's ranges over seeds."""
    runs = tables.described(runs)
    default = runs[runs.method == "auto"]
    certified = default.ending == "converged"
    why_not = default.ending.where(default.outcome != "budget", "stopped")
    seconds = default.time_s.astype(object).where(certified, why_not)
    default = default[PROBLEM].assign(default_s=seconds, optimum=default.fun.where(certified))
    rows = runs[runs.method != "auto"].merge(default, how="left")
    if ranges is not None:
        ends = [f"{name}_{end}" for name in ("error_x", "residual") for end in ("low", "high")]
        ranges = ranges.reindex(columns=[*PROBLEM, *ends, "certified", "outcome"])
        short = ranges.pop("outcome") != "done"
        ranges["draws"] = ranges.pop("certified").where(short)
        rows = rows.merge(ranges[~short | (ranges.draws >= 10)], how="left")
        for name in ("error_x", "residual"):
            spans = rows[[f"{name}_low", f"{name}_high", "draws"]].to_numpy()
            rows[f"{name}_range"] = [_span(*span) if span[0] > 0 else None for span in spans]
    return rows


def _span(low: float, high: float, draws: float) -> str:
    """Two numbers under one exponent, such as (2.1–22)e-2, and the draws if they were cut short."""
    exponent = int(np.floor(np.log10(low)))
    ends = (float(f"{end / 10**exponent:.2g}") for end in (low, high))
    span = "({:g}–{:g})e{}".format(*ends, exponent)
    return f"{span} of {draws:.0f}" if draws > 0 else span


def in_range(column: str, why: str, one_draw: Rule) -> Rule:
    """The printed value may lie in our range over seeds; without a range, ``one_draw`` decides."""

    def test(text: str, ours: float, row: Row) -> bool:
        low, high = (row.get(f"{column}_{end}", np.nan) for end in ("low", "high"))
        if missing(low) or missing(high):
            return one_draw.test(text, ours, row)
        value = Decimal(text)
        # From 0.001 up, most printed values are four decimals padded with zeros, as in 2.400e-3.
        padded = value >= Decimal("0.001") and value == round(value, 4)
        unit = 1e-4 if padded else 0.0
        half = max(unit, 10.0 ** int(value.as_tuple().exponent)) / 2
        return bool(low <= float(value) + half and float(value) - half <= high)

    return Rule(f"inside our range, give or take the printed rounding ({why})", test)


def matched_by(
    suffix: str, column: str, rule: Rule, text: str, fitted_on: Container[int] = ()
) -> Cause:
    """Holds where the rule accepts another run's X_suffix, but not at the sizes ``fitted_on``."""

    def shown(row: Row) -> bool:
        other = {name.removesuffix(suffix): row[name] for name in row if name.endswith(suffix)}
        printed, value = f"{row[f'{column}_printed']:.3e}", other.get(column, np.nan)
        return row.get("size") not in fitted_on and rule.test(printed, value, other)

    return Cause(text, shown)


def misprinted(column: str, rule: Rule, text: str) -> Cause:
    """A cause that holds where a value is noted as a misprint, and the rule accepts its mending."""

    def shown(row: Row) -> bool:
        note = re.fullmatch(rf"{column} .* misprint for (\S+)", str(row["note_printed"]))
        return note is not None and rule.test(note[1], row[column], row)

    return Cause(text, shown)


def unfinished(column: str, text: str) -> Cause:
    """A cause that holds where both runs reach the iteration limit, and agree within twofold."""

    def shown(row: Row) -> bool:
        at_limit = row["iterations"] == row["iterations_printed"] == 100
        return at_limit and 0.5 <= row[column] / row[f"{column}_printed"] <= 2

    return Cause(text, shown)


def show_table(book: Workbook, number: int, runs: pd.DataFrame, rules: Rules, **how: Any) -> None:
    table = tables.layout(book, number, runs)
    table.update({"labels": LABELS, "formats": FORMATS, **how})
    ours = table["ours"]
    extra = [c for c in _EXTRA if c in ours and ours[c].notna().any()] + ["gap", "ending"]
    if "reading" in ours and (ours.reading == "simple").any():
        extra.insert(0, "reading")
    table["rules"] = {column: rule for column, rule in rules.items() if column in table["printed"]}
    book.compare(**table, shown=["time_s"], extra=extra, omit=["noise_level"])


def show_shapes(book: Workbook, item: str, title: str, sizes: dict[str, int], **how: Any) -> None:
    shapes = book.run(cases.shape, [{"problem": p, "size": size} for p, size in sizes.items()])
    how |= {"rules": {"m": exact(), "n": exact()}, "labels": {"size": "order or side"}}
    book.compare(item, title, shapes, keys=["problem"], extra=["size"], fold=True, **how)


def paired(
    book: Workbook, numbers: Iterable[int], runs: pd.DataFrame, rules: Rules, explained: Any = None
) -> pd.DataFrame:
    """Every finished row that has a printed twin, with its printed values and their standings."""
    causes, rows = explained or {}, []
    columns = {c: Column(rule=rules[c], explained=causes.get(c, ()), zero=np.inf) for c in rules}
    for number in numbers:
        table = tables.layout(book, number, runs)
        for line in align(table["printed"], table["ours"], table["keys"], columns):
            if line.printed and line.outcome == "done":
                marks = {f"{column}_matches": mark for column, mark in line.marks.items()}
                standings = list(line.standings.values())
                counted = {name: standings.count(name) for name in ("explained", "open")}
                rows.append(line.joined() | marks | counted | {"table": number})
    return pd.DataFrame(rows)


def tally(pairs: pd.DataFrame) -> pd.DataFrame:
    """For each problem, how many printed values of each kind match, and how the others stand."""
    groups = pairs.groupby("problem", sort=False)
    marks = groups[list(pairs.filter(like="_matches"))].agg(
        lambda column: f"{column.eq(True).sum()} of {column.count()}" if column.count() else None
    )
    marks = marks.rename(columns=lambda name: name.removesuffix("_matches"))
    marks.insert(0, "tables", groups.table.agg(lambda numbers: f"{min(numbers)}–{max(numbers)}"))
    return marks.join(groups[["explained", "open"]].sum())


def reading_scores(pairs: pd.DataFrame, used: pd.Series) -> pd.DataFrame:
    """How many counts each reading brings near the printed ones, on rows that have both."""
    rows = pairs.assign(rows=used.map(_ROLES))
    rows = rows[rows.reading == "recovered"].dropna(subset="iterations_simple")
    scores = {}
    for margin, label in [(2, "within a factor of 2"), (1.25, "within 25%")]:
        for reading, suffix in [("simple", "_simple"), ("recovered", "")]:
            ratios = (rows[count + suffix] / rows[f"{count}_printed"] for count in COUNTS)
            scores[label, reading] = sum(ratio.between(1 / margin, margin) for ratio in ratios)
    table = pd.DataFrame(scores).groupby(rows.rows).sum()
    table.insert(0, "counts", len(COUNTS) * rows.rows.value_counts())
    return table


def fit_scores(pairs: pd.DataFrame, suffix: str, fitted_on: dict[str, list[int]]) -> pd.DataFrame:
    """How many printed values lie in the ranges as stated, and in a fit's, named X_suffix."""
    parts = []
    for column in ACCURACY:
        fit = matched_by(suffix, column, in_range(column, "", factor(2, "")), "")
        part = {"values": 1, "as stated": pairs[f"{column}_matches"].astype(bool)}
        part["fitted"] = [fit.covers(row) for row in pairs.to_dict("records")]
        parts.append(pd.DataFrame(part).assign(rows=pairs.n.isin(fitted_on[column]).map(_ROLES)))
    return pd.concat(parts).groupby("rows").sum()


def against_svd(runs: pd.DataFrame, column: str = "time_s") -> pd.Series:
    """For each problem, in words, how MPCLU did beside the SVD. A win starts with "wins"."""
    svd, ours = (runs[runs.method == method].set_index("problem") for method in ("SVD", "MPCLU"))

    def result(theirs: Any, mine: Any) -> str:
        if theirs.outcome != "done":
            ended = mine.ending in ("converged", "stalled")
            return "wins where the SVD is over budget" if ended else UNDECIDED
        if not mine[column] < theirs[column]:
            return "costs more"
        if mine.outcome != "done":
            return UNDECIDED  # an SVD may run on past the budget
        return "wins on cost" if mine.error_x <= 2 * theirs.error_x else "has over twice the error"

    return pd.Series({name: result(svd.loc[name], ours.loc[name]) for name in ours.index})


def phantoms(side: int, runs: pd.DataFrame) -> Figure:
    """The head phantom, and the image of each run that left one."""
    pictures: dict[str, Any] = {"(a) original": shepp_logan(side).ravel("F")}
    for name, run in zip(["(b) MPCLU", "our default"], runs.itertuples(), strict=True):
        if isinstance(run.x, list):
            title = f"{name}, iteration {run.iterations:.0f}"
            pictures[title if run.outcome == "done" else f"{title} (stopped)"] = run.x
    return figures.images(pictures)


def errors_on_the_way(starts: pd.DataFrame, run: Any, printed: Any | None) -> Figure:
    """The error against the CG steps spent: within the least-squares start, then each iterate's."""
    _, ax = panels()
    ax.loglog(starts.start_steps, starts.error_x, marker=".", label="CG for the start")
    if isinstance(run.errors, list) and run.errors:
        ax.plot(np.cumsum(run.steps), run.errors, marker="o", label="MPCLU's iterations")
    if printed is not None:
        ax.axhline(printed.error_x, color="0.4", linewidth=0.8)
        ax.plot(printed.cg_iterations, printed.error_x, "k*", markersize=11, label="printed")
    return with_legend(ax, xlabel="CG steps so far", ylabel="error")


def compare_methods(problem: Any, tau: str, seconds: float, noise_norm: float = 0.0) -> Any:
    best = own.restore(problem, tau, noise_norm)
    return best, own.comparison(problem, best.tau, checks.positive("own_seconds", seconds))
