"""The notebooks as files: finding them, checking their parameters, running them, writing pairs."""

import ast
import json
import logging
import math
import os
import re
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import jupytext
import nbformat
import papermill
from joblib import cpu_count
from nbclient.exceptions import DeadKernelError
from nbformat import NotebookNode
from papermill.clientwrap import PapermillNotebookClient
from papermill.engines import Engine, papermill_engines
from tqdm.auto import tqdm

from ipmlib.problems.locations import NOTEBOOKS
from ipmlib.workbook.grid import VARIABLE, Settings
from ipmlib.workbook.store import write_atomically

_KERNEL = {"display_name": "Python 3 (ipykernel)", "language": "python", "name": "python3"}
_MAGICS = {"custom_cell_magics": "say,claim"}
_PAIRING = {"formats": "ipynb,py:percent", "cell_metadata_filter": "tags,-all", **_MAGICS}
_FLAGS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def find(wanted: Sequence[str] = ()) -> list[Path]:
    """The scripts named in full or by a unique part; all of them when none is named."""
    scripts = sorted(NOTEBOOKS.glob("[0-9][0-9]_*.py"))
    chosen = set()
    for name in wanted:
        matches = [script for script in scripts if Path(name).stem in script.stem]
        if len(matches) != 1:
            problem = "matches several notebooks" if matches else "matches no notebook"
            names = ", ".join(script.stem for script in matches or scripts)
            raise ValueError(f"{name!r} {problem}; choose from {names}")
        chosen.add(matches[0])
    return sorted(chosen) or scripts


def read(path: Path) -> NotebookNode:
    return jupytext.read(path, fmt=dict(_MAGICS))


def is_prose(cell: NotebookNode) -> bool:
    return cell.source.startswith(("%%say", "%%claim"))


def tags(cell: NotebookNode) -> set[str]:
    return set(cell.metadata.get("tags", ()))


def _convert(text: str, kind: str) -> Any:
    if kind.startswith("list["):
        parts = text.strip().removeprefix("[").removesuffix("]").split(",")
        return [_convert(part.strip().strip("'\""), kind[5:-1]) for part in parts]
    if kind == "bool":
        return _FLAGS[text.lower()]
    value = {"str": str, "int": int, "float": float}[kind](text)
    if kind == "float" and math.isnan(value):
        raise ValueError
    return value


def typed_parameters(
    scripts: Sequence[Path], given: Mapping[str, str]
) -> dict[Path, dict[str, Any]]:
    """Each notebook's share of the given parameters. papermill itself would only warn."""
    declared = {}
    for script in scripts:
        source = "\n".join(cell.source for cell in read(script).cells if "parameters" in tags(cell))
        nodes = [node for node in ast.parse(source).body if isinstance(node, ast.AnnAssign)]
        declared[script] = {ast.unparse(n.target): ast.unparse(n.annotation) for n in nodes}
        declared[script].pop("scale", None)  # it has a flag of its own
    listing = "".join(
        f"\n  {script.stem}: {', '.join(f'{name} ({kind})' for name, kind in kinds.items())}"
        for script, kinds in declared.items()
    )
    values: dict[Path, dict[str, Any]] = {script: {} for script in scripts}
    for name, text in given.items():
        takers = [script for script in scripts if name in declared[script]]
        if not takers:
            hint = " (use --scale)" if name == "scale" else ""
            raise ValueError(f"unknown parameter {name!r}{hint}. The valid ones are:{listing}")
        for script in takers:
            kind = declared[script][name]
            try:
                values[script][name] = _convert(text, kind)
            except (ValueError, KeyError):
                problem = f"parameter {name} must be of type {kind}, not {text!r}"
                raise ValueError(f"{problem}. The valid parameters are:{listing}") from None
    return values


def first_difference(script: Path) -> int | None:
    """The number of the first cell in which a pair's halves differ, whichever is newer."""
    halves = [
        [(cell.cell_type, cell.source, tags(cell)) for cell in read(path).cells] + [None]
        for path in (script, script.with_suffix(".ipynb"))
    ]
    return next((n for n, (a, b) in enumerate(zip(*halves, strict=False), 1) if a != b), None)


def write_pair(script: Path, executed: NotebookNode) -> None:
    """Write both halves from an executed notebook, without timestamps or random names."""
    executed.metadata = nbformat.from_dict({"jupytext": _PAIRING, "kernelspec": _KERNEL})
    for number, cell in enumerate(executed.cells, 1):
        cell.id = f"cell-{number}"
        # papermill gives every cell a list of tags, and a pair opens only while its halves agree.
        cell.metadata = nbformat.from_dict({"tags": cell.metadata.tags})
        if "solution" in tags(cell):
            cell.metadata.jupyter = {"source_hidden": True, "outputs_hidden": True}
        elif is_prose(cell):
            cell.metadata.jupyter = {"source_hidden": True}
    write_atomically(script, jupytext.writes(executed, "py:percent"))
    write_atomically(script.with_suffix(".ipynb"), nbformat.writes(executed) + "\n")


class NotebookFailed(Exception):
    """A cell raised, or the kernel died. The message is short, and names the cell."""


