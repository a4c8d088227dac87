"""Tables of notebook 03. ``counts`` has a row per problem, a column per variant, NaN on failure."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.optimize import OptimizeResult

from ipmlib.compat import released
from ipmlib.problems.downloads import manifest
from ipmlib.problems.locations import DATA
from ipmlib.studies.continued.cases import optimum
from ipmlib.workbook.compare import Cause, Column, Row, Rule, all_or_some  # noqa: F401
from ipmlib.workbook.grid import pivot

__getattr__ = released(__name__)

BASELINE = "PCx"
_MEASURES = ["iterations", "solves", "operations", "seconds"]
_STEPS = ["primal_step", "dual_step", "continued_step", "dual_residual"]
_ENDING = ["ending", "iterations", "objective", "gap", "seconds"]
SHARES = ["reduction_percent", "increase_percent", "failure_percent"]


def only(runs: pd.DataFrame, variants: Sequence[str]) -> pd.DataFrame:
    """The runs of these variants, on the problems that were given all of them."""
    chosen = runs[runs.variant.isin(variants)]
    return chosen[chosen.groupby("problem").variant.transform("size") == len(variants)]


def wide(runs: pd.DataFrame, column: str = "iterations") -> pd.DataFrame:
    """One measure of the finished runs, leaving out any problem that lacks one of the variants."""
    variants = list(runs.variant.unique())
    done = only(runs[runs.outcome == "done"], variants)
    done = done.assign(value=done[column].where(done.solved.astype(bool)).astype(float))
    return pivot(done, "problem", "variant", "value").reindex(columns=variants)


def printed_runs(table: pd.DataFrame) -> pd.DataFrame:
    """Table 3.2 in the shape of our runs, without the problem that has an unreadable count."""
    readable = table.iterations.notna() | (table.status == "failed")
    table = table[readable.groupby(table.problem).transform("all")]
    return table.assign(solved=table.status == "solved", outcome="done")


def with_failures(runs: pd.DataFrame, failed: pd.Series) -> pd.DataFrame:
    """Counts with "fails" in place of a failure."""
    return runs.assign(iterations=runs.iterations.astype(object).mask(failed, "fails"))


def printed_text(table: pd.DataFrame) -> pd.DataFrame:
    return with_failures(table, table.status == "failed")


def trace(results: Mapping[str, OptimizeResult]) -> pd.DataFrame:
    """Each iteration of each run, without the residuals that are mere rounding."""
    rows = [{"run": name} | row for name, result in results.items() for row in result.history]
    table = pd.DataFrame(rows).replace({"continued_step": {0: np.nan}})
    table["dual_residual"] = table.dual_residual.round(4)
    return table[["run", "nit", "fun", *_STEPS, "solves"]]


def seconds(runs: pd.DataFrame, printed: pd.DataFrame) -> pd.DataFrame:
    """Printed seconds beside ours. A run that failed or was stopped has no time to an optimum."""
    finished = runs.assign(seconds=runs.seconds.where(runs.solved.eq(True)))
    ours = finished.pivot(index="problem", columns="variant", values="seconds")
    both = pd.concat({"printed": wide(printed, "seconds"), "ours": ours}, axis=1).swaplevel(axis=1)
    return both.loc[runs.problem.unique(), runs.variant.unique()].rename_axis("problem")


def endings(runs: pd.DataFrame) -> pd.DataFrame:
    """How each run ended, in words, and the iterate that it had reached."""
    runs = runs.reindex(columns=runs.columns.union(["budget", "solved", *_ENDING]))
    words = runs.solved.eq(True).map({True: "optimal", False: "fails"})
    words = words.mask(runs.outcome == "budget", "out of " + runs.budget.astype(str))
    words = words.mask(runs.outcome.str.startswith("failed"), "error")
    return runs.assign(ending=words)[["problem", "variant", *_ENDING]]


def or_both_fail(rule: Rule) -> Rule:
    def test(printed: str, ours: Any, row: Row) -> bool:
        return printed == ours if "fails" in (printed, ours) else rule.test(printed, ours, row)

    return Rule(f"{rule.text}, or both fail", test)


def shares(counts: pd.DataFrame) -> pd.DataFrame:
    """Table 3.3: the percentage of problems with fewer iterations, more, or a failure."""
    base, rest = counts[BASELINE], counts.drop(columns=BASELINE)
    events = rest.lt(base, axis=0), rest.gt(base, axis=0), rest.isna()
    table = pd.DataFrame({name: 100 * e.mean() for name, e in zip(SHARES, events, strict=True)})
    return table.rename_axis("variant").reset_index().assign(problems=len(counts))


def sampling_margin(percent: float, problems: int, errors: int = 2) -> float:
    """So many standard errors of the difference of two shares that are both near ``percent``."""
    return float(errors * np.sqrt(2 * percent * (100 - percent) / problems))


def sampled(errors: int) -> Rule:
    """Whether a count rises or falls by one is largely chance, so each share is a sample."""

    def test(printed: str, ours: float, row: Row) -> bool:
        pooled = (float(printed) + ours) / 2
        return abs(ours - float(printed)) <= sampling_margin(pooled, row["problems"], errors)

    return Rule(f"within {errors} × the standard error of a difference of two shares", test)


def effects(runs: pd.DataFrame, baseline: str = BASELINE) -> pd.DataFrame:
    """Each variant against the baseline: a two-sided sign test, and geometric mean ratios.

    As in Table 3.3, a failure is counted apart, and is neither fewer iterations nor more.
    """
    measures = {f"{name}_ratio": wide(runs, name) for name in _MEASURES if name in runs}
    counts, rows = wide(runs), {}
    for variant in counts.columns.drop(baseline):
        change = counts[variant] - counts[baseline]
        fewer, more = int(change.lt(0).sum()), int(change.gt(0).sum())
        rows[variant] = {
            "problems": len(counts),
            "failures": int(counts[variant].isna().sum()),
            "fewer": fewer,
            "more": more,
            "p": stats.binomtest(fewer, fewer + more).pvalue if fewer + more else 1.0,
        } | {name: mean_ratio(one[variant], one[baseline]) for name, one in measures.items()}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("variant")


def _ratios(top: pd.Series, bottom: pd.Series) -> pd.Series:
    return (top / bottom).replace([0, np.inf], np.nan).dropna()


def mean_ratio(top: pd.Series, bottom: pd.Series) -> float:
    """The geometric mean over the problems that both solved, with some work."""
    return float(stats.gmean(ratios)) if len(ratios := _ratios(top, bottom)) else np.nan


def ratio_interval(top: pd.Series, bottom: pd.Series) -> tuple[float, float]:
    """Student's 95% interval for ``mean_ratio``, with the problems taken as a sample."""
    logs = np.log(_ratios(top, bottom))
    half = stats.t.ppf(0.975, len(logs) - 1) * logs.sem()
    return np.exp(logs.mean() - half), np.exp(logs.mean() + half)


