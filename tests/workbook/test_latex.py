"""What goes into a paper: tables as LaTeX and figures as PDF. REPORTS names another build."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from ipmlib.workbook import markup, outputs

REPORTS = Path(os.environ.get("REPORTS") or Path(__file__).parents[2] / "reports").resolve()
HOSTILE = [
    r"\input{absent} \end{tabular} \\",
    "50% of a_b & #1 cost $5 or $6",
    "[3pt] {unclosed",
    '* x^2 ~ <b> | "q" -- !` ^^M',
    "two\n\nparagraphs\tand \x00\x1b\x7f",
    "São João, Gödel, Dvořák, ﬁ ½ µ 中 😀 a\u0301 \u0301",
    "long " * 800,
    "".join(map(chr, range(0x20, 0x400))),
    "".join(map(chr, range(0x2000, 0x2300))),
]
DRAW = """
import sys
from ipmlib.workbook import plots
figure, axes = plots.panels(1, 2)
axes[0].semilogy([1, 2, 3], [1, 10, 1e3], "o-", label="τ and $x_1^2$")
axes[0].legend()
axes[1].imshow([[0, 1], [1, 0]])
sys.stdout.buffer.write(plots.pdf(figure))
"""


def tabular(frame, **options):
    return outputs.tabular(markup.own_table(pd.DataFrame(frame), markup.Columns(), **options))


def rows(tex):
    return [line for line in tex.splitlines() if r"\\" in line]


@pytest.fixture
def compiled(tmp_path):
    """Compiles tables and figures with the packages that the tables name, and no others."""
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not installed")

    def run(files):
        needs = {f.read_text("ascii").splitlines()[0] for f in files if f.suffix == ".tex"}
        lines = [r"\documentclass{article}\usepackage{graphicx}\tracinglostchars=3"]
        lines += [*(need.removeprefix("% Needs ") for need in needs), r"\begin{document}"]
        for file in files:
            command = "input" if file.suffix == ".tex" else r"includegraphics[width=\linewidth]"
            lines.append(rf"\shipout\hbox{{\{command}{{{file.as_posix()}}}}}")
        (tmp_path / "paper.tex").write_text("\n".join([*lines, r"\end{document}"]))
        command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "-no-shell-escape"]
        done = subprocess.run([*command, "paper"], cwd=tmp_path, capture_output=True)
        log = done.stdout.decode(errors="replace")
        assert done.returncode == 0, log[-1500:]
        assert f"({len(files)} page" in log.replace("\n", "")
        return tmp_path / "paper.pdf"

    return run


def test_spanning_heads_have_rules_and_the_others_stand_in_the_last_row():
    columns = [("name", "", ""), ("BL", "f", "printed"), ("BL", "f", "ours"), ("BL", "gap", "")]
    tex = tabular(pd.DataFrame([["a", 1.5, -2e-7, 3]], columns=pd.MultiIndex.from_tuples(columns)))
    assert r"\begin{tabular}{lrrr}" in tex
    assert rows(tex) == [
        r" & \multicolumn{3}{c}{BL} \\ \cmidrule(lr){2-4}",
        r" & \multicolumn{2}{c}{f} &  \\ \cmidrule(lr){2-3}",
        r"name & printed & ours & gap \\",
        r"a & 1.5 & \ensuremath{-}2e-7 & 3 \\",
    ]


@pytest.mark.parametrize(
    ("text", "tex"),
    [
        ("≐ 3†", r"\ensuremath{\doteq} 3\ensuremath{\dagger}"),
        ("τ₁ x⁰", r"\ensuremath{\tau}\textsubscript{1} x\textsuperscript{0}"),
        ("Gonçalves", r"Gon\c{c}alves"),
        ("a--b 中", "a-{}-b {[U+4E2D]}"),
        ("$x_1$", r"\ensuremath{\$}x\_1\ensuremath{\$}"),
    ],
)
def test_text_keeps_its_meaning(text, tex):
    assert rows(tabular({"a": [text]}))[1] == rf"{tex} \\"


def test_dollars_are_mathematics_only_where_the_table_asks():
    tex = tabular({"a": ["$x_1 < τ$ at 5%"]}, math=True)
    assert rows(tex)[1] == r"$x_1 < \ensuremath{\tau}$ at 5\% \\"


def test_any_text_compiles_and_is_printed_as_typed(compiled, tmp_path):
    written = [tabular({text[:40]: [text, text]}) for text in HOSTILE]
    written += [tabular({"empty": []}), tabular({"$α_1$": [r"$\tfrac12 ‖x‖²$"]}, math=True)]
    files = [tmp_path / f"table_{number}.tex" for number in range(len(written))]
    for file, tex in zip(files, written, strict=True):
        file.write_text(tex, "ascii")
    paper = compiled(files)
    if shutil.which("pdftotext"):
        text = subprocess.check_output(["pdftotext", paper, "-"], text=True).replace(" ", "")
        assert all(typed.replace(" ", "") in text for typed in [HOSTILE[0], HOSTILE[2], "$5or$6"])


def test_a_figure_has_no_type_3_font_and_the_same_bytes_in_every_process(compiled, tmp_path):
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", DRAW], env=os.environ | {"PYTHONHASHSEED": seed}
        )
        for seed in "12"
    )
    assert first == second and len(first) < 30_000
    assert b"/FontFile2" in first and b"/Type3" not in first
    (tmp_path / "figure.pdf").write_bytes(first)
    compiled([tmp_path / "figure.pdf"])


def test_every_committed_table_and_figure_compiles(compiled):
    tex, figures = (sorted(REPORTS.glob(kind)) for kind in ("tables/*/*.tex", "figures/*/*.pdf"))
    if not tex + figures:
        pytest.skip(f"{REPORTS} has no exported table or figure")
    assert not [figure for figure in figures if b"/Type3" in figure.read_bytes()]
    assert not [table for table in tex if re.search(r"\[U\+\w+\]", table.read_text())]
    compiled(tex + figures)
