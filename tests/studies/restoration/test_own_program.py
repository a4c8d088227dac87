"""Users' problem files."""

import sys

import numpy as np
import pytest

from ipmlib.problems.locations import DATA
from ipmlib.studies.restoration.cases import MINIMISERS
from ipmlib.studies.restoration.own import all_methods, comparison, own_solution, read
from ipmlib.workbook.plots import png
from ipmlib.workbook.worker import stop_when_spent

GOOD = "x0 = [1, 2]\ndef fun(x):\n    return x @ x\n"


def saved(folder, text, encoding="utf-8"):
    (folder / "mine.py").write_text(text, encoding)
    return folder / "mine.py"


def test_every_method_agrees_on_the_example():
    program, names = read(DATA / "examples" / "tank.py")
    rows = all_methods(program)
    assert len(names) == 3 and len(rows) == 4 and rows[0]["success"]
    np.testing.assert_allclose([row["f"] for row in rows], rows[0]["f"], rtol=1e-5)


def test_a_system_with_a_module_beside_it_and_awkward_names(tmp_path):
    (tmp_path / "my_levels.py").write_text("LEVEL = 4")
    text = (
        "from my_levels import LEVEL\r\nx0 = [9, 1]\r\nbounds = [(0, 3), (None, None)]\r\n"
        "names = ['$a_{', '<b>é']\r\nequations = lambda x: [x[0] ** 2 - LEVEL, x[1] - x[0]]\r\n"
        "if __name__ == '__main__':\r\n    raise SystemExit\r\n"
    )
    path = list(sys.path)
    program, names = read(saved(tmp_path, text, "utf-8-sig"))
    rows = all_methods(program)
    np.testing.assert_allclose([row["x"] for row in rows], 2, atol=1e-5)
    assert png(own_solution(rows, names, program.start)) and sys.path == path


def test_a_peer_that_fails_becomes_a_row(tmp_path):
    text = "import math\nx0 = [0.001]\nbounds = [(0, 1)]\nfun = lambda x: math.sqrt(x[0])\n"
    text += "jac = lambda x: [0.5 / math.sqrt(x[0] + 1e-9)]\n"
    table = comparison(all_methods(read(saved(tmp_path, text))[0]))
    assert table.message[0] == "optimal" and table.message[1].startswith("ValueError")


def test_a_peer_that_never_ends_is_stopped(monkeypatch):
    def endless(program):
        while True:
            stop_when_spent()

    monkeypatch.setitem(MINIMISERS, "SLSQP", endless)
    rows = all_methods(read(DATA / "examples" / "tank.py")[0], patience=0.0)
    assert rows[0]["success"] and "ran out of time" in rows[2]["message"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "must define x0"),
        ("x0 = [1]", "either fun"),
        (GOOD + "equations = fun", "either fun"),
        ("x0 = [1]\ndef fun(x:\n", r"mine.py, line 2: "),
        ("x0 = [1]\nimport no_such_module", "line 2: ModuleNotFoundError"),
        ("import sys\nsys.exit(3)", "line 2: SystemExit"),
        (GOOD.replace("x @ x", "x[5]"), "line 3: IndexError"),
        (GOOD.replace("x @ x", "x"), "fun must return 1 value"),
        (GOOD.replace("return ", ""), "fun must return real numbers, not None"),
        (GOOD + "fun = 3", "fun must be callable"),
        (GOOD + "x0 = 'one'", "x0 must be"),
        (GOOD + "bounds = [(1, 0), (0, 1)]", "bounds"),
        (GOOD + "names = ['a']", "names must list 2"),
        (GOOD + "constraint = {'type': 'eq', 'fun': sum}", "constraint but not constraints"),
        (GOOD + "bnds = [(0, 1)] * 2", "bnds but not bounds"),
        (GOOD + "constraints = [{'type': '=', 'fun': sum}]", r"constraints\[0\] type"),
        ("x0 = [1]\nequations = sum\nconstraints = [{}]", "constraints go with fun"),
        ("x0 = [1]\0", "mine.py"),
    ],
)
def test_a_bad_file_is_explained(tmp_path, text, message):
    with pytest.raises(ValueError, match=message) as caught:
        read(saved(tmp_path, text))
    assert str(caught.value).startswith("mine.py")


def test_a_missing_file_or_one_of_another_kind(tmp_path):
    with pytest.raises(ValueError, match="no such file"):
        read(tmp_path / "absent.py")
    with pytest.raises(ValueError, match="must be a Python file"):
        read(DATA / "examples" / "series.csv")
