"""Keeps copies of released notebooks running: old module paths, and helpers that only they use.

Nothing else in ipmlib imports the files beside this one.
"""

import sys
from collections.abc import Callable
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_PNORM = ["studies.pnorm.tables", "studies.pnorm.own"]
_READERS = ("arrays", "cells", "rows", "series", "tables")
_RESTORATION = [f"studies.restoration.{part}" for part in ("cases", "tables", "figures", "own")]
# Each old module, and the modules that now hold its names.
_MOVED = {
    "workbook.budget": ["workbook.worker"],
    "workbook.cache": ["workbook.store"],
    "workbook.experiments": [],
    "workbook.experiments.linear": ["studies.continued.cases", "compat.continued"],
    "workbook.experiments.linear_iterative": ["compat.continued", "studies.continued.cases"],
    "workbook.experiments.linear_own": ["studies.continued.own"],
    "workbook.experiments.regression": ["studies.pnorm.cases"],
    "workbook.experiments.restoration": ["compat.restoration", *_RESTORATION],
    "workbook.experiments.tikhonov": ["studies.tikhonov.cases"],
    "workbook.experiments.tikhonov_own": ["compat.tikhonov", "studies.tikhonov.own"],
    "workbook.figures": [],
    "workbook.figures.linear": ["studies.continued.figures"],
    "workbook.figures.linear_tables": ["compat.continued", "studies.continued.tables"],
    "workbook.figures.regression": ["studies.pnorm.figures"],
    "workbook.figures.regression_tables": ["compat.pnorm", *_PNORM],
    "workbook.figures.restoration": _RESTORATION,
    "workbook.figures.restoration_geometry": _RESTORATION,
    "workbook.figures.tikhonov": ["studies.tikhonov.figures"],
    "workbook.figures.tikhonov_tables": ["compat.tikhonov", "studies.tikhonov.tables"],
    "workbook.source": ["workbook.store", "workbook.worker"],
    "workbook.verdicts": ["workbook.compare", "workbook.comparison", "compat.workbook"],
    "linear.attempt": ["linear.interior"],
    "linear.continued": ["linear.newton"],
    "linear.dual": ["linear.standard"],
    "linear.mps": ["readers.mps"],
    "linear.normal": ["linear.newton"],
    "linear.pcx": ["linear.rules"],
    "linear.presolve": ["linear.standard"],
    **{f"problems.{name}": [f"readers.{name}"] for name in _READERS},
    "problems.hock_schittkowski_added": ["problems.hock_schittkowski"],
    "problems.nonlinear_file": ["compat.restoration"],
    "problems.nonlinear_published": ["problems.nonlinear"],
    "readers.program": ["compat.restoration"],
    "regression.auto": ["regression.default"],
    "regression.fit": ["regression.solve"],
    "regression.gncs": ["regression.published"],
    "restoration.arguments": ["restoration.program"],
    "restoration.curvature": ["restoration.subproblem"],
    "restoration.differenced": ["restoration.spectral"],
    "restoration.optimality": ["restoration.status"],
    "restoration.probe": ["restoration.default"],
    "restoration.quasi_newton": ["restoration.default"],
    "restoration.scipy_habits": ["restoration.solve"],
    "restoration.solvers": ["restoration.solve"],
    "studies.continued.iterative": ["compat.continued", "studies.continued.cases"],
    "studies.continued.presolve": ["studies.continued.emulation"],
    "studies.continued.selection": ["compat.continued"],
    "studies.restoration.geometry": _RESTORATION,
    "studies.tikhonov.findings": ["compat.tikhonov", "studies.tikhonov.tables"],
    "textfile": ["readers.textfile"],
    "tikhonov.first_order": ["tikhonov.default"],
}


def _look_up(module: str, homes: list[str], name: str) -> Any:
    for home in () if name.startswith("__") else homes:
        if name in (names := vars(import_module(f"ipmlib.{home}"))):
            return names[name]
    raise AttributeError(f"module {module!r} has no attribute {name!r}")


def released(module: str) -> Callable[[str], Any]:
    """A module's ``__getattr__``, which finds the names that have moved to this package."""
    return partial(_look_up, module, [f"compat.{module.replace('.studies.', '.').split('.')[1]}"])


class _OldPaths:
    """Imports an old path as a module that looks each name up in its new homes."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        moved = name.startswith("ipmlib.") and name.removeprefix("ipmlib.") in _MOVED
        return ModuleSpec(name, self, is_package=True) if moved else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        homes = _MOVED[module.__name__.removeprefix("ipmlib.")]
        vars(module)["__getattr__"] = partial(_look_up, module.__name__, homes)


def keep_old_paths() -> None:
    sys.meta_path.append(_OldPaths())
