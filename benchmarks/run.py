"""Time each default beside its peers, and write timings.csv and docs/performance.md.

``python benchmarks/run.py FAMILY ...`` prints those families' summary instead; ``start-up``
counts as one.
"""

import importlib
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from importlib import metadata
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import cutest
import numpy as np
import pandas as pd
from harness import OURS, Job, best_time, peak_bytes, table
from threadpoolctl import threadpool_limits

from ipmlib.workbook.store import processor, write_atomically

FAMILIES = ("regression", "linear", "restoration", "tikhonov")
PEERS = (
    "numpy",
    "scipy",
    "highspy",
    "cvxpy",
    "clarabel",
    "piqp",
    "statsmodels",
    "pylops",
    "casadi",
    "optiprofiler",
)
FIRST_CALLS = {
    "pnorm_polyfit": "ipmlib.pnorm_polyfit(t, np.sin(9 * t), 2, 1.5)",
    "solve_lp": "ipmlib.solve_lp(ipmlib.read_mps('data/examples/production.mps'))",
    "inexact_restoration": "ipmlib.inexact_restoration(lambda x: x @ x, t[:3], "
    "constraints={'type': 'eq', 'fun': lambda x: x.sum() - 1})",
    "tikhonov_l1": "ipmlib.tikhonov_l1(*ipmlib.inverse_problem('shaw', 100)[:2])",
}
RELEASE = "6c80e31"  # whose start-up is the yardstick
FASTEST = "the faster peer on each job"
ROOT = Path(__file__).parents[1]
INTRODUCTION = """# Performance

`make bench` writes this page. Machine: {machine}. Versions: {versions}.

Every solver runs in one process on one thread, warm, and its best of up to seven runs counts (a
run of over six seconds is timed once). Reading files is excluded. One independent check per job
judges every answer at the same accuracy; ✗ marks an answer that failed it. A ratio is our time
over the peer's, as a geometric mean over the jobs that the peer solved, so below 1 we are faster.
Peak memory is what Python and numpy allocate during our call, which leaves out memory held inside
CHOLMOD and HiGHS. `benchmarks/` has the jobs and their checks, and
[every timing](../benchmarks/timings.csv).

## Choosing a solver

- **Regression:** ours suits any p or quantile, on many points and few columns. For thousands of
  quantile fits to a few hundred rows, quantreg's simplex method is faster.
- **Linear programs:** ours suits sparse or tall models. For a vertex, warm starts, integers or
  many small models, use HiGHS.
- **Nonlinear programs:** ours suits costly functions, awkward units and large sparse constraints.
  On many tiny, cheap problems SLSQP is several times as fast.
- **Tikhonov:** ours suits any matrix of low rank or with a factor that fits. For a large picture,
  raise `tol` to between 1e-3 and 1e-2: the default's last digits cost most of the time.
"""


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1000 * seconds:.3g} ms"


def factor(ratio: float) -> str:
    return f"{ratio:.2g}" if ratio < 10 else f"{ratio:.0f}"


def measure(job: Job) -> Iterator[dict[str, Any]]:
    """A row for each solver and yardstick."""
    for name, call in {**job.solvers, **job.yardsticks}.items():
        seconds, answer = best_time(call)
        passed = name in job.yardsticks or bool(job.check(answer))
        print(job.group, job.name, name, duration(seconds), "" if passed else "✗", file=sys.stderr)
        row = {"group": job.group, "job": job.name, "solver": name, "seconds": seconds}
        row |= {"passed": passed, "yardstick": name in job.yardsticks, "size": job.size}
        yield row | {"peak_bytes": peak_bytes(call) if name == OURS else None}


def timings(family: str) -> pd.DataFrame:
    rows: list[dict[str, Any]] = []
    for job in importlib.import_module(family).jobs():
        with threadpool_limits(1):
            rows.extend(measure(job))
    return pd.DataFrame(rows)


def compared(runs: pd.DataFrame) -> Iterator[list[str]]:
    """A group's lines of the summary, one for each peer."""
    ours = runs[runs.solver == OURS].set_index("job")
    others = runs[(runs.solver != OURS) & runs.passed].set_index("job")
    theirs = dict(list(others.groupby("solver", sort=False).seconds))
    if (rivals := others[~others.yardstick]).solver.nunique() > 1:
        theirs[FASTEST] = rivals.groupby("job").seconds.min()
    for peer, seconds in theirs.items():
        times = ours.seconds[seconds.index]
        ratios, failures = times / seconds, (~ours.passed[seconds.index]).sum()
        yield [
            str(peer),
            " to ".join(dict.fromkeys(map(duration, (times.min(), times.max())))),
            factor(geometric_mean(ratios)),
            f"{factor(ratios.max())}: {ratios.idxmax()}" if len(ratios) > 1 else "",
            f"{(ratios > 1).sum()} of {len(ratios)}" + (f"; {failures} ✗" if failures else ""),
        ]


