import asyncio
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import joblib
import jupytext
import pandas as pd
import papermill
import psutil
import pytest
from nbclient.exceptions import DeadKernelError

from ipmlib.workbook import build, notebooks, pages, records, store
from ipmlib.workbook.cli import main
from ipmlib.workbook.grid import Settings

TESTS = Path(__file__).parents[1]
REPORTS = ["reports", "--jobs", "1"]


def snapshot(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def start(*arguments):
    """The command in a process of its own, on the toy notebooks."""
    code = (
        "import pathlib, signal, sys; from ipmlib.workbook import cli, notebooks;"
        "signal.signal(signal.SIGINT, signal.default_int_handler);"
        "notebooks.NOTEBOOKS = pathlib.Path('notebooks').resolve(); sys.exit(cli.main())"
    )
    command = [sys.executable, "-c", code, *arguments]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def test_a_build_writes_its_files_and_later_builds_spare_them(toy, capsys):
    assert main(REPORTS) == 0
    assert (
        capsys.readouterr().out.splitlines()[-1] == f"Open {Path('reports/index.html').resolve()}"
    )
    assert Path("reports/summary.csv").read_text().splitlines() == [
        "notebook,item,verdict,published,compared,matched,reason,equal,close,explained,open,conclusion,"
        "fitted,chance",
        '09_toy,table_1,partial,3,3,2,"In its square, 1 of 3 differs, for a known cause. '
        'The printed number is no square.",2,0,1,0,holds,0,0.0',
        "09_toy,figure_1,redrawn,0,0,0,,0,0,0,0,,0,",
    ]
    table = pd.read_csv("reports/tables/09_toy/table_1.csv")
    assert list(table.square) == [1, 4, 9] and list(table.square_matches) == [True, True, False]
    page = Path("reports/09_toy.html").read_text()
    assert page.index("Squares grow") < page.index('<h2 id="Squares">')
    assert "<progress" not in page
    for path in ("tables/09_toy/table_1.tex", "figures/09_toy/figure_1.pdf"):
        assert f'href="{path}"' in page and Path("reports", path).exists()
    good = snapshot("reports")

    assert main([*REPORTS, "-p", "offline", "true"]) == 0
    assert "Stand-in data" in Path("reports/offline/09_toy.html").read_text()

    shutil.copy(toy, toy.with_name("10_later.py"))
    toy.with_name("10_later.py").write_text(toy.read_text().replace("09_toy", "10_later"))
    toy.write_text(toy.read_text().replace("1 / divisor", "1 / 0"))
    assert main(REPORTS) == 1
    message = capsys.readouterr().err
    assert '09_toy failed in cell [5], under "Squares" (if offline:): ZeroDivisionError' in message
    assert len(message.splitlines()) == 2
    assert all(path.read_bytes() == good[path] for path in good if "09_toy" in str(path))
    assert set(pd.read_csv("reports/summary.csv").notebook) == {"09_toy", "10_later"}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["-p", "size", "3"], "unknown parameter 'size'"),
        (["-p", "sizes", "1,two"], "sizes must be of type list[int]"),
        (["-p", "offline", "perhaps"], "offline must be of type bool"),
        (["-p", "divisor", "nan"], "divisor must be of type float"),
    ],
)
def test_a_bad_parameter_stops_the_build_before_it_starts(toy, capsys, arguments, cause):
    assert main([*REPORTS, *arguments]) == 2
    message = capsys.readouterr().err
    assert cause in message and "sizes (list[int]), offline (bool)" in message
    assert not Path("reports").exists()


def test_parameters_arrive_typed(toy):
    given = {"sizes": "[1, 3]", "offline": "false", "divisor": "1e-8", "log": "007"}
    expected = {"sizes": [1, 3], "offline": False, "divisor": 1e-8, "log": "007"}
    assert notebooks.typed_parameters([toy], given) == {toy: expected}


def test_a_notebook_is_named_by_a_unique_part(toy):
    shutil.copy(toy, toy.with_name("10_toy.py"))
    assert notebooks.find(["09"]) == [toy]
    for name, cause in [("toy", "several"), ("11", "no notebook")]:
        with pytest.raises(ValueError, match=cause):
            notebooks.find([name])


