"""Running one case within its budgets, and only as the code that it is to be stored under.

Time is the processor time of the case's thread, so a busy or paused machine uses none of it.
"""

import json
import math
import os
import pickle
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache, lru_cache
from importlib import import_module
from importlib.util import cache_from_source, find_spec
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple, TypeVar

from threadpoolctl import ThreadpoolController

from ipmlib.checks import LimitError
from ipmlib.workbook import store
from ipmlib.workbook.store import PACKAGE, Case, digest, text_of

CaseFunction = Callable[..., dict[str, Any]]
_Function = TypeVar("_Function", bound=CaseFunction)
# Each file's hash from before this process could load it; "" where it may have loaded another.
_FIRST_SEEN: dict[Path, str] = {}
_FIRST_BOUND: dict[str, dict[str, Any]] = {}  # the names of each module and class, when first seen
STARTED = time.time()
# What each reader's code had patched in this process once it was loaded.
_PATCHED_BY: dict[tuple[str, ...], dict[str, Any]] = {}
_CURRENT: ContextVar["Allowance | None"] = ContextVar("allowance", default=None)
_MEMORY = "IPMLIB_MAX_MEMORY_GB"
_MACHINE = {"processor": store.processor(), "versions": store.versions()}


class StaleCode(RuntimeError):
    """The files are not those that this process has loaded, or that the grid began with."""


class Task(NamedTuple):
    """A function by name, the hash of the source that it must have, and what to call it with."""

    module: str
    name: str
    wanted: str
    case: Case
    budgets: Case
    pickled: bytes = b""  # further arguments
    stamp: str = ""  # their hash

    @property
    def guest(self) -> tuple[str, ...]:
        """Which reader's code this runs; empty if it is all ours."""
        ours = self.module.startswith("ipmlib.") and not self.stamp
        return () if ours else (self.module, self.name, self.stamp)


def case(name: str) -> Callable[[_Function], _Function]:
    """Declare the name under which a function's cases are stored, so that it is free to move.

    The archive reuses rows of earlier code, so a name and its arguments must keep their meaning.
    Without a name, the module's and the function's serve.
    """

    def declare(function: _Function) -> _Function:
        vars(function)["declared_name"] = name
        return function

    return name if callable(name) else declare


class _Overrun(BaseException):
    """Not an Exception, so that no handler inside a solver swallows it."""


@dataclass
class Allowance:
    """A running case's deadline, and which budget stopped it, if any."""

    deadline: float
    spent: str = ""


def stop_when_spent(_iterate: object = None) -> None:
    """A solver callback: past the deadline, the solver returns the iterate that it reached."""
    allowance = _CURRENT.get()
    if allowance is not None and time.thread_time() > allowance.deadline:
        allowance.spent = "time"
        raise StopIteration


@contextmanager
def limited(seconds: float | None, memory_gb: float | None) -> Iterator[Allowance]:
    """Run a case within its budgets. One that ignores the deadline is cut off at twice its time."""
    started = time.thread_time()
    allowance = Allowance(math.inf if seconds is None else started + seconds)
    cut_off = 2 * (allowance.deadline - started) + 1

    def check(*_: object) -> None:
        if time.thread_time() - started > cut_off:
            raise _Overrun

    in_main_thread = threading.current_thread() is threading.main_thread()
    try:
        with ExitStack() as undo:
            undo.callback(_CURRENT.reset, _CURRENT.set(allowance))
            if memory_gb is not None:
                if _MEMORY in os.environ:
                    undo.callback(os.environ.update, {_MEMORY: os.environ[_MEMORY]})
                undo.callback(os.environ.pop, _MEMORY, None)
                os.environ[_MEMORY] = str(memory_gb)
            if seconds is not None and in_main_thread and hasattr(signal, "SIGALRM"):
                undo.callback(signal.signal, signal.SIGALRM, signal.signal(signal.SIGALRM, check))
                undo.callback(signal.setitimer, signal.ITIMER_REAL, 0)
                signal.setitimer(signal.ITIMER_REAL, cut_off, 0.25)
            yield allowance
    except _Overrun:
        allowance.spent = "time"
    except (LimitError, MemoryError):
        allowance.spent = "memory"


def failure(error: BaseException) -> Case:
    frames = [frame[:3] for frame in traceback.extract_tb(error.__traceback__)[1:]]
    return {"row": {"outcome": f"failed: {type(error).__name__}: {error}"}, "traceback": frames}


@lru_cache(maxsize=1)
def _thread_pools(modules_loaded: int) -> ThreadpoolController:
    """Finding them takes longer than a small case, and only an import brings new ones."""
    return ThreadpoolController()


def row_of(function: CaseFunction, case: Case, budgets: Case) -> Case:
    """``row``: what the function returns within its budgets, and ``outcome``. And its time."""
    values: Case = {}
    started = time.thread_time()
    try:
        one_thread = _thread_pools(len(sys.modules)).limit(limits=1)
        with one_thread, limited(budgets["time"], budgets["memory"]) as allowance:
            values = function(**case)
        ending = {"outcome": "budget", "budget": allowance.spent}
        row = values | (ending if allowance.spent else {"outcome": "done"})
        row = json.loads(store.to_json(row))  # so that a fresh row and a stored one are the same
        return {"row": row, "seconds": round(time.thread_time() - started, 2)}
    except Exception as error:
        return failure(error)


