"""Notebook 05's runs, arranged as the thesis's tables, and what they say of its conclusions."""

from typing import Any

import numpy as np
import pandas as pd

from ipmlib.compat import released
from ipmlib.tikhonov.default import Default
from ipmlib.tikhonov.published import Published
from ipmlib.workbook.book import Workbook
from ipmlib.workbook.compare import Claim, Column, Row, missing

__getattr__ = released(__name__)
PROBLEM = ["problem", "size", "noise_level"]
COUNTS, ACCURACY = ["iterations", "cg_iterations"], ["error_x", "residual"]


def _seconds(value: float | str) -> str:
    if not isinstance(value, str):
        return format(value, ".0f" if value >= 10 else ".2g")
    return f"{float(value):g}" if value[0].isdigit() else value  # a printed time, or an ending


COLUMNS = {
    "cg_iterations": Column("CG steps", varies=True),
    "factorisations": Column("factors built", varies=True),
    "error_x": Column("error", ".2e"),
    "residual": Column(format=".2e"),
    "gap": Column(format=".0e", varies=True),
    "stop": Column("ends on", varies=True),
    "time_s": Column("time (s)", _seconds, varies=True),
    "method_best": Column("published", varies=True),
    "time_s_best": Column("its time (s)", _seconds, varies=True),
    "noise_level": Column("noise level"),
    "linear_solver": Column("linear algebra"),
    "fun": Column("objective"),
    "tau": Column("τ"),
} | dict.fromkeys(["iterations", "start_steps", "operations", "ending"], Column(varies=True))


def _ending(run: Row) -> str:
    if run["outcome"] == "budget":
        cut_off = run["budget"] == "time" and missing(run["time_s"])
        return "cut off" if cut_off else f"{run['budget']} budget"
    if run["outcome"] != "done":
        return "failed"
    if run["method"] == "SVD":
        return "done" if run["corner"] else "no corner"
    if run["converged"]:
        return "converged"
    usual = (Default if run["method"] == "auto" else Published).maxiter
    limit = usual if missing(run["maxiter"]) else run["maxiter"]
    return "iter. limit" if run["iterations"] >= limit else "stalled"


def described(runs: pd.DataFrame) -> pd.DataFrame:
    """The runs with their n and how each ended, and every column even if no case gave it."""
    wanted = [*COUNTS, *ACCURACY, "time_s", "gap", "fun", "linear_solver", "x", "errors"]
    wanted += ["converged", "corner", "maxiter", "budget"]
    runs = runs.reindex(columns=list(dict.fromkeys([*runs, *wanted]))).reset_index(drop=True)
    return runs.assign(
        n=runs["size"] ** np.where(runs.problem.str.contains("blur|tomo"), 2, 1),
        ending=[_ending(run) for run in runs.to_dict("records")],
    )


def joined(runs: pd.DataFrame, others: pd.DataFrame, suffix: str) -> pd.DataFrame:
    """The runs, with the results of other runs on the same problems as X_suffix."""
    keys = [key for key in (*PROBLEM, "method") if key in others]
    others = others[others.outcome == "done"].set_index(keys)
    return runs.join(others.filter(regex="|".join(COUNTS + ACCURACY)).add_suffix(suffix), on=keys)


def layout(book: Workbook, number: int, runs: pd.DataFrame) -> dict[str, Any]:
    """A table's arguments of ``book.compare``. Rows of other than the printed size are labelled."""
    printed = book.published(item := f"table_{number}", text=True)
    ours = runs[runs.problem.isin(printed.problem) & runs.method.isin(printed.method)]
    title, keys = " and ".join(printed.method.unique()), ["problem", "method"]
    if "noise_level" in printed:
        ours = ours[ours.noise_level == float(printed.noise_level[0])]
        title += f" at noise level {printed.noise_level[0]}"
    if "n" in printed:
        title, keys = f"{title} on {printed.problem[0]}", ["n"]
    else:
        sizes = book.published("table_29" if number == 30 else "table_22").set_index("problem")
        real = (ours.n == ours.problem.map(sizes.n)) | (ours["size"] == ours.problem.map(sizes.m))
        ours = ours.assign(
            problem=ours.problem.where(real, ours.problem + ", n = " + ours.n.astype(str))
        )
    return {"item": item, "title": title, "ours": ours, "keys": keys, "printed": printed}


