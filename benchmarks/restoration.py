"""Inexact restoration and the box-system solver, beside scipy's solvers.

Only times are measured here. Notebook 04 counts the gradients, with the same settings.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

from harness import OURS, Job

from ipmlib.problems.hock_schittkowski import ADDED
from ipmlib.problems.nonlinear import PROBLEMS, PROGRAMS, SYSTEMS, heated_rod, solves, system
from ipmlib.restoration.program import Program
from ipmlib.studies.restoration.cases import MINIMISERS, SYSTEM_SOLVERS


def _job(group: str, program: Program, peers: list[str], size: int | None = None) -> Job:
    known: Mapping[str, Callable[[Program], Any]] = MINIMISERS if program.fun else SYSTEM_SOLVERS
    solvers = {OURS: known["default"]} | {name: known[name] for name in peers}
    return Job(
        group,
        program.name,
        {name: partial(solver, program) for name, solver in solvers.items()},
        lambda result: solves(program, result.x),
        size=size,
    )


def jobs() -> Iterator[Job]:
    peers = ["SLSQP", "trust-constr"]
    for number in PROGRAMS:
        yield _job("inexact_restoration, the 12 published problems", PROBLEMS[number], peers)
    for program in ADDED.values():
        yield _job("inexact_restoration, 16 more Hock–Schittkowski problems", program, peers)
    yield _job("inexact_restoration, a sparse problem", heated_rod(100), peers)
    yield _job("inexact_restoration, a sparse problem", heated_rod(1000), ["trust-constr"])
    for size in (1000, 10_000):
        yield _job("inexact_restoration, growth", heated_rod(size), [], size)
    for number in SYSTEMS:
        yield _job("solve_box_system, the 14 systems", system(number), ["least_squares"])
