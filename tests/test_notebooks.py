"""What nbval cannot see: the pairs, unexecuted cells, and the committed reports."""

import html
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from urllib.parse import unquote

import pandas as pd
import pytest

import ipmlib
from ipmlib.workbook import notebooks, records, store
from ipmlib.workbook.store import imported_names

ROOT = Path(__file__).parents[1]
each_notebook = pytest.mark.parametrize("script", notebooks.find(), ids=lambda path: path.stem)
REPORTS = ROOT / "reports"


@each_notebook
def test_the_pair_is_in_step(script):
    assert notebooks.first_difference(script) is None, "run `make refresh`"


@each_notebook
def test_every_cell_was_executed_cleanly_and_is_compared(script):
    stored = script.with_suffix(".ipynb")
    cells = [cell for cell in notebooks.read(stored).cells if cell.cell_type == "code"]
    cells = [cell for cell in cells if cell.source]  # an exercise has an empty cell to work in
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell.outputs]
    assert not [o for o in outputs if o.output_type == "error" or o.get("name") == "stderr"]
    assert not re.search(r"The case <code>|ipykernel_\d|site-packages", stored.read_text())
    ignored = [
        cell for cell in cells if any(tag.startswith("nbval-") for tag in notebooks.tags(cell))
    ]
    assert [cell.source for cell in ignored] == ["book.findings()"]
    assert "A different result." not in stored.read_text()


@each_notebook
def test_nbval_sees_every_answer_and_no_sentence_is_hidden(script):
    cells = notebooks.read(script.with_suffix(".ipynb")).cells
    outputs = [output.get("data", {}) for cell in cells for output in cell.get("outputs", ())]
    text = "".join(data.get("text/html", data.get("text/markdown", "")) for data in outputs)
    hidden = re.findall(r'<span class="volatile">(?!<style>|<p>Saved)(.*?)</span>', text, re.DOTALL)
    assert not [part for part in hidden if "badge" in part]
    assert not [part for part in hidden if len(re.sub("<.*?>", "", part).split()) > 6]


@each_notebook
def test_a_notebook_imports_only_the_interface_and_its_study_and_asserts_nothing(script):
    names = [name for name in imported_names(script.read_bytes()) if name.startswith("ipmlib.")]
    public = {f"{m.__name__}.{name}" for m in (ipmlib, ipmlib.workbook) for name in m.__all__}
    studies = {name.rpartition(".")[0] for name in names if name not in public}
    assert len(studies) <= 1 and all(re.fullmatch(r"ipmlib\.studies\.\w+", s) for s in studies)
    assert not re.search(r"^\s*assert ", script.read_text(), re.MULTILINE)


@each_notebook
def test_its_report_has_the_expected_answers_from_real_data_and_agrees_with_the_archive(script):
    (record,) = records.read(REPORTS, script.stem)
    assert record["surprises"] == record["stand_ins"] == record["runs"]["differing"] == []
    cells = notebooks.read(script).cells
    assert len(record["claims"]) == sum(cell.source.startswith("%%claim") for cell in cells)
    for claim in record["claims"]:
        assert claim["answer"] == claim["expected"]["standard"], claim["claim"]


def test_the_reports_give_every_table_and_figure_at_its_published_size():
    summary = pd.read_csv(REPORTS / "summary.csv")
    first_five = summary.item[summary.notebook < "06"].str.split("_").str[0]
    assert first_five.value_counts().to_dict() == {"table": 66, "figure": 40}
    assert "not_run" not in set(summary.verdict) and summary.compared.sum() >= 2181
    archived = sum(item["archived"] for r in records.read(REPORTS) for item in r["items"])
    assert archived <= 0.1 * summary.compared.sum()
    assert summary[summary.verdict.isin(["partial", "differs"])].reason.notna().all()
    assert (summary.equal + summary.close == summary.matched).all()
    assert (summary.fitted <= summary.matched).all()
    assert (summary.matched + summary.explained + summary.open == summary.compared).all()
    assert summary[summary.item.str.startswith("table")].conclusion.notna().all()
    for notebook, item in zip(summary.notebook, summary.item, strict=True):
        folder, suffix = ("tables", "tex") if item.startswith("table") else ("figures", "pdf")
        assert (REPORTS / folder / notebook / f"{item}.{suffix}").exists()


def test_the_readme_has_the_headline_of_the_reports():
    five = [record for record in records.read(REPORTS) if record["notebook"] < "06"]
    equal = sum(item["results"]["equal"] for record in five for item in record["items"])
    assert f"**{equal:,} printed results" in (ROOT / "README.md").read_text("utf-8")


def test_every_archived_line_is_valid_and_has_a_function(case_functions):
    for file in (REPORTS / "paper" / "cases").glob("*.jsonl"):
        entries = list(map(store.parse, file.read_bytes().splitlines()))
        assert None not in entries
        assert {entry["function"] for entry in entries} <= set(case_functions)


def test_the_reports_have_no_broken_link():
    pages = {path.resolve(): path.read_text("utf-8") for path in REPORTS.glob("*.html")}
    anchors = {p: {*map(html.unescape, re.findall(r'id="([^"]*)"', pages[p]))} for p in pages}
    for page, text in pages.items():
        for link in re.findall(r'<(?:a|img) [^>]*?(?:href|src)="(?!data:|https?:)([^"]+)"', text):
            file, _, anchor = unquote(html.unescape(link)).partition("#")
            target = (REPORTS / file if file else page).resolve()
            assert target.exists(), f"{page.name} links to {link}"
            assert not anchor or anchor in anchors[target], f"{page.name} links to {link}"


def test_a_sixth_work_builds_from_the_manual_alone(tmp_path):
    shutil.copytree(ROOT / "ipmlib", tmp_path / "ipmlib", ignore=shutil.ignore_patterns("__pyc*"))
    shutil.copytree(REPORTS / "records", tmp_path / "reports" / "records")
    manual = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    for name, content in re.findall(r"`([\w/.]+)`[^`]*?:\n\n```\w+\n(.*?)```", manual, re.DOTALL):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content, "utf-8")
    command = [sys.executable, "-c", "from ipmlib.workbook.cli import main; exit(main())"]
    variables = os.environ | {"PYTHONPATH": str(tmp_path), "IPMLIB_CACHE": str(tmp_path / "cache")}
    subprocess.run([*command, "reports", "06"], cwd=tmp_path, env=variables, check=True)
    summary = pd.read_csv(tmp_path / "reports" / "summary.csv").set_index("notebook")
    assert summary.loc["06_heron", ["equal", "conclusion"]].tolist() == [3, "holds"]
    assert 'href="06_heron.html' in (tmp_path / "reports" / "index.html").read_text("utf-8")
