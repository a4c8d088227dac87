"""Run a grid of cases in parallel, store each as it finishes, and return a tidy table."""

import io
import itertools
import json
import marshal
import math
import os
import sys
import warnings
from bisect import bisect
from collections.abc import Callable, Collection, Generator, Iterable, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import closing, suppress
from datetime import date
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, NamedTuple

import cloudpickle
import pandas as pd
from joblib import cpu_count
from joblib.externals.loky import ProcessPoolExecutor

from ipmlib import checks
from ipmlib.workbook import store, worker
from ipmlib.workbook.store import Case, Entry
from ipmlib.workbook.worker import CaseFunction, StaleCode, Task, readers_module, row_of

VARIABLE = "_IPMLIB_BUILD"
_Results = Generator[tuple[int, Entry], None, None]
# Threads that fight over cores would spoil the timings.
_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")}
_KILLED = {"outcome": "failed: its worker was killed, perhaps for lack of memory"}
# Workers wait here for the next grid, each with the surroundings that it inherited.
_IDLE: dict[int, tuple[str, ProcessPoolExecutor]] = {}
# loky replaces a worker whose memory has grown, between cases, and nothing is lost.
warnings.filterwarnings("ignore", "A worker stopped while some jobs", module="joblib")


class Settings(NamedTuple):
    """What the command tells a kernel, in ``VARIABLE``. The defaults are for work by hand."""

    results: str = "results"
    new_cases: str = ""  # their folder
    jobs: int = 0
    scheduler: str = ""
    recompute: bool = False
    reproduce: bool = False  # compute the long runs too, and leave every run in results/cases
    on_page: bool = False
    running: str = ""  # a folder with an entry for each notebook that shares the cores

    def workers(self) -> int:
        """How many cases to run at once: as many as were asked for, or our share of the cores."""
        notebooks = len(os.listdir(self.running)) if self.running else 1
        return self.jobs or math.ceil(cpu_count() / notebooks)


class Run(NamedTuple):
    """A case's entry, whether today's code made it, and what the archive holds for the case."""

    entry: Entry
    current: bool = True
    archived: Entry | None = None
    excuse: str = ""  # why the entry is the archive's: "long" or "data"


def product(**axes: Iterable[Any]) -> list[Case]:
    """Every combination of the axes' values; the last axis varies fastest."""
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def pivot(
    runs: pd.DataFrame, index: str | Sequence[str], columns: str, values: str
) -> pd.DataFrame:
    """``runs.pivot``, with rows and columns in the order in which they were run."""
    wide = runs.pivot(index=index, columns=columns, values=values)
    return wide.reindex(index=runs.set_index(index).index.unique(), columns=runs[columns].unique())


def parse_options(text: str, name: str, valid: Collection[str]) -> dict[str, Any]:
    """The JSON object in the notebook parameter ``name``, whose keys must be ``valid``."""
    try:
        options = dict(json.loads(text or "{}"))
    except (TypeError, ValueError):
        raise ValueError(f'{name} must be a JSON object, such as {{"decimal": ","}}') from None
    for option in options:
        checks.choice(f"each name in {name}", option, valid)
    return options


def home(function: CaseFunction) -> Path | None:
    """The file from which a worker can import this very function, if there is one."""
    name = getattr(function, "__module__", "__main__")
    module = vars(sys.modules[name]) if name in sys.modules and name != "__main__" else {}
    if module.get(getattr(function, "__qualname__", "")) is not function:
        return None
    file = Path(module.get("__file__") or "").resolve()
    if file.suffix != ".py" or name.count(".") + 1 >= len(file.parents):
        return None
    roots = {store.PACKAGE.parent, *(Path(folder).resolve() for folder in sys.path)}
    return file if store.import_root(name, file) in roots else None


def stored_as(function: CaseFunction, stamp: str = "") -> tuple[str, str]:
    """The study whose file holds a function's cases, and the function's name in it."""
    parts = function.__module__.split(".")
    name = getattr(function, "declared_name", f"{parts[-1]}.{function.__name__}")
    if stamp:  # of further arguments: such rows are kept apart from the function's own
        return "variants", f"{name} given {stamp}"
    if parts[:2] in (["ipmlib", "studies"], ["ipmlib", "compat"]):
        return parts[2], name
    # A reader's edited copy of our cases keeps their names, and must not share their rows.
    study = name.partition(".")[0]
    return (f"own_{study}" if (store.PACKAGE / "studies" / study).is_dir() else study), name


