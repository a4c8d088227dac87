"""Text on its way to a page: Markdown, prose cells with values, and small pieces of HTML."""

import builtins
import html
import re
from collections.abc import Mapping
from typing import Any

import jinja2
import mistune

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