def test_an_own_problem_runs_alone_and_its_text_stays_text(toy, capsys):
    with toy.open("a") as script:
        script.write('\n# %% tags=["own"]\nimport warnings\n\nwarnings.warn("odd " + "data")\n')
    name = "<img src=x> $a_{ \"'.csv"
    Path(name).write_text("$x^{$,<script>alert(1)</script>,=1+1\n-1,<b>,@A1\n")
    assert main([*REPORTS, "-p", "own_file", name]) == 0
    assert os.listdir("reports") == ["own"]
    page = Path("reports/own/09_toy.html").read_text()
    assert "<script>alert" not in page and "<img src=x" not in page and "Table 1" not in page
    assert "odd data" not in page and "odd data" in capsys.readouterr().err
    saved = Path("reports/own/tables/09_toy/solution.csv").read_text()
    assert saved == "$x^{$,<script>alert(1)</script>,'=1+1\n-1,<b>,'@A1\n"


@pytest.mark.parametrize(
    ("sent", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143), (signal.SIGKILL, -9)]
)
def test_a_stopped_build_ends_its_workers_and_keeps_its_cases(toy, tmp_path, sent, status):
    arguments = [*REPORTS, "-p", "log", str(tmp_path)]
    process = start(*arguments)
    while not Path("waiting").exists() and process.poll() is None:
        time.sleep(0.05)
    children = psutil.Process(process.pid).children(recursive=True)
    process.send_signal(sent)
    _, message = process.communicate(timeout=60)  # the children hold its pipes until they end
    assert process.returncode == status and "Traceback" not in message
    _, left = psutil.wait_procs(children, timeout=5)
    assert children and all(child.status() == psutil.STATUS_ZOMBIE for child in left)
    Path("go").touch()
    assert main(arguments) == 0
    assert Path("calls").read_text().split() == ["1", "2", "3", "3"]


@pytest.mark.parametrize(("error", "shown"), [(DeadKernelError, False), (KeyError, True)])
def test_only_a_killed_kernel_is_kept_out_of_the_event_loops_log(caplog, error, shown):
    loop = asyncio.new_event_loop()
    loop.create_future().set_exception(error("never retrieved"))
    loop.close()
    assert (error.__name__ in caplog.text) == shown


def test_two_builds_at_once_keep_both_results(toy):
    toy.with_name("10_later.py").write_text(toy.read_text().replace("09_toy", "10_later"))
    processes = [start(*REPORTS, name) for name in ("09", "10")]
    assert [p.communicate(timeout=120) and p.returncode for p in processes] == [0, 0]
    assert len(pd.read_csv("reports/summary.csv")) == 4


@pytest.mark.skipif(joblib.cpu_count() == 1, reason="one core runs one notebook at a time")
def test_notebooks_run_side_by_side_and_stop_together(toy, tmp_path):
    toy.with_name("10_later.py").write_text(toy.read_text().replace("09_toy", "10_later"))
    arguments, calls = ["reports", "-p", "log", str(tmp_path)], Path("calls")
    calls.touch()
    process, deadline = start(*arguments), time.monotonic() + 120
    while (waiting := calls.read_text().count("3")) < 2 and time.monotonic() < deadline:
        time.sleep(0.05)
    process.send_signal(signal.SIGINT)
    _, message = process.communicate(timeout=60)  # the children hold its pipes until they end
    assert (waiting, process.returncode) == (2, 130) and "Traceback" not in message
    Path("go").touch()
    assert main(arguments) == 0
    assert list(pd.read_csv("reports/summary.csv").notebook.unique()) == ["09_toy", "10_later"]


def test_a_notebook_takes_the_cores_that_the_others_leave(tmp_path, monkeypatch):
    monkeypatch.setattr("ipmlib.workbook.grid.cpu_count", lambda: 8)
    settings, shares = Settings(running=str(tmp_path)), []
    for notebook in "abcde":
        (tmp_path / notebook).mkdir()
        shares.append(settings.workers())
    assert shares == [8, 4, 3, 2, 2] and Settings().workers() == 8


