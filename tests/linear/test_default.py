"""Statuses that hold in any units, with certificates checked in exact arithmetic."""

import subprocess
import sys
import time
from dataclasses import replace
from fractions import Fraction
from itertools import count

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, sparse

from ipmlib import linprog, read_mps, solve_lp
from ipmlib.linalg import cholesky
from ipmlib.linear.model import LinearProgram, Solution
from ipmlib.linear.newton import NormalEquations
from ipmlib.linear.solve import METHODS, PCX_METHODS
from ipmlib.linear.standard import DualForm, to_highs
from ipmlib.problems.downloads import manifest
from ipmlib.problems.lp_families import generated

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
INF = np.inf


def program(c, A, row_lower=-INF, row_upper=INF, lower=0, upper=INF):
    A = sparse.csc_array(np.array(A, float))
    rows = (np.full(A.shape[0], side, float) for side in (row_lower, row_upper))
    bounds = (np.full(A.shape[1], side, float) for side in (lower, upper))
    return LinearProgram(np.array(c, float), A, *rows, *bounds)


def rescaled(model, rng):
    """The model in other units, short of the 1e20 that means infinity, and its objective's unit."""

    def factors(*sides):
        sizes = np.abs(np.nan_to_num(sides, posinf=0, neginf=0)).max(axis=0)
        return np.minimum(10 ** rng.uniform(-12, 12, len(sizes)), 1e19 / np.maximum(sizes, 1))

    row, column = factors(model.row_lower, model.row_upper), factors(model.lower, model.upper)
    cost = 10 ** rng.uniform(-12, 12)
    A = sparse.csc_array(sparse.diags_array(row) @ model.A @ sparse.diags_array(1 / column))
    sides = model.row_lower * row, model.row_upper * row, model.lower * column, model.upper * column
    return LinearProgram(model.c / column * cost, A, *sides, model.offset * cost), cost


def exact_products(M, v):
    """Mv without rounding, where an entry under 1e-13 of its own terms counts as zero."""
    M = sparse.csr_array(M)
    for start, end in zip(M.indptr[:-1], M.indptr[1:], strict=True):
        pairs = zip(M.data[start:end], v[M.indices[start:end]], strict=True)
        terms = [Fraction(entry) * Fraction(value) for entry, value in pairs]
        yield sum(terms) if abs(sum(terms)) > 1e-13 * sum(map(abs, terms)) else 0


def least(weights, lower, upper):
    """The least weighted sum over a box. ``Fraction`` refuses an infinite one."""
    parts = zip(weights, lower, upper, strict=True)
    return sum(Fraction(w) * Fraction(low if w > 0 else high) for w, low, high in parts if w)


def assert_certified(model, result):
    v = result.certificate
    if result.status == 2:
        pull = exact_products(model.A.T, -v)
        assert least(v, model.row_lower, model.row_upper) > -least(pull, model.lower, model.upper)
    if result.status == 3:
        moves = np.array([*exact_products(model.A, v), *v], float)
        assert np.isinf(np.r_[model.row_upper, model.upper][moves > 0]).all()
        assert np.isinf(np.r_[model.row_lower, model.lower][moves < 0]).all()
        assert sum(Fraction(c) * Fraction(d) for c, d in zip(model.c, v, strict=True)) < 0


def stalls(model, status, fun, rng, **options):
    """Solves the model in random units. Any answer but the right one must be a stall."""
    other, cost = rescaled(model, rng)
    result = solve_lp(other, **options)
    if result.status in (1, 4, 5):
        return True
    assert result.status == status
    assert_certified(other, result)
    if status == 0:
        assert result.fun / cost == pytest.approx(fun, rel=1e-6, abs=1e-6 * (abs(fun) < 1e-9))
    return False


def answered(data):
    """A small integer program, with the answer of HiGHS's simplex method."""
    c, A_ub, b_ub, A_eq, b_eq, bounds = data
    sides = np.r_[np.full(len(b_ub), -INF), b_eq], np.r_[b_ub, b_eq]
    theirs = optimize.linprog(*data, options={"presolve": False})
    return program(c, np.vstack([A_ub, A_eq]), *sides, *bounds.T), theirs.status, theirs.fun


