"""The pictures of notebooks 01 and 02."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ipmlib.problems.regression import regression_problem
from ipmlib.regression import pnorm_polyfit
from ipmlib.result import Array
from ipmlib.studies.pnorm.cases import constants_for
from ipmlib.workbook.plots import COLORS, DASHES, MARKERS, panels, shared_legend

NAMES = {
    "barrier": "barrier",
    "barrier_predictor_corrector": "barrier predictor-corrector",
    "gncs": "GNCS",
    "primal_dual": "primal-dual, new",
    "primal_dual_old": "primal-dual, old",
    "predictor_corrector": "predictor-corrector, new",
    "predictor_corrector_old": "predictor-corrector, old",
    "auto": "ipmlib's default",
}
_EXCESS = "objective / optimum − 1"
_LOWEST_EXCESS = 1e-10


def _style(index: int, label: str) -> dict[str, Any]:
    colors = [*COLORS[:6], COLORS[7]]  # black is kept for the default
    color = "black" if label == NAMES["auto"] else colors[index % len(colors)]
    marker = MARKERS[index % len(MARKERS)]
    return {"label": label, "color": color, "marker": marker, "linestyle": DASHES[index % 4]}


def fits(problem: str, degree: int, powers: Sequence[float]) -> Figure:
    """The data with a fit for each p, beside what each p charges for a residual."""
    t, b = regression_problem(problem)
    figure, (left, right) = panels(1, 2, width_ratios=[2, 1])
    left.plot(t, b, ".", color="#777777", markersize=6)
    r = np.linspace(-2, 2, 401)
    for index, p in enumerate(powers):
        style: dict[str, Any] = {"color": COLORS[index], "linestyle": DASHES[index]}
        fit = pnorm_polyfit(t, b, degree, p).polynomial
        left.plot(t, fit(t), label="p = ∞" if p == np.inf else f"p = {p:g}", **style)
        right.plot(r, abs(r) ** min(p, 500), **style)
    left.set(xlabel="t", ylabel="b")
    right.set(xlabel="residual r", ylabel="$|r|^p$", ylim=(-0.05, 3))
    return shared_legend(figure, len(powers))


def at_work(
    t: Array, b: Array, p: float, methods: Sequence[str], options: Mapping[str, Any]
) -> Figure:
    """Each method's iterates for a line, until its rule stops it: in the plane, and by excess."""
    figure, (plane, progress) = panels(1, 2, height=4.2)
    start, best = pnorm_polyfit(t, b, 1, 2).x, pnorm_polyfit(t, b, 1, p)

    def excess(x: Any) -> float:
        return float(np.sum(abs(b - x[0] - x[1] * t) ** p) / best.fun - 1)

    for index, method in enumerate(methods):
        states: list[Any] = []
        constants = constants_for(method, options, methods)
        pnorm_polyfit(t, b, 1, p, method=method, options=constants, callback=states.append)
        path = np.array([start, *(state.x for state in states)])
        style = _style(index, NAMES[method])
        plane.plot(*path.T, **style)
        progress.semilogy([max(excess(x), _LOWEST_EXCESS) for x in path], **style)
    plane.plot(*start, "o", color="black", fillstyle="none", markersize=11, label="start")
    plane.plot(*best.x, "*", color="black", fillstyle="none", markersize=14, label="optimum")
    plane.margins(0.3)
    across, up = np.linspace(*plane.get_xlim()), np.linspace(*plane.get_ylim())
    heights = np.sqrt(np.abs([[excess((x0, x1)) for x0 in across] for x1 in up]))
    plane.contour(across, up, heights, 14, colors="#bbbbbb", linewidths=0.7, zorder=0)
    plane.set(xlabel="intercept", ylabel="slope", title="contours of the objective")
    plane.grid(False)
    plane.locator_params(nbins=5)
    progress.xaxis.get_major_locator().set_params(integer=True)
    progress.set(xlabel="iteration", ylabel=_EXCESS, title="until the rule stops it")
    return shared_legend(figure, 3)


