"""A reader's own problem for notebook 05: a matrix and a right side, or a picture to blur."""

import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from PIL import Image

from ipmlib import checks
from ipmlib.problems.inverse import add_noise, blur_matrix
from ipmlib.problems.locations import DATA
from ipmlib.readers.arrays import NamedArray, read_image, read_named_array
from ipmlib.result import Array, Callback, Status
from ipmlib.studies.tikhonov import figures
from ipmlib.studies.tikhonov.runs import relative, timed
from ipmlib.tikhonov import tikhonov_l1
from ipmlib.tikhonov.published import METHODS
from ipmlib.workbook.book import Workbook, plain
from ipmlib.workbook.grid import parse_options
from ipmlib.workbook.outputs import Progress
from ipmlib.workbook.worker import limited

_COMPARISON_GB = 0.5  # keeps the published methods' dense factors to seconds
_READER_OPTIONS = ("delimiter", "decimal", "header", "skip", "sheet", "encoding")


@dataclass
class OwnProblem:
    """``picture`` is the sharp image, if any. ``reading`` says how the files were read."""

    name: str
    A: Any
    b: Array
    picture: Array | None = None
    notes: list[str] = field(default_factory=list)
    reading: list[str] = field(default_factory=list)


def files_or_examples(matrix: str, rhs: str, image: str) -> list[str]:
    if matrix or rhs or image:
        return [matrix, rhs, image]
    names = ("spectrum_A.csv", "spectrum_b.csv", "boat.png")
    return [str(DATA / "examples" / name) for name in names]


def from_arrays(
    matrix: str, rhs: str, names: list[str], options: str = "", rhs_options: str = ""
) -> OwnProblem:
    """A and b from two files, or both from the first, where ``names`` picks them.

    ``options`` is a JSON object for the table reader, which ``rhs_options`` replaces for b.
    """
    if not matrix:
        raise ValueError("own_rhs needs own_matrix too")
    if len(names) != 2:
        raise ValueError(f"own_names must name two arrays, A and then b, not {names}")
    if not rhs and Path(matrix).suffix.lower() not in (".npz", ".mat"):
        raise ValueError("own_rhs is needed, unless own_matrix is an npz or mat file that holds b")
    parameter = "own_rhs_options" if rhs_options else "own_options"
    found = {
        "A": _read(matrix, names[0], options, "own_options"),
        "b": _read(rhs or matrix, names[1], rhs_options or options, parameter),
    }
    reading = [f"For {name}: {array.reading}" for name, array in found.items()]
    notes = [f"in {name}, {note}" for name, array in found.items() for note in array.notes]
    try:
        A = checks.matrix("own_matrix", found["A"].array)
        b = checks.vector("own_rhs", found["b"].array, A.shape[0])
    except ValueError as error:
        advice = "The reader's options go in own_options, and in own_rhs_options if b needs others"
        raise ValueError(f"{error}. {' '.join(reading)} {'. '.join([*notes, advice])}") from None
    return OwnProblem(Path(matrix).name, A, b, notes=notes, reading=reading)


def _read(path: str, name: str, options: str, parameter: str) -> NamedArray:
    layout = parse_options(options, parameter, _READER_OPTIONS)
    try:
        return read_named_array(path, name, **layout)
    except ValueError as error:
        if not re.search(rf"\b({'|'.join(_READER_OPTIONS)})=", str(error)):
            raise
        raise ValueError(
            f"{error}. In this notebook such options go in own_options, or in own_rhs_options for "
            'b alone, as a JSON object such as {"header": true}'
        ) from None


def from_image(path: str, side: int, blur: float, noise: float, outliers: float) -> OwnProblem:
    """Shrink a picture to at most ``side`` pixels each way, blur it, and add noise."""
    side, blur = checks.integer("own_side", side, 2), checks.positive("own_blur", blur)
    noise = checks.number("own_noise_level", noise, 0, 1)
    outliers = checks.number("own_outliers", outliers, 0, 1)
    greys, reading, notes = read_image(path)
    image = Image.fromarray(greys.astype(np.float32))
    if max(image.size) > side:
        image.thumbnail((side, side), Image.Resampling.BOX)
        notes.append(f"shrunk to {image.width} by {image.height} pixels; own_side sets the limit")
    picture = np.asarray(image, dtype=float)
    band = math.ceil(3 * blur)
    checks.within_limit("The blur matrix", 48 * picture.size * min(2 * band, side) ** 2)
    A = blur_matrix(picture.shape[0], picture.shape[1], blur, band)
    b = add_noise(A @ picture.ravel("F"), noise, 0, outliers)
    return OwnProblem(Path(path).name, A, b, picture, notes, [reading])


