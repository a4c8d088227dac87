"""Writing tables: as HTML, and from that as LaTeX that pdflatex compiles whatever their text."""

import html
import itertools
import re
import unicodedata
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ipmlib.workbook import markup
from ipmlib.workbook.compare import MARKS, Column, missing

Formats = Mapping[str, str | Callable[[Any], str]]
Number = int | float | np.integer | np.floating
SIGNS = {"equal": "", "close": "≈ ", "fitted": "≐ ", "explained": "≠ ", "open": "? "}
_GREEK = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho varsigma "
    "sigma tau upsilon varphi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
_SIGN_NAMES = (
    "approx neq doteq dagger ddagger leq geq times times checkmark pm cdot infty to surd in "
    "partial nabla ell Vert vert backslash sim ldots"
)
_SYMBOLS = {
    **dict(zip("αβγδεζηθικλμνξπρςστυφχψωΓΔΘΛΞΠΣΦΨΩ", _GREEK.split(), strict=True)),
    **dict(zip("≈≠≐†‡≤≥×✗✓±·∞→√∈∂∇ℓ‖|\\∼…", _SIGN_NAMES.split(), strict=True)),
}
# Only characters of TeX's basic fonts. A bracket or a star that opens a row would be an argument.
_CHARACTERS = {
    **{sign: rf"\ensuremath{{\{name}}}" for sign, name in _SYMBOLS.items()},
    **{sign: rf"\ensuremath{{\{sign}}}" for sign in "${}"},
    **{sign: f"\\{sign}" for sign in "&%#_"},
    **{sign: rf"\ensuremath{{{sign}}}" for sign in "<>"},
    **{sign: f"{{{sign}}}" for sign in "[*"},
    **{sign: rf"\texttt{{\char{ord(sign)}}}" for sign in '"^~'},
    **{"−": r"\ensuremath{-}", "°": r"\ensuremath{^\circ}", "`": r"\`{}", "\u2060": "{}"},
    **{"⁄": "/", "–": "{--}", "—": "{---}", "‘": "{`}", "’": "{'}", "“": "{``}", "”": "{''}"},
    **{"ß": r"{\ss}", "ø": r"{\o}", "Ø": r"{\O}", "æ": r"{\ae}", "ł": r"{\l}", "Ł": r"{\L}"},
}
_ACCENTS = {"\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0304": "="}
_ACCENTS |= {"\u0307": ".", "\u0308": '"', "\u030a": "r", "\u030c": "v", "\u0327": "c"}
_SCRIPTS = {"<sub>": r"\textsubscript", "<super>": r"\textsuperscript"}
_CELL = re.compile(r"<(t[dh])\b([^>]*)>(.*?)</\1>", re.DOTALL)
_LONGEST_UNWRAPPED = 60  # characters of a cell


def marked(text: str, standing: str) -> str:
    """A value of ours, with a sign that tells its standing even where there are no styles."""
    tag = "ins" if standing in ("equal", "close", "fitted") else "mark"
    return f'<{tag} class="is-{standing}">{SIGNS[standing]}{text}</{tag}>'


def bar(results: Mapping[str, Any]) -> str:
    """The marks as one stacked bar."""
    parts = (f'<i class="{m}" style="flex-grow: {results[m]}"></i>' for m in MARKS if results[m])
    return f'<span class="bar">{"".join(parts)}</span>'


def standings(results: Mapping[str, int], inputs: int, varies: bool = False) -> str:
    """The bar, and its counts in words. Only the counts that a chaotic column moves are hidden."""
    hide = markup.volatile if varies else str
    tally = ", ".join(f"{hide(results[m])} {m}" for m in MARKS if varies or results[m])
    checked = f" Inputs checked, and not counted as results: {inputs}." if inputs else ""
    if not any(results.values()):
        return checked.strip() or "No printed value was compared."
    return f"{hide(bar(results))} Printed results: {tally}.{checked}"


