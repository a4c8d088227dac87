import re
import sys

import pandas as pd
import pytest

from ipmlib.workbook import markup, pages
from ipmlib.workbook.notebooks import NotebookFailed


def page(markdown):
    return pages.typeset(f"<body><main>{markup.to_html(markdown)}</main></body>")


@pytest.fixture
def typesetter():
    pytest.importorskip("quickjs")


def test_formulas_are_drawn_and_labelled_and_share_their_glyphs(typesetter):
    drawn = page(r"Is $x_1 < x_2$, or $x^*$? $$\begin{aligned} x &= 1 \\ x &> 2 \end{aligned}$$")
    assert re.findall(r'aria-label="(.*?)"', drawn) == [
        "x_1 &lt; x_2",
        "x^*",
        r"\begin{aligned} x &amp;= 1 \\ x &amp;&gt; 2 \end{aligned}",
    ]
    assert "$" not in drawn and drawn.count('class="formula display"') == 1
    stored, used = re.findall(r'<path id="(.*?)"', drawn), re.findall(r'href="#(.*?)"', drawn)
    assert sorted(stored) == sorted(set(used)) and len(used) > len(stored)


@pytest.mark.parametrize("tex", [r"\unheardof x", "x^{", f"x = {markup.volatile(1)}"])
def test_a_faulty_formula_fails_the_build_and_is_named(typesetter, tex):
    with pytest.raises(NotebookFailed, match=re.escape(tex)):
        page(f"So ${tex}$.")


def test_users_text_and_code_are_never_mathematics(typesetter):
    name = r"$\unheardof{$ </code></div> $$x$$"
    table = markup.own_table(pd.DataFrame({name: [name]}), markup.Columns())
    literal = [markup.plain(name), "`$a$`", "\n\n```python\n'$a$'\n```\n\n", r"\$1 or \$2"]
    for text in [*literal, f"\n\n{table}\n\n"]:
        assert re.findall(r'aria-label="(.*?)"', page(f"$y$ {text} $z$")) == ["y", "z"]


def test_without_the_typesetter_the_page_and_the_terminal_say_so(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "quickjs", None)
    monkeypatch.setattr(pages, "_mathjax", pages.cache(pages._mathjax.__wrapped__))
    shown = page("Both $a < b$ and $c$.")
    assert '<code class="tex">$a &lt; b$</code>' in shown and "shown as their TeX source" in shown
    assert capsys.readouterr().err.count("quickjs-ng") == 1
