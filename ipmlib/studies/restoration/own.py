"""Notebook 04 on a user's own problem."""

import difflib
import runpy
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ipmlib import checks
from ipmlib.problems.locations import DATA
from ipmlib.problems.nonlinear import rooms, violation
from ipmlib.restoration import inexact_restoration, solve_box_system
from ipmlib.restoration.program import Program, as_list
from ipmlib.result import Status
from ipmlib.studies.restoration.cases import MINIMISERS, SYSTEM_SOLVERS, Row
from ipmlib.studies.stopwatch import timed
from ipmlib.workbook.plots import DASHES, MARKERS, literal, panels
from ipmlib.workbook.worker import limited

_OPTIONAL = ("jac", "bounds", "constraints", "names")
_HABITS = {"cons": "constraints", "bnds": "bounds", "grad": "jac", "gradient": "jac"}


def read(path: str | Path) -> tuple[Program, list[str]]:
    """The problem that running a Python file defines, or the example; and its variables' names.

    The file defines ``x0`` and either ``fun`` (to minimise) or ``equations`` (to make zero). It
    may define ``jac``, ``bounds`` and, with ``fun``, ``constraints``, all in the forms that
    ``scipy.optimize.minimize`` takes, and ``names``. Any fault is a ValueError naming the file.
    """
    path = Path(path or DATA / "examples" / "tank.py").expanduser()
    if not path.is_file():
        raise ValueError(f"{path}: there is no such file")
    with _blamed_on(path):
        if path.suffix.lower() != ".py":
            raise ValueError("the problem must be a Python file, ending in .py")
        sys.path.insert(0, folder := str(path.resolve().parent))  # for modules beside it
        try:
            defined = runpy.run_path(str(path))
        finally:
            sys.path.remove(folder)
        program = _program(path.name, defined)
        if program.fun is None:  # a trial at the start shows most faults
            solve_box_system(**program.for_system(), maxiter=0)
        else:
            inexact_restoration(**program.for_minimize(), maxiter=0)
        n = len(program.x0)
        names = defined.get("names", [f"x{j + 1}" for j in range(n)])
        if np.shape(names) != (n,):
            raise ValueError(f"names must list {n} names, one for each entry of x0")
    return program, [str(name) for name in names]


def _program(name: str, defined: dict[str, Any]) -> Program:
    if ("fun" in defined) == ("equations" in defined) or "x0" not in defined:
        raise ValueError("it must define x0, and either fun (to minimise) or equations (to solve)")
    for given in defined:  # a constraint lost to a slip of the pen would pass unnoticed
        meant = _HABITS.get(given) or "".join(difflib.get_close_matches(given, _OPTIONAL, 1, 0.9))
        if meant and meant not in defined:
            advice = f"rename it, or set {meant} = None"
            raise ValueError(f"it defines {given} but not {meant}; {advice}")
    x0, jac = checks.vector("x0", defined["x0"]), defined.get("jac")
    lower, upper = checks.bounds(defined.get("bounds"), x0.size, pairs=True)
    constraints = as_list(defined.get("constraints"))
    if "equations" in defined:
        if constraints:
            raise ValueError("constraints go with fun; equations take only bounds")
        if jac is True:
            raise ValueError("give the jac of equations as a function of its own")
        constraints, jac = [{"type": "eq", "fun": defined["equations"], "jac": jac}], None
    x0 = np.clip(x0, lower, upper)
    return Program(name, defined.get("fun"), jac, x0, constraints, lower, upper)


@contextmanager
def _blamed_on(path: Path) -> Iterator[None]:
    """Restate any error with the file's name, and with its line if it arose there."""
    try:
        yield
    except SyntaxError as error:
        raise ValueError(f"{path.name}, line {error.lineno or 1}: {error.msg}") from None
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path)]
        where = f", line {lines[-1]}: {type(error).__name__}" if lines else ""
        raise ValueError(f"{path.name}{where}: {error}") from None