def start_and_optimum(problem: str, p: float, degrees: Sequence[int]) -> Figure:
    """The prime rate, with the least-squares start and the optimum of each degree."""
    t, b = regression_problem(problem)
    years = 1955.75 + 42 * t
    figure, axes = panels(1, len(degrees), sharey=True)
    for ax, degree in zip(axes, degrees, strict=True):
        ax.plot(years, b, ".", color="#999999", markersize=1.5)
        for power, label, dash in ((2, "least-squares start", "--"), (p, f"optimum, p = {p}", "-")):
            ax.plot(years, pnorm_polyfit(t, b, degree, power).polynomial(t), dash, label=label)
        ax.set(title=f"degree {degree}", xlabel="year")
    axes[0].set_ylabel("prime rate (%)")
    return shared_legend(figure)


def printed_excess(runs: pd.DataFrame, column: str, meaning: str) -> Figure:
    """Printed objectives as marks, and a column of ours as lines, in percent above the optimum."""
    figure, ax = panels(figsize=(6.2, 4))
    for index, (name, group) in enumerate(runs.sort_values("p").groupby("name")):
        color = COLORS[index]
        ax.plot(group.p, 100 * (group[column] / group.optimum - 1), color=color, linewidth=2)
        printed = 100 * (group.objective_printed / group.optimum - 1)
        ax.plot(group.p, printed, MARKERS[index], color=color, markersize=7, label=name)
    ax.legend(fontsize=12)
    ax.set_title(f"marks: printed; lines: {meaning}", fontsize=15)
    ax.set_xlabel("p", fontsize=14)
    ax.set_ylabel("above the optimum (%)", fontsize=14)
    return figure


def convergence(runs: pd.DataFrame, accuracy: float, most: int = 40) -> Figure:
    """One panel per p: the excess over the optimum after each iteration."""
    figure, axes = panels(1, runs.p.nunique(), height=3.8, sharey=True)
    for ax, (p, group) in zip(axes, runs.groupby("p"), strict=True):
        for index, run in enumerate(group.to_dict("records")):
            curve = np.maximum(run["curve"][: most + 1], _LOWEST_EXCESS)
            ax.semilogy(curve, markersize=3, **_style(index, run["name"]))
        ax.axhline(accuracy, color="#555555", linewidth=0.8)
        ax.xaxis.get_major_locator().set_params(integer=True)
        ax.set(title=f"p = {p}", xlabel="iteration", ylim=(accuracy / 100, None))
    axes[0].set_ylabel(_EXCESS)
    return shared_legend(figure)


def _against(runs: pd.DataFrame, x: str, measures: Mapping[str, pd.Series]) -> Figure:
    """A panel for each labelled measure, with a line for each name."""
    figure, axes = panels(1, len(measures), height=3.7)
    for ax, (label, values) in zip(axes, measures.items(), strict=True):
        for index, (name, group) in enumerate(runs.groupby("name", sort=False)):
            ax.plot(group[x], values[group.index].astype(float), **_style(index, str(name)))
        ax.set(xlabel=x, xscale="linear" if x == "p" else "log")
        ax.set(ylabel=label, yscale="linear" if label == "iterations" else "log")
    return shared_legend(figure)


def effort(runs: pd.DataFrame) -> Figure:
    """Iterations and time to a common accuracy, against p. A failure leaves a hole."""
    return _against(runs, "p", {"iterations": runs.iterations, "time (ms)": 1e3 * runs.time_s})


def margin_sweep(runs: pd.DataFrame) -> Figure:
    """What the start's margin σ does to the first step and to the final objective."""
    name = runs.method.map(NAMES).str.removesuffix("new") + "p = " + runs.p.astype(str)
    measures = {"first step, as a share of Newton's": runs.first_step}
    measures[f"{_EXCESS} at the stop"] = runs.excess.clip(lower=_LOWEST_EXCESS)
    return _against(runs.assign(name=name).rename(columns={"sigma": "σ"}), "σ", measures)


def structure(runs: pd.DataFrame) -> Figure:
    """Time and memory against the number of points, with and without a stored matrix."""
    name = np.where(runs.stored, "stored matrix", "moments")
    measures = {
        "forming $A^TDA$ (ms)": 1e3 * runs.assembly_s,
        "start and three iterations (ms)": 1e3 * runs.time_s,
        "peak memory (MB)": runs.megabytes,
    }
    return _against(runs.assign(name=name), "points", measures)