def across(runs: pd.DataFrame, key: str, columns: list[str]) -> pd.DataFrame:
    """One row for each problem, and these columns under each value of ``key``."""
    groups = runs.set_index(["problem", "n"]).groupby(key, sort=False)
    return pd.concat(
        {name: rows[columns].dropna(axis=1, how="all") for name, rows in groups}, axis=1
    )


def judged(finding: str, confirmed: object, tested: bool = True, doubt: str = "") -> Claim:
    """A table's conclusion. A ``doubt`` says why our runs are no test of it, whatever they show."""
    if not tested:
        return Claim(finding, "untested", "It needs larger runs than these.")
    if doubt:
        agree = "agree" if confirmed else "differ"
        return Claim(finding, "untested", f"Our runs {agree}, but {doubt}.")
    return Claim(finding, confirmed, "" if confirmed else "That may lie in our reading.")


def by_method(runs: pd.DataFrame, column: str, stopped: float = np.nan) -> pd.DataFrame:
    """A row for each problem and a column for each method; unfinished runs count as ``stopped``."""
    values = (
        runs[column].where(runs.outcome == "done", stopped) if "outcome" in runs else runs[column]
    )
    keys = [key for key in ("problem", "n", "noise_level") if key in runs]
    table = runs.fillna(dict.fromkeys(keys, 0)).assign(value=values)
    return table.pivot(index=keys, columns="method", values="value")


def ratios(runs: pd.DataFrame, column: str, *pairs: tuple[str, str]) -> pd.Series:
    """One method's value over another's, for each pair and each problem that both finished."""
    table = by_method(runs, column).reindex(columns=np.unique(pairs))
    return pd.concat(table[method] / table[other] for method, other in pairs).dropna()


def fewer(
    runs: pd.DataFrame,
    column: str,
    method: str,
    other: str,
    note: str = "",
    doubt: str = "",
    share: float = 1,
) -> Claim:
    """Whether a method has the smaller count on at least a ``share`` of these problems."""
    found = ratios(runs, column, (method, other))
    less = {"cg_iterations": "takes fewer CG steps", "operations": "is quicker"}
    finding = f"{method} {less.get(column, 'takes fewer iterations')} than {other}{note}"
    return judged(finding, (found < 1).mean() >= share, len(found) > 0, doubt)


def fastest(runs: pd.DataFrame, methods: list[str], column: str = "time_s") -> pd.Series:
    """The cheapest method on each problem that all tried. One that a budget stopped has lost."""
    costs = by_method(runs, column, stopped=np.inf)[methods].dropna()
    return costs[np.isfinite(costs).any(axis=1)].idxmin(axis=1)


def cautious_operations(runs: pd.DataFrame) -> pd.Series:
    """Operations counted against MPCLU: it pays for a dense LU, and the SVD as if A = Aᵀ."""
    m, n = runs.m.astype(float), runs.n.astype(float)
    entries = (m * n).mask(runs.problem == "blur", 25 * n)
    mpclu = 4 * entries * (runs.cg_iterations + 2 * runs.iterations) + (m + 2 * n / 3) * n**2
    return mpclu.mask(runs.method == "SVD", 10 / 3 * n**3)


def beside_the_quickest(defaults: pd.DataFrame, runs: pd.DataFrame) -> pd.DataFrame:
    """The default on each problem's largest case, and the published run that converged soonest."""
    largest = (
        runs.assign(unconverged=runs.ending != "converged")
        .sort_values(["noise_level", "unconverged", "time_s"])
        .sort_values("n", ascending=False, kind="stable")
        .drop_duplicates("problem")
        .sort_values("problem")
    )
    largest.loc[largest.unconverged, ["method", "time_s"]] = None
    best = largest[[*PROBLEM, "method", "time_s"]]
    table = best.merge(defaults, on=PROBLEM, suffixes=("_best", ""))
    columns = ["problem", "n", "linear_solver", "iterations", "fun", "gap", "ending", "time_s"]
    return table[[*columns, "method_best", "time_s_best"]]


def success_rates(trials: pd.DataFrame, rules: list[str]) -> pd.DataFrame:
    """For each rule and kind of noise: the share of trials within twice the best error."""
    ratios = trials[rules].div(trials["best L1"], axis=0)
    kinds = trials.outliers.map(lambda share: "with outliers" if share else "Gaussian noise")
    parts = {"within 2×": (ratios <= 2).groupby(kinds).mean(), "worst": ratios.groupby(kinds).max()}
    return pd.concat(parts).T.swaplevel(axis=1).sort_index(axis=1).rename_axis("rule")
