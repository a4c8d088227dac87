"""The shape of the library, and the examples in its manual."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import ipmlib
from ipmlib.workbook.store import imported_names

ROOT = Path(__file__).parents[1]
FAMILIES = ("regression", "linear", "restoration", "tikhonov")
LAYERS = {"linalg": 1, **dict.fromkeys(FAMILIES, 2), "readers": 3, "problems": 4}
LAYERS |= {"workbook": 5, "studies": 6, "compat": 7}
MANUAL = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def test_imports_run_one_way():
    package = ROOT / "ipmlib"
    for path in set(package.rglob("*.py")) - {package / "__init__.py"}:
        home = path.relative_to(package).parts[0]
        layer = LAYERS.get(home, 0)
        for name in imported_names(path.read_bytes()):
            top, *rest = name.split(".")
            if top == "ipmlib" and rest and rest[0] != home and rest != ["compat", "released"]:
                assert rest[0] not in ipmlib.__all__, f"{path} should import {name} from its home"
                assert LAYERS.get(rest[0], 0) < max(layer, 1), f"{path} imports {name}"
            assert layer > 2 or top not in ("pandas", "matplotlib"), f"{path} imports {name}"


def test_a_notebook_of_today_loads_nothing_that_only_released_ones_need():
    code = "import sys; from ipmlib.workbook import Claim, Workbook; print(*sys.modules)"
    assert "ipmlib.compat." not in subprocess.check_output([sys.executable, "-c", code], text=True)


def test_importing_ipmlib_loads_nothing_heavy():
    code = "import sys, ipmlib; print(*{'numpy', 'numba', 'pandas', 'cvxopt'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


@pytest.mark.parametrize("name", ipmlib.__all__)
def test_every_public_name_loads_and_is_documented(name):
    assert getattr(ipmlib, name).__doc__
    assert any(name in page.read_text() for page in MANUAL)


@pytest.mark.parametrize(
    "page", [page for page in MANUAL if "```python" in page.read_text()], ids=lambda page: page.name
)
def test_the_examples_in_the_manual_run(page, tmp_path, monkeypatch):
    (tmp_path / "data").symlink_to(ROOT / "data")
    monkeypatch.chdir(tmp_path)
    exec("\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)), {})


@pytest.mark.parametrize("page", MANUAL, ids=lambda page: page.name)
def test_the_manual_has_no_broken_link(page):
    for link in re.findall(r"\]\((?!https?:|#)([\w./-]+)[^)]*\)", page.read_text()):
        assert (page.parent / link).exists(), link
