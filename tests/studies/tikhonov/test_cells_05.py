"""Cells of notebook 05 itself: its rules, its variant, and the cells that a reader may change."""

import ast
import builtins
import sys
from pathlib import Path
from types import SimpleNamespace

import jupytext
import numpy as np
import pandas as pd
import pytest

from ipmlib.problems.locations import DATA
from ipmlib.studies.tikhonov import cases
from ipmlib.workbook.comparison import Comparison
from ipmlib.workbook.grid import run_grid

NOTEBOOK = jupytext.read(Path(__file__).parents[3] / "notebooks" / "05_tikhonov.py")
CODE = [c for c in NOTEBOOK.cells if c.cell_type == "code" and not c.source.startswith("%%")]
SHAW = {"problem": "shaw", "size": 250, "noise_level": 1e-4, "method": "MPCLU"}


def tagged(*tags):
    return [cell.source for cell in CODE if set(tags) & set(cell.metadata.get("tags", ()))]


def cell_with(text):
    (source,) = [cell.source for cell in CODE if text in cell.source]
    return source


@pytest.fixture(scope="module")
def notebook():
    names = {}
    for source in [tagged("setup")[0], cell_with("def tuned"), cell_with("def accuracy")]:
        exec(source, names)
    return SimpleNamespace(**names)


def printed(number):
    return pd.read_csv(DATA / "published" / "tikhonov" / f"table_{number}.csv", dtype=str)


def test_a_wrong_method_loses_the_marks_of_table_16(notebook):
    def judged(**changes):
        rows = []
        for n, error in zip([250, 500], printed(16).error_x.astype(float), strict=False):
            row = cases.recovered("shaw", n, 1e-4, "MPCFCC", **changes)
            row |= cases.over_seeds("shaw", n, 1e-4, 10, quick=True)
            row["error_x_share"] = notebook.share_near(row["error_x_draws"], error)
            rows.append(row | {"problem": "shaw", "method": "MPCFCC"})
        return Comparison(printed(16), pd.DataFrame(rows), ["n"], notebook.RULES).verdict

    right, wrong = judged(), judged(tau=500.0, maxiter=3)
    assert right.compared == wrong.compared == 8
    assert right.matched >= 4 and wrong.matched == wrong.explained == 0


def test_the_limit_is_no_result_and_is_never_close_to_convergence(notebook):
    ours = printed(14).apply(pd.to_numeric, errors="coerce").assign(iterations=100)
    ours = ours.assign(problem="shaw", method="MPIFCC")
    lines = Comparison(printed(14), ours, ["n"], notebook.RULES).lines
    assert lines[3].printed["iterations"] == "95" and not any(lines[3].marks.values())
    assert [lines[4].mark(count) for count in ("iterations", "cg_iterations")] == [
        "fitted",
        "equal",
    ]


@pytest.mark.parametrize(
    ("problem", "n", "method", "fitted"),
    [
        ("hilbert", 1000, "MPIFCC", True),
        ("hilbert", 2000, "MPIFCC", False),
        ("blur", 5184, "MPCLU", True),
        ("blur", 5184, "MPCFCC", False),
        ("prtomo", 1024, "MPCLU", True),
        ("prtomo", 16384, "MPCLU", False),
    ],
)
def test_the_counts_that_the_reading_was_chosen_on_are_declared(
    notebook, problem, n, method, fitted
):
    assert notebook.tuned({"problem": problem, "n": n, "method": method}) == fitted


def untimed(row):
    return {name: value for name, value in row.items() if name != "time_s"}


@pytest.mark.parametrize(
    ("method", "step"), [("MPCLU", "splitting"), ("MPCFCC", "controlled_cholesky")]
)
def test_the_published_step_as_ones_own_gives_the_published_row(method, step):
    case, step = SHAW | {"method": method}, getattr(cases.published, step)
    assert untimed(cases.varied(**case, preconditioner=step)) == untimed(cases.recovered(**case))


