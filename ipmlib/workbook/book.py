"""The object through which a notebook runs its cases and shows what it found."""

import base64
import html
import inspect
import json
import os
import pkgutil
import re
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd
from IPython import get_ipython
from IPython.display import display
from matplotlib.figure import Figure

from ipmlib import checks
from ipmlib.compat import released
from ipmlib.problems.locations import ARCHIVE, DATA, ROOT, cache_folder
from ipmlib.workbook import SCALES, grid, markup, plots, records, store, worker
from ipmlib.workbook.compare import Claim, Column, ColumnSettings
from ipmlib.workbook.comparison import Comparison, Verdict
from ipmlib.workbook.markup import Prose, folded, inline, notice, plain, volatile
from ipmlib.workbook.outputs import Exports, Progress, as_csv, show, slug
from ipmlib.workbook.store import Case

_Choice = TypeVar("_Choice")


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
        columns: Mapping[str, Column] | None = None,
        names: Mapping[Any, str] | None = None,
    ) -> None:
        self.name, self.scale = name, checks.choice("scale", scale, SCALES)
        self._printed = DATA / "published" / name.partition("_")[2]
        self._expected = {*figures, *(path.stem for path in self._printed.glob("table_*.csv"))}
        self._style = markup.Columns(names or {}, names=names or {}).declaring(columns or {})
        self._settings = grid.Settings(**json.loads(os.environ.get(grid.VARIABLE, "{}")))
        self._exports = Exports(name, self._settings.results, self._settings.on_page)
        self._found = records.Findings(scale)
        self._compared: dict[str, pd.DataFrame] = {}
        self._head: Progress | None = None
        self._variables: dict[str, Any] = {}
        if shell := get_ipython():
            self._variables = shell.user_ns
            shell.register_magic_function(self._say_cell, "cell", "say")
            shell.register_magic_function(self._claim_cell, "cell", "claim")
        self._follows_parameter = self._variables.get("scale") is scale
        worker.patches()  # later ones are told by this first look
        plots.use_style()
        sheet = (Path(__file__).with_name("templates") / "outputs.css").read_text("utf-8")
        show(volatile(f"<style>{' '.join(sheet.split())}</style>"))

    def __getattr__(self, name: str) -> Any:
        """The methods that only released notebooks call."""
        if name not in ("beside", "check", "claim", "compare_by_rules"):
            raise AttributeError(f"a Workbook has no attribute {name!r}")
        return partial(released(__name__)(name), self)

    def pick(self, *, quick: _Choice, standard: _Choice, paper: _Choice | None = None) -> _Choice:
        """The value for this scale. ``standard`` is the published size."""
        self._warn_of_new_scale()
        paper = standard if paper is None else paper
        return {"quick": quick, "standard": standard, "paper": paper}[self.scale]

    def run(
        self,
        function: worker.CaseFunction,
        cases: Iterable[Case],
        seconds: float | None = None,
        memory_gb: float | None = None,
        *,
        long: bool | Callable[[Case], object] = False,
        varies: records.Varies = (),
        given: dict[str, Any] | None = None,
    ) -> pd.DataFrame:
        """Run a grid under a progress bar; see ``run_grid``. Failed cases are named on the page.

        At the standard scale, ``long`` cases and those without their data come from the archive,
        and a column ``archived`` then tells them. Other runs are checked against the archive's,
        except for timings and what ``varies``: names of results, or a function of the row.
        """
        self._warn_of_new_scale()
        in_workers = grid.home(function) is not None
        for file in worker.loaded_files() if given or not in_workers else ():
            if file.is_relative_to(store.PACKAGE) and file.stat().st_mtime > worker.STARTED:
                raise worker.StaleCode(
                    f"{file.name} was edited after this kernel loaded ipmlib: restart the kernel, "
                    "or your cell would run the old code beside rows of the new"
                )
        imported = worker.readers_module(function)  # which repeats its own patches in the worker
        homes = {name: getattr(value, "__module__", "") for name, value in worker.patches().items()}
        unseen = (plain(name) for name in homes if not imported or homes[name] == "__main__")
        if in_workers and (patched := ", ".join(unseen)):
            words = (
                f"The workers do not see your patch of {patched}, so these are the runs without "
                "it. To try a step of your own, pass it to <code>book.variant</code>, as under "
                "“A variant of your own”."
            )
            show(notice(words))
        settings, runs = self._settings, list[grid.Run]()
        paper, archives = self.scale == "paper", [ARCHIVE, Path("..") / ARCHIVE, ROOT / ARCHIVE]
        folder = Path(settings.new_cases or cache_folder() / ("paper" if paper else "cases"))
        if paper and settings.new_cases:  # that build keeps an archive of its own
            archives = [ROOT / ARCHIVE]
        options: dict[str, Any] = {"seconds": seconds, "memory_gb": memory_gb, "given": given}
        options |= {"archive": paper, "others": archives, **settings._asdict()}
        if self.scale == "standard":
            options["long"] = long if callable(long) else lambda case: long
        options["progress"] = Progress().count
        table = grid.run_grid(function, cases, folder, report=runs.extend, **options)
        table.attrs.clear()
        self._found.runs(runs, varies, self._style.volatile)
        show(records.notices(runs))
        if settings.reproduce and in_workers and not given:
            # For the new archive, in which a case that failed keeps the row that it had.
            kept = (run.archived if "traceback" in run.entry else run.entry for run in runs)
            file = self._exports.folder / "cases" / f"{grid.stored_as(function)[0]}.jsonl"
            store.add(file, *filter(None, kept))
        archived = [bool(run.excuse) for run in runs]
        return table.assign(archived=archived) if any(archived) else table

    def variant(self, name: str, step: object, experiment: grid.Experiment) -> pd.DataFrame:
        """Run an experiment with a ``step`` of one's own, and show it beside the published one."""
        from scipy.stats import binomtest  # slow to import

        run = partial(self.run, experiment.function, experiment.cases, experiment.seconds)
        runs = run(given={experiment.argument: step})
        if runs.outcome.str.startswith("failed").all():
            return runs
        table, measure = experiment.table(run(), runs), self._style.label(experiment.measure)
        style = self._style.formats.get(experiment.measure, "")
        formats = dict.fromkeys(["printed", "regenerated", "variant"], style)
        caption = f"{plain(name)} beside the published step: {measure}. A dash is a failure."
        file = f"variant_{slug(name)}"
        self.table(table, caption, name=file, labels={"variant": name}, formats=formats)
        profile, ax = plots.panels()
        costs = {"the published step": table.regenerated, plots.literal(name): table.variant}
        plots.performance_profile(ax, costs, html.unescape(measure))
        caption = "A performance profile of the same runs. The higher curve is the better."
        self.show(profile, caption, alt="Performance profiles of the two steps", name=file)
        # A sign test assumes nothing about the costs' sizes.
        ours, theirs = (table[side].fillna(float("inf")) for side in ("regenerated", "variant"))
        better, worse = int((theirs < ours).sum()), int((theirs > ours).sum())
        words = f"costs the same as the published step on all {len(table)} cases."
        if better + worse:
            p, ending = binomtest(better, better + worse).pvalue, "which chance could explain"
            if p < 0.05:
                change = "gain" if better > worse else "loss"
                ending = f"so the {change} is beyond chance, at the 5% level"
            words = (
                f"does better than the published step on {better} of {len(table)} cases, and worse "
                f"on {worse}. A two-sided sign test gives p = {p:.2g}, {ending}. The test takes "
                "the cases as independent, and a failure as worse than any success."
            )
        show(f"<p>{plain(name)} {words}</p>")
        return table

    def published(self, item: str, text: bool = False) -> pd.DataFrame:
        """A printed table: as numbers, or as ``text`` that keeps the printed digits."""
        return pd.read_csv(self._printed / f"{item}.csv", dtype=str if text else None)

    def compare(
        self,
        item: str,
        title: str,
        ours: pd.DataFrame,
        *,
        keys: Sequence[str],
        columns: ColumnSettings | None = None,
        conclusion: Claim | Callable[[pd.DataFrame], Claim] | None = None,
        printed: pd.DataFrame | None = None,
        across: str | None = None,
        fold: bool = False,
        **older: Any,
    ) -> pd.DataFrame:
        """Show and judge a printed table; return ours with X_printed, X_matches and X_standing.

        ``columns`` gives each a Rule or a Column, or None for printed numbers that are no results.
        ``printed`` replaces the file, for a reshaped copy, and the key ``across`` runs sideways. A
        row whose ``outcome`` is not "done" is shown but not compared; a NaN in a finished row is a
        difference. An item stays with the cell that compared it first: another cell's runs are
        shown beside that one's, and change no finding.
        """
        printed = self.published(item, text=True) if printed is None else printed
        if columns is None or older:
            older |= {"keys": keys, "printed": printed, "across": across, "fold": fold}
            return self.compare_by_rules(item, title, ours, conclusion=conclusion, **older)
        comparison = Comparison(printed, ours, keys, columns, self._style)
        for name in set(printed) - {*keys, *columns, "note"}:
            if pd.to_numeric(printed[name], errors="coerce").notna().any():
                raise ValueError(f"{item} prints {name!r}: give it a rule, a Column or None")
        claim = comparison.conclude(conclusion)
        heading, (name,) = self._enter("table", [item], title, comparison.verdict, claim)
        if heading:
            self._compared[item] = comparison.table
        elif set(keys) <= set(self._compared.get(item, ())):
            comparison.put_beside(self._compared[item])
        heading = heading or markup.caption(f"Your runs, beside {markup.item_name(item)}. {title}")
        numbers = comparison.numbers(across)
        body = numbers + comparison.legend()
        files = self._exports.table(name, comparison.tidy(), numbers)
        show(heading + comparison.summary(claim) + (folded(body) if fold else body) + files)
        return comparison.table

    def definitions(self, item: str, title: str, frame: pd.DataFrame, **options: Any) -> None:
        """A published table with no numbers to compare. The options are those of ``table``."""
        heading, (name,) = self._enter("table", [item], title, Verdict("redrawn"))
        show((heading or markup.caption(title)) + self._table(frame, name, **options))

    def table(self, frame: pd.DataFrame, caption: str, name: str = "", **options: Any) -> None:
        """A table of our own, exported as ``name`` or under the caption's first words.

        The options are labels, formats, volatile, fold, and math for cells of TeX.
        """
        name = self._exports.free("table", name or slug(caption))
        show(markup.caption(caption) + self._table(frame, name, **options))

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
        heading, names = self._enter("figure", items, title, verdict)
        heading = heading and heading + markup.note(inline(verdict.reason))
        self._draw(figure, heading or markup.caption(title), names, alt, cover)

    def show(
        self, figure: Figure, caption: str, *, alt: str, cover: bool = False, name: str = ""
    ) -> None:
        """A picture of our own, named like a ``table``. The ``cover`` goes on the front page."""
        name = self._exports.free("figure", name or slug(caption))
        self._draw(figure, markup.caption(caption), [name], alt, cover)

    def say(self, markdown: str) -> None:
        """Prose with computed numbers."""
        display({"text/markdown": markdown}, raw=True)

    def source(self, name: str) -> None:
        """Show a function or class of the library, given by its dotted name."""
        found = inspect.unwrap(pkgutil.resolve_name(name))
        file = Path(inspect.getfile(found)).resolve().relative_to(store.PACKAGE.parent)
        code = textwrap.dedent(inspect.getsource(found))
        self.say(f"From `{file.as_posix()}`:\n\n```python\n{code}```")

    def stand_in(self, explanation: str) -> None:
        """Say that third-party data is missing. Such a build never replaces the real reports."""
        self._found.stand_ins[explanation] = inline(explanation)
        show(records.STAND_IN.format(inline(explanation)))

    def save(self, name: str, frame: pd.DataFrame) -> None:
        """Write a solution as CSV: beside the report, or under results/ when run by hand."""
        link = self._exports.write("table", f"{name}.csv", as_csv(frame))
        show(volatile(f'<p>Saved as <a href="{html.escape(link)}">{plain(link)}</a>.</p>'))

    def findings(self) -> None:
        """Keep a place for the findings, which ``finish`` fills."""
        if self.scale == "quick":
            words = (
                "<strong>These outputs are from the quick scale</strong>, which runs only small "
                "cases. For the published sizes, run <code>ipmlib reports</code> and open "
                f"<code>reports/{html.escape(self.name)}.html</code> in a browser."
            )
            show(notice(words))
        self._head = Progress("<p>The findings appear here once the last cell has run.</p>")

    def finish(self) -> None:
        """Check that every table and figure has been shown, and fill in the findings."""
        if unjudged := self._expected - set(self._found.items):
            raise ValueError(f"no cell has shown {', '.join(sorted(unjudged))}")
        if self._head is not None:
            self._head.fill(self._found.as_html())
        file = self._exports.folder / f"{self.name}.json"
        store.write_atomically(file, json.dumps(self._found.record()))

    def _say_cell(self, _line: str, cell: str) -> None:
        """Markdown with {{ values }}. A false {{ require(...) }} puts a notice in its place."""
        self._warn_of_new_scale()
        said = Prose(cell, self._variables)
        conditions = re.findall(r"\{\{-?\s*require\((.*?)\)\s*-?\}\}", cell, re.DOTALL)
        needs = " and ".join(plain(" ".join(condition.split())) for condition in conditions)
        otherwise = f"A passage is left out, since it was written for results with {needs}."
        if surprise := self._found.check(cell, said.holds, otherwise):
            show(surprise)
        elif said.text:
            self.say(said.text)

    def _claim_cell(self, _line: str, cell: str) -> None:
        """The work's claim; then, after a blank line, evidence with {{ answer(..., expect) }}."""
        claim, _, evidence = cell.strip().partition("\n\n")
        said = Prose(evidence, self._variables)
        if said.expect is None and said.holds:
            raise ValueError("a claim needs {{ answer(..., expect=...) }} after a blank line")
        claim = " ".join(Prose(claim, self._variables).text.split())
        show(self._found.claim(Claim(claim, said.answer, said.text), said.expect, said.holds))

    def _warn_of_new_scale(self) -> None:
        scale = self._variables.get("scale")
        if self._follows_parameter and isinstance(scale, str) and scale != self.scale:
            advice = f"To use {plain(scale)}, run again from the cell that creates the book."
            show(notice(f"This cell ran at the {self.scale} scale. {advice}"))

    def _enter(
        self, kind: str, items: list[str], title: str, verdict: Verdict, claim: Claim | None = None
    ) -> tuple[str, list[str]]:
        """Note published items' finding. Return their heading, and their files of this ``kind``.

        The heading is "" if another cell has the finding, as for a figure with compared numbers.
        """
        take, names, owner = self._exports.take, items, f"{kind} {title}"
        for item in items:
            checks.choice("item", item, sorted(self._expected))
        if not all(take(kind, item, owner) for item in items):
            names = [self._exports.free(kind, f"{items[0]}_variant")]
        if not all(take("finding", item, owner) for item in items):
            return "", names
        for item in items:
            has_values = item.startswith("table") or verdict.published
            self._found.items[item] = {
                "item": item,
                **asdict(verdict),
                "title": inline(title),
                "reason": markup.without_tags(verdict.reason),
                "conclusion": claim.word if claim else "none" if has_values else "",
                "statement": inline(claim.statement) if claim else "",
                "finding": inline(claim.evidence) if claim else "",
            }
        anchors = "".join(f'<a id="{item}"></a>' for item in items)
        numbers = ", ".join(markup.item_name(item).split()[-1] for item in items)
        label = f"Figures {numbers}" if items[1:] else markup.item_name(items[0])
        return markup.caption(title, f"{anchors}<strong>{label}.</strong> "), names

    def _table(
        self, frame: pd.DataFrame, name: str, fold: bool = False, math: bool = False, **style: Any
    ) -> str:
        if any(level is not None for level in frame.index.names):
            frame = frame.reset_index()
        numbers = markup.own_table(frame, self._style | markup.Columns(**style), math)
        return (folded(numbers) if fold else numbers) + self._exports.table(name, frame, numbers)

    def _draw(
        self, figure: Figure, heading: str, names: Sequence[str], alt: str, cover: bool
    ) -> None:
        alt, pdf = markup.without_tags(alt), plots.pdf(figure)
        links = [self._exports.write("figure", f"{name}.pdf", pdf) for name in names]
        image = base64.b64encode(plots.png(figure)).decode()
        details = {"alt": alt, "width": round(100 * figure.get_figwidth())}
        show(heading)
        display({"image/png": image}, raw=True, metadata={"image/png": details})
        show(f'<p class="files"><a href="{html.escape(links[0])}">PDF</a></p>')
        figure.clear()
        if cover:
            self._found.cover = {"png": image, "alt": alt}