@contextmanager
def _telling() -> Iterator[Callback]:
    """A callback that shows each iteration on a line, which vanishes at the end."""
    progress = Progress()
    yield lambda step: progress.say(f"iteration {step.nit}, τ = {step.tau:.3g}, gap {step.gap:.0e}")
    progress.say("")


def restore(problem: OwnProblem, tau: str, noise_norm: float = 0.0) -> Any:
    """The default's result."""
    try:
        penalty = tau if tau == "auto" else checks.positive("own_tau", float(tau))
    except ValueError:
        raise ValueError(f'own_tau must be a positive number or "auto", not {tau!r}') from None
    known = checks.positive("own_noise_norm", noise_norm) if noise_norm else None
    if known and penalty != "auto":
        raise ValueError("own_noise_norm only guides the choice of τ: leave own_tau at auto")
    with _telling() as tell, warnings.catch_warnings(action="ignore"):  # the message has any doubt
        return tikhonov_l1(problem.A, problem.b, penalty, noise_norm=known, callback=tell)


def comparison(problem: OwnProblem, tau: float, seconds: float) -> pd.DataFrame:
    """A row for every method, each of which but the default gets ``seconds``."""
    rows: list[dict[str, Any]] = [{"method": method} for method in ("auto", *METHODS)]
    with _telling() as tell:
        for row in rows:
            budgets = (None, None) if row["method"] == "auto" else (seconds, _COMPARISON_GB)
            with limited(*budgets) as allowance:
                result = timed(problem.A, problem.b, row["method"], tau, observe=tell)
                row["ending"] = Status(result.status).name.lower().replace("_", " ")
                row["iterations"] = result.nit
                row |= {name: result[name] for name in ("cg_iterations", "fun", "gap", "time_s")}
            if allowance.spent:
                row["ending"] = f"over the {allowance.spent} budget"
    return pd.DataFrame(rows)


def solution_table(problem: OwnProblem, x: Array) -> pd.DataFrame:
    if problem.picture is None:
        return pd.DataFrame({"index": np.arange(len(x)), "x": x})
    rows, columns = np.unravel_index(np.arange(len(x)), problem.picture.shape, order="F")
    return pd.DataFrame({"row": rows, "column": columns, "x": x})


def report(
    book: Workbook, saved_as: str, problem: OwnProblem, tau: str, seconds: float, noise_norm: float
) -> None:
    """Show and save the solution, and only then compare the methods, which may take long."""
    seconds = checks.positive("own_seconds", seconds)
    best = restore(problem, tau, noise_norm)
    book.say("\n\n".join(_account(problem, best)))
    alt = "The data with their fit, and the solution."
    if problem.picture is not None:
        alt = "The picture as given, blurred and restored."
    book.show(figures.own(problem, best), "The default's solution.", alt=alt)
    book.save(saved_as, solution_table(problem, best.x))
    table = comparison(problem, best.tau, seconds)
    book.table(table, "Every method at that τ", formats={"fun": ".7g"}, volatile=["fun"])


def _account(problem: OwnProblem, best: Any) -> Iterator[str]:
    """Paragraphs: the answer, any doubt about it, and how the files were read."""
    m, n = problem.A.shape
    yield (
        f"{plain(problem.name)} has {m} equations and {n} unknowns. At τ = {best.tau:.3g} the "
        f"objective is {best.fun:.5g}, with ‖x‖₂ = {np.linalg.norm(best.x):.3g}. {best.message}"
    )
    if re.search("noise_norm|tau=", best.message):
        yield "In this notebook, `tau` and `noise_norm` are `own_tau` and `own_noise_norm`."
    if problem.picture is not None and problem.picture.any():
        before, after = (relative(x, problem.picture.ravel("F")) for x in (problem.b, best.x))
        yield f"The relative error is {before:.2g} when blurred, and {after:.2g} once restored."
        if after >= before:
            yield "So this restoration is no gain: try another `own_tau`, or give `own_noise_norm`."
    yield from map(plain, problem.reading)
    yield from (f"Note: {plain(note)}." for note in problem.notes)