def loaded_files(but: Collection[str] = ()) -> set[Path]:
    """The files of this process's modules, ``but`` for those named."""
    modules = (getattr(sys.modules.get(name), "__dict__", {}) for name in {*sys.modules} - {*but})
    return {Path(f).resolve() for names in modules if isinstance(f := names.get("__file__"), str)}


def note(files: Iterable[Path], started: float) -> None:
    """Remember files before they are loaded, or what can be known of those that already are."""
    unseen = [path for path in files if path not in _FIRST_SEEN]
    loaded = loaded_files() if unseen else set()
    for path in unseen:
        status = path.stat()
        changed = max(status.st_mtime, status.st_ctime)
        _FIRST_SEEN[path] = "" if path in loaded and changed > started else digest(text_of(path))
        # Python trusts old bytecode if an edit kept the file's size and came in the same second.
        with suppress(OSError):
            bytecode = Path(cache_from_source(str(path)))
            if bytecode.stat().st_mtime <= changed:
                bytecode.unlink()


@contextmanager
def loading(files: Collection[Path], wanted: str) -> Iterator[None]:
    """Refuse unless all that this process has loaded of the files, before and after, is wanted."""

    def require_wanted() -> None:
        if digest("".join(sorted(_FIRST_SEEN[path] for path in files))) != wanted:
            raise StaleCode("this worker has loaded other code than yours: restart it")

    require_wanted()
    before = list(sys.modules)
    try:
        yield
    finally:
        data = {path for path in files if path.suffix != ".py"}
        for path in (loaded_files(but=before) | data) & _FIRST_SEEN.keys():
            if not path.exists() or digest(text_of(path)) != _FIRST_SEEN[path]:
                _FIRST_SEEN[path] = ""
    require_wanted()


def readers_module(value: Any) -> ModuleType | None:
    """The module that is or defines ``value``, unless it belongs to ipmlib or to a library."""
    module = value
    if not isinstance(value, ModuleType):
        module = sys.modules.get(str(getattr(value, "__module__", ""))) if callable(value) else None
    if module is None or module.__name__ == "__main__":
        return module
    file, top = vars(module).get("__file__") or "-packages", module.__name__.partition(".")[0]
    theirs = top == "ipmlib" or top in sys.stdlib_module_names or "-packages" in file
    return None if theirs else module


def patches() -> dict[str, Any]:
    """The names in ipmlib that have been bound anew, or to a reader's code, with their values."""
    found = {}
    for name, module in list(sys.modules.items()):
        if not name.startswith("ipmlib.") or name.startswith("ipmlib.workbook"):
            continue
        classes = [c for c in vars(module).values() if isinstance(c, type) and c.__module__ == name]
        for path, owner in [(name, module), *((f"{name}.{c.__name__}", c) for c in classes)]:
            first = _FIRST_BOUND.setdefault(path, dict(vars(owner)))
            for key, value in vars(owner).items():
                rebound = first.get(key, value) is not value and (callable(value) or key.isupper())
                if rebound or readers_module(value):
                    found[f"{path}.{key}"] = value
    return found


def start(parent: int) -> None:
    """Set up a local worker: it notes the source before loading it, and ends with its parent."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    note(PACKAGE.rglob("*.py"), started=math.inf)
    if os.name == "posix":  # elsewhere a process keeps the number of its dead parent
        threading.Thread(target=watch, daemon=True).start()


@cache
def _files(module: str, own: bool) -> set[Path]:
    if (spec := find_spec(module)) is None or spec.origin is None:
        raise ModuleNotFoundError(f"this worker cannot import {module}")
    files = store.files_behind(module, Path(spec.origin).resolve())
    # Dask brings psutil, and only its workers need it.
    note(files, math.inf if own else import_module("psutil").Process().create_time())
    return files


def run_case(task: Task, own: bool = True) -> Case:
    """Run a task, but only as the source that it wants, and unpatched by other code or cases.

    Unless this process is our ``own`` worker, it may have loaded anything since it started.
    """
    files = _files(task.module, own)
    with loading(files, task.wanted):
        if task.guest and not own:  # a shared worker outlives its guest, and must see what changes
            for file in files & set(PACKAGE.rglob("*.py")):
                parts = file.relative_to(PACKAGE.parent).with_suffix("").parts
                import_module(".".join(parts).removesuffix(".__init__"))
        if (task.guest or _PATCHED_BY) and patches() != _PATCHED_BY.get(task.guest, {}):
            raise StaleCode("an earlier case has patched ipmlib in this worker: restart it")
        function = getattr(import_module(task.module), task.name)
        given = pickle.loads(task.pickled) if task.pickled else {}
        if task.guest:
            _PATCHED_BY.setdefault(task.guest, patches())
    with loading(files, task.wanted):  # the case may import more, and may take hours
        return row_of(function, given | task.case, task.budgets) | {"made": _MACHINE}
