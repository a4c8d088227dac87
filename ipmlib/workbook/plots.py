"""One plotting style, and the drawings that several notebooks share."""

import io
from collections.abc import Mapping
from typing import Any, cast

import matplotlib as mpl
import numpy as np
import pandas as pd
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's palette, which survives colour blindness; the dashes help in grey print.
COLORS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999"]
MARKERS = ["o", "s", "^", "D", "v", "P", "X", "*"]
DASHES: list[Any] = ["-", "--", "-.", ":", (0, (5, 1)), (0, (3, 1, 1, 1, 1, 1)), (0, (1, 3)), "-"]
_PAGE_INCHES = 9.5


def use_style() -> None:
    mpl.rc("axes", prop_cycle=cycler(color=COLORS), grid=True, axisbelow=True, titlesize=11)
    mpl.rc("axes.spines", top=False, right=False)
    mpl.rc("grid", color="#e6e6e6", linewidth=0.7)
    mpl.rc("font", size=10)
    mpl.rc("lines", linewidth=1.6, markersize=4.5)
    mpl.rc("legend", fontsize=9, edgecolor="none", framealpha=0.85)


def panels(
    rows: int = 1, columns: int = 1, height: float = 3.4, **options: Any
) -> tuple[Figure, Any]:
    """A figure as wide as the page, and its axes. ``height`` is in inches per row."""
    width = _PAGE_INCHES if columns > 1 else 0.7 * _PAGE_INCHES
    figure = Figure(figsize=options.pop("figsize", (width, height * rows)), layout="constrained")
    return figure, figure.subplots(rows, columns, **options)


def with_legend(ax: Axes, loc: Any = "best", **settings: Any) -> Figure:
    """The figure, once this panel has its legend and the ``settings`` of ``Axes.set``."""
    ax.set(**settings)
    ax.legend(loc=loc)
    return cast(Figure, ax.figure)


def shared_legend(figure: Figure, columns: int = 4, loc: Any = "outside lower center") -> Figure:
    """The figure, with the first panel's legend standing for all."""
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc=loc, ncols=columns)
    return figure


def literal(text: object) -> str:
    """Users' text for a label: a dollar sign starts no formula, and a legend keeps it."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=130, facecolor="white", metadata={"Software": None})
    return buffer.getvalue()


def pdf(figure: Figure) -> bytes:
    """With TrueType fonts, since journals refuse Type 3, and with no date or version to churn."""
    buffer, unsigned = io.BytesIO(), dict.fromkeys(["CreationDate", "Creator", "Producer"])
    with mpl.rc_context({"pdf.fonttype": 42, "pdf.compression": 9}):
        figure.savefig(buffer, format="pdf", dpi=200, metadata=unsigned)
    return buffer.getvalue()


def performance_profile(
    ax: Axes, costs: pd.DataFrame | Mapping[str, Any], measure: str = "cost"
) -> None:
    """Dolan and Moré's profile. Rows are problems, columns are solvers, and NaN is a failure."""
    table = pd.DataFrame(costs).astype(float).replace(np.inf, np.nan)
    best = table.min(axis=1)
    ratios = table.div(best, axis=0).mask(table.eq(best, axis=0), 1.0).replace(np.inf, np.nan)
    end = 1.08 * np.nanmax(ratios.to_numpy(), initial=1.1)
    for index, (solver, column) in enumerate(ratios.items()):
        steps = np.unique(np.r_[1.0, column.dropna(), end])
        share = [(column <= step).mean() for step in steps]
        dashes = DASHES[index % len(DASHES)]
        ax.step(steps, share, where="post", label=str(solver), linestyle=dashes)
    if end > 4:
        ax.set_xscale("log", base=2)
        ax.xaxis.set_major_formatter("{x:g}")
    ax.set(xlim=(1, end), ylim=(0, 1.02), ylabel="share of problems")
    with_legend(ax, "lower right", xlabel=f"{measure}, as a multiple of the best")
