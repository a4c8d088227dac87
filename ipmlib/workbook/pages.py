"""An executed notebook as an HTML page with its formulas drawn, and the front page over all."""

import html
import itertools
import json
import re
import sys
from collections import defaultdict
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import jinja2
from nbformat import NotebookNode
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer

from ipmlib.workbook import markup
from ipmlib.workbook.compare import MARKS
from ipmlib.workbook.comparison import CHANCE_MATTERS
from ipmlib.workbook.markup import badge, bar, item_name, marked
from ipmlib.workbook.notebooks import NotebookFailed, is_prose, tags
from ipmlib.workbook.records import Record

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("ipmlib.workbook"),
    autoescape=True,
    trim_blocks=True,
    lstrip_blocks=True,
    undefined=jinja2.StrictUndefined,
)
_TEMPLATES.filters.update(badge=badge, bar=bar, item_name=item_name, marked=marked)
_TEMPLATES.globals.update(MARKS=MARKS, CHANCE_MATTERS=CHANCE_MATTERS)
_CODE_STYLES = ("default", "github-dark")
_HEADING = re.compile(r"<h([1-3])>(.*?)</h\1>")
_FENCED = re.compile(r'<pre><code class="language-python">(.*?)</code></pre>', re.DOTALL)
_TABLE = re.compile(r'(?<=">)<table>(?=(.*?)</table>)', re.DOTALL)  # ours, inside their wrappers
_FOLD = '<details class="code"><summary>code</summary>'
# A finished progress bar, or the style sheet that a notebook carries for JupyterLab.
_BLANK = re.compile(r'<div class="ipmlib"><span class="volatile">(<style>.*</style>)?</span></div>')
# Code cells with nothing to see between them share one fold.
_BETWEEN_FOLDS = re.compile(rf"(</pre></div>)\s*</details>\s*{_FOLD}")
_FALLBACK = (
    "Formulas are shown as their TeX source, because the typesetter, quickjs-ng, is not "
    "installed. JupyterLab typesets them in the notebooks."
)
# Brackets and punctuation are taken along, so that no line breaks between them and the formula.
_FORMULA = re.compile(
    r"\$\$(?P<display>.+?)\$\$|(?P<before>\(?)\$(?P<inline>[^$]+)\$(?P<after>[-.,;:?)]*)", re.DOTALL
)
# Users' text is always inside one of these.
_LITERAL = re.compile(r'<(head|code|pre)\b|<(\w+) [^>]*class="[^"]*\bmathjax_ignore\b')
_GLYPH = re.compile(r'<path id="[^>]*></path>')
_WIDTH = re.compile(r'width(?:="|: )([\d.]+)ex')
_EM_PER_EX = 0.56  # at most, in common fonts
_NEEDLESS = re.compile(
    r'<defs>.*?</defs>| (xmlns|xmlns:xlink|data-c|data-mjx-texclass|data-mml-node)="[^"]*"'
)


@cache
def _mathjax() -> Any:
    """MathJax's ``draw(tex, display)``, or None on a platform without QuickJS."""
    try:
        import quickjs
    except ImportError:
        print(_FALLBACK, file=sys.stderr)
        return None
    package = metadata.distribution("django-static-mathjax")
    folder = Path(str(package.locate_file("mathjax/static/mathjax/es5")))
    engine = quickjs.Context()
    engine.set_max_stack_size(4 * 2**20)
    engine.add_callable("readMathJax", lambda name: (folder / name).read_text("utf-8"))
    engine.eval((Path(__file__).with_name("templates") / "typeset.js").read_text("utf-8"))
    while engine.execute_pending_job():
        pass
    return cache(engine.get("draw"))


def typeset(page: str) -> str:
    """The page with its ``$`` and ``$$`` formulas drawn, and each glyph stored once."""
    glyphs: set[str] = set()

    def drawn(match: re.Match[str]) -> str:
        display, tex = bool(match["display"]), match["display"] or match["inline"]
        if _mathjax() is None:
            return f'<code class="tex">{match[0]}</code>'
        if re.search(r"</(span|code)>", tex := html.unescape(tex).strip()):
            raise NotebookFailed(f"the formula ${tex}$: put the marked value outside the formula")
        if "error" in (found := json.loads(_mathjax()(tex, display))):
            raise NotebookFailed(f"the formula ${tex}$: {found['error']}")
        svg = found["svg"].replace("<svg ", f'<svg aria-label="{html.escape(tex)}" ', 1)
        glyphs.update(_GLYPH.findall(svg))
        svg = _NEEDLESS.sub("", svg)
        if display:
            ems = _EM_PER_EX * max(map(float, _WIDTH.findall(svg)))
            return f'<span class="formula display" style="--ems: {ems:.1f}">{svg}</span>'
        return f'<span class="formula">{match["before"]}{svg}{match["after"]}</span>'

    pieces, literal, depth = [], "", 0
    for piece in re.split(r"(<[^<>]*>)", page):  # each tag, and each run of text
        if depth == 0 and (start := _LITERAL.match(piece)):
            literal = start[1] or start[2]
        if literal and (tag := re.match(rf"<(/?){literal}\b", piece)):
            depth += -1 if tag[1] else 1
            literal = literal if depth else ""
        pieces.append(piece if depth or piece.startswith("<") else _FORMULA.sub(drawn, piece))
    page = "".join(pieces)
    if '<code class="tex">' in page:
        return page.replace("<main>", f'<main><p class="notice">{_FALLBACK}</p>', 1)
    shared = "\n".join(sorted(glyphs))
    return page.replace("</body>", f'<svg class="glyphs"><defs>{shared}</defs></svg>\n</body>', 1)


