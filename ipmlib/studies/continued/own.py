"""A user's MPS files, solved by every method."""

import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from scipy.optimize import OptimizeResult

from ipmlib.linear.model import LinearProgram
from ipmlib.linear.solve import METHODS, solve_lp
from ipmlib.problems.locations import DATA
from ipmlib.readers.mps import read_mps
from ipmlib.result import Status
from ipmlib.studies.continued.cases import compile_kernels
from ipmlib.workbook.outputs import Progress

EXAMPLE = DATA / "examples" / "production.mps"
_SUFFIXES = {".mps", ".sif"}


@dataclass
class Solved:
    """One file. ``notes`` open with the answer; if there are no ``results``, they say why."""

    name: str
    notes: list[str]
    results: dict[str, OptimizeResult]
    model: LinearProgram | None = None

    @property
    def worth_drawing(self) -> bool:
        """Not where presolve alone found that there is no optimum."""
        return any(result.history or result.success for result in self.results.values())


def solve_files(path: str | Path, relax_integers: bool = False) -> list[Solved]:
    """Solve a file, or each MPS file of a folder. One bad file does not stop the others."""
    path = Path(path).expanduser()
    files = [path]
    if path.is_dir():
        files = sorted(f for f in path.iterdir() if _SUFFIXES & set(map(str.lower, f.suffixes)))
    compile_kernels()
    progress = Progress()
    solved = [_solve(file, relax_integers, progress) for file in files]
    progress.say("")
    if not any(file.results for file in solved):
        reasons = "; ".join(file.notes[-1] for file in solved[:3])
        raise ValueError(f"own_file: {reasons or f'the folder {path} holds no .mps file'}")
    return solved


def _solve(file: Path, relax_integers: bool, progress: Progress) -> Solved:
    solved = Solved(file.name, [], {})
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            solved.model = read_mps(file, relax_integers=relax_integers)
        solved.notes += [str(warning.message) for warning in caught]
        for method in METHODS:
            progress.say(f"solving {file.name} by {method}")
            started = time.process_time()
            result = solve_lp(solved.model, method=method)
            solved.results[method] = OptimizeResult(result, seconds=time.process_time() - started)
        best = solved.results["auto"]
        answer = f"The optimal value is {best.fun:.7g}." if best.success else best.message
        solved.notes.insert(0, answer)
    except (ValueError, OSError) as error:
        # The reader's advice names its own argument, which the notebook's user never sees.
        advice = " (here: -p own_relax_integers true)" if "relax_integers" in str(error) else ""
        solved.notes.append(f"{error}{advice}")
    return solved


def comparison(files: list[Solved]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "file": file.name,
            "method": method,
            "status": Status(result.status).name.lower().replace("_", " "),
            "objective": result.fun,
            "gap": result.gap,
            "iterations": result.nit,
            "solves": sum(record["solves"] for record in result.history),
            "seconds": result.seconds,
        }
        for file in files
        for method, result in file.results.items()
    )


def solutions(files: list[Solved]) -> pd.DataFrame:
    """The default method's values and multipliers, for every file that it solved."""
    rows = []
    for file in files:
        if file.model and file.results and (result := file.results["auto"]).success:
            for kind, *columns in [
                ("variable", file.model.column_names, result.x, result.column_dual),
                ("row", file.model.row_names, file.model.A @ result.x, result.row_dual),
            ]:
                rows += [(file.name, kind, *entry) for entry in zip(*columns, strict=True)]
    return pd.DataFrame(rows, columns=["file", "kind", "name", "value", "marginal"])