def contents(program: Program) -> pd.DataFrame:
    """Each part of the problem as it was read, and where its derivative comes from."""
    parts = [("objective", 1, program.jac is True or callable(program.jac))] if program.fun else []
    _, *values = rooms(program, program.start)  # the first are the bounds
    for index, constraint in enumerate(program.constraints):
        if isinstance(constraint, dict):
            kind = "= 0" if constraint["type"].lower() == "eq" else "≥ 0"
            given = callable(constraint.get("jac"))
        else:
            kind, given = "within limits", hasattr(constraint, "A") or callable(constraint.jac)
        parts.append((f"constraint {index + 1}, {kind}", values[index][0].size, given))
    rows = [(part, size, "given" if given else "differences") for part, size, given in parts]
    for side, bound in (("lower", program.bounds.lb), ("upper", program.bounds.ub)):
        rows.append((f"{side} bounds", int(np.isfinite(bound).sum()), ""))
    rows.insert(0, ("variables", len(program.x0), ""))
    return pd.DataFrame(rows, columns=["part", "number", "derivative"])


def all_methods(program: Program, patience: float = 30.0) -> list[Row]:
    """Every solver on a user's problem. The default goes first, and only it may raise or run long.

    The others get ``patience`` seconds, or ten times what the default took if that is more.
    """
    (_, default), *others = (MINIMISERS if program.fun else SYSTEM_SOLVERS).items()
    rows = [{"solver": "default", **_answer(default, program)}]
    for name, solver in others:
        rows.append({"solver": name})
        with limited(max(patience, 10 * rows[0]["seconds"]), None) as allowance:
            try:
                rows[-1] |= _answer(solver, program)
            except Exception as error:
                rows[-1]["message"] = f"{type(error).__name__}: {error}"
        if allowance.spent:
            rows[-1]["message"] = f"Stopped: it ran out of {allowance.spent}."
    return rows


def _answer(solver: Callable[[Program], Any], program: Program) -> Row:
    result, seconds = timed(lambda: solver(program), 3)
    return {
        **({"f": float(result.fun)} if program.fun else {}),
        "violation": violation(program, result.x),
        "values": result.nfev,
        "seconds": seconds,
        "success": bool(result.success),
        "message": result.message,
        "x": result.x,
        "result": result,
    }


def comparison(rows: Sequence[Row]) -> pd.DataFrame:
    """The answers as a table, in which our solvers' endings are named in a word or two."""
    table = pd.DataFrame(rows).drop(columns=["x", "result"])
    for index, row in enumerate(rows):
        if "history" in row.get("result", ()):
            ending = Status(row["result"].status).name
            table.loc[index, "message"] = " ".join(ending.lower().split("_"))
    return table


def own_solution(rows: Sequence[Mapping[str, Any]], names: Sequence[str], start: Any) -> Figure:
    """Every solver's answer, and the default's approach to feasibility."""
    figure, (answer, approach) = panels(1, 2)
    few, where = len(names) <= 12, np.arange(1, len(names) + 1)
    answer.plot(where, start, "_" if few else "-", color="#999999", markersize=14, label="start")
    for k, row in enumerate(row for row in rows if "x" in row):
        dots = {"marker": MARKERS[k], "linestyle": "", "mfc": "none", "markersize": 11 - 2 * k}
        style = dots if few else {"linestyle": DASHES[k]}
        answer.plot(where, row["x"], label=row["solver"], **style)
    if few:
        answer.set_xticks(where, [literal(name) for name in names], rotation=20, ha="right")
    answer.set(xlabel="variable", ylabel="value")
    figure.legend(*answer.get_legend_handles_labels(), loc="outside upper left", ncols=5)
    history = pd.DataFrame(rows[0]["result"].history, columns=["nit", "fun", "maxcv", "residual"])
    history["change"] = history.fun.diff().abs()
    curves = {"change": "change in f", "maxcv": "largest violation", "residual": "‖F‖"}
    for column, label in curves.items():
        if (positive := history[column] > 0).any():
            approach.semilogy(history.nit[positive], history[column][positive], ".-", label=label)
            approach.legend()
    approach.set(xlabel="iteration of the default", ylabel="size")
    approach.xaxis.get_major_locator().set_params(integer=True)
    return figure
