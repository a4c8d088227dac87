"""Notebook 05's tables and claims, on rows that budgets have stopped."""

import numpy as np
import pandas as pd
import pytest

from ipmlib.compat.tikhonov import progress
from ipmlib.studies.tikhonov import tables
from ipmlib.workbook.compare import factor

CASE = {"problem": "prtomo", "size": 4, "noise_level": 1e-3}
ITERATE = {"iterations": 3, "cg_iterations": 4000, "error_x": 0.1, "gap": 0.5, "fun": 2.0}
DONE = ITERATE | {"outcome": "done", "converged": True, "corner": True, "time_s": 10.0}
STOPPED = ITERATE | {"outcome": "budget", "budget": "time", "converged": False, "time_s": 1.0}
CUT_OFF = {"outcome": "budget", "budget": "time"}
TOO_BIG = {"outcome": "budget", "budget": "memory"}


def runs(**rows):
    return pd.DataFrame([CASE | {"method": method} | row for method, row in rows.items()])


@pytest.mark.parametrize(
    ("row", "ending", "words", "default_s"),
    [
        (DONE, "converged", "converged after 3", 10.0),
        (DONE | {"converged": False}, "stalled", "stalled after 3", "stalled"),
        (DONE | {"converged": False, "maxiter": 3}, "iter. limit", "halted", "iter. limit"),
        (STOPPED, "time budget", "time budget after 3 iterations and 4,000", "stopped"),
        (STOPPED | {"iterations": 1}, "time budget", "after 1 iteration and", "stopped"),
        (CUT_OFF, "cut off", "time budget, and left no iterate", "stopped"),
        (TOO_BIG, "memory budget", "memory budget, and left no iterate", "stopped"),
        ({"outcome": "failed: killed"}, "failed", "a failure", "failed"),
    ],
)
def test_a_row_says_how_it_and_the_default_ended(row, ending, words, default_s):
    (found,) = tables.with_context(runs(MPCLU=row, auto=row)).to_dict("records")
    assert (found["n"], found["ending"], found["default_s"]) == (16, ending, default_s)
    assert words in progress(found)
    assert np.isnan(found["optimum"]) == (ending != "converged")


@pytest.mark.parametrize(
    ("ending", "text", "matches"),
    [
        ({"outcome": "done", "certified": 3}, "(2–3)e-1", False),
        ({"outcome": "budget", "certified": 12}, "(2–3)e-1 of 12", False),
        ({"outcome": "budget", "certified": 2}, None, True),
    ],
)
def test_a_range_that_was_cut_short_says_so_or_gives_way_to_one_draw(ending, text, matches):
    ends = {"error_x_low": 0.2, "error_x_high": 0.3}
    ranges = pd.DataFrame([CASE | ends | ending])
    (row,) = tables.with_context(runs(MPCLU=DONE, auto=DONE), ranges).to_dict("records")
    assert row["error_x_range"] == text
    assert tables.in_range("error_x", "", factor(2, "")).test("1.500e-1", 0.1, row) == matches


def test_a_range_allows_for_the_printed_rounding_only():
    test = tables.in_range("e", "", factor(2, "")).test
    assert test("1.90e-3", 0, {"e_low": 1.94e-3, "e_high": 1})
    assert not test("1.90e-3", 0, {"e_low": 1.96e-3, "e_high": 1})
    assert not test("1.91e-3", 0, {"e_low": 1.94e-3, "e_high": 1})
    assert not test("2.00e-4", 0, {"e_low": 0, "e_high": 1.9e-4})


def test_a_stopped_run_loses_the_race_without_cancelling_it():
    def winners(**rows):
        return list(tables.fastest(tables.described(runs(**rows)), ["MPILU", "MPCLU"]))

    assert winners(MPILU=DONE, MPCLU=STOPPED) == ["MPILU"]
    assert winners(MPILU=CUT_OFF, MPCLU=STOPPED) == []


