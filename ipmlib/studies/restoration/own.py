"""Notebook 04 on a user's own problem."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ipmlib.problems.locations import DATA
from ipmlib.problems.nonlinear import rooms, violation
from ipmlib.readers.program import read_program
from ipmlib.restoration.program import Program
from ipmlib.result import Status
from ipmlib.studies.restoration.cases import MINIMISERS, SYSTEM_SOLVERS, Row
from ipmlib.studies.stopwatch import timed
from ipmlib.workbook.plots import DASHES, MARKERS, literal, panels
from ipmlib.workbook.worker import limited


def read(path: str) -> tuple[Program, list[str]]:
    """The problem in the file, or else the example; and the names of its variables."""
    return read_program(path or DATA / "examples" / "tank.py")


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
