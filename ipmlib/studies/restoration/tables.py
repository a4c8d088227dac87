"""The summaries of notebook 04's experiments."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from ipmlib.compat import released
from ipmlib.problems.locations import DATA
from ipmlib.studies.restoration.cases import COUNTS
from ipmlib.workbook.compare import all_or_some  # noqa: F401  (for the notebook)
from ipmlib.workbook.grid import pivot

__getattr__ = released(__name__)
KEYS = ["problem", "strategy"]


def printed_runs(published: Callable[[str], pd.DataFrame]) -> pd.DataFrame:
    """Tables 4.3–4.20 as one frame, with a row per problem and strategy."""
    frames = [
        published(f"table_4_{k}").join(published(f"table_4_{k + 9}")[COUNTS[1:]])
        for k in range(3, 12)
    ]
    printed = pd.concat(frames, ignore_index=True)
    return printed.assign(strategy=printed.k_trial_max.astype(str))


def beside(runs: pd.DataFrame, printed: pd.DataFrame) -> pd.DataFrame:
    """The runs that have a stated start, with the printed values as X_printed."""
    return runs[runs.problem != 15].merge(printed, on=KEYS, suffixes=("", "_printed"))


def agreement(both: pd.DataFrame) -> dict[str, int]:
    """How many runs have the printed outcome."""
    repeating = both[both.strategy != "0"]
    return {
        "runs": len(both),
        "f": np.isclose(both.f, both.f_printed, rtol=2e-4, atol=1e-6).sum(),
        "stop_code": (both.stop_code == both.stop_code_printed).sum(),
        "iterations": (both.iterations == both.iterations_printed).sum(),
        "inner_iterations": sum(repeating.inner_iterations == repeating.inner_iterations_printed),
    }


@np.errstate(all="ignore")  # a constant curve has no correlation
def likeness(runs: pd.DataFrame, first: str, second: str) -> pd.Series:
    """For each problem, the correlation of two columns over the strategies."""
    return by_strategy(runs, first).corrwith(by_strategy(runs, second), axis=1)


def collapses(runs: pd.DataFrame) -> pd.Series:
    """For each strategy, the share of one problem's starts from which θ collapses."""
    return runs.set_index("strategy").stop_codes.map(lambda codes: codes.count(2) / len(codes))


def by_strategy(runs: pd.DataFrame, column: str) -> pd.DataFrame:
    """Problems down, and strategies across in their published order."""
    return pivot(runs, "problem", "strategy", column)


def relative_cost(runs: pd.DataFrame, column: str) -> pd.Series:
    """Each strategy's cost over that of no repetition: the geometric mean over the problems."""
    table = np.log(by_strategy(runs, column).astype(float))
    return np.exp(table.sub(table["0"], axis=0).mean())


def converged(runs: pd.DataFrame) -> pd.Series:
    return (by_strategy(runs, "stop_code") == 0).sum()


def strategy_summary(sides: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    measures = {"iterations": "iterations", "with inner": "total_iterations", "time": "time_s"}
    columns = {("converged", side): converged(runs) for side, runs in sides.items()}
    for name, column in measures.items():
        columns |= {(name, side): relative_cost(runs, column) for side, runs in sides.items()}
    return pd.DataFrame(columns).rename_axis("k_trial")


def totals(runs: pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
    """Sums by solver, with the time in milliseconds."""
    sums = runs.assign(ms=1e3 * runs.seconds).groupby("solver", sort=False)[[*columns, "ms"]].sum()
    return sums.astype(float)


def gradient_counts(runs: pd.DataFrame) -> pd.DataFrame:
    """Problems down and solvers across, with ✗ on the answers that fail the check."""
    entries = runs.gradients.map("{:.0f}".format) + np.where(runs.solved.eq(True), "", " ✗")
    return pivot(runs.assign(entry=entries), "problem", "solver", "entry")


def cutest() -> pd.DataFrame:
    """The benchmark's results on CUTEst, with a row per problem and solver."""
    return pd.read_csv(DATA / "reference" / "cutest.csv")


def costs(runs: pd.DataFrame, column: str) -> pd.DataFrame:
    """Problems down and solvers across; NaN where the answer fails the check."""
    solved = runs.assign(cost=runs[column].where(runs.solved.eq(True)))
    return pivot(solved, "problem", "solver", "cost")
