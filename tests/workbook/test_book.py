"""A notebook used by hand: cells run twice, constants changed, and another scale."""

import json
import re
import sys
from pathlib import Path

import pytest
from IPython.core.interactiveshell import InteractiveShell
from IPython.utils.capture import capture_output

from ipmlib.workbook import product
from ipmlib.workbook.grid import Run, run_grid
from ipmlib.workbook.records import Findings

CLAIM = """%%claim
Squares grow.

{{ answer(grows, expect=EXPECT) }} By {{ step }} in {{ seconds | varies(".1f") }} s."""
COMPARE = """
printed = pd.DataFrame({"n": list("12345"), "y": ["1.0", "4.1", "10", "99", "25"]})
ours = pd.DataFrame({"n": [1, 2, 3, 4], "y": [1.04, 4.0, 9.0, 16.0]})
table = book.compare(
    "table_1", "Squares", ours, printed=printed, keys=["n"], volatile=VARIES,
    rules={"y": within(relative=0.05, why="noise")},
    explained={"y": Cause("One too many.", lambda row: row["y_printed"] == row["y"] + 1)},
    reason={"y": "Cubes fit no better."},
    conclusion=lambda table: Conclusion.of(table.y.min() > 0, holds="Positive.", fails="Not."),
)"""


@pytest.fixture
def cell(toy):
    """Runs a cell, and returns what it shows."""
    shell = InteractiveShell.instance()

    def run(source):
        with capture_output() as shown:
            shell.run_cell(source).raise_error()
        return "".join(text for output in shown.outputs for text in output.data.values())

    run.variables = shell.user_ns
    run("import pandas as pd, toy_cases; from ipmlib.workbook import *")
    run("scale, grows, step, seconds, EXPECT, VARIES = 'quick', True, 3, 0.2, 'yes', []")
    run("book = Workbook('09_toy', scale, figures=['table_1'])")
    yield run
    sys.modules.pop("mine", None)
    InteractiveShell.clear_instance()


def record(cell):
    cell(COMPARE + "\nbook.finish()")
    return json.loads(Path("results/09_toy.json").read_text())


def seen_by_nbval(text):
    return re.sub(r'<span class="volatile">.*?</span>', "", text)


def test_a_claim_run_twice_is_listed_once_and_hides_only_its_timing(cell):
    cell(CLAIM)
    words = re.sub("<.*?>", "", seen_by_nbval(cell(CLAIM)))
    assert " ".join(words.split()) == "The work claims: Squares grow. We find: yes. By 3 in s."
    assert len(record(cell)["claims"]) == 1


def test_an_unexpected_answer_shows_in_place_of_its_evidence_until_it_is_mended(cell):
    cell("grows = False")
    shown = cell(CLAIM)
    assert "is no; the notebook expects yes" in shown and "By 3" not in shown
    assert len(record(cell)["surprises"]) == 1
    cell("grows = True")
    assert "By 3" in cell(CLAIM) and record(cell)["surprises"] == []


def test_a_quick_answer_that_the_published_sizes_overturn_is_not_the_finding(cell):
    cell("EXPECT = {'quick': 'yes', 'standard': 'no', 'paper': 'no'}")
    assert re.findall(r'class="badge (\w+)"', cell(CLAIM)) == ["no"]


def test_a_sentence_whose_check_fails_is_left_out(cell):
    passage = "%%say\n{{ require(step > 2) }} It is large: {{ 1 / step | round(2) }}."
    assert cell(passage).startswith("It is large")
    cell("step = 0")
    assert "It is large" not in cell(passage) and "left out" in cell(passage)
    assert "does not hold: Steps are long" in cell("book.check(step, 'Steps are long.')")
    assert len(record(cell)["surprises"]) == 2


