"""Our emulation against what PCx itself reports, and against HiGHS's optima."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from ipmlib.linear.model import LinearProgram
from ipmlib.linear.newton import continued_direction, projected_direction
from ipmlib.linear.standard import to_highs
from ipmlib.problems.downloads import Unavailable, manifest
from ipmlib.problems.locations import DATA
from ipmlib.studies.continued.cases import giants, load
from ipmlib.studies.continued.emulation import pcx_run, pcx_size, presolved

PCX = pd.read_csv(DATA / "reference" / "pcx_counts.csv", index_col="problem")


def highs_optimum(model):
    highs = to_highs(model)
    highs.run()
    assert highs.getModelStatus().name == "kOptimal"
    return highs.getInfo().objective_function_value


@pytest.mark.parametrize(
    "name", ["80bau3b", "fit2p", "woodw", "cre-c", "ken-11", "osa-07", "e226", "capri", "stair"]
)
def test_sizes_and_counts_are_those_of_pcx(name, third_party):
    third_party("lp", name)
    size, run, theirs = pcx_size(name), pcx_run(name), PCX.loc[name]
    assert (size["rows"], size["cols"]) == (theirs.rows, theirs.cols)
    assert size["cholesky_density"] == pytest.approx(theirs.cholesky_density, abs=5e-6)
    assert abs(run["iterations"] - theirs.iterations) <= 1
    assert run["objective"] == pytest.approx(float(manifest("lp")[name]["objective"]), rel=1e-5)


def test_window_iv_shortens_osa_07(third_party):
    third_party("lp", "osa-07")
    assert pcx_run("osa-07", 6, 8)["iterations"] < pcx_run("osa-07")["iterations"]


@pytest.mark.parametrize("name", ["staircase 9", "flow 20", "mixed 60", "assignment 6"])
@pytest.mark.parametrize("options", [(), (2, 3), (2, 3, True)])
def test_generated_programs_reach_the_optimum(name, options):
    run = pcx_run(name, *options)
    assert run["objective"] == pytest.approx(highs_optimum(load(name)), rel=1e-6)
    assert bool(run["continued_steps"]) == bool(options)


def untimed(*arguments, **options):
    return pcx_run("staircase 9", 2, 3, *arguments, **options) | {"seconds": 0}


def test_a_published_direction_passed_as_ones_own_gives_the_published_row():
    assert untimed(direction=lambda step: continued_direction(step)) == untimed()
    assert untimed(direction=projected_direction) == untimed(projected=True) != untimed()


def test_a_missing_file_is_unavailable(tmp_path, monkeypatch):
    monkeypatch.setenv("IPMLIB_DATA", str(tmp_path))
    with pytest.raises(Unavailable):
        load.__wrapped__("afiro")


@pytest.mark.parametrize(
    "call, name, advice",
    [(load, "afira", "flow 20"), (load, "stairs 5", "staircase"), (giants, ["kra30"], "kra30a")],
)
def test_a_misspelt_problem_is_an_error_that_names_a_valid_one(call, name, advice):
    with pytest.raises(ValueError, match=advice):
        call(name)


def test_presolve_keeps_the_optimal_value():
    rng, removed = np.random.default_rng(0), 0
    for _ in range(60):
        A = rng.integers(-2, 3, (8, 12)) * (rng.random((8, 12)) < 0.3)
        A[:, 1], A[1] = 2 * A[:, 0], -A[0]
        x = rng.integers(0, 2, 12).astype(float)
        lower, upper = x - rng.choice([0, 1, np.inf], 12), x + rng.choice([0, 2, np.inf], 12)
        rows = A @ x - rng.choice([0, 0, np.inf], 8), A @ x + rng.choice([0, 0, 1], 8)
        # These costs are dual feasible, so there is an optimum.
        c = A.T @ -rng.random(8) + rng.random(12) * np.isfinite(lower)
        c -= rng.random(12) * np.isfinite(upper)
        model = LinearProgram(c, sparse.csc_array(A.astype(float)), *rows, lower, upper)
        reduced = presolved(model)
        value = highs_optimum(reduced) if len(reduced.c) else reduced.offset
        assert value == pytest.approx(highs_optimum(model), abs=1e-9)
        removed += 8 - reduced.A.shape[0]
    assert removed > 100


def test_the_rough_order_fills_about_as_much_as_that_of_pcx():
    pytest.importorskip("cvxopt")
    exact, rough = pcx_size("assignment 9"), pcx_size("assignment 9", rough_order=True)
    assert rough == pytest.approx(exact, rel=0.1)
