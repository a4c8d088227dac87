"""Running notebooks through papermill."""

import logging
import os
import re
import sys
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Any, TypeVar

import papermill
from nbclient.exceptions import DeadKernelError
from nbformat import NotebookNode
from papermill.clientwrap import PapermillNotebookClient
from papermill.engines import Engine, papermill_engines
from tqdm.auto import tqdm

from ipmlib.workbook.notebooks import KERNEL, tags
from ipmlib.workbook.settings import Settings, environment

_Result = TypeVar("_Result")


class NotebookFailed(Exception):
    """A cell raised, or the kernel died. The message is short, and names the cell."""


class _Client(PapermillNotebookClient):
    def process_message(self, msg: Any, cell: Any, cell_index: int) -> Any:
        """Pass a grid's progress on to the terminal's bar."""
        progress = msg["content"].get("metadata", {}).get("progress")
        if progress is not None and self.nb_man.pbar is not None:
            self.nb_man.pbar.set_postfix_str(progress)
        return super().process_message(msg, cell, cell_index)

    def kill(self) -> None:
        """End the kernel from another thread. Its workers follow it."""
        with suppress(AttributeError):  # it has not started yet, or has just ended
            self.km.provisioner.process.kill()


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
    prose = "\n".join(
        cell.source for cell in notebook.cells[:index] if cell.cell_type == "markdown"
    )
    section = "".join(f', under "{h}"' for h in re.findall(r"^#+ (.*)$", prose, re.MULTILINE)[-1:])
    first_line = notebook.cells[index].source.partition("\n")[0][:70]
    written = [
        cell for cell in notebook.cells[: index + 1] if "injected-parameters" not in tags(cell)
    ]
    code_cells = sum(cell.cell_type == "code" for cell in written)
    return f"cell [{code_cells}]{section} ({first_line})"


def execute(
    name: str, notebook: NotebookNode, parameters: dict[str, Any], settings: Settings
) -> NotebookNode:
    """The executed notebook. It runs in the user's directory, so relative paths mean theirs."""
    notebook.metadata.kernelspec = dict(KERNEL)
    try:
        return papermill.execute_notebook(
            notebook,
            None,
            parameters,
            engine_name="ipmlib",
            progress_bar={"desc": name, "disable": None, "leave": False},
            variables=settings.variables(),
        )
    except papermill.PapermillExecutionError as error:
        sources = [cell.source for cell in notebook.cells]
        same = [index for index, source in enumerate(sources) if source == error.source]
        place = _place(notebook, same[0]) if same else f"cell [{error.exec_count}]"
        raise NotebookFailed(f"{place}: {error.ename}: {error.evalue}") from None


def own_kernel() -> AbstractContextManager[None]:
    """Execute within this, lest a user's own kernel named python3 replace this environment's."""
    return environment(JUPYTER_PREFER_ENV_PATH="1")


def in_order(
    run: Callable[[Path], _Result], scripts: Iterable[Path], at_once: int
) -> Generator[Future[_Result], None, None]:
    """The finished runs of scripts, some at once. Closing this kills the kernels still at work."""
    with own_kernel(), ThreadPoolExecutor(at_once) as threads:
        runs = [threads.submit(run, script) for script in scripts]
        try:
            for future in runs:
                while not future.done():  # on Windows, an endless wait would ignore Ctrl-C
                    wait([future], timeout=0.5)
                with tqdm.external_write_mode():  # the caller may print between the bars
                    if sys.stderr.isatty():  # a lower bar that ends leaves the cursor at the margin
                        print(end="\r", file=sys.stderr, flush=True)
                    yield future
        finally:
            started = [future for future in runs if not future.cancel()]
            while wait(started, timeout=0.1).not_done:
                for client in list(_RUNNING):
                    client.kill()