def test_the_variant_from_a_module_gives_other_counts_and_the_same_optimum(tmp_path, monkeypatch):
    step = cell_with("def heaviest_rows").partition("\n\n\n")[0]
    imports = "import numpy as np\nfrom ipmlib.studies.tikhonov import cases\n"
    (tmp_path / "my_steps.py").write_text(imports + step)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "my_steps", raising=False)
    given = {"preconditioner": __import__("my_steps").heaviest_rows}
    mine = run_grid(cases.varied, [SHAW], tmp_path / "cases", given=given, jobs=1).iloc[0]
    theirs = cases.recovered(**SHAW)
    assert mine.cg_iterations < 0.7 * theirs["cg_iterations"]
    assert mine.fun == pytest.approx(theirs["fun"], rel=1e-6)


def test_a_misspelt_option_is_refused_with_the_valid_names():
    with pytest.raises(ValueError, match=r"stop_on_rise.*stop_on_rize|stop_on_rize.*stop_on_rise"):
        cases.varied(**SHAW, stop_on_rize=False)


def bound_and_free(source):
    bound, read = set(), set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Name):
            (read if isinstance(node.ctx, ast.Load) else bound).add(node.id)
        elif isinstance(node, ast.FunctionDef | ast.ClassDef | ast.alias):
            bound.add(getattr(node, "asname", None) or node.name)
        elif isinstance(node, ast.arg):
            bound.add(node.arg)
    return bound, read - bound - set(dir(builtins))


def test_play_and_solution_cells_need_only_the_set_up_and_spoil_no_other_cell():
    given = bound_and_free("\n".join(tagged("setup", "parameters")))[0]
    needed = set().union(*(bound_and_free(cell.source)[1] for cell in CODE))
    for source in tagged("play", "solution"):
        bound, free = bound_and_free(source)
        assert free <= given and not bound & needed, source


def test_the_image_cell_sees_a_new_image():
    names = dict.fromkeys(bound_and_free(tagged("parameters")[0])[0], "")
    names |= {"own_image": "new.png", "image": "old.png", "book": None}
    names["own"] = SimpleNamespace(
        files_or_examples=lambda *files: files,
        from_image=lambda path, *_: path,
        report=lambda *_: None,
    )
    exec(cell_with("own.from_image"), names)
    assert names["problem"] == "new.png"


@pytest.mark.parametrize(
    ("problem", "size", "shortcut"),
    [("baart", 200, "low_rank"), ("phillips", 200, "fold"), ("sphericaltomo", 8, "formed")],
)
def test_a_shortcut_gives_the_same_row(problem, size, shortcut):
    case = {"problem": problem, "size": size, "noise_level": 1e-3, "method": "MPCFCC", "tau": 1.0}
    direct, quick = cases.recovered(**case), cases.recovered(**case, **{shortcut: True})
    assert quick["error_x"] == pytest.approx(direct["error_x"], rel=1e-2)
    assert quick["operations"] == pytest.approx(direct["operations"], rel=0.2)


def test_a_run_within_a_number_of_cg_steps_says_so_and_keeps_its_path():
    row = cases.recovered(**SHAW, max_cg=150, trace=True)
    assert row["stop"] == "steps" and 0 < np.sum(row["steps"]) == row["cg_iterations"] <= 150
    assert row["errors"][-1] == row["error_x"] and len(row["gaps"]) == row["iterations"]


def test_draws_come_only_on_request_since_released_notebooks_take_the_columns_in_order():
    plain, quick = (cases.over_seeds("shaw", 100, 1e-3, 3, quick=flag) for flag in (False, True))
    assert [name for name in plain if "error_x" in name] == [
        f"error_x_{end}" for end in ("low", "median", "high")
    ]
    assert np.median(quick["error_x_draws"]) == pytest.approx(plain["error_x_median"], rel=1e-3)
