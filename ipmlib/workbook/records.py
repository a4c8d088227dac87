"""A notebook's record: what it found, who made its runs, and whether the archive agrees."""

import html
import json
import math
import re
import sys
import traceback
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any

from ipmlib import checks
from ipmlib.workbook import SCALES, markup
from ipmlib.workbook.compare import ANSWERS, CONCLUSIONS, MARKS, STANDINGS, Claim, Row
from ipmlib.workbook.grid import Run
from ipmlib.workbook.markup import badge, folded, inline, note, notice, plain, to_html
from ipmlib.workbook.store import Entry, key

FORMAT = 3
SUMMARY = ["notebook", "item", "verdict", "published", "compared", "matched", "reason", *STANDINGS]
SUMMARY += ["conclusion", "fitted", "chance"]
Record = dict[str, Any]
Varies = Collection[str] | Callable[[Row], Collection[str]]
_TIMING = re.compile(r"(\b|_)(times?|seconds)(\b|_)|_s$")
_MAKER = "commit {commit}, {date}, {processor}"
_EXCUSES = {"long": "being long", "data": "since their data cannot be fetched"}
STAND_IN = notice(
    "<strong>Stand-in data.</strong> {} To get the real files, build with a network and "
    "<code>IPMLIB_DATA</code> unset, or point that variable at a folder that holds them."
)
_SURPRISE = (
    '<p class="notice surprise"><strong>A different result.</strong> {} '
    "This is to be expected if the published set-up or a solver was changed.</p>"
)


def _differences(ours: Any, theirs: Any, varies: Collection[str], path: str = "") -> list[str]:
    """Where two results differ by more than rounding, leaving out what varies."""
    if isinstance(ours, dict) and isinstance(theirs, dict):
        names = [n for n in ours if n in theirs and n not in varies and not _TIMING.search(n)]
        return [found for n in names for found in _differences(ours[n], theirs[n], varies, n)]
    if isinstance(ours, list) and isinstance(theirs, list):
        pairs = zip(ours, theirs, strict=True)
        same = len(ours) == len(theirs) and not any(_differences(*two, varies) for two in pairs)
        return [] if same else [path]
    if float in (type(ours), type(theirs)) and {type(ours), type(theirs)} <= {int, float}:
        same = math.isclose(ours, theirs, rel_tol=1e-4, abs_tol=1e-8) or str(ours) == str(theirs)
        return [] if same else [f"{path} {ours:.6g}, was {theirs:.6g}"]
    return [] if ours == theirs else [f"{path} {ours}, was {theirs}"]


def _described(case: Row) -> str:
    return ", ".join(f"{name}={value}" for name, value in case.items())


def called(entry: Entry) -> str:
    return f"{entry['function']}({_described(entry['case'])})"


def provenance(runs: Collection[Run]) -> list[str]:
    """Who made the stored runs: a warning of earlier code or other machines, if any; timings."""
    stored = [run for run in runs if "made" in run.entry and "traceback" not in run.entry]
    older = [run.entry["made"] for run in stored if not run.current]
    makers = {_MAKER.format_map(m) if m else "commit, date and processor unknown" for m in older}
    machines = Counter(run.entry["made"].get("processor", "an unknown processor") for run in stored)
    warnings = []
    if older:
        share = f"{len(older)} of these {len(stored)} runs" if len(stored) > 1 else "This run"
        verb = "was" if len(older) == 1 else "were"
        warnings.append(f"{share} {verb} made by earlier code ({'; '.join(sorted(makers))}).")
    if len(machines) > 1:
        warnings.append("A ratio of their times may mix machines.")
    if len(makers) + (len(older) < len(stored)) > 1:
        warnings.append("A ratio of their times may mix versions.")
    shares = "; ".join(f"{machines[name]} on {name}" for name in sorted(machines))
    sentences = " ".join(warnings), f"The runs were timed where they were made: {shares}."
    return [sentence for sentence in sentences if sentence and stored]


