import shutil

import numpy as np
import pandas as pd
import pytest

from ipmlib.problems.locations import DATA
from ipmlib.studies.continued import cases as linear
from ipmlib.studies.continued import figures as charts
from ipmlib.studies.continued import own as linear_own
from ipmlib.studies.continued import tables

PRINTED = pd.read_csv(DATA / "published" / "continued_iteration" / "table_3_2.csv")


def test_recounting_the_printed_table_gives_its_window_iv():
    counts = tables.wide(PRINTED.assign(solved=PRINTED.status == "solved", outcome="done"))
    row = tables.shares(counts).set_index("variant").loc["IC-IV"]
    assert (row.reduction_percent, row.increase_percent) == pytest.approx((51.16, 23.25), abs=0.01)
    assert tables.best_share(counts)["IC-IV"] == pytest.approx(0.61, abs=0.01)  # Figure 3.1


def test_a_failure_is_counted_apart_in_every_summary():
    runs = pd.DataFrame(
        {
            "problem": list("aabbcc"),
            "variant": ["PCx", "new"] * 3,
            "iterations": [10, 20, 8, 16, 9, 1],
        }
    ).assign(solved=[True] * 5 + [False], outcome="done")
    row = tables.effects(runs).loc["new"]
    assert (row.fewer, row.more, row.failures) == (0, 2, 1)
    assert (row.p, row.iterations_ratio) == pytest.approx((0.5, 2))
    shares = tables.shares(tables.wide(runs)).loc[0, tables.SHARES]
    assert list(shares) == pytest.approx([0, 200 / 3, 100 / 3])
    bars = charts.changes({"ours": tables.wide(runs)}, "new").axes[0].patches
    assert [bar.get_width() for bar in bars] == pytest.approx([0, 0, 200 / 3, 100 / 3])


def test_our_way_of_counting_gives_the_printed_numbers():
    counted = tables.effects(PRINTED.assign(solved=PRINTED.status == "solved", outcome="done"))
    assert list(counted.loc["IC-IV", ["fewer", "more", "failures"]]) == [22, 10, 0]
    assert list(counted.loc["IC-II", ["fewer", "more", "failures"]]) == [14, 19, 1]


def test_the_interval_is_students_on_the_logarithms():
    top = pd.Series([1.0, 2, 4, np.nan])
    half = 4.3027 * np.log(2) / np.sqrt(3)
    expected = 2 * np.exp([-half, half])
    assert tables.ratio_interval(top, top**0) == pytest.approx(expected, rel=1e-3)


def test_two_failures_agree_and_one_does_not():
    ours = pd.Series({"a": 20, "b": 22, "c": np.nan, "d": np.nan, "unshared": 5})
    theirs = pd.Series({"a": 20, "b": 20, "c": np.nan, "d": 30})
    expected = {"problems": 4, "same": 2, "within_one": 2, "within_two": 3}
    assert tables.agreement({"": (ours, theirs)}).iloc[0].to_dict() == expected


@pytest.mark.parametrize(
    "problem, right", [("afiro", -464.75314286), ("scr10", 26376.78082), ("flow 9", None)]
)
def test_a_wrong_optimum_shows_on_real_and_generated_problems(problem, right):
    right = right or linear.run(problem, "PCx")["objective"]
    objectives = [right, 1.001 * right, np.nan, 0.0]
    runs = pd.DataFrame({"problem": problem, "objective": objectives, "solved": [1, 1, 1, 0]})
    assert list(tables.objective_errors(runs.assign(variant="PCx")) < 1e-7) == [True, False, False]


@pytest.mark.parametrize(
    "problem, column, ours, printed",
    [
        ("cre-c", "cols", {"cols": 5412}, {"cols": 5421}),
        ("ken-13", "cholesky_density", {"cholesky_density": 0.001131}, {}),
        ("rou20", "rows", {"rows": 7599, "cols": 39920}, {"rows": 7359, "cols": 37640}),
    ],
)
def test_a_cause_in_table_3_1_covers_only_what_it_shows(problem, column, ours, printed):
    row = {"problem": problem} | ours | {f"{name}_printed": n for name, n in printed.items()}
    row = {"rows": 1, "rows_printed": 1} | row
    causes = tables.size_causes()[column]
    assert any(cause.covers(row) for cause in causes)
    assert not any(cause.covers(row | {column: row[column] + 1}) for cause in causes)