class _Pickler(cloudpickle.Pickler):
    """Notes the source of the modules that it only names.

    Code keeps its file and lines for tracebacks, but not ``for_hash``: a cell's vary by session.
    """

    def __init__(self, for_hash: bool) -> None:
        self.buffer, self.for_hash, self.files = io.BytesIO(), for_hash, set[Path]()
        super().__init__(self.buffer)

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType):
            if not self.for_hash:
                return marshal.loads, (marshal.dumps(value),)
            names = value.co_names, value.co_varnames, value.co_freevars
            return tuple, ((value.co_code, value.co_exceptiontable, value.co_consts, *names),)
        name = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "")
        module = sys.modules.get(str(name))
        if self.for_hash and module and (str(name).startswith("ipmlib") or readers_module(module)):
            file = vars(module).get("__file__")
            self.files |= store.files_behind(name, Path(file).resolve()) if file else set()
        return super().reducer_override(value)


def _packed(given: dict[str, Any]) -> tuple[bytes, str]:
    """Arguments that JSON cannot hold, for a worker, and a hash of them and of all their source."""
    sent, hashed = _Pickler(for_hash=False), _Pickler(for_hash=True)
    sent.dump(given)
    hashed.dump(given)
    code = store.fingerprint(hashed.files).encode()
    return sent.buffer.getvalue(), store.digest(hashed.buffer.getvalue() + code)


