"""How a notebook judges a table: rules, causes and claims, and the standing of each value."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any

import pandas as pd

from ipmlib import checks
from ipmlib.compat import released

Row = Mapping[Any, Any]
Where = str | Callable[[Row], object]
MARKS = {"equal": "", "close": "≈ ", "fitted": "≐ ", "explained": "≠ ", "open": "? "}  # and signs
STANDINGS = ("equal", "close", "explained", "open")
ANSWERS = ("yes", "partly", "no", "untested")
CONCLUSIONS = ("holds", "fails", "untested", "none")


@dataclass
class Claim:
    """A statement of the work, our answer (true, false, or one of ``ANSWERS``), and why."""

    statement: str
    answer: Any
    evidence: str = ""

    def __post_init__(self) -> None:
        if isinstance(self.answer, Claim):
            self.answer = self.answer.answer
        elif not isinstance(self.answer, str):
            self.answer = "yes" if self.answer else "no"
        checks.choice("answer", self.answer, ANSWERS)

    @property
    def word(self) -> str:
        """The answer as a table's conclusion. A statement that is partly true fails."""
        return {"yes": "holds", "untested": "untested"}.get(self.answer, "fails")


@dataclass(frozen=True)
class Cause:
    """A sentence, and the rows that it is true of: a column, or a function of the row."""

    text: str
    where: Where = lambda row: True

    def covers(self, row: Row) -> bool:
        shown = row[self.where] if isinstance(self.where, str) else self.where(row)
        return not missing(shown) and bool(shown)


@dataclass(frozen=True)
class Rule:
    """When a value matches: ``test(printed text, our value, row)``, stated as ``text``."""

    text: str
    test: Callable[[str, Any, Row], bool]
    relative_to: tuple[str, Any] | None = None
    extra_digits: int = 0
    conditions: tuple[Cause, ...] = ()

    def provided(self, words: str, where: Where) -> "Rule":
        """The same rule, but nothing matches in a row that fails this condition."""
        conditions = (*self.conditions, Cause(words, where))
        return replace(self, text=f"{self.text}, provided that {words}", conditions=conditions)


@dataclass(frozen=True)
class Column:
    """How a column is written and, if it has a ``rule``, how it is compared with print."""

    label: str = ""
    format: str | Callable[[Any], str] = ""
    varies: bool = False  # between runs or machines, so no check reads its values
    rule: Rule | None = None
    explained: Cause | Sequence[Cause] = ()
    tried: str = ""  # said where values stay open
    fitted: Cause | Sequence[Cause] = ()  # the rows that a reading was chosen to match
    input: bool = False  # checked, but not a result
    zero: float = 0.0  # the method's tolerance, under which any two values are alike


ColumnSettings = Mapping[str, Column | Rule | None]


def all_or_some(*holds: object) -> str:
    """The answer to a claim that has several parts."""
    if all(holds):
        return "yes"
    return "partly" if any(holds) else "no"


def as_columns(settings: ColumnSettings) -> dict[str, Column]:
    return {name: Column(rule=c) if isinstance(c, Rule) else c for name, c in settings.items() if c}


def listed(causes: Cause | Sequence[Cause]) -> Sequence[Cause]:
    return [causes] if isinstance(causes, Cause) else causes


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
    parts = [f"{100 * relative:g}%"] if relative else []
    if absolute:
        parts.append(f"{absolute:g}")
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


def as_ratio(rule: Rule, key: str, reference: Any) -> Rule:
    """Apply ``rule`` to ratios: each value over that of the row whose ``key`` is ``reference``."""
    text = f"as a ratio to that of {reference}, {rule.text}"
    return replace(rule, text=text, relative_to=(key, reference))


