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
from typing import Any

import jupytext
import nbformat
from joblib import cpu_count
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, DeadKernelError
from nbformat import NotebookNode
from papermill.iorw import load_notebook_node
from papermill.parameterize import parameterize_notebook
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


class NotebookFailed(Exception):
    """A cell raised, or the kernel died. The message is short, and names the cell."""


class Run(NotebookClient):
    """A notebook, ``nb``; and once it has run, its files and any findings of its book."""

    def __init__(self, script: Path, notebook: NotebookNode, parameters: dict[str, Any]) -> None:
        notebook.metadata.kernelspec = dict(_KERNEL)
        self.script, self.findings = script, dict[str, Any]()
        notebook = load_notebook_node(notebook)
        super().__init__(
            parameterize_notebook(notebook, parameters) if parameters else notebook,
            startup_timeout=180,
            raise_on_iopub_timeout=True,
            shutdown_kernel="immediate",
            extra_arguments=["--log-level=CRITICAL", "--HistoryManager.enabled=False"],
        )

    def complete(self, settings: Settings) -> None:
        """It runs in the user's directory, so that relative paths mean theirs, but writes aside."""
        started = time.monotonic()
        self._bar = tqdm(total=len(self.nb.cells), desc=self.script.stem, disable=None, leave=False)
        with self._bar, tempfile.TemporaryDirectory(dir=settings.running) as stage:
            env = os.environ | {VARIABLE: json.dumps(settings._replace(results=stage)._asdict())}
            with suppress(RuntimeError), self.setup_kernel(env=env, cleanup_kc=False):
                pass  # it dies if another socket takes its port first, and is then started again
            with self.setup_kernel(env=env):
                for index, cell in enumerate(self.nb.cells):
                    try:
                        self.execute_cell(cell, index)
                    except CellExecutionError as error:
                        raise self._failure(index, f"{error.ename}: {error.evalue}") from None
                    except DeadKernelError:
                        cause = "the kernel died, perhaps for lack of memory"
                        raise self._failure(index, cause) from None
                    self._bar.update()
            written = [path for path in Path(stage).rglob("[!.]*") if path.is_file()]
            self.files = {path.relative_to(stage).as_posix(): path.read_bytes() for path in written}
        self.findings = json.loads(self.files.pop(f"{self.script.stem}.json", "{}"))
        self.seconds = time.monotonic() - started

    def write_pair(self) -> None:
        """Write both halves, without timestamps or random names."""
        self.nb.metadata = nbformat.from_dict({"jupytext": _PAIRING, "kernelspec": _KERNEL})
        for number, cell in enumerate(self.nb.cells, 1):
            cell.id = f"cell-{number}"
            # papermill gives every cell a list of tags, and a pair opens only if its halves agree.
            cell.metadata = nbformat.from_dict({"tags": cell.metadata.tags})
            if "solution" in tags(cell):
                cell.metadata.jupyter = {"source_hidden": True, "outputs_hidden": True}
            elif is_prose(cell):
                cell.metadata.jupyter = {"source_hidden": True}
        write_atomically(self.script, jupytext.writes(self.nb, "py:percent"))
        write_atomically(self.script.with_suffix(".ipynb"), nbformat.writes(self.nb) + "\n")

    def process_message(self, msg: Any, cell: Any, cell_index: int) -> Any:
        """Pass a grid's progress on to the terminal's bar."""
        if (progress := msg["content"].get("metadata", {}).get("progress")) is not None:
            self._bar.set_postfix_str(progress)
        return super().process_message(msg, cell, cell_index)

    def _failure(self, index: int, cause: str) -> NotebookFailed:
        cells = [c for c in self.nb.cells[: index + 1] if "injected-parameters" not in tags(c)]
        prose = "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
        headings = re.findall(r"^#+ (.*)$", prose, re.MULTILINE)
        section = f', under "{headings[-1]}"' if headings else ""
        number = sum(cell.cell_type == "code" for cell in cells)
        first_line = self.nb.cells[index].source.partition("\n")[0][:70]
        return NotebookFailed(f"cell [{number}]{section} ({first_line}): {cause}")


# A cell that a signal abandoned complains of its kernel, which we then killed.
logging.getLogger("asyncio").addFilter(
    lambda record: not (record.exc_info and isinstance(record.exc_info[1], DeadKernelError))
)


def run_all(runs: Sequence[Run], settings: Settings, use: Callable, side_by_side: bool) -> bool:
    """Run notebooks, and ``use`` each in order. Did all of them succeed?"""
    os.environ["JUPYTER_PREFER_ENV_PATH"] = "1"  # lest a user's own python3 kernel replace ours
    # Side by side, no core idles while a notebook compiles or draws.
    at_once = len(runs) if side_by_side and not settings.jobs and cpu_count() > 1 else 1
    failures = 0
    with tempfile.TemporaryDirectory() as running, ThreadPoolExecutor(at_once) as threads:
        futures = [threads.submit(run.complete, settings._replace(running=running)) for run in runs]
        try:
            for run, future in zip(runs, futures, strict=True):
                while not future.done():  # on Windows, an endless wait would ignore Ctrl-C
                    wait([future], timeout=0.5)
                with tqdm.external_write_mode():  # what is printed goes between the bars
                    if sys.stderr.isatty():  # a lower bar that ends leaves the cursor at the margin
                        print(end="\r", file=sys.stderr, flush=True)
                    try:
                        future.result()
                        use(run)
                    except NotebookFailed as failure:
                        failures += 1
                        print(f"{run.script.stem} failed in {failure}", file=sys.stderr)
                        print("  Its last good outputs, if any, are untouched.", file=sys.stderr)
        finally:  # the kernels still at work are killed, and their workers follow them
            started = [future for future in futures if not future.cancel()]
            while wait(started, timeout=0.1).not_done:
                for run in runs:
                    with suppress(AttributeError):  # it has not started yet, or has ended
                        run.km.provisioner.process.kill()  # type: ignore[union-attr]
    return not failures