def test_each_value_has_one_standing_and_only_compared_values_are_counted(cell):
    shown = cell(COMPARE)
    table = cell.variables["table"]
    assert list(table.y_standing) == ["equal", "close", "explained", "open"]
    assert list(table.y_printed) == [1, 4.1, 10, 99]
    assert "1 equal, 1 close, 1 explained, 1 open" in shown and "1 of 5 rows not run" in shown
    assert shown.index("Positive.") < shown.index("One too many") < shown.index("Cubes fit")
    assert (table.verdict, table.matched) == ("partial", 2)  # what the release returned


def test_a_chaotic_column_hides_its_counts_but_not_the_conclusion(cell):
    cell("VARIES = ['y']")
    seen = seen_by_nbval(cell(COMPARE))
    assert ">holds<" in seen and "1 equal" not in seen


def test_a_changed_scale_says_what_to_rerun(cell):
    pick = "book.pick(quick=None, standard=None)"
    assert cell(pick) == ""
    cell("scale = 'standard'")
    assert "run again from the cell that creates the book" in cell(pick)


def test_a_function_defined_in_a_cell_runs(cell):
    cell("def cube(n):\n    return {'cube': n**step}\nruns = book.run(cube, product(n=[2]))")
    assert cell.variables["runs"].cube[0] == 8


def test_the_paper_scale_by_hand_uses_the_archive(cell, toy_cases, tmp_path, monkeypatch):
    cases = product(n=[1, 2], log=[str(tmp_path)])
    run_grid(toy_cases.square, cases, Path("reports/paper/cases"), jobs=1, archive=True)
    monkeypatch.chdir("notebooks")
    monkeypatch.setattr("ipmlib.workbook.store.fingerprint", lambda files: "edited since")
    cell.variables["cases"] = cases
    shown = cell("_ = Workbook('09_toy', 'paper').run(toy_cases.square, cases)")
    assert "2 of these 2 runs were made by earlier code" in shown
    assert (tmp_path / "calls").read_text().split() == ["1", "2"]


VARIANT = """
def halve(n):
    return n // DIVISOR

printed = pd.DataFrame({"n": ["8", "9"], "steps": ["7", "80"]})
cases = product(n=range(8, 16))
experiment = Experiment(toy_cases.steps_to_one, cases, "step", ["n"], "steps", printed)
table = book.variant("halves & <more>", halve, experiment)"""


def stored_variants():
    return Path("cache/cases/variants.jsonl").read_text().splitlines()


def test_a_step_from_a_cell_is_run_cached_judged_and_exported(cell):
    cell("DIVISOR = 2")
    shown, table = cell(VARIANT), cell.variables["table"]
    assert list(table.regenerated) == list(range(7, 15)) and set(table.variant) == {3}
    assert list(table.printed[:3]) == [7, 80, ""] and "<more>" not in shown
    assert "better than the published step on 8 of 8" in shown
    assert "p = 0.0078, so the gain is beyond chance" in shown
    stored = stored_variants()
    cell("\n\n# the same step, in another cell\n" + VARIANT)
    assert stored_variants() == stored
    cell("DIVISOR = 4")
    cell(VARIANT)
    assert set(cell.variables["table"].variant) == {2}
    assert r"halves \&" in Path("results/tables/09_toy/variant_halves_more.tex").read_text()
    assert Path("results/figures/09_toy/variant_halves_more.pdf").read_bytes()[:4] == b"%PDF"


