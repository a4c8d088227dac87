"""What a cell puts out: HTML and progress on the screen, and the files of tables and figures."""

import html
import itertools
import re
import time
import unicodedata
from pathlib import Path
from typing import Any

import pandas as pd
from IPython import get_ipython
from IPython.display import display

from ipmlib.workbook.markup import Cell, cells, volatile, without_tags
from ipmlib.workbook.store import write_atomically

_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|inf)")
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
_LONGEST_UNWRAPPED = 60  # characters of a cell


def _html(text: str) -> dict[str, str]:
    return {"text/html": f'<div class="ipmlib">{text}</div>'}


def show(text: str) -> None:
    if text:
        display(_html(text), raw=True)


class Progress:
    """An output that is rewritten as a task goes on. It also feeds the terminal's bar."""

    def __init__(self, text: str = volatile("")) -> None:
        self._handle, self._last_drawn = display(_html(text), raw=True, display_id=True), 0.0

    def fill(self, text: str, **metadata: str) -> None:
        if self._handle is not None:  # outside a notebook it stays as it is
            self._handle.update(_html(text), raw=True, metadata=metadata)

    def say(self, words: str, bar: str = "") -> None:
        """Replace the line. No words end it."""
        if not words or time.monotonic() - self._last_drawn >= 0.2:
            self._last_drawn = time.monotonic()
            self.fill(volatile(bar + html.escape(words) if words else ""), progress=words)

    def count(self, done: int, total: int) -> None:
        bar = f'<progress value="{done}" max="{total}"></progress> '
        self.say(f"{done} of {total} cases" if done < total else "", bar)


def _as_text(value: Any) -> Any:
    """Spreadsheets run a cell that starts with one of these signs, unless an apostrophe leads."""
    risky = isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r"))
    return f"'{value}" if risky and not _NUMBER.fullmatch(value) else value


def as_csv(frame: pd.DataFrame) -> str:
    """A table without its index, with one row of heads, and with all text kept as text."""
    safe = frame.apply(lambda data: data if data.dtype.kind in "biuf" else data.map(_as_text))
    if frame.columns.nlevels > 1:
        safe = safe.set_axis([" ".join(map(str, parts)).strip() for parts in frame.columns], axis=1)
    return safe.rename(columns=_as_text).to_csv(index=False, lineterminator="\n")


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
    """The LaTeX of one of our HTML tables, which pdflatex compiles whatever its text."""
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


def slug(text: str) -> str:
    """A file's name in ASCII from the first words of a text, short of any number or formula."""
    steady = without_tags(re.split(r'<span class="volatile">|[.:;]\s', text)[0]).lower()
    bare = re.sub(r"\$.*?\$|[\u0300-\u036f]", "", unicodedata.normalize("NFKD", steady))
    spelled = re.sub("[α-ω]", lambda greek: _SYMBOLS.get(greek[0], "o").removeprefix("var"), bare)
    return "_".join(re.findall(r"\w+", spelled, re.ASCII)[:6])[:60] or "untitled"


class Exports:
    """A notebook's files. Within each kind, a name belongs to the cell that took it first."""

    def __init__(self, notebook: str, folder: str, on_page: bool) -> None:
        self._notebook, self.folder = notebook, Path(folder).resolve()
        self._link = "" if on_page else "results/"
        self._owners: dict[tuple[str, str], tuple[str, object]] = {}
        self._running: tuple[str, object] | None = None
        if shell := get_ipython():
            shell.events.register("pre_run_cell", self._enter)

    def _enter(self, cell: Any) -> None:
        """Note which cell starts, and this run of it. JupyterLab's name survives an edit."""
        self._running = cell.cell_id or cell.raw_cell, object()

    def take(self, kind: str, name: str, title: str = "") -> bool:
        """Take a name, if it is free or was taken by an earlier run of this same cell."""
        cell, run = self._running or (title, object())  # outside cells, a title tells them apart
        owner, owners_run = self._owners.get((kind, name), (cell, None))
        if free := owner == cell and owners_run is not run:
            self._owners[kind, name] = cell, run
        return free

    def free(self, kind: str, name: str) -> str:
        """The name, numbered if another cell has it. A published item's name is never free."""
        if not re.fullmatch(r"\w[\w.-]*", name, re.ASCII):
            raise ValueError(f"name may hold only A-Z, a-z, digits, _, . and -, unlike {name!r}")
        name = f"own_{name}" if re.fullmatch(r"(table|figure)[\d_]+", name) else name
        names = itertools.chain([name], (f"{name}_{number}" for number in itertools.count(2)))
        return next(name for name in names if self.take(kind, name))

    def write(self, kind: str, name: str, content: str | bytes) -> str:
        """Write a file of a table or a figure, and return its address."""
        path = f"{kind}s/{self._notebook}/{name}"
        write_atomically(self.folder / path, content)
        return self._link + path

    def table(self, name: str, frame: pd.DataFrame, shown: str) -> str:
        """Write the numbers as CSV and the table ``shown`` as LaTeX, and return links to both."""
        csv = html.escape(self.write("table", f"{name}.csv", as_csv(frame)))
        tex = html.escape(self.write("table", f"{name}.tex", tabular(shown)))
        return f'<p class="files"><a href="{csv}">CSV</a> · <a href="{tex}">LaTeX</a></p>'