def test_random_programs_have_the_same_answer_in_any_units(random_program):
    rng = np.random.default_rng(0)
    cases = [answered(random_program(seed)) for seed in range(200)]
    cases = [case for case in cases if case[1] != 4]
    assert {status for _, status, _ in cases} == {0, 2, 3}
    stalled = [stalls(*case, rng, presolve=bool(k % 2)) for k, case in enumerate(cases)]
    assert np.mean(stalled) <= 0.02


@pytest.mark.parametrize("name", ["afiro", "blend", "capri", "bore3d", "klein1", "bgprtr"])
def test_public_programs_have_the_same_answer_in_any_units(name, third_party):
    model, listed = read_mps(third_party("lp", name)), manifest("lp")[name]
    answer = (0, float(listed["objective"])) if listed["status"] == "optimal" else (2, None)
    assert not stalls(model, *answer, np.random.default_rng(0))


def with_noise(values):
    return np.where((values == 0) & (np.arange(len(values)) % 3 == 0), 1e-17, values)


IDLE = {
    "huge bounds": lambda model: replace(model, upper=np.minimum(model.upper, 1e15)),
    "tiny bounds": lambda model: replace(model, lower=model.lower - 1e-12),
    "noisy costs": lambda model: replace(model, c=with_noise(model.c)),
    "noisy sides": lambda model: replace(model, row_upper=with_noise(model.row_upper)),
}


@pytest.mark.parametrize("change", IDLE)
@pytest.mark.parametrize("name", ["afiro", "bore3d", "sc105"])
def test_idle_numbers_do_not_set_the_scale(name, change, third_party):
    result = solve_lp(IDLE[change](read_mps(third_party("lp", name))))
    assert result.success and result.fun == pytest.approx(float(manifest("lp")[name]["objective"]))


@pytest.mark.parametrize(("name", "change"), [("bandm", "huge bounds"), ("kb2", "noisy sides")])
def test_each_further_run_has_a_program_that_needs_it(name, change, third_party):
    result = solve_lp(IDLE[change](read_mps(third_party("lp", name))))
    assert result.success and result.fun == pytest.approx(float(manifest("lp")[name]["objective"]))


def test_noise_among_the_entries_is_not_taken_for_the_model(third_party):
    model = read_mps(third_party("lp", "scagr7"))
    for seed in range(4):
        noise = 1e-18 * sparse.random_array(model.A.shape, density=1 / model.A.shape[0], rng=seed)
        result = solve_lp(replace(model, A=model.A + noise))
        assert result.success and result.fun == pytest.approx(-2331389.82433)


@pytest.mark.parametrize("presolve", [True, False])
def test_noise_that_misleads_the_units_hides_no_conflict(presolve, third_party):
    model = IDLE["noisy sides"](read_mps(third_party("lp", "woodinfe")))
    result = solve_lp(model, presolve=presolve)
    assert result.status == 2
    assert_certified(model, result)


def test_afiro_in_units_a_billion_times_smaller(third_party):
    model = read_mps(third_party("lp", "afiro"))
    result = solve_lp(replace(model, c=model.c * 1e-9, A=model.A * 1e-9))
    assert result.success and result.fun == pytest.approx(-464.75314)


def short(size, by=1):
    return program([1, 1], [[1, 1], [1, 0], [0, 1]], [-INF, size, size + by], [2 * size, INF, INF])


def slope(size, by=1, upper=INF):
    return program([size, size, -2 * size - by], [[1, -1, 0], [0, 1, -1]], 1, 1, upper=upper)


DOUBLING = np.eye(36) - 2 * np.eye(36, k=-1)
EDGES = {
    "tiny entry": (program([1], [[1e-9]], 1), 0, 1e9),
    "tiny column": (program([-2, -3], [[1e-9, 1]], row_upper=4), 0, -8e9),
    "negligible entry": (program([-1, -2], [[1, 1], [1e-30, 3]], row_upper=[4, 6]), 0, -6),
    "doubling": (program(np.eye(36)[35], DOUBLING, np.eye(36)[0]), 0, 2**35),
    "one short in 6e8": (short(3e8), 2, None),
    "one short in 6e11": (short(3e11), 2, None),
    "just enough": (short(3e8, 0), 0, 6e8),
    "slight slope": (slope(1e10), 3, None),
    "no slope": (slope(1e10, 0), 0, 3e10),
    "nearly parallel": (program([0, 1], [[1, -1], [-1, 1 + 2**-20]], [1, 0]), 0, 2**20),
    "1e12 box": (program([1, 1], [[1, -1], [-1, 1]], row_upper=[-1, 0], upper=1e12), 2, None),
    "1e18 box": (program([0, 0], [[1, -1], [-1, 1]], row_upper=[-1, 0], upper=1e18), 2, None),
    "flat in a box": (program([1, -1], [[1, -1]], 1, lower=-1e15, upper=1e15), 0, 1),
    "far corner": (program([-1, -1], [[1, -1]], 1, upper=1e15), 0, -2e15),
    "far row": (program([-1, -2], [[1, 1], [1, 3], [2, 1]], row_upper=[4, 6, 1e17]), 0, -5),
    "penalty": (program([1, 2, 1e14, 1e14], [[1, 1, 1, -1]], 3, 3), 0, 3),
}