class _Client(PapermillNotebookClient):
    def process_message(self, msg: Any, cell: Any, cell_index: int) -> Any:
        """Pass a grid's progress on to the terminal's bar."""
        progress = msg["content"].get("metadata", {}).get("progress")
        if progress is not None and self.nb_man.pbar is not None:
            self.nb_man.pbar.set_postfix_str(progress)
        return super().process_message(msg, cell, cell_index)


_RUNNING: set[_Client] = set()


class _Engine(Engine):
    @classmethod
    def execute_managed_notebook(cls, nb_man: Any, kernel_name: str, **options: Any) -> None:
        client = _Client(
            nb_man,
            kernel_name=kernel_name,
            timeout=None,
            startup_timeout=180,
            shutdown_kernel="immediate",
            extra_arguments=["--log-level=CRITICAL", "--HistoryManager.enabled=False"],
        )
        _RUNNING.add(client)
        try:
            client.execute(env=os.environ | options["variables"])
        except DeadKernelError:
            states = [cell.metadata.papermill.get("status") for cell in nb_man.nb.cells]
            place = _place(nb_man.nb, max(0, states.count("completed") - 1))
            raise NotebookFailed(f"{place}: the kernel died, perhaps for lack of memory") from None
        finally:
            _RUNNING.remove(client)


def _is_news(record: logging.LogRecord) -> bool:
    """False for the complaint of a cell that a signal abandoned, whose kernel we then killed."""
    return not (record.exc_info and isinstance(record.exc_info[1], DeadKernelError))


papermill_engines.register("ipmlib", _Engine)
logging.getLogger("papermill").setLevel(logging.ERROR)
logging.getLogger("asyncio").addFilter(_is_news)


def _place(notebook: NotebookNode, index: int) -> str:
    cells = [c for c in notebook.cells[: index + 1] if "injected-parameters" not in tags(c)]
    prose = "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    section = "".join(f', under "{h}"' for h in re.findall(r"^#+ (.*)$", prose, re.MULTILINE)[-1:])
    first_line = notebook.cells[index].source.partition("\n")[0][:70]
    return f"cell [{sum(cell.cell_type == 'code' for cell in cells)}]{section} ({first_line})"


class Run(NamedTuple):
    """An executed notebook, the files that it wrote, and its findings, if it finished its book."""

    script: Path
    notebook: NotebookNode
    files: dict[str, Any]
    findings: dict[str, Any]
    seconds: float


def _execute(
    script: Path, notebook: NotebookNode, parameters: dict[str, Any], settings: Settings
) -> Run:
    """It runs in the user's directory, so that relative paths mean theirs, but writes aside."""
    notebook.metadata.kernelspec, started = dict(_KERNEL), time.monotonic()
    with tempfile.TemporaryDirectory(dir=settings.running) as stage:
        try:
            executed = papermill.execute_notebook(
                notebook,
                None,
                parameters,
                engine_name="ipmlib",
                progress_bar={"desc": script.stem, "disable": None, "leave": False},
                variables={VARIABLE: json.dumps(settings._replace(results=stage)._asdict())},
            )
        except papermill.PapermillExecutionError as error:
            same = [n for n, cell in enumerate(notebook.cells) if cell.source == error.source]
            place = _place(notebook, same[0]) if same else f"cell [{error.exec_count}]"
            raise NotebookFailed(f"{place}: {error.ename}: {error.evalue}") from None
        written = [path for path in Path(stage).rglob("[!.]*") if path.is_file()]
        files = {path.relative_to(stage).as_posix(): path.read_bytes() for path in written}
    findings = json.loads(files.pop(f"{script.stem}.json", "{}"))
    return Run(script, executed, files, findings, time.monotonic() - started)


def run_all(
    work: Mapping[Path, tuple[NotebookNode, dict[str, Any]]],
    settings: Settings,
    use: Callable[[Run], object],
    side_by_side: bool,
) -> bool:
    """Run notebooks with their parameters, and ``use`` each in order. Did all of them succeed?"""
    # Side by side, no core idles while a notebook compiles or draws.
    at_once = len(work) if side_by_side and not settings.jobs and cpu_count() > 1 else 1
    failures = 0
    with tempfile.TemporaryDirectory() as running, ThreadPoolExecutor(at_once) as threads:
        shared = settings._replace(running=running)
        runs = {script: threads.submit(_execute, script, *work[script], shared) for script in work}
        try:
            for script, future in runs.items():
                while not future.done():  # on Windows, an endless wait would ignore Ctrl-C
                    wait([future], timeout=0.5)
                with tqdm.external_write_mode():  # what is printed goes between the bars
                    if sys.stderr.isatty():  # a lower bar that ends leaves the cursor at the margin
                        print(end="\r", file=sys.stderr, flush=True)
                    try:
                        use(future.result())
                    except NotebookFailed as failure:
                        failures += 1
                        print(f"{script.stem} failed in {failure}", file=sys.stderr)
                        print("  Its last good outputs, if any, are untouched.", file=sys.stderr)
        finally:  # the kernels still at work are killed, and their workers follow them
            started = [future for future in runs.values() if not future.cancel()]
            while wait(started, timeout=0.1).not_done:
                for client in list(_RUNNING):
                    with suppress(AttributeError):  # it has not started yet, or has just ended
                        client.km.provisioner.process.kill()
    return not failures
