"""What nbval cannot see: the pairs, unexecuted cells, and the committed reports."""

import json
import re
from pathlib import Path

import pandas as pd
import pytest

from ipmlib.workbook import notebooks

ROOT = Path(__file__).parents[1]
each_notebook = pytest.mark.parametrize("script", notebooks.find(), ids=lambda path: path.stem)
each_report = pytest.mark.parametrize(
    "folder",
    [
        path.parent
        for path in ROOT.glob("reports/**/summary.csv")
        if path.parent.name in ("reports", "paper")
    ],
    ids=lambda path: path.name,
)


@each_notebook
def test_the_pair_is_in_step(script):
    assert notebooks.first_difference(script) is None, "run `make refresh`"


@each_notebook
def test_every_cell_was_executed_cleanly_and_is_compared(script):
    stored = script.with_suffix(".ipynb")
    cells = [cell for cell in notebooks.read(stored).cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell.outputs]
    assert not [o for o in outputs if o.output_type == "error" or o.get("name") == "stderr"]
    assert not re.search(r"The case <code>|ipykernel_\d|site-packages", stored.read_text())
    ignored = [
        cell for cell in cells if any(tag.startswith("nbval-") for tag in notebooks.tags(cell))
    ]
    assert len(ignored) <= len(cells) / 5


@each_report
def test_the_reports_judge_all_66_tables_and_40_figures(folder):
    summary = pd.read_csv(folder / "summary.csv")
    assert summary.item.str.split("_").str[0].value_counts().to_dict() == {
        "table": 66,
        "figure": 40,
    }
    assert summary[summary.verdict.isin(["partial", "differs", "not_run"])].reason.notna().all()
    assert folder.name != "paper" or "not_run" not in set(summary.verdict)
    for path in folder.glob("records/*.json"):
        assert json.loads(path.read_bytes())["stand_ins"] == []


@each_report
def test_the_reports_have_no_broken_link(folder):
    pages = {path.resolve(): path.read_text() for path in ROOT.glob("reports/**/*.html")}
    for page in folder.glob("*.html"):
        for link in re.findall(
            r'<(?:a|img) [^>]*?(?:href|src)="(?!data:|https?:)([^"]+)"', page.read_text()
        ):
            file, _, anchor = link.partition("#")
            target = (folder / file if file else page).resolve()
            assert target.exists(), f"{page.name} links to {link}"
            assert not anchor or f'id="{anchor}"' in pages[target], f"{page.name} links to {link}"