@pytest.mark.parametrize("presolve", [True, False])
@pytest.mark.parametrize("name", EDGES)
def test_programs_at_an_edge(name, presolve):
    model, status, fun = EDGES[name]
    result = solve_lp(model, presolve=presolve)
    assert result.status == status
    assert result.fun is None if status else result.fun == pytest.approx(fun, rel=1e-6)
    assert_certified(model, result)
    stalled = stalls(model, status, fun, np.random.default_rng(0), presolve=presolve)
    assert not stalled or name == "nearly parallel"


@pytest.mark.parametrize("presolve", [True, False])
def test_a_slope_below_the_tolerance_is_not_mistaken_for_none(presolve):
    result = solve_lp(slope(1e10, upper=1e14), presolve=presolve)
    assert result.status == 4 or result.fun == pytest.approx(3e10 - 1e14, rel=1e-4)
    seen = solve_lp(slope(1e4, upper=1e8), presolve=presolve)
    assert seen.success and seen.fun == pytest.approx(3e4 - 1e8, rel=1e-6)


@pytest.mark.parametrize("method", [*METHODS, *PCX_METHODS][1:])
def test_published_methods_may_stall_but_are_never_wrong(method, random_program):
    rng, settled = np.random.default_rng(0), set()
    for model, status, fun in EDGES.values():
        result = solve_lp(model, method=method, maxiter=60)
        assert result.status in (status, 1, 4, 5)
        assert not result.success or result.fun == pytest.approx(fun, rel=1e-6)
        settled.add(result.status)
    assert settled >= {0, 2, 3}
    for seed in range(6):
        stalls(*answered(random_program(seed)), rng, method=method, maxiter=60)


@pytest.mark.parametrize("name", ["cplex2", "dsbmip"])
def test_programs_that_the_normal_equations_find_hard(name, third_party):
    model = read_mps(third_party("lp_hard", name), relax_integers=True)
    result, listed = solve_lp(model), manifest("lp_hard")[name]
    if listed["status"] == "optimal":
        assert result.success and result.fun == pytest.approx(float(listed["objective"]), rel=1e-7)
    else:
        assert result.status == 2
        assert_certified(model, result)


@pytest.mark.parametrize("sides", [{"b_ub": [-1e30]}, {"b_ub": [1], "A_eq": [[1]], "b_eq": [1e30]}])
def test_an_infinite_right_side_is_infeasible(sides):
    result = linprog([1], A_ub=[[1]], **sides)
    assert result.status == 2 and "infinite right side" in result.message


@pytest.mark.parametrize("presolve", [True, False])
def test_the_time_limit_covers_the_search_for_a_certificate(presolve, monkeypatch):
    model = generated("flow", 20)
    model, ticks = replace(model, upper=np.zeros_like(model.c) + 1e-3), count()
    monkeypatch.setattr(time, "monotonic", lambda: next(ticks))  # each look takes a second
    assert solve_lp(model, presolve=presolve).status == 2
    needed = next(ticks)
    for limit in (0, needed // 2, needed - 5):
        started = next(ticks)
        result = solve_lp(model, presolve=presolve, time_limit=limit)
        assert next(ticks) - started <= limit + 20
        assert result.status == 2 or (result.status == 1 and "time limit" in result.message)
        assert_certified(model, result)
    with pytest.raises(ValueError, match="time_limit"):
        solve_lp(model, time_limit=-1)


def test_highspy_can_still_choose_its_threads():
    script = """
import highspy, ipmlib
for _ in range(2):
    assert ipmlib.linprog([1, 2], A_ub=[[-1, 0]], b_ub=[-1]).success
    highs = highspy.Highs()
    highs.setOptionValue("threads", 7)
    highs.addVar(0, 1)
    assert highs.run() == highspy.HighsStatus.kOk
"""
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)