def summary(runs: pd.DataFrame) -> str:
    rows = [
        ["" if position else str(group), *line]
        for group, some in runs.groupby("group", sort=False)
        for position, line in enumerate(compared(some))
    ]
    head = ["Jobs", "Peer", "Our time", "Ratio", "Our worst job", "We are slower on"]
    return f"## Summary\n\n{table(head, rows)}"


def growth(runs: pd.DataFrame) -> str:
    rows = []
    for group, some in runs[(runs.solver == OURS) & runs["size"].notna()].groupby(
        "group", sort=False
    ):
        nanoseconds, floats = 1e9 * some.seconds / some["size"], some.peak_bytes / 8 / some["size"]
        rows.append(
            [
                str(group),
                f"{some['size'].iloc[0]:,.0f} to {some['size'].iloc[-1]:,.0f}"
                + ("" if some.passed.all() else " ✗"),
                f"{duration(some.seconds.iloc[0])} to {duration(some.seconds.iloc[-1])}",
                f"{nanoseconds.iloc[0]:,.0f} to {nanoseconds.iloc[-1]:,.0f}",
                f"{floats.iloc[0]:.1f} to {floats.iloc[-1]:.1f}",
            ]
        )
    head = ["Jobs", "Units", "Our time", "Nanoseconds a unit", "Peak floats a unit"]
    return f"## Growth\n\nThe unit is a point, a variable or an entry of A.\n\n{table(head, rows)}"


def seconds_of(code: str, tree: Path = ROOT, **environment: str) -> float:
    """The time of a whole process, which imports ipmlib from the given tree."""
    started = time.perf_counter()
    subprocess.run([sys.executable, "-c", code], check=True, cwd=tree, env=os.environ | environment)
    return time.perf_counter() - started


def first_and_later(call: str, tree: Path) -> tuple[float, float]:
    code = f"import ipmlib, numpy as np; t = np.linspace(0, 1, 50); {call}"
    trials = []
    for _ in range(2):
        with tempfile.TemporaryDirectory() as kernels:
            trials.append([seconds_of(code, tree, NUMBA_CACHE_DIR=kernels) for _ in range(2)])
    first, later = np.min(trials, axis=0)
    return first, later


def start_up() -> str:
    ours, theirs = (
        min(seconds_of(f"import {m}") for _ in range(5)) for m in ("ipmlib", "scipy.optimize")
    )
    rows = []
    with tempfile.TemporaryDirectory() as release:
        command = [
            "git",
            "archive",
            "-o",
            f"{release}/tree.tar",
            RELEASE,
            "ipmlib",
            "data/examples",
        ]
        # A copy without git's history has nothing to compare with.
        if found := subprocess.run(command, cwd=ROOT, check=False).returncode == 0:
            shutil.unpack_archive(f"{release}/tree.tar", release)
        for name, call in FIRST_CALLS.items():
            first, later = first_and_later(call, ROOT)
            before = first_and_later(call, Path(release))[0] if found else np.nan
            rows.append([f"`{name}`", duration(first), factor(first / before), duration(later)])
    return (
        f"## Start-up\n\n`import ipmlib` takes {factor(ours / theirs)} of the time of `import "
        "scipy.optimize`, since a family loads when\nit is first used. Its kernels are compiled "
        "once, and then cached on disk. These are whole processes\nthat solve one tiny problem.\n\n"
    ) + table(["Call", "First ever", f"Over the same at {RELEASE}", "Later"], rows)


def write(runs: pd.DataFrame) -> None:
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in PEERS)
    wide = "X86_V4" in np.show_config("dicts")["SIMD Extensions"].get("found", [])
    machine = f"{processor()}, {'with' if wide else 'without'} AVX-512"
    sections = [
        INTRODUCTION.format(machine=machine, versions=versions).rstrip(),
        summary(runs),
        growth(runs),
        start_up(),
        importlib.import_module("tikhonov").products(),
        cutest.section(),
    ]
    text = runs.convert_dtypes().to_csv(index=False, float_format="%.3g", lineterminator="\n")
    write_atomically(ROOT / "benchmarks" / "timings.csv", text)
    write_atomically(ROOT / "docs" / "performance.md", "\n\n".join(sections) + "\n")


def main(chosen: Sequence[str]) -> None:
    if unknown := set(chosen) - {*FAMILIES, "start-up"}:
        sys.exit(
            f"no such family: {', '.join(unknown)}; choose from {', '.join(FAMILIES)}, start-up"
        )
    if not chosen:
        write(pd.concat(map(timings, FAMILIES)))
    for family in chosen:
        if family == "start-up":
            print(start_up())
        else:
            runs = timings(family)
            print(summary(runs), growth(runs), sep="\n\n")


if __name__ == "__main__":
    # Libraries that load later than threadpoolctl's call read these.
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", RAYON_NUM_THREADS="1")
    main(sys.argv[1:])
