"""The counts, ratios and formats on which the answers of notebooks 01 and 02 rest."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

from ipmlib.regression import barrier, primal_dual
from ipmlib.studies.pnorm import cases, figures
from ipmlib.studies.pnorm.cases import Counted
from ipmlib.studies.pnorm.tables import cost_ratios, written_out


def test_the_operation_count():
    A, x = np.ones((7, 3)).view(Counted), np.ones(3)
    Counted.operations = 0
    np.sum(abs(A @ x - 1) ** 1.5)
    assert Counted.operations == 2 * 7 * 3 + 7 + 7 + 7


def test_counted_moments_do_the_compiled_solvers_work_in_linear_time():
    n = 5
    moments, stored = (cases.structure_counts(n - 1, stored) for stored in (False, True))
    assert moments["assembly_flops"] == (4 * n - 3) + (2 * n - 1)
    assert stored["assembly_flops"] == n + 2 * n * n + 2 * n
    compiled = cases.structure(1000, n - 1, stored=False)["objective"]
    assert [moments["objective"], stored["objective"]] == pytest.approx([compiled] * 2, rel=1e-8)


def test_the_objective_before_the_last_step():
    run = {"problem": "exp", "degree": 1, "p": 1.3, "method": "primal_dual"}
    one, two = ({"options": {"eps1": 1, "first_test": k}} for k in (1, 2))
    after_one = cases.as_published(**run, **one)
    before_one, before_two = (
        cases.as_published(**run, **k, before_last_step=True) for k in (one, two)
    )
    assert before_one["objective"] == after_one["least_squares"] != after_one["objective"]
    assert before_two["objective"] == after_one["objective"]


def test_a_failure_costs_infinitely_much_but_has_no_cost_per_iteration():
    runs = pd.DataFrame(
        {
            "method": ["a"] * 3 + ["b"] * 3,
            "p": [1, 2, 3] * 2,
            "flops": [20, np.nan, np.nan, 10, 10, 10],
            "iterations": [4, np.nan, np.nan, 1, 1, 1],
        }
    )
    assert cost_ratios(runs, "a", "b").to_dict() == {"flops": np.inf, "flops_each": 0.5}


def test_objectives_are_written_out_with_their_digits():
    five = written_out(5)
    assert [five("5.7680e+03"), five(5768.04), five(26114.6)] == ["5768.0", "5768.0", "26115"]


@pytest.mark.parametrize(
    ("method", "published", "other"),
    [
        ("barrier", barrier.newton, barrier.predictor_corrector),
        ("barrier_predictor_corrector", barrier.predictor_corrector, barrier.newton),
        ("primal_dual", primal_dual.newton, primal_dual.predictor_corrector),
        ("predictor_corrector", primal_dual.predictor_corrector, primal_dual.newton),
        ("primal_dual_old", primal_dual.newton, primal_dual.predictor_corrector),
        (
            "predictor_corrector_old",
            partial(primal_dual.predictor_corrector, new=False),
            primal_dual.predictor_corrector,
        ),
    ],
)
def test_the_published_direction_as_ones_own_gives_the_published_rows(method, published, other):
    for run in (
        partial(cases.as_published, "exp", 1, 1.3, method, count_flops=True),
        partial(cases.to_accuracy, "exp", 1, 1.3, method, 1e-5),
    ):
        usual, same, changed = (run(direction=d) | {"time_s": 0} for d in (None, published, other))
        assert same == usual
        assert changed["flops"] != usual["flops"]
        assert changed | {"flops": 0} != usual | {"flops": 0}


def test_a_direction_that_works_in_place_is_counted():
    def in_place(system):
        r1, r2, r3, r4 = system.right
        r3 += system.mu
        r4 += system.mu
        return system.solve(r1, r2, r3, r4)

    run = partial(cases.as_published, "exp", 1, 1.3, "barrier", count_flops=True)
    assert run(direction=in_place)["flops"] == run()["flops"]


def test_a_misspelt_option_is_an_error_with_the_valid_names():
    t, b = cases.regression_problem("exp")
    with pytest.raises(ValueError, match=r"'eps1'.*not 'esp1'"):
        cases.as_published("exp", 1, 1.3, "barrier", {"esp1": 1e-3})
    with pytest.raises(ValueError, match=r"'beta'.*not 'sigma'"):
        figures.at_work(t, b, 1.3, ["barrier", "gncs"], {"sigma": 0.1})