@pytest.mark.parametrize(
    "late", ["atexit.register(solve)", "threading.Thread(target=solve, args=[main.join]).start()"]
)
def test_a_program_is_solved_after_the_main_script_has_ended(late):
    script = f"""
import atexit, threading, ipmlib
def solve(wait=int):
    wait()
    print(round(ipmlib.linprog([-1, -2], A_ub=[[1, 1], [1, 3]], b_ub=[4, 6]).fun))
main = threading.main_thread()
{late}
"""
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert ended.stdout == "-5\n", ended.stderr


@pytest.fixture
def factor_sizes(monkeypatch):
    sizes, build = [], NormalEquations.__init__

    def recorded(self, A):
        sizes.append(A.shape[0])
        build(self, A)

    monkeypatch.setattr(NormalEquations, "__init__", recorded)
    return sizes


@pytest.mark.parametrize(("m", "n"), [(3000, 6000), (6000, 3000)])
def test_a_hopeless_program_is_refused_after_ordering_one_sample(m, n, monkeypatch):
    A = sparse.random_array((m, n), density=30_000 / (m * n), rng=0, format="csc")
    b, ordered, order = A @ np.ones(n), [], cholesky._best_order

    def recorded(solver, *limits):
        ordered.append(solver.lower.nnz)
        return order(solver, *limits)

    monkeypatch.setattr(cholesky, "_SAMPLE", 30_000)
    monkeypatch.setattr(cholesky, "_best_order", recorded)
    monkeypatch.setenv("IPMLIB_MAX_MEMORY_GB", "0.005")
    with pytest.raises(ValueError, match=r"Cholesky factor.*IPMLIB_MAX_MEMORY_GB"):
        linprog(np.ones(n), A_ub=-A, b_ub=-b)
    assert len(ordered) == 1 and ordered[0] < 35_000


@pytest.mark.parametrize("seed", range(3))
def test_dense_columns_beside_a_singular_sparse_part_need_only_one_run(seed):
    rng, m = np.random.default_rng(seed), 1000
    band = sparse.diags_array([rng.normal(size=m), rng.normal(size=m - 1)], offsets=[0, 1])
    band = band.tocsc()[:, rng.integers(0, m, 1500)]
    band.data *= rng.uniform(0.5, 2, band.nnz)
    A = sparse.hstack([band, rng.normal(size=(m, 8))])
    x = np.r_[rng.random(1500) * (rng.random(1500) < 0.6), 100 * rng.random(8)]
    c = A.T @ rng.normal(size=m) + rng.random(1508) * (x == 0)
    result = linprog(c, A_eq=A, b_eq=A @ x, presolve=False)
    assert result.success and result.fun == pytest.approx(c @ x) and result.nit < 30


def tall(seed, status=0, m=300, n=12):
    """Every kind of row and bound, and penalties that ease some rows."""
    rng = np.random.default_rng(seed)
    A = rng.integers(-4, 5, (m, n)) * (rng.random((m, n)) < rng.uniform(0.4, 1))
    eased = np.zeros((m, 40))
    eased[rng.integers(0, 30, 40), np.arange(40)] = rng.choice([-2, -1, 1, 3], 40)
    A, x = np.c_[A, eased], np.r_[rng.integers(-3, 4, n), np.zeros(40)]
    rows = A @ x + [[-1], [1]] * rng.choice([1, 2, 5, INF], (2, m))
    rows[:, :3] = A[:3] @ x
    bounds = x + [[-1], [1]] * rng.choice([0, 1, 2, INF, INF], (2, n + 40))
    bounds[:, n:] = [[0], [INF]]
    c = np.r_[rng.normal(size=n), rng.uniform(0.1, 2, 40)]
    if status == 2:
        A[-1], rows[0, -3:], rows[1, -3:] = -A[-2] - A[-3], [1, 1, -1], INF
    if status == 3:
        rows[1, A[:, 0] > 0], rows[0, A[:, 0] < 0], bounds[1, 0], c[0] = INF, -INF, INF, -1
    return program(c, A, *rows, *bounds)


