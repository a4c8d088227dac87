"""Run a grid of cases in parallel, store each as it finishes, and return a tidy table."""

import itertools
import json
import math
import os
import sys
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from joblib import cpu_count

from ipmlib import checks
from ipmlib.workbook import pool, store
from ipmlib.workbook.compare import by_key, canonical
from ipmlib.workbook.store import Case, Entry
from ipmlib.workbook.worker import CaseFunction, Task, row_of

VARIABLE = "_IPMLIB_BUILD"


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


@dataclass(frozen=True)
class Experiment:
    """Cases of ``function``, which takes the step as ``argument``. Less ``measure`` is better.

    ``printed`` has the ``keys`` and the measure. A run fails if its column ``solved`` is false.
    """

    function: CaseFunction
    cases: Sequence[Case]
    argument: str
    keys: Sequence[str]
    measure: str
    printed: pd.DataFrame | None = None
    solved: str = ""
    seconds: float | None = None

    def table(self, regenerated: pd.DataFrame, variant: pd.DataFrame) -> pd.DataFrame:
        """The keys; then the printed, the regenerated and the variant's measure, NaN if failed."""
        table = regenerated[list(self.keys)].copy()
        for name, given in [("regenerated", regenerated), ("variant", variant)]:
            runs = given.reindex(columns=[self.measure, "outcome", self.solved])
            solved = runs[self.solved].eq(True) if self.solved else True
            table[name] = runs[self.measure].astype(float).where(runs.outcome.eq("done") & solved)
        if self.printed is not None:
            printed = by_key(self.printed, self.keys)
            found = [printed.get(key, {}).get(self.measure) for key in by_key(table, self.keys)]
            table.insert(len(self.keys), "printed", list(map(canonical, found)))
        return table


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
    pickled, stamp = pool.packed(given) if given else (b"", "")
    versions, commit, (study, name) = store.versions(), store.commit(), stored_as(function, stamp)
    cached = store.find([folder], study, name)
    archives = store.find([folder, *others] if archive else others, study, name)

    def is_current(entry: Entry) -> bool:
        return entry["source"] == code and entry["made"].get("versions") == versions

    def best(entries: Sequence[Entry], older: bool) -> Entry | None:
        usable = [entry for entry in entries if is_current(entry)] or (entries if older else [])
        # A case that was stopped by a smaller budget than it has now must run again.
        spent = usable and usable[-1]["row"]["outcome"] == "budget" and usable[-1]["row"]["budget"]
        again = spent and (usable[-1]["budgets"][spent] or 0) < (budgets[spent] or math.inf)
        return usable[-1] if usable and not again else None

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
    workers = pool.on_cluster(tasks, settings.scheduler) if settings.scheduler else None
    with closing(workers or pool.locally(tasks, settings.workers())) as results:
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