def test_a_stopped_run_is_no_result():
    runs = pd.DataFrame(
        [
            ("woodw", "PCx", "done", None, True, 20, 1.0),
            ("woodw", "IC-IV", "done", None, False, 100, 2.0),
            ("ste36a", "PCx", "budget", "time", False, 9, 2700.0),
            ("ste36a", "IC-IV", "budget", "memory", None, None, None),
        ],
        columns=["problem", "variant", "outcome", "budget", "solved", "iterations", "seconds"],
    )
    assert list(tables.wide(runs).index) == ["woodw"]
    ours = tables.seconds(runs, tables.printed_runs(PRINTED)).xs("ours", axis=1, level=1)
    assert ours.count().sum() == 1 and ours.PCx.woodw == 1
    endings = tables.endings(runs)
    assert list(endings.ending) == ["optimal", "fails", "out of time", "out of memory"]
    assert endings.iterations[2] == 9


def test_the_librarys_own_baseline_is_near_pcx(third_party):
    printed = tables.wide(tables.printed_runs(PRINTED)).PCx
    names = ["80bau3b", "fit2d", "fit2p", "woodw", "cre-a", "cre-c", "ken-11", "osa-07", "nl"]
    for name in names:
        third_party("lp", name)
    runs = pd.DataFrame([linear.run(name, "PCx") for name in names], index=names)
    assert runs.solved.all() and tables.mean_ratio(runs.iterations, printed) <= 1.15


@pytest.mark.parametrize("preconditioner", ["controlled", "splitting", "hybrid"])
def test_given_time_the_preconditioners_solve_a_program(preconditioner):
    result = linear.iterative_run("flow 15", preconditioner, patience=1e6)
    assert result["solved"] and abs(result["iterations"] - result["direct_iterations"]) <= 2


def test_a_continued_dual_step_keeps_its_blocking_slack():
    A, c = np.array([[1.0, 0, -1, 0], [0, 1, 0, -1]]), np.array([3.0, 1, 0, 0])
    path = linear.dual_affine_path(A, np.array([0.1, 1]), c, np.array([0.5, 0.5]), continued=True)
    np.testing.assert_allclose(path[0][1:, 1], [0.95, 0.95])
    assert path[0][2, 0] > 2.5


def test_a_folder_with_a_garbled_and_an_infeasible_file(tmp_path):
    with pytest.raises(ValueError, match=r"holds no \.mps"):
        linear_own.solve_files(tmp_path)
    (tmp_path / "bad.mps").write_text("not a model\n")
    with pytest.raises(ValueError, match="line 1"):
        linear_own.solve_files(tmp_path / "bad.mps")
    example = shutil.copy(DATA / "examples" / "production.mps", tmp_path / "GOOD.MPS")
    (tmp_path / "$none$.mps").write_text(example.read_text().replace("420.0", "-420.0"))
    files = linear_own.solve_files(tmp_path)
    statuses = linear_own.comparison(files).groupby("file").status.agg(set).to_dict()
    assert statuses == {"$none$.mps": {"infeasible"}, "GOOD.MPS": {"optimal"}}
    solution = linear_own.solutions(files)
    answers = {file.name: file.notes[0] for file in files}
    assert "optimal value is" in answers["GOOD.MPS"] and "infeasible" in answers["$none$.mps"]
    assert "line 1" in answers["bad.mps"]
    assert set(solution.file) == {"GOOD.MPS"} and len(solution) == 12
    assert [file.name for file in files if file.worth_drawing] == ["GOOD.MPS"]
    figure = charts.own_problem(files[0].results, solution, files[0].name)
    assert figure.axes[1].get_title() == "No optimum"


def test_an_integer_model_names_the_notebooks_own_option(tmp_path):
    path = tmp_path / "binary.mps"
    path.write_text("NAME b\nROWS\n N c\nCOLUMNS\n x c -1\nBOUNDS\n BV b x\nENDATA\n")
    with pytest.raises(ValueError, match="-p own_relax_integers true"):
        linear_own.solve_files(path)
    (file,) = linear_own.solve_files(path, relax_integers=True)
    assert file.results["auto"].fun == pytest.approx(-1) and file.worth_drawing
