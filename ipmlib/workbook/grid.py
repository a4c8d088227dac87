"""Run a grid of cases in parallel, store each as it finishes, and return a tidy table."""

import itertools
import json
import math
import os
import sys
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import closing
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from joblib import cpu_count

from ipmlib import checks
from ipmlib.problems.locations import ARCHIVE, ROOT, cache_folder
from ipmlib.workbook import pool, source, store
from ipmlib.workbook.store import Case, Entry
from ipmlib.workbook.worker import CaseFunction, Task, row_of

VARIABLE = "_IPMLIB_BUILD"


class Settings(NamedTuple):
    """What the command tells a kernel, in ``VARIABLE``. The defaults are for work by hand."""

    results: str = "results"
    cases: str = ""
    jobs: int = 0
    scheduler: str = ""
    recompute: bool = False
    reproduce: bool = False  # compute the long runs too, and leave every run in results/cases
    on_page: bool = False
    running: str = ""  # a folder with an entry for each notebook that shares the cores

    def case_folders(self, scale: str) -> list[Path]:
        """Where new cases go, and then the archives that are only read, the nearest first."""
        archives = [ARCHIVE, Path("..") / ARCHIVE, ROOT / ARCHIVE]
        if scale != "paper":
            return [Path(self.cases or cache_folder() / "cases"), *archives]
        if self.cases:
            return [Path(self.cases), ROOT / ARCHIVE]
        return [cache_folder() / "paper", *archives]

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
    roots = {source.PACKAGE.parent, *(Path(folder).resolve() for folder in sys.path)}
    return file if source.import_root(name, file) in roots else None


def stored_as(function: CaseFunction) -> tuple[str, str]:
    """The study whose file holds a function's cases, and the function's name in it."""
    parts = function.__module__.split(".")
    name = getattr(function, "declared_name", f"{parts[-1]}.{function.__name__}")
    if parts[:2] in (["ipmlib", "studies"], ["ipmlib", "compat"]):
        return parts[2], name
    # A reader's edited copy of our cases keeps their names, and must not share their rows.
    study = name.partition(".")[0]
    return (f"own_{study}" if (source.PACKAGE / "studies" / study).is_dir() else study), name


def _compute(
    tasks: pool.Tasks, entries: Sequence[Entry], file: Path, settings: Settings
) -> Iterable[int]:
    """Complete and store the tasks' entries, and yield the index of each as it finishes."""
    if not tasks:
        return
    made = {"commit": store.commit()}
    with store.lock(file.parent):  # a folder that cannot be written fails before the work
        pass
    workers = pool.on_cluster(tasks, settings.scheduler) if settings.scheduler else None
    with closing(workers or pool.locally(tasks, settings.workers())) as results:
        for index, result in results:
            entry = entries[index]
            entry |= result | {"made": made | {"date": str(date.today())} | result.get("made", {})}
            if "traceback" not in entry and store.inputs(entry["case"]) == entry["inputs"]:
                store.add(file, entry)
            yield index
    store.drop_superseded(file)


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
    settings: Settings | None = None,
    **options: Any,
) -> pd.DataFrame:
    """One row per case, in order: its arguments, what ``function`` returned, and ``outcome``.

    The outcome is "done", "budget" (the column ``budget`` then says "time" or "memory") or
    "failed: why". Failures are not stored, since their cause may pass. Every call also gets the
    arguments ``given``, which may be functions. A function with no file runs here, unstored.

    ``others`` are archives. With ``long``, they supply the cases that it picks, and those that lack
    their data. With ``archive`` they supply all, and ``folder`` is one too. An archive's rows may
    be of earlier code, unless ``recompute`` is set, in ``settings`` or their loose ``options``.
    """
    budgets, cases = {"time": seconds, "memory": memory_gb}, list(cases)
    settings, runs = settings or Settings(**options), dict[int, Run]()

    def table() -> pd.DataFrame:
        ordered = [runs[index] for index in sorted(runs)]
        report(ordered)
        rows = [case | run.entry["row"] for case, run in zip(cases, ordered, strict=True)]
        frame = pd.DataFrame(rows, columns=None if rows else ["outcome"])
        frame.attrs["older"] = [run.entry["made"] for run in ordered if not run.current]
        return frame

    if (file := home(function)) is None:
        for index, case in enumerate(cases):
            runs[index] = Run({"case": case} | row_of(function, case | (given or {}), budgets))
            progress(len(runs), len(cases))
        return table()

    cases = json.loads(store.to_json(cases))
    code = source.fingerprint(source.files_behind(function.__module__, file))
    versions, (study, name) = store.versions(), stored_as(function)
    pickled, stamp = source.packed(given) if given else (b"", "")
    if given:  # kept apart from the function's own rows
        study, name = "variants", f"{name} given {stamp}"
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
    committed = settings.reproduce and not store.commit().endswith(store.LOCAL_CHANGES)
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
    for index in _compute(tasks, entries, folder / f"{study}.jsonl", settings):
        old = best(before[index], older=True)
        runs[index] = Run(entries[index], True, old)
        if long and old and entries[index]["row"]["outcome"].startswith("failed: Unavailable"):
            runs[index] = Run(old, is_current(old), None, "data")
        progress(len(runs), len(cases))
    return table()
