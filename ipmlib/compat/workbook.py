"""The ways in which released notebooks compare, check and claim."""

import copy
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import pandas as pd

from ipmlib import checks
from ipmlib.workbook.book import Workbook
from ipmlib.workbook.compare import Claim, Column, Rule, canonical
from ipmlib.workbook.comparison import Comparison, Verdict, paragraph
from ipmlib.workbook.markup import Columns, inline, note
from ipmlib.workbook.outputs import show

_ANSWERS = {"holds": "yes", "fails": "no", "untested": "untested", "none": ""}


class Conclusion:
    def __init__(self, word: str, sentence: str) -> None:
        self.word, self.sentence = checks.choice("a conclusion", word, _ANSWERS), sentence

    @classmethod
    def of(cls, condition: object, *, holds: str, fails: str) -> "Conclusion":
        return cls("holds", holds) if condition else cls("fails", fails)


class _Compared(pd.DataFrame):
    """A compared table that also has the fields of its verdict."""

    _item: Mapping[str, Any] = {}

    def __getattr__(self, name: str) -> Any:
        if name in Verdict.__dataclass_fields__ and name in self._item and name not in self.columns:
            return self._item[name]
        return super().__getattr__(name)


def between(low: str, high: str, why: str) -> Rule:
    words = f"inside our range ({why})"
    return Rule(words, lambda text, _, row: row[low] <= float(text) <= row[high])


def check(book: Workbook, condition: object, statement: str) -> None:
    show(book._found.check(statement, condition, f"This does not hold: {statement}"))


def claim(book: Workbook, claim: str, answer: Any, evidence: str = "", expect: Any = None) -> None:
    show(book._found.claim(Claim(claim, answer, evidence), expect))


def beside(book: Workbook, item: str, ours: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    """Our rows that the table prints, with each printed value as X_printed, and no verdict."""
    printed = book.published(item, text=True)
    found = Comparison(printed, ours, keys, {})
    table = found.table[[bool(line.printed) for line in found.lines if line.ours]]
    if len(ours) and table.empty:
        apart = [k for k in keys if not {*map(canonical, printed[k])} & {*map(canonical, ours[k])}]
        raise ValueError(
            f"no row joins the printed table on {apart or keys}: leave out a key that "
            "holds your variant's name, or give it one of the printed values"
        )
    return table.reset_index(drop=True)


def compare_by_rules(
    book: Workbook,
    item: str,
    title: str,
    ours: pd.DataFrame,
    *,
    rules: Mapping[str, Rule],
    conclusion: Any,
    explained: Mapping[str, Any] | None = None,
    reason: str | Mapping[str, str] = "",
    not_run: str = "",
    shown: Sequence[str] = (),
    extra: Sequence[str] = (),
    omit: Collection[str] = (),
    conclusion_holds: bool = True,
    brief: bool = False,
    **options: Any,
) -> pd.DataFrame:
    """The options that are now settings of the columns."""
    reasons = dict.fromkeys(rules, reason) if isinstance(reason, str) else reason
    columns: dict[str, Column | None] = dict.fromkeys(omit)
    for name, rule in rules.items():
        causes, tried = (explained or {}).get(name, ()), reasons.get(name, "")
        columns[name] = Column(rule=rule, explained=causes, tried=tried, zero=math.inf)
    columns |= dict.fromkeys([name for name in (*shown, *extra) if name not in rules], Column())

    def conclude(table: pd.DataFrame) -> Any:
        found = conclusion(table) if callable(conclusion) else conclusion
        if isinstance(found, Conclusion):
            return Claim("", _ANSWERS[found.word], found.sentence) if _ANSWERS[found.word] else None
        return found

    styled, before = copy.copy(book), book._found.items.get(item)
    layout = {name: options.pop(name) for name in ("keys", "printed", "across", "fold")}
    styled._style, layout["fold"] = book._style | Columns(**options), layout["fold"] or brief
    table = styled.compare(item, title, ours, columns=columns, conclusion=conclude, **layout)
    table = _Compared(table)
    table._item = found = book._found.items[item]
    if found is not before:
        words = [not_run if "not run" in found["reason"].lower() else ""]
        if not conclusion_holds and found["verdict"] != "not_run":
            found["verdict"] = "differs"
            words += [reason] if isinstance(reason, str) else []
        found["reason"] = paragraph([found["reason"], *words])
        show(note(inline(paragraph(words))))
    return table
