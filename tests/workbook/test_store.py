"""The store never shows one code's result as another's, and loses nothing."""

import importlib
import json
import os
import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from ipmlib.workbook import records, store, worker
from ipmlib.workbook.grid import run_grid

CASES = """
from pathlib import Path

import edited_solver


def value(n, edit=""):
    with open(Path(__file__).with_name("calls"), "a") as calls:
        calls.write("x")
    if edit:
        Path(edit).write_text("LATE = 2")
        import edited_late
    return {"value": edited_solver.FACTOR * n + 0}
"""


@pytest.fixture
def study(tmp_path, monkeypatch):
    """A case module and its solver, loaded in this process as they would be in a kernel."""
    code = tmp_path / "code"
    code.mkdir()
    (code / "edited_cases.py").write_text(CASES)
    (code / "edited_solver.py").write_text("FACTOR = 1")
    (code / "edited_late.py").write_text("LATE = 1")
    monkeypatch.syspath_prepend(code)
    monkeypatch.setenv("PYTHONPATH", str(code), prepend=os.pathsep)
    function = importlib.import_module("edited_cases").value

    def run(*ns, **options):
        return run_grid(function, [{"n": n} for n in ns], tmp_path / "store", jobs=1, **options)

    def edit(name, old, new):
        """Keeps the size and the time stamp, which are all that Python's bytecode looks at."""
        path = code / f"edited_{name}.py"
        before = path.stat()
        path.write_text(path.read_text().replace(old, new))
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))

    run.edit, run.function, run.code = edit, function, code
    run.file = tmp_path / "store" / "edited_cases.jsonl"
    run.calls = lambda: len((code / "calls").read_text())
    yield run
    del sys.modules["edited_cases"], sys.modules["edited_solver"]


def test_an_edit_with_the_kernel_open_gives_the_new_result(study):
    assert study(3).value[0] == 3
    study.edit("solver", "1", "2")
    assert study(3).value[0] == 6
    study.edit("cases", "+ 0", "+ 1")
    assert study(3).value[0] == study(3).value[0] == 7
    assert study.calls() == 3 and len(study.file.read_text().splitlines()) == 1


def test_code_that_changes_while_a_case_loads_it_is_not_stored(study):
    cases = [{"n": 1, "edit": str(study.code / "edited_late.py")}]
    with pytest.raises(worker.StaleCode, match="run them again"):
        run_grid(study.function, cases, study.file.parent, jobs=1)
    assert not study.file.exists()


def test_a_dask_worker_that_holds_old_code_asks_for_a_restart(study, cluster):
    address, _ = cluster(1)
    assert study(3, scheduler=address).value[0] == 3
    stored = study.file.read_text()
    study.edit("solver", "1", "2")
    assert "restart" in study(3, scheduler=address).outcome[0]
    assert study.file.read_text() == stored


def test_a_dask_worker_distrusts_what_it_loaded_before_an_edit(study, cluster):
    from distributed import Client

    address, _ = cluster(1)
    with Client(address) as client:
        client.run(exec, "import edited_cases", {})
    study.edit("solver", "1", "2")
    assert "restart" in study(3, scheduler=address).outcome[0]


def test_the_archive_reuses_older_rows_and_says_so(study):
    study(1, 2, archive=True)
    study.edit("solver", "1", "2")
    runs = []
    for _ in range(2):  # using an old row does not make it current
        mixed = study(1, 2, 3, archive=True, report=runs.extend)
        assert list(mixed.value) == [1, 2, 6]
        words = re.sub("<.*?>", "", records.notices(runs[-3:]))
        assert words.startswith("2 of these 3 runs were made by earlier code (commit ")
        assert store.processor() in words and "mix versions" in words
    fresh = study(1, 2, 3, archive=True, recompute=True)
    assert list(fresh.value) == [2, 4, 6] and not fresh.attrs["older"] and study.calls() == 5


def test_a_clean_tree_reproduces_no_row_of_a_tree_with_local_changes(study, monkeypatch):
    edited = "first" + store.LOCAL_CHANGES
    for commit, cases, made_by, calls in [
        (edited, [1], [edited], 1),
        (edited, [1], [edited], 1),  # it resumes
        ("second", [1, 2], ["second", "second"], 3),
        ("third", [1, 2], ["second", "second"], 3),
    ]:
        monkeypatch.setattr(store, "commit", lambda commit=commit: commit)
        runs = []
        study(*cases, reproduce=True, report=runs.extend)
        assert [run.entry["made"]["commit"] for run in runs] == made_by and study.calls() == calls


def test_a_later_commit_of_the_same_code_is_not_told_of_earlier_code(study, monkeypatch, tmp_path):
    study(1, 2)
    monkeypatch.setattr(store, "commit", lambda: "later")
    runs, archive = [], {"others": [study.file.parent], "long": lambda case: case["n"] == 1}
    cases = [{"n": 1}, {"n": 2}]
    run_grid(study.function, cases, tmp_path / "cache", jobs=1, report=runs.extend, **archive)
    assert [run.excuse for run in runs] == ["long", ""] and len(records.provenance(runs)) == 1
    assert "earlier code" not in records.notices(runs) and "mix" not in records.notices(runs)