@dataclass
class Line:
    """A printed row beside ours; either may be empty. A mark of None means not compared."""

    keys: dict[str, Any]
    printed: Row
    ours: Row
    marks: dict[str, bool | None] = field(default_factory=dict)
    operands: dict[str, tuple[str, Any]] = field(default_factory=dict)  # what the rule was given
    standings: dict[str, str] = field(default_factory=dict)
    causes: dict[str, Cause | None] = field(default_factory=dict)  # of a fit or a difference
    fits: set[str] = field(default_factory=set)

    @property
    def outcome(self) -> str:
        outcome = self.ours.get("outcome") if self.ours else "not run"
        return "done" if missing(outcome) else str(outcome)

    @property
    def archived(self) -> bool:
        return canonical(self.ours.get("archived")) == 1

    def mark(self, column: str) -> str:
        """The standing, except that a fitted match is told apart."""
        return "fitted" if self.marks[column] and column in self.fits else self.standings[column]

    def theirs(self) -> dict[Any, Any]:
        """Each printed value as X_printed: a number where it reads as one."""
        return {
            f"{column}_printed": math.nan if missing(text) else canonical(text)
            for column, text in self.printed.items()
            if column not in self.keys
        }

    def joined(self) -> dict[Any, Any]:
        return self.theirs() | dict(self.ours)


def key_of(row: Row, keys: Iterable[str]) -> tuple[Any, ...]:
    return tuple(canonical(row[key]) for key in keys)


def by_key(frame: pd.DataFrame, keys: Sequence[str], unique: bool = True) -> dict[Any, Row]:
    rows = {key_of(row, keys): row for row in frame.to_dict("records")}
    if unique and len(rows) < len(frame):
        raise ValueError(f"keys {list(keys)} do not tell the rows apart")
    return rows


def match(text: str, value: Any, row: Row, column: Column) -> str:
    """How well a value matches the printed text: "equal", "close", or "" for not at all."""
    rule = column.rule
    if rule is None or missing(value) or not all(c.covers(row) for c in rule.conditions):
        return ""
    passes = bool(rule.test(text, value, row))
    same, a_decade_apart = canonical(text) == canonical(value), False
    if isinstance(canonical(text), float) and isinstance(canonical(value), float):
        low, high = sorted([float(text), float(value)], key=abs)
        a_decade_apart = abs(high) > column.zero and low / high <= 0.1
        if math.isfinite(float(text)):
            same = same or digits(rule.extra_digits > 0).test(text, float(value), {})
    # A bare integer may be a rounding, but may also be exact: only its rule can tell.
    if same and rule.relative_to is None and (passes or not text.lstrip("-").isdigit()):
        return "equal"
    return "close" if passes and not a_decade_apart else ""


def align(
    printed: pd.DataFrame, ours: pd.DataFrame, keys: Sequence[str], columns: ColumnSettings
) -> list[Line]:
    """Pair the rows by their keys, and judge each printed value that a rule covers."""
    theirs, mine = by_key(printed, keys), by_key(ours, keys)
    lines = {
        key: Line({k: row[k] for k in keys}, theirs.get(key, {}), mine.get(key, {}))
        for key, row in (theirs | {k: r for k, r in mine.items() if k not in theirs}).items()
    }
    for (name, column), line in itertools.product(as_columns(columns).items(), lines.values()):
        if column.rule is None or missing(line.printed.get(name)):
            continue
        base = line
        if reference := column.rule.relative_to:
            base = lines.get(key_of(line.keys | dict([reference]), keys), line)
            if base is line or missing(base.printed.get(name)):
                continue  # a value over itself would always match
        line.marks[name] = None
        if not all(one.outcome == "done" and one.ours.get("scored", True) for one in (line, base)):
            continue
        text, value, row = line.printed[name], line.ours.get(name), line.joined()
        if reference:
            text, value = float(text) / float(base.printed[name]), value / base.ours[name]
        line.operands[name] = str(text), value
        matched = match(str(text), value, row, column)
        fit = next((fit for fit in listed(column.fitted) if fit.covers(row)), None)
        causes = (cause for cause in listed(column.explained) if cause.covers(row))
        line.marks[name], line.causes[name] = bool(matched), fit if matched else next(causes, None)
        line.standings[name] = matched or ("explained" if line.causes[name] else "open")
        if fit:
            line.fits.add(name)
    return list(lines.values())


__getattr__ = released(__name__)
