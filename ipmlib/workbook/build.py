"""Building reports: run each notebook aside, and publish it only when it has finished."""

import base64
import json
import os
import platform
import re
import shutil
import sys
import tempfile
from collections.abc import Iterable, Mapping
from datetime import date
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd
from nbformat.v4 import new_markdown_cell

from ipmlib.problems.locations import ARCHIVE, cache_folder
from ipmlib.workbook import markup, notebooks, outputs, pages, records, store
from ipmlib.workbook.grid import Settings
from ipmlib.workbook.notebooks import NotebookFailed, Run, tags

_REPORTS = Path("reports")
_FOLDERS = {"quick": _REPORTS / "quick", "standard": _REPORTS, "paper": _REPORTS / "paper"}


def _require_writable(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        problem = f"cannot write to {folder} ({error.strerror})"
        raise ValueError(f"{problem}: give another --out") from None


def _report(run: Run, facts: dict[str, str]) -> dict[str, Any]:
    """A work's page, its record and its cover."""
    name, found, files = run.script.stem, run.findings, dict[str, Any]()
    if not found:
        raise NotebookFailed("its last cell: it does not call book.finish()")
    account = " ".join([records.agreement([found["runs"]]), *found["provenance"]]).strip()
    footer = facts | ({"Runs": account} if account else {})
    title, files[f"{name}.html"] = pages.notebook_page(run.nb, footer, home=True)
    record = {"format": records.FORMAT, "notebook": name, "title": title, "facts": facts}
    for tag in ("summary", "citation"):
        text = "\n".join(cell.source for cell in run.nb.cells if tag in tags(cell))
        record[tag] = markup.inline(re.sub(r"^#+ .*$", "", text, flags=re.MULTILINE))
    record |= found | {"files": sorted(filter(re.compile("tables/|figures/").match, run.files))}
    if cover := found["cover"]:
        files[f"records/{name}.png"] = base64.b64decode(cover.pop("png"))
    files[f"records/{name}.json"] = json.dumps(record, indent=1, ensure_ascii=False) + "\n"
    return files


def _publish(folder: Path, files: Mapping[str, str | bytes], name: str) -> None:
    """Write a notebook's files, and remove those of its last report that it no longer makes."""
    with store.lock(folder):
        earlier = [record["files"] for record in records.read(folder, name)]
        for path, content in files.items():
            store.write_atomically(folder / path, content)
        for path in set().union(*earlier) - set(files):
            if (folder / path).resolve().is_relative_to(folder.resolve()):
                (folder / path).unlink(missing_ok=True)


def _write_front_page(folder: Path) -> None:
    with store.lock(folder):
        found = records.read(folder)
        rows = [{"notebook": r["notebook"]} | item for r in found for item in r["items"]]
        summary = pd.DataFrame(rows, columns=records.SUMMARY, dtype=object)
        store.write_atomically(folder / "summary.csv", outputs.as_csv(summary))
        store.write_atomically(folder / "index.html", pages.front_page(found))


def _tell_remarks(run: Run) -> None:
    """Tell the terminal of runs by earlier code, and of results that the text does not expect."""
    for sentence in run.findings.get("provenance", [])[:-1]:
        print(f"{run.script.stem}: {sentence}")
    for sentence in run.findings.get("surprises", []):
        print(f"{run.script.stem}: {markup.without_tags(sentence)}", file=sys.stderr)


def _tell_agreement(runs: Iterable[Run]) -> None:
    totals = {run.script.stem: run.findings["runs"] for run in runs if run.findings}
    if words := records.agreement(list(totals.values())):
        print(words)
    for name, total in totals.items():
        for difference in total["differing"]:
            print(f"  {name} differs in {difference}")


def build_reports(
    scripts: list[Path], scale: str, given: dict[str, str], out: Path | None, settings: Settings
) -> bool:
    """Build each notebook's report, and return whether all succeeded.

    A user's own problem, or a build on stand-ins, never replaces the real reports.
    """
    own = any(name.startswith("own_") for name in given)
    if len(scripts) > 1 and own:
        raise ValueError("name the one notebook that should solve your problem")
    files = {n: given[n].strip() for n in ("own_file", "own_matrix", "own_image") if n in given}
    if files and not any(files.values()):
        raise ValueError(f"{min(files)} is empty: give a file's name, or leave the parameter out")
    parameters = notebooks.typed_parameters(scripts, given)
    folder, page = out or _FOLDERS[scale], None
    _require_writable(out or (folder if folder.exists() else _REPORTS))
    if scale == "paper":
        settings = settings._replace(new_cases=str(folder.resolve() / "cases"))
    programs = {"Python": platform.python_version(), "ipmlib": metadata.version("ipmlib")}
    made = {"Built": str(date.today()), "Commit": store.commit(), "Processor": store.processor()}
    made["Versions"] = ", ".join(map(" ".join, (programs | store.versions()).items()))

    def publish(run: Run) -> None:
        nonlocal folder, page
        name = run.script.stem
        changed = ", ".join(f"{key} = {value}" for key, value in parameters[run.script].items())
        facts = {"Scale": scale, "Parameters": changed or "the defaults", **made}  # to repeat it by
        if own:
            folder = out or _REPORTS / "own"
            page = (folder / "own" if (folder / "records").exists() else folder) / f"{name}.html"
            _, text = pages.notebook_page(run.nb, facts, home=False)
            _publish(page.parent, run.files | {page.name: text}, name)
        else:
            report = _report(run, facts)
            if run.findings["stand_ins"] and out is None and folder != _REPORTS / "offline":
                folder = _REPORTS / "offline"
                print(f"Third-party data is missing, so this build on stand-ins writes {folder}/.")
            _publish(folder, run.files | report, name)
            _tell_remarks(run)
            _write_front_page(folder)
            page = folder / "index.html"
        print(f"{name}: built in {run.seconds:.0f} s", flush=True)

    runs = []
    for script, values in parameters.items():
        notebook = notebooks.read(script)
        if own:  # which needs only a few cells, under the names of its files
            paths = [Path(text) for text in values.values() if isinstance(text, str)]
            title = " and ".join(markup.plain(path.name) for path in paths if os.path.isfile(path))
            cells = [cell for cell in notebook.cells if tags(cell) & {"setup", "parameters", "own"}]
            notebook.cells = [new_markdown_cell(f"# {title or 'Your problem'}"), *cells]
        runs.append(Run(script, notebook, {"scale": scale} | values))
    # At the paper scale, each case may need most of the memory.
    succeeded = notebooks.run_all(runs, settings._replace(on_page=True), publish, scale != "paper")
    _tell_agreement(runs)
    if page is not None:
        print(f"Open {page.resolve()}")
    return succeeded


def reproduce(scripts: list[Path], settings: Settings) -> bool:
    """Make every run again, replace the archive by them, and build the pages.

    The runs wait in the cache until all are done, so an interrupted call loses nothing.
    """
    _require_writable(ARCHIVE)
    if store.commit().endswith(store.LOCAL_CHANGES):
        print("This tree has local changes, and the archive will say so.", file=sys.stderr)
    settings = settings._replace(new_cases=str(cache_folder() / "reproduce"))
    studies: dict[str, dict[str, store.Entry]] = {}

    def collect(run: Run) -> None:
        for path in (path for path in run.files if path.startswith("cases/")):
            entries = filter(None, map(store.parse, run.files[path].splitlines()))
            studies.setdefault(Path(path).name, {}).update({store.key(e): e for e in entries})
        print(f"{run.script.stem}: run in {run.seconds:.0f} s", flush=True)

    runs = [Run(script, notebooks.read(script), {"scale": "standard"}) for script in scripts]
    if not notebooks.run_all(runs, settings._replace(reproduce=True), collect, side_by_side=True):
        return False
    _tell_agreement(runs)
    for name, entries in studies.items():
        lines = (store.line(entries[key]) + b"\n" for key in sorted(entries))
        store.write_atomically(ARCHIVE / name, b"".join(lines))
    timed = [(e.get("seconds", 0), records.called(e)) for s in studies.values() for e in s.values()]
    minutes = sum(seconds for seconds, _ in timed) / 60
    print(f"The archive's {len(timed)} runs took {minutes:.0f} processor minutes. The longest:")
    for seconds, name in sorted(timed, reverse=True)[:10]:
        print(f"{seconds:8.0f} s  {name}")
    print("Now the pages.", flush=True)
    if succeeded := build_reports(scripts, "standard", {}, None, settings):
        shutil.rmtree(settings.new_cases, ignore_errors=True)
    return succeeded


def refresh_pairs(scripts: list[Path], source: str | None) -> bool:
    """Run each notebook at the quick scale, and write both halves of its pair."""
    for script in scripts if source is None else ():
        stored = script.with_suffix(".ipynb")
        newer = stored.exists() and stored.stat().st_mtime > script.stat().st_mtime
        if newer and notebooks.first_difference(script):
            raise ValueError(f"{stored.name} has edits of its own: say --from py or --from ipynb")

    def write(run: Run) -> None:
        _tell_remarks(run)
        run.write_pair()
        print(f"{run.script.stem}: refreshed", flush=True)

    runs = [Run(s, notebooks.read(s.with_suffix(f".{source or 'py'}")), {}) for s in scripts]
    return notebooks.run_all(runs, Settings(), write, side_by_side=False)
