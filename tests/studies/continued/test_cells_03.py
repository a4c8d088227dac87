"""Cells of notebook 03 itself: its rule for Table 3.2, and its variant."""

import builtins
import symtable
from pathlib import Path
from types import SimpleNamespace

import jupytext
import numpy as np
import pandas as pd
import pytest

import ipmlib
from ipmlib import workbook
from ipmlib.linear.interior import Variant, iterates
from ipmlib.linear.newton import Blocked, NormalEquations
from ipmlib.linear.standard import StandardForm
from ipmlib.problems.locations import DATA
from ipmlib.studies.continued import emulation, tables
from ipmlib.studies.continued.cases import load
from ipmlib.studies.continued.emulation import pcx_run
from ipmlib.workbook.comparison import Comparison

NOTEBOOK = Path(__file__).parents[3] / "notebooks" / "03_continued_iteration.py"
PRINTED = pd.read_csv(DATA / "published" / "continued_iteration" / "table_3_2.csv", dtype=str)


def run_cell(start, **names):
    (cell,) = [cell for cell in jupytext.read(NOTEBOOK).cells if cell.source.startswith(start)]
    exec(cell.source, names)
    return names


def judged(runs):
    names = {"Cause": workbook.Cause, "Column": workbook.Column, "within": workbook.within}
    column = run_cell("COUNTS =", tables=tables, pcx=tables.real_pcx().iterations, **names)[
        "COUNTS"
    ]
    runs, columns = pd.DataFrame(runs), {"iterations": column}
    ours = tables.with_failures(runs, ~runs.solved)
    return Comparison(tables.printed_text(PRINTED), ours, ["problem", "variant"], columns).verdict


def test_a_wrong_method_loses_the_marks_of_table_3_2(third_party):
    problems = ["cre-a", "cre-c", "fit2d", "fit2p", "woodw"]
    for name in problems:
        third_party("lp", name)

    def window_iv(**options):
        keys = [{"problem": name, "variant": "IC-IV"} for name in problems]
        return judged([key | pcx_run(key["problem"], 6, 8, **options) for key in keys])

    right, timid = window_iv(), window_iv(tau=0.7)
    assert right.compared == timid.compared == 5
    assert right.matched >= 4 and timid.matched == timid.explained == 0


@pytest.mark.parametrize("more, fails", [(2, False), (0, True)])
def test_two_more_iterations_or_a_failure_match_no_printed_success(more, fails):
    runs = PRINTED.dropna(subset="iterations").astype({"iterations": int})
    verdict = judged(runs.assign(iterations=runs.iterations + more, solved=not fails))
    assert verdict.compared == len(runs) and verdict.matched == 0


@pytest.fixture
def feasible():
    book = SimpleNamespace(variant=lambda name, step, experiment: step)
    return run_cell("def feasible", np=np, emulation=emulation, book=book, window_iv=dict)["mine"]


def test_the_variant_keeps_the_linear_equations_exact(feasible):
    form = StandardForm(load("staircase 4"))
    normal = NormalEquations(form.A)
    point, _ = next(iterates(form, normal, Variant(), 1e-8))
    assert len(point.s)
    primal, dy, dual = feasible(Blocked(point, normal, None, -1, -1))
    moved = type(point)(form, point.primal + primal, point.y + dy, point.dual + dual)
    np.testing.assert_allclose(np.r_[moved.r_p, moved.r_u, moved.r_d], 0, atol=1e-7)


def test_the_variant_gives_other_rows_and_the_same_optimum(feasible):
    published, mine = pcx_run("flow 20", 6, 8), pcx_run("flow 20", 6, 8, direction=feasible)
    assert mine["continued_steps"] != published["continued_steps"]
    assert mine["objective"] == pytest.approx(published["objective"], rel=1e-6)


def names(cell):
    """The global names that a cell sets, and those that it or its functions read."""
    top = symtable.symtable(cell.source, "cell", "exec")
    symbols = [symbol for table in (top, *top.get_children()) for symbol in table.get_symbols()]
    sets = {s.get_name() for s in top.get_symbols() if s.is_assigned() or s.is_imported()}
    return sets, {s.get_name() for s in symbols if s.is_global() and s.is_referenced()}


def test_play_and_solution_cells_need_only_the_set_up_and_change_none_of_it():
    def tagged(*tags):
        return [cell for cell in cells if set(tags) & set(cell.metadata.get("tags", ()))]

    cells = jupytext.read(NOTEBOOK).cells
    given = set().union(*(names(cell)[0] for cell in tagged("setup", "parameters")))
    assert len(tagged("play", "solution")) == 4
    for cell in tagged("play", "solution"):
        own, read = names(cell)
        assert read and read <= own | given | set(dir(builtins)) and not own & given


def test_a_misspelt_option_in_the_play_cell_names_the_valid_ones():
    with pytest.raises((TypeError, ValueError), match="window"):
        ipmlib.solve_lp(load("staircase 4"), method="pcx-continued", windw=(6, 8))
