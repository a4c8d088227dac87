"""Reads a nonlinear problem from a user's Python file, by running it."""

import difflib
import os
import runpy
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ipmlib import checks
from ipmlib.restoration import inexact_restoration, solve_box_system
from ipmlib.restoration.program import Program, as_list

_OPTIONAL = ("jac", "bounds", "constraints", "names")
_HABITS = {"cons": "constraints", "bnds": "bounds", "grad": "jac", "gradient": "jac"}


def read_program(path: str | os.PathLike[str]) -> tuple[Program, list[str]]:
    """The problem that the file defines, and its variables' names.

    The file defines ``x0`` and either ``fun`` (to minimise) or ``equations`` (to make zero). It
    may define ``jac``, ``bounds`` and, with ``fun``, ``constraints``, all in the forms that
    ``scipy.optimize.minimize`` takes, and ``names``. Any fault is a ValueError naming the file.
    """
    path = Path(path).expanduser()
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