def test_a_row_of_other_libraries_is_not_current(study):
    study(1)
    entry = store.parse(study.file.read_bytes())
    assert entry["made"]["versions"]["numpy"] == importlib.metadata.version("numpy")
    entry["made"]["versions"]["numpy"] = "1.0"
    study.file.write_bytes(store.line(entry) + b"\n")
    assert study(1, archive=True).attrs["older"] and study.calls() == 1
    assert not study(1).attrs["older"] and study.calls() == 2


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: text[:-30],
        lambda text: text.replace('"value":2', '"value":7'),
        lambda text: text.replace('"n":2', '"n":3'),
    ],
    ids=["torn", "row", "case"],
)
def test_a_damaged_line_costs_only_its_own_case(study, damage):
    study(1, 2)
    study.file.write_text(damage(study.file.read_text()))
    assert list(study(1, 2, 3).value) == list(study(1, 2, 3).value) == [1, 2, 3]
    assert study.calls() == 4


def test_writers_at_once_lose_no_line_nor_one_of_a_later_format(tmp_path):
    later = b'{"format":3,"function":"f"}'
    (tmp_path / "study.jsonl").write_bytes(later + b"\n")

    def write(writer):
        file = tmp_path / "study.jsonl"
        for n in range(10):
            for row in ("superseded", "last"):
                store.add(file, {"function": "f", "case": [writer, n], "inputs": [], "row": row})
            store.drop_superseded(file)

    with ThreadPoolExecutor(3) as threads:
        list(threads.map(write, range(3)))
    found = store.find([tmp_path], "study", "f").values()
    assert [[entry["row"] for entry in entries] for entries in found] == [["last"]] * 30
    assert later in (tmp_path / "study.jsonl").read_bytes()


def test_the_hash_follows_what_a_case_imports_and_nothing_else():
    file = store.PACKAGE / "studies" / "tikhonov" / "cases.py"
    files = store.files_behind("ipmlib.studies.tikhonov.cases", file)
    assert store.PACKAGE / "linalg" / "pcg.py" in files
    assert not files & {store.PACKAGE / name for name in ("workbook/book.py", "linear/solve.py")}


def test_the_hash_covers_only_the_data_that_a_case_reads():
    module = "ipmlib.problems.regression"
    files = store.files_behind(module, store.PACKAGE / "problems" / "regression.py")
    data = {path.parent.name for path in files if path.suffix != ".py"}
    assert data == {"data", "manifests"} and store.DATA / "prime_rate_changes.csv" in files


def test_no_study_is_staled_by_a_printed_table_or_by_another_study(case_functions):
    for function in case_functions.values():
        file = Path(sys.modules[function.__module__].__file__)
        files = store.files_behind(function.__module__, file)
        studies = {path.parent.name for path in files if path.parent.parent.name == "studies"}
        assert len(studies) <= 1 and not any("published" in path.parts for path in files)


def test_a_readers_copy_of_our_cases_has_rows_of_its_own(study, monkeypatch):
    monkeypatch.setattr(study.function, "declared_name", "tikhonov.solve", raising=False)
    study(1, archive=True)
    assert [file.name for file in study.file.parent.glob("*.jsonl")] == ["own_tikhonov.jsonl"]


PATCHING = """
from ipmlib.studies.tikhonov import cases

def patch():
    cases.shape = lambda **case: {"m": -1}

def on_request(wanted):
    if wanted:
        patch()
    return cases.shape(problem="hilbert", size=3)
"""


@pytest.fixture
def patching(study):
    (study.code / "patching.py").write_text(PATCHING)
    yield importlib.import_module("patching")
    del sys.modules["patching"]


def test_a_row_is_its_own_functions_work_whatever_ran_before(patching, tmp_path):
    runs = run_grid(patching.on_request, [{"wanted": w} for w in (1, 0, 2)], tmp_path, jobs=1)
    assert list(runs.m) == [-1, 3, -1]
    ours = run_grid(patching.cases.shape, [{"problem": "hilbert", "size": 3}], tmp_path, jobs=1)
    assert ours.m[0] == 3


def test_a_dask_worker_that_was_patched_asks_for_a_restart(patching, tmp_path, cluster):
    address, _ = cluster(1)
    assert run_grid(patching.on_request, [{"wanted": 1}], tmp_path, scheduler=address).m[0] == -1
    case = {"problem": "hilbert", "size": 3}
    assert (
        "restart" in run_grid(patching.cases.shape, [case], tmp_path, scheduler=address).outcome[0]
    )


def test_an_edit_to_one_of_our_solvers_reaches_an_open_kernel(tmp_path):
    shutil.copytree(store.PACKAGE, tmp_path / "ipmlib", ignore=shutil.ignore_patterns("*.nb?"))
    (tmp_path / "mine.py").write_text(
        "from ipmlib import steps\ndef case():\n    return {'new': hasattr(steps, 'NEW')}"
    )
    session = """
import mine
from pathlib import Path
from ipmlib.workbook.grid import run_grid
for _ in range(2):
    print(run_grid(mine.case, [{}], Path("store"), jobs=1).new[0])
    with open("ipmlib/steps.py", "a") as solver:
        solver.write("NEW = 1")
"""
    printed = subprocess.check_output([sys.executable, "-c", session], cwd=tmp_path, text=True)
    assert printed.split() == ["False", "True"]
    entry = json.loads(Path(tmp_path, "store", "mine.jsonl").read_text())
    assert entry["row"]["new"] and set(entry["made"]) == {"commit", "date", "processor", "versions"}
