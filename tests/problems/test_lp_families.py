import itertools

import numpy as np
import pytest

from ipmlib import solve_lp
from ipmlib.problems.downloads import manifest
from ipmlib.problems.lp_families import read_qaplib, relaxation


@pytest.mark.parametrize("name", manifest("qaplib"))
def test_sizes_and_optima_are_those_listed(name, third_party):
    listed = manifest("qaplib")[name]
    model = relaxation(*read_qaplib(third_party("qaplib", name)))
    rows, columns = model.A.shape
    slacks = np.isinf(model.row_lower).sum()
    assert (rows, columns + slacks) == (int(listed["rows"]), int(listed["cols"]))
    if listed["lp_objective"]:
        assert solve_lp(model).fun == pytest.approx(float(listed["lp_objective"]), rel=1e-7)


def test_every_assignment_is_feasible_at_its_quadratic_cost():
    rng, n = np.random.default_rng(0), 4
    flows, distances = (half + half.T for half in rng.integers(0, 3, (2, n, n)) * 1.0)
    flows[0, 1] = flows[1, 0] = 0
    model = relaxation(flows, distances)
    pairs = list(itertools.combinations(range(n), 2))
    for place in map(list, itertools.permutations(range(n))):
        y = [{place[i], place[k]} == set(p) for i, k in pairs if flows[i, k] for p in pairs]
        point = np.r_[np.eye(n)[place].ravel(), y]
        assert (model.row_lower <= model.A @ point).all()
        assert (model.A @ point <= model.row_upper).all()
        assert model.c @ point == (flows * distances[np.ix_(place, place)]).sum()


def test_a_cut_off_file_and_asymmetric_data_are_refused(tmp_path):
    (tmp_path / "cut.txt").write_text("2\n0 1 1 0\n0 3")
    with pytest.raises(ValueError, match="two n×n matrices"):
        read_qaplib(tmp_path / "cut.txt")
    with pytest.raises(ValueError, match="symmetric"):
        relaxation(np.triu(np.ones((3, 3))), np.ones((3, 3)))
