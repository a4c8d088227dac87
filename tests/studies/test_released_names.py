"""Each name that a released notebook reads from a module exists, in cells that seldom run too."""

import ast
import re
from pathlib import Path
from types import ModuleType

import pytest

RELEASED = sorted(Path(__file__).parents[1].glob("release/**/notebooks/*.py"))


@pytest.mark.parametrize("script", RELEASED, ids=lambda path: f"{path.parents[1].name}/{path.stem}")
def test_a_released_notebook_finds_every_name(script):
    text, names = script.read_text("utf-8"), {}
    imports = [node for node in ast.parse(text).body if isinstance(node, ast.ImportFrom)]
    exec("\n".join(map(ast.unparse, imports)), names)
    modules = "|".join(name for name, value in names.items() if isinstance(value, ModuleType))
    used = set(re.findall(rf"(?<![\w.])({modules})\.(\w+)", text))  # prose cells hold code too
    assert used
    assert not [(module, name) for module, name in used if not hasattr(names[module], name)]


def test_the_two_old_names_run_lead_to_their_own_cases():
    from ipmlib.workbook.experiments import linear, linear_iterative

    from ipmlib.studies.continued import iterative

    names = [module.run.declared_name for module in (linear, linear_iterative, iterative)]
    assert names == ["linear.run", "linear_iterative.run", "linear_iterative.run"]