def highs_optimum(model):
    highs = to_highs(model, solver="simplex")
    highs.run()
    assert highs.getModelStatus().name == "kOptimal"
    return highs.getInfo().objective_function_value


@settings(max_examples=30)
@given(st.integers(0, 2**32), st.sampled_from([0, 0, 2, 3]), st.booleans())
def test_tall_programs_have_the_right_answer_in_any_units(seed, status, presolve):
    model = tall(seed, status)
    result = solve_lp(model, presolve=presolve)
    assert result.status == status
    assert_certified(model, result)
    fun = None if status else highs_optimum(model)
    assert status or result.fun == pytest.approx(fun, rel=1e-7, abs=1e-7)
    assert not stalls(model, status, fun, np.random.default_rng(seed), presolve=presolve)


@pytest.mark.parametrize("status", [0, 2, 3])
def test_no_factor_of_a_tall_program_is_as_large_as_its_rows(status, factor_sizes):
    assert solve_lp(tall(1, status)).status == status
    assert max(factor_sizes) < 100


def test_a_tall_program_is_reported_in_its_own_terms(factor_sizes):
    model = tall(2)
    model, seen = replace(model, c=-model.c, maximize=True, offset=7.0), []
    result = solve_lp(model, callback=seen.append, presolve=False)
    assert max(factor_sizes) < 100 and result.fun == pytest.approx(highs_optimum(model))
    assert [state.fun for state in seen] == pytest.approx([model.c @ s.x + 7 for s in seen])
    np.testing.assert_allclose(model.A.T @ result.row_dual + result.column_dual, model.c, atol=1e-7)
    nudge = 1e-4 * np.random.default_rng(0).normal(size=300)
    moved = replace(model, row_lower=model.row_lower + nudge, row_upper=model.row_upper + nudge)
    assert highs_optimum(moved) - result.fun == pytest.approx(nudge @ result.row_dual, abs=1e-7)

    last = solve_lp(tall(2, status=2), presolve=False).history[-1]
    assert last["dual_residual"] < 1e-3 * last["primal_residual"]
    stopped = solve_lp(model, maxiter=2)
    assert stopped.status == 1 and stopped.fun == pytest.approx(model.c @ stopped.x + 7)


@pytest.mark.parametrize("norm", [1, INF])
def test_a_tall_fit_has_the_marginals_that_scipy_finds(norm, factor_sizes):
    rng = np.random.default_rng(0)
    X, y, one = rng.normal(size=(400, 8)), rng.normal(size=400), np.ones((400, 1))
    if norm == 1:
        extra, A = 800, sparse.hstack([X, sparse.eye_array(400), -sparse.eye_array(400)])
        data, side = {"A_eq": A, "b_eq": y}, "eqlin"
    else:
        extra, A = 1, np.block([[X, -one], [-X, -one]])
        data, side = {"A_ub": A, "b_ub": np.r_[y, -y]}, "ineqlin"
    data |= {"c": [0] * 8 + [1] * extra, "bounds": [(None, None)] * 8 + [(0, None)] * extra}
    ours, theirs = linprog(**data), optimize.linprog(**data)
    assert max(factor_sizes) <= 9
    np.testing.assert_allclose(ours.x, theirs.x, atol=1e-5)
    for part in (side, "lower"):
        np.testing.assert_allclose(ours[part].marginals, theirs[part].marginals, atol=1e-4)


def test_a_wrong_answer_from_the_dual_gives_way_to_the_model_itself(monkeypatch, factor_sizes):
    solution = DualForm.solution

    def spoilt(self, *point):
        x, y, z = solution(self, *point)
        return Solution(x + 0.1, y + 0.1, z)

    monkeypatch.setattr(DualForm, "solution", spoilt)
    assert solve_lp(tall(3)).fun == pytest.approx(highs_optimum(tall(3)))
    assert factor_sizes[0] < 100 < factor_sizes[-1]


def test_a_tall_conflict_is_not_lost_in_the_rounding_of_a_huge_box():
    for seed in range(6):
        slopes = np.random.default_rng(seed).uniform(0.5, 2, (400, 1)) * np.tile(
            [[1], [-1]], (200, 1)
        )
        model = program([0] * 8, slopes * np.tile([1, -1], 4), row_upper=-1, upper=1e18)
        assert not stalls(model, 2, None, np.random.default_rng(seed), presolve=False)
