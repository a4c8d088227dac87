"""Running one case, in the process that it was given to."""

import json
import math
import os
import sys
import threading
import time
from collections.abc import Callable
from functools import cache, lru_cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from ipmlib.workbook import budget, provenance, source

Case = dict[str, Any]
CaseFunction = Callable[..., dict[str, Any]]
Outcome = tuple[Case, provenance.Made]
_Function = TypeVar("_Function", bound=CaseFunction)


def case(name: str) -> Callable[[_Function], _Function]:
    """Declare the name under which a function's cases are stored, so that it is free to move.

    The archive reuses rows of earlier code, so a name and its arguments must keep their meaning.
    """

    def declare(function: _Function) -> _Function:
        vars(function)["declared_name"] = name
        return function

    return declare


def to_json(value: Any) -> str:
    """Compact JSON, in which numpy's arrays and scalars become lists and numbers."""
    return json.dumps(value, separators=(",", ":"), default=lambda array: array.tolist())


def failure(error: BaseException) -> Case:
    return {"outcome": f"failed: {type(error).__name__}: {error}"}


@lru_cache(maxsize=1)
def _thread_pools(modules_loaded: int) -> ThreadpoolController:
    """Finding them takes longer than a small case, and only an import brings new ones."""
    return ThreadpoolController()


def row_of(function: CaseFunction, case: Case, budgets: Case) -> Case:
    """What the function returns within its budgets, and ``outcome``."""
    values: Case = {}
    try:
        one_thread = _thread_pools(len(sys.modules)).limit(limits=1)
        with one_thread, budget.limited(budgets["time"], budgets["memory"]) as allowance:
            values = function(**case)
        ending = {"outcome": "budget", "budget": allowance.spent}
        row = values | (ending if allowance.spent else {"outcome": "done"})
        return json.loads(to_json(row))  # so that a fresh row and a stored one are the same
    except Exception as error:
        return failure(error)


def start(parent: int) -> None:
    """Set up a local worker: it notes the source before loading it, and ends with its parent."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    source.note(source.PACKAGE.rglob("*.py"), started=math.inf)
    if os.name == "posix":  # elsewhere a process keeps the number of its dead parent
        threading.Thread(target=watch, daemon=True).start()


@cache
def _machine() -> provenance.Made:
    return {"processor": provenance.processor(), "versions": provenance.versions()}


@cache
def _files(module: str, own: bool) -> set[Path]:
    if (spec := find_spec(module)) is None or spec.origin is None:
        raise ModuleNotFoundError(f"this worker cannot import {module}")
    files = source.files_behind(module, Path(spec.origin).resolve())
    # Dask brings psutil, and only its workers need it.
    source.note(files, math.inf if own else import_module("psutil").Process().create_time())
    return files


def run_case(module: str, name: str, wanted: str, case: Case, budgets: Case, own: bool) -> Outcome:
    """Run a function, given by name, but only as the source whose fingerprint is ``wanted``.

    Unless this process is our ``own`` worker, it may have loaded anything since it started.
    """
    files, machine = _files(module, own), _machine()
    if module not in sys.modules:
        with source.loading(files, wanted):
            import_module(module)
    with source.loading(files, wanted):  # the case may import more, and may take hours
        return row_of(getattr(import_module(module), name), case, budgets), machine