@pytest.mark.parametrize(
    ("svd", "mpclu", "expected"),
    [
        (DONE, DONE | {"time_s": 1}, "wins on cost"),
        (DONE, DONE | {"time_s": 1, "error_x": 0.3}, "has over twice the error"),
        (DONE, STOPPED | {"time_s": 11}, "costs more"),
        (DONE, CUT_OFF, "costs more"),
        (DONE, STOPPED, tables.UNDECIDED),
        (TOO_BIG, DONE, "wins where the SVD is over budget"),
        (TOO_BIG, STOPPED, tables.UNDECIDED),
    ],
)
def test_every_problem_counts_against_the_svd(svd, mpclu, expected):
    assert list(tables.against_svd(tables.described(runs(SVD=svd, MPCLU=mpclu)))) == [expected]


def test_the_simple_reading_stands_beside_the_recovered_one_or_in_for_it():
    recovered = runs(MPCLU=DONE | {"iterations": 4})
    both = tables.both_readings(recovered, runs(MPCLU=DONE, MPILU=DONE, MPIFCC=STOPPED))
    assert list(both.reading) == ["recovered", "simple", "simple"]
    assert list(both.iterations) == [4, 3, 3]
    assert list(both.iterations_simple.fillna(0)) == [3, 3, 0]


def test_a_cause_needs_its_own_run_to_match():
    cause = tables.matched_by("_fit", "e", tables.in_range("e", "", factor(2, "")), "")
    row = {"e_printed": 0.15, "e": 0.15, "e_low": 0.1, "e_high": 0.2}
    assert not cause.covers(row | {"e_low_fit": np.nan, "e_high_fit": np.nan})
    assert not cause.covers(row | {"e_low_fit": 0.2, "e_high_fit": 0.3})
    assert cause.covers(row | {"e_low_fit": 0.1, "e_high_fit": 0.3})


def test_a_fit_does_not_explain_the_values_that_it_was_fitted_to():
    cause = tables.matched_by("_fit", "e", factor(2, ""), "", fitted_on=[250])
    row = {"e_printed": 0.15, "e_fit": 0.15}
    assert cause.covers(row | {"size": 500}) and not cause.covers(row | {"size": 250})


def test_a_misprint_explains_only_its_column_and_only_if_the_mended_value_matches():
    cause = tables.misprinted("e", factor(2, ""), "")
    assert cause.covers({"e": 0.03, "note_printed": "e is odd; suspected misprint for 3.3e-2"})
    assert not cause.covers({"e": 0.3, "note_printed": "e is odd; suspected misprint for 3.3e-2"})
    assert not cause.covers({"e": 0.03, "note_printed": "t is odd; suspected misprint for 3.3e-2"})
    assert not cause.covers({"e": 0.03, "note_printed": np.nan})


@pytest.mark.parametrize(
    ("other", "word"),
    [(DONE | {"iterations": 4}, "holds"), (DONE, "fails"), (STOPPED, "untested")],
)
def test_a_conclusion_follows_the_counts_of_finished_runs(other, word):
    rows = tables.described(runs(MPCLU=DONE, MPILU=other))
    assert tables.fewer(rows, "iterations", "MPCLU", "MPILU").word == word
    assert tables.fewer(rows, "iterations", "MPCLU", "MPIFCC").word == "untested"


def test_a_finding_that_holds_in_general_allows_exceptions_but_not_a_majority_of_them():
    def word(counts, share):
        pairs = [runs(MPCLU=DONE, MPILU=DONE | {"iterations": count}) for count in counts]
        rows = pd.concat(pair.assign(size=size) for size, pair in enumerate(pairs))
        return tables.fewer(
            tables.described(rows), "iterations", "MPCLU", "MPILU", share=share
        ).word

    assert word([4, 4, 2], 1) == word([4, 2, 2], 0.6) == "fails"
    assert word([4, 4, 2], 0.6) == "holds"
