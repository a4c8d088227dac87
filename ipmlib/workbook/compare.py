"""Comparing regenerated values with printed ones, and the verdict that follows."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any

import pandas as pd

Row = Mapping[Any, Any]
VERDICTS = {
    "reproduced": "every published value was compared, and matches",
    "partial": "some values differ or were not run",
    "differs": "no value matches, or the conclusion changes",
    "redrawn": "a figure or a table of definitions, with no numbers to compare",
    "not_run": "it has published sizes, and none was run",
}


@dataclass(frozen=True)
class Rule:
    """When a value matches: ``test(printed text, our value, our row)``, stated as ``text``."""

    text: str
    test: Callable[[str, Any, Row], bool]
    relative_to: tuple[str, Any] | None = None
    extra_digits: int = 0


def canonical(value: Any) -> Any:
    """A number where the value reads as one, so that "1e-4" equals 0.0001; text otherwise."""
    if missing(value):
        return ""
    try:
        return float(f"{float(value):.12g}")
    except (TypeError, ValueError):
        return str(value)


def missing(value: Any) -> bool:
    return pd.api.types.is_scalar(value) and (pd.isna(value) or value == "")


def exact() -> Rule:
    return Rule("equal", lambda printed, ours, _: canonical(printed) == canonical(ours))


def digits(truncated: bool = False) -> Rule:
    """Ours gives the printed digits when rounded, or when cut off if ``truncated``."""

    def test(printed: str, ours: float, _: Row) -> bool:
        value, unit = float(printed), 10.0 ** int(Decimal(printed).as_tuple().exponent)
        centre = value + math.copysign(unit / 2, value) if truncated else value
        return abs(ours - centre) <= unit / 2 * (1 + 1e-9)

    how = "truncated" if truncated else "rounded"
    return Rule(f"equal when {how} to the printed digits", test, extra_digits=int(truncated))


def within(*, relative: float = 0.0, absolute: float = 0.0, why: str) -> Rule:
    """|ours − printed| ≤ relative·|printed| + absolute."""
    parts = [f"{100 * relative:g}%"] * (relative > 0) + [f"{absolute:g}"] * (absolute > 0)
    return Rule(
        f"within {' plus '.join(parts)} ({why})",
        lambda text, ours, _: abs(ours - float(text)) <= relative * abs(float(text)) + absolute,
    )


def factor(times: float, why: str) -> Rule:
    """Neither value exceeds ``times`` the other."""
    return Rule(
        f"within a factor of {times:g} ({why})",
        lambda text, ours, _: ours <= times * float(text) and float(text) <= times * ours,
    )


def between(low: str, high: str, why: str) -> Rule:
    """The printed value lies between two columns of ours, such as the extremes over seeds."""
    return Rule(
        f"inside our range ({why})", lambda text, _, row: row[low] <= float(text) <= row[high]
    )


def as_ratio(rule: Rule, key: str, reference: Any) -> Rule:
    """Apply ``rule`` to ratios: each value over that of the row whose ``key`` is ``reference``."""
    text = f"as a ratio to that of {reference}, {rule.text}"
    return replace(rule, text=text, relative_to=(key, reference))


@dataclass(frozen=True)
class Verdict:
    """A line of the scoreboard. The three counts are of values."""

    verdict: str
    published: int = 0
    compared: int = 0
    matched: int = 0
    reason: str = ""


@dataclass
class Line:
    """A printed row beside ours; either may be empty. A mark of None means not compared."""

    keys: dict[str, Any]
    printed: Row
    ours: Row
    marks: dict[str, bool | None] = field(default_factory=dict)

    @property
    def outcome(self) -> str:
        outcome = self.ours.get("outcome")
        return "not run" if not self.ours else "done" if missing(outcome) else str(outcome)


def _by_key(frame: pd.DataFrame, keys: Sequence[str]) -> dict[tuple[Any, ...], Row]:
    rows = {tuple(canonical(row[k]) for k in keys): row for row in frame.to_dict("records")}
    if len(rows) < len(frame):
        raise ValueError(f"keys {list(keys)} do not tell the rows apart")
    return rows


def align(
    printed: pd.DataFrame, ours: pd.DataFrame, keys: Sequence[str], rules: Mapping[str, Rule]
) -> list[Line]:
    """Pair the rows by their keys, and mark each printed value that a rule covers."""
    theirs, mine = _by_key(printed, keys), _by_key(ours, keys)
    lines = {
        key: Line({k: row[k] for k in keys}, theirs.get(key, {}), mine.get(key, {}))
        for key, row in (theirs | {k: r for k, r in mine.items() if k not in theirs}).items()
    }
    for line in lines.values():
        for column, rule in rules.items():
            text, value = line.printed.get(column), line.ours.get(column)
            finished = line.outcome == "done"
            if rule.relative_to is not None and not missing(text):
                base = lines.get(
                    tuple(map(canonical, (line.keys | dict([rule.relative_to])).values()))
                )
                if base is None or base is line or missing(base.printed.get(column)):
                    continue  # a value over itself would always match
                text = float(str(text)) / float(base.printed[column])
                finished = finished and base.outcome == "done"
                value = value / base.ours[column] if finished else None
            if not missing(text):
                matches = finished and not missing(value) and rule.test(str(text), value, line.ours)
                line.marks[column] = bool(matches) if finished else None
    return list(lines.values())


def judge(
    lines: Sequence[Line],
    labels: Mapping[str, str],
    reason: str | Mapping[str, str] = "",
    not_run: str = "",
    conclusion_holds: bool = True,
) -> Verdict:
    """The first verdict that applies, with a reason that says which values fall short."""
    marks = [mark for line in lines for mark in line.marks.values()]
    published, matched = len(marks), marks.count(True)
    compared = published - marks.count(None)
    outcomes = [line.outcome.partition(":")[0] for line in lines if line.marks]

    sentences = []
    for column in dict.fromkeys(column for line in lines for column in line.marks):
        tried = [line.marks[column] for line in lines if line.marks.get(column) is not None]
        if wrong := tried.count(False):
            verb = "differs" if wrong == 1 else "differ"
            sentences.append(f"In {labels.get(column, column)}, {wrong} of {len(tried)} {verb}")
            sentences.append(reason.get(column, "") if isinstance(reason, Mapping) else "")
    if isinstance(reason, str) and (matched < compared or not conclusion_holds):
        sentences.append(reason)
    endings = {"budget": "stopped by the budget", "failed": "failed", "not run": "not run"}
    for outcome, words in endings.items():
        if count := outcomes.count(outcome):
            several = f"{count} of {len(outcomes)} rows {words}"
            sentences.append(several if len(outcomes) > 1 else words.capitalize())
    sentences.append(not_run if "not run" in outcomes else "")

    if not {"done", "budget"} & set(outcomes):
        verdict = "not_run"
    elif (compared and not matched) or not conclusion_holds:
        verdict = "differs"
    else:
        verdict = "partial" if matched < published else "reproduced"
    text = " ".join(f"{s.rstrip('.')}." for s in dict.fromkeys(sentences) if s)
    return Verdict(verdict, published, compared, matched, text)


def tidy(lines: Sequence[Line], paired: Sequence[str], extra: Sequence[str]) -> pd.DataFrame:
    """The comparison as a table for CSV: printed and regenerated columns, and what matches."""
    rows = []
    for line in lines:
        row = dict(line.keys)
        for column in paired:
            row[f"{column}_printed"], row[column] = line.printed.get(column), line.ours.get(column)
            if any(column in other.marks for other in lines):
                row[f"{column}_matches"] = line.marks.get(column)
        rows.append(row | {c: line.ours.get(c) for c in extra} | {"outcome": line.outcome})
    return pd.DataFrame(rows, dtype=object)