def archived():
    lines = Path("reports/paper/cases/toy_cases.jsonl").read_bytes().splitlines()
    return {entry["case"]["n"]: entry["row"]["square"] for entry in map(store.parse, lines)}


def test_a_build_takes_only_long_and_unfetchable_runs_from_the_archive_and_checks_the_rest(
    toy, capsys
):
    sizes = ["-p", "sizes", "1,2,3,4"]
    assert main([*REPORTS, "--scale", "paper", *sizes]) == 0
    for switch in ("altered 1", "no data for 2", "altered 3"):
        Path(switch).touch()
    capsys.readouterr()
    assert main([*REPORTS, *sizes]) == 0
    assert list(pd.read_csv("reports/tables/09_toy/table_1.csv").square) == [1, 4, -3, 16]
    *_, agreement, differing, _ = capsys.readouterr().out.splitlines()
    assert "Of 4 runs, 2 came from the archive. 1 of the 2 computed runs" in agreement
    assert differing.endswith("toy_cases.square(n=3, log=, fault=): square -3, was 9")
    page = Path("reports/09_toy.html").read_text()
    assert re.search(r"being long</summary>\s*<p[^>]*>n=1<", page)
    assert re.search(r"cannot be fetched</summary>\s*<p[^>]*>n=2<", page)
    assert records.read(Path("reports"))[0]["items"][0]["archived"] == 2
    assert archived() == {1: 1, 2: 4, 3: 9, 4: 16}


def test_reproduce_resumes_and_replaces_the_archive_only_at_its_end(toy, tmp_path, capsys):
    toy.write_text(toy.read_text().replace('log: str = ""', f"log: str = {str(tmp_path)!r}"))
    Path("go").touch()
    assert main([*REPORTS, "--scale", "paper", "-p", "sizes", "1,2,3,4"]) == 0
    for name in ("go", "waiting", "calls"):
        Path(name).unlink()
    Path("altered 1").touch()
    process = start("reproduce", "--jobs", "1")
    while not Path("waiting").exists() and process.poll() is None:
        time.sleep(0.05)
    process.send_signal(signal.SIGINT)
    process.communicate(timeout=60)
    assert archived() == {1: 1, 2: 4, 3: 9, 4: 16}
    Path("go").touch()
    assert main(["reproduce", "--jobs", "1"]) == 0
    assert archived() == {1: -1, 2: 4, 3: 9} and "square -1, was 1" in capsys.readouterr().out
    assert Path("calls").read_text().split() == ["1", "2", "3", "3"]
    assert Path("reports/index.html").exists() and not Path("cache/reproduce").exists()


def test_reproduce_draws_each_page_once_and_warns_of_local_changes(toy, monkeypatch, capsys):
    archives = []

    def typeset(page):
        archives.append(archived())
        return page

    monkeypatch.setattr(pages, "typeset", typeset)
    monkeypatch.setattr(store, "commit", lambda: "edited" + store.LOCAL_CHANGES)
    assert main(["reproduce", "--jobs", "1"]) == 0
    assert archives == [{1: 1, 2: 4, 3: 9}] * 2  # the notebook's page and the front page
    assert "local changes" in capsys.readouterr().err


def test_a_dead_kernel_and_an_unfinished_book_are_named(toy, capsys):
    text = toy.read_text()
    toy.with_name("10_later.py").write_text(text.replace("book.finish()", "pass"))
    toy.write_text(text.replace("if offline:", "import os; os._exit(1)\nif offline:"))
    assert main(REPORTS) == 1
    message = capsys.readouterr().err
    assert 'cell [5], under "Squares" (import os; os._exit(1)): the kernel died' in message
    assert "10_later failed in its last cell" in message and not os.listdir("reports")


def test_a_kernel_that_dies_as_it_starts_gets_another_try(toy, monkeypatch):
    start, kernels = notebooks.Run.start_new_kernel, []

    def start_and_lose_the_first(run, **options):
        start(run, **options)
        kernels.append(run.km.provisioner.process)
        kernels[0].kill()

    monkeypatch.setattr(notebooks.Run, "start_new_kernel", start_and_lose_the_first)
    assert main(REPORTS) == 0
    assert len(kernels) == 2 and Path("reports/index.html").exists()
    assert kernels[1].poll() is not None


