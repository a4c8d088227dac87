import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ipmlib.workbook import (
    Cause,
    Claim,
    Column,
    Rule,
    as_ratio,
    between,
    digits,
    exact,
    factor,
    plots,
    within,
)
from ipmlib.workbook.book import Workbook
from ipmlib.workbook.compare import align
from ipmlib.workbook.comparison import Comparison

PRINTED = pd.DataFrame(
    {"p": ["1.0", "1e-4", "2"], "count": ["3", "6", None], "f": ["0.50", "0.25", "1.0"]}
)
RULES = {"count": Column(rule=exact(), tried="Another start"), "f": digits()}
ANYTHING = Rule("anything", lambda *_: True)


def compared(printed, ours, column):
    """A table of one column, y."""
    rows = [pd.DataFrame({"n": range(len(y)), "y": y}) for y in (printed, ours)]
    return Comparison(*rows, ["n"], {"y": column})


def verdict(**ours):
    found = Comparison(PRINTED, pd.DataFrame(ours), ["p"], RULES).verdict
    return found.verdict, found.published, found.compared, found.matched, found.reason


@pytest.mark.parametrize(
    ("rule", "printed", "inside", "outside"),
    [
        (exact(), "12", 12.0, 13),
        (exact(), "solved", "solved", "failed"),
        (digits(), "0.0090", 0.00904, 0.00906),
        (digits(), "2.4550e+04", 24549.6, 24550.6),
        (digits(truncated=True), "-2.5640e+05", -256409, -256399),
        (within(relative=0.1, absolute=1, why=""), "-20", -22.9, -23.1),
        (factor(2, ""), "10", 5, 20.1),
        (factor(2, ""), "10", 20, 4.9),
    ],
)
def test_rules_accept_and_refuse(rule, printed, inside, outside):
    assert rule.test(printed, inside, {}) and not rule.test(printed, outside, {})


def test_a_range_holds_the_printed_value():
    rule, row = between("low", "high", ""), {"low": 1, "high": 2}
    assert rule.test("1.5", 0, row) and not rule.test("2.5", 1.5, row)


@given(st.floats(1e-30, 1e30), st.integers(1, 8))
def test_a_value_matches_its_own_rounding_only(value, places):
    assert digits().test(f"{value:.{places}e}", value, {})
    assert not digits().test(f"{value:.{places}e}", value * (1 + 2 * 10.0**-places), {})


def test_the_first_verdict_that_applies_is_given():
    right = {"p": [1, 0.0001, 2], "count": [3, 6, 9], "f": [0.5, 0.25, 1.0]}
    assert verdict(**right) == ("reproduced", 5, 5, 5, "")
    reason = "In count, 1 of 2 differs. Another start."
    assert verdict(**right | {"count": [3, np.nan, 9]}) == ("partial", 5, 5, 4, reason)
    assert verdict(p=[1], count=[3], f=[0.5]) == (
        "partial",
        5,
        2,
        2,
        "2 of 3 rows not run.",
    )
    assert verdict(p=[1], count=[4], f=[0.6])[:4] == ("differs", 5, 2, 0)
    assert verdict(p=[7], count=[3], f=[0.5])[:4] == ("not_run", 5, 0, 0)
    assert verdict(p=[1], count=[3], f=[0.5], outcome=["budget"])[:4] == ("partial", 5, 0, 0)
    assert verdict(p=[1], outcome=["failed: why"])[:4] == ("not_run", 5, 0, 0)


def test_a_single_row_is_not_counted():
    found = Comparison(PRINTED[:1], pd.DataFrame({"p": [1], "outcome": ["budget"]}), ["p"], RULES)
    assert found.verdict.reason == "Stopped by the budget."


def test_ratios_leave_out_their_reference():
    printed = pd.DataFrame({"method": list("abc"), "time": ["10", "20", "100"]})
    ours = pd.DataFrame({"method": list("abc"), "time": [1.0, 2.1, 2.0]})
    lines = align(printed, ours, ["method"], {"time": as_ratio(factor(1.5, ""), "method", "a")})
    assert [line.marks for line in lines] == [{}, {"time": True}, {"time": False}]


def test_ours_is_written_with_the_printed_digits():
    ours = pd.DataFrame({"p": [1], "count": [4], "f": [0.50123]})
    page = Comparison(PRINTED, ours, ["p"], RULES).numbers(None)
    assert ">0.50</ins>" in page and ">? 4</mark>" in page