@dataclass(frozen=True)
class Columns:
    """How a table's columns are headed and written."""

    labels: Mapping[str, str] = field(default_factory=dict)
    formats: Formats = field(default_factory=dict)
    volatile: Collection[str] = ()
    names: Mapping[Any, str] = field(default_factory=dict)

    def updated(
        self,
        labels: Mapping[str, str] | None = None,
        formats: Formats | None = None,
        volatile: Collection[str] = (),
    ) -> "Columns":
        labels, formats = {**self.labels, **(labels or {})}, {**self.formats, **(formats or {})}
        return replace(self, labels=labels, formats=formats, volatile={*self.volatile, *volatile})

    def declaring(self, columns: Mapping[str, Column]) -> "Columns":
        return self.updated(
            {name: column.label for name, column in columns.items() if column.label},
            {name: column.format for name, column in columns.items() if column.format},
            [name for name, column in columns.items() if column.varies],
        )

    def label(self, name: Any) -> str:
        return html.escape(self.labels.get(name, str(name)))

    def text(self, column: str, value: Any, fallback: str = "") -> str:
        if missing(value):
            return "–"
        style = self.formats.get(column)
        if callable(style):
            return html.escape(style(value))
        if isinstance(value, bool | np.bool_):
            return "yes" if value else "no"
        if not isinstance(value, Number):
            return html.escape(self.names.get(str(value), str(value)))
        whole = abs(float(value)) < 1e12 and value == round(value)
        text = format(value, style or fallback or (".0f" if whole else ".4g"))
        return html.escape(text.replace("e+0", "e+").replace("e-0", "e-"))

    def cell(self, column: str, text: str, kind: str = "") -> str:
        content = markup.volatile(text) if column in self.volatile else text
        # An untrusted notebook has no styles, and would break a number at its sign or its mark.
        if kind != "words" and (column in self.volatile or re.search("[ -]", text)):
            content = f"<nobr>{content}</nobr>"
        return f'<td class="{kind}">{content}</td>' if kind else f"<td>{content}</td>"


def as_html(paths: Sequence[tuple[str, ...]], rows: Sequence[str], math: bool = False) -> str:
    """A table whose columns are headed by paths of labels; neighbours share their common start."""
    depth, head = max(map(len, paths)), ""
    for level in range(depth):
        cells = []
        for start, group in itertools.groupby(paths, key=lambda path: path[: level + 1]):
            members = list(group)
            if len(start) > level:
                height = depth - level if len(members[0]) == level + 1 else 1
                cells.append(f'<th colspan="{len(members)}" rowspan="{height}">{start[-1]}</th>')
        head += f"<tr>{''.join(cells)}</tr>"
    body = "\n".join(f"<tr>{row}</tr>" for row in rows)
    classes = "scroll" if math else "scroll mathjax_ignore tex2jax_ignore"
    table = f"<table>\n<thead>{head}</thead>\n<tbody>\n{body}\n</tbody></table>"
    return f'<div class="{classes}">{table}</div>'


def own_table(frame: pd.DataFrame, columns: Columns, math: bool = False) -> str:
    """A table of ours. A column index of several levels gives groups."""
    names = [name if isinstance(name, tuple) else (name,) for name in frame.columns]
    # With several levels, an option may name any level.
    options = {*columns.formats, *columns.volatile}
    handles = [next((part for part in name if part in options), name[0]) for name in names]
    kinds = ["" if dtype.kind in "iuf" else "words" for dtype in frame.dtypes]
    rows = []
    for values in frame.itertuples(index=False):
        texts = map(columns.text, handles, values)
        rows.append("".join(map(columns.cell, handles, texts, kinds)))
    paths = [tuple(columns.label(part) for part in name if part != "") or ("",) for name in names]
    return as_html(paths, rows, math)


class Cell(NamedTuple):
    text: str
    column: int
    span: int
    number: bool  # as opposed to a heading, a row's name or other words