def test_a_step_from_a_module_follows_its_file(cell, monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(tmp_path)
    for divisor, steps in [(2, 4), (4, 2)]:
        Path("mine.py").write_text(f"def step(n):\n    return n // {divisor}")
        cell("import mine; given = {'step': mine.step}")
        cell("runs = book.run(toy_cases.steps_to_one, [{'n': 16}], given=given)")
        assert cell.variables["runs"].steps[0] == steps


def test_a_bug_in_a_step_is_shown_once_with_its_line(cell):
    cell("DIVISOR = 0")
    shown = cell(VARIANT)
    assert shown.count("ZeroDivisionError") == 1 and "like 7 more" in shown
    assert "in halve\n    return n // DIVISOR" in shown


def test_another_cells_comparison_stands_beside_the_notebooks_and_changes_nothing(cell):
    before, table = record(cell), Path("results/tables/09_toy/table_1.csv")
    written = table.read_bytes()
    shown = cell(COMPARE.replace("1.04, 4.0", "70.0, 80.0") + "\nbook.finish()")
    assert "Your runs, beside Table 1" in shown and ">1.04<" in shown and ">? 70.0<" in shown
    assert json.loads(Path("results/09_toy.json").read_text()) == before
    assert (
        table.read_bytes() == written and "70.0" in table.with_stem("table_1_variant").read_text()
    )
    cell("book.table(ours, 'Table 1'); book.table(ours, 'Mine', name='table_1')")
    assert table.read_bytes() == written


def test_a_figure_whose_numbers_are_compared_keeps_its_name_and_their_finding(cell):
    cell("book = Workbook('09_toy', scale, figures=['figure_1'])")
    cell(COMPARE.replace("table_1", "figure_1"))
    draw = "book.figure('figure_1', panels()[0], 'Drawn', alt='Empty'); book.finish()"
    shown = cell(draw) + cell(draw)
    assert shown.count("09_toy/figure_1.pdf") == 2 and 'id="figure_1"' not in shown
    assert "figure_1_variant.pdf" in cell("# another cell\n" + draw)
    (item,) = json.loads(Path("results/09_toy.json").read_text())["items"]
    assert (item["title"], item["compared"]) == ("Squares", 4)


def test_exported_files_are_named_in_ascii(cell):
    cell("frame = pd.DataFrame({'x': [1]})")
    for caption, name in [("At τ, λ and Θ", "at_tau_lambda_and_theta"), ("São–x²", "sao_x2")]:
        assert f"/{name}.tex" in cell(f"book.table(frame, {caption!r})")
    assert "/untitled.tex" in cell("book.table(frame, '中')")
    with pytest.raises(ValueError, match="only A-Z"):
        cell("book.table(frame, 'Mine', name='τ')")


def test_a_cell_that_is_edited_in_jupyterlab_still_owns_its_table(cell):
    shell = InteractiveShell.instance()
    for source in (COMPARE, COMPARE.replace("1.04", "70.0")):
        shell.run_cell(source, cell_id="the same").raise_error()
    assert "70.0" in Path("results/tables/09_toy/table_1.csv").read_text()


def test_a_patch_in_a_cell_draws_a_notice(cell, monkeypatch):
    run = "_ = book.run(toy_cases.square, product(n=[2]))"
    assert "do not see" not in cell(run)
    cell("def lenient(*_): pass")
    monkeypatch.setattr("ipmlib.checks.within_limit", cell.variables["lenient"])
    shown = cell(run)
    assert "do not see your patch" in shown and "limit" in shown and "book.variant" in shown


def test_a_cells_function_asks_for_a_restart_after_an_edit_to_the_library(cell, monkeypatch):
    monkeypatch.setattr("ipmlib.workbook.worker.STARTED", 0.0)  # so every file is newer
    with pytest.raises(RuntimeError, match="restart the kernel"):
        cell("book.run(lambda n: {'n': n}, product(n=[2]))")


def test_what_one_cell_lets_vary_in_a_run_may_vary_when_another_repeats_it():
    entry = {"function": "toy.square", "case": {"n": 2}, "inputs": [], "made": {}}
    ours, archived = ({"outcome": "done", "steps": steps, "size": steps} for steps in (3, 4))
    run, findings = Run(entry | {"row": ours}, True, entry | {"row": archived}), Findings("quick")
    findings.runs([run], ["steps"], ())
    findings.runs([run], (), ())
    assert list(findings._compared.values()) == ["toy.square(n=2): size 3, was 4"]
