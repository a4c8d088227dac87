"""The object through which a notebook runs its cases and shows what it found."""

import html
import json
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd
from IPython import get_ipython
from matplotlib.figure import Figure

from ipmlib import checks
from ipmlib.problems.locations import DATA
from ipmlib.workbook import captions, markup, outputs, prose, provenance, tables, verdicts
from ipmlib.workbook.compare import Cause, Rule, align, joined, tidy
from ipmlib.workbook.findings import Expected, Findings
from ipmlib.workbook.grid import run_grid
from ipmlib.workbook.markup import inline, plain, volatile
from ipmlib.workbook.outputs import show
from ipmlib.workbook.settings import SCALES, Settings
from ipmlib.workbook.storage import write_atomically, write_csv
from ipmlib.workbook.verdicts import Conclusion, Verdict
from ipmlib.workbook.worker import Case, CaseFunction

__all__ = ["Workbook", "plain", "volatile"]

_Choice = TypeVar("_Choice")
Formats = Mapping[str, str | Callable[[Any], str]]


class _Compared(pd.DataFrame):
    """A compared table. Released notebooks may read the verdict's fields from it."""

    _verdict = Verdict("not_run")

    def __getattr__(self, name: str) -> Any:
        if name in Verdict.__dataclass_fields__ and name not in self.columns:
            return getattr(self._verdict, name)
        return super().__getattr__(name)