def test_no_printed_column_or_item_can_be_passed_over(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    book = Workbook("01_pnorm_barrier", "quick")
    ours = book.published("table_1")
    with pytest.raises(ValueError, match="prints 'flops'"):
        book.compare(
            "table_1",
            "",
            ours,
            keys=["p", "method"],
            columns={"iterations": exact(), "objective": Column()},
        )
    with pytest.raises(ValueError, match="no cell has shown table_1, table_2, table_3"):
        book.finish()


@pytest.mark.parametrize(
    ("printed", "ours", "zero", "standing"),
    [
        ("23", 220, 0, "close"),
        ("23", 429, 0, "open"),
        ("23", 2, 0, "open"),
        ("23", -23, 0, "open"),
        ("0", 2, 0, "open"),
        ("1.0e-9", 3e-14, 0, "open"),
        ("1.0e-9", 3e-14, 1e-8, "close"),
        ("1.0e-9", 3e-7, 1e-8, "open"),
    ],
)
def test_no_rule_makes_a_value_close_across_a_decade(printed, ours, zero, standing):
    table = compared([printed], [ours], Column(rule=ANYTHING, zero=zero)).table
    assert table.y_standing[0] == standing


def test_the_printed_digits_are_equal_under_any_rule_but_a_bare_zero_is_no_rounding():
    nothing = Rule("nothing", lambda *_: False)
    assert list(compared(["0.0225", "0"], [0.02248, 0.3], nothing).table.y_standing) == [
        "equal",
        "open",
    ]


def test_a_row_that_fails_a_rules_condition_never_matches():
    rule = within(absolute=1, why="").provided("both converge", lambda row: row["n"] == 0)
    assert list(compared(["5"] * 3, [6, 6, 5], rule).table.y_standing) == ["close", "open", "open"]


def test_fitted_matches_and_inputs_are_no_results():
    printed, ours = ["1", "2", "3", "4"], [1, 9, 3, 4]
    fit = Cause("A constant was chosen for these.", lambda row: row["n"] < 2)
    found = compared(printed, ours, Column(rule=exact(), fitted=fit)).verdict
    assert (found.equal, found.fitted) == (3, 1)
    assert found.results == {"equal": 2, "close": 0, "fitted": 1, "explained": 0, "open": 1}
    sizes = compared(printed, ours, Column(rule=exact(), input=True)).verdict
    assert (sizes.matched, sizes.inputs, sizes.chance) == (3, 4, None)
    assert not any(sizes.results.values())


@pytest.mark.parametrize(("rows_fitted", "word"), [(1, "holds"), (2, "untested")])
def test_a_conclusion_that_rests_only_on_a_fit_is_untested(rows_fitted, word):
    fit = Cause("Chosen for these.", lambda row: row["n"] < rows_fitted)
    table = compared(["1", "2"], [1, 2], Column(rule=exact(), fitted=fit))
    assert table.conclude(Claim("It grows.", True)).word == word


def test_chance_is_the_share_that_other_rows_runs_would_match():
    printed, ours = ["10", "11", "50"], [10, 11, 50]
    assert compared(printed, ours, exact()).verdict.chance == 0
    loose = compared(printed, ours, factor(2, ""))
    assert loose.verdict.chance == 0.33 and "33% would match" in loose.summary(None)
    assert compared(["10"], [10], exact()).verdict.chance is None


def test_rows_that_join_nothing_name_the_key(tmp_path):
    book = Workbook("01_pnorm_barrier", "quick")
    ours = book.published("table_1")[:3]
    assert len(book.beside("table_1", ours, ["p", "method"])) == 3
    with pytest.raises(ValueError, match=r"joins the printed table on \['method'\]"):
        book.beside("table_1", ours.assign(method=list("abc")), ["p", "method"])


def test_a_profile_counts_failures_as_never_solved():
    _, ax = plots.panels()
    plots.performance_profile(ax, {"a": [1, 4, 3, np.nan], "b": [2, 2, 3, 5]})
    a, b = (dict(zip(*line.get_data(), strict=True)) for line in ax.lines)
    assert (a[1], a[2], b[1], b[2]) == (0.5, 0.75, 0.75, 1.0)