def _locally(tasks: Mapping[int, Task], jobs: int) -> _Results:
    """Results as they come. A worker that died, or that holds old code, is replaced once.

    Neighbouring cases often share their input, so each worker goes through a stretch of its own.
    """
    waiting, guest = sorted(tasks), tasks[min(tasks)].guest
    variables = {name: text for name, text in os.environ.items() if name.startswith("IPMLIB_")}
    # A reader's code may patch anything, so it shares no worker with other code.
    surroundings = repr((os.getcwd(), sys.path, variables, store.versions(), guest))
    running: dict[Future, tuple[int, int, Any]] = {}
    retried: set[int] = set()

    def start(index: int, lane: int) -> None:
        """Each worker is a pool of one, so that its death costs no other case."""
        inherited, process = _IDLE.pop(lane, ("", None))
        if process is not None:
            with suppress(BrokenExecutor):
                if inherited == surroundings:
                    running[process.submit(worker.run_case, tasks[index])] = index, lane, process
                    return
            process.shutdown(kill_workers=True)
        process = ProcessPoolExecutor(
            1, timeout=300, initializer=worker.start, initargs=(os.getpid(),), env=_ONE_THREAD
        )
        running[process.submit(worker.run_case, tasks[index])] = index, lane, process

    try:
        lanes = min(jobs, len(tasks))
        for lane in reversed(range(lanes)):
            start(waiting.pop(lane * len(tasks) // lanes), lane)
        while running:
            future = wait(running, return_when=FIRST_COMPLETED).done.pop()
            index, lane, process = running.pop(future)
            if (error := future.exception()) is None:
                _IDLE[lane], outcome = (surroundings, process), future.result()
            else:
                process.shutdown(kill_workers=True)
                if index not in retried:
                    retried.add(index)
                    start(index, lane)
                    continue
                if isinstance(error, StaleCode):
                    raise StaleCode("the source was edited while these cases ran: run them again")
                died = isinstance(error, BrokenExecutor)
                outcome = {"row": _KILLED, "traceback": []} if died else worker.failure(error)
            yield index, outcome
            if waiting:
                start(waiting.pop(bisect(waiting, index) % len(waiting)), lane)
    finally:
        for *_, process in running.values():
            process.shutdown(kill_workers=True)


def _on_cluster(tasks: Mapping[int, Task], scheduler: str) -> _Results:
    """Results as they come. Dask gives a lost worker's cases to the others."""
    from distributed import Client, as_completed

    with Client(scheduler) as client:
        futures = {
            client.submit(worker.run_case, task, own=False, pure=False): index
            for index, task in tasks.items()
        }
        for future in as_completed(futures):
            try:
                outcome = future.result()
            except Exception as error:
                outcome = worker.failure(error)
            yield futures[future], outcome


def _table(cases: Sequence[Case], runs: Mapping[int, Run], report: Callable) -> pd.DataFrame:
    report(ordered := [runs[index] for index in range(len(cases))])
    rows = [case | run.entry["row"] for case, run in zip(cases, ordered, strict=True)]
    table = pd.DataFrame(rows, columns=None if rows else ["outcome"])
    table.attrs["older"] = [run.entry["made"] for run in ordered if not run.current]
    return table


def run_grid(
    function: CaseFunction,
    cases: Iterable[Case],
    folder: Path,
    *,
    seconds: float | None = None,
    memory_gb: float | None = None,
    given: dict[str, Any] | None = None,
    archive: bool = False,
    others: Sequence[Path] = (),
    long: Callable[[Case], object] | None = None,
    progress: Callable[[int, int], object] = lambda done, total: None,
    report: Callable[[list[Run]], object] = lambda runs: None,
    **options: Any,
) -> pd.DataFrame:
    """One row per case, in order: its arguments, what ``function`` returned, and ``outcome``.

    The outcome is "done", "budget" (the column ``budget`` then says "time" or "memory") or
    "failed: why". Failures are not stored, since their cause may pass. Every call also gets the
    arguments ``given``, which may be functions. A function with no file runs here, unstored.

    ``others`` are archives. With ``long``, they supply the cases that it picks, and those that lack
    their data. With ``archive`` they supply all, and ``folder`` is one too. An archive's rows may
    be of earlier code, unless ``recompute`` is among the ``options``, which are the ``Settings``.
    """
    budgets, cases = {"time": seconds, "memory": memory_gb}, list(cases)
    settings, runs = Settings(**options), dict[int, Run]()

    if (file := home(function)) is None:
        for index, case in enumerate(cases):
            runs[index] = Run({"case": case} | row_of(function, case | (given or {}), budgets))
            progress(len(runs), len(cases))
        return _table(cases, runs, report)

    cases = json.loads(store.to_json(cases))
    code = store.fingerprint(store.files_behind(function.__module__, file))
    pickled, stamp = _packed(given) if given else (b"", "")
    versions, commit, (study, name) = store.versions(), store.commit(), stored_as(function, stamp)
    cached = store.find([folder], study, name)
    archives = store.find([folder, *others] if archive else others, study, name)

    def is_current(entry: Entry) -> bool:
        return entry["source"] == code and entry["made"].get("versions") == versions

    def best(entries: Sequence[Entry], older: bool) -> Entry | None:
        usable = [entry for entry in entries if is_current(entry)] or (entries if older else [])
        return usable[-1] if usable and store.within_budgets(usable[-1], budgets) else None

    shared: Entry = {"function": name, "budgets": budgets, "source": code}
    entries: list[Entry] = [shared | {"case": case, "inputs": store.inputs(case)} for case in cases]
    before = [archives.get(store.key(entry), []) for entry in entries]
    # A clean tree makes a new archive only of rows that a commit can make again.
    committed = settings.reproduce and not commit.endswith(store.LOCAL_CHANGES)
    for index, case in enumerate(cases):
        entry = best(cached.get(store.key(entries[index]), []), older=False)
        spared = archive or (long and not settings.reproduce and long(case))
        if entry and not (committed and entry["made"]["commit"].endswith(store.LOCAL_CHANGES)):
            runs[index] = Run(entry, True, None if archive else best(before[index], True))
        elif spared and (entry := best(before[index], older=not settings.recompute)):
            runs[index] = Run(entry, is_current(entry), None, "" if archive else "long")

    tasks = {
        index: Task(function.__module__, function.__name__, code, case, budgets, pickled, stamp)
        for index, case in enumerate(cases)
        if index not in runs
    }
    if not tasks:
        return _table(cases, runs, report)
    kept = folder / f"{study}.jsonl"
    with store.lock(folder):  # a folder that cannot be written fails before the work
        pass
    workers = _on_cluster(tasks, settings.scheduler) if settings.scheduler else None
    with closing(workers or _locally(tasks, settings.workers())) as results:
        for index, result in results:
            made = {"commit": commit, "date": str(date.today())} | result.get("made", {})
            entry, old = entries[index] | result | {"made": made}, best(before[index], older=True)
            if "traceback" not in entry and store.inputs(entry["case"]) == entry["inputs"]:
                store.add(kept, entry)
            runs[index] = Run(entry, True, old)
            if long and old and entry["row"]["outcome"].startswith("failed: Unavailable"):
                runs[index] = Run(old, is_current(old), None, "data")
            progress(len(runs), len(cases))
    store.drop_superseded(kept)
    return _table(cases, runs, report)