def test_an_empty_own_file_is_refused(toy, capsys):
    assert main([*REPORTS, "-p", "own_file", ""]) == 2
    assert "own_file is empty" in capsys.readouterr().err and not Path("reports").exists()


def test_the_paper_scale_survives_an_edit_until_it_is_recomputed(toy, capsys):
    paper, file = [*REPORTS, "--scale", "paper"], Path("reports/paper/cases/toy_cases.jsonl")
    assert main(paper) == 0
    entries = [store.parse(text) | {"source": "earlier"} for text in file.read_bytes().splitlines()]
    file.write_bytes(b"\n".join(map(store.line, entries)))
    for flags, older in [([], True), (["--recompute"], False)]:
        assert main([*paper, *flags]) == 0
        for text in (capsys.readouterr().out, Path("reports/paper/09_toy.html").read_text()):
            assert ("3 of these 3 runs were made by earlier code" in text) == older


def test_a_damaged_or_later_record_is_left_out_and_named(tmp_path, capsys):
    (tmp_path / "records").mkdir()
    (tmp_path / "records" / "damaged.json").write_text('{"format": 1, "notebo')
    (tmp_path / "records" / "later.json").write_text('{"format": 99}')
    assert records.read(tmp_path) == []
    message = capsys.readouterr().err
    assert "damaged.json" in message and "newer ipmlib" in message


def test_a_folder_that_cannot_be_written_fails_before_the_run(toy, tmp_path, capsys, monkeypatch):
    def refuse(**_):  # no permission stops root, who may be running this
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(build.tempfile, "TemporaryFile", refuse)
    assert main([*REPORTS, "--out", "locked", "-p", "log", str(tmp_path)]) == 2
    assert "cannot write to locked" in capsys.readouterr().err and not Path("calls").exists()


def test_a_pair_opens_after_papermill_has_run_it_in_place(toy):
    stored = toy.with_suffix(".ipynb")
    assert main(["refresh"]) == 0
    papermill.execute_notebook(stored, stored, progress_bar=False)
    os.utime(stored, (time.time() + 60,) * 2)
    manager = jupytext.TextFileContentsManager(root_dir=str(toy.parent))
    assert manager.get(stored.name)["content"]["metadata"]["papermill"]["exception"] is None


def test_stored_outputs_and_pairs_are_really_checked(toy, capsys):
    def nbval_passes():
        options = ["--nbval", "--nbval-current-env", "--nbval-sanitize-with", TESTS / "nbval.cfg"]
        command = [sys.executable, "-m", "pytest", *options, stored]
        return subprocess.run(command, capture_output=True).returncode == 0

    stored = toy.with_suffix(".ipynb")
    assert main(["refresh"]) == 0
    script, executed = toy.read_text(), stored.read_text()
    assert notebooks.first_difference(toy) is None and nbval_passes()
    assert "papermill" not in json.loads(executed)["metadata"]

    stored.write_text(executed.replace("0.3333", "0.3334"))
    assert not nbval_passes()

    for edited, other, text in [(toy, stored, script), (stored, toy, executed)]:
        edited.write_text(text.replace("Is $n^2$", "Was $n^2$"))
        for newer in (other, edited):
            os.utime(newer, (time.time() + 5,) * 2)
            assert notebooks.first_difference(toy) == 1
        if edited == stored:
            assert main(["refresh"]) == 2 and "--from ipynb" in capsys.readouterr().err
        edited.write_text(text)


def test_copying_the_notebooks_out_spares_edited_copies(toy):
    toy.with_suffix(".ipynb").write_text("{}")
    assert main(["notebooks", "mine"]) == 0
    Path("mine/09_toy.py").write_text("# edited")
    assert main(["notebooks", "mine"]) == 0
    assert Path("mine/09_toy.py").read_text() == "# edited" and Path("mine/09_toy.ipynb").exists()
