"""Pictures of notebook 03."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.optimize import OptimizeResult
from scipy.spatial import ConvexHull, HalfspaceIntersection

from ipmlib.result import Array
from ipmlib.studies.continued.tables import BASELINE, steps
from ipmlib.workbook.plots import COLORS, MARKERS, literal, panels, performance_profile, with_legend


def dual_paths(A: Array, b: Array, c: Array, paths: Mapping[str, list[Array]]) -> Figure:
    """Figure 2.1: the polygon Aᵀy ≤ c, and a path through it in each panel."""
    figure, axes = panels(1, len(paths), height=3.1, sharey=True)
    for ax, (title, path) in zip(axes, paths.items(), strict=True):
        corners = HalfspaceIntersection(np.column_stack([A.T, -c]), path[0][0]).intersections
        ax.fill(*corners[ConvexHull(corners).vertices].T, facecolor="#e3eef7", edgecolor="#555555")
        for k, points in enumerate(path):
            ax.plot(*points[:2].T, "o-", color=COLORS[0], label="new factor" if k == 0 else None)
            if len(points) > 2:
                label = "same factor, continued" if k == 0 else None
                ax.plot(*points[1:].T, "s--", color=COLORS[1], markevery=[1], label=label)
        ax.plot(*corners[np.argmax(corners @ b)], "k*", markersize=11, label="optimum", zorder=1)
        ax.set(title=f"{title}: {len(path)} factorisations", xlabel="$y_1$", aspect="equal")
        ax.legend(loc="lower center")
    axes[0].set_ylabel("$y_2$")
    return figure


def profiles(printed: pd.DataFrame, ours: pd.DataFrame, measure: str) -> Figure:
    """Figures 3.1 and 3.2, from the printed table and from our runs."""
    figure, axes = panels(1, 2, sharey=True)
    for ax, (title, costs) in zip(axes, {"Printed": printed, "Ours": ours}.items(), strict=True):
        performance_profile(ax, costs.rename(columns={BASELINE: "baseline"}), measure)
        ax.set_title(f"{title}, {len(costs)} problems")
    # One axis for both, or the eye would compare the curves wrongly.
    widest = max(axes, key=lambda ax: ax.get_xlim()[1])
    narrow, end = next(ax for ax in axes if ax is not widest), widest.get_xlim()[1]
    narrow.sharex(widest)
    for line in narrow.lines:
        line.set_xdata([*line.get_xdata()[:-1], end])
    return figure


def changes(groups: Mapping[str, pd.DataFrame], variant: str) -> Figure:
    """For each group of problems, how many lose, keep or gain iterations under a variant."""
    figure, ax = panels(figsize=(5.4, 3.3))  # large type, for the front page's thumbnail
    left, pairs = np.zeros(len(groups)), [(t[variant], t[BASELINE]) for t in groups.values()]
    signs = [np.sign(new - old).fillna(0).mask(new.isna(), 2) for new, old in pairs]  # as Table 3.3
    colors = {"fewer": COLORS[0], "neither": "#cccccc", "more": COLORS[4], "fails": "#444444"}
    for sign, (label, color) in enumerate(colors.items(), -1):
        widths = np.array([100 * (group == sign).mean() for group in signs])
        bars = ax.barh(list(groups), widths, left=left, color=color, label=label)
        numbers = [str((group == sign).sum() or "") for group in signs]
        ink = "black" if label in ("neither", "more") else "white"
        ax.bar_label(bars, numbers, label_type="center", color=ink, size=13)
        left += widths
    ax.set(xlim=(0, 100), xlabel="share of problems (%)")
    ax.tick_params(axis="y", labelsize=14)
    ax.invert_yaxis()
    ax.grid(False)
    title = "Iterations, with the continued step"
    figure.legend(loc="outside upper center", ncols=4, title=title, fontsize=11, title_fontsize=15)
    return figure


def step_lengths(runs: pd.DataFrame, histories: Mapping[str, OptimizeResult]) -> Figure:
    """How long the continued steps are, and what they do to dual feasibility."""
    _, (left, right) = panels(1, 2)
    for kind, style in {"ordinary": "-", "continued": "--"}.items():
        left.ecdf(np.maximum(steps(runs, f"{kind}_steps"), 1e-4), label=kind, linestyle=style)
    left.set(xscale="log", xlabel="step length", ylabel="share of steps no longer than this")
    _convergence(right, histories, "dual_residual", "relative dual residual")
    return with_legend(left, "upper left")


def progress(results: Mapping[str, OptimizeResult]) -> Figure:
    """The gap and the dual residual of each run, by iteration."""
    figure, (left, right) = panels(1, 2)
    _convergence(left, results, "gap", "relative duality gap")
    _convergence(right, results, "dual_residual", "relative dual residual")
    return figure


def own_problem(results: Mapping[str, OptimizeResult], solution: pd.DataFrame, name: str) -> Figure:
    """Each method's gap, and the largest variables of the solution."""
    figure, (left, right) = panels(1, 2)
    _convergence(left, results, "gap", "relative duality gap")
    left.set_title(literal(name))
    variables = solution[(solution.file == name) & (solution.kind == "variable")]
    largest = variables.loc[variables.value.abs().sort_values().index[-15:]]
    names = [literal(variable[:30]) for variable in largest.name]
    right.barh(range(len(largest)), largest.value, tick_label=names)
    cut = len(largest) < len(variables)
    title = f"The {len(largest)} largest of {len(variables)} variables" if cut else "The variables"
    right.set(title=title if len(largest) else "No optimum", xlabel="value")
    return figure


def _convergence(ax: Axes, results: Mapping[str, OptimizeResult], field: str, label: str) -> None:
    if not any(result.history for result in results.values()):
        ax.text(0.5, 0.5, "Settled without an iteration", ha="center")
        ax.set_axis_off()
        return
    hollow: dict[str, Any] = {"fillstyle": "none", "markersize": 7}  # methods often coincide
    for (name, result), marker in zip(results.items(), MARKERS, strict=False):
        values = np.maximum([record[field] for record in result.history], 1e-16)
        ax.plot(1 + np.arange(len(values)), values, marker=marker, label=name, **hollow)
    with_legend(ax, yscale="log", xlabel="iteration", ylabel=label)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
