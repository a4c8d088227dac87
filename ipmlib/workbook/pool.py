"""Sharing cases among worker processes, here or on a Dask cluster."""

import io
import marshal
import os
import sys
import warnings
from bisect import bisect
from collections.abc import Generator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import suppress
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import cloudpickle
from joblib.externals.loky import ProcessPoolExecutor

from ipmlib.workbook import store, worker
from ipmlib.workbook.worker import StaleCode, Task, readers_module

_Results = Generator[tuple[int, store.Entry], None, None]
# Threads that fight over cores would spoil the timings.
_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")}
_KILLED = {"outcome": "failed: its worker was killed, perhaps for lack of memory"}
# Workers wait here for the next grid, each with the surroundings that it inherited.
_IDLE: dict[int, tuple[str, ProcessPoolExecutor]] = {}
# loky replaces a worker whose memory has grown, between cases, and nothing is lost.
warnings.filterwarnings("ignore", "A worker stopped while some jobs", module="joblib")


class _Pickler(cloudpickle.Pickler):
    """Notes the source of the modules that it only names.

    Code keeps its file and lines for tracebacks, but not ``for_hash``: a cell's vary by session.
    """

    def __init__(self, given: dict[str, Any], for_hash: bool) -> None:
        self.buffer, self.for_hash, self.files = io.BytesIO(), for_hash, set[Path]()
        super().__init__(self.buffer)
        self.dump(given)

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType):
            if not self.for_hash:
                return marshal.loads, (marshal.dumps(value),)
            names = value.co_names, value.co_varnames, value.co_freevars
            return tuple, ((value.co_code, value.co_exceptiontable, value.co_consts, *names),)
        name = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "")
        module = sys.modules.get(str(name))
        if self.for_hash and module and (str(name).startswith("ipmlib") or readers_module(module)):
            file = vars(module).get("__file__")
            self.files |= store.files_behind(name, Path(file).resolve()) if file else set()
        return super().reducer_override(value)


def packed(given: dict[str, Any]) -> tuple[bytes, str]:
    """Arguments that JSON cannot hold, for a worker, and a hash of them and of all their source."""
    sent, hashed = _Pickler(given, for_hash=False), _Pickler(given, for_hash=True)
    code = store.fingerprint(hashed.files).encode()
    return sent.buffer.getvalue(), store.digest(hashed.buffer.getvalue() + code)


def locally(tasks: Mapping[int, Task], jobs: int) -> _Results:
    """Results as they come. A worker that died, or that holds old code, is replaced once.

    Neighbouring cases often share their input, so each worker goes through a stretch of its own.
    """
    waiting, guest = sorted(tasks), tasks[min(tasks)].guest
    variables = {name: text for name, text in os.environ.items() if name.startswith("IPMLIB_")}
    # A reader's code may patch anything, so it shares no worker with other code.
    surroundings = repr((os.getcwd(), sys.path, variables, store.versions(), guest))
    running: dict[Future, tuple[int, int, Any]] = {}
    retried: set[int] = set()

    def start(index: int, lane: int) -> None:
        """Each worker is a pool of one, so that its death costs no other case."""
        inherited, process = _IDLE.pop(lane, ("", None))
        if process is not None:
            with suppress(BrokenExecutor):
                if inherited == surroundings:
                    running[process.submit(worker.run_case, tasks[index])] = index, lane, process
                    return
            process.shutdown(kill_workers=True)
        process = ProcessPoolExecutor(
            1, timeout=300, initializer=worker.start, initargs=(os.getpid(),), env=_ONE_THREAD
        )
        running[process.submit(worker.run_case, tasks[index])] = index, lane, process

    try:
        lanes = min(jobs, len(tasks))
        for lane in reversed(range(lanes)):
            start(waiting.pop(lane * len(tasks) // lanes), lane)
        while running:
            future = wait(running, return_when=FIRST_COMPLETED).done.pop()
            index, lane, process = running.pop(future)
            if (error := future.exception()) is None:
                _IDLE[lane], outcome = (surroundings, process), future.result()
            else:
                process.shutdown(kill_workers=True)
                if index not in retried:
                    retried.add(index)
                    start(index, lane)
                    continue
                if isinstance(error, StaleCode):
                    raise StaleCode("the source was edited while these cases ran: run them again")
                died = isinstance(error, BrokenExecutor)
                outcome = {"row": _KILLED, "traceback": []} if died else worker.failure(error)
            yield index, outcome
            if waiting:
                start(waiting.pop(bisect(waiting, index) % len(waiting)), lane)
    finally:
        for *_, process in running.values():
            process.shutdown(kill_workers=True)


def on_cluster(tasks: Mapping[int, Task], scheduler: str) -> _Results:
    """Results as they come. Dask gives a lost worker's cases to the others."""
    from distributed import Client, as_completed

    with Client(scheduler) as client:
        futures = {
            client.submit(worker.run_case, task, own=False, pure=False): index
            for index, task in tasks.items()
        }
        for future in as_completed(futures):
            try:
                outcome = future.result()
            except Exception as error:
                outcome = worker.failure(error)
            yield futures[future], outcome
