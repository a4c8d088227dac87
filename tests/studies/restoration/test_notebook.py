"""Notebook 04's own cells: the rules of its tables, its variant, and the cells that stand alone."""

from pathlib import Path

import jupytext
import pandas as pd
import pytest

from ipmlib.studies.restoration import cases
from ipmlib.workbook import compare
from ipmlib.workbook.comparison import Comparison

CELLS = jupytext.read(Path(__file__).parents[3] / "notebooks" / "04_inexact_restoration.py").cells


def code(*tags):
    cells = [
        cell for cell in CELLS if cell.cell_type == "code" and not cell.source.startswith("%%")
    ]
    return [cell.source for cell in cells if set(tags) & set(cell.metadata.tags)]


@pytest.fixture
def names(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for source in code("setup", "parameters"):
        exec(source, names)
    return names


def marks(names, limit, number, **options):
    """How many counts and last norms of a table match, on the problems that no machine changes."""
    rows = [
        {"problem": k, "strategy": limit, "hits": 0, "stop_codes": []}
        | cases.recovered_case(k, limit, reading="recovered", **options)
        for k in (2, 6, 7)
    ]
    ours = pd.DataFrame(rows)
    columns = {name: names["RESULTS"][name] for name in ("iterations", "norm_d_tan", "norm_C")}
    text, inner = (names["book"].published(f"table_4_{k}", text=True) for k in (number, number + 9))
    text["inner_iterations"] = inner.inner_iterations
    return Comparison(text, ours, ["problem"], columns).verdict.matched


@pytest.mark.parametrize(("limit", "number"), [("5", 6), ("10", 8)])
def test_a_wrong_method_loses_the_tables_marks(names, limit, number):
    for source in code("rules"):
        exec(source, names)

    def too_short(y, eta):
        return cases.exact_projection(y, eta / 3)

    assert marks(names, limit, number) >= 7
    assert marks(names, limit, number, projection=too_short) <= 1


def test_a_failure_matches_no_success(names):
    for source in code("rules"):
        exec(source, names)
    row = {"stop_code": 0, "stop_code_printed": 2}
    assert not compare.match("15", 15, row, names["OUTER"])
    assert compare.match("15", 15, row | {"stop_code": 2}, names["OUTER"]) == "equal"


def test_the_published_step_as_ones_own_gives_the_published_rows(names):
    exec(code("play")[-1].partition("\nmine = ")[0], names)
    experiment = names["experiment"]

    def rows(**step):
        runs = [experiment.function(**case, **step) for case in experiment.cases[1:6]]
        return pd.DataFrame(runs).drop(columns="time_s")

    published = rows()
    assert rows(projection=lambda y, eta: cases.exact_projection(y, eta)).equals(published)
    variant = rows(projection=names["lagrangian_step"])
    assert variant.reached.all() and variant.iterations.sum() < published.iterations.sum() / 2


@pytest.mark.parametrize("source", code("play", "solution"), ids=lambda source: source[:24])
def test_a_cell_to_play_with_needs_only_the_set_up_and_leaves_it_alone(names, source):
    before = dict(names)
    exec(source.partition("\nmine = ")[0], names)
    assert all(names[name] is value for name, value in before.items())


def test_a_misspelt_option_is_refused_with_the_valid_names(names):
    circle, valley, _ = code("play")
    with pytest.raises(ValueError, match=r"round\(eta\)"):
        exec(circle.replace("], 3 ", '], "round" '), names)
    with pytest.raises(ValueError, match="dogleg"):
        exec(valley.replace('"dogleg"', '"dog leg"'), names)
    with pytest.raises((TypeError, ValueError), match="k_trial"):
        exec(circle.replace("k_trial=k_trial", "k_trail=k_trial"), names)
