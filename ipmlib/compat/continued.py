"""What released copies of notebook 03 import."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from ipmlib.linear.model import as_minimisation
from ipmlib.linear.newton import NormalEquations
from ipmlib.linear.standard import Presolved, StandardForm
from ipmlib.problems.downloads import why_unavailable
from ipmlib.studies.continued import cases, tables
from ipmlib.studies.continued.cases import GIANTS, available, collection, generated, load
from ipmlib.workbook.compare import Rule
from ipmlib.workbook.worker import case

_DEAR = ["pds-20", "els19", "scr20", "rou20"]
_SLOW = ["dfl001", "ken-18", "pds-10", "cre-b", "cre-d", "osa-30", "co9", "cq9"]
_SLOW += ["chr22b", "chr25a", "scr15"]
_MIDDLING = ["ken-13", "pds-06", "pilot87", "osa-14", "ge", "nl", "maros-r7", "stocfor3"]
_RATIOS = {name: f"{name}, ratio" for name in ("iterations", "solves", "seconds")}
ENDINGS: dict[str, Any] = {
    "labels": {"gap": "relative gap"},
    "formats": {"objective": ".7g", "gap": ".0e", "seconds": ".0f"},
    "volatile": ["ending", "iterations", "objective", "gap", "seconds"],
}
PAIRED: dict[str, Any] = {
    "labels": {name: tables.COLUMNS[name].label for name in ("fewer", "more", "p")} | _RATIOS,
    "formats": dict.fromkeys(_RATIOS, ".2f") | {"p": ".2g"},
    "volatile": ["failures", "fewer", "more", "p", *_RATIOS],
}
run, summary = cases.iterative_run, tables.iterative_summary  # of the module ``iterative``


def how_many(conditions: Sequence[object]) -> str:
    return tables.all_or_some(*conditions)


def sampling_rules() -> dict[str, Rule]:
    return dict.fromkeys(tables.SHARES, tables.sampled(2))


def paired(runs: pd.DataFrame, baseline: str = tables.BASELINE) -> pd.DataFrame:
    return tables.effects(runs, baseline).rename(columns=lambda name: name.removesuffix("_ratio"))


class Selection:
    """Each scale's problems. Unless ``real``, generated programs replace those of Table 3.1."""

    def __init__(self, listed: list[str], scale: str, giants: list[str]) -> None:
        self._scale, paper, others = scale, scale == "paper", cases.netlib(but=listed)
        found, held_out = self.at_hand(listed), self.at_hand(others)
        usual = [name for name in found if name not in _DEAR + GIANTS]
        self.real, self.real_held_out = bool(usual), bool(held_out)
        usual, self.held_out = usual or generated(6, 8, 10), held_out or generated(4, 5, 7, 9, 11)
        self.sized = found if self.real else usual
        self.roughly_ordered = [name for name in ["pds-20", *GIANTS] if name in found and not paper]
        self.problems = usual + [name for name in _DEAR if paper and name in found]
        self.light = [name for name in usual if name not in _SLOW + ([] if paper else _MIDDLING)]
        self.giants = [name for name in cases.giants(giants) if paper and name in found]
        self.absent, self.shortage = "Generated programs stand in for the published ones", ""
        if self.real:
            self.absent = f"We have no file for {len(listed) - len(found)} problems"
        missing = [n for n in [*listed, *others] if collection(n) and n not in found + held_out]
        if missing and scale != "quick":
            why = why_unavailable(str(collection(missing[0])), missing[0])
            self.shortage = f"{len(missing)} problem files are missing ({missing[0]}: {why})."

    def at_hand(self, names: Sequence[str]) -> list[str]:
        return [name for name in names if self._scale != "quick" and available(name)]


@case("linear.size")
def size(problem: str) -> dict[str, Any]:
    """The standard form after presolve, and the density of L + Lᵀ, as PCx reports them."""
    reduced = Presolved(as_minimisation(load(problem))[0]).model
    assert reduced is not None
    A = StandardForm(reduced).A
    rows, factor = A.shape[0], NormalEquations(A).cholesky
    density = (2 * factor.nonzeros - rows) / rows**2
    return {"rows": rows, "cols": A.shape[1], "cholesky_density": density}