def notices(runs: Sequence[Run]) -> str:
    """What a reader must know of a grid's runs, as HTML."""
    parts, cases = [], [run.entry["case"] for run in runs]
    for excuse, words in _EXCUSES.items():
        if taken := [run.entry["case"] for run in runs if run.excuse == excuse]:
            shared = [pair for pair in cases[0].items() if all(pair in c.items() for c in cases)]
            names = (_described(dict(p for p in c.items() if p not in shared) or c) for c in taken)
            summary = f"{len(taken)} of these {len(runs)} runs come from the archive, {words}"
            parts.append(folded(note(html.escape("; ".join(names))), summary))
    parts += [note(html.escape(warning)) for warning in provenance(runs)[:-1]]
    failed: dict[str, list[Entry]] = {}
    for entry in (run.entry for run in runs if "traceback" in run.entry):
        failed.setdefault(str(entry["traceback"][-1:] or entry["row"]["outcome"]), []).append(entry)
    for first, *others in failed.values():  # a notice for each line at which cases failed
        more = f", like {len(others)} more," if others else ""
        outcome = plain(first["row"]["outcome"])
        parts.append(notice(f"The case {plain(first['case'])}{more} {outcome}"))
        # Looked up here, since only the kernel has the text of its cells.
        frames = [traceback.FrameSummary(*frame) for frame in first["traceback"]]
        lines = "\n".join(
            f"{Path(f.filename).name}, line {f.lineno}, in {f.name}\n    {f.line}" for f in frames
        )
        parts += [f"<pre>{html.escape(lines)}</pre>"] if lines else []
    return "".join(parts)


def agreement(totals: Sequence[Row]) -> str:
    """How the runs of some notebooks stand to the archive, in a sentence or two."""
    archived, compared = (sum(one[n] for one in totals) for n in ("archived", "compared"))
    agree = compared - sum(len(one["differing"]) for one in totals)
    taken = f"Of {sum(one['total'] for one in totals)} runs, {archived} came from the archive."
    checked = f"{agree} of the {compared} computed runs that the archive also holds agree with it."
    return f"{taken if archived else ''} {checked if compared else ''}".strip()


