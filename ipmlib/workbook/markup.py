"""Text and tables on their way to a page: Markdown, prose cells with values, and HTML."""

import builtins
import html
import itertools
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jinja2
import mistune
import numpy as np
import pandas as pd

from ipmlib.workbook.compare import MARKS, Column, missing

Formats = Mapping[str, str | Callable[[Any], str]]
Number = int | float | np.integer | np.floating
_CELL = re.compile(r"<(t[dh])\b([^>]*)>(.*?)</\1>", re.DOTALL)
_VOLATILE = '<span class="volatile">'
_CODE_OR_MATH = re.compile(r"(`+).+?\1|(\\\$|\$\$.+?\$\$|\$[^$]+\$)", re.DOTALL)


def volatile(text: object) -> str:
    """Mark text that may change between runs or processors, so that nbval ignores it."""
    inner = re.sub(f"{_VOLATILE}(.*?)</span>", r"\1", str(text), flags=re.DOTALL)
    return f"{_VOLATILE}{inner}</span>"


def plain(text: object) -> str:
    """Users' text for Markdown or HTML: shown as typed, never read as markup or mathematics."""
    escaped = "".join(c if c.isalnum() or c == " " else f"&#{ord(c)};" for c in str(text))
    return f"<code>{escaped}</code>"


def to_html(markdown: str) -> str:
    """Markdown as HTML. Formulas are set aside meanwhile, so that they reach MathJax as written."""
    formulas: list[str] = []

    def set_aside(match: re.Match[str]) -> str:
        if not match[2]:
            return match[0]
        formulas.append("&#36;" if match[2] == r"\$" else html.escape(match[2], quote=False))
        return f"\ue000{len(formulas) - 1}\ue001"

    rendered = str(mistune.html(_CODE_OR_MATH.sub(set_aside, markdown)))
    return re.sub("\ue000(\\d+)\ue001", lambda match: formulas[int(match[1])], rendered)


def inline(markdown: str) -> str:
    """Markdown as HTML that can stand inside a paragraph."""
    paragraphs = to_html(markdown).strip().removeprefix("<p>").removesuffix("</p>")
    return paragraphs.replace("</p>\n<p>", "<br>")


def without_tags(markup: str) -> str:
    tags = r"</?(span|code|em|strong|b|a|sub|sup|ins|mark|nobr)\b[^>]*>"
    return html.unescape(re.sub(tags, "", markup))


def badge(word: str) -> str:
    """A table's conclusion, or the answer to a claim."""
    return f'<b class="badge {word}">{word.replace("_", " ")}</b>'


def item_name(item: str) -> str:
    """``table_3_2`` as "Table 3.2"."""
    kind, *numbers = item.split("_")
    return f"{kind.capitalize()} {'.'.join(numbers)}"


def caption(markdown: str, lead: str = "") -> str:
    return f'<p class="caption">{lead}{inline(markdown)}</p>\n'


def note(text: str) -> str:
    return f'<p class="legend">{text}</p>\n' if text else ""


def notice(text: str) -> str:
    return f'<p class="notice">{text}</p>'


def folded(body: str, invitation: str = "Show the table") -> str:
    return f"<details><summary>{invitation}</summary>\n{body}</details>"


# TeX is full of "{#", so Jinja's comments get a mark that no formula holds.
_JINJA = jinja2.Environment(
    undefined=jinja2.StrictUndefined, comment_start_string="<!--", comment_end_string="-->"
)
_JINJA.filters.update(
    fmt=format, plain=plain, varies=lambda value, spec="": volatile(format(value, spec))
)
_JINJA.globals.update(vars(builtins))


class Prose:
    """A cell's text with its {{ values }}, whether its checks hold, and its answer to a claim."""

    def __init__(self, template: str, variables: Mapping[str, Any]) -> None:
        self.text, self.holds = "", True
        self.answer: Any = "untested"
        self.expect: str | Mapping[str, str] | None = None
        names = {**variables, "require": self._require, "answer": self._answer}
        try:
            self.text = _JINJA.from_string(template).render(names).strip()
        except Exception:
            if self.holds:  # once a check has failed, the text after it need not make sense
                raise

    def _require(self, *conditions: object) -> str:
        self.holds = self.holds and all(conditions)
        return ""

    def _answer(self, value: Any, expect: str | Mapping[str, str]) -> str:
        self.answer, self.expect = value, expect
        return ""


def marked(text: str, standing: str) -> str:
    """A value of ours, with a sign that tells its standing even where there are no styles."""
    tag = "ins" if standing in ("equal", "close", "fitted") else "mark"
    return f'<{tag} class="is-{standing}">{MARKS[standing]}{text}</{tag}>'


def bar(results: Mapping[str, Any]) -> str:
    """The marks as one stacked bar."""
    parts = (f'<i class="{m}" style="flex-grow: {results[m]}"></i>' for m in MARKS if results[m])
    return f'<span class="bar">{"".join(parts)}</span>'


def standings(results: Mapping[str, int], inputs: int, varies: bool = False) -> str:
    """The bar, and its counts in words. Only the counts that a chaotic column moves are hidden."""
    hide = volatile if varies else str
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

    def __or__(self, more: "Columns") -> "Columns":
        labels = {**self.labels, **(more.labels or {})}
        formats = {**self.formats, **(more.formats or {})}
        return Columns(labels, formats, {*self.volatile, *more.volatile}, self.names)

    def declaring(self, columns: Mapping[str, Column]) -> "Columns":
        return self | Columns(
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
        content = volatile(text) if column in self.volatile else text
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
            for below, text in enumerate([""] * (height - 1) + [without_tags(content)], level):
                rows[below].append(Cell(" ".join(text.split()), column, span, number))
            column += span
    return [sorted(row, key=lambda cell: cell.column) for row in rows]