def cells(rows_html: str) -> list[list[Cell]]:
    """The cells of a table's rows. One that spans rows has its text in the last of them."""
    rows: list[list[Cell]] = [[] for _ in range(rows_html.count("</tr>"))]
    for level, row in enumerate(rows_html.split("</tr>")[:-1]):
        taken, column = {cell.column: cell.span for cell in rows[level]}, 0
        for tag, attributes, content in _CELL.findall(row):
            while column in taken:
                column += taken[column]
            spans = dict(re.findall(r'(col|row)span="(\d+)"', attributes))
            span, height = int(spans.get("col", 1)), int(spans.get("row", 1))
            number = tag == "td" and "words" not in attributes
            for below, text in enumerate(
                [""] * (height - 1) + [markup.without_tags(content)], level
            ):
                rows[below].append(Cell(" ".join(text.split()), column, span, number))
            column += span
    return [sorted(row, key=lambda cell: cell.column) for row in rows]


def spelled(text: str) -> str:
    """Text for a file's name: without accents, and with the names of small Greek letters."""
    letters = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))
    return re.sub("[α-ω]", lambda greek: _SYMBOLS.get(greek[0], "o").removeprefix("var"), letters)


def _character(sign: str) -> str:
    """One that the fonts lack is written as its code point, so that nothing is lost in silence."""
    if sign in _CHARACTERS or " " <= sign <= "~":
        return _CHARACTERS.get(sign, sign)
    kind = unicodedata.decomposition(sign).partition(" ")[0]
    parts = unicodedata.normalize("NFKD", sign)
    if parts[1:] in _ACCENTS and parts[0].isascii():
        return f"\\{_ACCENTS[parts[1]]}{{{_character(parts[0])}}}"
    if parts != sign and all(part in _CHARACTERS or part.isascii() for part in parts):
        return f"{_SCRIPTS.get(kind, '')}{{{''.join(map(_character, parts))}}}"
    return f"{{[U+{ord(sign):04X}]}}"


def _text(text: str, math: bool) -> str:
    if math and (formula := re.search(r"\$[^$]+\$", text)):
        tex = "".join(sign if sign.isascii() else _character(sign) for sign in formula[0])
        return _text(text[: formula.start()], False) + tex + _text(text[formula.end() :], True)
    text = re.sub(r"(?<!\S)-(?=\d)", "−", unicodedata.normalize("NFC", text))
    # Doubled hyphens and apostrophes would merge into a dash and a quotation mark.
    return "".join(map(_character, re.sub(r"([-'])(?=\1)", "\\1\u2060", text)))


def _row(row: list[Cell], math: bool, over_others: bool = False) -> str:
    texts, rules = [], ""
    for text, column, span, _ in row:
        tex = _text(text, math)
        texts.append(rf"\multicolumn{{{span}}}{{c}}{{{tex}}}" if span > 1 else tex)
        if text and over_others:
            rules += rf" \cmidrule(lr){{{column + 1}-{column + span}}}"
    return rf"{' & '.join(texts)} \\{rules}"


def tabular(table_html: str) -> str:
    """The LaTeX of a table that ``as_html`` wrote, to ``\\input`` in a paper."""
    math = "mathjax_ignore" not in table_html.partition("<table")[0]
    head, body = map(cells, table_html.split("</thead>"))
    columns = ""
    for column in range(sum(cell.span for cell in head[0])):
        wraps = any(len(row[column].text) > _LONGEST_UNWRAPPED for row in body)
        side = "r" if all(row[column].number for row in body) else "l"
        columns += r"p{0.4\linewidth}" if wraps else side
    lines = [
        r"% Needs \usepackage{amsmath,amssymb,booktabs}",
        rf"\begin{{tabular}}{{{columns}}}",
        r"\toprule",
        *(_row(row, math, over_others=row is not head[-1]) for row in head),
        r"\midrule",
        *(_row(row, math) for row in body),
        r"\bottomrule",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"