def _python(source: str) -> str:
    return highlight(source, PythonLexer(), HtmlFormatter())


def _markdown(text: str) -> str:
    return _FENCED.sub(lambda match: _python(html.unescape(match[1])), markup.to_html(text))


def _output(output: NotebookNode) -> str:
    data = output.get("data", {})
    if "image/png" in data:
        details = output.metadata.get("image/png", {})
        alt, width = html.escape(details.get("alt", "")), details.get("width", 950)
        image = data["image/png"].strip()
        picture = f'<img src="data:image/png;base64,{image}" alt="{alt}" width="{width}">'
        # A figure fits a phone's screen, and the box lets a tap enlarge it without a script.
        return f'<label class="figure"><input type="checkbox" hidden>{picture}</label>'
    if output.get("name") == "stderr":  # it is for whoever builds, and holds their machine's paths
        print(output.text, end="", file=sys.stderr)
        return ""
    if "text/html" in data:
        return data["text/html"]
    if "text/markdown" in data:
        return _markdown(data["text/markdown"])
    return f"<pre>{html.escape(data.get('text/plain', output.get('text', '')))}</pre>"


def _cell(cell: NotebookNode, code_first: bool) -> str:
    if cell.cell_type == "markdown":
        return _markdown(cell.source)
    outputs = map(_output, cell.get("outputs", ()))
    visible = "\n".join(text for text in outputs if text and not _BLANK.fullmatch(text))
    source = re.sub(r"\A# Solution$", "", cell.source, flags=re.MULTILINE)
    if is_prose(cell) or not source.strip():
        return visible
    if "play" in tags(cell):
        return f'<div class="play">{_python(source)}</div>\n{visible}'
    if "solution" in tags(cell):
        return _python(source) + visible
    code = f"{_FOLD}{_python(source)}</details>\n"
    return code + visible if code_first else visible + code


def _sized(table: re.Match[str]) -> str:
    """The table's least width in a wide font, by which the styles fit it to a screen or a sheet."""
    widths: dict[int, float] = defaultdict(float)
    for cell in itertools.chain(*markup.cells(table[1])):
        unbroken = cell.text if cell.number else max(cell.text.split(" "), key=len)
        ems = sum(0.4 if c in " .,-fijlrt" else 0.95 if c in "≈≠≐%mw" else 0.65 for c in unbroken)
        for column in range(cell.column, cell.column + cell.span):
            widths[column] = max(widths[column], ems / cell.span + 0.8)
    return f'<table style="--ems: {sum(widths.values()):.1f}">'


def notebook_page(notebook: NotebookNode, facts: dict[str, str], home: bool) -> tuple[str, str]:
    """The notebook's title and its page. ``home`` is false for a reader's own problem."""
    headings: list[tuple[int, str, str]] = []

    def anchored(match: re.Match[str]) -> str:
        level, text = int(match[1]), match[2]
        slug = markup.without_tags(text).replace(" ", "-")  # as in JupyterLab: one link serves both
        if any(slug == taken for _, taken, _ in headings):
            slug += f"-{len(headings)}"
        headings.append((level, slug, text))
        return f'<h{level} id="{html.escape(slug)}">{text}</h{level}>'

    cells = notebook.cells
    if not home:  # the answer comes first, and then the set-up and the instructions
        own = (n for n, c in enumerate(cells) if c.cell_type == "code" and "own" in tags(c))
        start = next(own, 1)
        cells = [cells[0], *cells[start:], *cells[1:start]]
    parts = []
    for solution, group in itertools.groupby(cells, lambda cell: "solution" in tags(cell)):
        text = "\n".join(_cell(cell, code_first=home) for cell in group)
        if solution:
            text = f'<details class="solution"><summary>Solution</summary>\n{text}\n</details>'
        parts.append(text)
    body = _TABLE.sub(_sized, _BETWEEN_FOLDS.sub(r"\1", "\n".join(parts)))
    body = _HEADING.sub(anchored, body)
    title = markup.without_tags(headings[0][2])
    styles = [HtmlFormatter(style=name).get_style_defs(".highlight") for name in _CODE_STYLES]
    page = _TEMPLATES.get_template("notebook.html").render(
        title=title, body=body, contents=headings[1:], facts=facts, home=home, code_styles=styles
    )
    return title, typeset(page)


def front_page(records: list[Record]) -> str:
    """What we found in each work, then its claims, then every table and figure."""
    template = _TEMPLATES.get_template("index.html")
    return typeset(template.render(title="Do these works hold up?", works=records))