def best_share(costs: pd.DataFrame) -> pd.Series:
    """Each profile's height at 1: the share of problems on which no variant costs less."""
    return costs.eq(costs.min(axis=1), axis=0).mean()


def steps(runs: pd.DataFrame, column: str) -> np.ndarray:
    """The step lengths of all these runs, in one array."""
    return np.concatenate([[], *runs[column].dropna()])


def close_up(
    printed: pd.DataFrame, counts: pd.DataFrame, projected: pd.DataFrame, library: pd.DataFrame
) -> pd.DataFrame:
    """Counts on the problems of the last two sets of runs."""
    columns = {f"printed {name}": printed[name] for name in (BASELINE, "IC-IV")}
    columns |= {"baseline": counts[BASELINE], "closed forms": counts["IC-IV"]}
    for name, runs in {"projection": projected, "regularised baseline": library}.items():
        columns[name] = wide(runs).iloc[:, 0]
    return pd.DataFrame(columns).loc[projected.problem].rename_axis("problem")


def real_pcx() -> pd.DataFrame:
    """What PCx 1.1 reports on our files, with Gondzio's correctors off. NaN is a failure."""
    table = pd.read_csv(DATA / "reference" / "pcx_counts.csv", index_col="problem")
    return table.assign(iterations=table.iterations.where(table.status == "optimal"))


def agreement(groups: Mapping[str, tuple[pd.Series, pd.Series]]) -> pd.DataFrame:
    """How each pair of counts agrees on the problems that they share. Two failures are equal."""
    rows, limits = {}, {"problems": np.inf, "same": 0, "within_one": 1, "within_two": 2}
    for name, (ours, theirs) in groups.items():
        ours, theirs = ours.fillna(1e9).align(theirs.fillna(1e9), join="inner")
        rows[name] = {label: (ours - theirs).abs().le(most).sum() for label, most in limits.items()}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("compared")


