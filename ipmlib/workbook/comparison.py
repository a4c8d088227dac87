"""One printed table beside our runs: what its values come to, and how a page shows them."""

import html
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from statistics import fmean

import pandas as pd

from ipmlib.workbook import compare, markup
from ipmlib.workbook.compare import MARKS, STANDINGS, Claim, Line, canonical, key_of, missing
from ipmlib.workbook.markup import badge, folded, inline, note, volatile

CHANCE_MATTERS = 0.25
_ENDINGS = {"budget": "stopped by the budget", "failed": "failed", "not run": "not run"}


@dataclass(frozen=True)
class Verdict:
    """A line of summary.csv. The counts are of printed values."""

    verdict: str
    published: int = 0
    compared: int = 0
    matched: int = 0
    reason: str = ""
    equal: int = 0
    close: int = 0
    explained: int = 0
    open: int = 0
    fitted: int = 0  # of the matches
    chance: float | None = None
    archived: int = 0
    inputs: int = 0
    results: dict[str, int] = field(default_factory=lambda: dict.fromkeys(MARKS, 0))  # no inputs


def paragraph(sentences: Iterable[str]) -> str:
    return " ".join(f"{sentence.rstrip('.')}." for sentence in dict.fromkeys(sentences) if sentence)


class Comparison:
    """A column is ``paired`` if it has a rule or is printed, and otherwise ``extra``."""

    def __init__(
        self,
        printed: pd.DataFrame,
        ours: pd.DataFrame,
        keys: Sequence[str],
        columns: compare.ColumnSettings,
        style: markup.Columns | None = None,
    ) -> None:
        settings = compare.as_columns(columns)
        self.keys, self.style = keys, (style or markup.Columns()).declaring(settings)
        shown = {name: column for name, column in settings.items() if name not in keys}
        self.paired = {n: column for n, column in shown.items() if column.rule or n in printed}
        self.extra = [name for name in shown if name not in self.paired]
        self.ruled = {name: column for name, column in shown.items() if column.rule}
        if len(ours) and (absent := {*keys, *(() if "outcome" in ours else self.ruled)} - {*ours}):
            raise ValueError(f"our rows lack the columns {sorted(absent)}")
        self.lines = compare.align(printed, ours, keys, self.paired)
        self._judged = dict.fromkeys(name for line in self.lines for name in line.marks)
        self._values = [(line, name) for line in self.lines for name in line.standings]
        self._results = [(line, name) for line, name in self._values if not shown[name].input]
        self._outcomes = Counter(line.outcome.split(":")[0] for line in self.lines if line.marks)
        total = self._outcomes.total()
        self._uncompared = [  # sentences on the printed rows that have no finished run
            f"{count} of {total} rows {words}" if total > 1 else words.capitalize()
            for outcome, words in _ENDINGS.items()
            if (count := self._outcomes[outcome])
        ]
        self.verdict = self._verdict()
        # Our rows in the printed order, with X_printed, and how each judged value stands.
        names = [*ours, *(f"{name}_printed" for name in printed if name not in keys)]
        lines = [line for line in self.lines if line.ours]
        rows = [line.joined() for line in lines]
        for name in self._judged:
            names += [f"{name}_matches", f"{name}_standing", f"{name}_fitted"]
            for line, row in zip(lines, rows, strict=True):
                row[f"{name}_matches"] = bool(line.marks.get(name))
                row[f"{name}_standing"] = line.standings.get(name, "")
                row[f"{name}_fitted"] = name in line.fits
        self.table = pd.DataFrame(rows, columns=list(dict.fromkeys(names)))

    def _remarks(self) -> Iterator[tuple[str, int, int, str, str]]:
        """For each column's fits, causes and open values: its name, how many, of how many, why."""
        for name, column in self.ruled.items():
            found = [(line.mark(n), line.causes[n]) for line, n in self._values if n == name]
            reasons = [("fitted", fit) for fit in compare.listed(column.fitted)]
            reasons += [("explained", cause) for cause in compare.listed(column.explained)]
            for mark, cause in [*reasons, ("open", None)] if found else ():
                why = cause.text if cause else column.tried
                yield name, found.count((mark, cause)), len(found), mark, why

    def _verdict(self) -> Verdict:
        """The counts, the first verdict that applies, and which values fall short."""
        counts = Counter(line.standings[name] for line, name in self._values)
        marks = Counter(line.mark(name) for line, name in self._results)
        published = sum(len(line.marks) for line in self.lines)
        compared, matched = counts.total(), counts["equal"] + counts["close"]
        sentences = []
        for name, count, among, mark, why in self._remarks():
            if count and mark != "fitted":
                label, verb = self.style.labels.get(name, name), "differ" + "s" * (count == 1)
                cause = ", for a known cause" if mark == "explained" else ""
                sentences += [f"In {label}, {count} of {among} {verb}{cause}", why]
        shares = []  # of results that would match if each printed row met our runs of the others
        for line, name in self._results:
            text, theirs, column = line.operands[name][0], line.theirs(), self.ruled[name]
            matches = [
                bool(compare.match(text, other.operands[name][1], {**other.ours, **theirs}, column))
                for other in self.lines
                if other is not line and name in other.operands
            ]
            shares += [fmean(matches)] if matches else []
        if not {"done", "budget"} & set(self._outcomes):
            verdict = "not_run"
        elif compared and not matched:
            verdict = "differs"
        else:
            verdict = "partial" if matched < published else "reproduced"
        return Verdict(
            verdict,
            published,
            compared,
            matched,
            paragraph(sentences + self._uncompared),
            **{standing: counts[standing] for standing in STANDINGS},
            fitted=sum(line.mark(name) == "fitted" for line, name in self._values),
            chance=round(fmean(shares), 2) if shares else None,
            archived=sum(line.archived for line, _ in self._values),
            inputs=compared - marks.total(),
            results={mark: marks[mark] for mark in MARKS},
        )

    def conclude(self, claim: Claim | Callable[[pd.DataFrame], Claim] | None) -> Claim | None:
        """The table's conclusion, unless all its results are of a reading fitted to them."""
        claim = claim(self.table) if callable(claim) else claim
        all_fitted = self._results and all(name in line.fits for line, name in self._results)
        if claim and claim.word == "holds" and all_fitted:
            doubt = "But our reading was fitted to these very values."
            return replace(claim, answer="untested", evidence=f"{claim.evidence} {doubt}")
        return claim

    def put_beside(self, earlier: pd.DataFrame) -> None:
        """Add the notebook's own values of the compared columns."""
        rows, labels = compare.by_key(earlier, self.keys, unique=False), self.style.labels
        for line in (line for line in self.lines if line.ours):
            row = rows.get(key_of(line.keys, self.keys), {})
            line.ours = {**line.ours, **{f"{n}_notebook": row.get(n) for n in self.paired}}
        labels = {f"{n}_notebook": f"the notebook's {labels.get(n, n)}" for n in self.paired}
        self.extra, self.style = [*labels, *self.extra], self.style | markup.Columns(labels)

    def summary(self, claim: Claim | None) -> str:
        """What a reader sees first of a table: its conclusion, and then how the values stand."""
        lead = "The work draws no conclusion from this table."
        if claim is not None:
            statement = f": <strong>{inline(claim.statement)}</strong>" if claim.statement else ""
            lead = f"The work concludes{statement} {badge(claim.word)} {inline(claim.evidence)}"
        varies = any(name in self.style.volatile for name in self.ruled)
        values = markup.standings(self.verdict.results, self.verdict.inputs, varies)
        if (self.verdict.chance or 0) >= CHANCE_MATTERS:
            share = (volatile if varies else str)(f"{self.verdict.chance:.0%}")
            meaning = "that is, against our runs of the other rows"
            values += f" By chance, {share} would match: {meaning}."
        # Why values differ. A chaotic column lists every cause, so that only its counts vary.
        shares, totals, nil = dict[str, str](), Counter[str](), ' class="nil"'
        for name, count, among, mark, why in self._remarks():
            if (chaotic := name in self.style.volatile) or count:
                totals[why] += count
                shares[why] = shares.get(why, "") + (
                    f"<span{'' if count else nil}><em>{self.style.label(name)}</em>, "
                    f"{volatile(count) if chaotic else count} of {among} {mark}. </span>"
                )
        entries = [f"<li{'' if totals[w] else nil}>{shares[w]}{inline(w)}</li>" for w in shares]
        if uncompared := paragraph(self._uncompared):
            entries.append(f"<li>{uncompared}</li>")
        causes = f'<ul class="legend">{"".join(entries)}</ul>\n' if entries else ""
        return f'<p class="verdict">{lead}</p>\n<p class="verdict">{values}</p>\n{causes}'

    def _pair(self, line: Line, name: str) -> str:
        """A printed value and ours, with the digits of that or of the column's first."""
        printed, value = line.printed.get(name), line.ours.get(name)
        texts = (other.printed.get(name) for other in (line, *self.lines))
        model, style = next((text for text in texts if not missing(text)), None), ""
        if isinstance(model, str) and not isinstance(canonical(model), str):
            _, figures, exponent = Decimal(model).as_tuple()
            more = rule.extra_digits if (rule := self.paired[name].rule) else 0
            size = abs(float(value)) if isinstance(value, markup.Number) else math.nan
            if "e" in model.lower():
                style = f".{len(figures) - 1 + more}e"
            elif "." in model and 10.0 ** int(exponent) <= size < 1e9:
                style = f".{more - int(exponent)}f"
        text = self.style.text(name, value, style)
        if name in line.standings:
            text = markup.marked(text, line.mark(name))
        elif line.outcome not in ("done", "not run"):
            text += "†"
        theirs = self.style.cell("", self.style.text(name, printed), "printed")
        return theirs + self.style.cell(name, text + "‡" * (line.archived and not missing(value)))

    def numbers(self, across: str | None) -> str:
        """Printed values and ours in neighbouring columns. The key ``across`` runs sideways."""
        keys = [key for key in self.keys if key != across]
        style, label = self.style, self.style.label
        groups, grid = {}, defaultdict[tuple, dict[object, Line]](dict)
        for line in self.lines:
            group = line.keys.get(across or "")
            groups[canonical(group)] = (label(group),) if across else ()
            grid[key_of(line.keys, keys)][canonical(group)] = line

        def agrees(name: str) -> bool:
            rows = ([line.ours for line in row.values()] for row in grid.values())
            seen = ({str(ours[name]) for ours in row if name in ours} for row in rows)
            return name not in style.volatile and all(len(values) <= 1 for values in seen)

        # A column that is the same in every group, such as the true optimum, is shown once.
        shared = [name for name in self.extra if across and agrees(name)]
        apart = [name for name in self.extra if name not in shared]
        paths: list[tuple[str, ...]] = [(label(key),) for key in keys]
        for top in groups.values():
            paths += [(*top, label(n), side) for n in self.paired for side in ("printed", "ours")]
            paths += [(*top, label(name)) for name in apart]
        rows = []
        for row in grid.values():
            first = next((line for line in row.values() if line.ours), next(iter(row.values())))
            names = {key: style.labels.get(first.keys[key], first.keys[key]) for key in keys}
            cells = [f"<th>{style.text(key, name)}</th>" for key, name in names.items()]
            for line in (row.get(group, Line({}, {}, {})) for group in groups):
                cells += [self._pair(line, name) for name in self.paired]
                cells += [style.cell(n, style.text(n, line.ours.get(n))) for n in apart]
            cells += [style.cell(n, style.text(n, first.ours.get(n))) for n in shared]
            rows.append("".join(cells))
        return markup.as_html(paths + [(label(name),) for name in shared], rows)

    def legend(self) -> str:
        """The marks, the rules, and the notes on how the printed values were read."""
        by_rule, notes = defaultdict(list), defaultdict(list)
        for name, column in self.paired.items():
            if column.rule is not None:
                text = column.rule.text + " (an input)" * column.input
                by_rule[text].append(self.style.label(name))
        rules = "; ".join(f"<em>{', '.join(by_rule[t])}</em>: {inline(t)}" for t in by_rule)
        words = f"Marks: {', '.join(markup.marked(mark, mark) for mark in MARKS)}. Rules: {rules}."
        if any(line.outcome not in ("done", "not run") for line in self.lines):
            words += " † The case failed or ran out of budget: this is where it stood."
        if any(line.archived for line in self.lines):
            words += " ‡ From the archive."
        for line in self.lines:
            if isinstance(remark := line.printed.get("note"), str) and remark:
                notes[remark].append(", ".join(map(str, line.keys.values())))
        entries = (html.escape(f"{'; '.join(rows)}: {remark}") for remark, rows in notes.items())
        reading = f'<ul class="legend"><li>{"</li><li>".join(entries)}</li></ul>'
        return note(words) + (folded(reading, "How the printed values were read") if notes else "")

    def tidy(self) -> pd.DataFrame:
        """The comparison as a table for CSV: printed and regenerated columns, and what matches."""
        rows, fitted = [], {name for line in self.lines for name in line.fits}
        for line in self.lines:
            row = dict(line.keys)
            for name in self.paired:
                row[f"{name}_printed"], row[name] = line.printed.get(name), line.ours.get(name)
                if name in self._judged:
                    row[f"{name}_matches"] = line.marks.get(name)
                    row[f"{name}_standing"] = line.standings.get(name)
                if name in fitted:
                    row[f"{name}_fitted"] = name in line.fits
            rows.append(row | {n: line.ours.get(n) for n in self.extra} | {"outcome": line.outcome})
        return pd.DataFrame(rows, dtype=object)