class Workbook:
    """One notebook's run.

    ``figures`` names the work's figures; its tables are found in data/. ``columns`` says once how
    each column is headed and written, and ``names`` how the values of key columns are.
    """

    def __init__(
        self,
        name: str,
        scale: str,
        figures: Iterable[str] = (),
        columns: Mapping[str, tables.Column] | None = None,
        names: Mapping[Any, str] | None = None,
    ) -> None:
        self.name, self.scale = name, checks.choice("scale", scale, SCALES)
        self._printed = DATA / "published" / name.partition("_")[2]
        self._expected = {*figures, *(path.stem for path in self._printed.glob("table_*.csv"))}
        self._declared, self._names = columns or {}, names or {}
        self._settings = Settings.received()
        self._results = Path(self._settings.results).resolve()
        self._found = Findings(scale)
        self._head: outputs.Place | None = None
        self._variables: dict[str, Any] = {}
        if shell := get_ipython():
            self._variables = shell.user_ns
            shell.register_magic_function(self._say_cell, "cell", "say")
            shell.register_magic_function(self._claim_cell, "cell", "claim")
        self._follows_parameter = self._variables.get("scale") is scale
        outputs.use_styles()

    def pick(self, *, quick: _Choice, standard: _Choice, paper: _Choice | None = None) -> _Choice:
        """The value for this scale; the paper scale defaults to the standard one."""
        self._warn_of_new_scale()
        paper = standard if paper is None else paper
        return {"quick": quick, "standard": standard, "paper": paper}[self.scale]

    def run(
        self,
        function: CaseFunction,
        cases: Iterable[Case],
        seconds: float | None = None,
        memory_gb: float | None = None,
    ) -> pd.DataFrame:
        """Run a grid under a progress bar; see ``run_grid``. Failed cases are named on the page."""
        self._warn_of_new_scale()
        cases, settings = list(cases), self._settings
        folder, *others = settings.case_folders(self.scale)
        runs = run_grid(
            function,
            cases,
            folder,
            seconds=seconds,
            memory_gb=memory_gb,
            jobs=settings.workers(),
            scheduler=settings.scheduler,
            archive=self.scale == "paper",
            recompute=settings.recompute,
            others=others,
            progress=outputs.Progress().count,
        )
        makers = runs.attrs.pop("current", []), runs.attrs.pop("older", [])
        self._found.makers[repr((function, cases))] = makers
        if older := provenance.older_runs(*makers):
            show(f'<p class="legend">{html.escape(older)}</p>')
        for case, outcome in zip(cases, runs.outcome, strict=True):
            if outcome.startswith("failed"):
                show(f'<p class="notice">The case {plain(case)} {plain(outcome)}</p>')
        return runs

    def published(self, item: str, text: bool = False) -> pd.DataFrame:
        """A printed table: as numbers, or as ``text`` that keeps the printed digits."""
        return pd.read_csv(self._printed / f"{item}.csv", dtype=str if text else None)

    def beside(self, item: str, ours: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
        """Our rows that the table prints, with each printed value as X_printed, and no verdict."""
        printed = self.published(item, text=True)
        lines = [line for line in align(printed, ours, keys, {}) if line.printed]
        return joined(lines, printed, ours)

    def compare(
        self,
        item: str,
        title: str,
        ours: pd.DataFrame,
        *,
        keys: Sequence[str],
        rules: Mapping[str, Rule],
        conclusion: Conclusion | Callable[[pd.DataFrame], Conclusion] | None = None,
        explained: Mapping[str, Cause | Sequence[Cause]] | None = None,
        reason: verdicts.Reason = "",
        not_run: str = "",
        shown: Sequence[str] = (),
        extra: Sequence[str] = (),
        omit: Collection[str] = (),
        printed: pd.DataFrame | None = None,
        across: str | None = None,
        conclusion_holds: bool = True,
        fold: bool = False,
        brief: bool = False,
        **options: Any,
    ) -> pd.DataFrame:
        """Show and judge a printed table; return ours with X_printed, X_matches and X_standing.

        ``rules`` says which columns are compared, and how. ``shown`` columns stand side by side
        uncompared, ``extra`` ones are ours alone, and ``omit`` lists numeric columns of the file
        that are not results. ``printed`` replaces the file, for a reshaped copy. ``reason`` (for
        all columns, or by column) is given only where values stay open, and ``not_run`` only where
        rows are missing. A row whose ``outcome`` is not "done" is shown but not compared; a NaN in
        a finished row counts as a difference. ``fold`` hides the grid, and ``brief`` the causes
        too. The options are labels, formats and volatile.
        """
        printed = self.published(item, text=True) if printed is None else printed
        paired = [*rules, *shown]
        for column in set(printed) - {*keys, *paired, *omit, "note"}:
            if pd.to_numeric(printed[column], errors="coerce").notna().any():
                raise ValueError(f"{item} prints {column!r}: list it in rules, shown or omit")
        if len(ours) and (absent := {*keys, *rules} - set(ours)) and "outcome" not in ours:
            raise ValueError(f"ours lacks the columns {sorted(absent)} of {item}")
        causes = {c: [v] if isinstance(v, Cause) else v for c, v in (explained or {}).items()}
        lines, columns = align(printed, ours, keys, rules, causes), self._columns(**options)
        verdict = verdicts.judge(lines, columns.labels, reason, not_run, conclusion_holds, causes)
        table = _Compared(joined(lines, printed, ours))
        table._verdict = verdict
        if callable(conclusion):
            conclusion = conclusion(table)
        self._record(item, title, verdict, tidy(lines, paired, extra), conclusion)

        varies = any(column in columns.volatile for column in rules)
        remarks = verdicts.uncompared(lines, not_run)
        if isinstance(reason, str) and (verdict.open or varies or not conclusion_holds):
            remarks.insert(0, reason)
        found = verdicts.differences(lines, causes, reason)
        why = captions.causes(found, verdicts.paragraph(remarks), columns)
        grid = tables.side_by_side(lines, rules, paired, extra, across, columns)
        grid += captions.legend(lines, rules, columns) + captions.transcription_notes(lines)
        body = captions.folded(why + grid, True) if brief else why + captions.folded(grid, fold)
        show(captions.title([item], title) + captions.outcome(verdict, conclusion, varies) + body)
        return table

    def definitions(self, item: str, title: str, frame: pd.DataFrame, **options: Any) -> None:
        """A published table with no numbers to compare. The options are those of ``table``."""
        verdict, conclusion = Verdict("redrawn"), Conclusion("none", "It holds definitions only.")
        self._record(item, title, verdict, frame, conclusion)
        show(captions.caption([item], title, verdict) + self._table(frame, **options))

    def table(self, frame: pd.DataFrame, caption: str, **options: Any) -> None:
        """A table of our own; options: labels, formats, volatile, fold, and math for TeX cells."""
        show(f'<p class="caption">{inline(caption)}</p>' + self._table(frame, **options))

    def figure(
        self,
        item: str | Sequence[str],
        figure: Figure,
        title: str,
        *,
        alt: str,
        reason: str = "",
        not_run: str = "",
        cover: bool = False,
    ) -> None:
        """A published figure, or several as panels. ``not_run`` says why it is only a stand-in."""
        items = [item] if isinstance(item, str) else list(item)
        verdict = Verdict("not_run" if not_run else "redrawn", reason=not_run or reason)
        for name in items:
            self._record(name, title, verdict)
        self._draw(figure, captions.caption(items, title, verdict), alt, cover)

    def show(self, figure: Figure, caption: str, *, alt: str, cover: bool = False) -> None:
        """A picture of our own. The ``cover`` also goes on the front page."""
        self._draw(figure, f'<p class="caption">{inline(caption)}</p>', alt, cover)

    def say(self, markdown: str) -> None:
        """Prose with computed numbers."""
        outputs.markdown(markdown)

    def source(self, name: str) -> None:
        """Show a function or class of the library, given by its dotted name."""
        self.say(prose.listing(name))

    def check(self, condition: object, statement: str) -> None:
        """Silent while the statement holds. Otherwise the page and the front page say so."""
        show(self._found.check(statement, condition, f"This does not hold: {statement}"))

    def claim(self, claim: str, answer: Any, evidence: str = "", expect: Expected = None) -> None:
        """A claim of the work, its computed answer, and the answer expected at each scale."""
        show(self._found.claim(claim, answer, evidence, expect, holds=True))

    def stand_in(self, explanation: str) -> None:
        """Say that third-party data is missing. Such a build never replaces the real reports."""
        self._found.stand_ins[explanation] = inline(explanation)
        show(captions.stand_in_notice(inline(explanation)))

    def save(self, name: str, frame: pd.DataFrame) -> None:
        """Write a solution as CSV: beside the report, or under results/ when run by hand."""
        path = f"tables/{self.name}/{name}.csv"
        write_csv(self._results / path, frame)
        link = f"results/{path}" if self._settings == Settings() else path
        show(volatile(f'<p>Saved as <a href="{html.escape(link)}">{plain(link)}</a>.</p>'))

    def findings(self) -> None:
        """Keep a place for the findings, which ``finish`` fills."""
        show(captions.scale_notice(self.name, self.scale, self._settings.on_page))
        self._head = outputs.Place("<p>The findings appear here once the last cell has run.</p>")

    def finish(self) -> None:
        """Check that every table and figure has a verdict, and fill in the findings."""
        if unjudged := self._expected - set(self._found.items):
            raise ValueError(f"no verdict for {', '.join(sorted(unjudged))}")
        if self._head is not None:
            self._head.fill(self._found.as_html())
        write_atomically(self._results / f"{self.name}.json", json.dumps(self._found.record()))

    def _say_cell(self, _line: str, cell: str) -> None:
        """Markdown with {{ values }}. A false {{ require(...) }} puts a notice in its place."""
        self._warn_of_new_scale()
        said = prose.render(cell, self._variables)
        conditions = re.findall(r"\{\{-?\s*require\((.*?)\)\s*-?\}\}", cell, re.DOTALL)
        needs = " and ".join(plain(" ".join(condition.split())) for condition in conditions)
        otherwise = f"A passage is left out, since it was written for results with {needs}."
        if notice := self._found.check(cell, said.holds, otherwise):
            show(notice)
        elif said.text:
            self.say(said.text)

    def _claim_cell(self, _line: str, cell: str) -> None:
        """The work's claim; then, after a blank line, evidence with {{ answer(..., expect) }}."""
        claim, _, evidence = cell.strip().partition("\n\n")
        said = prose.render(evidence, self._variables)
        if said.expect is None and said.holds:
            raise ValueError(
                "a claim needs {{ answer(..., expect=...) }} after its first paragraph"
            )
        claim = " ".join(prose.render(claim, self._variables).text.split())
        answer = "untested" if said.expect is None else said.answer
        show(self._found.claim(claim, answer, said.text, said.expect, said.holds))

    def _warn_of_new_scale(self) -> None:
        scale = self._variables.get("scale")
        if self._follows_parameter and isinstance(scale, str) and scale != self.scale:
            show(
                f'<p class="notice">This cell ran at the {self.scale} scale. '
                f"To use {plain(scale)}, run again from the cell that creates the book.</p>"
            )

    def _columns(
        self,
        labels: Mapping[str, str] | None = None,
        formats: Formats | None = None,
        volatile: Collection[str] = (),
    ) -> tables.Columns:
        declared = self._declared.items()
        return tables.Columns(
            {**self._names, **{n: c.label for n, c in declared if c.label}, **(labels or {})},
            {**{n: c.format for n, c in declared if c.format}, **(formats or {})},
            {*(n for n, c in declared if c.varies), *volatile},
            self._names,
        )

    def _table(
        self, frame: pd.DataFrame, fold: bool = False, math: bool = False, **options: Any
    ) -> str:
        return captions.folded(tables.own_table(frame, self._columns(**options), math), fold)

    def _record(
        self,
        item: str,
        title: str,
        verdict: Verdict,
        frame: pd.DataFrame | None = None,
        conclusion: Conclusion | None = None,
    ) -> None:
        checks.choice("item", item, sorted(self._expected))
        self._found.item(item, title, verdict, conclusion)
        if frame is not None:
            write_csv(self._results / "tables" / self.name / f"{item}.csv", frame)

    def _draw(self, figure: Figure, caption: str, alt: str, cover: bool) -> None:
        alt = markup.without_tags(alt)
        show(caption)
        image = outputs.picture(figure, alt)
        if cover:
            self._found.cover = {"png": image, "alt": alt}