class Findings:
    """Each entry has a key, so that a cell run twice replaces what it found before."""

    def __init__(self, scale: str) -> None:
        self.scale = scale
        self.items: dict[str, Record] = {}
        self.claims: dict[str, Record] = {}
        self.stand_ins: dict[str, str] = {}
        self.surprises: dict[str, str] = {}
        self.cover: dict[str, str] = {}
        self._runs: dict[str, Run] = {}
        self._compared: dict[str, str] = {}  # with the archive: how the run differs, if it does
        self._varying: dict[str, set[str]] = {}  # what any cell has said may differ in the run

    def runs(self, runs: Sequence[Run], varies: Varies, declared: Collection[str]) -> None:
        """Note stored runs, and check them against the archive's, apart from what varies."""
        for run in (run for run in runs if "function" in run.entry):
            self._runs[key(run.entry)] = run
            rows = [entry["row"] for entry in (run.entry, run.archived) if entry]
            # Where a budget stops a run depends on the machine.
            if len(rows) == 2 and all(row["outcome"] != "budget" for row in rows):
                names = varies(run.entry["case"] | rows[1]) if callable(varies) else varies
                self._varying.setdefault(key(run.entry), set()).update(names, declared)
                found = "; ".join(_differences(rows[0], rows[1], self._varying[key(run.entry)]))
                self._compared[key(run.entry)] = found and f"{called(run.entry)}: {found}"

    def check(self, name: str, holds: object, otherwise: str) -> str:
        """Note a check, and return its notice as HTML if it fails."""
        if holds:
            self.surprises.pop(name, None)
            return ""
        self.surprises[name] = inline(otherwise)
        return _SURPRISE.format(self.surprises[name])

    def claim(self, claim: Claim, expect: Any, holds: bool = True) -> str:
        """Note a claim, and return it as HTML. Evidence written for another result is left out."""
        text, answer, expected = claim.statement, claim.answer, {}
        if expect is not None:
            given = dict.fromkeys(SCALES, expect) if isinstance(expect, str) else expect
            for scale in SCALES:
                word = given.get(scale, given.get("standard") if scale == "paper" else None)
                expected[scale] = checks.choice(f"expect, at the {scale} scale,", word, ANSWERS)
        on_real_data = self.scale == "quick" or not self.stand_ins
        usual = expected.get(self.scale, answer) if on_real_data else answer
        otherwise = f"The evidence on the claim “{text}” was written for other results."
        if answer != usual:
            otherwise = f"The answer to “{text}” is {answer}; the notebook expects {usual}."
        surprise = self.check(text, holds and answer == usual, otherwise)
        self.claims[text] = {
            "claim": inline(text),
            "answer": answer,
            "evidence": "" if surprise else to_html(claim.evidence).strip(),
            "expected": expected,
        }
        return self._claim_as_html(**self.claims[text]) + surprise

    def _claim_as_html(self, claim: str, answer: str, evidence: str, expected: Record) -> str:
        """An answer that the published sizes overturn is not shown as the finding."""
        finding = f"We find: {badge(answer)}."
        if expected and expected["paper"] != expected[self.scale]:
            finding = (
                f"At the published sizes we find: {badge(expected['paper'])}. "
                f"These smaller runs alone give “{answer}”."
            )
        opening = f"<p>The work claims: <strong>{claim}</strong> {finding}</p>"
        return f'<div class="claim">{opening}\n{evidence}</div>\n'

    def as_html(self) -> str:
        parts = [STAND_IN.format(explanation) for explanation in self.stand_ins.values()]
        parts += map(_SURPRISE.format, self.surprises.values())
        for claim in self.claims.values():
            opening = "".join(claim["evidence"].partition("</p>")[:2])
            brief: Record = claim | {"evidence": opening if opening.startswith("<p>") else ""}
            parts.append(self._claim_as_html(**brief))
        items = self.items.values()
        words = Counter(item["conclusion"] for item in items)
        if tally := "; ".join(f"{badge(w)} for {words[w]}" for w in CONCLUSIONS if words[w]):
            parts.append(f"<p>What the work concludes from its tables: {tally}.</p>")
        results = {mark: sum(item["results"][mark] for item in items) for mark in MARKS}
        parts.append(f"<p>{markup.standings(results, sum(i['inputs'] for i in items))}</p>")
        parts += [note(html.escape(older)) for older in provenance(self._runs.values())[:-1]]
        return "".join(parts)

    def record(self) -> Record:
        numbers = {item: [*map(int, filter(str.isdigit, item.split("_")))] for item in self.items}
        as_published = sorted(numbers, key=lambda item: (item.startswith("figure"), numbers[item]))
        return {
            "items": [self.items[item] for item in as_published],
            "claims": list(self.claims.values()),
            "stand_ins": list(self.stand_ins.values()),
            "surprises": list(self.surprises.values()),
            "provenance": provenance(self._runs.values()),
            "runs": {
                "total": len(self._runs),
                "archived": sum(bool(run.excuse) for run in self._runs.values()),
                "compared": len(self._compared),
                "differing": list(filter(None, self._compared.values())),
            },
            "cover": self.cover,
        }


def read(folder: Path, notebook: str = "*") -> list[Record]:
    """The records in today's format. What an older one does not tell is left unknown."""
    records = []
    for path in sorted(folder.glob(f"records/{notebook}.json")):
        try:
            record = json.loads(path.read_bytes())
            if record["format"] > FORMAT:
                raise ValueError("it comes from a newer ipmlib")
            if record["format"] < 2:  # no standings, conclusions or expected answers
                record |= {"summary": "", "citation": "", "surprises": [], "provenance": []}
                record["claims"] = [claim | {"expected": {}} for claim in record["claims"]]
                for item in record["items"]:
                    item |= dict.fromkeys(STANDINGS) | {"conclusion": "", "finding": ""}
            if record["format"] < 3:  # fits and inputs are not told apart, nor runs counted
                record |= {"files": [], "runs": {"total": 0}}
                for item in record["items"]:
                    item |= dict.fromkeys(["fitted", "chance", "archived", "inputs"])
                    results = {"fitted": 0} | {standing: item[standing] for standing in STANDINGS}
                    item |= {"statement": "", "results": None if item["equal"] is None else results}
            records.append(record)
        except (ValueError, KeyError, TypeError) as error:
            print(f"Left out {path} ({error}): build that notebook again.", file=sys.stderr)
    return records