def objective_errors(runs: pd.DataFrame) -> pd.Series:
    """How far each claimed optimum is from HiGHS's, if that is known, relative to its size."""
    solved = runs[runs.solved.eq(True)]
    known = pd.Series({name: optimum(name) for name in solved.problem.unique()}, dtype=float)
    peer = solved[solved.variant == "HiGHS"].set_index("problem").objective
    optima = solved.problem.map(known.fillna(peer))
    errors = (solved.objective - optima).abs() / (1 + optima.abs())
    return errors[optima.notna()].fillna(np.inf)


def iterative_summary(runs: pd.DataFrame) -> pd.DataFrame:
    """The runs' measures, with their outcomes only if a budget stopped one."""
    ending = [] if (runs.outcome == "done").all() else ["outcome"]
    measures = ["solved", "iterations", "cg_steps", "gap", "seconds"]
    direct = ["direct_iterations", "direct_seconds"]
    return runs.reindex(columns=["problem", "preconditioner", *ending, *measures, *direct])


def size_causes() -> dict[str, list[Cause]]:
    """Why values of Table 3.1 differ, each with the check that shows it."""
    pcx = real_pcx()

    def misprint(column: str) -> Cause:
        text = "A misprint: PCx itself, run on this file, reports our value."
        return Cause(text, lambda row: pcx[column].get(row["problem"]) == round(row[column], 5))

    def too_many_rows(row: Row) -> bool:
        entry = manifest("lp").get(row["problem"])
        return entry is not None and row["rows_printed"] > int(entry["rows"])

    def fewer_flows(row: Row) -> bool:
        """Each flow brings n rows, and a column for each pair of the n places."""
        n = int(manifest("qaplib").get(row["problem"], {"n": 0})["n"])
        rows, columns = row["rows"] - row["rows_printed"], row["cols"] - row["cols_printed"]
        return n > 0 and rows > 0 and rows % n == 0 and 2 * columns == rows * (n - 1)

    flows = Cause("The printed size is that of the same model with fewer flows.", fewer_flows)
    grown = Cause("A misprint: the file has fewer rows even before presolve.", too_many_rows)
    return {
        "rows": [grown, flows],
        "cols": [misprint("cols"), flows],
        "cholesky_density": [misprint("cholesky_density")],
    }


def tenfold_failures(table_3_2: pd.DataFrame) -> Cause:
    """Covers a printed share that is a tenth of Table 3.2's, where ours matches the latter."""
    recount = 100 * table_3_2.status.eq("failed").groupby(table_3_2.variant).mean()

    def covers(row: Row) -> bool:
        true = recount[row["variant"]]
        misprinted = abs(10 * row["failure_percent_printed"] - true) < 0.1 < true
        return misprinted and sampled(1).test(str(true), row["failure_percent"], row)

    return Cause("Table 3.2 gives ten times this, within a standard error of ours.", covers)


_UNSTEADY = {  # these rest on counts that rounding can move
    "same": "the same",
    "fewer": "fewer iterations",
    "more": "more iterations",
    "reduction_percent": "fewer iterations (%)",
    "increase_percent": "more iterations (%)",
    "failure_percent": "failures (%)",
    "cg_steps": "CG steps",
    "direct_iterations": "direct: iterations",
} | {name: name.replace("_", " ") for name in ("within_one", "within_two", "failures", "ending")}
COLUMNS = {
    "nit": Column("iteration"),
    "fun": Column("objective", ".3f"),
    "cols": Column("columns"),
    "cholesky_density": Column("density of the factor", ".5f"),
    "objective": Column("objective", ".7g"),
    "gap": Column("relative gap", ".0e", varies=True),
    "seconds": Column("seconds", ".2f", varies=True),
    "direct_seconds": Column("direct: seconds", ".2f", varies=True),
    "p": Column("sign test, p", ".2g", varies=True),
    **{name: Column(name.replace("_", " "), ".4f") for name in _STEPS},
    **{name: Column(label, varies=True) for name, label in _UNSTEADY.items()},
    **{f"{name}_ratio": Column(f"{name}, ratio", ".3f", varies=True) for name in _MEASURES},
}
